"""A link: labels go through a codebook and a channel to a detector."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from scmadesign.codebook import Codebook, noise_power
from scmadesign.graph import FactorGraph
from scmadesign.kernels.jit import kernel
from scmadesign.kernels.lanes import pointer_to
from scmadesign.link.activity import decide_blocks, detector_for_silence
from scmadesign.link.channels.channel import Channel
from scmadesign.link.channels.fading import complex_normal, subcarrier_numbers
from scmadesign.link.channels.gains import Gains, draw_channel, whitening
from scmadesign.link.channels.own import OwnFading
from scmadesign.link.detectors.detector import Observation, Receiver
from scmadesign.link.source import Source, Streams, chunk_length
from scmadesign.link.wiring import Wiring


class Link(Protocol):
    """A system to simulate. It must be picklable, and keep no state between calls."""

    source: Source
    blocks_per_chunk: int

    def transmit(self, ebn0_db: float, blocks: int, streams: Streams) -> tuple[np.ndarray, np.ndarray]:
        """Return the labels sent and those decided, both uint8 (users, blocks)."""


class Baseline(NamedTuple):
    """What a system without interference takes from the codebook beside which it is drawn.

    graph: that codebook's graph. Each of the baseline's resources fades as an edge of this graph does.
    edges: (resources of the baseline, choices). With each fade, a resource takes one edge from its row.
    time_share: the share of the blocks in which each user sends. The others are not simulated.
    """

    description: str
    graph: FactorGraph
    edges: np.ndarray
    time_share: float = 1.0


class ScmaLink:
    """A source of labels, a codebook as `Channel.received` gives it, a channel and a detector.

    receivers: what `Channel.receivers` gives. There is one, unless users have their own.
    decide: turns an observation into labels, uint8 (users, blocks).
    """

    def __init__(
        self, codebook: Codebook, channel: Channel, receiver: Receiver, baseline: Baseline | None = None
    ) -> None:
        channel = channel.tried(codebook.users, codebook.resources)
        self.codebook, self.channel, self.baseline = channel.received(codebook), channel, baseline
        self.source = Source(codebook.sizes, channel.activities(codebook.users))
        self.receivers = channel.receivers(codebook.users)
        if self.source.has_silence:
            self.detector = detector_for_silence(self.codebook, receiver)
            self.decide: Callable = functools.partial(decide_blocks, self.detector, self.source)
        else:
            self.detector = receiver.build(self.codebook, codebook, channel.is_uplink)
            self.decide = self.detector.decide
        # The mean power that arrives on each resource, of which wrong estimates leave a share behind.
        shares = channel.activities(codebook.users) * channel.uplink_amplitudes(codebook.users) ** 2
        self._powers = shares @ (np.abs(self.codebook.codewords) ** 2).mean(axis=2)
        self.users, self.bits_per_symbol = codebook.users, codebook.bits_per_codeword
        self.blocks_per_chunk = chunk_length(self.users, codebook.resources, codebook.size, channel.antennas)
        if channel.waveform:
            self.blocks_per_chunk = channel.waveform.whole(self.blocks_per_chunk)
        # Refuse, before any work, a channel that does not fit the graph.
        self._fading_graph = graph = baseline.graph if baseline else codebook.graph
        if isinstance(channel.own, OwnFading):
            channel.own.columns(graph)
        elif channel.model == "ofdm":
            subcarrier_numbers(channel, graph.resources)

    def transmit(self, ebn0_db: float, blocks: int, streams: Streams) -> tuple[np.ndarray, np.ndarray]:
        """Return the labels sent, and those that each user's receiver decided, which may have spare bits."""
        sent = self.source.draw(streams.symbols, blocks)
        decided = np.empty_like(sent)
        for users, noise in self.each_receiver(noise_power(self.codebook, ebn0_db), streams):
            decided[users] = self.detector.in_slices(self.decide, self.observe(sent, noise, streams))[users]
        return sent, decided

    def each_receiver(self, noise: float, streams: Streams) -> Iterator[tuple[np.ndarray | slice, float]]:
        """Yield each receiver's users and noise power. The streams give the same numbers to every receiver.

        A user's error rate depends only on its own receiver, so sharing the fades and noise changes no rate.
        """
        if len(self.receivers) == 1:  # A slice is quicker than a mask, and no stream need be rewound.
            yield slice(None), noise * self.receivers[0][1]
            return
        generators = [each.bit_generator for each in (streams.symbols, streams.gains, streams.noise)]
        states = [each.state for each in generators]
        for users, factor in self.receivers:
            for generator, state in zip(generators, states, strict=True):
                generator.state = state
            yield users, noise * factor

    def observe(
        self,
        sent: np.ndarray,
        noise: float,
        streams: Streams,
        fades: np.ndarray | None = None,
        frames: int = 1,
    ) -> Observation:
        """Send labels (users, blocks) through the channel, with noise of power `noise`.

        Every simulation but importance sampling passes here. `fades` gives the number of each block's fade,
        counted from 0; without it, every block has a fade of its own. `frames` is the number of coded frames
        that lie side by side, so that block b belongs to frame b mod `frames`.
        """
        if self.channel.waveform:
            return self._through_waveform(sent, noise, streams, frames)
        shape = self.channel.antennas, self.codebook.resources, sent.shape[1]
        count = shape[2] if fades is None else int(fades.max()) + 1
        gains = draw_channel(self.channel, self._fading_graph, count, streams.gains)
        if self.baseline:
            edges = streams.gains.choice(self.baseline.edges, count, axis=1)
            gains = gains.map(lambda each: np.take_along_axis(each, edges[None], axis=1))
        gains = gains if fades is None else gains.of_blocks(fades)
        return self.receive(sent, gains, complex_normal(streams.noise, shape, noise), noise)

    def llrs(self, observation: Observation, prior_llrs: np.ndarray | None = None) -> np.ndarray:
        """Return the detector's extrinsic LLRs, float32 (users, bits, blocks)."""
        return self.detector.in_slices(self.detector.llrs, observation, prior_llrs)

    def receive(self, sent: np.ndarray, gains: Gains, samples: np.ndarray, noise: float) -> Observation:
        """Add the signal to the noise `samples`, in place, and return what the detector is told."""
        add_signal(samples, self.detector.wiring, sent, gains.true)
        if not (error := self.channel.estimation_error):
            return Observation(samples, gains.true, noise)
        # The signal keeps about its own scale, for which a user's detector may have been trained.
        assumed = float(noise + error * self._powers.mean())
        scale = (whitening(noise, error, self._powers) * assumed**0.5).astype(np.float32)[:, None]
        resources = np.nonzero(self.codebook.graph.matrix)[0]
        return Observation(samples * scale, gains.estimated * scale[resources], assumed)

    def _through_waveform(self, sent: np.ndarray, noise: float, streams: Streams, frames: int) -> Observation:
        """Each frame travels in groups of blocks of its own, and random labels fill up its last group."""
        waveform, graph, length = self.channel.waveform, self.codebook.graph, sent.shape[1] // frames
        assert waveform
        labels = sent.reshape(self.users, length, frames).transpose(2, 1, 0)
        if missing := waveform.whole(length) - length:
            filling = self.source.draw(streams.noise, frames * missing).T.reshape(frames, missing, -1)
            labels = np.concatenate([labels, filling], axis=1)
        # The table's last codeword of each user is the silence.
        amplitudes = self.channel.uplink_amplitudes(self.users).astype(np.float32)
        table = np.zeros((self.users, self.codebook.size + 1, graph.resources), np.complex64)
        table[:, :-1] = self.codebook.codewords.transpose(0, 2, 1) * amplitudes[:, None, None]
        rows = np.minimum(labels.reshape(-1, self.users), self.codebook.size, dtype=int)
        rows += table.shape[1] * np.arange(self.users)
        signals = table.reshape(-1, graph.resources).take(rows, axis=0)
        seen, _ = waveform.send(signals, noise, streams.gains, graph)
        if seen.gains is not None and (amplitudes != 1).any():
            seen = seen._replace(gains=seen.gains * amplitudes[np.nonzero(graph.matrix)[1], None])
        if frames == 1 and not missing:
            return seen
        return seen.of_blocks((np.arange(length)[:, None] + np.arange(frames) * (length + missing)).ravel())


