"""The distinct points that a user's codewords put on a resource. Papers call them its projections.

Only equal values count as one point, so nothing here depends on a tolerance.
"""

import math
from itertools import islice

import numpy as np

from scmadesign.codebook import Codebook


def point_numbers(codebook: Codebook) -> np.ndarray:
    """Return which point each codeword has on each edge, (edges, M), numbered in order of first use.

    >>> point_numbers(Codebook([[[1, 1, -1, -1], [2j, 0, 2j, 1]]])).tolist()
    [[0, 0, 1, 1], [0, 1, 0, 2]]
    """
    return np.array([numbered(codebook.codewords[user, resource]) for resource, user in codebook.graph.edges])


def numbered(values: np.ndarray) -> tuple[int, ...]:
    """Number the distinct values from 0, in the order in which they first occur."""
    numbers: dict[complex, int] = {}
    return tuple(numbers.setdefault(each, len(numbers)) for each in values.tolist())


def merged_entries(codebook: Codebook) -> list[int]:
    """For each resource, the choices of one distinct point for each of its users; 0 if it is idle."""
    counts = iter((point_numbers(codebook).max(axis=1) + 1).tolist())  # The edges are ordered by resource.
    return [math.prod(islice(counts, degree)) if degree else 0 for degree in codebook.graph.resource_degrees]
