import itertools
import math

import numpy as np
import pytest
from ldpc_oracles import AFF3CT_FER, alist_text, bpsk_frames, layered_posteriors

from scmadesign import load_code
from scmadesign.errors import InputError
from scmadesign.link.coding.nr import nr_checks


@pytest.mark.parametrize("sizes", [(40, 120), (30, 48), (12, 200)])
@pytest.mark.parametrize("iterations", [1, 6])
def test_equals_the_tanh_rule(sizes, iterations):
    code, (checks, sent) = load_code("nr:{}/{}".format(*sizes)), nr_checks(*sizes)
    _, llrs = bpsk_frames(code, 1.5, 21)
    decoded = code.decode(llrs, iterations, extrinsic=True)
    for frame, own in enumerate(llrs.T):
        inputs = np.bincount(sent, own, checks.width)
        posteriors, converged = layered_posteriors(checks.as_lists(), inputs, iterations)
        assert decoded.converged[frame] == converged
        clear = np.abs(posteriors[: code.info_bits]) > 1e-4
        assert np.array_equal(decoded.bits[clear, frame], posteriors[: code.info_bits][clear] < 0)
        # float32 resolves a message's probability to 1e-7, so large LLRs agree only as probabilities.
        found = np.tanh((decoded.extrinsic[:, frame] + own) / 2)
        np.testing.assert_allclose(found, np.tanh(posteriors[sent] / 2), atol=2e-4)


def test_one_check_gives_exact_marginals(tmp_path):
    (tmp_path / "parity.alist").write_text(alist_text(np.ones((1, 5), int)))
    llrs = np.random.default_rng(1).normal(0, 2, (5, 9))
    words = np.array([word for word in itertools.product((0, 1), repeat=5) if sum(word) % 2 == 0])
    weights = np.exp(-words @ llrs)
    exact = np.log((1 - words).T @ weights / (words.T @ weights)) - llrs
    found = load_code(tmp_path / "parity.alist").decode(llrs, 3, extrinsic=True).extrinsic
    np.testing.assert_allclose(found, exact, atol=1e-4)


def test_a_frame_that_fails_any_one_check_has_not_converged(tmp_path):
    """The checks share no bit. Each frame but the last has one wrong bit, as sure as the right ones."""
    (tmp_path / "apart.alist").write_text(alist_text(np.eye(3, dtype=int).repeat(4, axis=1)))
    llrs = np.full((12, 4), 2.0)
    llrs[[0, 4, 8], [0, 1, 2]] = -2
    assert load_code(tmp_path / "apart.alist").decode(llrs, 5).converged.tolist() == [False] * 3 + [True]


def test_extrinsic_llrs_leave_out_the_clipped_input():
    code = load_code("nr:40/120")
    llrs = 10 * bpsk_frames(code, 1.5, 5)[1]
    strong, clipped = (code.decode(each, 3, extrinsic=True) for each in (llrs, llrs.clip(-16, 16)))
    assert np.abs(llrs).max() > 30 and np.array_equal(strong.extrinsic, clipped.extrinsic)


def test_a_frame_does_not_depend_on_its_neighbours():
    code = load_code("nr:100/220")
    _, llrs = bpsk_frames(code, 1.5, 150)
    together = code.decode(llrs, 12, extrinsic=True)
    assert 0 < together.converged.sum() < 150
    for chosen in (np.random.default_rng(0).permutation(150), np.arange(3, 40, 2), [77], []):
        for part, whole in zip(code.decode(llrs[:, chosen], 12, extrinsic=True), together, strict=True):
            assert np.array_equal(part, whole[..., chosen])


@pytest.mark.parametrize("size", [1e-3, 20, 1e300, np.inf])
def test_noiseless_words_decode_at_any_scale(size):
    code = load_code("nr:300/900")
    info, _ = bpsk_frames(code, 0, 5)
    llrs = np.where(code.encode(info), -size, size)
    decoded = code.decode(llrs, 50, extrinsic=True)
    assert np.isfinite(decoded.extrinsic).all()
    if size > 1:
        assert decoded.converged.all() and np.array_equal(decoded.bits, info)


def test_certain_but_contradictory_input_stays_finite():
    code = load_code("nr:300/900")
    llrs = np.random.default_rng(0).choice([-np.inf, np.inf], (900, 4))
    decoded = code.decode(llrs, 300, extrinsic=True)
    assert np.isfinite(decoded.extrinsic).all() and not decoded.converged.any()


@pytest.mark.parametrize(
    "ebn0_db", [1.0, 1.5, *(pytest.param(level, marks=pytest.mark.slow) for level in (2.0, 2.25))]
)
def test_meets_published_frame_error_rates_within_a_tenth_of_a_db(ebn0_db):
    code, published = load_code("nr:512/1024"), AFF3CT_FER[ebn0_db]
    batches, rates = math.ceil(150 / published / 1024), []
    for level in (ebn0_db + 0.1, ebn0_db - 0.1):
        frames = (bpsk_frames(code, level, 1024, seed) for seed in range(batches))
        rates.append(np.mean([(code.decode(llrs, 10).bits != info).any(axis=0) for info, llrs in frames]))
    assert rates[0] < published < rates[1]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda code: code.decode(np.zeros((3, 120)), 5), r"shape \(120 bits, frames\)"),
        (lambda code: code.decode(np.full((120, 2), np.nan), 5), "found nan"),
        (lambda code: code.decode(np.zeros((120, 2), complex), 5), "real numbers"),
        (lambda code: code.decode(np.zeros((120, 2)), 0), "iterations must be at least 1"),
        (lambda code: code.encode(np.zeros(40, int)), r"shape \(40 bits, frames\)"),
        (lambda code: code.encode(np.full((40, 2), 2)), "0 or 1"),
    ],
)
def test_bad_arrays_are_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call(load_code("nr:40/120"))
