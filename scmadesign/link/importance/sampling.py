"""The estimate by importance sampling, and the pilot run that chooses the mixture for it.

The detector is unchanged and is told the true noise power, so the estimate is unbiased for any detector.
"""

import copy
import math
from typing import Any

import numpy as np

from scmadesign.codebook import noise_power
from scmadesign.counts.metric_names import short_name
from scmadesign.counts.points import BerPoint
from scmadesign.counts.weighted_points import LEAST_EFFECTIVE_BLOCKS, MAX_WEIGHT, WeightedPoint
from scmadesign.errors import InputError, option, refuse_unless
from scmadesign.link.chain import ScmaLink
from scmadesign.link.experiment import UNITS, Experiment, UncodedExperiment, error_counts
from scmadesign.link.importance.mixture import Blocks, Mixture
from scmadesign.link.source import Streams, chunk_streams
from scmadesign.runtime.workers import Pool

# The pilot's chunks are numbered from here, so that the estimate shares no random number with it.
_FIRST_PILOT_CHUNK = 2**62
_PILOT_CHUNKS = 4
_LARGEST_CHUNK = 4096
_GAINS_IN_CHUNK = 2**18
# The pilot run may miss the errors that a part finds, so this share is spread evenly over all parts.
_EVEN_SHARE = 0.25
# Weights are summed times this, which keeps their fourth powers within float64 for rates down to 1e-130.
_SCALE = 1e60
# After a plain row of counts come these sums over blocks, and then each user's weighted bit errors.
# A run for the worst user ends the row with the sums of their squares, and of their fourth powers.
_BITS, _BITS_SQUARED, _BITS_FOURTH, _SYMBOLS, _SYMBOLS_SQUARED, _FIRST_USER = range(6)


