"""The sampled union bound as a function of a design's point, and a descent on it.

`block_errors` gives the errors to expect in one block, and `channel_samples` the channel's samples. Each step
of a descent takes other samples and other labels.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import ndtri

from scmadesign.codebook import bit_table
from scmadesign.link.source import draw_labels
from scmadesign.runtime import clock
from scmadesign.solvers.local.adam import Phase, descend
from scmadesign.solvers.local.descent import Descent
from scmadesign.solvers.objectives.block_errors import Sums, add_errors
from scmadesign.solvers.objectives.channel_samples import channel_samples
from scmadesign.solvers.objectives.event_search import Tables
from scmadesign.solvers.objectives.received import Received
from scmadesign.solvers.objectives.worst_user import UserWeights
from scmadesign.solvers.problem import Space

if TYPE_CHECKING:
    from scmadesign.solvers.objectives.sampled_bound import SampledBound

# An event counts if its probability is above this share of the BER.
_LEAST_SHARE = 3e-3
# The limits of that probability's z. The upper one is where the Q function underflows.
_MOST_Z_RANGE = 3.0, 37.0
# The table entries at (6, 4, 4). A larger system gets fewer blocks, by the root of its ratio to this.
_USUAL_ENTRIES = 256
# A call of the kernel fills at most so many entries, so that the clock is read often.
_ENTRIES_IN_CALL = 2**19


@dataclass(frozen=True)
class AnnealedPhase(Phase):
    """A phase of a descent.

    inflation: a factor on the noise power, which falls to 1 by half-way. More noise smooths the cost.
    most_gain: the later phases seldom raise the score by more, so a start further behind is dropped.
    """

    inflation: float
    most_gain: float


class Errors(NamedTuple):
    """The errors to expect in some blocks.

    rates: each user's BER. gradient: that of their weighted sum, by the point.
    confusion: how often each codeword is taken for each other one, (J, M, M).
    effective_share: the effective sample size of the weighted sum, over the number of blocks.
    """

    rates: np.ndarray
    gradient: np.ndarray
    confusion: np.ndarray
    effective_share: float


class BlockModel:
    """The bound of an objective for the points of one space."""

    def __init__(self, objective: "SampledBound", space: Space) -> None:
        self._objective, self._space, self._received = objective, space, Received(space, objective.channel)
        self._samples = channel_samples(objective.channel, space.graph, objective.noise_power)
        self._tables = Tables.of(space.graph, space.sizes)
        self._last_labels, self._bits = np.array(space.sizes, np.uint8) - 1, np.array(space.user_bits)
        labels = np.arange(space.size)
        self._wrong_share = (
            bit_table(space.size).sum(axis=1)[labels[:, None] ^ labels] / self._bits[:, None, None]
        )
        self._entries = len(self._tables.codes) * objective.channel.antennas

    def errors(
        self,
        point: np.ndarray,
        blocks: int,
        random: np.random.Generator,
        weights: np.ndarray,
        most_z: float,
        inflation: float = 1.0,
        with_gradient: bool = False,
    ) -> Errors:
        """Take so many blocks with random labels, and count the events whose z is under `most_z`."""
        space, samples, inflation = self._space, self._samples, inflation * self._objective.inflation
        points = self._received.codewords(point).astype(np.complex64)
        sums = Sums(
            np.zeros(self._wrong_share.shape),
            np.zeros_like(points[: len(points) * with_gradient], complex),
            np.zeros(1),
        )
        costs, total = self._wrong_share * weights[:, None, None], len(samples.true)
        first, done = int(random.integers(total)), 0
        while done < blocks:
            clock.check()
            part = samples.part(
                (first + done) % total, min(blocks - done, _ENTRIES_IN_CALL // self._entries + 1)
            )
            labels = draw_labels(random, space.size, len(part.true), space.graph.users) & self._last_labels
            add_errors(self._tables, points, part, labels, float(inflation), float(most_z), costs, sums)
            done += len(labels)
        rates = (sums.confusion * self._wrong_share).sum(axis=(1, 2)) / blocks
        gradient = (
            self._received.from_codewords(point, sums.gradient / blocks) if with_gradient else 0 * point
        )
        return Errors(
            rates, gradient, sums.confusion, (weights @ rates) ** 2 * blocks / (sums.squares[0] + 1e-300)
        )

    def scored(self, point: np.ndarray, blocks: int) -> Errors:
        """The errors on blocks that are the same for every point. A first look at a few finds `most_z`."""
        weights, most_z, blocks = self._bits / self._bits.sum(), _MOST_Z_RANGE[0], self._scaled(blocks)
        while True:
            rate = weights @ self.errors(point, blocks // 16, np.random.default_rng(1), weights, most_z).rates
            most_z, last = _next_most_z(rate, most_z), most_z
            if most_z < 1.1 * last:
                return self.errors(point, blocks, np.random.default_rng(0), weights, most_z)

    def descend(self, descent: Descent, phase: AnnealedPhase, random: np.random.Generator) -> None:
        """Lower the logarithm of the bound for one phase."""
        users = UserWeights(self._bits, self._objective.scenario.worst_user)
        inflations = iter(phase.inflation ** np.maximum(np.linspace(1, -1, phase.steps), 0))
        most_z = _next_most_z(1e-4, 0.0)

        def slope(point: np.ndarray, level: float) -> tuple[np.ndarray, float]:
            nonlocal most_z
            blocks = self._scaled(phase.blocks)
            found = self.errors(
                point, blocks, random, users.weights, most_z, next(inflations), with_gradient=True
            )
            users.follow(found.rates)
            most_z = _next_most_z(users.rate, most_z)
            return found.gradient / (users.rate + 1e-300), level

        descend(descent, phase, slope, 0.0)

    def _scaled(self, blocks: int) -> int:
        share = self._objective.block_share * min(math.sqrt(_USUAL_ENTRIES / self._entries), 1)
        return max(round(blocks * share), 16)


def _next_most_z(rate: float, most_z: float) -> float:
    """The z up to which events count at this BER. If no event had a z under `most_z`, that limit grows."""
    wanted = -ndtri(rate * _LEAST_SHARE) if rate else 1.3 * most_z
    return float(min(max(wanted, _MOST_Z_RANGE[0]), _MOST_Z_RANGE[1]))
