"""The kernels of exact detection, which carry out a `Program`.

Its steps give a block's likelihood. In reverse, they give its derivative by each table, and that by a
user's priors is the user's evidence. With maxima for sums, they give the jointly likeliest codewords.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from scmadesign.kernels import lanes
from scmadesign.kernels.jit import inlined, kernel
from scmadesign.kernels.lane_math import divide, log_add
from scmadesign.kernels.lanes import (
    LANES,
    if_above,
    larger,
    multiply,
    multiply_add,
    registers,
    rows_at,
    splat,
)
from scmadesign.link.detectors.mpa_float64 import fill_costs, log_sum
from scmadesign.link.detectors.mpa_lanes import DONE, IMPRECISE, SMALLEST_PEAK
from scmadesign.link.detectors.mpa_shape import LOGARITHMS, PROBABILITIES, Edges, Shape, size_of, unpacked
from scmadesign.link.detectors.mpa_steps import fill_table, from_log, to_log
from scmadesign.link.detectors.program import BUNDLE, Program
from scmadesign.link.wiring import Wiring

_ROOM_FOR_SUMS = (0,) * BUNDLE * 2
# With a log likelihood below this, float32 cannot tell apart two choices that are 0.001 nats apart.
_LOWEST_BEST = -1e4


def _multiplier(
    times: Callable, times_plus: Callable, winner_of: Callable | None = None
) -> Callable[..., None]:
    """Return a function that carries out a product, in the arithmetic that gives a b and a b + c.

    Where a sum is a maximum, `winner_of` keeps each entry's *winner*: the number of its largest term, as the
    bits of a float, in the row that a derivative would take. `sums` has room for totals and winners.
    """
    keeps_winners, one = winner_of is not None, np.uintp(1)
    # AVX2's registers hold a bundle's totals, or the totals and winners of half a bundle.
    width = BUNDLE // 2 if keeps_winners else BUNDLE
    times, times_plus, winner = map(
        inlined, (times, times_plus, winner_of or (lambda best, term, before=None, winner=None: best))
    )

    @inlined
    def sweep(rows: Any, sums: Any, program: Program, product: int, offsets: tuple) -> None:
        (to, left, right), first = offsets, np.uintp(program.first_group[product])
        for group in range(first, np.uintp(program.first_group[product + 1])):
            term, last = np.uintp(program.first_term[group]), program.first_term[group + one]
            for own in range(width):
                sums[own] = times(
                    rows[left[own] + program.lefts[term]], rows[right[own] + program.rights[term]]
                )
                sums[width + own] = winner(sums[own], term)
            target, term = program.targets[term], term + one
            while term < last:
                for own in range(width):
                    pair = rows[left[own] + program.lefts[term]], rows[right[own] + program.rights[term]]
                    sums[own], before = times_plus(pair[0], pair[1], sums[own]), sums[own]
                    sums[width + own] = winner(sums[own], term, before, sums[width + own])
                term += one
            for own in range(width):
                rows[to[own] + target] = sums[own]
                if keeps_winners:
                    rows[to[own] + target + program.half] = sums[width + own]

    def carry_out(rows: Any, sums: Any, program: Program, product: int) -> None:
        for offset in range(program.first_offset[product], program.first_offset[product + 1], width):
            to, left, right = _offsets_from(program, offset)
            if offset and to[0] == program.offsets[0, offset - 1]:
                continue  # These only fill up a bundle.
            # Where a bundle shares an operand, telling the compiler so saves its loads.
            one_left = left[0], left[0], left[0], left[0]
            one_right = right[0], right[0], right[0], right[0]
            if right == one_right:
                sweep(rows, sums, program, product, (to, left, one_right))
            elif left == one_left:
                sweep(rows, sums, program, product, (to, one_left, right))
            else:
                sweep(rows, sums, program, product, (to, left, right))

    return inlined(carry_out)


@inlined
def _offsets_from(program: Program, offset: int) -> tuple[Any, Any, Any]:
    """A bundle of offsets into the target, the left and the right table, as values that stay in registers."""
    to, left, right = program.offsets[0, offset:], program.offsets[1, offset:], program.offsets[2, offset:]
    return (
        (to[0], to[1], to[2], to[3]),
        (left[0], left[1], left[2], left[3]),
        (right[0], right[1], right[2], right[3]),
    )


def _winner_in_lanes(best: Any, term: int, before: Any = None, winner: Any = None) -> Any:
    marked = splat(np.int32(term).view(np.float32))
    return marked if before is None else lanes.if_equal(best, before, winner, marked)


def _winner(best: float, term: int, before: Any = None, winner: Any = None) -> Any:
    marked = np.int64(term).view(np.float64)
    return marked if before is None else winner if best == before else marked


_sum_product = _multiplier(lambda a, b: multiply(a, b), lambda a, b, c: multiply_add(a, b, c))
_max_sum = _multiplier(lambda a, b: a + b, lambda a, b, c: larger(a + b, c))
_max_sum_with_winners = _multiplier(lambda a, b: a + b, lambda a, b, c: larger(a + b, c), _winner_in_lanes)
_log_sum = _multiplier(lambda a, b: a + b, lambda a, b, c: log_add(a + b, c))
_log_sum_in_float64 = _multiplier(lambda a, b: a + b, lambda a, b, c: log_sum(a + b, c))
_max_sum_in_float64 = _multiplier(lambda a, b: a + b, lambda a, b, c: max(a + b, c), _winner)


@inlined
def _trace_back(program: Program, winners: np.ndarray, chosen: np.ndarray, labels: np.ndarray) -> None:
    """Follow the winners from the last table back to the priors, whose chosen rows are the labels.

    `winners` has a column for each block, and so have `labels` and the scratch `chosen`, a row of each table.
    """
    tables = len(program.rescaled)
    for block in range(labels.shape[1]):
        chosen[tables - 1, block] = program.half - 1
    for product in range(program.steps - 1, -1, -1):
        table, left, right = program.products[product].view(np.uint64)
        for block in range(np.uintp(labels.shape[1])):
            row = chosen[table, block]
            term, offset = winners[np.uintp(program.half) + row, block], np.uintp(program.offset_of[row])
            chosen[left, block] = program.offsets[1, offset] + program.lefts[term]
            chosen[right, block] = program.offsets[2, offset] + program.rights[term]
    for user in range(len(labels)):
        table = tables - program.steps - len(labels) + user
        for block in range(labels.shape[1]):
            labels[user, block] = np.int64(chosen[table, block]) - program.starts[table]


@inlined
def _scaled_peak(rows: Any, program: Program, table: int, factor: Any) -> Any:
    """Multiply a table by a factor, and return its peak."""
    peak = splat(0)
    for row in range(program.starts[table], program.starts[table + 1]):
        rows[row] = multiply(rows[row], factor)
        peak = larger(rows[row], peak)
    return peak


@inlined
def _differentiate(rows: Any, factors: Any, program: Program) -> tuple[Any, Any]:
    """Find the likelihood, and its derivatives over itself. Return its logarithm, and their largest.

    float32 drops what is below e^-87, and a derivative says how far the result magnifies such a loss.
    """
    tables, log_likelihood, largest = len(program.rescaled), splat(0), splat(0)
    sums = registers(_ROOM_FOR_SUMS)
    for product in range(len(program.products)):
        _sum_product(rows, sums, program, product)
        table = program.products[product, 0]
        if table < tables and program.rescaled[table]:
            peak = larger(_scaled_peak(rows, program, table, splat(1)), splat(SMALLEST_PEAK / 2))
            factors[table] = divide(splat(1), peak)
            _scaled_peak(rows, program, table, factors[table])
            log_likelihood, largest = log_likelihood + to_log(peak, ()), larger(factors[table], largest)
            rows[program.starts[-1] - 1] = factors[table]  # The last of these starts the way back.
        elif table >= tables and program.rescaled[table - tables]:
            largest = larger(_scaled_peak(rows, program, table, factors[table - tables]), largest)
    return log_likelihood, largest


def workspace_rows(wiring: Wiring, program: Program) -> int:
    """The rows of lanes that a kernel needs: the tables, a factor for each, and two pieces of scratch."""
    return program.starts[-1] + len(program.rescaled) + 2 * wiring.first_entry[-1]


@inlined
def _fill_tables(
    wiring: Edges, program: Program, place: tuple, log_priors: np.ndarray, memory: np.ndarray, shape: Shape
) -> None:
    """Write the likelihoods and the priors of one group of blocks. `place` is as `fill_table` takes it."""
    rows, priors, blocks, block = (
        rows_at(memory, 0),
        wiring.first_entry[wiring.resources],
        place[0].blocks,
        place[1],
    )
    spare = (2 * program.half + len(program.rescaled)) * LANES
    scratch = rows_at(memory, spare), rows_at(memory, spare + priors * LANES)
    for resource in range(wiring.resources):
        if wiring.first_edge[resource] < wiring.first_edge[resource + 1]:
            table = rows_at(memory, program.starts[resource] * LANES)
            fill_table(table, scratch, wiring, resource, place, None, shape)
    for row in range(wiring.users * size_of(wiring, shape)):
        prior = lanes.load(log_priors, row * blocks + block) if log_priors.size else splat(0)
        rows[priors + row] = from_log(prior, shape.logs)


@kernel
def contract_to_labels(
    arrays: Wiring,
    program: Program,
    observed: tuple[np.ndarray, np.ndarray, float],
    log_priors: np.ndarray,
    shape: Shape,
    memory: np.ndarray,
    results: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Write the jointly likeliest labels and each block's status, in float32, LANES blocks at a time.

    The arguments are those of `pass_messages`, and the shape's arithmetic must be MAXIMA.
    """
    (wiring, signal), (labels, _, status) = unpacked(arrays, observed, shape.logs), results
    rows, sums = rows_at(memory, 0), registers(_ROOM_FOR_SUMS)
    winners = memory.view(np.uint32).reshape(-1, LANES)
    chosen = np.empty((len(program.rescaled), LANES), np.uintp)
    mode = lanes.swap_float_mode(lanes.FLUSH_DENORMALS)
    for block in range(0, len(status), LANES):
        _fill_tables(wiring, program, (signal, block), log_priors, memory, shape)
        for product in range(program.steps):
            _max_sum_with_winners(rows, sums, program, product)
        _trace_back(program, winners, chosen, labels[:, block : block + LANES])
        best = rows[program.half - 1]
        lanes.store(status, block, if_above(best, splat(_LOWEST_BEST), splat(DONE), splat(IMPRECISE)))
    lanes.swap_float_mode(mode)


