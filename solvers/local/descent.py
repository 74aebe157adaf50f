"""A descent from one start: on a cost over all patterns, or on a *working set* of the nearest ones."""

import math
from collections.abc import Callable

import numpy as np

from scmadesign.kernels.jit import kernel
from scmadesign.runtime import clock
from scmadesign.solvers.local import symmetry
from scmadesign.solvers.local.bfgs import Bfgs, Cost
from scmadesign.solvers.problem import Limits, Space

# A round is a descent on one working set. It ends after this many BFGS steps, since the set grows stale.
_STEPS_PER_ROUND = 40
# A cost that has not settled after this many rounds is left to the next, sharper one.
_MOST_ROUNDS = 15
# The trust region's first radius, as a share of the working set's largest distance. Within it, few patterns
# from outside the set come near.
_FIRST_RADIUS = 0.7


class Descent:
    """Moves `point` downhill on one cost after another, within a symmetry if its projector is given.

    The limits enter as a penalty: `stiffness`, in each call, weighs their squared shortfalls against the
    cost. `med` is the point's exact MED where the last call measured it, and otherwise None.
    """

    def __init__(self, space: Space, point: np.ndarray, limits: Limits, projector: np.ndarray | None = None):
        self.space, self.limits, self.projector = space, limits, projector
        self._radius2, self._count = math.inf, 1
        self.move_to(point)

    def move_to(self, point: np.ndarray) -> None:
        """Go to the nearest point that has the symmetry and meets the power rule."""
        self.point = symmetry.project(self.space, self.projector, point)
        self.med: float | None = None

    def over_all(self, cost: Cost, stiffness: float, steps: int, tolerance: float) -> None:
        """Descend on a cost that holds everywhere."""
        method = Bfgs(self.space, 0.1, self.projector)
        self.point = method.minimise(self._penalised(cost, stiffness), self.point, steps, tolerance)[0]
        self.med = None
        clock.check()

    def over_near(
        self,
        cost_on: Callable[[np.ndarray], Cost],
        stiffness: float,
        count: int,
        tolerance: float,
        seen: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        """Descend on the `count` nearest patterns, within a trust region, and find them anew each round.

        A round's step is kept only if the cost on the new nearest patterns fell. They always join the set.
        `seen` turns the point into the one that the receiver sees, whose patterns are those that count.
        """

        def nearest(point: np.ndarray) -> tuple[np.ndarray, float | None]:
            patterns, med = self._nearest(point if seen is None else seen(point), count)
            return patterns, med if seen is None else None

        patterns, self.med = nearest(self.point)
        value = self._penalised(cost_on(patterns), stiffness)(self.point)[0]
        radius = _FIRST_RADIUS * math.sqrt(min(self._radius2, 2.0)) + 1e-3
        method = Bfgs(self.space, radius / max(1.2 * math.sqrt(stiffness), 4), self.projector)
        for _ in range(_MOST_ROUNDS):
            cost = self._penalised(cost_on(patterns), stiffness)
            trial, promised = method.minimise(cost, self.point, _STEPS_PER_ROUND, tolerance / 5, radius)
            clock.check()
            found, med = nearest(trial)
            reached = self._penalised(cost_on(found), stiffness)(trial)[0]
            gain, predicted = value - reached, value - promised
            if gain > 0:
                self.point, self.med, value = trial, med, reached
                patterns = distinct(np.concatenate([found, patterns[:count]]))
                radius *= 1.3 if gain > 0.6 * predicted else 1
            else:
                patterns, radius = distinct(np.concatenate([patterns, found[: count // 2]])), radius / 2
            if gain < tolerance and predicted < (5 if gain > 0 else 1) * tolerance:
                return

    def _nearest(self, point: np.ndarray, count: int) -> tuple[np.ndarray, float]:
        """About `count` nearest patterns, and the MED. The last walk's radius spares this one much work."""
        guess = self._radius2 * (count / self._count) ** (0.7 / self.space.graph.resources)
        near = self.space.near(point, count, 1.03 * guess)
        if len(near.patterns) <= count // 4:
            near = self.space.near(point, count, 1.5 * guess)
        if len(near.patterns) <= count // 4:
            near = self.space.near(point, count)
        self._radius2, self._count = float(near.distances2[-1]) + 1e-12, len(near.patterns)
        return near.patterns, math.sqrt(near.distances2[0])

    def _penalised(self, cost: Cost, stiffness: float) -> Cost:
        """Add the limits' penalty to a cost."""
        if not self.limits:
            return cost

        def with_penalty(point: np.ndarray) -> tuple[float, np.ndarray]:
            (value, gradient), (excess, push) = cost(point), self.limits.penalty(self.space, point)
            return value + stiffness * excess, gradient + stiffness * push

        return with_penalty


def distinct(patterns: np.ndarray) -> np.ndarray:
    """Drop repeated rows, and keep the order."""
    return patterns.compress(_first_occurrences(np.ascontiguousarray(patterns, np.int32)), axis=0)


@kernel
def _first_occurrences(patterns: np.ndarray) -> np.ndarray:
    """Mark them with an open hash table of 64-bit keys, on which a false match is all but impossible."""
    bits = int(math.log2(4 * len(patterns) + 4))
    table, is_first = np.zeros(1 << bits, np.uint64), np.zeros(len(patterns), np.bool_)
    for row in range(len(patterns)):
        key = np.uint64(1)
        for entry in patterns[row]:
            key = (key + np.uint64(entry)) * np.uint64(0x9E3779B97F4A7C15)  # Knuth's multiplier, 2^64 / phi.
        slot = np.int64(key >> np.uint64(64 - bits))
        while table[slot] and table[slot] != key:
            slot = (slot + 1) & (len(table) - 1)
        is_first[row], table[slot] = table[slot] != key, key
    return is_first
