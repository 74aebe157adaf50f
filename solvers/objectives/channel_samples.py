"""The samples of a channel on which the sampled union bound is computed.

Many samples are drawn, and those in which errors are likely are kept more often, with smaller weights.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from scmadesign.graph import FactorGraph
from scmadesign.link.channels.channel import Channel
from scmadesign.link.channels.gains import draw_channel
from scmadesign.link.source import draw_labels
from scmadesign.runtime import clock
from scmadesign.solvers.objectives.block_errors import Blocks
from scmadesign.solvers.objectives.waveform_residue import Reception, regress, send

# So many gains are drawn. At (6, 4, 4) they hold a hundred fades as deep as those that cause a BER of 1e-5.
_DRAWN_GAINS = 2**22
# A waveform may be slow, so it gives fewer.
_SENT_GAINS = 2**21
# So many are kept, and so many are drawn in one call, between two looks at the clock.
_KEPT_GAINS, _GAINS_IN_CALL = 2**20, 2**16
# A fade is deep if a user receives less than this many times the noise power.
_DEEP = 5.0
# This share of the kept samples is chosen evenly, so that no weight exceeds its inverse.
_EVEN_SHARE = 0.2
# The noise power at which a waveform is tried, where no Eb/N0 is known yet.
_USUAL_NOISE = 0.005


class _Drawn(NamedTuple):
    """The fields of `Blocks`, with the blocks on the last axis and one noise power for all of them.

    assumed, true: (antennas, edges, blocks). noise, leakage: (K, antennas).
    """

    assumed: np.ndarray
    true: np.ndarray
    noise: np.ndarray
    leakage: np.ndarray


@functools.lru_cache(maxsize=8)
def channel_samples(channel: Channel, graph: FactorGraph, noise: float) -> Blocks:
    """Return samples in a random order, which is the same in every call, for the noise power N0.

    Where the users have their own receivers, a sample is what one receiver sees: path loss raises its noise,
    and only the errors of the users at that loss have weight.
    """
    random, parts = np.random.default_rng(0), []
    receivers = channel.receivers(graph.users)
    usual = noise * math.exp(np.mean([math.log(loss) for _, loss in receivers]))
    count = max(_KEPT_GAINS // (len(graph.edges) * channel.antennas * len(receivers)), 256)
    drawn = None if channel.waveform else _drawn_gains(channel, graph)
    chosen = drawn and _chosen(drawn, channel, graph, usual, count)
    for listening, loss in receivers:
        own = drawn or _drawn_waveform(channel, graph, noise * loss)
        numbers, weights = chosen or _chosen(own, channel, graph, usual, count)
        powers = own.noise * (noise * loss if drawn else 1)
        parts.append(
            [
                *(each.take(numbers, axis=2).T for each in own[:2]),
                np.broadcast_to(powers, (count, *powers.shape)).astype(np.float32),
                np.outer(weights, listening * len(receivers)).astype(np.float32),
            ]
        )
    order = random.permutation(count * len(receivers))
    assumed, true, powers, weights = (
        np.concatenate(each).take(order, axis=0) for each in zip(*parts, strict=True)
    )
    return Blocks(assumed, true, powers, weights, own.leakage)


def _drawn_gains(channel: Channel, graph: FactorGraph) -> _Drawn:
    """Gains and their estimates, with a noise power of 1."""
    random, shape, pairs = np.random.default_rng(0), (channel.antennas, len(graph.edges)), []
    count = max(_GAINS_IN_CALL // math.prod(shape), 16)
    for _ in range(_DRAWN_GAINS // _GAINS_IN_CALL if channel.is_fading else _KEPT_GAINS // _GAINS_IN_CALL):
        clock.check()
        gains = draw_channel(channel, graph, count, random)
        pairs.append([np.ones((*shape, count), np.complex64) if each is None else each for each in gains])
    true, assumed = (np.concatenate(each, axis=2) for each in zip(*pairs, strict=True))
    flat = np.ones((graph.resources, channel.antennas))
    return _Drawn(assumed, true, flat, 0 * flat)


def _drawn_waveform(channel: Channel, graph: FactorGraph, noise: float) -> _Drawn:
    """The gains and the noise that describe what a waveform does to QPSK codewords."""
    random, users, parts = np.random.default_rng(0), np.nonzero(graph.matrix)[1], []
    phases = random.random((len(users), 1)) + np.arange(4) / 4
    points = np.exp(2j * np.pi * phases) / np.sqrt(graph.user_degrees)[users, None]
    assert channel.waveform is not None
    count = channel.waveform.whole(_GAINS_IN_CALL // (len(users) * channel.antennas) + 1)
    for _ in range(_SENT_GAINS // (count * len(users) * channel.antennas) + 1):
        clock.check()
        parts.append(send(channel, graph, points, draw_labels(random, 4, graph.users, count), noise, random))
    seen = Reception(*(np.concatenate(each, axis=2) for each in zip(*parts, strict=True)))
    return _Drawn(seen.gains, *regress(seen, graph, noise))


def _chosen(
    drawn: _Drawn, channel: Channel, graph: FactorGraph, noise: float, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Choose so many samples, and return their numbers and their weights.

    Errors are likely where the weakest user's gains are weak, and where the receiver's estimates are poor.
    """
    powers = (drawn.assumed.real**2 + drawn.assumed.imag**2).sum(axis=0)
    by_user = np.eye(graph.users, dtype=np.float32)[np.nonzero(graph.matrix)[1]].T @ powers
    means = by_user.mean(axis=1, keepdims=True)
    load = graph.users / graph.resources
    disturbance = noise * np.mean(graph.user_degrees) / means.mean()
    disturbance += load * (channel.estimation_error + drawn.leakage.mean())
    # A user alone on a Rayleigh channel errs as 1 / power^2 on two resources. Other laws are steeper.
    odds = ((by_user / means).min(axis=0) + _DEEP / 2 * disturbance).astype(float) ** -2
    steeper = odds**2
    if channel.estimation_error:
        errors = np.square(np.abs(drawn.true - drawn.assumed)).sum(axis=(0, 1), dtype=float) ** 2 + 1e-300
        odds, steeper = odds * errors, steeper * errors
    chances = (1 - _EVEN_SHARE) * (odds / odds.sum() + steeper / steeper.sum()) / 2 + _EVEN_SHARE / len(odds)
    numbers = np.searchsorted(chances.cumsum(), (np.arange(count) + 0.5) / count)
    return numbers, 1 / (len(chances) * chances[numbers])


def has_deep_fades(channel: Channel, graph: FactorGraph, noise: float = _USUAL_NOISE) -> bool:
    """Whether more than one gain in a thousand has under a tenth of its mean power."""
    samples = channel_samples(channel, graph, noise)
    powers, weights = np.abs(samples.assumed) ** 2, samples.weights.mean(axis=1)
    is_deep = powers < 0.1 * np.average(powers, axis=0, weights=weights)
    return bool(np.average(is_deep.mean(axis=(1, 2)), weights=weights) > 1e-3)
