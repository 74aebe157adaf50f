"""Precoded multicast as a link: equations 8a and 8b of Li et al.

A member sees the array only through the gains h^H W on the edges of the factor graph. These are jointly
Gaussian, so they are drawn as a fixed lower triangular *mixing* matrix times independent normal variables.

A *view* is one run of the detector, with its own mixing matrix. Where the groups send at once, each member
of each group is a view. Where they take turns they do not interfere, so one view holds a member of each.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scmadesign.antennas.multicast.linear_array import SECTOR_DEG, ArrayChannel
from scmadesign.codebook import Codebook, noise_power
from scmadesign.kernels.jit import kernel
from scmadesign.link.chain import add_signal
from scmadesign.link.channels.fading import complex_normal
from scmadesign.link.detectors.detector import Detector, Observation
from scmadesign.link.source import Source, Streams, chunk_length, draw_labels, is_large

CELLS = ("single", "multi", "shared")
# However many views share a chunk, each gets enough blocks to fill the processor's vector registers.
_FEWEST_BLOCKS = 16


def drop_users(groups: int, group_size: int, seed: int, own_angle_deg: float | None = None) -> np.ndarray:
    """Draw the angle in degrees at which each base station sees each user, (groups, group size, stations).

    own_angle_deg: puts every user at this angle from its own station.
    """
    # The 1 makes this stream independent of the random precoder's, which has the same seed.
    random = np.random.default_rng([seed, 1])
    angles = random.uniform(-SECTOR_DEG, SECTOR_DEG, (group_size, groups, groups)).swapaxes(0, 1)
    if own_angle_deg is not None:
        angles[range(groups), :, range(groups)] = own_angle_deg
    return angles


@dataclass(frozen=True)
class Layout:
    """What each group sends, and through which array.

    codebook: the groups' codewords. If it has one resource, as for TDMA, it uses the K resources in turn.
    precoders: (groups, antennas, K).
    cells: `single`, the groups take turns; `multi`, each has its own array and all send at once; `shared`,
        all send at once from one array.
    other_cells_db: the mean power from another cell's array, over that from a user's own.
    """

    codebook: Codebook
    precoders: np.ndarray
    channel: ArrayChannel
    cells: str
    other_cells_db: float = 0.0

    @property
    def turns(self) -> int:
        """How many blocks the codebook takes to visit all resources."""
        return self.precoders.shape[2] // self.codebook.resources

    @functools.cached_property
    def detected(self) -> Codebook:
        """The codebook that a view detects. Groups that take turns get resources apart from each other's."""
        unit = self.codebook.normalized()
        if self.cells != "single":
            return unit
        resources, groups = np.array(unit.graph.edges).T
        apart = np.zeros((unit.users, len(groups), unit.size), complex)
        apart[groups, np.arange(len(groups))] = unit.codewords[groups, resources]
        return Codebook(apart)

    def views(self, group_size: int) -> int:
        """How many runs of the detector one block takes."""
        return group_size * (1 if self.cells == "single" else self.codebook.users)

    def mixing(self, angles: np.ndarray) -> np.ndarray:
        """Return the mixing matrices for `drop_users`' angles, complex64 (views * turns, edges, edges)."""
        groups, size, _ = angles.shape
        owners = np.array(self.codebook.graph.edges)[:, 1]
        mixing = np.zeros((self.views(size), self.turns, len(owners), len(owners)), np.complex64)
        for group, member, turn in np.ndindex(groups, size, self.turns):
            view = mixing[member if self.cells == "single" else group * size + member, turn]
            if self.cells == "shared":
                view[:] = self._triangle(float(angles[group, member, group]), None, turn)
                continue
            for station in range(groups) if self.cells == "multi" else [group]:
                level = 1 if station == group else 10 ** (self.other_cells_db / 20)
                edges = np.ix_(owners == station, owners == station)
                view[edges] = level * self._triangle(angles[group, member, station], station, turn)
        return mixing.reshape(-1, len(owners), len(owners))

    @functools.cached_property
    def _triangle(self) -> Callable[[float, int | None, int], np.ndarray]:
        """The mixing matrix of one group's edges, or of all. It is cached, as a sweep repeats most angles."""
        resources, owners = np.array(self.codebook.graph.edges).T

        @functools.cache
        def triangle(angle_deg: float, group: int | None, turn: int) -> np.ndarray:
            edges = slice(None) if group is None else owners == group
            columns = self.precoders[owners[edges], :, resources[edges] + turn].T
            # A column has 1 / K of the power, so sqrt(K) makes the radiated energy the codeword's.
            return self.channel.mixing(angle_deg, columns * math.sqrt(self.precoders.shape[2]))

        return triangle


class MulticastLink:
    """Every user of every group, each with its own channel. Users are numbered group by group."""

    def __init__(self, layout: Layout, detector: Detector, angles: np.ndarray) -> None:
        self._codebook, self._detector, self._turns = layout.detected, detector, layout.turns
        self._mixing, self._together = layout.mixing(angles), layout.cells != "single"
        self.source = Source([self._codebook.size] * angles[..., 0].size)
        # Groups that take turns are detected one by one. The views share a chunk of the usual length.
        users, size = self._codebook.users if self._together else 1, self._codebook.size
        usual = chunk_length(users, self._codebook.resources, size, antennas=1)
        self.blocks_per_chunk = self._turns * max(usual // len(self._mixing), _FEWEST_BLOCKS)
        self.is_large = is_large(users, size)

    def draw_gains(self, random: np.random.Generator, blocks: int) -> np.ndarray:
        """Return complex64 gains (edges, views * turns, blocks)."""
        gains = complex_normal(random, (self._mixing.shape[1], len(self._mixing), blocks))
        _mix(self._mixing, gains)
        return gains

    def transmit(self, ebn0_db: float, blocks: int, streams: Streams) -> tuple[np.ndarray, np.ndarray]:
        """Return the labels sent to each member and those that it decided, both (members, blocks)."""
        codebook, noise = self._codebook, noise_power(self._codebook, ebn0_db)
        groups, each_turn = codebook.users, -(-blocks // self._turns)
        sent = draw_labels(streams.symbols, codebook.size, groups, self._turns * each_turn)
        gains = self.draw_gains(streams.gains, each_turn).reshape(1, self._mixing.shape[1], -1)
        received = complex_normal(streams.noise, (1, codebook.resources, gains.shape[2]), noise)
        add_signal(received, self._detector.wiring, np.tile(sent, len(self._mixing) // self._turns), gains)
        decided = self._detector.in_slices(self._detector.decide, Observation(received, gains, noise))
        if self._together:  # each user keeps its own group's label
            decided = decided.reshape(groups, groups, -1)[range(groups), range(groups)]
        sent_to_members = sent.repeat(len(self.source.sizes) // groups, axis=0)
        return sent_to_members[:, :blocks], decided.reshape(sent_to_members.shape)[:, :blocks]


@kernel
def _mix(mixing: np.ndarray, gains: np.ndarray) -> None:
    """Multiply by each view's lower triangle, in place: later rows first, since they read the earlier."""
    for view in range(len(mixing)):
        for edge in range(len(gains) - 1, -1, -1):
            row, own = gains[edge, view], mixing[view, edge, edge]
            for block in range(len(row)):
                row[block] *= own
            for other in range(edge):
                source, weight = gains[other, view], mixing[view, edge, other]
                if weight != 0:
                    for block in range(len(row)):
                        row[block] += weight * source[block]
