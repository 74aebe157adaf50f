"""Encoding and soft detection on arrays, for use inside a channel code. Blocks are the first axis."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from scmadesign.codebook import Codebook, bit_table
from scmadesign.errors import InputError, require_integer, require_number
from scmadesign.formats.loading import CodebookSource, load
from scmadesign.kernels.lane_math import whole_lanes
from scmadesign.link import shapes
from scmadesign.link.detectors import soft
from scmadesign.link.detectors.detector import Detector, Observation, Receiver
from scmadesign.link.detectors.ml import Exact

# Squared and summed, amplitudes up to this many noise deviations stay finite.
_LARGEST_AMPLITUDE = 1e100
# Beyond this, near 60 dB, float32's rounding of the signal could show in the LLRs of points that coincide.
_STRONG_AMPLITUDE = 1e3
# Beyond this, near 120 dB, that rounding would show in nearly every block.
_LARGEST_FLOAT32_AMPLITUDE = 1e6
# Where a signal contradicts the priors by more nats than this, float32 would round the LLRs visibly.
_DEEPEST_FLOAT32_PEAK = -200.0
# If the users' error probabilities sum to less than this, their likeliest codewords are the joint ML choice.
_DOUBT_OF_JOINT_CHOICE = 0.49
# `encode` works on about so many numbers at a time, which keeps its working memory small.
_ENTRIES_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False, repr=False)
class Detection:
    """The output of `detect`, for J users with M codewords of B = log2(M) bits each.

    A log-likelihood ratio (LLR) is ln P(0)/P(1). The shape of each array is given below.

    posteriors: (blocks, J, M), the probability of each codeword given the received signal.
    symbols: (blocks, J), the likeliest codeword of each user. With the detector `ml`, these are the jointly
        likeliest codewords of all users.
    bits: (blocks, J, B), which is 1 where the LLR is negative. With `ml`, these are the bits of `symbols`.
    llrs: (blocks, J, B), the LLR of each bit given the received signal and all prior LLRs.
    extrinsic_llrs: (blocks, J, B), the LLR of each bit minus its own prior LLR. A channel decoder takes
        these.
    detector: the name of the detector that ran. Your own detector may leave it out.

    Where the users differ in M, this M is the largest. User j's codewords beyond M_j have the probability 0,
    and its bits beyond log2 M_j are known to be 0.
    """

    posteriors: np.ndarray
    symbols: np.ndarray
    bits: np.ndarray
    llrs: np.ndarray
    extrinsic_llrs: np.ndarray
    detector: str = ""

    def __repr__(self) -> str:
        return "<Detection: {} blocks, {} users, {} codewords>".format(*self.posteriors.shape)


def encode(
    codebook: CodebookSource, bits: ArrayLike, *, gains: ArrayLike | None = None, antennas: int | None = None
) -> np.ndarray:
    """Return the users' superimposed codewords, without noise and at the codebook's own scale.

    bits: 0 and 1, (blocks, J, log2 M). A user sends codeword m for the bits of m, least significant first.
        Where the users differ in M, this M is the largest, and user j's bits beyond log2 M_j are ignored.
    gains: the channel's gains. For a downlink they have the shape of the result, with one gain for each
        resource. For an uplink they have a further axis of J users before the last. Any axis may have length
        1, and a scalar or K values serve for all blocks.
    antennas: the number of receive antennas. The result has the shape (blocks, antennas, K) if this is given,
        and (blocks, K) otherwise.

    >>> encode(Codebook([[[1, -1]], [[2j, -2j]]]), [[[0], [1]]])
    array([[1.-2.j]])
    """
    loaded = load(codebook)
    if antennas is not None:
        require_integer("the number of antennas", antennas, most=shapes.MAX_ANTENNAS)
    layout = {"blocks": None, "users": loaded.users, "bits": loaded.bits_per_codeword}
    given = shapes.numbers("bits", bits, shapes.BITS, **layout)
    axes = shapes.signal_axes(len(given), antennas, loaded.resources)
    through = shapes.user_gains(gains, axes, loaded.users)
    signal = np.zeros((len(given), antennas or 1, loaded.resources), complex)
    step = 1 + _ENTRIES_AT_ONCE // (signal.shape[1] * loaded.resources + loaded.block_bits)
    for part in (slice(start, start + step) for start in range(0, len(given), step)):
        labels = given[part].astype(int) @ (1 << np.arange(loaded.bits_per_codeword))
        for resource, user in loaded.graph.edges:
            sent = loaded.codewords[user, resource, labels[:, user]]
            signal[part, :, resource] += through[part, :, user, resource] * sent[:, None]
    return signal.reshape(tuple(axes.values()))


def detect(
    codebook: CodebookSource,
    received: ArrayLike,
    noise_power: ArrayLike,
    *,
    gains: ArrayLike | None = None,
    prior_llrs: ArrayLike | None = None,
    detector: str = "auto",
    iterations: int | None = None,
    llr_limit: float = soft.LLR_LIMIT,
) -> Detection:
    """Detect all users in a received signal, and return their likeliest codewords and their bits' LLRs.

    received: the signal that `encode` returns, plus noise, of the shape (blocks, K) or (blocks, antennas, K).
    noise_power: N0, the complex variance of the noise. It is a scalar, K values, or an array in the shape of
        `received`, any of whose axes may have length 1.
    gains: the channel's gains as the receiver knows them, in any shape that `encode` takes. A gain of 0 says
        that the resource carries no information.
    prior_llrs: each bit's prior log-likelihood ratio (LLR), ln P(0)/P(1), of the shape (blocks, J, log2 M).
        An infinite LLR marks a known bit.
    detector, iterations: `mpa`, `max-log` or `epa`, and their rounds (15); or `ml`, whose posteriors are
        exact sums over all M^J choices. `auto` is `ml` if the graph has short cycles and `ml` is cheap, and
        otherwise `mpa`.
    llr_limit: the LLRs of the result are clipped to this magnitude. A limit above 30 needs the slower
        detector in double precision.

    >>> bpsk = Codebook([[[1, -1]]])
    >>> found = detect(bpsk, [[0.5], [-0.25]], noise_power=1)
    >>> found.llrs.ravel().round(4).tolist(), found.bits.ravel().tolist()
    ([2.0, -1.0], [0, 1])
    """
    loaded = load(codebook)
    name, engine = _built(Receiver.stated(detector, iterations), loaded)
    require_number("llr_limit", llr_limit, above=0)
    signal, noise, through = shapes.observed(loaded.users, loaded.resources, received, noise_power, gains)
    layout = {"blocks": len(signal), "users": loaded.users, "bits": loaded.bits_per_codeword}
    shape = tuple(layout.values())
    given = np.zeros((1, 1, 1)) if prior_llrs is None else prior_llrs
    priors = shapes.stretched("prior_llrs", shapes.numbers("prior_llrs", given, shapes.LLRS), layout)
    has_priors = prior_llrs is not None or not loaded.has_one_size
    if not loaded.has_one_size:
        priors = np.where(np.arange(shape[2]) < np.array(loaded.user_bits)[:, None], priors, np.inf)
    posteriors, symbols = np.empty((*shape[:2], loaded.size)), np.empty(shape[:2], int)
    found = posteriors, symbols, np.empty(shape, int), np.empty(shape), np.empty(shape)
    for part in engine.slices(len(signal), antennas=signal.shape[1]):
        observation, peak = _whitened(
            loaded, signal[part], noise[part], None if gains is None else through[part]
        )
        own, results = priors[part].transpose(1, 2, 0), tuple(each[part] for each in found)
        left = np.arange(own.shape[2])
        if peak < _LARGEST_FLOAT32_AMPLITUDE and llr_limit <= soft.LLR_LIMIT:
            known = own if has_priors else soft.NONE
            left = _fill_in_float32(results, engine, observation, known, llr_limit, peak > _STRONG_AMPLITUDE)
        if len(left):
            _fill_in_float64(results, left, engine, observation.of_blocks(left), own[..., left], llr_limit)
    return Detection(*found, name)


@functools.lru_cache(maxsize=4)  # A user's own link calls `detect` again and again.
def _built(receiver: Receiver, codebook: Codebook) -> tuple[str, Detector]:
    chosen = receiver.chosen_for([codebook])
    return chosen.settings()["detector"], chosen.build(codebook.normalized())


def _fill_in_float32(
    results: tuple[np.ndarray, ...],
    engine: Detector,
    observation: Observation,
    priors: np.ndarray,
    limit: float,
    is_strong: bool,
) -> np.ndarray:
    """Fill a `Detection`'s arrays, for prior LLRs (J, bits, blocks) or none. Return the imprecise blocks."""
    _, symbols, bits, _, _ = results
    priors = whole_lanes(priors, np.float32)
    log_priors = soft.codeword_log_priors(priors, soft.CERTAIN)
    evidence = whole_lanes(engine.evidence(observation, log_priors, is_strong), np.float32)
    extrinsic = soft.extrinsic_llrs(evidence, priors, engine.max_log, soft.CERTAIN)
    weights = evidence + log_priors if priors.size else evidence
    peaks, doubts = soft.write_by_block(weights, extrinsic, priors, float(limit), results)
    if isinstance(engine, Exact) and len(unsure := np.flatnonzero(doubts > _DOUBT_OF_JOINT_CHOICE)):
        own = log_priors.take(unsure, axis=2) if priors.size else soft.NONE
        symbols[unsure] = labels = engine.likeliest(observation.of_blocks(unsure), own).T
        bits[unsure] = bit_table(weights.shape[1]).take(labels, axis=0)
    return np.flatnonzero(peaks < _DEEPEST_FLOAT32_PEAK)


