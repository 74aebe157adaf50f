"""Importance sampling against closed forms, and its weights against what they must average to."""

import dataclasses
import math

import numpy as np
import pytest
from link_oracles import bpsk_in_rayleigh_fading, codebook_on
from scipy.special import erfc

import scmadesign as sd
from scmadesign.counts.weighted_points import MAX_WEIGHT
from scmadesign.link.chain import ScmaLink
from scmadesign.link.channels.channel import CHANNELS
from scmadesign.link.detectors.detector import DETECTORS, Receiver
from scmadesign.link.importance.mixture import Mixture
from scmadesign.link.importance.sampling import WeightedExperiment
from scmadesign.link.source import chunk_streams

BPSK = sd.Codebook([[[1, -1]]])
SMALL = codebook_on([[1, 1, 0], [0, 1, 1]], size=2, seed=3)
EVERY_CHANNEL = [
    *(sd.Channel(name) for name in CHANNELS),
    sd.Channel("rician-uplink", antennas=2, user_powers=[0, 3, -2]),
    sd.Channel("ofdm-uplink", subcarriers=[1, 20], exclude_poorest=0.3),
    sd.Channel("rician-downlink", exclude_poorest=0.3),
    sd.Channel(csi_error=0.05),
    sd.Channel("rayleigh-uplink", csi_error=0.05),
    sd.Channel("flat-downlink", antennas=2, csi_error=0.05),
]


def sampled(codebook, ebn0_db, **options):
    options = {"workers": 1, "union_bound": False, "max_bits": 1e6} | options
    return sd.evaluate(codebook, ebn0_db, sampling="importance", **options).ber[0]


@pytest.mark.parametrize("ebn0_db", [-5, 7, 14, 20])
def test_bpsk_meets_its_closed_form_in_awgn(ebn0_db):
    point = sampled(BPSK, ebn0_db, precision=0.03)
    assert point.ber == pytest.approx(erfc(10 ** (ebn0_db / 20)) / 2, rel=0.05, abs=0)
    assert point.trusted and (point.interval[1] - point.interval[0]) / 2 <= 0.03 * point.ber


@pytest.mark.parametrize(
    ("antennas", "ebn0_db", "csi_error"), [(1, 60, 0), (2, 57, 0), (4, 28, 0), (4, 30, 0.002)]
)
def test_bpsk_meets_its_closed_form_with_diversity(antennas, ebn0_db, csi_error):
    options = {"channel": "rayleigh-uplink", "antennas": antennas, "csi_error": csi_error}
    wanted = bpsk_in_rayleigh_fading(ebn0_db, antennas, csi_error)
    assert sampled(BPSK, ebn0_db, precision=0.03, **options).ber == pytest.approx(wanted, rel=0.05, abs=0)


@pytest.mark.parametrize(
    "channel", EVERY_CHANNEL, ids=lambda channel: "-".join(map(str, channel.settings().values()))
)
def test_weighted_blocks_follow_the_true_law(channel):
    """Mostly biased blocks must, once weighted, have a mass of 1 and the plain link's errors and gains."""
    link, count = ScmaLink(SMALL, channel, Receiver()), 30_000
    mixture, streams = Mixture(link, 0.25, np.ones(link.users, bool)), chunk_streams(1, 0, 0)
    shares = np.r_[2, np.ones(6), np.full(mixture.parts - 7, 8)]
    shares /= shares.sum()
    blocks, observation = mixture.draw(shares, count, streams)
    weights = 1 / (shares @ np.exp(mixture.log_ratios(blocks)))
    sent = streams.symbols.integers(2, size=blocks.sent.shape, dtype=np.uint8)

    def figures(labels, seen):
        gains = np.ones(count) if seen.gains is None else np.abs(seen.gains[0, 1])
        errors = (link.detector.decide(seen) != labels).sum(axis=0)
        return np.array([np.ones(count), errors, gains, np.abs(seen.received[0, 0]), labels[0]])

    found, wanted = (
        weights * figures(blocks.sent, observation),
        figures(sent, link.observe(sent, 0.25, streams)),
    )
    deviations = np.sqrt((found.var(axis=1) + wanted.var(axis=1)) / count)
    assert np.all(np.abs(found.mean(axis=1) - wanted.mean(axis=1)) < 4 * deviations)


@pytest.mark.parametrize("detector", DETECTORS)
def test_each_detector_agrees_with_its_plain_run(detector):
    options = {"detector": detector, "channel": "rayleigh-uplink", "precision": 0.05, "workers": 1}
    weighted, (plain,) = sampled(SMALL, 15, **options), sd.evaluate(SMALL, 15, **options).ber
    assert [weighted.ber, weighted.ser] == pytest.approx([plain.ber, plain.ser], rel=0.12)
    assert np.mean(weighted.user_ber) == pytest.approx(weighted.ber)


def test_a_deep_point_lies_just_under_the_union_bound():
    point = sampled("huang", 14, union_bound=True, precision=0.05)
    assert 0.85 < point.ber / point.extras["ber_bound"] < 1.05
    assert point.to_dict()["sampling"] == "importance"


def test_the_result_is_the_same_on_any_workers_and_after_a_resume(tmp_path):
    options = {"channel": "rician-downlink", "precision": 0.01, "checkpoint": tmp_path / "run"}

    def interrupt(update):
        if update.stage == "simulating":
            raise KeyboardInterrupt

    whole = sampled(SMALL, 20, **options | {"checkpoint": None, "workers": 3})
    with pytest.raises(sd.Interrupted) as stop:
        sampled(SMALL, 20, **options, progress=interrupt)
    assert stop.value.partial.ber[0].blocks < whole.blocks
    assert dataclasses.replace(sampled(SMALL, 20, **options, resume=True), seconds=whole.seconds) == whole


def test_an_estimate_from_few_blocks_says_so():
    with pytest.warns(UserWarning, match="the effective sample size is only"):
        assert not sampled(BPSK, 12, max_bits=40).trusted


def test_a_rate_beyond_float64_is_an_upper_limit():
    with pytest.warns(UserWarning, match="effective sample size"):
        point = sampled(BPSK, 60, max_bits=1e4)
    assert point.ber == 0 < point.interval[1] <= 1 and math.isfinite(point.ber_relative_error)


def test_no_weight_exceeds_its_limit():
    link = WeightedExperiment(ScmaLink(SMALL, sd.Channel(), Receiver())).piloted(15, seed=0)
    [(_, shares)] = link.laws
    assert shares.sum() == pytest.approx(1) and shares[0] >= 1 / MAX_WEIGHT


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (
            "--channel rician-uplink",
            "in rician-uplink: leave it out and raise --max-bits, or use --union-bound",
        ),
        ("--channel flat-uplink --exclude-poorest 0.4", "in flat-uplink with --exclude-poorest"),
    ],
)
def test_an_uplink_that_seldom_fades_is_refused(cli, flags, words):
    line = ["evaluate", "cm-scw", "--ebn0", 30, "--max-bits", 1e3, "--no-union-bound", "--workers", 1]
    assert cli(*line, *flags.split(), "--sampling", "importance").refused(words)


def test_two_users_in_the_rician_uplink_agree_with_a_plain_run():
    pair, options = (
        codebook_on(np.ones((2, 2)), size=2, seed=1),
        {"channel": "rician-uplink", "precision": 0.05},
    )
    (plain,) = sd.evaluate(pair, 12, **options, workers=1).ber
    assert sampled(pair, 12, **options).ber == pytest.approx(plain.ber, rel=0.12)
