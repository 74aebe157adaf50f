"""Between the log-likelihood ratios (LLRs) of bits and the log probabilities of codewords.

An LLR is ln P(0)/P(1). Codeword m carries the bits of m, least significant first. Blocks are the last axis,
and the kernels take float32 arrays with a whole number of vectors of them.
"""

import math
from typing import Any

import numpy as np

from scmadesign.codebook import bit_table
from scmadesign.kernels import lane_math, lanes
from scmadesign.kernels.jit import inlined, kernel
from scmadesign.kernels.lanes import LANES, larger, smaller, splat

# The float32 detectors are exact this far below each user's likeliest codeword.
LLR_LIMIT = 30.0
# This LLR stands for a known bit. It outweighs a signal at 80 dB, and sums with it keep five decimals.
CERTAIN = 1e10
# Stands for an array that is not given, since a kernel is compiled anew for None.
NONE = np.empty((0, 0, 0), np.float32)
_LN2 = math.log(2)
# Evidence further below its peak than this changes no clipped LLR, and this much stays finite in float32.
_DEEPEST = 1e30


def bit_llrs(log_posteriors: np.ndarray, max_log: bool) -> np.ndarray:
    """Turn log posteriors (J, M, blocks) into LLRs (J, bits, blocks), in their own precision.

    >>> bit_llrs(np.log([[[0.8], [0.2]]]), max_log=False).round(3).tolist()
    [[[1.386]]]
    """
    combine = np.maximum if max_log else np.logaddexp
    ratios = [
        combine.reduce(log_posteriors[:, ones == 0], axis=1)
        - combine.reduce(log_posteriors[:, ones == 1], axis=1)
        for ones in bit_table(log_posteriors.shape[1]).T
    ]
    return np.stack(ratios, axis=1)


def labels_of(llrs: np.ndarray) -> np.ndarray:
    """Turn LLRs (J, bits, blocks) into the codewords, uint8 (J, blocks), whose every bit is the likelier one.

    >>> labels_of(np.array([[[0.5], [-2.0]]])).tolist()
    [[2]]
    """
    places = np.arange(llrs.shape[1], dtype=np.uint8)[:, None]
    return ((llrs < 0) << places).sum(axis=1, dtype=np.uint8)


def below_peak(evidence: np.ndarray) -> np.ndarray:
    """Shift evidence (J, M, blocks) to a peak of 0, so that float32 can hold it."""
    return np.maximum(evidence - evidence.max(axis=1, keepdims=True), -_DEEPEST)


@inlined
def _clipped(llr: Any, limit: float) -> Any:
    return larger(smaller(llr, splat(limit)), splat(-limit))


@inlined
def _penalty(prior_llrs: np.ndarray, index: int, is_one: int, limit: float) -> Any:
    """The log prior of a bit's value, less that of its likelier value."""
    llr = _clipped(lanes.load(prior_llrs, index), limit)
    return smaller(splat(0) - llr if is_one else llr, splat(0))


def codeword_log_priors(prior_llrs: np.ndarray, limit: float) -> np.ndarray:
    """Turn LLRs (J, bits, blocks) of independent bits into log priors (J, M, blocks) that peak at 0."""
    users, bits, blocks = prior_llrs.shape
    log_priors = np.empty((users, 1 << bits, blocks), np.float32)
    if log_priors.size:  # A run without priors then never compiles the kernel.
        _fill_log_priors(prior_llrs, limit, log_priors)
    return log_priors


@kernel
def _fill_log_priors(prior_llrs: np.ndarray, limit: float, log_priors: np.ndarray) -> None:
    (users, size, blocks), bits = log_priors.shape, prior_llrs.shape[1]
    for user in range(users):
        for m in range(size):
            for block in range(0, blocks, LANES):
                total = splat(0)
                for bit in range(bits):
                    total = total + _penalty(
                        prior_llrs, (user * bits + bit) * blocks + block, m >> bit & 1, limit
                    )
                lanes.store(log_priors, (user * size + m) * blocks + block, total)


@inlined
def _log_total(weights: np.ndarray, bit: int, value: int, max_log: bool) -> tuple[Any, Any]:
    """Over the codewords whose bit has this value: the largest weight, and the sum of exp(weight - it)."""
    peak, total = splat(-np.inf), splat(1 if max_log else 0)
    for m in range(len(weights)):
        if m >> bit & 1 == value:
            peak = larger(lanes.load(weights, m * LANES), peak)
    for m in range(0 if max_log else len(weights)):
        if m >> bit & 1 == value:
            total = total + lanes.exp2((lanes.load(weights, m * LANES) - peak) * splat(1 / _LN2))
    return peak, total


