"""Drawing a channel's gains: one for every antenna, edge and block. An edge joins a user to a resource."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from scmadesign.graph import FactorGraph
from scmadesign.link.channels.channel import Channel
from scmadesign.link.channels.fading import draw_all_fades
from scmadesign.link.channels.own import OwnFading

# So many draws fix the power below which a channel counts among the poorest, to about a percent.
_THRESHOLD_SAMPLES = 2**17
# With fewer gains on an edge, it is quicker to draw those of the missing edges too than to switch streams.
_FEWEST_FOR_OWN_STREAM = 1024


class Gains(NamedTuple):
    """The gains that the signal meets, and those that the receiver assumes. None stands for ones."""

    true: np.ndarray | None
    estimated: np.ndarray | None

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "Gains":
        """Apply a function to each array. Where the receiver knows the gains, the two stay one array."""
        true = None if self.true is None else function(self.true)
        if self.estimated is self.true or self.estimated is None:
            return Gains(true, true)
        return Gains(true, function(self.estimated))

    def of_blocks(self, blocks: np.ndarray) -> "Gains":
        """The gains of the blocks with these numbers."""
        return self.map(lambda each: each.take(blocks, axis=2))

    def times(self, factors: np.ndarray) -> "Gains":
        """The gains with a real factor on each edge."""
        assert self.true is not None
        return self.map(lambda each: each * factors.astype(np.float32)[:, None])


def draw_channel(channel: Channel, graph: FactorGraph, blocks: int, random: np.random.Generator) -> Gains:
    """Return the true gains and the receiver's estimates of them, each complex64 (antennas, edges, blocks).

    With a `csi_error` s, the estimate of h is (1 - s) h + CN(0, s (1 - s)): the best linear estimate from a
    noisy pilot. Its error has variance s and is uncorrelated with it. The true gains do not depend on s.
    In an uplink both include the path loss. Where users have their own receivers, neither does.

    >>> gains = draw_channel(Channel(csi_error=0.1), FactorGraph([[1]]), 10**5, np.random.default_rng(0))
    >>> gains.true, round(float(np.mean(np.abs(gains.estimated - 1) ** 2)), 2)
    (None, 0.1)
    """
    if isinstance(channel.own, OwnFading):
        drawn = channel.own.on_edges(graph, blocks, random)
        gains = Gains(drawn[0], drawn[-1])
    else:
        true = draw_gains(channel, graph, blocks, random) if channel.is_fading else None
        gains = Gains(true, true)
    if share := channel.csi_error:
        scatter = Channel("rayleigh-uplink" if channel.is_uplink else "rayleigh-downlink", channel.antennas)
        estimated = draw_gains(scatter, graph, blocks, random)
        estimated *= math.sqrt(share * (1 - share))
        estimated += (1 - share) * (1 if gains.true is None else gains.true)
        gains = Gains(gains.true, estimated)
    if channel.path_loss_db is None or channel.has_own_receivers:
        return gains
    return gains.times(channel.path_amplitudes(graph.users)[np.nonzero(graph.matrix)[1]])


def whitening(noise: float, error: float, powers: np.ndarray) -> np.ndarray:
    """The factor for each resource that brings its disturbance to a power of 1.

    The receiver counts as noise the signal that its errors leave behind: the `Channel.estimation_error`
    times the power that the users send on the resource.
    """
    return (noise + error * powers) ** -0.5


def draw_gains(channel: Channel, graph: FactorGraph, blocks: int, random: np.random.Generator) -> np.ndarray:
    """Return the gains of a built-in model of fading, complex64 (antennas, edges, blocks)."""
    resources, users = np.nonzero(graph.matrix)
    if not channel.is_uplink:
        return draw_fades(channel, graph.resources, blocks, random).take(resources, axis=1)
    if not (channel.is_correlated or channel.exclude_poorest):
        return _edge_by_edge(channel, graph, blocks, random)
    fades = draw_fades(channel, graph.resources, graph.users * blocks, random)
    return fades.reshape(channel.antennas, -1, blocks).take(resources * graph.users + users, axis=1)


def _edge_by_edge(
    channel: Channel, graph: FactorGraph, blocks: int, random: np.random.Generator
) -> np.ndarray:
    """Draw independent gains (antennas, edges, blocks), such that an edge gets the same ones in any graph."""
    places = np.flatnonzero(graph.matrix)
    if channel.antennas * blocks < _FEWEST_FOR_OWN_STREAM:
        return draw_all_fades(channel, graph.matrix.size, blocks, random).take(places, axis=1)
    # Every pair of a resource and a user gets a generator's state, and only the edges use theirs.
    states = random.bit_generator.random_raw((graph.matrix.size, 4))
    source = np.random.Generator(np.random.SFC64(0))
    state: Any = source.bit_generator.state
    values = np.empty((channel.antennas, len(places), blocks), np.complex64)
    for edge, words in enumerate(states[places]):
        state["state"]["state"] = words
        source.bit_generator.state = state
        values[:, edge : edge + 1] = draw_all_fades(channel, 1, blocks, source)
    return values


def draw_fades(channel: Channel, resources: int, count: int, random: np.random.Generator) -> np.ndarray:
    """Draw one transmitter's gains, (antennas, K, count), leaving out the share that the channel excludes."""
    if not (excluded := channel.exclude_poorest):
        return draw_all_fades(channel, resources, count, random)
    threshold, kept, missing = power_threshold(channel, resources), [], count
    while missing > 0:
        fades = draw_all_fades(
            channel, resources, min(math.ceil(missing / (1 - excluded)) + 64, 2**14), random
        )
        kept.append(fades[:, :, fade_power(fades) >= threshold][:, :, :missing])
        missing -= kept[-1].shape[2]
    return np.concatenate(kept, axis=2)


@functools.lru_cache(maxsize=16)
def power_threshold(channel: Channel, resources: int) -> float:
    """The `fade_power` under which a channel is among the poorest, and so is left out."""
    random = np.random.default_rng(0)
    powers = [
        fade_power(draw_all_fades(channel, resources, _THRESHOLD_SAMPLES // 16, random)) for _ in range(16)
    ]
    return float(np.quantile(powers, channel.exclude_poorest))


def fade_power(fades: np.ndarray) -> np.ndarray:
    """The power of gains (antennas, K, ...), summed over antennas and resources."""
    return (fades.real**2 + fades.imag**2).sum(axis=(0, 1))
