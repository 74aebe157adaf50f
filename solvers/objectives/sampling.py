"""The users' bitwise mutual information on random blocks, as a function of a design's point."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scmadesign.errors import TooLargeError
from scmadesign.graph import FactorGraph
from scmadesign.link.channels.channel import Channel
from scmadesign.link.channels.fading import complex_normal
from scmadesign.link.channels.gains import Gains, draw_channel, whitening
from scmadesign.link.detectors.differentiable.information import BitInformation, Passes
from scmadesign.link.levels import bracket_level
from scmadesign.link.source import draw_labels
from scmadesign.runtime import clock
from scmadesign.solvers.objectives.received import Received
from scmadesign.solvers.objectives.waveform_residue import send
from scmadesign.solvers.problem import Space

# Beyond this many superimposed points, times the antennas, one start would take a quarter of an hour.
MAX_WORK = 2**18
# The superimposed points at (6, 4, 4). A larger system gets fewer blocks, by the root of its ratio to this.
_USUAL_WORK = 256
# A call of the kernel handles at most this much work, some 50 ms, so that the clock is read often.
_WORK_PER_CALL = 2**23
# Coded links need about this Es/N0 in dB, so the search for a level begins here.
_USUAL_ESN0_DB = 4.0
# A start that never meets its demand descends at this Es/N0 in dB. Far above it, the gradient says little.
RESCUE_ESN0_DB = 20.0


class RandomBlocks(NamedTuple):
    """Labels (blocks, J), the gains and their estimates, and noise (antennas, K, blocks) of unit power.

    A waveform draws its own gains and noise, from the `seed`, once the blocks are `Sampler.sent`.
    """

    labels: np.ndarray
    gains: Gains
    noise: np.ndarray
    seed: int = 0


def block_work(graph: FactorGraph, size: int, channel: Channel) -> int:
    """The likelihoods that the detector computes for one block."""
    return channel.antennas * sum(size**degree for degree in graph.resource_degrees)


def needed_level(suffices: Callable[[float], bool]) -> float:
    """The Es/N0 in dB from which a model meets its demand, to a tenth of a dB; infinite if it never does."""
    low, high = bracket_level(suffices, _USUAL_ESN0_DB, step=1.6, width=0.2)
    return high if math.isinf(low) else (low + high) / 2


def require_detectable(graph: FactorGraph, size: int, channel: Channel) -> None:
    """Refuse a size at which the detector is too slow to design through, and edges that have no gains."""
    if channel.own and not channel.waveform:
        draw_channel(channel, graph, 1, np.random.default_rng(0))
    if (work := block_work(graph, size, channel)) > MAX_WORK:
        raise TooLargeError(
            f"the resources hold {work:.1e} points over all antennas, and the limit for a design "
            f"through the detector is {MAX_WORK:.1e}: use fewer users on each resource, or a smaller M"
        )


class Sampler:
    """Draws blocks of one channel, and passes a point through so many iterations of the detector on them."""

    def __init__(self, space: Space, channel: Channel, iterations: int) -> None:
        self.space, self.channel, self._received = space, channel, Received(space, channel)
        self._information = BitInformation(space.graph, space.size, iterations)
        self._on_resource = np.eye(space.graph.resources)[:, np.sort(space.edge_resource)]
        self._work = block_work(space.graph, space.size, channel)
        # `BitInformation` takes the mean over the bits of the largest M. A spare bit has no information, so
        # this factor turns that mean into one over each user's own bits.
        self._per_own_bit = max(space.user_bits) / np.array(space.user_bits, np.float32)[:, None]

    def scaled(self, blocks: int) -> int:
        """Use fewer blocks for a larger system, rounded up to a multiple of the vector width."""
        return 16 * math.ceil(blocks * min(math.sqrt(_USUAL_WORK / self._work), 1) / 16)

    def batches(self, blocks: int) -> list[int]:
        """Split a number of blocks into calls that are each short."""
        count = math.ceil(blocks * self._work / _WORK_PER_CALL)
        return [math.ceil(blocks / count)] * count

    def draw(self, count: int, random: np.random.Generator, fades: np.ndarray | None = None) -> RandomBlocks:
        """Draw blocks. `fades` gives the number of each block's fade; without it, each has its own."""
        graph, channel = self.space.graph, self.channel
        labels = draw_labels(random, self.space.size, graph.users, count).T
        noise = complex_normal(random, (channel.antennas, graph.resources, count))
        if channel.waveform:
            return RandomBlocks(labels, Gains(None, None), noise, int(random.integers(2**63)))
        gains = draw_channel(channel, graph, count if fades is None else int(fades[-1]) + 1, random)
        return RandomBlocks(labels, gains if fades is None else gains.of_blocks(fades), noise)

    def receivers(self, esn0_db: float) -> list[tuple[np.ndarray, float]]:
        """Each receiver's users, as a mask, and its Es/N0 in dB after any path loss."""
        receivers = self.channel.receivers(self.space.graph.users)
        return [(listening, esn0_db - 10 * math.log10(loss)) for listening, loss in receivers]

    def sent(self, point: np.ndarray, blocks: RandomBlocks, esn0_db: float) -> RandomBlocks:
        """Send the blocks through any waveform. Its residue becomes noise, which has no gradient."""
        if not self.channel.waveform:
            return blocks
        graph, power, random = self.space.graph, 10 ** (-esn0_db / 10), np.random.default_rng(blocks.seed)
        seen = send(self.channel, graph, self._received.codewords(point), blocks.labels.T, power, random)
        residue = (seen.received - self._on_resource @ seen.expected) / math.sqrt(power)
        return RandomBlocks(blocks.labels, Gains(seen.gains, seen.gains), residue.astype(np.complex64))

    def information(
        self, point: np.ndarray, blocks: RandomBlocks, esn0_db: float, weights: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each user's mean information, and the gradient of their weighted sum if given weights."""
        count, means, gradient = len(blocks.labels), np.zeros(self.space.graph.users), np.zeros_like(point)
        for listening, level in self.receivers(esn0_db):
            by_block = (
                None if weights is None else np.repeat((weights * listening)[:, None] / count, count, axis=1)
            )
            found = self.passes(point, self.sent(point, blocks, level), level, by_block)
            means[listening] = found.information.mean(axis=1, dtype=float)[listening]
            gradient += found.gradient
        return means, gradient

    def passes(
        self,
        point: np.ndarray,
        blocks: RandomBlocks,
        esn0_db: float,
        weights: np.ndarray | None = None,
        priors: np.ndarray | None = None,
    ) -> Passes:
        """As `BitInformation`, for a point of the space and blocks that are `sent` to one receiver."""
        clock.check()
        points, power = self._received.codewords(point), 10 ** (-esn0_db / 10)
        noise = blocks.noise * np.float32(math.sqrt(power))
        gains = blocks.gains.estimated
        if self.channel.estimation_error:
            (gains, noise), power = self._with_gain_errors(points, blocks, noise, power), 1.0
        scaled = None if weights is None else weights * self._per_own_bit
        found = self._information(points, blocks.labels, gains, noise, power, scaled, priors)
        gradient = 0 * point if weights is None else self._received.from_codewords(point, found.gradient)
        return Passes(found.information * self._per_own_bit, gradient, found.prior_slopes)

    def _with_gain_errors(
        self, points: np.ndarray, blocks: RandomBlocks, noise: np.ndarray, power: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The gains and noise as a receiver with wrong gains sees them, whitened as the simulator's does.

        The signal that the errors leave behind joins the noise, and the gradient takes it as fixed.
        """
        (true, estimated), (resources, users) = blocks.gains, np.nonzero(self.space.graph.matrix)
        assert estimated is not None
        sent = np.take_along_axis(points, blocks.labels.T[users].astype(int), axis=1)
        left_behind = self._on_resource @ (((1 if true is None else true) - estimated) * sent)
        powers = self._on_resource @ (np.abs(points) ** 2).mean(axis=1)
        scale = whitening(power, self.channel.estimation_error, powers)[:, None]
        return estimated * scale[resources], (noise + left_behind) * scale
