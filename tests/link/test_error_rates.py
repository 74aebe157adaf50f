"""Simulated rates against textbooks and AFF3CT, their intervals, and their reproducibility."""

import math
import multiprocessing
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import scmadesign as sd
from scmadesign import BerPoint, Channel, Curve
from scmadesign.api.modem import detect
from scmadesign.link.chain import ScmaLink
from scmadesign.link.detectors.detector import Receiver
from scmadesign.link.detectors.mpa import SumProduct
from scmadesign.link.experiment import UncodedExperiment
from scmadesign.link.montecarlo import Sweep, Trial, simulate
from scmadesign.link.run_options import split_options
from scmadesign.link.source import Source

QPSK = sd.Codebook([[[1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j]]])
CS6 = Path(__file__).parents[3] / "shared" / "field" / "CS6.cb"
# Eb/N0: (BER, bit errors), from aff3ct/error_rate_references. Its CS1 is the catalogue's huawei.
AFF3CT = {
    ("CS1", "awgn", 6): {
        0: (1.60e-1, 368701),
        4: (7.13e-2, 161064),
        6: (2.56e-2, 56476),
        8: (6.17e-3, 14533),
        10: (1.33e-3, 3108),
        12: (3.22e-4, 1059),
        14: (6.01e-5, 579),
        16: (3.51e-6, 523),
    },
    ("CS6", "awgn", 6): {6: (2.75e-2, 2048), 8: (4.88e-3, 761), 10: (4.52e-4, 573), 12: (9.99e-6, 555)},
    ("CS1", "rayleigh-uplink", 4): {
        0: (2.05e-1, 41427),
        4: (1.26e-1, 22672),
        8: (4.78e-2, 8252),
        12: (8.35e-3, 1803),
        16: (1.18e-3, 330),
        20: (1.75e-4, 140),
    },
}


def deviation(point):
    low, high = point.interval
    return (high - low) / 2 / 1.96


@pytest.mark.parametrize(("source", "channel", "iterations"), AFF3CT)
def test_ber_agrees_with_aff3ct(source, channel, iterations, monkeypatch):
    if source == "CS6" and not CS6.exists():
        pytest.skip("AFF3CT's CS6.cb is not ours to distribute, and no copy lies beside the checkout")
    decide = SumProduct.decide
    # AFF3CT's detector assumes twice the true noise power.
    monkeypatch.setattr(
        SumProduct, "decide", lambda self, seen: decide(self, seen._replace(noise_power=2 * seen.noise_power))
    )
    codebook = sd.load("huawei" if source == "CS1" else CS6)
    for ebn0_db, (ber, errors) in AFF3CT[source, channel, iterations].items():
        options = {"min_errors": errors, "max_bits": 2e7, "union_bound": False, "workers": 1}
        (point,) = sd.evaluate(codebook, ebn0_db, channel=channel, iterations=iterations, **options).ber
        # Theirs scatters as ours would with as many errors, and is printed to three digits.
        spread = deviation(point) * math.sqrt(1 + point.bit_errors / errors)
        assert point.ber == pytest.approx(ber, abs=3 * spread + 0.003 * ber), ebn0_db


def faded(power):
    """QPSK's BER, Q(sqrt(2 g Eb/N0)), averaged over a law of the power gain g."""
    return lambda snr: integrate.quad(lambda g: power.pdf(g) * stats.norm.sf(np.sqrt(2 * g * snr)), 0, 40)[0]


def rayleigh(snr):
    return (1 - math.sqrt(snr / (1 + snr))) / 2


@pytest.mark.parametrize("detector", ["mpa", "max-log", "ml"])
@pytest.mark.parametrize(
    ("channel", "textbook"),
    [
        (Channel("awgn"), lambda snr: stats.norm.sf(math.sqrt(2 * snr))),
        (Channel("awgn", 2), lambda snr: stats.norm.sf(math.sqrt(4 * snr))),
        *((Channel(name), rayleigh) for name in ("rayleigh-downlink", "flat-uplink", "ofdm-downlink")),
        (Channel("rayleigh-uplink", 2), lambda snr: rayleigh(snr) ** 2 * (3 - 2 * rayleigh(snr))),
        (Channel("rician-downlink", rician_k=4), faded(stats.ncx2(2, 8, scale=0.1))),
        (Channel("flat-downlink", exclude_poorest=0.4), faded(stats.expon(-math.log(0.6)))),
    ],
    ids=lambda value: f"{value.name}-{value.antennas}" if isinstance(value, Channel) else "",
)
def test_one_qpsk_user_has_the_textbook_rate(channel, textbook, detector):
    for point in sd.evaluate(
        QPSK, [-3, 3], channel=channel, detector=detector, min_errors=3000, workers=1
    ).ber:
        assert point.ber == pytest.approx(textbook(10 ** (point.ebn0_db / 10)), abs=3.5 * deviation(point))
        assert deviation(point) < 0.025 * point.ber


class Scripted:
    """Three users with three bits each. Block after block, these bits are wrong."""

    source, blocks_per_chunk = Source([8] * 3), 4

    def transmit(self, ebn0_db, blocks, streams):
        wrong = np.array([[0b111, 0, 0b001, 0], [0b101, 0, 0, 0], [0, 0, 0, 0]], np.uint8)[:, :blocks]
        return np.full_like(wrong, 5), wrong ^ 5


