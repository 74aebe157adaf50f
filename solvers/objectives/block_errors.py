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

`event_search` finds the events that are likely enough to count.
"""

import math
from typing import NamedTuple

import numpy as np

from scmadesign.kernels.jit import inlined, kernel
from scmadesign.solvers.objectives.event_search import (
    BEAM,
    EVENTS,
    Events,
    SeenBlock,
    Tables,
    change_of,
    entry_of,
    extend,
    fill_tables,
    keep_likeliest,
    next_resource,
)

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


class Sums(NamedTuple):
    """What `add_errors` adds to.

    confusion: how often each user's codeword is taken for each other one, (J, M, M).
    gradient: the cost's gradient by the codewords, (edges, M); or no rows, if it is not wanted.
    squares: the sum of the square of each block's cost, (1,).
    """

    confusion: np.ndarray
    gradient: np.ndarray
    squares: np.ndarray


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
    seen = SeenBlock(
        np.zeros((resources, antennas), np.complex64),
        np.zeros((resources, antennas), np.float32),
        np.zeros(resources, np.float32),
        np.zeros((antennas, 2, entries), np.float32),
        np.zeros(entries, np.float32),
        np.zeros(entries, np.float32),
        np.zeros(resources, np.float32),
    )
    room = BEAM + entries
    one = Events(np.zeros(room, np.int64), np.zeros(room, np.float32), np.zeros(room, np.float32))
    other = Events(np.zeros(room, np.int64), np.zeros(room, np.float32), np.zeros(room, np.float32))
    powers, by_power, odds = np.zeros(edges), np.zeros(edges), np.zeros((EVENTS, 3))
    for edge in range(edges):
        for label in range(size):
            powers[edge] += _norm(points[edge, label]) / size
    for block in range(len(labels)):
        sent = labels[block]
        loudest = _receive(tables, points, powers, blocks, block, sent, inflation, seen)
        fill_tables(tables, points, blocks.assumed[block], sent, loudest, seen)
        count, placed, longest = 1, 0, most_z * most_z * loudest
        one.codes[0], one.lengths[0], one.variances[0] = 0, 0.0, 0.0
        for resource in range(resources):
            longest -= seen.shortest[resource]
        for _ in range(resources):
            resource = next_resource(tables, seen.strength, placed)
            longest += seen.shortest[resource]
            count = extend(tables, seen, resource, placed, np.float32(longest), one, count, other)
            one, other, placed = other, one, placed | tables.codes[tables.first_entry[resource + 1] - 1]
        count = keep_likeliest(one, count, loudest, most_z)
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
def _receive(
    tables: Tables,
    points: np.ndarray,
    powers: np.ndarray,
    blocks: Blocks,
    block: int,
    sent: np.ndarray,
    inflation: float,
    seen: SeenBlock,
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
def _weigh(
    tables: Tables,
    events: Events,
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
            taken = np.uint64(sent[user] ^ change_of(tables, events.codes[event], user))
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
    seen: SeenBlock,
    code: int,
    slopes: tuple[float, float],
    gradient: np.ndarray,
    by_power: np.ndarray,
) -> None:
    """Pass the cost's slopes by an event's mean and variance on to the codewords and their mean powers."""
    (resources, antennas), (by_mean, by_variance) = seen.left.shape, slopes
    for resource in range(resources):
        entry = entry_of(tables, code, resource)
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
                gradient[edge, np.uint64(sent[user] ^ change_of(tables, code, user))] -= pull
                by_power[edge] += by_leak * _norm(gain)
