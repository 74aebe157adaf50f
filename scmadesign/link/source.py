"""What a simulation sends: the random streams, the users' labels, and the length of a chunk.

A simulation is cut into numbered *chunks* of blocks, each with random numbers of its own. Nothing here
depends on the factor graph or the detector. So all codebooks of one size meet the same labels and noise.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

# A chunk of blocks with up to so many bits each is long. Larger systems take longer to detect.
_SMALL_BLOCK_BITS = 12
_LONG_CHUNK, _SHORT_CHUNK, _SHORTEST_CHUNK = 8192, 2048, 16
# A chunk is shortened until it has at most so many gains, counting every antenna, user and resource.
_GAINS_IN_CHUNK = 2**21


class Streams(NamedTuple):
    """A chunk's number and its generators. Links that draw more of one kind still share the other kinds."""

    chunk: int
    symbols: np.random.Generator
    gains: np.random.Generator
    noise: np.random.Generator


class Source:
    """The labels that users send. A label is the number of a codeword, and so holds the bits of a symbol.

    User j draws evenly from its own M_j labels. If users may be silent, a label has one more bit at the top,
    and a silent user sends the label M, with M the largest M_j.

    carries_data: bool (users, bits in a label). The other bits are spare, or say that the user is silent.
    shared_bits: the greatest common divisor of the users' numbers of bits.
    silence_llrs: ln P(active) / P(silent) for each user.

    >>> source = Source(sizes=(4, 2), activities=[1, 0.5])
    >>> [np.unique(labels).tolist() for labels in source.draw(np.random.default_rng(0), 100)]
    [[0, 1, 2, 3], [0, 1, 4]]
    """

    def __init__(self, sizes: Sequence[int], activities: ArrayLike = 1.0) -> None:
        activities = np.broadcast_to(activities, len(sizes))
        self.sizes, self._activities = tuple(sizes), activities[:, None]
        self.has_silence, self.silent_label = bool((activities < 1).any()), max(sizes)
        self.user_bits = np.array([size.bit_length() - 1 for size in sizes])
        self.shared_bits = math.gcd(*self.user_bits.tolist())
        self.carries_data = np.arange(self.user_bits.max() + self.has_silence) < self.user_bits[:, None]
        self._masks = (np.array(sizes)[:, None] - 1).astype(np.uint8)
        with np.errstate(divide="ignore"):
            self.silence_llrs = np.log(activities / (1 - activities))

    def draw(self, random: np.random.Generator, blocks: int) -> np.ndarray:
        """Draw labels, uint8 (users, blocks). An active user's do not depend on the activities."""
        labels = self.data_of(draw_labels(random, max(self.sizes), len(self.sizes), blocks))
        if self.has_silence:
            labels[self.draw_silent(random, blocks)] = self.silent_label
        return labels

    def draw_silent(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Draw who is silent, bool (users, count)."""
        return random.random((len(self.sizes), count)) >= self._activities

    def bit_errors(self, sent: np.ndarray, decided: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the numbers of the blocks with wrong data, and each user's wrong bits in those blocks."""
        # A silent user's label keeps its top bit in this difference, so none of its bits count.
        wrong = self.data_of(sent ^ self.data_of(decided))
        failed = np.flatnonzero(np.bitwise_or.reduce(wrong) > 0)
        return failed, np.bitwise_count(wrong.take(failed, axis=1))

    def data_of(self, labels: np.ndarray) -> np.ndarray:
        """The data in labels (users, blocks): no spare bits, and zeros for a silent user."""
        data = labels & self._masks
        return data * (labels < self.silent_label) if self.has_silence else data


def chunk_streams(seed: int, ebn0_db: float, chunk: int) -> Streams:
    """A chunk's random numbers depend on the seed, Eb/N0 and its number alone, not on who runs it or when."""
    level = round(ebn0_db * 1e6) % 2**32
    keys = (np.random.SeedSequence(seed, spawn_key=(level, kind, chunk)) for kind in range(3))
    return Streams(chunk, *(np.random.Generator(np.random.SFC64(key)) for key in keys))


def is_large(users: int, size: int) -> bool:
    """Whether a block holds so many bits that some detectors may be slow."""
    return size**users > 2**_SMALL_BLOCK_BITS


def chunk_length(users: int, resources: int, size: int, antennas: int) -> int:
    """The number of blocks in a chunk. It is a power of two.

    antennas: how often each resource of a block is received, be it by antennas or in time slots.

    >>> chunk_length(6, 4, 4, antennas=1), chunk_length(6, 4, 16, antennas=1), chunk_length(6, 4, 4, 64)
    (8192, 2048, 256)
    """
    usual = _SHORT_CHUNK if is_large(users, size) else _LONG_CHUNK
    # Beyond two antennas, a chunk's arrays would outgrow the processor's cache.
    fitting = min(usual, 2 * usual // int(antennas), _GAINS_IN_CHUNK // int(antennas * users * resources))
    return 1 << max(fitting, _SHORTEST_CHUNK).bit_length() - 1


def growing_length(chunk: int, longest: int) -> int:
    """The length of the chunk with this number, where chunks start short and double at every second one.

    That suits sizes at which one detector is thousands of times slower than another. The slow one can end a
    point after a few blocks, and the quick one soon gets chunks that are long enough to be efficient.

    >>> [growing_length(chunk, longest=50) for chunk in range(6)]
    [16, 16, 32, 32, 50, 50]
    """
    return min(_SHORTEST_CHUNK << min(chunk // 2, longest.bit_length()), longest)


def draw_labels(random: np.random.Generator, size: int, users: int, blocks: int) -> np.ndarray:
    """Draw uniform labels below `size`, uint8 (users, blocks)."""
    words = random.bit_generator.random_raw(-(-users * blocks // 8)).astype("<u8", copy=False)
    return (words.view(np.uint8)[: users * blocks] & np.uint8(size - 1)).reshape(users, blocks)
