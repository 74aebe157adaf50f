"""The three objectives of the ascent: each is the least of many distances that depend on angles.

All have the form d^2 = sum_k |sum_(e in group k) c_e exp(i theta_e)|^2, and differ in the coefficients c.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from scmadesign.constructions.operators import occupied_resources
from scmadesign.graph import FactorGraph
from scmadesign.pairs.differences import Differences
from scmadesign.pairs.near import ZERO_DISTANCE2, nearest

# Points of a row that lie within this share of its spread are one point.
_SAME_POINT = 1e-3


@dataclass(frozen=True)
class Distances:
    """Some squared distances, as functions of E angles: `coefficients` is (count, E), `groups` is (E,)."""

    coefficients: np.ndarray
    groups: np.ndarray

    def at(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the squared distances, (count,), and their gradients, (count, E)."""
        members = self.groups[:, None] == np.arange(self.groups.max() + 1)
        turned = self.coefficients * np.exp(1j * angles)
        sums = turned @ members
        return (np.abs(sums) ** 2).sum(axis=1), -2 * (sums[:, self.groups].conj() * turned).imag


class Objective(Protocol):
    """The least of many distances, as a function of `dimension` angles."""

    dimension: int

    def smallest(self, angles: np.ndarray, count: int) -> Distances:
        """Return at most `count` of the distances: those that are smallest at these angles."""


class MotherObjective:
    """The distance within a constant-modulus constellation. The angles are its phases (N, M), flattened."""

    def __init__(self, size: int, degree: int) -> None:
        self.dimension = size * degree
        first, second = np.triu_indices(size, 1)
        signs = np.eye(size)[first] - np.eye(size)[second]
        self._all = Distances(np.tile(signs, degree) / math.sqrt(degree), np.repeat(np.arange(degree), size))

    def smallest(self, angles: np.ndarray, count: int) -> Distances:
        """Return the distances of the nearest pairs."""
        chosen = np.argsort(self._all.at(angles)[0], kind="stable")[:count]
        return Distances(self._all.coefficients[chosen], self._all.groups)


class SuperpositionObjective:
    """The distance between sums of the users' turned codewords. The angles are (N, J), flattened.

    `differences[j]` is (N, count), in the order of `Differences`.
    """

    def __init__(self, differences: list[np.ndarray], graph: FactorGraph) -> None:
        self._differences, self._graph = differences, graph
        self._groups = occupied_resources(graph).ravel()
        self.dimension = len(self._groups)
        # No angle parts a user's own closest codewords, so pairs far beyond them never matter.
        one_user = min((np.abs(own[:, 1:]) ** 2).sum(axis=0).min() for own in differences)
        self._radius2 = 1.5 * one_user + ZERO_DISTANCE2

    @classmethod
    def of_codewords(
        cls, mother: np.ndarray, rows: np.ndarray, graph: FactorGraph
    ) -> "SuperpositionObjective":
        """`scw`: the MED, when user j sends the rows `rows[:, j]` of the mother constellation."""
        differences = Differences.of(mother).apply(mother)
        return cls([differences[own] for own in rows.T], graph)

    @classmethod
    def of_points(cls, sent: np.ndarray) -> "SuperpositionObjective":
        """`scp`: the distance between the points of one resource, whose users send the rows `sent`.

        Codewords that share a point count as one there, since no angle could part them.
        """
        differences = []
        for row in sent:
            values = Differences.of(row[None]).apply(row)
            distinct = np.abs(values) > _SAME_POINT * np.abs(values).max()
            differences.append(np.r_[0, values[distinct]][None])
        return cls(differences, FactorGraph(np.ones((1, len(sent)))))

    @property
    def effort(self) -> float:
        """A rough measure of the work in one evaluation, fitted to timings of the pruned walk.

        The walk tries every choice of all but one user of its first resource, and prunes less on large graphs.
        """
        widest = max(own.shape[1] for own in self._differences)
        first_resource = min((max(self._graph.resource_degrees) - 1) * math.log(widest), 100)
        if self._graph.resources == 1:
            return math.exp(first_resource) / 200
        return math.exp(first_resource) * (self._graph.users / 6) ** 3

    def smallest(self, angles: np.ndarray, count: int) -> Distances:
        """Return the distances of the nearest patterns."""
        turns = np.exp(1j * angles).reshape(-1, self._graph.users)
        turned = [own.T * turn for own, turn in zip(self._differences, turns.T, strict=True)]
        vectors = [np.stack([own.real, own.imag], axis=2) for own in turned]
        patterns = nearest(self._graph, vectors, count, self._radius2).patterns
        chosen = [own[:, index].T for own, index in zip(self._differences, patterns.T, strict=True)]
        return Distances(np.stack(chosen, axis=2).reshape(len(patterns), -1), self._groups)
