"""The channels' statistics, and the OFDM shortcut against the full chain."""

import numpy as np
import pytest
from link_oracles import gaussian
from numpy.testing import assert_allclose
from scipy import stats

import scmadesign as sd
from scmadesign import Channel
from scmadesign.link.channels.channel import CHANNELS
from scmadesign.link.channels.fading import subcarrier_numbers, tap_response
from scmadesign.link.channels.gains import draw_gains

GRAPH = sd.FactorGraph([[1, 1, 0], [1, 0, 1], [0, 0, 0], [1, 1, 1]])
ONE_USER = sd.FactorGraph(np.ones((4, 1)))


def draw(channel, graph=ONE_USER, blocks=40_000):
    return draw_gains(channel, graph, blocks, np.random.default_rng(5)).astype(complex)


def covariance(rows):
    return rows @ rows.conj().T / rows.shape[1]


def through_the_full_chain(random, symbols, numbers, fft_size=256, taps=18, last_tap_db=-48):
    """Section II-A of Huang et al., without noise. Return the subcarriers received, and the CN(0, 1) taps."""
    grid = gaussian(random, len(symbols), fft_size)  # other traffic fills the rest of the band
    grid[:, np.array(numbers) - 1] = symbols
    samples = np.fft.ifft(grid, norm="ortho")
    prefixed = np.hstack([samples[:, fft_size - (taps - 1) :], samples])
    deviations = np.logspace(0, last_tap_db / 20, taps)
    sources = gaussian(random, len(symbols), taps)
    responses = sources * deviations / np.sqrt((deviations**2).sum())
    stream = np.zeros(prefixed.size + taps - 1, complex)
    for start, block, response in zip(
        range(0, prefixed.size, prefixed.shape[1]), prefixed, responses, strict=True
    ):
        echoed = np.convolve(block, response)  # its tail runs into the next block's prefix
        stream[start : start + len(echoed)] += echoed
    kept = stream[: prefixed.size].reshape(prefixed.shape)[:, taps - 1 :]
    return np.fft.fft(kept, norm="ortho")[:, np.array(numbers) - 1], sources


@pytest.mark.parametrize(
    ("subcarriers", "numbers", "band"),
    [
        ("consecutive", (127, 128, 129, 130), {}),
        ("separated", (32, 96, 160, 224), {}),
        ([16, 1, 7, 2], (16, 1, 7, 2), {"fft_size": 16, "taps": 3, "last_tap_db": -6}),
    ],
)
def test_ofdm_equals_the_ifft_prefix_and_convolution_chain(subcarriers, numbers, band):
    channel, random = Channel("ofdm-downlink", subcarriers=subcarriers, **band), np.random.default_rng(0)
    symbols = gaussian(random, 4000, 4)
    received, sources = through_the_full_chain(random, symbols, numbers, **band)
    assert_allclose(received, symbols * (sources @ tap_response(channel, 4).T), atol=1e-12)
    # The simulator draws fewer normals than taps. The weak directions, which set the diversity, count too.
    wanted, found = covariance((received / symbols).T), covariance(draw(channel)[0])
    assert_allclose(found, wanted, atol=0.06)
    assert_allclose(np.linalg.eigvalsh(found), np.linalg.eigvalsh(wanted), rtol=0.08, atol=1e-12)


@pytest.mark.parametrize("name", CHANNELS[1:])
def test_gains_have_unit_power_and_are_shared_as_the_name_says(name):
    channel = Channel(name, antennas=2)
    gains = draw(channel, GRAPH).reshape(2 * len(GRAPH.edges), -1)
    response = tap_response(Channel("ofdm-downlink"), 4)
    across = {"flat": np.ones((4, 4)), "ofdm": response @ response.conj().T}.get(
        name.split("-")[0], np.eye(4)
    )
    wanted = [
        [across[k, other_k] * (j == other_j or name.endswith("downlink")) for other_k, other_j in GRAPH.edges]
        for k, j in GRAPH.edges
    ]
    assert_allclose(covariance(gains), np.kron(np.eye(2), wanted), atol=0.025)
    assert np.abs([gains.mean(axis=1), (gains**2).mean(axis=1)]).max() < 0.03
    assert np.abs((gains[:, 1:] * gains[:, :-1].conj()).mean(axis=1)).max() < 0.025


@pytest.mark.parametrize("k", [0, 1, 10])
def test_rician_amplitudes_follow_rices_law(k):
    law = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (1 + k)))
    assert stats.kstest(np.abs(draw(Channel("rician-uplink", rician_k=k))[0, 0]), law.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("name", "antennas", "law"),
    [
        ("rayleigh-downlink", 1, stats.gamma(4)),
        ("rayleigh-uplink", 2, stats.gamma(8)),
        ("flat-downlink", 1, stats.expon(scale=4)),
    ],
)
@pytest.mark.parametrize("share", [0.4, 0.95])
def test_the_poorest_share_is_left_out_and_the_rest_keep_their_law(name, antennas, law, share):
    gains = draw(Channel(name, antennas, exclude_poorest=share), blocks=3001)
    ranks = law.cdf((np.abs(gains) ** 2).sum(axis=(0, 1)))
    assert len(ranks) == 3001
    assert ranks.min() == pytest.approx(share, abs=0.005)
    assert stats.kstest(ranks, stats.uniform(ranks.min(), 1 - ranks.min()).cdf).pvalue > 1e-3


def test_in_the_uplink_each_users_poorest_channels_are_left_out():
    powers = np.abs(draw(Channel("flat-uplink", exclude_poorest=0.4), GRAPH)[0]) ** 2
    assert_allclose(powers.min(axis=1), -np.log(0.6), rtol=0.02)


def test_subcarriers_may_be_any_iterable():
    channel = Channel("ofdm-uplink", subcarriers=iter(np.array([3, 1])))
    assert subcarrier_numbers(channel, 2) == (3, 1)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("rayleigh", {}, "choose from awgn, rayleigh-downlink"),
        ("awgn", {"exclude_poorest": 0.4}, "does not apply to the awgn channel"),
        ("rayleigh-uplink", {"taps": 3}, "taps does not apply"),
        ("flat-uplink", {"rician_k": 1}, "rician_k does not apply"),
        ("rician-uplink", {"rician_k": -1}, "at least 0"),
        ("ofdm-uplink", {"exclude_poorest": 40}, "at most 0.99"),
        ("ofdm-uplink", {"fft_size": 8}, "taps must be at most 8"),
        ("ofdm-uplink", {"fft_size": 2, "taps": 1}, "do not fit"),
        ("ofdm-uplink", {"subcarriers": [0, 1, 2, 3]}, "at least 1"),
        ("ofdm-uplink", {"subcarriers": [1, 2, 3, 3]}, "4 different subcarriers"),
        ("ofdm-uplink", {"subcarriers": 7}, "unknown subcarrier layout"),
    ],
)
def test_bad_channels_are_refused(name, options, words):
    with pytest.raises(sd.InputError, match=words):
        sd.evaluate("huang", [0], channel=Channel(name, **options))
