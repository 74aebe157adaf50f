"""On a misjudged channel, and on a very strong signal, the vector kernels still give exact LLRs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from link_oracles import bits_of, exact_marginals, llrs_of, observe, textbook_mpa, transmit, with_repeats
from numpy.testing import assert_allclose, assert_array_equal

import scmadesign as sd
from oracles import random_codebook
from scmadesign.link.detectors import ml, mpa, soft
from scmadesign.link.detectors.detector import Receiver


def misjudged(codebook, ebn0_db, angle, blocks, seed=0, **options):
    sent = transmit(codebook, sd.noise_power(codebook, ebn0_db), seed, blocks, **options)
    sent.received = sent.received * np.exp(1j * angle)
    return sent


@pytest.fixture
def in_float64(monkeypatch):
    """The numbers of blocks that each call has given to a float64 kernel."""
    counts = []
    for kind in (mpa.SumProduct, ml.Exact):

        def spy(self, observed, log_priors, original=kind.weigh):
            counts.append(log_priors.shape[2])
            return original(self, observed, log_priors)

        monkeypatch.setattr(kind, "weigh", spy)
    return counts


@pytest.mark.parametrize("detector", ["mpa", "max-log", "ml"])
@pytest.mark.parametrize(("ebn0_db", "angle"), [(25, 0.4), (30, 0.13), (45, 0.1), (60, 0), (90, 0)])
@pytest.mark.parametrize("spread", [0, 15])
def test_soft_output_equals_that_of_float64_and_seldom_needs_it(detector, ebn0_db, angle, spread, in_float64):
    sent = misjudged(sd.load("chen").normalized(), ebn0_db, angle, 403, prior_spread=spread)
    found = sent.detect(detector=detector)
    assert sum(in_float64) <= 20
    exact = sent.detect(detector=detector, llr_limit=31)
    assert_allclose(found.llrs, exact.llrs.clip(-30, 30), atol=0.02)
    assert_allclose(found.extrinsic_llrs, exact.extrinsic_llrs.clip(-30, 30), atol=0.02)
    assert_allclose(found.posteriors, exact.posteriors, atol=2e-3)
    clear = exact.posteriors.max(axis=2) > 0.51  # Cycles make exact ties, which rounding decides.
    assert_array_equal(found.symbols[clear], exact.symbols[clear])


@pytest.mark.parametrize("detector", ["mpa", "ml"])
@pytest.mark.parametrize(("ebn0_db", "angle"), [(30, 0.3), (70, 0.1)])
def test_hard_decisions_equal_those_of_float64_and_seldom_need_it(detector, ebn0_db, angle, in_float64):
    sent = misjudged(sd.load("chen").normalized(), ebn0_db, angle, 403)
    labels = Receiver(detector).build(sent.codebook).decide(observe(sent)).T
    assert sum(in_float64) <= 20
    assert_array_equal(bits_of(4)[labels], sent.detect(detector=detector, llr_limit=31).bits)


@given(st.integers(0, 10**6), st.sampled_from(["mpa", "ml"]), st.integers(1, 12), st.sampled_from([0, 5]))
def test_the_bound_lies_above_the_textbook_evidence(seed, method, iterations, spread):
    """At 15 dB the sums have many terms, so a bound that forgot them would fail."""
    codebook = with_repeats(random_codebook(seed, 5, 4, 4, 0.35), (2, 3, 4, 4), seed)
    sent = misjudged(codebook, 15, 0.1, 64, seed, antennas=1 + seed % 2, prior_spread=spread)
    detector, priors = Receiver(method, iterations).build(codebook), sent.log_priors()
    priors -= priors.max(axis=2, keepdims=True)
    bound, _ = detector._try_logs(observe(sent), np.arange(64), np.moveaxis(priors, 0, -1), 0, exact=False)
    bound = np.moveaxis(bound, -1, 0)
    exact = (textbook_mpa(sent, iterations) if method == "mpa" else exact_marginals(sent)) - priors
    # Where the bound is 0, the codeword may be the guess, so the exact evidence is taken from the best such.
    exact -= np.where(bound == 0, exact, -np.inf).max(axis=2, keepdims=True)
    assert (exact <= bound + 1e-2).all()


@pytest.mark.parametrize("method", ["mpa", "ml"])
def test_the_bound_settles_nearly_all_blocks_of_a_misjudged_channel(method):
    sent = misjudged(sd.load("chen").normalized(), 30, 0.13, 400)
    detector = Receiver(method).build(sent.codebook)
    assert detector._try_logs(observe(sent), np.arange(400), soft.NONE, 30, exact=False)[1].mean() > 0.85


@pytest.mark.parametrize("method", ["mpa", "ml"])
def test_equal_codewords_of_one_user_do_not_spoil_the_proof(method, in_float64):
    codewords = sd.load("chen").codewords.copy()
    codewords[0, :, 2:] = codewords[0, :, :2]
    sent = misjudged(sd.Codebook(codewords).normalized(), 55, 0.03, 200)
    llrs = Receiver(method).build(sent.codebook).llrs(observe(sent))
    assert sum(in_float64) <= 10
    exact = llrs_of(textbook_mpa(sent, 15) if method == "mpa" else exact_marginals(sent))
    assert_allclose(np.moveaxis(llrs, -1, 0), exact.clip(-soft.LLR_LIMIT, soft.LLR_LIMIT), atol=0.02)


@pytest.mark.parametrize("detector", ["mpa", "ml"])
def test_points_that_coincide_keep_their_tie_under_a_strong_signal(detector):
    """Two users who send the same points cannot be told apart, and float32's rounding must not pretend so."""
    turn = np.exp(0.7j)
    codebook = sd.Codebook([[[0.3 * turn, -0.7 * turn]], [[0.9 * turn, -0.1 * turn]]])
    sent = transmit(codebook, 1e-10, blocks=100, fading=False)
    llrs, tied = sent.detect(detector=detector).llrs, sent.symbols.sum(axis=1) == 1
    assert tied.sum() > 30
    assert_allclose(llrs[tied], 0, atol=1e-3)