@pytest.mark.parametrize(
    ("rule", "blocks", "user_errors", "symbol_errors", "squares"),
    [
        ({"min_errors": 12}, 8, (8, 4, 0), 6, 52),
        ({"min_errors": 13}, 12, (12, 6, 0), 9, 78),
        ({"max_bits": 37}, 5, (7, 4, 0), 5, 51),
    ],
)
def test_counts_and_stopping_rules(rule, blocks, user_errors, symbol_errors, squares):
    (point,) = simulate([Sweep("", [Trial(UncodedExperiment(Scripted()), 0.0)], {})], *split_options(**rule))[
        0
    ].ber
    assert (point.blocks, point.symbols, point.bits) == (blocks, 3 * blocks, 9 * blocks)
    assert (point.user_bit_errors, point.bit_errors) == (user_errors, sum(user_errors))
    assert (point.symbol_errors, point.squared_bit_errors) == (symbol_errors, squares)
    assert point.user_ber == pytest.approx([errors / (3 * blocks) for errors in user_errors])


def point_of(errors_of_blocks, blocks, ebn0_db=0.0, bits=12):
    errors = int(np.sum(errors_of_blocks))
    squares = int(np.square(errors_of_blocks).sum())
    return BerPoint(ebn0_db, errors, bits * blocks, errors, bits * blocks, blocks, squares, (errors,), 0.0)


@pytest.mark.parametrize("bursts", [[1], [1, 2, 3, 4, 5, 6], [1] * 9 + [8], [6]])
@pytest.mark.parametrize("events", [0.5, 3, 20, 400])
def test_intervals_cover_the_truth_though_errors_come_in_bursts(bursts, events):
    random, blocks = np.random.default_rng(0), 100_000
    truth = events * np.mean(bursts) / (12 * blocks)
    counts = random.binomial(blocks, events / blocks, 1000)
    low, high = np.transpose([point_of(random.choice(bursts, count), blocks).interval for count in counts])
    coverage = ((low <= truth) & (truth <= high)).mean()
    assert 0.935 <= coverage <= (0.975 if events == 400 else 1)


def test_intervals_cover_the_truth_in_a_simulation_that_stops_on_errors():
    link = ScmaLink(sd.load("huawei"), Channel("flat-downlink"), Receiver("mpa", 3))
    link.blocks_per_chunk = 128
    sweep = Sweep("", [Trial(UncodedExperiment(link), 12.0)], {})
    truth = simulate([sweep], *split_options(min_errors=3e4, seed=999, workers=1))[0].ber[0].ber
    points = [
        simulate([sweep], *split_options(min_errors=150, seed=seed, workers=1))[0].ber[0]
        for seed in range(200)
    ]
    assert 0.92 <= np.mean([point.interval[0] <= truth <= point.interval[1] for point in points]) < 1


def test_intervals_at_the_ends():
    low, high = point_of([], 1000).interval
    assert low == 0 and 3 / 12_000 < high < 4 / 1000
    assert point_of([12] * 10, 10).interval[1] == 1


@pytest.mark.filterwarnings("ignore:the curve")
def test_the_required_level_interpolates_the_logarithm():
    def curve(*points):
        return Curve("", tuple(point_of([1] * errors, 1000, level, bits=10) for level, errors in points), {})

    ours, theirs = curve((8, 1), (4, 100), (10, 0)), curve((5, 100), (11, 1))
    assert (ours.required_db(1e-3), ours.gain_db(theirs, 1e-3)) == pytest.approx((6, 2))
    assert (ours.required_db(1e-2), ours.required_db(1e-4)) == (4, 8)
    assert [ours.required_db(1e-5), ours.required_db(0.1), ours.gain_db(curve(), 1e-3)] == [None] * 3
    with pytest.raises(sd.InputError, match="target BER"):
        ours.required_db(0)


def counts(codebook="deka", levels=(6, 14), **options):
    options = {"channel": "ofdm-uplink", "min_errors": 20_000, "max_bits": 7e5, "iterations": 3} | options
    return [{**vars(point), "seconds": None} for point in sd.evaluate(codebook, levels, **options).ber]


def test_one_seed_gives_the_same_counts_on_any_number_of_workers():
    alone = counts(workers=1)
    assert alone[0]["bits"] < 7e5 and alone[1]["bit_errors"] < 20_000  # one point for each stopping rule
    assert counts(workers=2) == counts(workers=7) == alone != counts(workers=1, seed=1)


def test_a_point_depends_neither_on_its_neighbours_nor_on_the_scale():
    assert counts(sd.Codebook(sd.load("deka").codewords * 2.0**-40), [14]) == counts()[1:]


def test_compared_codebooks_see_the_same_random_numbers():
    nudged = sd.Codebook(sd.load("deka").codewords * np.exp(1e-4j))
    results = sd.evaluate(["deka", nudged], 4, channel="rayleigh-uplink")
    one, other = (result.ber[0].bit_errors for result in results)
    assert one > 10_000 and abs(one - other) < 10  # independent runs would differ by about 200
    assert [result.name for result in results] == ["deka", "codebook"]


def test_two_threads_may_simulate_at_once():
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(counts, ["deka", "huang"]))
    assert together == [counts("deka"), counts("huang")]


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_may_simulate():
    before = counts(workers=2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(counts, kwds={"workers": 2}).get(timeout=120) == before


def test_the_detector_leaves_denormals_switched_on():
    smallest = np.array([5e-324])
    detect("deka", np.ones((1, 4)), 0.1)
    assert (smallest + smallest).view(np.int64)[0] == 2
