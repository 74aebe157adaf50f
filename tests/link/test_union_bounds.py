"""Union bounds against the sum over all pairs, and against ML simulation."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from link_oracles import bits_of
from scipy.special import erfc

import scmadesign as sd
from oracles import all_parts, all_symbols, random_codebook, small_codebooks

CHANNELS = ["awgn", "rayleigh-downlink", "rayleigh-uplink"]


def sum_over_all_pairs(codebook, ebn0_db, channel, antennas=1):
    """Equations 32 and 33 of Huang et al.; in fading, Craig's integral by Gauss's rule for each pair."""
    parts, symbols = all_parts(codebook), all_symbols(codebook)
    first, second = np.triu_indices(len(parts), 1)
    steps = parts[first] - parts[second]
    energies = (np.abs(steps) ** 2).sum(axis=1) if "uplink" in channel else np.abs(steps.sum(axis=1)) ** 2
    energies /= 4 * sd.noise_power(codebook, ebn0_db)
    if channel == "awgn":
        chances = erfc(np.sqrt(antennas * energies.sum(axis=1))) / 2
    else:
        nodes, weights = np.polynomial.legendre.leggauss(100)
        sines = np.sin((nodes + 1) * np.pi / 4) ** 2
        terms = ((1 / (1 + energies / sine)).prod(axis=1) ** antennas for sine in sines)
        chances = sum(weight / 4 * term for weight, term in zip(weights, terms, strict=True))
    wrong = bits_of(codebook.size)[symbols[first] ^ symbols[second]]
    return [
        2 * chances @ share / len(parts)
        for share in (wrong.mean(axis=(1, 2)), wrong.any(axis=2).mean(axis=1))
    ]


def assert_equals_all_pairs(codebook, ebn0_db, channel, antennas=1):
    (bound,) = sd.union_bound(codebook, ebn0_db, channel=channel, antennas=antennas)
    wanted = sum_over_all_pairs(codebook, ebn0_db, channel, antennas)
    assert [bound.ber, bound.ser] == pytest.approx(wanted, rel=1e-6, abs=1e-280)


@given(small_codebooks(), st.sampled_from(CHANNELS), st.sampled_from([-5, 5, 15, 30]), st.integers(1, 2))
def test_the_bound_is_the_sum_over_all_pairs(codebook, channel, ebn0_db, antennas):
    assert_equals_all_pairs(codebook, ebn0_db, channel, antennas)


@pytest.mark.parametrize("channel", CHANNELS)
@pytest.mark.parametrize(("antennas", "ebn0_db"), [(8, 10), (64, -10), (64, 10)])
def test_the_integral_stays_exact_at_high_diversity(channel, antennas, ebn0_db):
    assert_equals_all_pairs(random_codebook(3, 3, 4, 4, density=1), ebn0_db, channel, antennas)


@pytest.mark.parametrize("channel", CHANNELS)
@pytest.mark.parametrize("name", ["huang", "chen-uplink", "lds-qpsk"])
def test_repeated_and_cancelling_differences_are_counted(name, channel):
    assert_equals_all_pairs(sd.Codebook(sd.load(name).codewords[:4]), 12, channel)


def test_the_whole_six_user_bound_is_the_sum_over_8386560_pairs():
    codebook = sd.load("huang")
    points, noise = all_parts(codebook).sum(axis=1), sd.noise_power(codebook, 16)
    total = 0.0
    for row in range(1, 4096):  # a row's number, in binary, is its bits
        distances = np.linalg.norm(points[:row] - points[row], axis=1)
        total += erfc(distances / (2 * math.sqrt(noise))) @ np.bitwise_count(np.arange(row) ^ row)
    assert sd.union_bound(codebook, 16)[0].ber == pytest.approx(total / 4096 / 12, rel=1e-8, abs=0)


@pytest.mark.parametrize("channel", CHANNELS)
def test_the_bound_falls_and_stays_finite_over_the_whole_range(channel):
    rates = [bound.ber for bound in sd.union_bound("deka", [-200, -20, 20, 80, 200], channel=channel)]
    # Without a signal, half of the 4096 rivals win, and they differ in half of their bits.
    assert rates[0] == pytest.approx(1024)
    assert rates == sorted(rates, reverse=True) and 0 <= rates[-1] < 1e-35


@pytest.mark.parametrize(
    ("channel", "ebn0_db", "antennas", "slack"),
    [("awgn", 10, 1, 1.1), ("rayleigh-downlink", 10, 2, 1.8), ("rayleigh-uplink", 10, 2, 1.3)],
)
def test_the_bound_meets_ml_simulation(channel, ebn0_db, antennas, slack):
    options = {"channel": channel, "antennas": antennas, "detector": "ml", "min_errors": 400, "workers": 1}
    (point,) = sd.evaluate("chen", ebn0_db, **options).ber
    low, high = point.interval
    assert low < point.extras["ber_bound"] < slack * high
    assert point.extras["ser_bound"] / point.extras["ber_bound"] == pytest.approx(
        point.ser / point.ber, rel=0.15
    )


def test_bounds_that_do_not_exist_are_refused_or_left_out():
    for channel in ("ofdm-downlink", sd.Channel("rayleigh-uplink", exclude_poorest=0.1)):
        with pytest.raises(sd.InputError, match="covers awgn"):
            sd.union_bound("huang", 10, channel=channel)
        assert sd.evaluate("huang", 0, channel=channel, max_bits=100).ber[0].extras == {}
    with pytest.raises(sd.TooLargeError, match="distance spectrum"):
        sd.union_bound(random_codebook(0, 5, 2, 16, density=1), 10)
