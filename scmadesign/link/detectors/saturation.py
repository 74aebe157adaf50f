"""Proofs that all LLRs of a block are *saturated*, which means that they lie beyond the clipping limit.

When a receiver misjudges its channel at a high Eb/N0, the resources contradict each other by hundreds of
nats, and float32 probabilities underflow. Exact logarithms are many times slower. But nearly all such blocks
are saturated, so an upper bound on the evidence for each wrong codeword gives the same clipped LLRs.

For message passing, the bound is the map F of `settling`, on logarithms. Each sum in F is at most its largest
term times the number of its terms. The first ceilings are the messages of max-log, plus the most by which
those can differ from the messages of sum-product.
"""

import math
from typing import Any

import numpy as np

from scmadesign.graph import FactorGraph
from scmadesign.kernels import lanes
from scmadesign.kernels.jit import inlined, kernel
from scmadesign.kernels.lanes import (
    LANES,
    if_above,
    if_equal,
    larger,
    pointer_to,
    registers,
    rows_at,
    smaller,
    splat,
)
from scmadesign.link.detectors.mpa_shape import (
    Edges,
    Shape,
    first_row,
    points_on,
    size_of,
    span,
    times_messages,
    unpacked,
)
from scmadesign.link.detectors.mpa_steps import fill_table, update_resource, update_users
from scmadesign.link.detectors.settling import entry_at, guess_codewords, guessed_point, likelihood_at_guesses
from scmadesign.link.wiring import Wiring

# The iterations of max-log that guess the codewords, and the most applications of F after them.
_GUESSING_ITERATIONS, _MOST_BOUNDING_PASSES = 3, 5


def schedule(graph: FactorGraph, size: int, iterations: int) -> tuple[int, int, float, bool]:
    """Plan `bound_evidence` for a detector with so many iterations.

    Return the iterations of max-log, the passes in all, the most nats by which a ratio of two entries of a
    message of max-log can then differ from that of sum-product, and whether no iteration is left over.
    """
    guessing, error = min(_GUESSING_ITERATIONS, iterations), 0.0
    for _ in range(guessing):
        error = (max(graph.resource_degrees) - 1) * ((max(graph.user_degrees) - 1) * error + math.log(size))
    passes = min(guessing + _MOST_BOUNDING_PASSES, iterations)
    return guessing, passes, error, passes == iterations


@inlined
def _guess(wiring: Edges, prior: Any, outward: Any, guesses: Any, error: float, shape: Shape) -> None:
    """Guess the codewords, take the priors relative to the guesses, and turn the messages into ceilings."""
    guess_codewords(wiring, prior, outward, guesses, shape)
    size = size_of(wiring, shape)
    for user in range(wiring.users):
        at_guess = entry_at(prior, user * size, size, guesses[user])
        for m in range(size):
            prior[user * size + m] = prior[user * size + m] - at_guess
    for edge in range(wiring.edges):
        at, count = first_row(wiring, edge, shape), points_on(wiring, edge, shape)
        point = guessed_point(wiring, guesses, edge, shape)
        shift = splat(error) - entry_at(outward, at, count, point)
        for m in range(count):
            outward[at + m] = if_equal(point, splat(m), splat(0), outward[at + m] + shift)


@inlined
def _new_ceilings(wiring: Edges, tables: Any, guesses: Any, messages: tuple, shape: Shape) -> Any:
    """Replace the ceilings U by F(U), given the largest terms of its sums. Return the most that one rose."""
    (ceilings, largest), rise, log_size = messages, splat(0), math.log(wiring.size)
    for resource in range(wiring.resources):
        first, degree = span(wiring.first_edge, resource, shape.resource_degree)
        if not degree:
            continue
        likelihood = likelihood_at_guesses(wiring, tables, guesses, resource, shape)
        shift = splat((degree - 1) * log_size) - likelihood
        for edge in range(first, first + degree):
            point, at = guessed_point(wiring, guesses, edge, shape), first_row(wiring, edge, shape)
            for m in range(points_on(wiring, edge, shape)):
                bound = if_equal(point, splat(m), splat(0), largest[at + m] + shift)
                rise, ceilings[at + m] = larger(bound - ceilings[at + m], rise), bound
    return rise


