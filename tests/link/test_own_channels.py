"""A user's channel as an array, a file or a function, against built-in channels and closed forms."""

import warnings
from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import scmadesign as sd
from scmadesign.link.channels.gains import draw_channel
from scmadesign.scenario import describe_link

HUANG = sd.load("huang")
QPSK = sd.Codebook([[[1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j]]])
QUICK = {"max_bits": 24_000, "min_errors": 10**9, "workers": 1}


def rayleigh(*shape, random=0):
    return np.random.default_rng(random).normal(size=(*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def downlink(count, random):
    return rayleigh(count, 4, random=random)


def channel_of(source, **options):
    return describe_link({"channel": source, **options}).channel


def drawn(channel):
    return draw_channel(channel, HUANG.graph, 50, np.random.default_rng(1))


def point_of(channel, level=8, codebook=HUANG, **options):
    return sd.evaluate(codebook, [level], channel=channel, **QUICK | options).ber[0]


def agree(first, second):
    """Whether two BERs differ by less than three standard errors."""
    widths = [point.interval[1] - point.interval[0] for point in (first, second)]
    return abs(first.ber - second.ber) < 3 * np.hypot(*widths) / 4 < first.ber / 4


@given(st.sampled_from([1, 2, 6]), st.sampled_from([(4,), (1,), (6, 4), (1, 4), (6, 1)]))
def test_each_edge_meets_the_gain_that_encode_would_give_it(antennas, layout):
    gains = rayleigh(50, *[antennas] * (antennas > 1), *layout)
    channel = channel_of(lambda count, _: (np.resize(gains, (count, *gains.shape[1:])), 1), antennas=antennas)
    true, estimated = drawn(channel)
    signal = np.zeros((50, antennas, 4), complex)
    for edge, (resource, user) in enumerate(HUANG.graph.edges):
        signal[..., resource] += true[:, edge].T * HUANG.codewords[user, resource, 0]
    wanted = sd.encode(HUANG, np.zeros((50, 6, 2)), gains=gains, antennas=antennas if antennas > 1 else None)
    assert signal.ravel() == pytest.approx(wanted.ravel(), abs=1e-5)
    assert (estimated == 1).all() and channel.is_uplink == (layout[:-1] == (6,))


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("way", ["downlink", "uplink"])
def test_rayleigh_samples_give_the_built_in_rate(way, antennas):
    gains = rayleigh(20_000, *[2] * (antennas - 1), *[6] * (way == "uplink"), 4)
    links = (point_of(each, 3, antennas=antennas, max_bits=120_000) for each in (gains, f"rayleigh-{way}"))
    assert agree(*links)


def test_nakagami_samples_give_the_closed_form():
    random = np.random.default_rng(0)
    gains = np.sqrt(random.gamma(2, 1 / 2, (10**5, 1))) * np.exp(2j * np.pi * random.random((10**5, 1)))
    low, high = point_of(gains, 10, QPSK, max_bits=400_000).interval
    mu = np.sqrt(5 / 6)  # Two Rayleigh branches, each with half the power.
    assert low < ((1 - mu) / 2) ** 2 * (2 + mu) < high < 1.25 * low


@pytest.mark.parametrize("options", [{"csi_error": 0.05}, {"user_powers": [0, 0, 0, 9, 9, 9]}])
def test_options_of_the_channel_act_as_on_a_built_in_one(options):
    own = point_of(downlink, 14, max_bits=120_000, **options)
    assert agree(own, point_of("rayleigh-downlink", 14, max_bits=120_000, **options))


def test_estimates_are_what_the_receiver_assumes():
    def pilots(count, random):
        gains = downlink(count, random)
        return gains, 0.95 * gains + np.sqrt(0.05 * 0.95) * downlink(count, random)

    assert channel_of(pilots).estimation_error == pytest.approx(0.05, rel=0.02)
    built_in = point_of("rayleigh-downlink", 20, csi_error=0.05, max_bits=120_000)
    assert agree(point_of(pilots, 20, max_bits=120_000), built_in)


def test_one_factor_scales_gains_and_estimates():
    with pytest.warns(UserWarning, match="scaled by 1e\\+06, to a mean power of 1"):
        true, estimated = drawn(channel_of((np.full((9, 4), 1e-6j), np.full((9, 4), 2e-6))))
    assert true == pytest.approx(1j) and estimated == pytest.approx(2)


def test_gains_that_are_given_only_on_the_edges_keep_their_scale():
    with pytest.warns(UserWarning, match="12 of each sample's 24 gains are always 0"):
        assert drawn(channel_of(np.full((9, 6, 4), 3j) * HUANG.graph.matrix.T)).true == pytest.approx(1j)


def test_doubtful_gains_get_a_note_and_sound_ones_none():
    with pytest.warns(UserWarning, match="mean power of 4 and are not scaled.*imaginary parts"):
        assert (drawn(channel_of(lambda count, _: np.full((count, 4), 2))).true == 2).all()
    with warnings.catch_warnings(action="error"):
        channel_of(downlink)


def save_hdf5(path, variables):
    with h5py.File(path, "w", libver="latest") as file:
        file.update(variables)


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 2, 1, 0), (2, 3, 1, 0), (1, 0, 3, 2)])
@pytest.mark.parametrize(
    ("name", "save"), [("h.mat", savemat), ("h.h5", save_hdf5), ("h.npz", lambda to, x: np.savez(to, **x))]
)
def test_a_file_holds_its_axes_in_any_order(tmp_path, name, save, order):
    gains, estimates = rayleigh(2, 40, 2, 6, 4)
    save(tmp_path / name, {"H": gains.transpose(order), "estimates": estimates.transpose(order), "fc": 3e9})
    with pytest.warns(UserWarning, match=f"samples along axis {order.index(0) + 1}, .* assumes estimates"):
        found = drawn(channel_of(tmp_path / name, antennas=2))
    assert np.allclose(found, drawn(channel_of((gains, estimates), antennas=2)))


