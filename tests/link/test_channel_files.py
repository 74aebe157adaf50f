"""Samples of a channel as people save them: each is read rightly, or refused with the cause."""

import re

import numpy as np
import pytest
from scipy.io import savemat
from test_own_channels import HUANG, agree, channel_of, drawn, point_of, rayleigh

import scmadesign as sd
from scmadesign.link.channels.arrival import scatter_covariance

GAINS, UPLINK = rayleigh(200, 4), rayleigh(200, 6, 4)
EVALUATE = "evaluate", "huang", "--ebn0", 15, "--max-bits", 24_000, "--workers", 1, "--channel"


def parts(gains, axis=-1):
    return np.stack([gains.real, gains.imag], axis)


def band(samples, width):
    """The subcarriers of four equal taps."""
    return np.fft.fft(rayleigh(samples, 4) / 2, width)


def meets(channel):
    return drawn(channel).true


@pytest.mark.parametrize("in_file", [False, True])
@pytest.mark.parametrize(
    ("array", "options", "clean"),
    [
        (GAINS.reshape(200, 1, 1, 1, 1, 1, 4), {}, GAINS),
        (parts(UPLINK), {}, UPLINK),
        (GAINS[:, 0], {}, GAINS[:, :1]),
        (parts(GAINS), {"channel_layout": "samples,resources,parts"}, GAINS),
        (parts(GAINS.T, 0)[None], {"channel_layout": "parts, resources, samples"}, GAINS),
        (UPLINK[:, :, :1].T, {"channel_layout": "resources,users,samples"}, UPLINK[:, :, :1]),
        (UPLINK[0].T, {"channel_layout": "resources,users"}, UPLINK[:1]),
    ],
)
def test_the_same_gains_in_another_shape_give_the_same_channel(tmp_path, in_file, array, options, clean):
    np.save(tmp_path / "h.npy", array)
    found = channel_of(tmp_path / "h.npy" if in_file else array, **options)
    assert np.array_equal(meets(found), meets(channel_of(clean)))


@pytest.mark.parametrize(
    ("variables", "clean"),
    [
        ({"h": parts(GAINS)}, GAINS),
        ({"H_re": GAINS.real, "H_im": GAINS.imag}, GAINS),
        ({"h": UPLINK[:20].T}, UPLINK[:20]),
        ({"gains": GAINS.T, "delays": np.arange(9)}, GAINS),
    ],
)
def test_a_file_with_one_reading_needs_no_option(tmp_path, variables, clean):
    savemat(tmp_path / "h.mat", variables)
    assert np.array_equal(meets(channel_of(tmp_path / "h.mat")), meets(channel_of(clean)))


@pytest.mark.parametrize(
    ("variables", "flags", "words"),
    [
        ({"H": band(300, 64)}, "", "band of 64 subcarriers, give --subcarriers"),
        ({"H": band(20, 256).T}, "--subcarriers consecutive", "--channel-layout"),
        ({"H": band(20, 256)}, "--subcarriers consecutive", "--channel-layout"),
        ({"H": rayleigh(1, 257, 1, 2)}, "--antennas 2", "--channel-layout"),
        ({"H": rayleigh(200, 4, 4)}, "--antennas 4", "--channel-layout"),
        ({"H": rayleigh(200, 2, 4)}, "", "--channel-layout"),
        ({"H": UPLINK[0].T}, "", "no single reading"),
        ({"H": 1j}, "", "it holds H"),
        ({"user": [{"channel": each, "loc": np.ones(3)} for each in GAINS[:40]]}, "", "stack them"),
        ({"gains": GAINS, "estimate": GAINS}, "", "estimate has the shape of the gains"),
        ({"H": GAINS}, "--channel-layout samples", "needs 2 names"),
        ({"H": GAINS}, "--channel-layout samples,tones", "unknown axis of --channel-layout"),
        ({"H": GAINS}, "--channel-layout users,users", "names users twice"),
        ({"H": GAINS}, "--channel-layout samples,parts", "length 2 in a real array"),
        ({"H": GAINS}, "--channel-layout samples,antennas --antennas 2", "--antennas is fixed"),
        ({"H": band(300, 64)}, "--subcarriers 1,2,3,65", "4 different numbers from 1 to 64"),
    ],
)
def test_any_other_is_refused_with_advice_that_is_safe(cli, variables, flags, words):
    savemat("h.mat", variables)
    outcome = cli(*EVALUATE, "h.mat", *flags.split())
    assert outcome.refused(words) and "give --antennas" not in outcome.err


def test_a_layout_gives_the_antennas_and_one_snapshot_gives_no_firm_rate(cli):
    savemat("h.mat", {"H": band(2, 257).T[None, :, None]})
    flags = "--channel-layout", "samples,resources,users,antennas", "--subcarriers", "separated", "--json"
    curve = np.ravel(cli(*EVALUATE, "h.mat", *flags).json)[0]
    assert (curve["settings"]["antennas"], curve["settings"]["subcarriers"]) == (2, "separated")
    assert curve["ber"][0]["ber_thin"] and curve["ber"][0]["ber_high"] > 0.5


