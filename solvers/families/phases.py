"""The spaces of the three gradient ascents, whose unknowns are phases: complex numbers of modulus 1.

Codewords are linear in the phases, as they are in the unknowns of a design. So the descent, the smooth
minimum and the polish of a design serve here too.
"""

import functools
import math

import numpy as np
from scipy.spatial import KDTree

from scmadesign.codebook import Codebook
from scmadesign.geometry.pairs.differences import Differences
from scmadesign.geometry.pairs.near import ZERO_DISTANCE2, Near
from scmadesign.graph import MAX_NODES, FactorGraph, read_only
from scmadesign.runtime import clock
from scmadesign.solvers.problem import Space

# Points of a row that lie within this share of its spread are one point: printed tables have four decimals.
_SAME_POINT = 1e-3
# The most sweeps that choose one start of `scp`.
_SWEEPS = 24
# The angles of the last user that one sweep tries.
_SWEEP_ANGLES = 256
# A start's sweeps together list at most this many sums of points, which bounds their cost.
_SWEPT_SUMS = 100_000
# Few sums have few local maxima, so a small problem gets only one sweep for this many sums.
_SUMS_PER_SWEEP = 40
# This many nearest-neighbour queries take about a tenth of a second. The clock is checked between batches.
_QUERIES_PER_BATCH = 2**16
# Rotations cannot move a user's own closest codewords apart, so the minimum never exceeds their distance.
# Pairs whose squared distance is more than this multiple of theirs are too far away to steer a step.
_FARTHEST_PAIR = 1.5


class Phases(Space):
    """A space in which every entry of a point has modulus 1, and `basis` and `coefficients` may be complex.

    A point's *angles* are flattened from an array (N, users), or (N, M) for `cm`.
    """

    _farthest2 = math.inf

    def __init__(self, graph: FactorGraph, basis: np.ndarray, coefficients: np.ndarray) -> None:
        super().__init__(graph, 2, power="entry")
        self.basis, self.coefficients, self.shares_basis = basis, read_only(coefficients), False
        self.shape, self.size = basis.shape[:2], basis.shape[2]

    def unit(self, point: np.ndarray) -> np.ndarray:
        return point / np.abs(point)

    def point_of(self, codewords: np.ndarray) -> np.ndarray:
        return self.unit(self.times(codewords[self.edge_user, self.edge_resource], self.basis.conj().mT))

    def angles(self, codebook: Codebook) -> np.ndarray:
        """The flattened angles of a codebook of this space."""
        point = self.point_of(codebook.codewords)
        return np.angle(point).reshape(self.graph.users, -1).T.ravel() % (2 * np.pi)

    def point(self, angles: np.ndarray) -> np.ndarray:
        """The point of these flattened angles."""
        return np.exp(1j * angles).reshape(-1, self.graph.users).T.reshape(self.shape).copy()

    def near(self, point: np.ndarray, count: int, radius2: float = np.inf) -> Near:
        return super().near(point, count, min(radius2, self._farthest2))


def mother_phases(size: int, degree: int) -> Phases:
    """`cm`: one user, whose codewords are the phases themselves. See Kanatbekuli et al., equation 7."""
    basis = np.tile(np.eye(size) / math.sqrt(degree), (degree, 1, 1))
    return Phases(FactorGraph(np.ones((degree, 1))), basis, Differences.of(np.eye(size)).apply(basis))


class Rotations(Phases):
    """`scw`: each edge's phase rotates a fixed row of points. See Kanatbekuli et al., section 4.2.

    sent: those rows, (J, N, M).
    differences: those between each user's codewords, (N, count), in the order of `Differences`.
    """

    def __init__(self, graph: FactorGraph, sent: np.ndarray, differences: list[np.ndarray]) -> None:
        self._counts = [own.shape[1] for own in differences]
        padded = [np.pad(own, [(0, 0), (0, max(self._counts) - own.shape[1])]) for own in differences]
        super().__init__(graph, np.concatenate(sent)[:, None], np.concatenate(padded, dtype=complex)[:, None])
        one_user = min((np.abs(own[:, 1:]) ** 2).sum(axis=0).min() for own in differences)
        self._farthest2 = _FARTHEST_PAIR * one_user + ZERO_DISTANCE2

    def vectors(self, point: np.ndarray) -> list[np.ndarray]:
        return [own[:count] for own, count in zip(super().vectors(point), self._counts, strict=True)]


class ResourceRotations(Rotations):
    """`scp`: the users of one resource, who send the rows `sent`. See Kanatbekuli et al., section 4.3.

    Codewords that share a point count as one, since no rotation could move them apart.
    """

    def __init__(self, sent: np.ndarray) -> None:
        self._differences = [point_differences(row)[None] for row in sent]
        super().__init__(FactorGraph(np.ones((1, len(sent)))), sent[:, None], self._differences)

    def random(self, random: np.random.Generator) -> np.ndarray:
        """Return the best of thousands of random points, since the local maxima are many and narrow.

        Each sweep draws the angles of all users but the last, and then tries evenly spaced angles for the
        last. A k-d tree of the other users' sums gives the minimum distance for all of them at once.
        """
        *others, last = (own[0] for own in self._differences)
        best, chosen = 0.0, super().random(random)
        count = max(own.size for own in self._differences) ** len(others)
        for _ in range(min(_SWEEPS, count // _SUMS_PER_SWEEP, _SWEPT_SUMS // count)):
            angles, sums = random.uniform(0, 2 * np.pi, len(self._differences)), np.zeros(1)
            for values, angle in zip(others, angles, strict=False):
                sums = np.add.outer(sums, values * np.exp(1j * angle)).ravel()
            # The other users' own minimum distance. Adding the last user can only lower it.
            ceiling = np.abs(sums[1:]).min()
            if ceiling <= best:
                continue
            sweep = angles[-1] + np.linspace(0, 2 * np.pi, _SWEEP_ANGLES, endpoint=False)
            turned = np.outer(np.exp(1j * sweep), last[1 : len(last) // 2 + 1])
            tree = KDTree(_planar(sums), balanced_tree=False, compact_nodes=False)
            reached = _nearest_distances(tree, turned, ceiling)
            if reached.max() > best:
                best, chosen = reached.max(), self.point(np.r_[angles[:-1], sweep[reached.argmax()]])
        return chosen


def point_differences(row: np.ndarray) -> np.ndarray:
    """Return 0 and then the distinct differences between the points in one row of a mother constellation.

    >>> point_differences(np.array([1, 1, -1, -1])).real.tolist()
    [0.0, 2.0, -2.0]
    """
    return _point_differences(row.astype(complex).tobytes())


# Every user sends the same N rows, so hundreds of resources ask for the same few results.
@functools.lru_cache(maxsize=MAX_NODES)
def _point_differences(row_bytes: bytes) -> np.ndarray:
    row = np.frombuffer(row_bytes, complex)
    values = Differences.of(row[None]).apply(row)
    return read_only(np.r_[0, values[np.abs(values) > _SAME_POINT * np.abs(values).max()]])


def _nearest_distances(tree: KDTree, points: np.ndarray, ceiling: float) -> np.ndarray:
    """For each row of `points`, the least distance from any of them to the tree, up to the ceiling."""
    least = []
    for batch in np.array_split(points, min(-(-points.size // _QUERIES_PER_BATCH), len(points))):
        clock.check()
        least.append(tree.query(_planar(batch), distance_upper_bound=ceiling)[0].min(axis=1))
    return np.concatenate(least).clip(max=ceiling)


def _planar(points: np.ndarray) -> np.ndarray:
    return np.stack([points.real, points.imag], axis=-1)