def add_signal(received: np.ndarray, wiring: Wiring, labels: np.ndarray, gains: np.ndarray | None) -> None:
    """Add the users' codewords, through the gains, to complex64 `received` (antennas, K, blocks) in place."""
    through = (
        np.empty((0, 0, 0), np.complex64) if gains is None else np.require(gains, np.complex64, ["C", "W"])
    )
    points = wiring.points.astype(np.complex64)
    _add_signal(
        received, (points, wiring.first_edge, wiring.edge_user), np.ascontiguousarray(labels), through
    )


@kernel
def _add_signal(received: np.ndarray, wiring: tuple, labels: np.ndarray, gains: np.ndarray) -> None:
    """Every simulation compiles this, so it indexes through pointers, which compile sooner than arrays."""
    (antennas, resources, blocks), (edges, size) = received.shape, wiring[0].shape
    points, first_edge, users = pointer_to(wiring[0]), pointer_to(wiring[1]), pointer_to(wiring[2])
    signal, sent, gain = pointer_to(received), pointer_to(labels), pointer_to(gains)
    for row in range(antennas * resources):
        edge, last, at = first_edge[row % resources], first_edge[row % resources + 1], row * blocks
        while edge < last:
            own, i = edge * size, users[edge] * blocks
            if gains.size:
                through = (row // resources * edges + edge) * blocks
                for block in range(blocks):
                    # numba's own complex product is slow to compile.
                    h, x = gain[through + block], points[own + sent[i + block]]
                    signal[at + block] += complex(
                        h.real * x.real - h.imag * x.imag, h.real * x.imag + h.imag * x.real
                    )
            elif edge + 3 <= last:  # Three users in one pass save loads and stores.
                j, k = users[edge + 1] * blocks, users[edge + 2] * blocks
                for block in range(blocks):
                    two = points[own + sent[i + block]] + points[own + size + sent[j + block]]
                    signal[at + block] += two + points[own + 2 * size + sent[k + block]]
                edge += 2
            else:
                for block in range(blocks):
                    signal[at + block] += points[own + sent[i + block]]
            edge += 1
