"""What every detector takes and gives. A new one subclasses `Detector` and joins `detector.DETECTORS`."""

import abc
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from scmadesign.codebook import Codebook
from scmadesign.kernels.lane_math import whole_lanes
from scmadesign.kernels.lanes import LANES
from scmadesign.link.detectors import soft
from scmadesign.link.wiring import wire
from scmadesign.runtime import clock

ITERATIONS = 15


def call_blocks(entries: int) -> int:
    """How many blocks take a few milliseconds, for a detector that visits so many table entries in each."""
    return LANES * min(max(2**17 // entries, 1), 512)


class Observation(NamedTuple):
    """What the receiver has, with blocks on the last axis.

    `received` is (antennas, K, blocks). `gains` is (antennas, edges, blocks), in the order of
    `FactorGraph.edges`; None stands for ones. Where the noise is uneven, whiten both.
    """

    received: np.ndarray
    gains: np.ndarray | None
    noise_power: float

    def in_lanes(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The fields for a float32 kernel: complex64, padded to whole vectors, and empty in place of None."""
        received, gains = (whole_lanes(array, np.complex64) for array in self._arrays())
        return received, gains, float(self.noise_power)

    def in_float64(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The fields for a float64 kernel: complex128, and empty in place of None."""
        received, gains = (np.require(array, complex, ["C", "W"]) for array in self._arrays())
        return received, gains, float(self.noise_power)

    def of_blocks(self, blocks: np.ndarray) -> "Observation":
        """The blocks with these numbers."""
        gains = None if self.gains is None else self.gains.take(blocks, axis=2)
        return Observation(self.received.take(blocks, axis=2), gains, self.noise_power)

    def _arrays(self) -> tuple[np.ndarray, np.ndarray]:
        return self.received, np.empty((0, 0, 0), np.complex64) if self.gains is None else self.gains


class Detector(abc.ABC):
    """Detects one codebook, of about unit energy. It keeps no state between calls, so threads may share it.

    A user's *label* is the number of its codeword. Its *evidence* is its log posterior less its log prior:
    what the signal and the other users' priors say about each of its codewords, up to a constant.
    """

    # Whether the number of iterations means anything to this detector.
    iterates: ClassVar[bool] = True
    # Whether it takes the largest term in place of each sum of probabilities.
    max_log: ClassVar[bool] = False
    # How many blocks take a few milliseconds to detect. See `call_blocks`.
    blocks_per_call: int
    # However quick the detector is, a longer slice would outgrow the processor's cache.
    longest_slice: ClassVar[int] = 8192

    def __init__(self, codebook: Codebook, iterations: int = ITERATIONS) -> None:
        self.wiring = wire(codebook)
        self._size, self._users, self._iterations = codebook.size, codebook.users, int(iterations)

    def slices(self, blocks: int, antennas: int) -> list[slice]:
        """Cut so many blocks into slices, each of which takes little memory and only milliseconds."""
        step = min(max(2 * self.blocks_per_call // antennas // LANES, 1) * LANES, self.longest_slice)
        return [slice(start, start + step) for start in range(0, blocks, step)]

    def in_slices(self, detect: Callable, observation: Observation, *arrays: np.ndarray | None) -> np.ndarray:
        """Return `detect(observation, *arrays)`, computed slice by slice. Blocks are every array's last axis.

        A slow detector then delays neither Ctrl-C nor a time limit, however many blocks there are.
        """
        (received, gains, noise_power), found = observation, []
        for part in self.slices(received.shape[2], antennas=len(received)):
            clock.check()
            own_gains, *others = (None if each is None else each[..., part] for each in (gains, *arrays))
            found.append(detect(Observation(received[..., part], own_gains, noise_power), *others))
        return found[0] if len(found) == 1 else np.concatenate(found, axis=-1)

    @abc.abstractmethod
    def evidence(self, observation: Observation, log_priors: np.ndarray, strong: bool = False) -> np.ndarray:
        """Return the evidence, float32 (J, M, blocks), exact down to `soft.LLR_LIMIT` below its peak.

        log_priors: float32 and padded to whole vectors, or empty. Each user's largest must be 0.
        strong: whether the signal may be 60 to 120 dB above the noise, where float32's rounding could show.
        """

    @abc.abstractmethod
    def weigh(self, observation: Observation, log_priors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the likeliest labels (J, blocks) and the float64 evidence, at any signal strength."""

    def decide(self, observation: Observation) -> np.ndarray:
        """Return the decided labels, uint8 (J, blocks), when all codewords are equally likely."""
        return soft.labels_of(self.llrs(observation))

    def llrs(self, observation: Observation, prior_llrs: np.ndarray | None = None) -> np.ndarray:
        """Return each bit's extrinsic log-likelihood ratio (LLR), ln P(0)/P(1), as float32 (J, bits, blocks).

        An extrinsic LLR leaves out the bit's own prior, so it is what a channel decoder takes. `prior_llrs`
        has the same shape. Both are clipped to `soft.LLR_LIMIT`.
        """
        blocks = observation.received.shape[2]
        priors = soft.NONE if prior_llrs is None else whole_lanes(prior_llrs, np.float32)
        evidence = self.evidence(observation, soft.codeword_log_priors(priors, soft.LLR_LIMIT))
        llrs = soft.extrinsic_llrs(whole_lanes(evidence, np.float32), priors, self.max_log, soft.LLR_LIMIT)
        return np.ascontiguousarray(llrs[..., :blocks])
