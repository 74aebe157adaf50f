"""Finding the likeliest error events of one block. `block_errors` defines an event and its d, e, s and z.

The events with z < most_z are found by a pruned search, one resource after another. For any S > 0, such an
event has mean - variance / (4 S) < most_z^2 S, because the square root lies under its tangent. The left side,
the event's *length*, is a sum over the resources. With the largest noise power for S, few others pass.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scmadesign.graph import FactorGraph
from scmadesign.kernels.jit import inlined

# The most events of one block. Only a deep fade has more that count.
EVENTS = 64
# The most partial events that the search keeps. Beyond that it drops the longer ones.
BEAM = 2048


class Tables(NamedTuple):
    """How events are numbered. A user's *change* is its event's label XOR its sent label.

    An event's *code* has user j's change in the bits from `user_shift[j]` on. Resource k has the edges from
    `first_edge[k]` and a table from `first_entry[k]`. An entry's number has the change of each edge's user in
    the bits from `edge_shift[edge]` on, and `codes[entry]` has the same changes as a code.
    """

    sizes: np.ndarray
    user_shift: np.ndarray
    edge_user: np.ndarray
    edge_shift: np.ndarray
    first_edge: np.ndarray
    first_entry: np.ndarray
    codes: np.ndarray

    @classmethod
    def of(cls, graph: FactorGraph, sizes: Sequence[int]) -> "Tables":
        """Number the events of users with these numbers of codewords."""
        bits = [size.bit_length() - 1 for size in sizes]
        user_shift, edge_shift, tables = np.cumsum([0, *bits]), [], []
        for resource in range(graph.resources):
            codes = np.zeros(1, np.int64)
            for user in graph.users_of(resource):
                edge_shift.append(len(codes).bit_length() - 1)
                codes = (np.arange(sizes[user])[:, None] << user_shift[user] | codes).ravel()
            tables.append(codes)
        edges, entries = (np.cumsum([0, *each]) for each in (graph.resource_degrees, map(len, tables)))
        users = np.nonzero(graph.matrix)[1].copy()
        return cls(
            np.array(sizes), user_shift, users, np.array(edge_shift), edges, entries, np.concatenate(tables)
        )


class SeenBlock(NamedTuple):
    """One block as the receiver sees it.

    left, noise: e and s, (K, antennas). strength: the received power on each resource.
    d: its real and imaginary parts for each table entry, (antennas, 2, entries).
    lengths, variances: each entry's part of an event's. shortest: the least length on each resource.
    """

    left: np.ndarray
    noise: np.ndarray
    strength: np.ndarray
    d: np.ndarray
    lengths: np.ndarray
    variances: np.ndarray
    shortest: np.ndarray


class Events(NamedTuple):
    """A list of whole or partial events. Once they are whole, z takes the place of the length."""

    codes: np.ndarray
    lengths: np.ndarray
    variances: np.ndarray


@inlined
def change_of(tables: Tables, code: int, user: int) -> int:
    return code >> tables.user_shift[user] & tables.sizes[user] - 1


@inlined
def entry_of(tables: Tables, code: int, resource: int) -> int:
    """The number, within a resource's table, of the entry that agrees with a code."""
    entry = 0
    for edge in range(np.uint64(tables.first_edge[resource]), np.uint64(tables.first_edge[resource + 1])):
        entry |= change_of(tables, code, np.uint64(tables.edge_user[edge])) << tables.edge_shift[edge]
    return entry


