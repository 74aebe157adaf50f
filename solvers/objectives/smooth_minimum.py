"""The smooth minimum of the squared distances of a working set of patterns, sixteen patterns to a vector.

Its value is log(sum of exp(-beta d^2)), which tends to -beta MED^2 as beta grows. Single precision is enough,
since it only steers the descent: the exact MED is always measured again.
"""

import functools
import math

import numpy as np

from scmadesign.kernels.jit import kernel
from scmadesign.kernels.lane_math import aligned_rows
from scmadesign.kernels.lanes import LANES, exp2, mask_below, rows_at, splat
from scmadesign.solvers.problem import Space

# A pattern whose term lies this many powers of two below the largest is left out of the gradient.
_NEGLIGIBLE = 20.0


class SmoothMinimum:
    """A cost on given patterns and their negatives. Each counts once, however many pairs it stands for."""

    def __init__(self, space: Space, patterns: np.ndarray, beta: float) -> None:
        self._beta, self._is_complex = beta, np.iscomplexobj(space.coefficients)
        users, by_difference, self._layout = _layout_of(space)
        (places, _, ends, rows), groups = self._layout, -(-len(patterns) // LANES)
        self._coefficients = aligned_rows(groups * rows)
        _lay_out(patterns, users, by_difference, self._coefficients.reshape(groups, -1, LANES))
        self._memory = aligned_rows(4 * len(places) + 2 * len(ends))

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        arguments = self._beta, self._coefficients, self._memory, self._layout
        if not self._is_complex:
            return _value_and_gradient(point, *arguments)
        value, gradient = _value_and_gradient(np.concatenate([point, 1j * point], axis=1), *arguments)
        return value, gradient[:, : point.shape[1]] - 1j * gradient[:, point.shape[1] :]


@functools.lru_cache(maxsize=4)  # A descent makes a cost for each of its many working sets.
def _layout_of(space: Space) -> tuple[np.ndarray, np.ndarray, tuple]:
    """The user and the coefficients of each edge that has rows of its own, and the kernel's `layout`."""
    coefficients = space.coefficients
    if np.iscomplexobj(coefficients):  # The kernel takes real ones, so (a + ib) z becomes a z + b (iz).
        coefficients = np.concatenate([coefficients.real, coefficients.imag], axis=1)
    edges, terms, _ = coefficients.shape
    # Edges that share their user's basis also share a row of coefficients for each term.
    leaders = space.first_edge[:-1] if space.shares_basis else np.arange(edges)
    leader_of = space.edge_user if space.shares_basis else leaders
    # For each unknown, resource by resource: its place in a flattened point, and its coefficients' row.
    by_resource = np.argsort(space.edge_resource, kind="stable")
    places = (by_resource[:, None] * terms + np.arange(terms)).ravel()
    own_rows = (leader_of[by_resource, None] * terms + np.arange(terms)).ravel()
    ends = np.cumsum([0, *np.bincount(space.edge_resource)]) * terms
    layout = *(each.astype(np.uint32) for each in (places, own_rows, ends)), len(leaders) * terms + 1
    return space.edge_user[leaders], coefficients[leaders].mT.astype(np.float32, order="C"), layout


@kernel
def _lay_out(patterns: np.ndarray, users: np.ndarray, by_difference: np.ndarray, groups: np.ndarray) -> None:
    """Give each group its rows of coefficients, and a last row that gives its spare lanes a huge distance."""
    terms = by_difference.shape[2]
    groups[-1] = 0.0
    groups[-1, -1] = 1e30
    for pattern in range(len(patterns)):
        group, lane = pattern // LANES, pattern % LANES
        groups[group, -1, lane] = 0.0
        for leader in range(len(users)):
            difference = np.uintp(patterns[pattern, np.uintp(users[leader])])
            for term in range(terms):
                groups[group, leader * terms + term, lane] = by_difference[leader, difference, term]


@kernel
def _value_and_gradient(
    point: np.ndarray, beta: float, coefficients: np.ndarray, memory: np.ndarray, layout: tuple
) -> tuple[float, np.ndarray]:
    """Terms are relative to the least distance so far, and are rescaled when that falls."""
    places, columns, ends, rows_per_group = layout
    unknowns, resources, flat = len(places), len(ends) - 1, point.ravel()
    # The memory holds the gradient's sums (`pulls`) and the total of the terms, then scratch for the rest.
    last = 2 * unknowns
    pulls, values = rows_at(memory, 0), rows_at(memory, (last + 1) * LANES)
    sums, scratch = rows_at(memory, (2 * last + 1) * LANES), (2 * last + 1 + 2 * resources) * LANES
    memory[: (last + 1) * LANES] = 0.0
    for unknown in range(unknowns):
        values[2 * unknown] = splat(flat[places[unknown]].real)
        values[2 * unknown + 1] = splat(flat[places[unknown]].imag)
    rate, least = beta / math.log(2), np.float32(1e20)
    for first in range(0, len(coefficients), rows_per_group * LANES):
        group = rows_at(coefficients, first)
        distance2 = group[rows_per_group - 1]
        for resource in range(resources):
            real, imaginary = splat(0), splat(0)
            for unknown in range(ends[resource], ends[resource + 1]):
                real = real + group[columns[unknown]] * values[2 * unknown]
                imaginary = imaginary + group[columns[unknown]] * values[2 * unknown + 1]
            sums[2 * resource], sums[2 * resource + 1] = real, imaginary
            distance2 = distance2 + real * real + imaginary * imaginary
        if not mask_below(distance2, splat(least + _NEGLIGIBLE / rate)):
            continue
        if mask_below(distance2, splat(least)):
            sums[2 * resources], earlier = distance2, least
            for lane in range(LANES):
                least = min(least, memory[scratch + lane])
            shrink = exp2(splat(rate * (least - earlier)))
            for row in range(last + 1):
                pulls[row] = pulls[row] * shrink
        term = exp2((splat(least) - distance2) * splat(rate))
        # Tiny terms become exactly 0, since denormal numbers are slow.
        term = (term + splat(2.0**-_NEGLIGIBLE)) - splat(2.0**-_NEGLIGIBLE)
        pulls[last] = pulls[last] + term
        for resource in range(resources):
            real, imaginary = sums[2 * resource] * term, sums[2 * resource + 1] * term
            for unknown in range(ends[resource], ends[resource + 1]):
                pulls[2 * unknown] = pulls[2 * unknown] + group[columns[unknown]] * real
                pulls[2 * unknown + 1] = pulls[2 * unknown + 1] + group[columns[unknown]] * imaginary
    totals = np.zeros(last + 1)
    for row in range(last + 1):
        for lane in range(LANES):
            totals[row] += memory[row * LANES + lane]
    gradient, scale = np.empty(unknowns, np.complex128), -2 * beta / totals[last]
    for unknown in range(unknowns):
        gradient[places[unknown]] = complex(totals[2 * unknown], totals[2 * unknown + 1]) * scale
    return math.log(2 * totals[last]) - beta * float(least), gradient.reshape(point.shape)
