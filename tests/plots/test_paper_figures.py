"""Figures for a paper: the journal style, and pictures of saved results."""

import dataclasses
import re
import shutil
import subprocess
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose
from results_samples import coded_curve, curve, point, weighted_curve

import scmadesign as sd

Step = sd.HistoryStep
# Two runs of the relaxation back to back, a polish, and a third run.
HISTORY = [
    Step("start", 0, 0.9),
    *(Step("sdr", n, 1 + n / 10, 1.6 - n / 10, 2 + n % 2, 0, 0.1**n) for n in (2, 3, 4, 5)),
    Step("polish", 6, 1.55),
    Step("sdr", 7, 0.8, 1.5, 2, 0, 0.0),
    Step("simulation", 8, 1.55, 2e-5),
]
DESIGNED = sd.Codebook([[[1, 1j, -1j, -1]]], "designed", sd.Provenance(history=HISTORY))
PICTURES = {
    "ber": lambda **style: sd.plot_ber([curve(name="W" * 20 + str(n)) for n in range(9)], **style),
    "bounds": lambda **style: sd.plot_bounds(weighted_curve(), **style),
    "metrics": lambda **style: sd.plot_metrics([DESIGNED, "huang"], labels=["$", "long " * 20], **style),
    "history": lambda **style: sd.plot_history(DESIGNED, **style),
    "users": lambda **style: sd.plot_users("huang", **style)[0],
    "resources": lambda **style: sd.plot_resources(DESIGNED, **style)[0],
    "graph": lambda **style: sd.plot_graph("huang", **style),
    "spectrum": lambda **style: sd.plot_spectrum(DESIGNED, **style),
    "radiation": lambda **style: sd.plot_radiation(sd.sequences("ccs"), **style),
    "map": lambda **style: sd.plot_parameter_map(sd.construct("star-qam", alpha=[2, 3], beta=1.6), **style),
}
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("name", PICTURES)
def test_the_ieee_style_is_one_column_of_8_pt_type_and_leaves_matplotlib_alone(name, tmp_path):
    before = matplotlib.rcParams.copy()
    figure = PICTURES[name](style="ieee").figure
    figure.savefig(tmp_path / "a.pdf")
    content = (tmp_path / "a.pdf").read_bytes()
    assert b"/Type3" not in content and b"/FontFile2" in content and b"STIX" in content
    assert float(re.search(rb"/MediaBox \[ 0 0 (\S+)", content)[1]) == pytest.approx(251.06, abs=0.01)
    assert {text.get_fontsize() for text in figure.findobj(Text) if text.get_text()} == {8}
    figure.draw_without_rendering()
    box, page = figure.get_tightbbox(), figure.bbox_inches.padded(0.02)
    assert page.contains(*box.min) and page.contains(*box.max)
    assert matplotlib.rcParams.copy() == before


@pytest.mark.skipif(not shutil.which("pdffonts"), reason="poppler's pdffonts is not installed")
def test_a_users_matplotlibrc_brings_in_neither_tex_nor_type_3(cli, caplog):
    sd.save_results(curve(), "run.h5")
    with matplotlib.rc_context({"text.usetex": True, "pdf.fonttype": 3, "ps.fonttype": 3}):
        for name in ("a.pdf", "a.eps"):
            assert cli("plot", "run.h5", "--style", "ieee", "--labels", r"_50% \x $", "-o", name).status == 0
    fonts = subprocess.run(["pdffonts", "a.pdf"], capture_output=True, text=True).stdout.splitlines()[2:]
    assert fonts and all("TrueType" in font and font.split()[-5] == "yes" for font in fonts)
    assert set(re.findall(r"/FontType (\d+)", Path("a.eps").read_text("latin-1"))) == {"42"}
    assert "transparency" not in caplog.text