@inlined
def fill_tables(
    tables: Tables, points: np.ndarray, gains: np.ndarray, sent: np.ndarray, loudest: float, seen: SeenBlock
) -> None:
    """Fill in d, the length and the variance of every table entry."""
    resources, antennas = seen.left.shape
    for entry in range(len(seen.lengths)):
        seen.lengths[entry], seen.variances[entry] = 0.0, 0.0
    for resource in range(resources):
        first, end = np.uint64(tables.first_entry[resource]), np.uint64(tables.first_entry[resource + 1])
        for antenna in range(antennas):
            real, imaginary = seen.d[antenna, 0], seen.d[antenna, 1]
            for edge in range(tables.first_edge[resource], tables.first_edge[resource + 1]):
                user, width = tables.edge_user[edge], np.uint64(1 << tables.edge_shift[edge])
                for change in range(1, tables.sizes[user]):
                    step = gains[edge, antenna] * (
                        points[edge, sent[user]] - points[edge, sent[user] ^ change]
                    )
                    shift = width * np.uint64(change)
                    for entry in range(first, first + width):
                        real[entry + shift] = real[entry] + step.real
                        imaginary[entry + shift] = imaginary[entry] + step.imag
            e, spread = (
                np.float32(2) * seen.left[resource, antenna],
                np.float32(2 * seen.noise[resource, antenna]),
            )
            share = np.float32(1 - spread / (4 * loudest))
            for entry in range(first, end):
                squared = real[entry] * real[entry] + imaginary[entry] * imaginary[entry]
                seen.lengths[entry] += share * squared + real[entry] * e.real + imaginary[entry] * e.imag
                seen.variances[entry] += spread * squared
        shortest = np.float32(0)
        for entry in range(first, end):
            shortest = min(shortest, seen.lengths[entry])
        seen.shortest[resource] = shortest


@inlined
def next_resource(tables: Tables, strength: np.ndarray, placed: int) -> int:
    """Take the resource that adds the fewest choices, and of those the strongest, as it prunes most.

    `placed` has the bits of the users that have a change already. A taken resource gets a negative strength.
    """
    best, fewest = -1, 0
    for resource in range(len(strength)):
        choices = 1
        for edge in range(tables.first_edge[resource], tables.first_edge[resource + 1]):
            user = tables.edge_user[edge]
            choices *= 1 if change_of(tables, placed, user) else tables.sizes[user]
        is_better = (
            best < 0 or choices < fewest or (choices == fewest and strength[resource] > strength[best])
        )
        if strength[resource] >= 0 and is_better:
            best, fewest = resource, choices
    strength[best] = -1.0
    return best


@inlined
def extend(
    tables: Tables,
    seen: SeenBlock,
    resource: int,
    placed: int,
    longest: float,
    events: Events,
    count: int,
    extended: Events,
) -> int:
    """Give each partial event every change of a resource's new users, and return how many stay short."""
    free, kept = entry_of(tables, ~placed, resource), np.uint64(0)
    for event in range(count):
        code, length, variance = events.codes[event], events.lengths[event], events.variances[event]
        first, changes = tables.first_entry[resource] + entry_of(tables, code, resource), 0
        while True:
            entry = np.uint64(first + changes)
            total = length + seen.lengths[entry]
            extended.codes[kept], extended.lengths[kept] = code | tables.codes[entry], total
            extended.variances[kept] = variance + seen.variances[entry]
            kept += np.uint64(total < longest)
            changes = (changes - free) & free  # This counts through all settings of the bits in `free`.
            if not changes:
                break
        if kept > BEAM:
            fewer, longest = _shorter_part(extended, int(np.int64(kept)), BEAM // 2)
            kept = np.uint64(fewer)
    return int(np.int64(kept))


@inlined
def _shorter_part(events: Events, count: int, most: int) -> tuple[int, float]:
    """Drop the longest events until at most so many are left. Return their number, and the limit used."""
    limit = np.float32(np.inf)
    while count > most:
        total, kept = 0.0, 0
        for event in range(count):
            total += events.lengths[event]
        limit = np.float32(total / count)
        for event in range(count):
            events.codes[kept], events.variances[kept] = events.codes[event], events.variances[event]
            length = events.lengths[kept] = events.lengths[event]
            kept += length < limit
        count = kept if 0 < kept < count else most  # Equal lengths cannot be told apart.
    return count, float(limit)


@inlined
def keep_likeliest(events: Events, count: int, loudest: float, most_z: float) -> int:
    """Turn the lengths into z, keep the likeliest events, and return their number."""
    kept, share = 0, np.float32(1 / (4 * loudest))
    for event in range(count):
        # An event that arrives exactly as the sent block does has no variance, and a z of 0.
        code, variance = events.codes[event], events.variances[event]
        z = (events.lengths[event] + share * variance) / np.sqrt(variance + np.float32(1e-30))
        events.codes[kept], events.lengths[kept], events.variances[kept] = (
            code,
            z,
            variance + np.float32(1e-30),
        )
        kept += (code != 0) & (z < most_z)
    return _shorter_part(events, kept, EVENTS)[0]
