"""The errors to expect in sampled blocks, and their gradient, without drawing any noise.

An error *event* is a wrong choice of the users' codewords in one block. The receiver assumes the gains h, so
an event lies at d = sum_j h_j (sent_j - event_j) from the sent block. The true gains g leave the part
e = sum_j (g_j - h_j) sent_j of the signal behind. The event's metric, less that of the sent block, is
Gaussian:

    mean = sum |d|^2 + 2 Re(conj(d) e),    variance = 2 sum |d|^2 s,

where s is the noise power, and the sums run over resources and antennas. The receiver prefers the event with
the probability Q(z), where z = mean / sqrt(variance).

The union bound adds up these probabilities, and in a deep fade it would count one error many times. So each
event gets the odds Q / (1 - Q), the sent block gets the odds 1, and the odds are scaled to a sum of 1. This
changes nothing where errors are rare, and it is exact for a single event.

The events with z < most_z are found by a pruned search, one resource after another. For any S > 0, such an
event has mean - variance / (4 S) < most_z^2 S, because the square root lies under its tangent. The left side,
the event's *length*, is a sum over the resources. With the largest noise power for S, few others pass.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scmadesign.graph import FactorGraph
from scmadesign.kernels.jit import inlined, kernel

# The most events of one block. Only a deep fade has more that count.
EVENTS = 64
# The most partial events that the search keeps. Beyond that it drops the longer ones.
BEAM = 2048
# Below this z an event is certain to win, and its odds would overflow.
_LEAST_Z = -6.0


class Blocks(NamedTuple):
    """Samples of a channel, with the edges in the order of `FactorGraph.edges`.

    assumed, true: the receiver's gains and the true ones, complex64 (blocks, edges, antennas).
    noise: the noise power, float32 (blocks, K, antennas).
    weights: how much each user's errors count, float32 (blocks, J). Each user's weights have a mean of 1.
    leakage: the share, (K, antennas), of the mean received signal power that adds to the noise.
    """

    assumed: np.ndarray
    true: np.ndarray
    noise: np.ndarray
    weights: np.ndarray
    leakage: np.ndarray

    def part(self, first: int, count: int) -> "Blocks":
        """So many blocks, from number `first` on."""
        assumed, true, noise, weights = (each[first : first + count] for each in self[:4])
        return Blocks(assumed, true, noise, weights, self.leakage)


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


class Sums(NamedTuple):
    """What `add_errors` adds to.

    confusion: how often each user's codeword is taken for each other one, (J, M, M).
    gradient: the cost's gradient by the codewords, (edges, M); or no rows, if it is not wanted.
    squares: the sum of the square of each block's cost, (1,).
    """

    confusion: np.ndarray
    gradient: np.ndarray
    squares: np.ndarray


class _Block(NamedTuple):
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


class _Events(NamedTuple):
    """A list of whole or partial events. Once they are whole, z takes the place of the length."""

    codes: np.ndarray
    lengths: np.ndarray
    variances: np.ndarray


@kernel
def add_errors(
    tables: Tables,
    points: np.ndarray,
    blocks: Blocks,
    labels: np.ndarray,
    inflation: float,
    most_z: float,
    costs: np.ndarray,
    sums: Sums,
) -> None:
    """Add the errors of blocks in which the codewords `points`, (edges, M), send `labels`, (blocks, J).

    inflation: a factor on the noise power.
    costs: what each entry of `Sums.confusion` adds to the cost.
    """
    (edges, size), (resources, antennas), entries = points.shape, blocks.leakage.shape, len(tables.codes)
    seen = _Block(
        np.zeros((resources, antennas), np.complex64),
        np.zeros((resources, antennas), np.float32),
        np.zeros(resources, np.float32),
        np.zeros((antennas, 2, entries), np.float32),
        np.zeros(entries, np.float32),
        np.zeros(entries, np.float32),
        np.zeros(resources, np.float32),
    )
    room = BEAM + entries
    one = _Events(np.zeros(room, np.int64), np.zeros(room, np.float32), np.zeros(room, np.float32))
    other = _Events(np.zeros(room, np.int64), np.zeros(room, np.float32), np.zeros(room, np.float32))
    powers, by_power, odds = np.zeros(edges), np.zeros(edges), np.zeros((EVENTS, 3))
    for edge in range(edges):
        for label in range(size):
            powers[edge] += _norm(points[edge, label]) / size
    for block in range(len(labels)):
        sent = labels[block]
        loudest = _receive(tables, points, powers, blocks, block, sent, inflation, seen)
        _fill_tables(tables, points, blocks.assumed[block], sent, loudest, seen)
        count, placed, longest = 1, 0, most_z * most_z * loudest
        one.codes[0], one.lengths[0], one.variances[0] = 0, 0.0, 0.0
        for resource in range(resources):
            longest -= seen.shortest[resource]
        for _ in range(resources):
            resource = _next_resource(tables, seen.strength, placed)
            longest += seen.shortest[resource]
            count = _extend(tables, seen, resource, placed, np.float32(longest), one, count, other)
            one, other, placed = other, one, placed | tables.codes[tables.first_entry[resource + 1] - 1]
        count = _likeliest(one, count, loudest, most_z)
        cost = _weigh(tables, one, count, sent, blocks.weights[block], costs, odds, sums.confusion)
        sums.squares[0] += cost * cost
        for event in range(count if len(sums.gradient) else 0):
            slope, variance = odds[event, 1] * (odds[event, 2] - cost), one.variances[event]
            slopes = slope / math.sqrt(variance), -slope * one.lengths[event] / (2 * variance)
            _pull_back(tables, blocks, block, sent, seen, one.codes[event], slopes, sums.gradient, by_power)
    for edge in range(len(sums.gradient)):
        for label in range(size):
            sums.gradient[edge, label] += 2 * inflation * by_power[edge] / size * points[edge, label]


@inlined
def _norm(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inlined
def _change(tables: Tables, code: int, user: int) -> int:
    return code >> tables.user_shift[user] & tables.sizes[user] - 1


@inlined
def _entry(tables: Tables, code: int, resource: int) -> int:
    """The number, within a resource's table, of the entry that agrees with a code."""
    entry = 0
    for edge in range(np.uint64(tables.first_edge[resource]), np.uint64(tables.first_edge[resource + 1])):
        entry |= _change(tables, code, np.uint64(tables.edge_user[edge])) << tables.edge_shift[edge]
    return entry


