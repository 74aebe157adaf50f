"""The variance of a count whose blocks depend on each other, by the method of batch means.

Blocks depend on each other if they travel together in a waveform, or if they meet the same sample of a
channel or neighbouring ones. Such a set of blocks is one *trial*. The trials are dealt into a few *batches*,
which are independent, so the spread of the batches' error rates shows the true variance. Two codebooks meet
the same fades in each batch, so the batches also show how far their estimates err together.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scmadesign.counts.estimates import TAIL

# A point has so many batches at most. With fewer than the second number, their spread says too little.
MOST_BATCHES, FEWEST_BATCHES = 32, 16


@dataclass(frozen=True)
class Batches:
    """The blocks and the bit errors of each batch.

    independent_variance: the variance that the total of the errors would have if all blocks were independent.
    trial_blocks: the blocks of one trial. The dependence cannot multiply the variance by more than this.
    block_bits: the bits of one block.
    """

    blocks: tuple[int, ...]
    errors: tuple[int, ...]
    independent_variance: float
    trial_blocks: float
    block_bits: float

    @cached_property
    def inflation(self) -> float:
        """The factor by which the dependence multiplies the variance of the errors."""
        if self.trial_blocks == 1 or not (measured := float((self._deviations**2).sum())):
            return self.trial_blocks
        # The run may have missed the worst trials. So one more is imagined, which is larger than the usual
        # ones, and nearer to a total loss the fewer independent errors there are.
        total, lost = sum(self.errors), self.trial_blocks * self.block_bits / 2
        burst = min(2 * measured / total + lost / (1 + total**2 / measured), lost)
        cautious = min((measured + burst**2) / self.independent_variance, self.trial_blocks)
        return max(cautious, measured / self.independent_variance, 1.0)

    @property
    def scores(self) -> np.ndarray:
        """Each batch's part in the estimate's error, over the standard error that the interval assumes.

        The inner product of two points' scores is the correlation of their estimates.
        """
        length = math.sqrt(max(self.inflation * self.independent_variance, (self._deviations**2).sum()))
        return self._deviations / length

    @cached_property
    def _deviations(self) -> np.ndarray:
        """Each batch's errors less its share of all. They are widened for Student's t distribution."""
        from scipy.special import ndtri, stdtrit

        blocks, errors = np.array(self.blocks), np.array(self.errors)
        if (filled := np.count_nonzero(blocks)) < FEWEST_BATCHES:
            return np.zeros(len(blocks))
        widening = math.sqrt(filled / (filled - 1)) * stdtrit(filled - 1, TAIL) / ndtri(TAIL)
        return (errors - errors.sum() * (blocks / blocks.sum())) * widening


def correlation(own: np.ndarray | None, other: np.ndarray | None) -> float:
    """The correlation of two estimates with these `scores`. It is 0 unless both have the same batches."""
    if own is None or other is None or len(own) != len(other):
        return 0.0
    return float((own * other).sum())
