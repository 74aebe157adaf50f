"""Error rates from a paper or another program, with or without their counts."""

from pathlib import Path

import numpy as np
import pytest
from results_samples import curve
from scipy.io import savemat
from scipy.stats import beta

import scmadesign as sd
from scmadesign.counts.quoted_points import QuotedPoint

# The fixture also moves each test into a folder of its own.
pytestmark = pytest.mark.usefixtures("cli")


def loaded(text):
    Path("paper.csv").write_text(text)
    return sd.load_results("paper.csv")


@pytest.mark.parametrize(
    "line", ["plot own.mat", "plot own.mat own.mat", "plot own.mat --kind ber", "convert own.mat a.csv"]
)
def test_someones_own_mat_file_is_told_what_would_serve(cli, line):
    savemat("own.mat", {"EbN0": np.arange(0.0, 11, 2), "BER": np.logspace(-1, -4, 6)})
    assert cli(*line.split()).refused("own.mat", "results of", "a CSV file with the columns ebn0_db and ber")


@pytest.mark.parametrize("metric", ["ber", "ser", "fer"])
def test_a_file_with_just_those_columns_is_drawn(cli, metric):
    loaded(f"ebn0_db,{metric}\n0,0.2\n2,0.002\n")
    record = cli("plot", "paper.csv", "--json").json
    assert (record["kind"], [each[metric] for each in record["curves"][0]["ber"]]) == (metric, [0.2, 0.002])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text", ["EbN0,BER\n0,0.2\n2,2e-3", "Figure 3\nBER;note;Eb/N0 (dB)\n0,2;a;0\n2,0E-03;b;2,0\n"]
)
def test_quoted_rates_go_wherever_results_go_but_claim_no_interval(cli, text):
    (paper,) = loaded(text)
    assert (paper.name, paper.required_db(0.02), paper.crossing(0.02).interval_db) == ("paper", 1, None)
    for name in ("a.h5", "a.json", "a.csv"):
        sd.save_results([curve(), paper], name)
        assert sd.load_results(name) == [curve(), paper]
    assert cli("convert", "paper.csv", "a.mat").status == cli("convert", "paper.csv", "a.tex").status == 0
    assert r"$2.00 \times 10^{-3}$" in Path("a.tex").read_text()
    assert "2.00e-03" in paper._repr_html_() and "interval" not in paper._repr_html_()
    ax = sd.plot_ber(paper)
    ((line, _, (bars,)),) = ax.containers
    assert line.get_xydata().tolist() == [[0, 0.2], [2, 0.002]] and not any(map(len, bars.get_segments()))
    assert ax.get_ylim() == (1e-3, 1)


def test_names_divide_the_curves_and_a_rate_of_zero_is_left_out():
    with pytest.warns(sd.FormatNote, match="line 4: a BER of 0 is left out"):
        first, second = loaded("name,ebn0_db,ber,fer\nA,0,0.1,\nB,0,0.2,0.9\nB,1,0,0.5\n")
    assert (first.name, [each.metrics for each in second.ber]) == ("A", [("ber", "fer"), ("fer",)])
    assert sd.plot_ber(second).containers[0][0].get_xydata().tolist() == [[0, 0.2]]
    sd.save_results([first, second], "all.csv")
    assert sd.load_results("all.csv") == [first, second]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("0,12", "line 2: ber must be a number from 0 to 1"),
        ("0,2%", "line 2: ber must be"),
        ("low,0.1", "line 2: expected one Eb/N0"),
        ("nan,0.1", "line 2: expected one Eb/N0"),
        ("0,0.1\n0,0.2", "line 3: 0 dB appears twice"),
        ("", "no row"),
    ],
)
def test_a_bad_row_is_named(rows, words):
    with pytest.raises(sd.InputError, match=words):
        loaded(f"ebn0_db,ber\n{rows}\n")


@pytest.mark.filterwarnings("ignore:.*assume uncoded")
@pytest.mark.parametrize(
    ("metric", "header", "burst"),
    [("ber", "bit_errors,bits", 12), ("ser", "Symbol errors,Symbols", 12), ("fer", "frame_errors,frames", 6)],
)
def test_counts_are_drawn_with_clopper_and_pearson_s_intervals_of_bursts(cli, metric, header, burst):
    (paper,) = loaded(f'ebn0_db,{header}\n0,200,1e3\n2,"1,200","600,000"\n4,0,1000000\n')
    wrong, total = np.array([(200, 1200, 0), (1000, 600_000, 10**6)]) / burst
    ends = beta.ppf(0.025, wrong, total - wrong + 1), beta.ppf(0.975, wrong + 1, total - wrong)
    exact = np.nan_to_num(np.transpose(ends))
    drawn = cli("plot", "paper.csv", "--json").json["curves"][0]["ber"]
    assert [point[metric] for point in drawn] == [0.2, 0.002, 0]
    np.testing.assert_allclose(
        [(each[f"{metric}_low"], each[f"{metric}_high"]) for each in drawn], exact, 1e-4
    )
    ((_, _, (bars,)),) = sd.plot_ber(paper, metric=metric).containers
    np.testing.assert_allclose([bar[:, 1] for bar in bars.get_segments()[:2]], exact[:2], 1e-4)
    low, high = paper.crossing(0.02, metric).interval_db
    assert low < 1 < high
    for name in ("a.h5", "a.json", "a.csv"):
        sd.save_results([curve(), paper], name)
        assert sd.load_results(name) == [curve(), paper]
    assert cli("convert", "paper.csv", "a.mat").status == cli("convert", "paper.csv", "a.tex").status == 0


