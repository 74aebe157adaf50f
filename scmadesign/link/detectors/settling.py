"""A proof that a block has settled: that no further iteration of sum-product can change its decisions.

Guess each user's codeword, and divide every message by its entry at the guess. A resource's next message is
then at most F = (its usual sum over the other users' codewords) / (its likelihood at the guesses), because
the true divisor is a sum that holds that likelihood as one term. F rises with every incoming message. So take
any ceilings U that lie above the present messages. If F(U) <= U, then by induction all later messages lie
below F(U). If the product of a user's F(U), summed over its other codewords, is also below 1, the guess stays
likelier than all those together, and so decides every bit.

Two iterations and the proof run on rough likelihoods, whose error the margins below cover. A block for which
the proof fails starts again, with exact likelihoods and all its iterations.

Where codewords share a point, a message has one entry for them all, and that of the guessed point is 1.
"""

import math
from typing import Any

from scmadesign.graph import FactorGraph
from scmadesign.kernels import lane_math, lanes
from scmadesign.kernels.jit import inlined
from scmadesign.kernels.lanes import LANES, if_above, larger, registers, splat
from scmadesign.link.detectors.mpa_shape import (
    Edges,
    Shape,
    first_row,
    has_repeats,
    point_of,
    points_on,
    size_of,
    span,
    times_messages,
)

# The proof is tried after this many iterations. A third one proves too few more blocks to pay for itself.
ITERATIONS_BEFORE_PROOF = 2
# For `chen` at 10 dB, one try proves 81% of the blocks and two 92%. The second pays in runs this long.
SECOND_TRY_FROM = 10
# A message r gets the ceiling max(headroom r, sqrt(r) / 2). Any ceiling above r is sound. Of the forms tried
# on `chen`, `huang` and `huawei`, this one proved the most blocks.
_LEAST_HEADROOM, _ROOT_SHARE = 1.3, 0.5
# Within these limits, what float32 drops below e^-87 is too small to matter to the inequalities.
_SMALLEST_MESSAGE, _LARGEST_CEILING, _SMALLEST_LIKELIHOOD = 1e-12, 1e4, 1e-10
_SMALLEST_CEILING = 1e-6
# A rough likelihood is at most 1.0615 times the exact one. The rest is for float32's rounding.
_ERROR = 1.065


def headroom(graph: FactorGraph) -> float:
    """The factor that lifts a rough message of the second iteration above the exact one.

    That message holds the error of its own resource's table, and of each table one user away.
    """
    tables = 1 + (max(graph.resource_degrees) - 1) * (max(graph.user_degrees) - 1)
    return max(_ERROR**tables, _LEAST_HEADROOM)


@inlined
def _at_guess(guess: Any, m: int, then: Any, otherwise: Any) -> Any:
    return lanes.if_equal(guess, splat(m), then, otherwise)


@inlined
def guessed_point(wiring: Edges, guesses: Any, edge: int, shape: Shape) -> Any:
    """The number of the guessed point on an edge. The first rows of `guesses` hold the users' codewords."""
    users = wiring.users
    return guesses[users + edge if has_repeats(shape) else wiring.edge_user[edge]]


@inlined
def guess_codewords(wiring: Edges, prior: Any, outward: Any, guesses: Any, shape: Shape) -> None:
    """Write each user's likeliest codeword among the `guesses`, and after those its point on each edge."""
    size, posterior = size_of(wiring, shape), registers(shape.sized)
    for user in range(wiring.users):
        for m in range(size):
            posterior[m] = prior[user * size + m]
        times_messages(posterior, wiring, outward, user, shape)
        guess, peak = splat(0), posterior[0]
        for m in range(1, size):
            guess, peak = if_above(posterior[m], peak, splat(m), guess), larger(posterior[m], peak)
        guesses[user] = guess
    for edge in range(wiring.edges if has_repeats(shape) else 0):
        point = guess = guesses[wiring.edge_user[edge]]
        for m in range(size):
            point = _at_guess(guess, m, splat(point_of(wiring, edge, m, shape)), point)
        guesses[wiring.users + edge] = point


