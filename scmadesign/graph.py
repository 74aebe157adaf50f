"""The factor graph: which users occupy which resources."""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scmadesign.errors import InputError, require_integer

MAX_NODES = 256

# Each user's resources: equation 7 of Huang et al., and the 10- and 9-user graphs of Yu et al.
_STANDARD = {
    4: [(0, 1), (2, 3), (0, 2), (1, 3), (0, 3), (1, 2)],
    5: list(itertools.combinations(range(5), 2)),
    6: [(3, 4), (1, 5), (0, 2), (1, 2), (3, 5), (2, 4), (0, 1), (4, 5), (0, 3)],
}


class FactorGraph:
    """An immutable 0/1 matrix with a row for each resource and a column for each user.

    Irregular and dense graphs are valid. Every user occupies a resource; a resource may be idle.

    >>> FactorGraph([[1, 1, 0], [0, 1, 1]]).resources_of(1)
    (0, 1)
    """

    __slots__ = ("_matrix",)

    def __init__(self, matrix: ArrayLike) -> None:
        try:
            values = np.asarray(matrix)
        except ValueError:
            raise InputError("the rows of a factor graph must have equal lengths") from None
        if values.ndim != 2 or values.size == 0:
            raise InputError(f"a factor graph is a resources x users matrix, not of shape {values.shape}")
        if max(values.shape) > MAX_NODES:
            raise InputError(f"a factor graph has at most {MAX_NODES} users and {MAX_NODES} resources")
        if values.dtype.kind not in "biuf" or ((values != 0) & (values != 1)).any():
            raise InputError("a factor graph holds only 0 and 1")
        silent = np.flatnonzero(~values.any(axis=0))
        if silent.size:
            raise InputError(f"user {silent[0] + 1} is silent: it occupies no resource")
        self._matrix = read_only(values.astype(bool))

    @classmethod
    def from_users(cls, occupied: Sequence[Iterable[int]], resources: int) -> "FactorGraph":
        """Build the graph from each user's resources, numbered from 0."""
        require_integer("the number of resources", resources, most=MAX_NODES)
        matrix = np.zeros((resources, len(occupied)), bool)
        for user, own in enumerate(occupied):
            for resource in own:
                require_integer("a resource index", resource, least=0, most=resources - 1)
                matrix[resource, user] = True
        return cls(matrix)

    @classmethod
    def standard(cls, users: int = 6, resources: int = 4, degree: int = 2) -> "FactorGraph":
        """Return the usual graph for J users on K resources, in which each user occupies `degree` resources.

        For (J, K) = (6, 4), (10, 5) and (9, 6), this is the graph of the literature. Fewer than six users on
        four resources take the first columns of the (6, 4) graph. In any other size, the numbers of users on
        the resources differ by at most one, and there are few cycles of length 4 and 6. Where users outnumber
        the possible sets of resources, every set is used equally often, to within one.

        >>> FactorGraph.standard(6, 4).resource_degrees
        (3, 3, 3, 3)
        """
        require_integer("J, the number of users,", users, most=MAX_NODES)
        require_integer("K, the number of resources,", resources, most=MAX_NODES)
        require_integer("N, the number of resources for each user,", degree)
        if degree > resources:
            raise InputError(f"a user cannot occupy N = {degree} of K = {resources} resources")
        if users > (sets := math.comb(resources, degree)):
            rounds, rest = divmod(users, sets)
            parts = [sets] * rounds + [rest] * (rest > 0)
            return cls(np.hstack([cls.standard(part, resources, degree).matrix for part in parts]))
        known = _STANDARD.get(resources, []) if degree == 2 else []
        if users == len(known) or (known and resources == 4):
            return cls.from_users(known[:users], resources)
        return cls(_balanced_matrix(users, resources, degree))

    @property
    def matrix(self) -> np.ndarray:
        """The read-only boolean matrix, (resources, users)."""
        return self._matrix

    @property
    def users(self) -> int:
        """J, the number of users."""
        return self._matrix.shape[1]

    @property
    def resources(self) -> int:
        """K, the number of resources."""
        return self._matrix.shape[0]

    @property
    def user_degrees(self) -> tuple[int, ...]:
        """How many resources each user occupies."""
        return tuple(self._matrix.sum(axis=0).tolist())

    @property
    def resource_degrees(self) -> tuple[int, ...]:
        """How many users share each resource."""
        return tuple(self._matrix.sum(axis=1).tolist())

    @property
    def is_regular(self) -> bool:
        """Whether all users occupy equally many resources, and all resources carry equally many users."""
        return len(set(self.user_degrees)) == len(set(self.resource_degrees)) == 1

    @property
    def edges(self) -> tuple[tuple[int, int], ...]:
        """The (resource, user) pairs, ordered by resource and then by user."""
        return tuple((resource, user) for resource, user in np.argwhere(self._matrix).tolist())

    def resources_of(self, user: int) -> tuple[int, ...]:
        """The resources that a user occupies."""
        return tuple(np.flatnonzero(self._matrix[:, user]).tolist())

    def users_of(self, resource: int) -> tuple[int, ...]:
        """The users that share a resource."""
        return tuple(np.flatnonzero(self._matrix[resource]).tolist())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FactorGraph) and np.array_equal(self._matrix, other._matrix)

    def __hash__(self) -> int:
        return hash((self._matrix.shape, self._matrix.tobytes()))

    def __reduce__(self) -> tuple[Any, ...]:
        return FactorGraph, (self._matrix,)

    def __repr__(self) -> str:
        return f"<FactorGraph: {self.users} users, {self.resources} resources, {len(self.edges)} edges>"


