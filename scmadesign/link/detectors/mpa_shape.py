"""What a detector's kernel knows when it is compiled, and how it finds a message in its memory.

A kernel has one *general* form, which looks every size up in the wiring, and an *unrolled* form for each set
of sizes, which is several times as fast but takes seconds to compile. Both give the same bits.
"""

import collections
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from scmadesign.kernels.jit import inlined, is_cached
from scmadesign.kernels.lanes import multiply, pointer_to, splat
from scmadesign.link.wiring import Wiring

# The arithmetic of a kernel: on probabilities, on logarithms with maxima for sums, or on exact logarithms.
PROBABILITIES, MAXIMA, LOGARITHMS = range(3)
# A process compiles an unrolled form once it has visited so many table entries for that set of sizes. The
# general form takes about a quarter of a second for those, which is all that a long run loses to it.
WORK_BEFORE_UNROLLING = 2e9
_work_done: dict[tuple, float] = collections.defaultdict(float)


def unroll_from_now_on() -> None:
    """Use only unrolled kernels in this process. That changes no result."""
    global WORK_BEFORE_UNROLLING
    WORK_BEFORE_UNROLLING = 0


class Shape(NamedTuple):
    """Each field is a tuple whose length is a number that the kernel takes as a constant.

    numba compiles a function anew for each length of a tuple, so loops of that length unroll.

    logs: the arithmetic, which is PROBABILITIES, MAXIMA or LOGARITHMS.
    sized, points, resource_degree, user_degree: M, the points of every edge, and the edges of every resource
        and of every user. Where one of these is 0, the kernel looks the number up in the wiring.
    """

    logs: tuple
    sized: tuple = ()
    points: tuple = ()
    resource_degree: tuple = ()
    user_degree: tuple = ()

    @classmethod
    def of(cls, *numbers: int) -> "Shape":
        """The shape whose fields stand for these numbers."""
        return cls(*((0,) * number for number in numbers))

    @staticmethod
    def compiles_quickly(fields: tuple) -> bool:
        """The general kernel for probabilities serves only short runs. See `kernels.helper_compiler`."""
        return not any(map(len, fields))


def quickest_form(
    kernel: Callable, shape: Shape, work: int, arguments_for: Callable[[Shape], tuple]
) -> tuple:
    """Return a kernel's arguments for the unrolled form with this `shape`, or else for the general form.

    The unrolled form is taken if it is on disk, or once the process has done enough work to repay compiling
    it. `work` is the number of table entries that the coming call will visit.
    """
    unrolled = arguments_for(shape)
    form = kernel, shape, *map(type, unrolled)
    is_on_disk = form not in _work_done and is_cached(kernel, unrolled)
    _work_done[form] += math.inf if is_on_disk else work
    return unrolled if _work_done[form] > WORK_BEFORE_UNROLLING else arguments_for(Shape(shape.logs))


class Edges(NamedTuple):
    """A `Wiring` inside a kernel: its sizes, and a pointer to each of its arrays."""

    users: int
    resources: int
    edges: int
    size: int
    points: Any
    edge_user: Any
    first_edge: Any
    first_entry: Any
    user_edges: Any
    first_of_user: Any
    point_of: Any
    point_counts: Any


class Signal(NamedTuple):
    """An observation inside a kernel. At its `scale`, a squared distance is a negative log likelihood.

    That logarithm has the base 2 for the arithmetic of probabilities, and otherwise the base e.
    """

    received: Any
    gains: Any
    has_gains: bool
    antennas: int
    blocks: int
    scale: Any


@inlined
def unpacked(wiring: Wiring, observed: tuple, logs: tuple) -> tuple[Edges, Signal]:
    """Turn a kernel's first arguments into what its helpers take."""
    (received, gains, noise_power), (edges, size) = observed, wiring.points.shape
    antennas, resources, blocks = received.shape
    scale = splat(math.sqrt((1.0 if len(logs) else math.log2(math.e)) / noise_power))
    return Edges(
        wiring.first_of_user.size - 1,
        resources,
        edges,
        size,
        pointer_to(wiring.points),
        pointer_to(wiring.edge_user),
        pointer_to(wiring.first_edge),
        pointer_to(wiring.first_entry),
        pointer_to(wiring.user_edges),
        pointer_to(wiring.first_of_user),
        pointer_to(wiring.point_of),
        pointer_to(wiring.point_counts),
    ), Signal(pointer_to(received), pointer_to(gains), gains.size > 0, antennas, blocks, scale)


@inlined
def size_of(wiring: Edges, shape: Shape) -> int:
    """M, the number of each user's codewords."""
    return len(shape.sized) or wiring.size


@inlined
def span(firsts: Any, node: int, shared_degree: tuple) -> tuple[int, int]:
    """Where a user's or resource's edges start, and how many it has: a constant if all have as many."""
    first = firsts[node]
    return first, len(shared_degree) or firsts[node + 1] - first


@inlined
def has_repeats(shape: Shape) -> bool:
    """Whether some codewords may share a point."""
    return not 0 < len(shape.points) == len(shape.sized)


@inlined
def points_on(wiring: Edges, edge: int, shape: Shape) -> int:
    """How many points an edge has. A message along it has a row of lanes for each."""
    return len(shape.points) or wiring.point_counts[edge]


@inlined
def first_row(wiring: Edges, edge: int, shape: Shape) -> int:
    """The row at which an edge's message starts, in a set of messages."""
    return edge * (len(shape.points) or size_of(wiring, shape))


@inlined
def point_of(wiring: Edges, edge: int, m: int, shape: Shape) -> int:
    """The number of codeword m's point on an edge."""
    return wiring.point_of[edge * wiring.size + m] if has_repeats(shape) else m


@inlined
def row_of(wiring: Edges, edge: int, m: int, shape: Shape) -> int:
    """The row that speaks of codeword m along an edge, in a set of messages."""
    return first_row(wiring, edge, shape) + point_of(wiring, edge, m, shape)


@inlined
def times(left: Any, right: Any, logs: tuple) -> Any:
    """The product of two probabilities, which on logarithms is a sum."""
    return left + right if len(logs) else multiply(left, right)


@inlined
def times_messages(product: Any, wiring: Edges, messages: Any, user: int, shape: Shape) -> None:
    """Multiply `product`, which has a row for each codeword, by the messages on all of a user's edges."""
    first, degree = span(wiring.first_of_user, user, shape.user_degree)
    for own in range(degree):
        edge = wiring.user_edges[first + own]
        for m in range(size_of(wiring, shape)):
            product[m] = times(product[m], messages[row_of(wiring, edge, m, shape)], shape.logs)
