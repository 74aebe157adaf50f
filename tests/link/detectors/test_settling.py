"""Blocks that leave early must get the decisions of all the iterations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from link_oracles import codebook_on
from numpy.testing import assert_array_equal

import scmadesign as sd
from oracles import random_codebook
from scmadesign.link.chain import ScmaLink
from scmadesign.link.detectors import mpa_shape
from scmadesign.link.detectors.detector import Receiver
from scmadesign.link.detectors.mpa_lanes import DONE
from scmadesign.link.detectors.soft import NONE
from scmadesign.link.source import chunk_streams, draw_labels


@pytest.fixture(autouse=True, scope="module")
def unrolled_at_once():
    """Only the unrolled kernel screens."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(mpa_shape, "WORK_BEFORE_UNROLLING", 0)
        yield


def observed(codebook, ebn0_db, channel, iterations, blocks, seed=0):
    link = ScmaLink(codebook, channel, Receiver("mpa", iterations))
    streams = chunk_streams(seed, ebn0_db, 0)
    sent = draw_labels(streams.symbols, codebook.size, codebook.users, blocks)
    return link.detector, link.observe(sent, sd.noise_power(link.codebook, ebn0_db), streams)


def proved_share(detector, observation):
    """Screen every block, however few pass, and check those that do."""
    labels, _, status = detector._pass(observation, NONE, break_even=0.0)
    assert_array_equal(labels[:, status == DONE], detector.guess(observation)[:, status == DONE])
    return (status == DONE).mean()


@pytest.mark.parametrize("name", ["chen", "huang", "lds-qpsk", "chen-uplink"])
@pytest.mark.parametrize("channel", ["awgn", "rayleigh-uplink"])
@pytest.mark.parametrize("iterations", [3, 15])
def test_a_proved_block_keeps_its_decisions(name, channel, iterations):
    """`chen-uplink` has points that coincide in AWGN, whose ties must never be proved."""
    shares = [
        proved_share(*observed(sd.load(name), ebn0_db, sd.Channel(channel), iterations, 10_000))
        for ebn0_db in (4, 8, 12, 40)
    ]
    assert max(shares) > (0.03 if (name, channel) == ("chen-uplink", "awgn") else 0.9)


@given(st.integers(0, 10**6), st.integers(1, 2), st.integers(3, 30))
def test_the_proof_holds_on_irregular_graphs(seed, antennas, iterations):
    channel, codebook = sd.Channel("rayleigh-uplink", antennas=antennas), random_codebook(seed, 5, 4, 4, 0.35)
    shares = [
        proved_share(*observed(codebook, level, channel, iterations, 500, seed)) for level in (3, 10, 20)
    ]
    assert max(shares) > 0.5


@pytest.mark.parametrize("points", [pytest.param(3, marks=pytest.mark.slow), 2])
def test_the_proof_holds_where_points_repeat(points):
    """A user's two resources carry the quotient and the remainder of its shuffled label."""
    full, random = codebook_on(sd.FactorGraph.standard(6, 4).matrix, 8), np.random.default_rng(0)
    codewords = full.codewords.copy()
    for user, own in enumerate(codewords):
        digits = divmod(random.permutation(8), points)
        for resource, shared in zip(full.graph.resources_of(user), digits, strict=True):
            own[resource] = own[resource, shared]
    codebook, channel = sd.Codebook(codewords), sd.Channel("rayleigh-uplink")
    shares = [proved_share(*observed(codebook, level, channel, 15, 10_000)) for level in (8, 14, 20, 40)]
    assert max(shares) > 0.9


def test_most_blocks_are_proved_where_errors_are_rare_and_few_in_strong_noise():
    strong, weak = (
        proved_share(*observed(sd.load("chen"), level, sd.Channel(), 15, 4096)) for level in (0, 10)
    )
    assert strong < 0.1 < 0.85 < weak


@pytest.mark.parametrize("ebn0_db", [0, 7, 10])
@pytest.mark.parametrize("blocks", [127, 5001])
def test_unfinished_blocks_are_redone_whether_or_not_screening_goes_on(ebn0_db, blocks):
    detector, observation = observed(sd.load("chen"), ebn0_db, sd.Channel(), 15, blocks)
    assert_array_equal(detector.decide(observation), detector.guess(observation))