def choose_graph(
    users: int | None, resources: int | None, degree: int | None, given: FactorGraph | None, source: str
) -> FactorGraph:
    """Return the `given` graph, which must agree with any stated sizes, or else the standard one for them."""
    if given is None:
        stated = {"users": users, "resources": resources, "degree": degree}
        return FactorGraph.standard(**{key: value for key, value in stated.items() if value is not None})
    for symbol, wanted, found in (
        ("J", users, {given.users}),
        ("K", resources, {given.resources}),
        ("N", degree, set(given.user_degrees)),
    ):
        if wanted is not None and found != {wanted}:
            actual = " or ".join(map(str, sorted(found)))
            raise InputError(f"{source} has {symbol} = {actual}, which disagrees with {symbol} = {wanted}")
    return given


def read_only(array: np.ndarray) -> np.ndarray:
    """Copy an array onto immutable bytes, so that its write flag cannot be set again."""
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


@functools.lru_cache(maxsize=8)  # A graph with repeated sets asks for one part many times.
def _balanced_matrix(users: int, resources: int, degree: int) -> np.ndarray:
    """Start from levelled loads, then swap the ends of two edges whenever short cycles do not increase."""
    matrix = _levelled_matrix(users, resources, degree)
    shared = matrix.T @ matrix
    np.fill_diagonal(shared, 0)
    # RandomState's stream is frozen across NumPy versions, so a size always names the same graph.
    random, edges = np.random.RandomState(0), np.flatnonzero(matrix)

    def swap(rows: list[int], pair: list[int]) -> None:
        matrix[np.ix_(rows, pair)] = 1 - matrix[np.ix_(rows, pair)]
        shared[pair] = matrix[:, pair].T @ matrix
        shared[:, pair] = shared[pair].T
        shared[pair, pair] = 0

    for _ in range(min(3000, 60 * users * degree)):
        (first, second), (one, other) = np.divmod(edges[random.randint(len(edges), size=2)], users)
        if matrix[first, other] or matrix[second, one]:
            continue
        before = _short_cycles(shared, [one, other], degree)
        swap([first, second], [one, other])
        if _short_cycles(shared, [one, other], degree) <= before:
            edges = np.flatnonzero(matrix > 0)
        else:
            swap([first, second], [one, other])
    return matrix


def _levelled_matrix(users: int, resources: int, degree: int) -> np.ndarray:
    """Give the users distinct sets of resources, and move them until the loads differ by at most one."""
    matrix = np.zeros((resources, users), bool)
    for user, own in enumerate(itertools.islice(itertools.combinations(range(resources), degree), users)):
        matrix[list(own), user] = True
    taken, load = {column.tobytes() for column in matrix.T}, matrix.sum(axis=1)
    while np.ptp(load) > 1:
        # More users sit on `full` than on `light`, so one of them can move without copying another.
        full, light = load.argmax(), load.argmin()
        for user in np.flatnonzero(matrix[full] > matrix[light]).tolist():
            moved = matrix[:, user].copy()
            moved[full], moved[light] = False, True
            if moved.tobytes() not in taken:
                taken ^= {matrix[:, user].tobytes(), moved.tobytes()}
                matrix[:, user] = moved
                load[[full, light]] += -1, 1
                break
    return matrix.astype(float)


def _short_cycles(shared: np.ndarray, pair: list[int], degree: int) -> tuple[int, float, float]:
    """Count a pair of users' twins, and measure their cycles of length 4 and of length 6.

    `shared` counts the resources that each two users have in common.
    """
    rows = shared[pair]
    through_both = shared[pair[0], pair[1]] * (rows[0] @ rows[1])
    return (
        int((rows == degree).sum()),
        (rows * (rows - 1)).sum(),
        (rows @ shared * rows).sum() / 2 - through_both,
    )
