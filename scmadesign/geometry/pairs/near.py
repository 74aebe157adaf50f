"""Near patterns: the closest pairs of superimposed codewords, and how many there are."""

import math
from typing import NamedTuple

import numpy as np

from scmadesign.geometry.pairs.differences import Differences
from scmadesign.geometry.pairs.triangle import TriangleWalk, split
from scmadesign.geometry.pairs.walk import Budget, Walk
from scmadesign.graph import FactorGraph

# A squared distance below this, at unit energy, is rounding error.
ZERO_DISTANCE2 = 1e-24
# Up to this many patterns, the plain walk ends before the triangle walk has made its tables.
_FEW_PATTERNS = 10**6
# With more differences for each user, the triangle's tables would not fit in the cache.
_WIDEST_TRIANGLE = 256
_VERY_MANY_PATTERNS = 10**12


class Near(NamedTuple):
    """Patterns (count, users) of difference indices, and their squared distances, nearest first."""

    patterns: np.ndarray
    distances2: np.ndarray


def nearest(
    graph: FactorGraph,
    vectors: list[np.ndarray],
    count: int,
    radius2: float = np.inf,
    budget: Budget | None = None,
) -> Near:
    """Return the `count` nearest patterns, or all inside the radius if they are fewer.

    Ties come in no set order. With a budget the plain walk is taken, since only that one counts its steps.
    """
    counts = [len(own) for own in vectors]
    if radius2 == np.inf and math.prod(counts) > _VERY_MANY_PATTERNS:
        # A walk from an infinite radius would spend very long on far patterns, so the radius grows instead.
        for trial2 in 0.01 * 1.4 ** np.arange(40):
            if len((near := nearest(graph, vectors, count, trial2, budget)).patterns) == count:
                return near
    worthwhile = min(counts) == max(counts) <= _WIDEST_TRIANGLE and math.prod(counts) > _FEW_PATTERNS
    parts = split(graph, counts[0]) if worthwhile and budget is None else None
    walk = TriangleWalk(graph, vectors, radius2, parts) if parts else Walk(graph, vectors, radius2)
    patterns: list[np.ndarray] = []
    distances2 = np.empty(0)
    for more_patterns, more_distances2 in walk.batches(max(count + count // 2, 16), budget):
        patterns.append(more_patterns)
        distances2 = np.concatenate([distances2, more_distances2])
        if len(distances2) >= count and len(more_distances2):
            walk.radius2 = np.partition(distances2, count - 1)[count - 1]
            keep = distances2 <= walk.radius2
            patterns, distances2 = [np.concatenate(patterns).compress(keep, axis=0)], distances2[keep]
            if walk.radius2 < ZERO_DISTANCE2:
                break
    order = np.argsort(distances2)[:count]
    return Near(np.concatenate(patterns).take(order, axis=0), distances2[order])


def pair_counts(patterns: np.ndarray, differences: list[Differences]) -> np.ndarray:
    """How many unordered pairs of superimposed codewords each pattern and its negative stand for."""
    return np.prod([own.counts[patterns[:, user]] for user, own in enumerate(differences)], axis=0)


def pairs_within(
    graph: FactorGraph,
    vectors: list[np.ndarray],
    differences: list[Differences],
    radii2: list[float],
    budget: Budget,
) -> list[int]:
    """Count the unordered pairs of superimposed codewords strictly inside each radius, in one walk."""
    totals = [0] * len(radii2)
    for patterns, distances2 in Walk(graph, vectors, max(radii2)).batches(1 << 14, budget):
        for number, radius2 in enumerate(radii2):
            totals[number] += _total_pairs(patterns[distances2 < radius2], differences, budget)
    return totals


def _total_pairs(patterns: np.ndarray, differences: list[Differences], budget: Budget) -> int:
    with np.errstate(over="ignore"):
        rounded = pair_counts(patterns, differences).sum()
    if rounded < 2**53:
        return int(rounded)
    # Beyond that a float skips whole numbers. Python's integers do not, but a product costs several steps.
    budget.spend(4 * patterns.size)
    counts = [own.counts.astype(int)[patterns[:, user]] for user, own in enumerate(differences)]
    return sum(map(math.prod, np.transpose(counts).tolist()))
