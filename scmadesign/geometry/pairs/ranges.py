"""The minimum distance, or proved limits on it where the closest pair is too costly to find.

Any pair of superimposed codewords gives an upper limit. A walk that ends without finding a pair inside its
radius proves that radius a lower limit.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from scmadesign.errors import TooLargeError
from scmadesign.geometry.pairs.near import ZERO_DISTANCE2
from scmadesign.geometry.pairs.walk import MAX_STEPS, Budget, Walk
from scmadesign.graph import FactorGraph

# Each stage before the last may take half a second. The first is enough for every catalogue entry.
_STAGE_STEPS = 3e7
# Close pairs are sought within this many groups of users.
_GROUPS = 24
# A group has at most 2 to this power of patterns, so that its walk can end.
_GROUP_BITS = 40
# The radii of successive walks, as shares of the upper limit. A small radius prunes the most branches, and
# each walk costs several times the last. The fine steps serve to raise the lower limit of a large system.
_COARSE_RADII = (0.03, 0.22, 1.0)
_FINE_RADII = (0.01, 0.03, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)


class DistanceRange:
    """What is known so far: the minimum distance lies from `low` to `high`, and `pattern` is at `high`.

    The vectors have about unit energy. `user_distances` holds the minimum distance between each user's own
    codewords, and the least of those is the first upper limit.
    """

    def __init__(self, graph: FactorGraph, vectors: list[np.ndarray]) -> None:
        self._graph, self._vectors = graph, vectors
        lengths2 = [(own[1:] ** 2).sum(axis=(1, 2)) for own in vectors]
        self.user_distances = tuple(math.sqrt(own.min()) for own in lengths2)
        user = int(np.argmin(self.user_distances))
        self.low = 0.0
        self._take([user], 1 + lengths2[user].argmin(), lengths2[user].min())

    @property
    def is_exact(self) -> bool:
        """Whether the minimum distance itself is known."""
        return self.low == self.high

    def raise_low(self, shares: Sequence[float], budget: Budget) -> None:
        """Search among all pairs within these shares of `high`. A share of 1 makes the range exact."""
        for radius in [share * self.high for share in shares]:
            if self.low < min(radius, self.high):
                self.lower_high(range(self._graph.users), radius, budget)
                self.low = min(radius, self.high)

    def lower_high(self, users: Sequence[int], radius: float, budget: Budget) -> None:
        """Search inside the radius, among the pairs in which only these users change their codewords."""
        part = FactorGraph(self._graph.matrix[:, users])
        walk = Walk(part, [self._vectors[user] for user in users], min(radius, self.high) ** 2)
        for patterns, distances2 in walk.batches(16, budget):
            if len(patterns):
                walk.radius2 = distances2.min()
                self._take(users, patterns[distances2.argmin()], walk.radius2)
            if self.is_exact:
                return

    def _take(self, users: Sequence[int], differences: ArrayLike, distance2: float) -> None:
        """Keep a pattern in which only these users have a difference, as the closest so far."""
        self.high = math.sqrt(distance2) if distance2 > ZERO_DISTANCE2 else 0.0
        self.low = min(self.low, self.high)  # Rounding can put a pair just inside the lower limit.
        self.pattern = np.zeros(self._graph.users, int)
        self.pattern[list(users)] = differences


def min_distance(graph: FactorGraph, vectors: list[np.ndarray], steps: float = MAX_STEPS) -> float:
    """Return the minimum distance, or raise `TooLargeError` if the plain search needs more steps."""
    found = DistanceRange(graph, vectors)
    found.raise_low(_COARSE_RADII, Budget(steps))
    return found.high


def distance_range(graph: FactorGraph, vectors: list[np.ndarray], steps: float) -> DistanceRange:
    """Return the minimum distance if a search of so many steps finds it, and proved limits if not.

    Three short stages come first: the plain search, a search for close pairs within small groups of users,
    and walks of growing radius. The long search then starts from the closest pair that they found.
    """
    found, stage_steps = DistanceRange(graph, vectors), min(steps, _STAGE_STEPS)
    with contextlib.suppress(TooLargeError):
        found.raise_low(_COARSE_RADII, Budget(stage_steps))
        return found
    for users in (groups := list(dict.fromkeys(_crowded_groups(graph, vectors)))):
        with contextlib.suppress(TooLargeError):
            found.lower_high(users, found.high, Budget(stage_steps / len(groups)))
    for shares, budget in ((_FINE_RADII, stage_steps), ((1.0,), steps)):
        with contextlib.suppress(TooLargeError):
            found.raise_low(shares, Budget(budget))
    return found


def _crowded_groups(graph: FactorGraph, vectors: list[np.ndarray]) -> Iterator[tuple[int, ...]]:
    """Yield groups of users who cover few resources together, since their differences cancel best."""
    for first in range(0, graph.users, -(-graph.users // _GROUPS)):
        users, bits = [first], math.log2(len(vectors[first]))
        while len(users) < graph.users:
            covered = graph.matrix[:, users].any(axis=1)
            # Take the user who adds the fewest resources, and among those the one who meets the most users.
            added = graph.matrix[~covered].sum(axis=0).astype(float)
            added[users] = np.inf
            met = graph.matrix[:, users].sum(axis=1) @ graph.matrix
            user = int(np.lexsort((-met, added))[0])
            if (bits := bits + math.log2(len(vectors[user]))) > _GROUP_BITS:
                break
            users.append(user)
        yield tuple(sorted(users))