def test_a_legend_that_would_hide_a_line_moves_below_and_later_calls_keep_the_style():
    ax = sd.plot_ber(curve(), style="ieee")
    assert ax.bbox.contains(*ax.get_legend().get_window_extent().min)
    height = ax.bbox.height
    sd.plot_ber([curve(point(0, 10 * 2**n), point(2, 9000 // 2**n), name=str(n)) for n in range(10)], ax)
    ax.figure.draw_without_rendering()
    assert 0 <= ax.get_legend().get_window_extent().y1 <= ax.xaxis.label.get_window_extent().y0
    assert ax.bbox.height == pytest.approx(height, rel=0.05) and ax.get_legend().prop.get_size() == 8


@pytest.mark.parametrize("metric", ["ber", "ser", "fer"])
def test_each_metric_is_drawn_with_its_own_interval(metric):
    first, last = (coded := coded_curve()).ber
    ax = sd.plot_ber(coded, metric=metric)
    ((line, _, (bars,)),) = ax.containers
    assert_allclose(line.get_ydata(), [first.rate_of(metric), np.nan])
    assert_allclose(bars.get_segments()[0][:, 1], first.interval_of(metric))
    assert ax.lines[-1].get_xydata().tolist() == [[4, last.interval_of(metric)[1]]]  # This is the arrow.


def test_importance_sampling_shows_its_estimate_and_marks_a_doubtful_one():
    plain, deep = (sure := weighted_curve()).ber
    ax = sd.plot_ber(sure, union_bound=False)
    assert_allclose(ax.containers[0][0].get_ydata(), [2e-3, 1e-10])
    assert legend(ax) == ["deep", "importance sampling"]  # The curve has a plain point too.
    assert legend(sd.plot_ber(curve(deep, name="deep", sampling="importance"), union_bound=False)) == ["deep"]
    doubtful = curve(plain, dataclasses.replace(deep, effective_blocks=3.0))
    assert legend(sd.plot_ber(doubtful))[1:] == [
        "union bound",
        "too few independent errors",
        "importance sampling",
    ]


def test_rates_that_hardly_differ_fill_the_picture():
    ax = sd.plot_ber(curve(point(0, 150_000), point(1, 160_000)))
    bottom, top = ax.get_ylim()
    assert 0.13 < bottom < 0.15 and 0.16 < top < 0.18
    assert {"0.150", "0.155", "0.160"} <= {label.get_text() for label in ax.get_yticklabels()}


def test_a_legend_leaves_the_rim_of_a_marker_for_a_free_corner():
    ax = sd.plot_ber(curve(point(0, 50_000), point(1, 200_000)), style="ieee")
    box, line = ax.get_legend().get_window_extent(), ax.containers[0][0]
    radius = (line.get_markersize() + line.get_markeredgewidth()) / 2 * ax.figure.dpi / 72
    assert not box.padded(radius).count_contains(ax.transData.transform(line.get_xydata()))
    assert ax.bbox.contains(*box.min)


def test_bounds_alone_are_the_stored_or_computed_ones():
    (stored,) = sd.plot_bounds(weighted_curve()).lines
    assert stored.get_xydata().tolist() == [[14, 1.1e-10]]
    (line,) = sd.plot_bounds(DESIGNED, ebn0_db=[20, 10], channel="rayleigh-uplink", metric="ser").lines
    assert list(line.get_ydata()) == [
        each.ser for each in sd.union_bound(DESIGNED, [10, 20], channel="rayleigh-uplink")
    ]


def test_the_bars_are_the_med_and_mpd_of_codebooks_and_of_results():
    ax = sd.plot_metrics(["deka", sd.evaluate("huang", [])])
    figures = [sd.measure(sd.load(name)) for name in ("deka", "huang")]
    widths = [[bar.get_width() for bar in bars] for bars in ax.containers]
    assert_allclose(widths, [[each.med for each in figures], [each.mpd for each in figures]])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["deka", "huang"]


@pytest.mark.parametrize("given", [False, True])
def test_history_shows_both_meds_and_the_rank_of_each_run_of_the_relaxation(given):
    ax = sd.plot_history(DESIGNED, Figure().add_subplot() if given else None)
    lines = {line.get_label(): line.get_xydata().T for each in ax.figure.axes for line in each.lines}
    gap = np.nan
    assert_allclose(lines["SDR: true MED"], [[1, 2, gap, 3, 4, gap, 6], [1.2, 1.3, gap, 1.4, 1.5, gap, 0.8]])
    assert_allclose(lines["SDR: relaxed MED"][1], [1.4, 1.3, gap, 1.2, 1.1, gap, 1.5])
    assert_allclose(lines["rank ratio"][1], [1e-2, 1e-3, gap, 1e-4, 1e-5, gap, 1e-10])
    assert lines["simulation"].tolist() == [[7], [1.55]]


@pytest.mark.parametrize(("objective", "scale"), [("ber", "log"), ("rate", "linear")])
def test_history_shows_another_objective_without_the_relaxed_med(objective, scale):
    provenance = sd.Provenance(parameters={"objective": objective}, history=HISTORY)
    ax = sd.plot_history(sd.Codebook(DESIGNED.codewords, "", provenance))
    assert ([line.get_xydata().tolist() for line in ax.lines], ax.get_yscale()) == ([[[7, 2e-5]]], scale)


def test_the_command_merges_files_under_the_users_labels(cli):
    sd.save_results(curve(), "a.h5")
    sd.save_results(coded_curve(), "b.csv")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        record = cli(
            "plot", "a.h5", "b.csv", "--labels", "$5 or $6,=B", "--kind", "ser", "-o", "a.svg", "--json"
        ).json
    assert (record["kind"], len(record["curves"])) == ("ser", 2)
    assert all(f">{text}<" in Path("a.svg").read_text() for text in ("$5 or $6", "=B", "Symbol error rate"))


def test_a_simulation_draws_its_metric_in_its_style(cli):
    line = "evaluate", "huang", "--ebn0", 4, "--plot", "a.svg", "--metric", "ser", "--style", "ieee"
    assert cli(*line).status == 0
    assert all(text in Path("a.svg").read_text() for text in ("Symbol error rate", 'width="251.0'))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("plot a.h5 --kind fer", "frames need a channel code"),
        ("plot a.h5 --labels A,B", "--labels needs 1"),
        ("plot a.h5 --style nature", "choose from screen, ieee"),
        ("plot a.h5 --kind ber --metric ser", "disagree"),
        ("plot a.h5 --kind bound", "holds no union bound"),
        ("plot a.h5 --kind bound --ebn0 4", "only to codebooks"),
        ("plot a.h5 --kind metrics", "no exact MED"),
        ("plot a.h5 --kind users", "results, not a codebook"),
        ("plot a.h5 missing.h5", "missing.h5: no such file"),
        ("plot huang --channel awgn", "applies to --kind bound"),
        ("evaluate huang --style ieee", "only with --plot"),
        ("ciama --plot b.pdf --metric fer", "channel code"),
        ("sequences golay --plot b.pdf --style nature", "choose from screen, ieee"),
    ],
)
def test_bad_requests_get_one_line_and_no_file(cli, line, words):
    sd.save_results(curve(), "a.h5")
    assert cli(*line.split()).refused(words)
    assert [path.name for path in Path().iterdir()] == ["a.h5"]


@pytest.mark.parametrize("name", PICTURES)
def test_axis_labels_start_with_a_capital(name):
    figure = PICTURES[name]().figure
    labels = [figure.get_supxlabel(), figure.get_supylabel()]
    labels += [label for ax in figure.axes for label in (ax.get_xlabel(), ax.get_ylabel())]
    assert not [label for label in labels if label[:1].islower() and label.isascii()]


@pytest.mark.parametrize("style", ["screen", "ieee"])
@pytest.mark.parametrize("errors", [9 * 10**5, 1000, 30])
def test_a_marker_at_a_rate_of_one_is_whole(errors, style):
    ax = sd.plot_ber(curve(point(0, 10**6), point(2, errors)), style=style)
    ax.figure.draw_without_rendering()
    radius = ax.containers[0][0].get_markersize() / 2 * ax.figure.dpi / 72
    assert ax.transData.transform((0, 1))[1] + radius < ax.bbox.y1
    assert not [
        tick for tick in [*ax.get_yticks(), *ax.get_yticks(minor=True)] if 1.0001 < tick < ax.get_ylim()[1]
    ]


def test_labels_count_the_merged_curves_or_the_runs(tmp_path):
    runs = [curve(point(level, 900, ber_bound=0.01), name=name) for level, name in enumerate("aba")]
    for labels in (["X", "Y"], ["X", "Y", "X"]):
        assert legend(sd.plot_ber(runs, labels=labels, union_bound=False)) == ["X", "Y"]
        assert legend(sd.plot_bounds(runs, labels=labels)) == ["X", "Y"]
        sd.save_results(runs, tmp_path / "a.json", labels=labels)
        assert [each.name for each in sd.load_results(tmp_path / "a.json")] == ["X", "Y", "X"]
    with pytest.raises(sd.InputError, match="labels needs 2, one for each of a, b; it has 1"):
        sd.plot_ber(runs, labels=["X"])


def test_baselines_need_no_labels():
    curves = sd.evaluate("huang", [0], baselines=True, max_bits=1000, workers=1)
    names = legend(sd.plot_ber(curves, labels=["Mine"], union_bound=False))
    assert names[:3] == ["Mine", *(each.name for each in curves[1:])]


def test_a_legends_samples_show_a_dash_and_a_dot_beside_the_marker():
    curves = sd.evaluate(["huang", "chen", "deka"], [2, 4], max_bits=2400, workers=1)
    legend = sd.plot_ber(curves, per_user=True, style="ieee").get_legend()
    line = next(each for each in legend.legend_handles if each.get_linestyle() == "-.")
    dash_and_dot = 10.6 * line.get_linewidth()  # This is the period of matplotlib's pattern, in points.
    assert (legend.handlelength * legend.prop.get_size() - line.get_markersize()) / 2 > dash_and_dot