def test_a_files_six_resources_are_not_taken_for_six_users(tmp_path):
    np.save(tmp_path / "h.npy", rayleigh(40, 6))
    with pytest.raises(sd.InputError, match=r"\(40, 6\) does not fit .*: name its axes"):
        point_of(tmp_path / "h.npy")


def test_a_file_may_be_larger_than_a_codebook_up_to_a_limit(tmp_path):
    with h5py.File(tmp_path / "h.h5", "w") as file:  # Without checksums, it is read by a child process.
        file["gains"] = rayleigh(70_000, 4)
        file.create_dataset("vast", (2**23 + 1, 4), complex)
    assert channel_of(tmp_path / "h.h5").settings()["channel_samples"] == 70_000
    with pytest.raises(sd.TooLargeError, match="33,554,432 entries for a channel"):
        channel_of(f"{tmp_path / 'h.h5'}:vast")


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        (rayleigh(9, 2, 2, 2, 4), {}, r"shape \(samples, resources\)"),
        (rayleigh(0, 4), {}, r"not \(0, 4\)"),
        (rayleigh(9, 5), {}, "does not fit for 6 users on 4 resources"),
        (rayleigh(9, 4, 6), {}, "does not fit"),
        (rayleigh(9, 2, 4), {}, "channel_layout"),
        (rayleigh(9, 2, 6, 4), {}, "give their number as antennas"),
        (rayleigh(9, 6, 4), {"antennas": 2}, "samples, 2 antennas"),
        (np.zeros((9, 4)), {}, "all zero"),
        ([[1, 1, np.nan, 1]], {}, r"finite, but found .*nan.* at \[0, 2\]"),
        ((rayleigh(9, 4), rayleigh(8, 4)), {}, "estimates must .* the gains' shape"),
        ((rayleigh(9, 4), 1), {"csi_error": 0.1}, "csi_error does not apply"),
        ({"gains": 1}, {}, "must hold numbers"),
        ("rayleigh", {}, "unknown channel"),
        ("missing.mat", {}, "missing.mat: no such file"),
        (__file__, {}, "a waveform is given in Python"),
        (__file__.replace("test_own_channels.py", "../../README.md"), {}, "must be MAT"),
        (lambda count: 1, {}, r"arguments of draw\(count, random\)"),
        (lambda count, random: rayleigh(4, count), {}, "samples on its first axis, not 4"),
        (lambda count, random: rayleigh(count, 4, random=None), {}, "`random` alone"),
        (lambda count, random: rayleigh(count, 4 if count > 9999 else 1), {}, "same arrays and axes"),
        (downlink, {"exclude_poorest": 0.1}, "exclude_poorest does not apply to the downlink channel"),
        (downlink, {"rician_k": 2}, "rician_k does not apply"),
        (downlink, {"sampling": "importance"}, "sampling='importance' needs a model"),
        (downlink, {"union_bound": True}, "union bound needs a model"),
        (downlink, {"analytic": "integral"}, "analytic BER is for rayleigh"),
    ],
)
def test_bad_input_gets_one_line(source, options, words):
    with pytest.raises(sd.InputError, match=words) as error:
        point_of(source, **options)
    assert "\n" not in str(error.value)