@inlined
def entry_at(rows: Any, first: int, count: int, guess: Any) -> Any:
    """In each lane, the entry that `guess` numbers among the `count` rows from `first` on."""
    entry = rows[first]
    for m in range(1, count):
        entry = _at_guess(guess, m, rows[first + m], entry)
    return entry


@inlined
def likelihood_at_guesses(wiring: Edges, tables: Any, guesses: Any, resource: int, shape: Shape) -> Any:
    """The entry of a resource's table for the guessed points of its users."""
    (first, degree), entry = span(wiring.first_edge, resource, shape.resource_degree), splat(0)
    for edge in range(first, first + degree):
        entry = entry * splat(points_on(wiring, edge, shape)) + guessed_point(wiring, guesses, edge, shape)
    return lane_math.gather(tables, wiring.first_entry[resource] * LANES, entry)


@inlined
def set_ceilings(wiring: Edges, outward: Any, guesses: Any, ceilings: Any, room: float, shape: Shape) -> None:
    """Write each edge's ceilings U, from the resources' messages. `room` is the graph's `headroom`."""
    root_share = splat(_ROOT_SHARE / math.sqrt(room))
    for edge in range(wiring.edges):
        at, count = first_row(wiring, edge, shape), points_on(wiring, edge, shape)
        point = guessed_point(wiring, guesses, edge, shape)
        scale = lane_math.divide(splat(room), entry_at(outward, at, count, point))
        for m in range(count):
            raised = larger(splat(_SMALLEST_MESSAGE), outward[at + m] * scale)
            root = lane_math.rough_root(raised) * root_share
            ceilings[at + m] = _at_guess(point, m, splat(1), larger(root, raised))


@inlined
def proved(wiring: Edges, tables: Any, guesses: Any, ceilings: Any, sums: Any, shape: Shape) -> Any:
    """Return 1 in each lane that has settled, and 0 in the others.

    `sums` holds the resources' unscaled answers to the ceilings, and is overwritten by F(U). That lies above
    the next iteration's messages in any case, so the ceilings are set a little above it for another try.
    Each test asks whether one number is above another, so that a NaN fails it.
    """
    size, product, holds, no = size_of(wiring, shape), registers(shape.sized), splat(1), splat(0)
    for resource in range(wiring.resources):
        first, degree = span(wiring.first_edge, resource, shape.resource_degree)
        if not degree:
            continue
        likelihood = likelihood_at_guesses(wiring, tables, guesses, resource, shape)
        holds = if_above(likelihood, splat(_SMALLEST_LIKELIHOOD), holds, no)
        scale = lane_math.divide(splat(_ERROR), likelihood)
        for position in range(degree):
            edge, fits, highest = first + position, splat(1), no
            point, at = guessed_point(wiring, guesses, edge, shape), first_row(wiring, edge, shape)
            for m in range(points_on(wiring, edge, shape)):
                bound = _at_guess(point, m, no, sums[at + m] * scale)
                sums[at + m] = _at_guess(point, m, splat(1), bound) if has_repeats(shape) else bound
                fits = if_above(ceilings[at + m], bound, fits, no)
                highest = larger(ceilings[at + m], highest)
                raised = bound * splat(_LEAST_HEADROOM) + splat(_SMALLEST_CEILING)
                ceilings[at + m] = _at_guess(point, m, splat(1), raised)
            holds = holds * if_above(splat(_LARGEST_CEILING), highest, fits, no)
    for user in range(wiring.users):
        # The guess is no rival. Without repeats, its entries of `sums` are 0 already.
        for m in range(size):
            product[m] = _at_guess(guesses[user], m, no, splat(1)) if has_repeats(shape) else splat(1)
        times_messages(product, wiring, sums, user, shape)
        rivals = product[0]
        for m in range(1, size):
            rivals = rivals + product[m]
        holds = if_above(splat(1), rivals, holds, no)
    return holds
