"""Sums over all patterns of a product of one factor for each resource: a small tensor network."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scmadesign.graph import FactorGraph


class _Step(NamedTuple):
    """One batched matrix product: each operand's place in the list, axis order, and 3-axis shape."""

    operands: tuple[int, int]
    orders: tuple[list[int], list[int]]
    shapes: tuple[tuple[int, int, int], tuple[int, int, int]]
    result: tuple[int, ...]


class Network:
    """The plan of a sum over patterns, for users with `sizes[j]` differences each.

    A table belongs to a resource that is in use, and has an axis for each of its users. Read `widest`, the
    entries of the largest array, and `cost`, the multiply-adds of one sum, before making any table.
    """

    def __init__(self, graph: FactorGraph, sizes: Sequence[int]) -> None:
        self._sizes = list(sizes)
        used = [resource for resource in range(graph.resources) if graph.users_of(resource)]
        self._users = [graph.users_of(resource) for resource in used]
        self._slots = [[graph.resources_of(user).index(k) for user in graph.users_of(k)] for k in used]
        self._degrees = graph.user_degrees
        # A user on one resource alone is summed out against a vector of ones.
        self._lone = [user for user, degree in enumerate(self._degrees) if degree == 1]
        self._steps: list[_Step] = []
        self.widest = max(self._volume(users) for users in self._users)
        self.cost = sum(self._volume(users) for users in self._users)
        self._plan(dict(enumerate([*self._users, *((user,) for user in self._lone)])))

    def tables(self, values: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Add up, for each resource, its users' values; `values[j]` is (differences, own resources)."""
        tables = []
        for users, slots in zip(self._users, self._slots, strict=True):
            table = values[users[0]][:, slots[0]]
            for user, slot in zip(users[1:], slots[1:], strict=True):
                table = table[..., None] + values[user][:, slot]
            tables.append(table)
        return tables

    def gather(self, tables: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The adjoint of `tables`: turn a gradient in the tables into one in the users' values."""
        values = [np.empty(shape, tables[0].dtype) for shape in zip(self._sizes, self._degrees, strict=True)]
        for table, users, slots in zip(tables, self._users, self._slots, strict=True):
            for user, slot in zip(users, slots, strict=True):
                rows = table.reshape(self._sizes[user], -1)
                values[user][:, slot] = rows.sum(axis=1)
                table = rows.sum(axis=0)
        return values

    def total(self, factors: Sequence[np.ndarray], weights: Sequence[np.ndarray]) -> complex:
        """Sum, over all patterns but the zero one, the product of the factors and the users' weights.

        Each factor and each weight must be 1 at the zero pattern.
        """
        return self._forward(self._weighted(factors, weights))[0]

    def total_and_shares(
        self, factors: Sequence[np.ndarray], weights: Sequence[np.ndarray]
    ) -> tuple[complex, list[np.ndarray]]:
        """Return the total, and its derivative by the logarithm of each factor's every entry.

        That is the part of the total which passes through the entry. The zero pattern's entry gets 0.
        """
        tensors = self._weighted(factors, weights)
        total, matrices = self._forward(list(tensors))
        shapes = [tensor.shape for tensor in tensors] + [step.result for step in self._steps]
        pulls = {len(shapes) - 1: np.ones(1)}
        for number, step in reversed(list(enumerate(self._steps))):
            left, right = matrices.pop()
            pull = pulls.pop(len(tensors) + number).reshape(len(left), left.shape[1], right.shape[2])
            for side, part in enumerate((pull @ right.swapaxes(1, 2), left.swapaxes(1, 2) @ pull)):
                place, order = step.operands[side], step.orders[side]
                pulls[place] = part.reshape([shapes[place][at] for at in order]).transpose(np.argsort(order))
        shares = [tensors[place] * pulls[place] for place in range(len(factors))]
        for share in shares:
            share.flat[0] = 0
        return total, shares

    def _weighted(self, factors: Sequence[np.ndarray], weights: Sequence[np.ndarray]) -> list[np.ndarray]:
        tensors, seen = [], set()
        for factor, users in zip(factors, self._users, strict=True):
            for axis, user in enumerate(users):
                if user not in seen:
                    seen.add(user)
                    factor = factor * weights[user].reshape(-1, *[1] * (len(users) - axis - 1))
            tensors.append(factor)
        return tensors + [np.ones(self._sizes[user]) for user in self._lone]

    def _forward(self, tensors: list[np.ndarray]) -> tuple[complex, list[tuple[np.ndarray, np.ndarray]]]:
        # Each tensor's first entry is 1 plus a rest. The rest is tracked apart, since subtracting the 1
        # afterwards would cancel every digit of a small sum.
        rests = [0.0] * len(tensors)
        matrices = []
        for step in self._steps:
            left, right = (
                tensors[place].transpose(order).reshape(shape)
                for place, order, shape in zip(step.operands, step.orders, step.shapes, strict=True)
            )
            one, other = (rests[place] for place in step.operands)
            rests.append(left[0, 0, 1:] @ right[0, 1:, 0] + one + other + one * other)
            tensors.append((left @ right).reshape(step.result))
            matrices.append((left, right))
        return rests[-1], matrices

    def _volume(self, users: Sequence[int]) -> int:
        return math.prod(self._sizes[user] for user in users)

    def _plan(self, pending: dict[int, tuple[int, ...]]) -> None:
        """Greedily join the two tensors whose product is smallest, linked ones before unlinked ones."""
        holders = [max(degree, 2) for degree in self._degrees]

        def split(pair: tuple[int, int]) -> tuple[list[int], ...]:
            left, right = pending[pair[0]], pending[pair[1]]
            shared = [user for user in left if user in right]
            return (
                [user for user in shared if holders[user] > 2],
                [user for user in left if user not in right],
                [user for user in shared if holders[user] == 2],
                [user for user in right if user not in left],
            )

        def price(pair: tuple[int, int]) -> tuple[bool, int, int]:
            kept, rows, summed, columns = split(pair)
            return not kept + summed, self._volume(kept + rows + columns), self._volume(summed)

        for place in range(len(pending), 2 * len(pending) - 1):
            pair = min(_linked_pairs(pending) or itertools.combinations(pending, 2), key=price)
            kept, rows, summed, columns = split(pair)
            left, right = pending.pop(pair[0]), pending.pop(pair[1])
            batch, height, depth, width = map(self._volume, (kept, rows, summed, columns))
            pending[place] = (*kept, *rows, *columns)
            orders = [*map(left.index, kept + rows + summed)], [*map(right.index, kept + summed + columns)]
            shapes = (batch, height, depth), (batch, depth, width)
            self._steps.append(_Step(pair, orders, shapes, tuple(self._sizes[j] for j in pending[place])))
            for user in kept + summed:
                holders[user] -= 1
            self.widest = max(self.widest, batch * height * width)
            self.cost += batch * height * depth * width


def _linked_pairs(tensors: dict[int, tuple[int, ...]]) -> list[tuple[int, int]]:
    """The pairs of tensors, each given by its users, that have a user in common."""
    holding: dict[int, list[int]] = {}
    for place, users in tensors.items():
        for user in users:
            holding.setdefault(user, []).append(place)
    return sorted({pair for places in holding.values() for pair in itertools.combinations(places, 2)})
