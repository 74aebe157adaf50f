"""The pruned walk over patterns that finds all within a radius."""

import math
from collections.abc import Iterator

import numpy as np

from scmadesign.errors import TooLargeError
from scmadesign.graph import FactorGraph
from scmadesign.runtime.jit import kernel

MAX_STEPS = 2e10
# The kernel returns to Python this often, so that Ctrl-C and the step limit take effect.
_STEPS_PER_CALL = 20_000_000


class Walk:
    """Visits the users in an order that completes resources early, and prunes on the completed terms.

    `vectors[j]` is (differences, own resources, coordinates), ordered as `Differences` are. A pattern's
    squared distance sums, over resources, the squared length of its users' summed vectors. Of a pattern and
    its negative one is visited, and the all-zero pattern is not. `radius2` may be lowered between batches.
    """

    def __init__(self, graph: FactorGraph, vectors: list[np.ndarray], radius2: float) -> None:
        self.radius2 = radius2
        self._order = user_order(graph, [len(own) for own in vectors])
        levels, widest = graph.users, max(len(own) for own in vectors)
        slots = max(graph.user_degrees)
        self._vectors = np.zeros((levels, slots, widest, vectors[0].shape[2]))
        self._index = np.zeros((levels, widest), np.int64)
        self._shape = np.zeros((levels, 3), np.int64)
        # Where each edge finds its resource's sum so far; the last row of the sums stays zero.
        self._earlier = np.full((levels, slots), levels * slots)
        latest: dict[int, int] = {}
        waiting = list(graph.resource_degrees)
        for level, user in enumerate(self._order):
            own = graph.resources_of(user)
            completed_first = sorted(range(len(own)), key=lambda slot: waiting[own[slot]] > 1)
            values = vectors[user][:, completed_first]
            index = np.argsort(values[:, 0, 0], kind="stable")
            self._vectors[level, : len(own), : len(index)] = values[index].transpose(1, 0, 2)
            self._index[level, : len(index)] = index
            self._shape[level] = len(index), len(own), sum(waiting[resource] == 1 for resource in own)
            for slot, resource in enumerate(own[position] for position in completed_first):
                self._earlier[level, slot] = latest.get(resource, levels * slots)
                latest[resource] = level * slots + slot
                waiting[resource] -= 1

    def batches(self, batch: int, max_steps: float = MAX_STEPS) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield (patterns, squared distances) for everything strictly inside the radius."""
        levels, slots, _, coordinates = self._vectors.shape
        sums = np.zeros((levels * slots + 1, coordinates))
        spent = np.zeros(levels + 1)
        cursor = np.full(levels, -1)
        moved = np.zeros(levels + 1, np.bool_)
        patterns, distances = np.empty((batch, levels), np.int32), np.empty(batch)
        by_user = np.argsort(self._order)
        level = steps = 0
        while level >= 0:
            level, found, taken = _advance(
                (self._vectors, self._index, self._shape, self._earlier),
                (sums, spent, cursor, moved),
                level,
                float(self.radius2),
                patterns,
                distances,
            )
            if (steps := steps + taken) > max_steps:
                raise TooLargeError(
                    f"the exact distance search exceeds its limit of {max_steps:.0e} steps: "
                    "use fewer codewords, or fewer users on each resource"
                )
            yield patterns[:found, by_user], distances[:found].copy()


def user_order(graph: FactorGraph, sizes: list[int]) -> list[int]:
    """Order the users so that resources are completed early, the cheapest first."""
    order: list[int] = []
    waiting = [set(graph.users_of(resource)) for resource in range(graph.resources)]
    while waiting := [users for users in waiting if users]:
        cheapest = sorted(min(waiting, key=lambda users: math.prod(sizes[user] for user in users)))
        order += cheapest
        waiting = [users.difference(cheapest) for users in waiting]
    return order


@kernel
def _advance(
    problem: tuple[np.ndarray, ...],
    state: tuple[np.ndarray, ...],
    level: int,
    radius2: float,
    patterns: np.ndarray,
    distances: np.ndarray,
) -> tuple[int, int, int]:
    """Continue the depth-first walk until it ends (level -1), the batch is full, or the steps are used."""
    vectors, index, shape, earlier = problem
    sums, spent, cursor, moved = state
    levels, slots, _, coordinates = vectors.shape
    found = steps = 0
    while level >= 0 and found < len(distances) and steps < _STEPS_PER_CALL:
        count, edges, completed = shape[level, 0], shape[level, 1], shape[level, 2]
        choice, highest = cursor[level] + 1, np.inf
        if completed:
            # Differences are sorted by one coordinate of a completed resource: only a window can fit.
            reach = math.sqrt(max(radius2 - spent[level], 0.0))
            centre = -sums[earlier[level, 0], 0]
            highest = centre + reach
            if choice == 0:
                span = count
                while span > 1:
                    half = span // 2
                    choice += half * (vectors[level, 0, choice + half - 1, 0] < centre - reach)
                    span -= half
        distance = np.inf
        while choice < count and vectors[level, 0, choice, 0] <= highest:
            steps += 1
            total = spent[level]
            for slot in range(completed):
                for axis in range(coordinates):
                    total += (sums[earlier[level, slot], axis] + vectors[level, slot, choice, axis]) ** 2
            if total < radius2 and (moved[level] or 2 * index[level, choice] < count):
                distance = total
                break
            choice += 1
        steps += 1
        if distance == np.inf:
            level -= 1
            continue
        cursor[level] = choice
        moved[level + 1] = moved[level] or index[level, choice] != 0
        if level < levels - 1:
            for slot in range(completed, edges):
                for axis in range(coordinates):
                    value = sums[earlier[level, slot], axis] + vectors[level, slot, choice, axis]
                    sums[level * slots + slot, axis] = value
            level += 1
            spent[level], cursor[level] = distance, -1
        elif moved[levels]:
            for position in range(levels):
                patterns[found, position] = index[position, cursor[position]]
            distances[found] = distance
            found += 1
    return level, found, steps