@inlined
def _receive(
    tables: Tables,
    points: np.ndarray,
    powers: np.ndarray,
    blocks: Blocks,
    block: int,
    sent: np.ndarray,
    inflation: float,
    seen: _Block,
) -> float:
    """Fill in e, s and the resources' strengths, and return the largest s."""
    (resources, antennas), loudest = seen.left.shape, 0.0
    for resource in range(resources):
        seen.strength[resource] = 0.0
        for antenna in range(antennas):
            left, power = 0j, 0.0
            for edge in range(tables.first_edge[resource], tables.first_edge[resource + 1]):
                gain = blocks.assumed[block, edge, antenna]
                left += (blocks.true[block, edge, antenna] - gain) * points[
                    edge, sent[tables.edge_user[edge]]
                ]
                power += _norm(gain) * powers[edge]
            noise = blocks.noise[block, resource, antenna] + blocks.leakage[resource, antenna] * power
            seen.left[resource, antenna], seen.noise[resource, antenna] = left, inflation * noise
            seen.strength[resource] += power
            loudest = max(loudest, inflation * noise)
    return loudest


@inlined
def _fill_tables(
    tables: Tables, points: np.ndarray, gains: np.ndarray, sent: np.ndarray, loudest: float, seen: _Block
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
def _next_resource(tables: Tables, strength: np.ndarray, placed: int) -> int:
    """Take the resource that adds the fewest choices, and of those the strongest, as it prunes most.

    `placed` has the bits of the users that have a change already. A taken resource gets a negative strength.
    """
    best, fewest = -1, 0
    for resource in range(len(strength)):
        choices = 1
        for edge in range(tables.first_edge[resource], tables.first_edge[resource + 1]):
            user = tables.edge_user[edge]
            choices *= 1 if _change(tables, placed, user) else tables.sizes[user]
        is_better = (
            best < 0 or choices < fewest or (choices == fewest and strength[resource] > strength[best])
        )
        if strength[resource] >= 0 and is_better:
            best, fewest = resource, choices
    strength[best] = -1.0
    return best


@inlined
def _extend(
    tables: Tables,
    seen: _Block,
    resource: int,
    placed: int,
    longest: float,
    events: _Events,
    count: int,
    extended: _Events,
) -> int:
    """Give each partial event every change of a resource's new users, and return how many stay short."""
    free, kept = _entry(tables, ~placed, resource), np.uint64(0)
    for event in range(count):
        code, length, variance = events.codes[event], events.lengths[event], events.variances[event]
        first, changes = tables.first_entry[resource] + _entry(tables, code, resource), 0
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
def _shorter_part(events: _Events, count: int, most: int) -> tuple[int, float]:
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
def _likeliest(events: _Events, count: int, loudest: float, most_z: float) -> int:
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


@inlined
def _weigh(
    tables: Tables,
    events: _Events,
    count: int,
    sent: np.ndarray,
    weights: np.ndarray,
    costs: np.ndarray,
    odds: np.ndarray,
    confusion: np.ndarray,
) -> float:
    """Add a block's confusions, and return its cost.

    Each row of `odds` is left with an event's odds, their slope by z over the sum of all odds, and its cost.
    """
    total, cost = 1.0, 0.0
    for event in range(count):
        z = max(float(events.lengths[event]), _LEAST_Z)
        chance = math.erfc(z / math.sqrt(2)) / 2
        odds[event, 0] = chance / (1 - chance)
        odds[event, 1] = -math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / (1 - chance) ** 2 * (z > _LEAST_Z)
        total += odds[event, 0]
    for event in range(count):
        odds[event, 1], share, own = odds[event, 1] / total, odds[event, 0] / total, 0.0
        for user in range(len(sent)):
            taken = np.uint64(sent[user] ^ _change(tables, events.codes[event], user))
            confusion[user, sent[user], taken] += weights[user] * share
            own += weights[user] * costs[user, sent[user], taken]
        odds[event, 2], cost = own, cost + own * share
    return cost


@inlined
def _pull_back(
    tables: Tables,
    blocks: Blocks,
    block: int,
    sent: np.ndarray,
    seen: _Block,
    code: int,
    slopes: tuple[float, float],
    gradient: np.ndarray,
    by_power: np.ndarray,
) -> None:
    """Pass the cost's slopes by an event's mean and variance on to the codewords and their mean powers."""
    (resources, antennas), (by_mean, by_variance) = seen.left.shape, slopes
    for resource in range(resources):
        entry = _entry(tables, code, resource)
        place = np.uint64(tables.first_entry[resource] + entry)
        for antenna in range(antennas if entry else 0):
            d = complex(seen.d[antenna, 0, place], seen.d[antenna, 1, place])
            by_d = (2 * by_mean + 4 * by_variance * seen.noise[resource, antenna]) * d
            by_d, by_e = by_d + 2 * by_mean * seen.left[resource, antenna], 2 * by_mean * d
            by_leak = 2 * by_variance * _norm(d) * blocks.leakage[resource, antenna]
            for edge in range(
                np.uint64(tables.first_edge[resource]), np.uint64(tables.first_edge[resource + 1])
            ):
                user, gain = np.uint64(tables.edge_user[edge]), blocks.assumed[block, edge, antenna]
                pull, error = by_d * gain.conjugate(), blocks.true[block, edge, antenna] - gain
                gradient[edge, sent[user]] += pull + by_e * error.conjugate()
                gradient[edge, np.uint64(sent[user] ^ _change(tables, code, user))] -= pull
                by_power[edge] += by_leak * _norm(gain)
