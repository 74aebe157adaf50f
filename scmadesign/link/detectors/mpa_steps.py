"""The steps of message passing on sixteen blocks, which the float32 kernels share.

Tables and messages are over each edge's distinct points. A user adds up the codewords that share a point, so
repeated points shrink a resource's work and change nothing but the rounding.

Products are written with `multiply` and `multiply_add`, so that the general and the unrolled form of a
kernel round alike.
"""

import math
from typing import Any

import numpy as np

from scmadesign.kernels import lane_math, lanes
from scmadesign.kernels.jit import inlined
from scmadesign.kernels.lanes import (
    larger,
    multiply,
    multiply_add,
    registers,
    smaller,
    splat,
)
from scmadesign.link.detectors.mpa_shape import (
    LOGARITHMS,
    Edges,
    Shape,
    first_row,
    has_repeats,
    points_on,
    row_of,
    size_of,
    span,
    times,
)

_TINY = float(np.finfo(np.float32).tiny)
# With up to so many points, AVX2's registers hold a message or its totals but not both, so a table is swept
# once for each. With more they hold neither, and one sweep is quicker.
_MOST_SWEPT_APART = 4


@inlined
def _plus(left: Any, right: Any, logs: tuple) -> Any:
    if len(logs) == LOGARITHMS:
        return lane_math.log_add(left, right)
    return larger(left, right) if len(logs) else left + right


@inlined
def _times_plus(left: Any, right: Any, total: Any, logs: tuple) -> Any:
    return _plus(left + right, total, logs) if len(logs) else multiply_add(left, right, total)


@inlined
def _nothing(logs: tuple) -> Any:
    return splat(-np.inf if len(logs) else 0)


@inlined
def from_log(value: Any, logs: tuple) -> Any:
    return value if len(logs) else lanes.exp2(multiply(value, splat(math.log2(math.e))))


@inlined
def to_log(value: Any, logs: tuple) -> Any:
    return value if len(logs) else multiply(lane_math.log2(larger(value, splat(_TINY))), splat(math.log(2)))


@inlined
def subtract_points(
    scratch: tuple, sent: tuple, wiring: Edges, resource: int, antenna: int, place: tuple, shape: Shape
) -> int:
    """Subtract from a received value each choice of the points of all users but the last. Count the choices.

    The differences go to `scratch`, and the last user's faded points to `sent`. Both are pairs of real and
    imaginary rows, at the signal's scale. `place` is a `Signal` and a block.
    """
    (first, degree), (real, imaginary) = span(wiring.first_edge, resource, shape.resource_degree), scratch
    ((received, gains, has_gains, _, blocks, scale), block), (sent_real, sent_imaginary) = place, sent
    x, y = lanes.load_complex(received, (antenna * wiring.resources + resource) * blocks + block)
    real[0], imaginary[0], count = multiply(x, scale), multiply(y, scale), 1
    for position in range(degree):
        edge, x, y = first + position, scale, splat(0)
        own = points_on(wiring, edge, shape)
        if has_gains:
            x, y = lanes.load_complex(gains, (antenna * wiring.edges + edge) * blocks + block)
            x, y = multiply(x, scale), multiply(y, scale)
        minus_y = splat(0) - y
        for m in range(own):
            point = wiring.points[edge * wiring.size + m]
            u, v = splat(point.real), splat(point.imag)
            sent_real[m] = multiply_add(x, u, multiply(minus_y, v))
            sent_imaginary[m] = multiply_add(x, v, multiply(y, u))
        if position < degree - 1:
            for row in range(count - 1, -1, -1):
                x, y = real[row], imaginary[row]
                for m in range(own):
                    real[row * own + m] = x - sent_real[m]
                    imaginary[row * own + m] = y - sent_imaginary[m]
            count *= own
    return count


@inlined
def fill_table(
    table: Any, scratch: tuple, wiring: Edges, resource: int, place: tuple, rough: bool | None, shape: Shape
) -> None:
    """Write one resource's likelihoods, relative to the largest. `place` is a `Signal` and a block.

    `rough` ones, for `settling`, are up to 6% too high and are not rescaled, which more than halves the work.
    Where `rough` is None, that code is not compiled.
    """
    (first, degree), (real, imaginary) = span(wiring.first_edge, resource, shape.resource_degree), scratch
    antennas, sent = place[0].antennas, (registers(shape.sized), registers(shape.sized))
    nearest, count, size = splat(np.inf), 1, points_on(wiring, first + degree - 1, shape)
    for antenna in range(antennas):
        count = subtract_points(scratch, sent, wiring, resource, antenna, place, shape)
        nearest = splat(np.inf)
        if rough is not None and rough and antennas == 1:
            for row in range(count):
                left_x, left_y = real[row], imaginary[row]
                for m in range(size):
                    x, y = left_x - sent[0][m], left_y - sent[1][m]
                    table[row * size + m] = lanes.rough_decay(x * x + y * y)
            return
        for row in range(count):
            least, left_x, left_y = splat(np.inf), real[row], imaginary[row]
            for m in range(size):
                x, y = left_x - sent[0][m], left_y - sent[1][m]
                distance = multiply_add(x, x, multiply(y, y))
                if antenna:
                    distance = distance + table[row * size + m]
                table[row * size + m] = distance
                least = smaller(distance, least) if m else distance
            nearest = smaller(least, nearest)
    # Two at a time, so that their long chains of steps overlap. A table of odd length spills into the next
    # one, which is yet to be filled, or into the spare row.
    for entry in range(0, count * size, 2):
        one, other = nearest - table[entry], nearest - table[entry + 1]
        if not len(shape.logs):
            one, other = lanes.exp2(one), lanes.exp2(other)
        table[entry], table[entry + 1] = one, other


