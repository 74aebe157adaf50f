"""The sum rate: the mutual information between all users' codewords and the received block.

With equally likely codewords it is a block's bits less the mean *equivocation*, -log2 P(sent | signal), which
the exact detector gives. It is also called the constellation-constrained capacity.
"""

from typing import Any

import numpy as np
from scipy.special import gammaincinv

from scmadesign.codebook import Codebook, noise_power
from scmadesign.counts.curves import SumRate
from scmadesign.counts.estimates import CONFIDENCE
from scmadesign.errors import InputError, option, refuse_unless
from scmadesign.link.chain import ScmaLink
from scmadesign.link.detectors.base import Observation
from scmadesign.link.detectors.ml import Exact
from scmadesign.link.experiment import MOST_REUSE, UNITS, Experiment, share_of_width
from scmadesign.link.source import Streams

# Unless a precision is given, a point ends when its interval's half-width is this share of a block's bits.
_USUAL_HALF_WIDTH = 0.001
# Further above the noise, the rounding of a float32 signal would part points that coincide.
MAX_EBN0_DB = 100
# The interval allows for one more block with this equivocation, or with all its bits if those are more.
_UNSEEN_BITS = 4


class SumRateExperiment(Experiment):
    """Sums the blocks' equivocation, its square, and the information of Gaussian signals."""

    def __init__(self, link: ScmaLink) -> None:
        if link.channel.waveform:
            link.channel.waveform.refuse(option("sum_rate"))
        if link.channel.estimation_error:
            cause = option("csi_error") if link.channel.csi_error else "the channel's estimates"
            raise InputError(
                f"{option('sum_rate')} is for a receiver that knows the gains: leave out {cause}"
            )
        where = "to error rates, and not to the sum rate"
        refuse_unless(False, where, activity=link.source.has_silence)
        if len(link.receivers) > 1:
            raise InputError(
                f"{option('sum_rate')} is for one receiver, and with {option('path_loss_db')} each user has "
                f"its own, except in an uplink: {option('rate')} gives each user's information"
            )
        assert isinstance(link.detector, Exact)
        self._link, self._detector, self.reuse_per_unit = link, link.detector, link.channel.reuse_per_fade
        self.bits_per_unit = link.codebook.block_bits
        self.units_per_chunk = link.blocks_per_chunk

    def count_chunk(self, ebn0_db: float, units: int, streams: Streams) -> list[float]:
        link = self._link
        sent, [(_, factor)] = link.source.draw(streams.symbols, units), link.receivers
        seen = link.observe(sent, noise_power(link.codebook, ebn0_db) * factor, streams)
        # The detector counts the spare bits of the smaller users as lost too.
        spare = link.users * link.bits_per_symbol - self.bits_per_unit
        lost = np.maximum(self._detector.in_slices(self._detector.equivocation, seen, sent) - spare, 0)
        return [units, lost.sum(), (lost**2).sum(), units * gaussian_bits(link.codebook, seen).mean()]

    def point(self, counts: list, **place: Any) -> Any:
        """The `SumRate` at the place that comes first in `extras`."""
        rates = (*self._estimate(counts), counts[-1] / counts[UNITS])
        time_share = self._link.baseline.time_share if self._link.baseline else 1.0
        return SumRate(next(iter(place["extras"].values())), *(time_share * each for each in rates))

    def _estimate(self, counts: list) -> tuple[float, float, float]:
        """The rate and its interval. That takes the summed equivocation to be gamma distributed.

        Unlike a normal interval, this also holds where only a few blocks lose anything.
        """
        blocks, total, squares, _ = counts
        # Blocks that share a channel's sample count as fewer.
        shrink = 1 / (1 + blocks * self.reuse_per_unit)
        count, lost, spread = shrink * blocks, shrink * total, shrink * max(squares - total**2 / blocks, 0)
        unseen, tail, most = max(self.bits_per_unit, _UNSEEN_BITS), (1 - CONFIDENCE) / 2, self.bits_per_unit
        ends = _quantile(lost + unseen, spread + unseen**2, 1 - tail), _quantile(lost, spread, tail)
        bits, low, high = (float(min(max(most - each / count, 0), most)) for each in (lost, *ends))
        return bits, low, high

    def share_done(self, counts: list, min_errors: int, precision: float | None) -> float:
        bits, low, high = self._estimate(counts)
        wanted = precision * bits if precision else _USUAL_HALF_WIDTH * self.bits_per_unit
        share = share_of_width(2 * wanted, high - low)
        return max(share, counts[UNITS] * self.reuse_per_unit / MOST_REUSE)

    def describe(self, point: Any) -> str:
        return f"a sum rate of {point.low:.3f} to {point.high:.3f} bits"


def gaussian_bits(codebook: Codebook, observation: Observation) -> np.ndarray:
    """Each block's information if every user sent Gaussian signals of its own power on each resource."""
    (received, gains, noise), (resources, users) = observation, np.nonzero(codebook.graph.matrix)
    ratios = (np.abs(codebook.codewords[users, resources]) ** 2).mean(axis=1) / noise
    heard = (np.ones((len(received), len(users), 1)) if gains is None else gains) * np.sqrt(ratios)[:, None]
    bits = np.zeros(heard.shape[2])
    for resource in np.unique(resources):
        own = heard[:, resources == resource].transpose(2, 0, 1)
        if len(received) == 1:
            bits += np.log2(1 + (np.abs(own) ** 2).sum(axis=(1, 2)))
        else:
            bits += np.linalg.slogdet(np.eye(own.shape[2]) + own.conj().mT @ own)[1] / np.log(2)
    return bits


def _quantile(mean: float, variance: float, share: float) -> float:
    """A quantile of the gamma distribution with this mean and variance."""
    return float(gammaincinv(mean**2 / variance, share)) * variance / mean if mean and variance else mean