def test_bits_alone_get_a_note_and_a_rate_that_contradicts_its_counts_gets_no_interval():
    with pytest.warns(sd.FormatNote) as notes:
        (paper,) = loaded("ebn0_db,ber,bit_errors,bits\n0,0.33,100,300\n2,1e-6,100,300\n")
    assert "line 3: ber is not bit_errors / bits" in str(notes[0].message) and "bursts" in str(
        notes[1].message
    )
    assert [(point.ber, np.isnan(point.interval[0])) for point in paper.ber] == [(1 / 3, False), (1e-6, True)]
    assert "95% interval" in paper._repr_html_()


def coverage(runs, metric, truth):
    low, high = np.transpose([QuotedPoint.of({"ebn0_db": 0, **run}).interval_of(metric) for run in runs])
    return np.mean((low <= truth) & (truth <= high))


@pytest.mark.parametrize(
    ("name", "ebn0_db", "fades"),
    [
        pytest.param("lds-qpsk-in-order", 14, False, marks=pytest.mark.slow),
        ("huawei", 10, False),
        ("huang", 15, True),
        pytest.param("cm-m8", 20, True, marks=pytest.mark.slow),
    ],
)
def test_bits_alone_give_an_interval_that_covers_on_uncoded_links(name, ebn0_db, fades):
    """The first codebook has the largest bursts that we have measured. The fades are flat."""
    codebook = sd.load(name)
    noise, random = sd.noise_power(codebook, ebn0_db), np.random.default_rng(1)
    bits = random.integers(2, size=(20_000, codebook.users, codebook.bits_per_codeword))
    labels = bits @ 2 ** np.arange(bits.shape[2])
    signal = codebook.codewords[np.arange(codebook.users), :, labels].sum(axis=1)
    # Dividing by a flat fade leaves Gaussian noise of another power in each block.
    powers = noise / (random.exponential(size=(len(bits), 1)) if fades else 1) * np.ones(signal.shape)
    received = signal + np.sqrt(powers / 2) * (random.normal(size=(*signal.shape, 2)) @ [1, 1j])
    errors = (sd.detect(codebook, received, noise_power=powers).bits != bits).sum(axis=(1, 2))
    for expected in (10, 100, 1000):
        blocks = round(expected / errors.mean())
        totals = random.choice(errors, (400, blocks)).sum(axis=1)
        runs = [{"bit_errors": total, "bits": blocks * bits[0].size} for total in totals]
        assert coverage(runs, "ber", errors.mean() / bits[0].size) >= 0.92


@pytest.mark.slow
def test_frame_counts_give_intervals_that_cover_when_all_users_share_a_fade():
    link = {"code": "nr:64/128", "channel": "flat-downlink", "fade_blocks": 64, "workers": 1}
    levels = 15 + np.arange(100) / 1e4  # Each level has random numbers of its own.
    runs = sd.evaluate("huawei", levels, min_errors=1e9, max_bits=4e4, **link).ber
    counts = [
        {key: getattr(run, key) for key in ("bit_errors", "bits", "frame_errors", "frames")} for run in runs
    ]
    for metric in ("ber", "fer"):
        assert coverage(counts, metric, np.mean([run.rate_of(metric) for run in runs])) >= 0.92


@pytest.mark.parametrize("burst", ["geometric", "poisson"])
@pytest.mark.parametrize("failures", [5, 100])
def test_frame_counts_make_the_interval_cover_errors_in_bursts(burst, failures):
    random, covered = np.random.default_rng(1), 0
    for failed in random.binomial(10**4, failures / 10**4, 400):
        wrong = random.geometric(1 / 20, failed) if burst == "geometric" else 1 + random.poisson(19, failed)
        counts = {"bit_errors": wrong.sum(), "bits": 10**7, "frame_errors": failed, "frames": 10**4}
        low, high = QuotedPoint.of({"ebn0_db": 0, **counts}).interval
        covered += low <= 20 * failures / 10**7 <= high
    assert covered >= 0.92 * 400


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("0,5,4", "at least bit_errors"),
        ("0,0,0", "above 0"),
        ("0,1.5,9", "whole number"),
        ("0,-1,9", "whole number"),
        ("0,5,20.000", "decimals or thousands"),
        ("0,5,", "needs bits"),
    ],
)
def test_a_bad_count_is_named(row, words):
    with pytest.raises(sd.InputError, match=f"line 2: .*{words}"):
        loaded(f"ebn0_db,bit_errors,bits\n{row}\n")


@pytest.mark.parametrize("total", ["Total,2,0.3", "Total,2,"])
def test_a_row_of_totals_is_no_curve(total):
    with pytest.raises(sd.InputError, match=r"line 4: .* a row of totals"):
        loaded(f"name,ebn0_db,ber\nA,0,0.2\nA,2,0.1\n{total}\n")


@pytest.mark.parametrize("slip", ["CHEN", "Chen.", "\uff23hen"])
def test_names_that_nearly_agree_stay_two_curves_with_a_note(tmp_path, slip):
    (tmp_path / "rates.csv").write_text(f"name,ebn0_db,ber\n{slip},4,0.05\nChen,6,0.01\n", encoding="utf-8")
    with pytest.warns(sd.FormatNote, match="and 'Chen' are read as two curves"):
        assert [curve.name for curve in sd.load_results(tmp_path / "rates.csv")] == [slip, "Chen"]
