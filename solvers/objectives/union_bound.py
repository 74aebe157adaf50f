"""The bit error rate (BER) as an objective, through the union bound. It suits channels that factorise."""

import itertools
from dataclasses import dataclass

import numpy as np

from scmadesign.errors import TooLargeError
from scmadesign.geometry.pairs.walk import user_order
from scmadesign.solvers.local.bfgs import Cost
from scmadesign.solvers.local.descent import Descent, distinct
from scmadesign.solvers.local.starts import Plan
from scmadesign.solvers.objectives.ber_objective import BerObjective
from scmadesign.solvers.objectives.distance import GENTLE_STAGE, SHARPNESS_STAGES, sharpen
from scmadesign.solvers.objectives.labelling import relabelled
from scmadesign.solvers.objectives.pattern_sums import Contraction, Terms, WorkingSet
from scmadesign.solvers.objectives.received import Received
from scmadesign.solvers.problem import FREE, LINEAR, Space, Structure
from scmadesign.solvers.problem.sizes import require_walkable, sum_cost, working_set_size

# Up to this many multiply-adds, the sum over all patterns is quick enough for each step of a descent.
_AFFORDABLE = 4e7
# Beyond this many, one start among free codebooks takes half a minute, so the search keeps to linear ones.
_QUICK = 5e6
# Above this Es/N0, with the antennas' gain, the terms of that sum underflow where nothing fades.
_MOST_UNFADED_SNR = 300
# Patterns of two users join the working set only up to this many, which would otherwise outweigh it.
_MOST_SPARSE_PATTERNS = 60_000
# This share of the free starts is first taken to a linear optimum, which has fewer local optima on the way.
_VIA_LINEAR = 0.7
# New labels move the optimum, which may call for new labels again. A fourth round seldom does.
_MOST_RELABELLINGS = 3


def sums_all_patterns(space: Space) -> bool:
    """Whether the sum over all patterns is quick enough for each step of a descent."""
    return sum_cost(space) <= _AFFORDABLE


@dataclass(frozen=True)
class UnionBoundObjective(BerObjective):
    """The bound is that of `pattern_sums`, with Chiani's approximation of the Q function."""

    def structures(self, start: Structure | None) -> tuple[Structure, ...]:
        affordable = self.problem.size > 2 and sum_cost(self.problem.space(FREE)) <= _QUICK
        return (FREE if affordable else start or LINEAR,)

    def check(self, space: Space) -> None:
        if not self._is_sparse(space):
            require_walkable(space)

    def improve(self, descent: Descent, plan: Plan, random: np.random.Generator) -> bool:
        space = descent.space
        # The stronger the direct path, the more the bound depends on the MED, which has a quicker descent.
        spreads = not plan.gentle and random.random() < self.channel.direct_share
        spreads = spreads and not self._is_sparse(space)
        if plan.parent is None and space.structure == FREE and random.random() < _VIA_LINEAR:
            linear = self.problem.space(LINEAR, space.graph)
            first = Descent(linear, linear.random(random), descent.limits)
            self.descend(first, spreads)
            point = space.point_of(linear.codebook(first.point).codewords)
            descent.move_to(point + 0.01 * space.random(random))
            spreads = False
        self.descend(descent, spreads)
        return True

    def descend(self, descent: Descent, spreads: bool) -> None:
        """Lower the bound, after first raising the MED if `spreads`."""
        space, received = descent.space, Received(descent.space, self.channel)
        if spreads:
            sharpen(descent, SHARPNESS_STAGES[:GENTLE_STAGE])
        for stiffness in (30, 1000) if descent.limits else (0,):
            for _ in range(_MOST_RELABELLINGS):
                if cost := self._fixed_cost(space):
                    descent.over_all(received.cost(cost), stiffness, 200, 1e-5)
                else:
                    descent.over_near(
                        lambda near: received.cost(
                            WorkingSet(space, self._with_sparse(space, near), self._terms)
                        ),
                        stiffness,
                        working_set_size(space),
                        1e-3,
                        received.of,
                    )
                # Another labelling of the same codewords lies in the space only if that is free.
                if space.structure != FREE:
                    break
                arrived = received.of(descent.point)
                if (
                    better := relabelled(space, arrived, self._patterns(space, arrived), self._terms)
                ) is None:
                    break
                descent.move_to(better / self.channel.amplitudes(space.graph.users)[space.edge_user, None])

    def score(self, space: Space, point: np.ndarray, med: float | None = None) -> float:
        arrived = Received(space, self.channel).of(point)
        cost = self._fixed_cost(space) or WorkingSet(space, self._patterns(space, arrived), self._terms)
        return -cost(arrived)[0]

    @property
    def _terms(self) -> Terms:
        return Terms(self.channel, self.noise_power)

    def _fixed_cost(self, space: Space) -> Cost | None:
        """The bound as one cost for all points; None where the nearest patterns must be found at each."""
        underflows = (
            not self.channel.is_fading and self.channel.antennas / self.noise_power > _MOST_UNFADED_SNR
        )
        if not underflows and sums_all_patterns(space):
            return Contraction(space, self._terms)
        return WorkingSet(space, self._with_sparse(space), self._terms) if self._is_sparse(space) else None

    def _is_sparse(self, space: Space) -> bool:
        """Whether the bound must keep to errors of one or two users, as the nearest patterns cost too much.

        That shorter sum is accurate only in an uplink, where the users' differences cannot cancel each other.
        """
        try:
            require_walkable(space)
        except TooLargeError:
            return self.channel.is_uplink
        return False

    def _patterns(self, space: Space, point: np.ndarray) -> np.ndarray:
        near = None if self._is_sparse(space) else space.near(point, working_set_size(space)).patterns
        return self._with_sparse(space, near)

    def _with_sparse(self, space: Space, patterns: np.ndarray | None = None) -> np.ndarray:
        """Under fading, add the patterns of one or two users, whose low diversity makes them matter."""
        patterns = np.empty((0, space.graph.users), np.int32) if patterns is None else patterns
        if not self.channel.is_fading:
            return patterns
        users, counts = space.graph.users, list(space.difference_counts)
        # Of a pattern and its negative, the walk gives the one whose first difference is positive.
        positive = [np.arange(1, count // 2 + 1) for count in counts]
        blocks = [patterns, *map(np.outer, positive, np.eye(users, dtype=np.int32))]
        pairs = list(itertools.combinations(user_order(space.graph, counts), 2))
        if sum(counts[first] * counts[second] for first, second in pairs) // 2 <= _MOST_SPARSE_PATTERNS:
            for first, second in pairs:
                block = np.zeros((len(positive[first]), counts[second] - 1, users), np.int32)
                block[:, :, first], block[:, :, second] = (
                    positive[first][:, None],
                    np.arange(1, counts[second]),
                )
                blocks.append(block.reshape(-1, users))
        return distinct(np.concatenate(blocks))