def test_a_resumed_run_refuses_other_gains_of_the_same_name(tmp_path):
    for first, second in [
        (rayleigh(99, 4), rayleigh(99, 4, random=1)),
        ((rayleigh(99, 4), 1), (rayleigh(99, 4), 1j)),
        (lambda *given: downlink(*given), lambda *given: downlink(*given).conj()),
    ]:
        run = {"checkpoint": tmp_path / "run.json"}
        point = point_of(first, **run)
        assert point_of(first, resume=True, **run) == point
        with pytest.raises(sd.InputError, match=r"channel.fingerprint"):
            point_of(second, resume=True, **run)
        run["checkpoint"].unlink()


def test_no_output_replaces_a_codebook_or_channel_that_the_run_reads(cli):
    savemat("gains.mat", {"H": rayleigh(4, 5000)})
    sd.save(sd.load("huang"), "mine.h5")
    for line in (
        "evaluate mine.h5 -o ./mine.h5",
        "evaluate huang --channel gains.mat:H -o gains.mat",
        "evaluate huang --vary channel=awgn,gains.mat -o gains.mat",
        "optimize --objective ber --channel gains.mat -o gains.mat",
    ):
        assert cli(*line.split(), "--force").refused("is an input of this run")


def test_the_command_reads_a_file_once_and_names_it(cli):
    savemat("my_gains.mat", {"H": rayleigh(4, 5000), "other": np.eye(4)})
    line = "evaluate", "huang", "--ebn0", 6, "--workers", 1, "--channel"
    assert cli(*line, "my_gains.mat").refused("add :NAME", "H, other")
    shown = cli(*line, "my_gains.mat:H")
    assert "my_gains.mat:H" in shown.out and shown.err.count("samples along axis 2") == 1
    assert "importance" not in shown.out + shown.err and "as in a downlink" in shown.err
    assert cli(*line, "my_gains.mat:h").refused("no variable h", "H, other")
    assert cli(*line, "my_gains.mat:H", "--sampling", "importance").refused("--sampling importance needs")


def coverage(truth, metric, samples, level, seeds, **options):
    """The shares of seeds whose interval holds the truth: as it is, and if every draw counted as new."""
    hits = []
    for seed in range(seeds):
        point = point_of(rayleigh(*samples, random=seed), level, seed=seed, **options)
        intervals = (each.interval_of(metric) for each in (point, replace(point, extras={})))
        hits.append([low <= truth <= high for low, high in intervals])
    return np.mean(hits, axis=0)


@pytest.mark.parametrize("level", [5, 15, 30])
@pytest.mark.slow
def test_the_interval_of_300_samples_covers_the_true_channel(level):
    truth = (1 - (1 + 10 ** (-level / 10)) ** -0.5) / 2
    honest, naive = coverage(truth, "ber", (300, 1), level, 20, codebook=QPSK, max_bits=60_000)
    assert honest >= 0.9 and naive < 0.7


@pytest.mark.slow
@pytest.mark.parametrize(
    ("metric", "shape", "level", "link"),
    [
        ("ber", (4,), 20, {"max_bits": 400_000}),
        ("ser", (6, 4), 12, {"max_bits": 200_000}),
        ("fer", (4,), 7, {"code": "nr:40/80", "max_bits": 100_000}),
        ("fer", (6, 4), 10, {"code": "nr:40/80", "fade_blocks": 20, "max_bits": 400_000}),
    ],
)
def test_it_does_so_with_six_users_and_with_a_code(metric, shape, level, link):
    way = "rayleigh-uplink" if len(shape) == 2 else "rayleigh-downlink"
    truth = point_of(way, level, **link | {"max_bits": 20 * link["max_bits"]}).rate_of(metric)
    honest, naive = coverage(truth, metric, (300, *shape), level, 20 if "code" in link else 100, **link)
    assert honest >= 0.9 and naive < honest