def _fill_in_float64(
    results: tuple[np.ndarray, ...],
    blocks: np.ndarray,
    engine: Detector,
    observation: Observation,
    priors: np.ndarray,
    limit: float,
) -> None:
    """Fill a `Detection`'s arrays for the blocks with these numbers."""
    posteriors, symbols, bits, llrs, extrinsic_llrs = results
    table, own = bit_table(posteriors.shape[2]), priors.astype(float)
    bounded = own.clip(-soft.CERTAIN, soft.CERTAIN)
    # A codeword's log prior falls by |LLR| for each bit that contradicts its prior, so the largest is 0.
    log_priors = np.ascontiguousarray(-table @ bounded.clip(min=0) + (1 - table) @ bounded.clip(max=0))
    labels, evidence = engine.weigh(observation, log_priors)
    weights = evidence + log_priors
    weights -= weights.max(axis=1, keepdims=True)
    extrinsic = soft.bit_llrs(weights, engine.max_log) - bounded
    weights = np.exp(weights)
    posteriors[blocks] = np.moveaxis(weights / weights.sum(axis=1, keepdims=True), -1, 0)
    symbols[blocks] = labels.T
    llrs[blocks] = np.moveaxis((extrinsic + own).clip(-limit, limit), -1, 0)
    extrinsic_llrs[blocks] = np.moveaxis(extrinsic.clip(-limit, limit), -1, 0)
    bits[blocks] = table[labels.T] if isinstance(engine, Exact) else llrs[blocks] < 0