class WeightedExperiment(Experiment):
    """Counts an uncoded link's errors under a `Mixture`, each block's with its weight.

    laws: after `piloted`, each receiver's mixture and the shares of its parts.
    """

    laws: list[tuple[Mixture, np.ndarray]]

    def __init__(self, link: ScmaLink) -> None:
        refuse_unless(not link.source.has_silence, f"with {option('sampling', 'plain')}", activity=True)
        if link.channel.own:
            link.channel.own.refuse(option("sampling", "importance"))
        # Where each user has its own gains and these seldom fade, most errors come from several users whose
        # signals cancel. Beyond two users, there are too many such rivals to aim at. The estimate would be
        # too low, and its interval would not show that.
        excludes = bool(link.channel.exclude_poorest)
        seldom_fades = link.channel.is_uplink and (link.channel.direct_share or excludes)
        if seldom_fades and link.users > 2 and max(link.codebook.graph.resource_degrees) > 1:
            where = link.channel.name + f" with {option('exclude_poorest')}" * excludes
            bound = f", or use {option('union_bound')}" * (not excludes)
            raise InputError(
                f"{option('sampling', 'importance')} misses errors in which several users' signals cancel, "
                f"as they do in {where}: leave it out and raise {option('max_bits')}{bound}"
            )
        self.link, self._plain = link, UncodedExperiment(link)
        self.bits_per_unit, resources = self._plain.bits_per_unit, link.codebook.resources
        gains = resources * max(link.channel.antennas * link.users, resources)
        self.units_per_chunk = min(link.blocks_per_chunk, _LARGEST_CHUNK, max(_GAINS_IN_CHUNK // gains, 16))

    def prepared(self, pool: Pool, ebn0_db: float, seed: int) -> "WeightedExperiment":
        return pool.call(self.piloted, ebn0_db, seed)

    def piloted(self, ebn0_db: float, seed: int) -> "WeightedExperiment":
        """Return a copy with the mixtures for this Eb/N0, whose shares a short pilot run has chosen."""
        ready = copy.copy(self)
        ready.laws = []
        for users, factor in self.link.receivers:
            mixture = Mixture(self.link, noise_power(self.link.codebook, ebn0_db) * factor, users)
            even = np.full(mixture.parts, 1 / mixture.parts)
            streams = (
                chunk_streams(seed, ebn0_db, _FIRST_PILOT_CHUNK + each) for each in range(_PILOT_CHUNKS)
            )
            runs = [self._failures(mixture, even, self.units_per_chunk, each) for each in streams]
            errors, log_ratios = (np.concatenate(each, axis=1) for each in zip(*runs, strict=True))
            best = best_shares(errors.sum(axis=0), log_ratios)
            shares = (1 - _EVEN_SHARE - 1 / MAX_WEIGHT) * best + _EVEN_SHARE * even
            shares[0] += 1 / MAX_WEIGHT
            ready.laws.append((mixture, shares))
        return ready

    def count_chunk(self, ebn0_db: float, units: int, streams: Streams) -> list[float]:
        # Each receiver draws blocks of its own, so the receivers' wrong blocks are independent of each other.
        found = []
        for mixture, shares in self.laws:
            errors, log_ratios = self._failures(mixture, shares, units, streams)
            found.append((errors, np.logaddexp.reduce(np.log(shares)[:, None] + log_ratios)))
        errors, log_ratios = (np.concatenate(each, axis=-1) for each in zip(*found, strict=True))
        weights = _SCALE * np.exp(-log_ratios)
        bits, symbols = errors.sum(axis=0), (errors > 0).sum(axis=0)
        user_powers = (1, 2, 4) if self.worst_user else (1,)
        return [
            *error_counts(units, errors),
            *(((weights * bits) ** power).sum() for power in (1, 2, 4)),
            *(((weights * symbols) ** power).sum() for power in (1, 2)),
            *(total for power in user_powers for total in ((weights * errors) ** power).sum(axis=1)),
        ]

    def point(self, counts: list, **place: Any) -> WeightedPoint:
        plain = self._plain.point([int(count) for count in counts[: self._plain.columns]], **place)
        sums, draws = counts[self._plain.columns :], counts[UNITS] * len(self.link.receivers)
        users = np.reshape(sums[_FIRST_USER:], (-1, self.link.users)).T.tolist()
        spread = math.sqrt(sums[_BITS_FOURTH])

        def relative_error(total: float, squares: float, fourths: float) -> float:
            # The sum of squares is itself uncertain, by the root of the fourth powers, so that is added.
            if not fourths:
                return 1.0
            return math.sqrt(max((squares + math.sqrt(fourths)) / total / total - 1 / draws, 0))

        # The fourth powers of the symbol errors are not counted, and are scaled from those of the bit errors.
        ratio = sums[_SYMBOLS_SQUARED] / sums[_BITS_SQUARED] if spread else 0.0
        return WeightedPoint(
            **vars(plain),
            weighted_bit_errors=sums[_BITS] / _SCALE,
            weighted_symbol_errors=sums[_SYMBOLS] / _SCALE,
            weighted_user_bit_errors=tuple(own[0] / _SCALE for own in users),
            ber_relative_error=relative_error(*sums[_BITS : _BITS_FOURTH + 1]),
            ser_relative_error=relative_error(
                sums[_SYMBOLS], sums[_SYMBOLS_SQUARED], sums[_BITS_FOURTH] * ratio**2
            ),
            user_relative_errors=tuple(relative_error(*own) for own in users if self.worst_user),
            effective_blocks=(sums[_BITS] ** 2 / spread) ** (2 / 3) if spread else 0.0,
        )

    def share_of_precision(self, point: BerPoint, precision: float) -> float:
        """A narrow interval ends a point only when the effective sample size is large enough too."""
        assert isinstance(point, WeightedPoint)
        return min(
            super().share_of_precision(point, precision), point.effective_blocks / LEAST_EFFECTIVE_BLOCKS
        )

    def describe(self, point: BerPoint) -> str:
        low, high = point.interval_of(self.metric)
        return f"{short_name(self.metric)} {low:.2e} to {high:.2e} after {point.bits:.3g} bits"

    def _failures(
        self, mixture: Mixture, shares: np.ndarray, count: int, streams: Streams
    ) -> tuple[np.ndarray, np.ndarray]:
        """Simulate blocks. Return the users' bit errors and the log density ratios of the wrong ones."""
        blocks, observation = mixture.draw(shares, count, streams)
        decided = self.link.detector.in_slices(self.link.decide, observation)
        decided[~mixture.users] = blocks.sent[~mixture.users]  # The other users have receivers of their own.
        failed, errors = self.link.source.bit_errors(blocks.sent, decided)
        return errors.astype(int), mixture.log_ratios(Blocks(*(each[..., failed] for each in blocks)))


def best_shares(errors: np.ndarray, log_ratios: np.ndarray) -> np.ndarray:
    """The parts' shares that would give the least variance, judged by wrong blocks drawn with even shares.

    The second moment is the sum of errors^2 / (mean ratio * shares @ ratios), which is convex in the shares.
    Each step multiplies every share by the root of how fast that part lowers it.

    Below, the second part makes the one kind of error ten times as likely as the first does:

    >>> best_shares(np.ones(1), np.log([[1.0], [10.0]])).round(3).tolist()
    [0.0, 1.0]
    """
    shares = np.full(len(log_ratios), 1 / len(log_ratios))
    possible = np.isfinite(log_ratios[0])
    if not possible.any():
        return shares
    errors, log_ratios = errors[possible], log_ratios[:, possible]
    peaks = log_ratios.max(axis=0)
    ratios = np.exp(log_ratios - peaks)
    moments = (errors * np.exp(peaks.min() - peaks)) ** 2 / ratios.mean(axis=0)
    for _ in range(30):
        mixed = (shares[:, None] * ratios).sum(axis=0) + 1e-100
        shares = shares * np.sqrt((ratios * (moments / mixed**2)).sum(axis=1))
        shares /= shares.sum()
    return shares