@kernel
def bound_evidence(
    arrays: Wiring,
    observed: tuple[np.ndarray, np.ndarray, float],
    log_priors: np.ndarray,
    plan: tuple[int, int, float, bool],
    shape: Shape,
    workspace: tuple[np.ndarray, np.ndarray],
    evidence: np.ndarray,
) -> None:
    """Write upper bounds on the evidence of message passing, less that for each user's guessed codeword.

    A user for whom no bound below 0 is found gets zeros. `plan` is the `schedule`, and the other arguments
    are those of `mpa_lanes.pass_messages`.
    """
    wiring, signal = unpacked(arrays, observed, shape.logs)
    memory, starts = pointer_to(workspace[0]), pointer_to(workspace[1])
    guessing, passes, error, is_complete = plan
    inward, outward, largest = (
        rows_at(memory, starts[1]),
        rows_at(memory, starts[2]),
        rows_at(memory, starts[3]),
    )
    prior, guesses = rows_at(memory, starts[5]), rows_at(memory, starts[6])
    scratch, total = (rows_at(memory, starts[7]), rows_at(memory, starts[8])), registers(shape.sized)
    size, users, blocks = size_of(wiring, shape), wiring.users, signal.blocks
    for block in range(0, blocks, LANES):
        for row in range(users * size):
            prior[row] = lanes.load(log_priors, row * blocks + block) if log_priors.size else splat(0)
        rise = splat(0)
        for iteration in range(passes):
            update_users(wiring, prior, outward, inward, iteration > 0, shape)
            bounding = iteration >= guessing
            for resource in range(wiring.resources):
                if not span(wiring.first_edge, resource, shape.resource_degree)[1]:
                    continue
                table = rows_at(memory, wiring.first_entry[resource] * LANES)
                if iteration == 0:
                    fill_table(table, scratch, wiring, resource, (signal, block), None, shape)
                messages = inward, largest if bounding else outward
                update_resource(table, scratch, wiring, resource, messages, not bounding, shape)
            if bounding:
                rise = _new_ceilings(wiring, memory, guesses, (outward, largest), shape)
            elif iteration == guessing - 1:
                _guess(wiring, prior, outward, guesses, error, shape)
        # If no ceiling rose in the last pass, the ceilings hold for all later iterations.
        rise = splat(0) if is_complete else rise
        for user in range(users):
            for m in range(size):
                total[m] = splat(0)
            times_messages(total, wiring, outward, user, shape)
            for m in range(size):
                bound = if_above(rise, splat(0), splat(0), smaller(total[m], splat(0)))
                lanes.store(evidence, (user * size + m) * blocks + block, bound)


def first_equal_codewords(wiring: Wiring) -> np.ndarray:
    """For each user and codeword, (J, M), the number of the user's first codeword with the same points."""
    points = np.split(wiring.point_of[wiring.user_edges], wiring.first_of_user[1:-1])
    return np.array([(own[:, :, None] == own[:, None]).all(axis=0).argmax(axis=0) for own in points])


@kernel
def margins(evidence: np.ndarray, log_priors: np.ndarray, first_equal: np.ndarray) -> np.ndarray:
    """For each block, the fewest nats by which a user's best codeword leads all that differ from it.

    The best codeword's log prior counts against it, and that of its rivals does not. So each LLR that tells
    these codewords apart, extrinsic or not, is at least the margin less ln(M / 2) in size.
    """
    users, size, blocks = evidence.shape
    found = np.empty(blocks, np.float32)
    for block in range(0, blocks, LANES):
        lowest = splat(np.inf)
        for user in range(users):
            first, best, peak = user * size * blocks + block, splat(0), splat(-np.inf)
            for m in range(size):
                weight = lanes.load(evidence, first + m * blocks)
                best, peak = if_above(weight, peak, splat(first_equal[user, m]), best), larger(weight, peak)
            own = rival = splat(-np.inf)
            for m in range(size):
                weight, number = lanes.load(evidence, first + m * blocks), splat(first_equal[user, m])
                prior = lanes.load(log_priors, first + m * blocks) if log_priors.size else splat(0)
                own = if_equal(best, number, larger(weight + prior, own), own)
                rival = if_equal(best, number, rival, larger(weight, rival))
            lowest = smaller(own - rival, lowest)
        lanes.store(found, block, lowest)
    return found