@inlined
def _all_products(rows: Any, factors: Any, program: Program, logs: tuple) -> tuple[Any, Any]:
    """Carry out the steps and their reverse, in any arithmetic. Return what `_differentiate` does."""
    if len(logs) == PROBABILITIES:
        return _differentiate(rows, factors, program)
    sums, rows[program.starts[-1] - 1] = registers(_ROOM_FOR_SUMS), splat(0)
    for product in range(len(program.products)):
        if len(logs) == LOGARITHMS:
            _log_sum(rows, sums, program, product)
        else:
            _max_sum(rows, sums, program, product)
    return splat(0), splat(0)


@kernel
def contract_to_evidence(
    arrays: Wiring,
    program: Program,
    observed: tuple[np.ndarray, np.ndarray, float],
    log_priors: np.ndarray,
    shape: Shape,
    memory: np.ndarray,
    results: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Write the evidence and each block's status, like `contract_to_labels` but in any arithmetic."""
    (wiring, signal), (_, evidence, status) = unpacked(arrays, observed, shape.logs), results
    logs, blocks = shape.logs, len(status)
    rows, factors = rows_at(memory, 0), rows_at(memory, 2 * program.half * LANES)
    derivatives = rows_at(memory, (program.half + wiring.first_entry[wiring.resources]) * LANES)
    mode = lanes.swap_float_mode(lanes.FLUSH_DENORMALS)
    for block in range(0, blocks, LANES):
        _fill_tables(wiring, program, (signal, block), log_priors, memory, shape)
        log_likelihood, largest = _all_products(rows, factors, program, logs)
        for row in range(len(evidence) * size_of(wiring, shape)):
            lanes.store(evidence, row * blocks + block, to_log(derivatives[row], logs) + log_likelihood)
        lanes.store(status, block, if_above(splat(1 / SMALLEST_PEAK), largest, splat(DONE), splat(IMPRECISE)))
    lanes.swap_float_mode(mode)


@kernel
def contract_in_float64(
    wiring: Wiring,
    program: Program,
    observed: tuple,
    log_priors: np.ndarray,
    labels: np.ndarray,
    evidence: np.ndarray,
) -> None:
    """Write the labels and the evidence, from float64 logarithms that never underflow."""
    (users, size, blocks), half, priors = log_priors.shape, program.half, wiring.first_entry[-1]
    rows, sums, residuals = np.empty(2 * half), np.empty(2 * BUNDLE), np.empty(priors + size, np.complex128)
    winners, chosen = rows.view(np.uint64).reshape(-1, 1), np.empty((len(program.rescaled), 1), np.uintp)
    for block in range(blocks):
        fill_costs(rows, residuals, wiring, observed, block)
        for row in range(priors):
            rows[row] = -rows[row]
        for row in range(users * size):
            rows[priors + row] = log_priors[row // size, row % size, block]
        for product in range(program.steps):
            _max_sum_in_float64(rows, sums, program, product)
        _trace_back(program, winners, chosen, labels[:, block : block + 1])
        rows[-1] = 0.0
        for product in range(len(program.products)):
            _log_sum_in_float64(rows, sums, program, product)
        for row in range(users * size):
            evidence[row // size, row % size, block] = rows[half + priors + row]