def test_a_note_says_when_the_samples_are_the_limit_and_precision_stops_there():
    with pytest.warns(UserWarning, match="samples, 300 in all, are the limit on the intervals at 8 dB"):
        point = point_of(rayleigh(300, 4), precision=0.001, min_errors=1, max_bits=1e12)
    assert point.blocks < 100_000 and point.extras["sample_reuse"] == pytest.approx(point.blocks / 300)
    with pytest.warns(UserWarning) as notes:
        point_of(rayleigh(3000, 4))
    assert not any("limit" in str(note.message) for note in notes)


def test_rates_from_a_handful_of_samples_are_thin():
    point = point_of(rayleigh(8, 4), 0)
    assert point.is_thin("ber") and all(each.is_thin for each in point.user_rates())


@pytest.mark.parametrize("ending", ["h5", "json", "csv"])
def test_stored_results_keep_their_intervals_and_fingerprints(tmp_path, ending):
    result = sd.evaluate(HUANG, 8, channel=rayleigh(300, 4), detector=sd.detect, **QUICK)
    sd.save_results([result], tmp_path / f"results.{ending}")
    (stored,) = sd.load_results(tmp_path / f"results.{ending}")
    assert stored.ber[0].interval == result.ber[0].interval and stored.settings == result.settings


@pytest.mark.slow
@pytest.mark.parametrize(
    "link",
    [
        *({"detector": name, "antennas": 2} for name in ("max-log", "ml", "epa")),
        {"code": "nr:40/80", "outer_iterations": 2},
        {"code": "nr:40/80", "fade_blocks": 10, "csi_error": 0.05},
    ],
)
def test_every_receiver_meets_samples_as_it_meets_the_built_in_channel(link):
    gains = rayleigh(200_000, *[2] * ("antennas" in link), 6, 4)
    assert agree(*(point_of(each, 3, max_bits=200_000, **link) for each in (gains, "rayleigh-uplink")))


@pytest.mark.slow
def test_thresholds_and_charts_are_those_of_the_built_in_channel():
    def figures(channel):
        chart = sd.plot_exit(HUANG, code="nr:64/128", ebn0_db=6, outer_iterations=2, channel=channel)
        return [sd.evaluate(HUANG, rate=0.5, channel=channel).threshold_db, *chart.lines[0].get_ydata()]

    with pytest.warns(UserWarning, match="are the limit on .* the threshold"):
        assert figures(rayleigh(100_000, 4)) == pytest.approx(figures("rayleigh-downlink"), rel=0.02)


@pytest.mark.slow
def test_the_sum_rate_is_that_of_the_built_in_channel_unless_the_receiver_errs():
    own, built_in = (
        sd.evaluate(HUANG, 4, channel=each, antennas=2, sum_rate=True, precision=0.003).sum_rate[0]
        for each in (rayleigh(100_000, 2, 6, 4), "rayleigh-uplink")
    )
    assert own.low < built_in.high and built_in.low < own.high
    assert own.gaussian_bits == pytest.approx(built_in.gaussian_bits, rel=0.01)
    with pytest.raises(sd.InputError, match="leave out the channel's estimates"):
        sd.evaluate(HUANG, 4, channel=(rayleigh(9, 4), 1), sum_rate=True)


@pytest.mark.slow
def test_baselines_and_varied_channels_are_those_of_the_built_in_channel():
    channels = [rayleigh(100_000, 6, 4), "rayleigh-uplink"]
    curves = sd.evaluate(
        HUANG, 3, vary={"channel": channels}, baselines=True, **QUICK | {"max_bits": 200_000}
    )
    assert len(curves) == 6
    assert all(agree(own.ber[0], ours.ber[0]) for own, ours in zip(curves[::2], curves[1::2], strict=True))
