"""What MPA and the exact detector share: a table of likelihoods for each resource, and four ways to use it.

Each way takes the blocks that the one before could not do exactly:

1. probabilities in float32, sixteen blocks at a time, which suffice unless the resources disagree strongly;
2. a bound, on logarithms, which proves that all LLRs of a block lie beyond the clipping limit (`saturation`);
3. exact logarithms in float32, which suffice unless the signal is so strong that its rounding shows;
4. logarithms in float64, a block at a time.
"""

import abc
import functools
import math

import numpy as np

from scmadesign.codebook import Codebook
from scmadesign.errors import TooLargeError, option
from scmadesign.geometry.projections import merged_entries
from scmadesign.kernels.lane_math import whole_lanes
from scmadesign.kernels.lanes import LANES
from scmadesign.link.detectors import saturation, soft
from scmadesign.link.detectors.base import ITERATIONS, Detector, Observation
from scmadesign.link.wiring import wire

MAX_TABLE_ENTRIES = 2**20
# The labels (J, blocks), the evidence (J, M, blocks) and each block's status.
Results = tuple[np.ndarray, np.ndarray, np.ndarray]
# float32's rounding moves a log likelihood by at most about this share of the signal-to-noise ratio.
_ROUNDING = 2e-7
# An error of up to so many nats is taken for exact. The usual error is far smaller than this estimate.
_TOLERANCE = 5e-3
# A signal more than 150 dB above the noise is left to float64, since its squares could overflow.
_LARGEST_ROUNDING = _ROUNDING * 1e15


class TableDetector(Detector):
    """A detector that lists the superimposed points of each resource, with repeated points merged."""

    def __init__(self, codebook: Codebook, iterations: int = ITERATIONS) -> None:
        if (entries := sum(merged_entries(codebook))) > MAX_TABLE_ENTRIES:
            raise TooLargeError(
                f"the resources hold {entries:,} superimposed points and the detector's limit is "
                f"{MAX_TABLE_ENTRIES:,}: use {option('detector', 'epa')}, a sparser graph or a smaller M"
            )
        super().__init__(codebook, iterations)
        self._merged = wire(codebook, merged=True)

    def evidence(self, observation: Observation, log_priors: np.ndarray, strong: bool = False) -> np.ndarray:
        _, evidence, status = self._pass(observation, log_priors, soft_output=True)
        failed = status > 0
        if strong:
            rounding = _rounding(observation)
            failed |= (rounding >= _TOLERANCE) & ~self._leads(evidence, log_priors, soft.LLR_LIMIT + rounding)
        if len(blocks := np.flatnonzero(failed)):
            evidence[..., blocks] = self._evidence_in_logs(observation, blocks, log_priors, soft.LLR_LIMIT)
        return evidence

    @abc.abstractmethod
    def _pass(self, observation: Observation, log_priors: np.ndarray, soft_output: bool = False) -> Results:
        """Run the float32 kernel. The evidence is padded to whole vectors, or empty without `soft_output`."""

    @abc.abstractmethod
    def _in_logs(self, observation: Observation, log_priors: np.ndarray, exact: bool) -> np.ndarray:
        """Return float32 evidence. Unless `exact`, its peak is 0 and the rest are upper bounds."""

    def _empty_results(self, blocks: int, soft_output: bool) -> Results:
        """The arrays that a kernel fills for so many blocks, padded to whole vectors."""
        padded = blocks + -blocks % LANES
        evidence = np.empty((self._users, self._size, padded if soft_output else 0), np.float32)
        return np.empty((self._users, padded), np.uint8), evidence, np.empty(padded, np.uint8)

    def _evidence_in_logs(
        self, observation: Observation, blocks: np.ndarray, log_priors: np.ndarray, limit: float
    ) -> np.ndarray:
        """The float32 evidence of the blocks with these numbers, which gives exact LLRs up to the `limit`."""
        evidence = np.empty((self._users, self._size, len(blocks)), np.float32)
        left = np.arange(len(blocks))
        # For a single vector of blocks, the bound would save less time than it takes to compile.
        for exact in (False, True) if len(blocks) > LANES else (True,):
            if len(left):
                found, is_done = self._try_logs(observation, blocks[left], log_priors, limit, exact)
                evidence[..., left], left = found, left[~is_done]
        if len(left):
            evidence[..., left] = soft.below_peak(self._redo(observation, blocks[left], log_priors)[1])
        return evidence

    def _try_logs(
        self, observation: Observation, blocks: np.ndarray, log_priors: np.ndarray, limit: float, exact: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return what `_in_logs` gives for these blocks, and whether each is exact up to the `limit`."""
        padded = whole_vectors(blocks)
        chosen, priors = observation.of_blocks(padded), soft.NONE
        if log_priors.size:
            priors = log_priors.take(padded, axis=2).astype(np.float32, copy=False)
        rounding = _rounding(chosen)
        with np.errstate(invalid="ignore"):  # A block that overflows has an infinite `rounding`.
            evidence = self._in_logs(chosen, priors, exact)
            evidence = soft.below_peak(evidence) if exact else evidence
        is_done = self._leads(evidence, priors, limit + rounding) | exact & (rounding < _TOLERANCE)
        return evidence[..., : len(blocks)], is_done[: len(blocks)]

    def _leads(self, evidence: np.ndarray, log_priors: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """For each block, whether all LLRs are surely larger than its entry of `sizes`."""
        margins = saturation.margins(evidence, whole_lanes(log_priors, np.float32), self._first_equal)
        return margins[: len(sizes)] > sizes + math.log(self._size)

    @functools.cached_property
    def _first_equal(self) -> np.ndarray:
        return saturation.first_equal_codewords(self._merged)

    def _redo(
        self, observation: Observation, blocks: np.ndarray, log_priors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The float64 labels and evidence of the blocks with these numbers."""
        chosen = np.zeros((self._users, self._size, len(blocks)))
        if log_priors.size:
            chosen[:] = log_priors[..., blocks]
        return self.weigh(observation.of_blocks(blocks), chosen)


def whole_vectors(blocks: np.ndarray) -> np.ndarray:
    """Repeat the last block's number up to a whole vector, which is quicker than padding the signal later."""
    return blocks.take(np.arange(len(blocks) + -len(blocks) % LANES), mode="clip")


def _rounding(observation: Observation) -> np.ndarray:
    """For each block, the most nats by which float32's rounding moves a log likelihood."""
    received, gains, noise_power = observation
    largest_gain = 1 if gains is None else np.abs(gains).max(axis=(0, 1))
    amplitude = np.maximum(np.abs(received).max(axis=(0, 1)), largest_gain, dtype=float)
    rounding = _ROUNDING * amplitude**2 / noise_power
    return np.where(rounding < _LARGEST_ROUNDING, rounding, np.inf)
