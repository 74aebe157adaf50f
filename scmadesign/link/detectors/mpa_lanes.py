"""The message passing kernel: float32, sixteen blocks at a time, for any graph, M and gains.

It runs the steps of `mpa_steps`, and marks the blocks that must be detected again.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from scmadesign.kernels import lanes
from scmadesign.kernels.jit import inlined, kernel
from scmadesign.kernels.lanes import (
    LANES,
    larger,
    pointer_to,
    registers,
    rows_at,
    smaller,
    splat,
)
from scmadesign.link.detectors import settling
from scmadesign.link.detectors.mpa_shape import (
    Edges,
    Shape,
    size_of,
    span,
    times,
    times_messages,
    unpacked,
)
from scmadesign.link.detectors.mpa_steps import (
    fill_table,
    from_log,
    label_by_bits,
    to_log,
    update_resource,
    update_users,
)
from scmadesign.link.wiring import Wiring

# A block's status: decided, to be redone on logarithms, or to be redone with all its iterations.
DONE, IMPRECISE, UNFINISHED = range(3)
# float32 drops what is below e^-87. Dividing by a peak under this could lift such a loss into view,
# so the block is marked IMPRECISE.
SMALLEST_PEAK = math.exp(-25)
# Below this, max-log leaves a block to the checks of `tables`, since the rounding of such sums could show.
_LOWEST_LOG_PEAK = -100.0


def lay_out(wiring: Wiring) -> np.ndarray:
    """The flat index at which each part of the kernel's memory starts, and last its whole length.

    The parts are the tables with one spare row, four sets of messages, the priors, the guesses of each user
    and each edge, and two pieces of scratch.
    """
    (edges, size), users = wiring.points.shape, len(wiring.first_of_user) - 1
    but_last = (wiring.point_counts[first:end][:-1] for first, end in pairwise(wiring.first_edge))
    scratch = 1 + max(np.cumprod(counts).sum() for counts in but_last)
    rows = [wiring.first_entry[-1] + 1, *[edges * size] * 4, users * size, users + edges, scratch, scratch]
    return LANES * np.cumsum([0, *rows])


@inlined
def _conclude(wiring: Edges, prior: Any, outward: Any, results: tuple, block: int, shape: Shape) -> Any:
    """Write the labels and the evidence, and return the smallest peak of a user's posterior."""
    (labels, evidence, is_soft, blocks), logs = results, shape.logs
    size, product, lowest = size_of(wiring, shape), registers(shape.sized), splat(1)
    for user in range(wiring.users):
        for m in range(size):
            product[m] = splat(0 if len(logs) else 1)
        times_messages(product, wiring, outward, user, shape)
        peak = splat(-np.inf)
        for m in range(size):
            if is_soft:
                lanes.store(evidence, (user * size + m) * blocks + block, to_log(product[m], logs))
            product[m] = times(product[m], prior[user * size + m], logs)
            peak = larger(product[m], peak)
        lowest = smaller(peak, lowest)
        lanes.store(labels, user * blocks + block, label_by_bits(product, size, logs))
    return lowest


@inlined
def _lanes_below(values: Any, limit: float) -> int:
    mask, count = lanes.mask_below(values, splat(limit)), 0
    while mask:
        mask, count = mask & mask - 1, count + 1
    return count