def extrinsic_llrs(evidence: np.ndarray, prior_llrs: np.ndarray, max_log: bool, limit: float) -> np.ndarray:
    """Turn evidence (J, M, blocks) into LLRs (J, bits, blocks) that use the other bits' priors alone.

    Here and in `codeword_log_priors`, all LLRs are clipped to the `limit`.
    """
    users, size, blocks = evidence.shape
    llrs = np.empty((users, size.bit_length() - 1, blocks), np.float32)
    _fill_llrs(evidence, prior_llrs, max_log, limit, np.empty((size, LANES), np.float32), llrs)
    return llrs


@kernel
def _fill_llrs(
    evidence: np.ndarray,
    prior_llrs: np.ndarray,
    max_log: bool,
    limit: float,
    weights: np.ndarray,
    llrs: np.ndarray,
) -> None:
    """`weights` is scratch, with a row of lanes for each codeword."""
    (users, size, blocks), bits = evidence.shape, llrs.shape[1]
    for user in range(users):
        for block in range(0, blocks, LANES):
            first = user * bits * blocks + block
            for bit in range(bits):
                for m in range(size if prior_llrs.size or not bit else 0):
                    weight = lanes.load(evidence, (user * size + m) * blocks + block)
                    for other in range(bits if prior_llrs.size else 0):
                        if other != bit:
                            weight = weight + _penalty(
                                prior_llrs, first + other * blocks, m >> other & 1, limit
                            )
                    lanes.store(weights, m * LANES, weight)
                zero_peak, zeros = _log_total(weights, bit, 0, max_log)
                one_peak, ones = _log_total(weights, bit, 1, max_log)
                llr = zero_peak - one_peak + splat(_LN2) * lane_math.log2(lane_math.divide(zeros, ones))
                lanes.store(llrs, first + bit * blocks, _clipped(llr, limit))


@kernel
def write_by_block(
    weights: np.ndarray, extrinsic: np.ndarray, prior_llrs: np.ndarray, limit: float, results: tuple
) -> tuple[np.ndarray, np.ndarray]:
    """Fill the five arrays of a `Detection`, whose first axis is the blocks, from arrays whose last is.

    `weights` are log posteriors. Return each block's lowest peak of them, which says how precise they are,
    and its *doubt*: the sum, over the users, of the probability that their likeliest codeword is wrong.
    """
    posteriors, symbols, decided, llrs, extrinsic_llrs = results
    (users, size, padded), bits = weights.shape, extrinsic.shape[1]
    odds, depths = np.empty((size + 1, LANES), np.float32), np.empty(padded, np.float32)
    doubts = np.zeros(len(symbols))
    for block in range(0, padded, LANES):
        lowest, filled = splat(0), np.uintp(min(LANES, len(symbols) - block))
        for user in range(users):
            first, peak, label = user * size * padded + block, splat(-np.inf), splat(0)
            for m in range(size):
                weight = lanes.load(weights, first + m * padded)
                peak, label = larger(weight, peak), lanes.if_above(weight, peak, splat(m), label)
            for m in range(size):
                lanes.store(
                    odds,
                    m * LANES,
                    lanes.exp2((lanes.load(weights, first + m * padded) - peak) * splat(1 / _LN2)),
                )
            lanes.store(odds, size * LANES, label)
            lowest = smaller(peak, lowest)
            for lane in range(filled):
                at, own, total = np.uintp(block) + lane, np.uintp(user), 0.0
                for m in range(np.uintp(size)):
                    total += odds[m, lane]
                symbols[at, own], total = odds[size, lane], 1 / total
                doubts[at] += 1 - total
                for m in range(np.uintp(size)):
                    posteriors[at, own, m] = odds[m, lane] * total
                for bit in range(np.uintp(bits)):
                    llr = extrinsic[own, bit, at]
                    extrinsic_llrs[at, own, bit] = min(max(llr, -limit), limit)
                    llr += prior_llrs[own, bit, at] if prior_llrs.size else np.float32(0)
                    llrs[at, own, bit], decided[at, own, bit] = min(max(llr, -limit), limit), llr < 0
        lanes.store(depths, block, lowest)
    return depths[: len(symbols)], doubts