@inlined
def update_resource(
    table: Any, scratch: tuple, wiring: Edges, resource: int, messages: tuple, rescaled: bool, shape: Shape
) -> Any:
    """Send a resource's messages in about two multiply-adds an entry, and return the smallest of their peaks.

    The table is summed over its last user, then the one before. Each partial sum, times the product of the
    messages of the users before, gives one outgoing message. If `rescaled`, its peak is brought near 1.
    """
    first, degree = span(wiring.first_edge, resource, shape.resource_degree)
    (products, partial), (inward, outward), logs = scratch, messages, shape.logs
    message, total = registers(shape.sized), registers(shape.sized)
    products[0] = splat(0 if len(logs) else 1)
    start, count = 0, 1
    for user in range(degree - 1):
        size, at = points_on(wiring, first + user, shape), first_row(wiring, first + user, shape)
        for m in range(size):
            message[m] = inward[at + m]
        for row in range(count):
            before = products[start + row]
            for m in range(size):
                products[start + count + row * size + m] = times(before, message[m], logs)
        start, count = start + count, count * size
    lowest, apart = splat(1), 0 < len(shape.points) <= _MOST_SWEPT_APART
    for user in range(degree - 1, -1, -1):
        size, at = points_on(wiring, first + user, shape), first_row(wiring, first + user, shape)
        for m in range(size):
            message[m], total[m] = inward[at + m], _nothing(logs)
        for row in range(count):
            before, summed = products[start + row], splat(0)
            for m in range(size):
                entry = table[row * size + m]
                total[m] = _times_plus(before, entry, total[m], logs)
                summed = _times_plus(entry, message[m], summed, logs) if m else times(entry, message[m], logs)
            if not apart:  # Otherwise the compiler drops `summed`, and the sweep below finds it.
                partial[row] = summed
        peak = total[0]
        for m in range(1, size):
            peak = larger(total[m], peak)
        lowest = smaller(peak, lowest)
        rescale = splat(0 if len(logs) else 1)
        if rescaled:
            rescale = splat(0) - peak if len(logs) else lanes.rough_reciprocal(peak)
        for m in range(size):
            outward[at + m] = times(total[m], rescale, logs)
        if not user:
            break
        for m in range(size if apart else 0):
            message[m] = inward[at + m]
        for row in range(count if apart else 0):
            summed = times(table[row * size], message[0], logs)
            for m in range(1, size):
                summed = _times_plus(table[row * size + m], message[m], summed, logs)
            partial[row] = summed
        table, count = partial, count // points_on(wiring, first + user - 1, shape)
        start -= count
    return lowest


@inlined
def label_by_bits(posterior: Any, size: int, logs: tuple) -> Any:
    """The label whose every bit is the likelier one."""
    label, bit = splat(0), 1
    while bit < size:
        zero = one = _nothing(logs)
        for m in range(size):
            if m & bit:
                one = _plus(one, posterior[m], logs)
            else:
                zero = _plus(zero, posterior[m], logs)
        label = lanes.if_above(one, zero, label + splat(bit), label)
        bit *= 2
    return label


@inlined
def update_users(wiring: Edges, prior: Any, outward: Any, inward: Any, heard: bool, shape: Shape) -> None:
    """Send each user's messages: its prior, times what its other resources said once it has `heard` them."""
    size, product, logs = size_of(wiring, shape), registers(shape.sized), shape.logs
    for user in range(wiring.users):
        first, degree = span(wiring.first_of_user, user, shape.user_degree)
        for own in range(degree):
            for m in range(size):
                product[m] = prior[user * size + m]
            for other in range(degree):
                if heard and other != own:
                    edge = wiring.user_edges[first + other]
                    for m in range(size):
                        product[m] = times(product[m], outward[row_of(wiring, edge, m, shape)], logs)
            edge = wiring.user_edges[first + own]
            for point in range(points_on(wiring, edge, shape) if has_repeats(shape) else 0):
                inward[first_row(wiring, edge, shape) + point] = _nothing(logs)
            for m in range(size):
                row = row_of(wiring, edge, m, shape)
                inward[row] = _plus(inward[row], product[m], logs) if has_repeats(shape) else product[m]
