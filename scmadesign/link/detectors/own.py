"""A user's own detector: a function with the arguments of `detect`, and the checks around its calls."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from scmadesign.codebook import Codebook, bit_table, noise_power
from scmadesign.errors import InputError
from scmadesign.link import shapes
from scmadesign.link.detectors.base import Detector, Observation, call_blocks
from scmadesign.link.detectors.soft import LLR_LIMIT
from scmadesign.link.wiring import table_entries
from scmadesign.runtime import clock
from scmadesign.runtime.checkpoint import fingerprint

# With so many blocks in each trial, guessing does not stray by `_BEYOND_CHANCE` from half the bits.
_TRIAL_BLOCKS = 128
_BEYOND_CHANCE = 0.15
# The fingerprint rounds LLRs to this step, which hides the last digits, in which processors differ.
_LLR_STEP = 1 / 16


def detector_name(function: Callable) -> str:
    """The function's name in results. It is refused unless it takes the arguments of a detector."""
    form = "detector(codebook, received, noise_power, *, gains, prior_llrs)"
    return shapes.name_of(function, form, None, None, None, gains=None, prior_llrs=None)


class OwnDetector(Detector):
    """Shows the function the codebook that was `sent`, at its own scale, with user powers among the gains."""

    # Enough for NumPy or a network to be efficient, and few enough for a slow function to keep a time limit.
    longest_slice = 1024

    def __init__(self, function: Callable, codebook: Codebook, sent: Codebook, is_uplink: bool) -> None:
        super().__init__(codebook)
        self._function, self._name, self._sent = function, detector_name(function), sent
        self._scale = float(np.sqrt(sent.mean_energy / codebook.mean_energy))
        arriving, own = (np.linalg.norm(each.codewords, axis=(1, 2)) for each in (codebook, sent))
        amplitudes = self._scale * arriving / own
        self._amplitudes = None if np.allclose(amplitudes, 1) else amplitudes
        self._by_user = is_uplink or self._amplitudes is not None
        self.blocks_per_call = call_blocks(sum(table_entries(codebook)))

    def decide(self, observation: Observation) -> np.ndarray:
        bits = self._answers(observation, None)[1]
        return (bits << np.arange(bits.shape[1])[:, None]).sum(axis=1).astype(np.uint8)

    def llrs(self, observation: Observation, prior_llrs: np.ndarray | None = None) -> np.ndarray:
        return self._answers(observation, prior_llrs)[0]

    def evidence(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(f"{self._name} gives the LLRs of bits, and not the probabilities of codewords")

    weigh = evidence

    def try_out(self, observe: Callable[[np.ndarray, float], Observation], with_priors: bool) -> None:
        """Refuse a function that mistakes a convention, and take the `fingerprint` of its answers.

        `observe` sends labels through the channel, with noise of a given power.
        """
        random = np.random.default_rng(0)
        labels = random.integers(self._size, size=(self._users, _TRIAL_BLOCKS), dtype=np.uint8)
        signs = 1 - 2.0 * bit_table(self._size)[labels].transpose(0, 2, 1)
        noise = noise_power(self._sent, 0) / self._scale**2
        answers = [self.llrs(observe(labels, noise / snr)) for snr in (1, 10)]
        # A user with a smaller M has spare bits, whose LLRs mean nothing.
        places, own_bits = np.arange(signs.shape[1]), np.array(self._sent.user_bits)[:, None]
        used, mirror = (
            places < own_bits,
            np.take_along_axis(signs, (own_bits - 1 - places)[..., None], axis=1),
        )
        right, mirrored = ((np.sign(answers) * each)[:, used].mean() / 2 for each in (signs, mirror))
        values = np.array(answers)[:, used]
        # Probabilities, their ratios and their logarithms all have one sign.
        if np.ptp(values) and not values.min() < 0 < values.max():
            raise InputError(
                f"{self._name} must return LLRs, ln P(0)/P(1), and not probabilities: "
                "its answers all have one sign"
            )
        if right < -_BEYOND_CHANCE:
            raise InputError(f"{self._name} gets most bits wrong: a positive LLR must mean the bit 0")
        if mirrored > right + _BEYOND_CHANCE:
            raise InputError(f"{self._name} reverses each user's bits: the least significant must come first")
        if with_priors:
            # The signal says next to nothing at -20 dB, so only a posterior LLR follows the bit's own prior.
            priors = random.choice([-4.0, 4.0], signs.shape)
            answers.append(self.llrs(observe(labels, 100 * noise), priors))
            if (answers[-1] * priors)[used].mean() > (priors**2).mean() / 2:
                raise InputError(f"{self._name} must return extrinsic LLRs: subtract prior_llrs from them")
        self.fingerprint = fingerprint(np.round(np.array(answers) / _LLR_STEP).astype("<i2"))

    def _answers(self, observation: Observation, priors: np.ndarray | None) -> list[np.ndarray]:
        """The extrinsic LLRs and the decided bits, both (J, bits, blocks)."""
        by_block = None if priors is None else priors.transpose(2, 0, 1).astype(float, order="C")
        received, gains, noise = self._as_for_detect(observation)
        with shapes.ONE_AT_A_TIME:
            clock.check()
            answer = self._function(self._sent, received, noise, gains=gains, prior_llrs=by_block)
            return [each.transpose(1, 2, 0).copy() for each in self._checked(answer, len(received))]

    def _as_for_detect(self, observation: Observation) -> Observation:
        """Put the blocks first, return to the codebook's own scale, and drop the axis of a single antenna."""
        received, edges, noise = observation
        antennas, resources, blocks = received.shape
        leading, gains = (blocks, antennas)[: 1 + (antennas > 1)], None
        if edges is not None or self._amplitudes is not None:
            rows, users = np.nonzero(self._sent.graph.matrix)
            gains = np.zeros((blocks, antennas, self._users if self._by_user else 1, resources), complex)
            gains[:, :, users * self._by_user, rows] = 1 if edges is None else edges.transpose(2, 0, 1)
            gains *= 1 if self._amplitudes is None else self._amplitudes[:, None]
            gains = gains.reshape(*leading, *gains.shape[3 - self._by_user :])
        signal = received.transpose(2, 0, 1).astype(complex, order="C").reshape(*leading, resources)
        return Observation(signal * self._scale, gains, noise * self._scale**2)

    def _checked(self, answer: Any, blocks: int) -> tuple[np.ndarray, np.ndarray]:
        axes = {"blocks": blocks, "users": self._users, "bits": self._sent.bits_per_codeword}
        given = getattr(answer, "extrinsic_llrs", answer)
        llrs = shapes.numbers(f"the LLRs of {self._name}", given, shapes.LLRS, **axes)
        if llrs.dtype.kind != "f" and llrs.min() >= 0:
            raise InputError(f"{self._name} must return LLRs and not bits: 1 - 2.0 * bits would serve")
        bits = np.asarray(getattr(answer, "bits", llrs < 0)).astype(int)
        return llrs.astype(float).clip(-LLR_LIMIT, LLR_LIMIT).astype(np.float32), bits
