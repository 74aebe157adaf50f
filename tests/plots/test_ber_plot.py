"""What `plot_ber` draws, and names as text."""

import io
import math
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from scmadesign import BerPoint, Curve, InputError, save_results
from scmadesign.cli.running import save_picture
from scmadesign.counts.estimates import LIMIT_MEANING
from scmadesign.plots.ber import plot_ber


def point(level, errors, **extras):
    return BerPoint(level, errors, 10**6, errors, 10**6, 10**5, errors, (errors,), 0.0, extras)


def curve(*points, name="mine", axis="ebn0_db"):
    return Curve(name, points or (point(0, 1000), point(2, 100)), {}, axis)


def upper_limits(ax):
    return {tuple(xy) for line in ax.lines if line.get_gid() == LIMIT_MEANING for xy in line.get_xydata()}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_rates_intervals_and_upper_limits_are_where_the_counts_put_them():
    points = point(4, 30), point(0, 5000), point(2, 0)
    ax = plot_ber(curve(*points))
    ((line, _, (bars,)),) = ax.containers
    assert_allclose(line.get_xydata(), [[0, 5e-3], [2, math.nan], [4, 3e-5]])
    drawn = [segment[:, 1] for segment in bars.get_segments() if len(segment)]
    assert_allclose(drawn, [points[1].interval, points[0].interval])
    assert upper_limits(ax) == {(2, points[2].interval[1])}
    assert legend(ax) == ["mine", "no errors: 95% upper limit"]
    assert ax.get_ylim()[0] < points[2].interval[1] / 2 and ax.get_ylim()[1] > points[1].interval[1]


@pytest.mark.filterwarnings("error")
def test_computed_rates_take_the_curves_colour_and_do_not_stretch_the_axis():
    rates = [(10**5, 40.0), (200, 3e-4), (0, 1e-60), (0, 0.0)]
    points = [
        point(n, errors, ber_bound=rate, ber_analytic=rate / 9) for n, (errors, rate) in enumerate(rates)
    ]
    ax = plot_ber([curve(), curve(*points)])
    ax.figure.draw_without_rendering()
    bound, analytic = (line for line in ax.lines if line.get_linestyle() in ("--", ":"))
    assert bound.get_color() == analytic.get_color() == ax.containers[1][0].get_color()
    assert_allclose(bound.get_ydata(), [40, 3e-4, 1e-60, math.nan])
    assert 1e-6 <= ax.get_ylim()[0] < points[-1].interval[1] and ax.get_ylim()[1] == 1
    assert legend(ax)[2:4] == ["union bound", "analytic"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("errors", [0, 1, 10**6])
def test_a_lone_point_is_in_view(errors):
    lone = point(3, errors)
    ax = plot_ber(curve(lone))
    ax.figure.draw_without_rendering()
    assert ax.get_xlim()[0] < 3 < ax.get_xlim()[1]
    assert 0 < ax.get_ylim()[0] < (lone.ber or lone.interval[1]) <= ax.get_ylim()[1] < 1.01


@pytest.mark.parametrize(("axis", "label"), [("angle_deg", "Angle (deg)"), ("load", "load")])
def test_any_axis_serves(axis, label):
    ax = plot_ber(curve(point(9, 50, **{axis: -30}), point(9, 70, **{axis: 45}), axis=axis))
    assert (ax.get_xlabel(), list(ax.containers[0][0].get_xdata())) == (label, [-30, 45])


def test_eight_curves_differ_in_grey_and_later_calls_add_to_them():
    ax = Figure().add_subplot()
    assert plot_ber((curve(point(0, 10**5), name=str(number)) for number in range(7)), ax) is ax
    plot_ber(curve(point(1, 5), name="7"), ax)
    lines = [container[0] for container in ax.containers]
    assert len({line.get_marker() for line in lines}) == len({line.get_color() for line in lines}) == 8
    assert legend(ax) == [*"01234567", "too few independent errors"]
    assert ax.get_ylim()[0] < 5e-6 and ax.get_ylim()[1] > 0.1


@pytest.mark.filterwarnings("error")
def test_names_are_drawn_as_they_are_written():
    names = [
        "_first",
        "$x^2$",
        r"$\nosuch$",
        r"a\$b\\",
        "[b]bold",
        "1$",
        "<a&b>",
        "tab\there\udcff",
        "x" * 300,
    ]
    picture = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        plot_ber([curve(name=name) for name in names]).figure.savefig(picture, format="svg")
    texts = [
        node.text.lstrip("\u200b") for node in ElementTree.fromstring(picture.getvalue()).iter() if node.text
    ]
    assert {*names[:7], r"tab\there\udcff", "x" * 23 + "\u2026" + "x" * 24} <= set(texts)


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF"), ("a.svg", b"<?xml")])
def test_each_format_is_written(name, start, tmp_path):
    save_picture(plot_ber(curve()), tmp_path / name)
    content = (tmp_path / name).read_bytes()
    assert content.startswith(start) and b"/Type3" not in content


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([[Curve("empty", (), {})]], "no simulated point"),
        (["huang"], "expected simulated curves"),
        ([[curve(), curve(point(0, 1, snr_db=0), axis="snr_db")]], "Eb/N0 .* and SNR .* cannot share"),
        ([curve(), np.zeros(2)], "one matplotlib Axes"),
    ],
)
def test_what_cannot_be_drawn_is_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        plot_ber(*arguments)


def test_thin_points_can_be_left_out(cli):
    curves = [curve(point(0, 5000), point(2, 3), point(4, 0)), curve(point(0, 1), name="rare")]
    with pytest.warns(UserWarning, match="rare is left out"):
        ax = plot_ber(curves, thin=False)
    assert_allclose(ax.containers[0][0].get_xydata(), [[0, 5e-3]])
    assert legend(ax) == ["mine"]
    save_results(curves[1], "rare.json")
    assert cli("plot", "rare.json", "--no-thin").refused("not thin")
    assert (
        cli("evaluate", "huang", "--ebn0", 30, "--max-bits", 99, "--plot", "a.png", "--no-thin").status == 2
    )
