"""The memory of the differentiable MPA, in float32 with a block in each vector lane.

The forward pass leaves a *tape* for the backward pass: each resource's table of likelihoods, and the messages
of every iteration. The kernel's `Shape` fixes only M, so one compiled version serves every graph.
"""

from typing import Any, NamedTuple

import numpy as np

from scmadesign.kernels import lanes
from scmadesign.kernels.jit import inlined
from scmadesign.kernels.lanes import LANES, rows_at, splat
from scmadesign.link.detectors.mpa_shape import Edges, Shape, Signal
from scmadesign.link.wiring import Wiring


class MemoryLayout(NamedTuple):
    """The row at which each part of the memory starts. A row is one vector, and messages have M rows."""

    gradient: int  # Real and imaginary parts for each point, summed over groups.
    bit_priors: int  # For each user and bit, the prior of the value sent and of the other; the larger is 1.
    priors: int  # For each user, the prior of each codeword.
    bit_slopes: int  # For each user and bit, the slope of the prior that the bit's own score leaves out.
    prior_slopes: int
    to_users: int  # Forward, the rescaled messages on each edge; backward, their slopes.
    to_resources: int  # The slopes of the messages the other way.
    table_gradient: int
    scratch: int  # Four parts, each `scratch_rows` long.
    tables: int
    messages: int
    end: int
    scratch_rows: int


def lay_out(wiring: Wiring, iterations: int) -> MemoryLayout:
    """Share out the memory for a graph."""
    (edges, size), users = wiring.points.shape, len(wiring.first_of_user) - 1
    entries, messages = int(wiring.first_entry[-1]), edges * size
    scratch_rows = 2 * int(np.diff(wiring.first_entry).max()) // size
    lengths = [2 * messages, *[users * size] * 4, messages, messages, entries, 4 * scratch_rows, entries]
    return MemoryLayout._make([*np.cumsum([0, *lengths, 2 * iterations * messages]).tolist(), scratch_rows])


class QuickShape(Shape):
    """A `Shape` for which the steps of the ordinary MPA compile as quickly as those that take a `Group`."""

    @staticmethod
    def compiles_quickly(fields: tuple) -> bool:
        return True


class Group(NamedTuple):
    """What every step needs for one group of blocks. It holds pointers, with blocks on the last axis."""

    wiring: Edges
    signal: Signal
    labels: Any  # (J, blocks)
    prior_llrs: Any  # (J, prior_bits, blocks), in favour of the bits sent.
    prior_bits: int  # It is 0 if there are no priors.
    memory: Any
    layout: MemoryLayout
    block: int
    shape: Shape

    @staticmethod
    def compiles_quickly(fields: tuple) -> bool:
        """The steps run no slower for that. See `kernels.helper_compiler`."""
        return True


@inlined
def rows(group: Group, row: int) -> Any:
    return rows_at(group.memory, row * LANES)


@inlined
def scratch(group: Group, part: int) -> Any:
    return rows(group, group.layout.scratch + part * group.layout.scratch_rows)


@inlined
def taped(group: Group, iteration: int, edge: int) -> tuple[Any, Any]:
    """An iteration's messages from this edge on: those into the resources, and the raw ones out of them."""
    messages = group.wiring.edges * group.wiring.size
    row = group.layout.messages + 2 * iteration * messages + edge * group.wiring.size
    return rows(group, row), rows(group, row + messages)


@inlined
def sent_bit(group: Group, user: int, bit: int) -> Any:
    """The value, 0 or 1, that a user sent as this bit of its label."""
    label, value = lanes.load(group.labels, user * group.signal.blocks + group.block), splat(0)
    for m in range(len(group.shape.sized)):
        if m >> bit & 1:
            value = lanes.if_equal(label, splat(m), splat(1), value)
    return value