@pytest.mark.parametrize(
    ("subcarriers", "groups"),
    [
        ("consecutive", {(5, 6, 7, 8), (9, 10, 11, 12)}),
        ("separated", {(2, 5, 8, 11), (3, 6, 9, 12)}),
        ([13, 2, 3, 7], {(13, 2, 3, 7)}),
    ],
)
def test_a_band_is_cut_into_groups_without_its_unused_subcarriers(subcarriers, groups):
    numbers = np.array([[0, *range(2, 14)]] * 9)
    gains = meets(channel_of(np.exp(0.1j * numbers) * (numbers > 0), subcarriers=subcarriers))
    assert set(map(tuple, np.round(10 * np.angle(gains[0, ::3].T)).tolist())) == groups


@pytest.mark.parametrize("subcarriers", ["consecutive", "separated"])
def test_a_band_gives_the_rate_of_the_ofdm_channel(subcarriers):
    link = {"subcarriers": subcarriers, "max_bits": 200_000}
    profile = {"fft_size": 64, "delays": [0, 1, 2, 3], "tap_powers_db": [0] * 4}
    assert agree(point_of(band(10_000, 64), **link), point_of("ofdm-downlink", **link, **profile))


def test_several_axes_of_samples_keep_the_dependent_ones_together():
    drops = np.broadcast_to(GAINS.T[:, None], (4, 10, 200))
    found = channel_of(drops, channel_layout="resources,samples,samples")
    assert np.array_equal(meets(found), meets(channel_of(GAINS.repeat(10, axis=0))))


@pytest.mark.parametrize(
    ("gains", "note"),
    [
        (GAINS * (np.arange(200) % 10 > 0)[:, None], "20 of 200 samples are zero, which puts a floor"),
        (GAINS[0] + 0.001 * GAINS, "nearly equal"),
        (GAINS * np.logspace(0, -3, 200)[:, None], "far apart in power"),
        (GAINS.repeat(50, axis=0), "neighbouring samples are alike"),
    ],
)
def test_odd_samples_get_a_note_that_sound_ones_do_not(gains, note):
    with pytest.warns(UserWarning, match=note):
        channel_of(gains)
    for sound in (GAINS[:, 0], UPLINK, 1 + 0.1 * UPLINK):
        with pytest.warns(UserWarning, match="scaled") as notes:
            channel_of(sound)
        assert note not in str(notes[0].message)


def test_gains_on_the_edges_of_one_graph_are_refused_for_another():
    on_edges = UPLINK * HUANG.graph.matrix.T
    with pytest.raises(sd.InputError, match=r"always zero on \d+ edges .* such as user \d on resource \d"):
        point_of(on_edges, codebook=sd.Codebook(HUANG.codewords[::-1]))
    assert point_of(on_edges).ber == pytest.approx(point_of(UPLINK).ber, rel=0.1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"delays": [0, 1]}, "go together"),
        ({"delays": [0, 1], "tap_powers_db": [0]}, "go together"),
        ({"delays": [0, 256], "tap_powers_db": [0, 0]}, "below 256"),
        ({"delays": [0, 1], "tap_powers_db": [0, 0], "taps": 2}, "give taps or delays, not both"),
        ({"delays": [0], "tap_powers_db": [0], "source": "flat-uplink"}, "delays does not apply"),
    ],
)
def test_a_bad_delay_profile_is_refused(options, words):
    with pytest.raises(sd.InputError, match=words):
        channel_of(**{"source": "ofdm-downlink"} | options)


def test_a_delay_profile_has_the_covariance_of_its_taps(cli):
    flags = "--delays", "0,2.5", "--tap-powers", "0,-3", "--subcarriers", "1,2,30,99", "--json"
    settings = np.ravel(cli(*EVALUATE, "ofdm-downlink", *flags).json)[0]["settings"]
    channel = channel_of("ofdm-downlink", **{key: settings[key] for key in ("delays", "tap_powers_db")})
    wanted = (1 + 10**-0.3 * np.exp(-2j * np.pi * 2.5 * np.arange(4) / 256)) / (1 + 10**-0.3)
    assert scatter_covariance(channel, 4)[:, 0] == pytest.approx(wanted) and "taps" not in settings


@pytest.mark.slow
def test_a_delay_profile_keeps_importance_sampling():
    link = {"delays": [0, 7], "tap_powers_db": [0, -3], "subcarriers": "separated", "max_bits": 600_000}
    weighted = point_of("ofdm-downlink", 16, sampling="importance", **link)
    assert weighted.sampling == "importance" and agree(weighted, point_of("ofdm-downlink", 16, **link))


@pytest.mark.parametrize("shape", [(48, 300), (300, 48), (1, 48, 300), (6, 48, 300), (300, 48, 6)])
def test_the_advice_for_a_band_works_when_it_is_followed(shape, tmp_path):
    np.save(file := tmp_path / "band.npy", rayleigh(*shape))
    with pytest.raises(sd.InputError, match="band of 48 subcarriers") as refusal:
        sd.evaluate(HUANG, [10], channel=file)
    layout = re.search(r"channel_layout=.([a-z,]+)", str(refusal.value))[1]
    link = {"channel": file, "channel_layout": layout, "subcarriers": "separated"}
    assert sd.evaluate(HUANG, [10], **link, max_bits=1200, workers=1).settings["channel_samples"] == 300


def test_a_python_file_is_told_how_to_give_a_waveform(tmp_path):
    (file := tmp_path / "my_ofdm.py").write_text("blocks = 1")
    with pytest.raises(sd.InputError, match="a waveform is given in Python"):
        sd.evaluate(HUANG, [10], channel=str(file))