def _whitened(
    codebook: Codebook, signal: np.ndarray, noise: np.ndarray, gains: np.ndarray | None
) -> tuple[Observation, float]:
    """Scale to a codebook of unit energy, and to noise that does not strain float32 in any choice of units.

    Also return the largest amplitude of the signal, in standard deviations of the noise.
    """
    # An axis along which the noise was only repeated is taken once.
    noise = noise[tuple(slice(None if stride else 1) for stride in noise.strides)]
    scale, (resources, users) = (
        noise.transpose(1, 2, 0).astype(float) ** -0.5,
        np.nonzero(codebook.graph.matrix),
    )
    with np.errstate(over="ignore", invalid="ignore"):
        received = np.multiply(signal.transpose(1, 2, 0), scale, dtype=complex, order="C")
        amplitude, peak = scale * np.sqrt(codebook.mean_energy), np.abs(received.view(float)).max()
        is_usual = (
            amplitude.size == 1 and 1 / _STRONG_AMPLITUDE < amplitude.item() < _LARGEST_FLOAT32_AMPLITUDE
        )
        if gains is None and is_usual and peak < _LARGEST_FLOAT32_AMPLITUDE:
            received *= 1 / amplitude.item()
            return Observation(received, None, amplitude.item() ** -2), max(peak, amplitude.item())
        edges = 1.0 if gains is None else np.moveaxis(gains, 0, -1)[:, users, resources]
        edges = np.multiply(
            edges, np.broadcast_to(amplitude, received.shape)[:, resources], dtype=complex, order="C"
        )
        if not (peak < _LARGEST_AMPLITUDE and np.abs(edges.view(float)).max() < _LARGEST_AMPLITUDE):
            raise InputError("noise_power is too small: the signal is more than 2000 dB above it")
    return Observation(received, edges, 1.0), peak