@kernel
def pass_messages(
    arrays: Wiring,
    observed: tuple[np.ndarray, np.ndarray, float],
    log_priors: np.ndarray,
    iterations: int,
    screen: tuple[float, float] | None,
    shape: Shape,
    workspace: tuple[np.ndarray, np.ndarray],
    results: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Run the flooding schedule on a whole number of groups of LANES blocks.

    `observed` is as `Observation.in_lanes` gives it, and `log_priors` is (J, M, blocks) or empty.
    The results are the labels (J, blocks), the evidence (J, M, blocks) unless that array is empty, and each
    block's status. The `workspace` is aligned memory, and its parts as `lay_out` gives them.

    Sum-product decisions without priors may be *screened*: a group stops after the proof of `settling`, and
    the blocks that it does not prove are marked UNFINISHED. That goes on while the share of proved blocks
    stays above the first number of `screen`, so 1 forbids it. The second is `settling.headroom`.
    If `screen` is None, the proof is not even compiled.
    """
    logs, (wiring, signal) = shape.logs, unpacked(arrays, observed, shape.logs)
    labels, evidence, status = pointer_to(results[0]), pointer_to(results[1]), pointer_to(results[2])
    break_even, headroom = (1.0, 1.0) if screen is None else screen
    memory, starts = pointer_to(workspace[0]), pointer_to(workspace[1])
    inward, outward, sums = rows_at(memory, starts[1]), rows_at(memory, starts[2]), rows_at(memory, starts[3])
    ceilings, prior, guesses = (
        rows_at(memory, starts[4]),
        rows_at(memory, starts[5]),
        rows_at(memory, starts[6]),
    )
    scratch = rows_at(memory, starts[7]), rows_at(memory, starts[8])
    size, users, blocks = size_of(wiring, shape), wiring.users, signal.blocks
    written = labels, evidence, results[1].size > 0, blocks
    floor = splat(_LOWEST_LOG_PEAK if len(logs) else SMALLEST_PEAK)
    for row in range(users * size):
        prior[row] = splat(0 if len(logs) else 1)
    passes = settling.ITERATIONS_BEFORE_PROOF + (1 if iterations < settling.SECOND_TRY_FROM else 2)
    # The blocks proved beyond the break-even share. It starts above 0, to outlast one unlucky group.
    surplus = min(blocks / 64, LANES) if break_even < 1 else -1.0
    mode = lanes.swap_float_mode(lanes.FLUSH_DENORMALS)
    for block in range(0, blocks, LANES):
        for row in range(users * size if log_priors.size else 0):
            prior[row] = from_log(lanes.load(log_priors, row * blocks + block), logs)
        lowest, settled, screening = splat(1), splat(0), not len(logs) and surplus >= 0
        for iteration in range(passes if screening else iterations):
            # Each try of the proof is one more pass, over ceilings in place of messages.
            proving = screening and iteration >= settling.ITERATIONS_BEFORE_PROOF
            if screen is not None and proving and iteration == settling.ITERATIONS_BEFORE_PROOF:
                settling.guess_codewords(wiring, prior, outward, guesses, shape)
                settling.set_ceilings(wiring, outward, guesses, ceilings, headroom, shape)
            update_users(wiring, prior, ceilings if proving else outward, inward, iteration > 0, shape)
            for resource in range(wiring.resources):
                if not span(wiring.first_edge, resource, shape.resource_degree)[1]:
                    continue
                table = rows_at(memory, wiring.first_entry[resource] * LANES)
                if iteration == 0:
                    rough = None if screen is None else screening
                    fill_table(table, scratch, wiring, resource, (signal, block), rough, shape)
                messages = inward, sums if proving else outward
                peak = update_resource(table, scratch, wiring, resource, messages, not proving, shape)
                lowest = lowest if proving else smaller(peak, lowest)
            if screen is not None and proving:
                settled = larger(settling.proved(wiring, memory, guesses, ceilings, sums, shape), settled)
        if screen is not None and screening:
            settled = lanes.if_above(lowest, floor, settled, splat(0))
            surplus += LANES * (1 - break_even) - _lanes_below(settled, 1)
            for user in range(users):
                lanes.store(labels, user * blocks + block, guesses[user])
            lanes.store(status, block, lanes.if_above(settled, splat(0), splat(DONE), splat(UNFINISHED)))
        else:
            lowest = smaller(_conclude(wiring, prior, outward, written, block, shape), lowest)
            lanes.store(status, block, lanes.if_above(lowest, floor, splat(DONE), splat(IMPRECISE)))
    lanes.swap_float_mode(mode)
