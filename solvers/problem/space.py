"""The unknowns of a design: each user's codewords as combinations of its structure's basis."""

import itertools
from collections.abc import Sequence

import numpy as np

from scmadesign.codebook import Codebook, Sizes, user_sizes
from scmadesign.geometry.pairs.differences import Differences
from scmadesign.geometry.pairs.near import Near, nearest
from scmadesign.geometry.pairs.ranges import min_distance
from scmadesign.geometry.subsets import POWERS as POWERS
from scmadesign.graph import FactorGraph
from scmadesign.solvers.problem.structures import FREE, Structure


class Space:
    """Codebooks of one graph, structure and power rule, with one M for all users or one for each.

    A point is a complex array (edges, terms), with each user's edges together. Edge e sends
    sum_t point[e, t] basis[e, t, m] for label m. In the same way, `coefficients[e, :, i]` gives difference
    i of the `user_differences` of that edge's user. The basis is orthonormal, so a user's energy is the
    squared norm of its rows. Under the power rule `user` each user has unit energy, and under `total` their
    mean has.

    `size` is the largest of the users' `sizes`. A smaller user's basis repeats along the labels, as its
    codewords do in a `Codebook`. That user needs fewer terms: `used`, (edges, terms), marks those that it
    has, and the others have a basis of 0 and stay 0 in every point. It also has fewer differences, and the
    columns of `coefficients` beyond its `difference_counts` repeat those that are not zero.
    """

    def __init__(self, graph: FactorGraph, size: Sizes, structure: Structure = FREE, power: str = "user"):
        self.graph, self.structure, self.power = graph, structure, power
        self.sizes = user_sizes(size, graph.users)
        self.size, self.has_one_size = max(self.sizes), len(set(self.sizes)) == 1
        self.user_bits = tuple(each.bit_length() - 1 for each in self.sizes)
        self.block_bits = sum(self.user_bits)
        self.edge_user, self.edge_resource = np.nonzero(graph.matrix.T)
        self.first_edge = np.cumsum([0, *graph.user_degrees])
        basis, self.user_differences, coefficients = self._even() if self.has_one_size else self._padded()
        self.shape, self.shares_basis = (len(self.edge_user), basis.shape[-2]), basis.ndim == 2
        self.difference_counts = tuple(map(len, self.user_differences))
        self.basis = np.broadcast_to(basis, (*self.shape, self.size))
        self.coefficients = np.broadcast_to(coefficients, (*self.shape, max(self.difference_counts)))
        self.used = self.basis.any(axis=2)

    def times(self, rows: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        """Multiply each edge's row by its matrix of `basis` or `coefficients`, or of their transposes."""
        return rows @ matrices[0] if self.shares_basis else (rows[:, None] @ matrices)[:, 0]

    def for_each_user(self, arrays: np.ndarray) -> np.ndarray:
        """Turn (count, edges, terms) into (users x count, edges, terms), with zeros on other users' edges."""
        return (np.eye(self.graph.users)[:, None, self.edge_user, None] * arrays).reshape(-1, *self.shape)

    def user_sums(self, by_edge: np.ndarray) -> np.ndarray:
        """Add up each user's rows."""
        return np.add.reduceat(by_edge, self.first_edge[:-1])

    def by_user(self, by_edge: np.ndarray) -> list[np.ndarray]:
        """Split (edges, differences, ...) into each user's (differences, own resources, ...)."""
        split = [by_edge[first:last].swapaxes(0, 1) for first, last in itertools.pairwise(self.first_edge)]
        if self.has_one_size:
            return split
        return [own[:count] for own, count in zip(split, self.difference_counts, strict=True)]

    def by_edge(self, by_user: Sequence[np.ndarray]) -> np.ndarray:
        """Join each user's (differences, own resources) into (edges, differences), padded with zeros."""
        joined = np.zeros((self.shape[0], max(self.difference_counts)), by_user[0].dtype)
        for own, (first, last) in zip(by_user, itertools.pairwise(self.first_edge), strict=True):
            joined[first:last, : len(own)] = own.T
        return joined

    def user_of_unknowns(self) -> np.ndarray:
        """A 0/1 matrix (edges x terms, users): whose each entry of a flattened point is."""
        return np.repeat(np.eye(self.graph.users)[self.edge_user], self.shape[1], axis=0)

    def edge_coefficients(self, patterns: np.ndarray) -> np.ndarray:
        """What multiplies each entry of a point in each pattern's difference, (patterns, edges, terms)."""
        return self.coefficients[np.arange(self.shape[0]), :, patterns[:, self.edge_user]]

    def unit(self, point: np.ndarray) -> np.ndarray:
        """Scale a point onto the power rule, and clear the terms that its users lack."""
        point = point if self.has_one_size else point * self.used
        return point / np.sqrt(self._shared(point.real**2 + point.imag**2))

    def pull_back(self, point: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Turn a gradient at `unit(point)` into the gradient at `point`."""
        energy = self._shared(point.real**2 + point.imag**2)
        return (gradient - point * self._shared((point.conj() * gradient).real) / energy) / np.sqrt(energy)

    def random(self, random: np.random.Generator) -> np.ndarray:
        """Draw a point on the power rule."""
        return self.unit(random.normal(size=(*self.shape, 2)) @ np.array([1, 1j]))

    def point_of(self, codewords: np.ndarray) -> np.ndarray:
        """Project codewords (J, K, M) into the space, without scaling them."""
        return self.times(codewords[self.edge_user, self.edge_resource], self.basis.mT) / self.size

    def point_near(self, codewords: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Project codewords onto the power rule. The noise gives energy to a user whose projection is 0."""
        return self.unit(self.point_of(codewords) + 1e-12 * self.random(random))

    def loss(self, codebook: Codebook) -> float:
        """The share of a codebook's energy, its means aside, that lies outside the space."""
        centred = codebook.codewords - codebook.codewords.mean(axis=2, keepdims=True)
        energy = float(np.linalg.norm(centred)) ** 2
        return 1 - self.size * float(np.linalg.norm(self.point_of(centred))) ** 2 / energy if energy else 0.0

    def codewords(self, point: np.ndarray) -> np.ndarray:
        """The codewords (J, K, M) at a point."""
        codewords = np.zeros((self.graph.users, self.graph.resources, self.size), complex)
        # A matrix product may round its columns differently, and shared points must be exactly equal.
        sent = point @ self.basis[0] if self.shares_basis else (point[..., None] * self.basis).sum(axis=1)
        codewords[self.edge_user, self.edge_resource] = sent
        return codewords

    def codebook(self, point: np.ndarray) -> Codebook:
        """The codebook at a point."""
        return Codebook(self.codewords(point))

    def vectors(self, point: np.ndarray) -> list[np.ndarray]:
        """Each user's differences, as the walk takes them."""
        values = self.times(point, self.coefficients)
        return self.by_user(values.view(float).reshape(*values.shape, 2))

    def near(self, point: np.ndarray, count: int, radius2: float = np.inf) -> Near:
        """The nearest patterns at a point."""
        return nearest(self.graph, self.vectors(point), count, radius2)

    def med(self, point: np.ndarray) -> float:
        """The exact MED at a point on the power rule."""
        return min_distance(self.graph, self.vectors(point))

    def _even(self) -> tuple[np.ndarray, tuple[Differences, ...], np.ndarray]:
        """The basis, differences and coefficients of users that have one M."""
        basis = self.structure.basis(self.graph, self.size)
        differences = Differences.of(basis.reshape(-1, self.size))
        return basis, (differences,) * self.graph.users, differences.apply(basis)

    def _padded(self) -> tuple[np.ndarray, tuple[Differences, ...], np.ndarray]:
        """The basis, differences and coefficients of users that differ in M."""
        bases, spans = self.structure.edge_bases(self.graph, self.sizes), itertools.pairwise(self.first_edge)
        differences = tuple(Differences.of(np.concatenate(bases[first:last])) for first, last in spans)
        shape, widest = (len(bases), max(map(len, bases))), max(map(len, differences))
        basis, coefficients = np.zeros((*shape, self.size)), np.zeros((*shape, widest))
        for edge, (rows, user) in enumerate(zip(bases, self.edge_user, strict=True)):
            basis[edge, : len(rows)] = np.tile(rows, self.size // self.sizes[user])
            columns = np.resize(np.arange(1, len(differences[user])), widest - 1)
            coefficients[edge, : len(rows), 1:] = differences[user].apply(rows)[:, columns]
        return basis, differences, coefficients

    def _shared(self, values: np.ndarray) -> np.ndarray | float:
        """Sum the values over what shares one unit of power, and give each edge its sum."""
        if self.power == "total":
            return float(values.sum()) / self.graph.users
        return self.user_sums(values.sum(axis=1))[self.edge_user, None]
