"""Two transmit antennas as a link: blind interference alignment, or Alamouti's code.

Either leaves a user, on each tone, y = H x + n: two streams x, a 2 by 2 matrix H, and white noise. A block
is what one user receives. Users are alike and none disturbs another, so their blocks are counted together.
"""

import math
from dataclasses import dataclass

import numpy as np

from scmadesign.antennas.ciama.alignment import through_slots
from scmadesign.antennas.ciama.receivers import JointReceiver, LinearReceiver
from scmadesign.codebook import Codebook, noise_power, require_one_size
from scmadesign.link.chain import add_signal
from scmadesign.link.channels.fading import complex_normal
from scmadesign.link.source import Source, Streams, chunk_length, is_large
from scmadesign.link.wiring import wire

# Both codes radiate each symbol twice: in two slots, or from two antennas.
REPEATS = 2


@dataclass(frozen=True)
class Transmission:
    """Two streams of a codebook with Es = 1, and the code that carries them.

    aligned_users: the users that blind interference alignment serves; None stands for Alamouti's code.
    loss: the path loss D.
    """

    codebook: Codebook
    aligned_users: int | None
    loss: float = 1.0

    def __post_init__(self) -> None:
        require_one_size(self.codebook, "ciama")

    @property
    def slots(self) -> int:
        """How many time slots the code takes."""
        return (self.aligned_users or 1) + 1

    @property
    def bits(self) -> int:
        """The bits that all users receive in those slots."""
        return (self.aligned_users or 1) * 2 * self.codebook.users * self.codebook.bits_per_codeword

    @property
    def row_powers(self) -> tuple[float, float]:
        """The mean power of an entry in each row of H. Cancelling U - 1 other users weakens one by 1 / U."""
        return 1 / (self.aligned_users or 1), 1.0

    def noise_power(self, ebn0_db: float) -> float:
        """Return N0 for unit codewords and channels. Eb counts all the energy that a bit radiates."""
        return REPEATS * self.loss * noise_power(self.codebook, ebn0_db)


class TwoStreamLink:
    """One user's 2 J layers, through the equivalent matrices or, with `full_chain`, through every slot."""

    def __init__(
        self, transmission: Transmission, receiver: JointReceiver | LinearReceiver, full_chain: bool = False
    ) -> None:
        codebook = transmission.codebook
        self._transmission, self._receiver, self._wiring = transmission, receiver, wire(codebook)
        self._served = (transmission.aligned_users or 1) if full_chain else 1
        self._full_chain = full_chain
        self.source = Source(2 * codebook.sizes)
        # Every user of the full chain hears all slots, so its memory grows with their number.
        samples = 2 * (transmission.slots if full_chain else 1)
        blocks = chunk_length(2 * codebook.users, codebook.resources, codebook.size, samples)
        self.blocks_per_chunk = self._served * max(blocks // self._served, 1)
        self.is_large = is_large(2 * codebook.users, codebook.size)

    def transmit(self, ebn0_db: float, blocks: int, streams: Streams) -> tuple[np.ndarray, np.ndarray]:
        """Return the labels sent and those decided."""
        transmission, codebook = self._transmission, self._transmission.codebook
        noise, drawn = transmission.noise_power(ebn0_db), -(-blocks // self._served) * self._served
        sent = self.source.draw(streams.symbols, drawn)
        symbols = np.zeros((2, codebook.resources, drawn), np.complex64)
        for stream, labels in enumerate(np.split(sent, 2)):
            add_signal(symbols[stream, None], self._wiring, labels, None)
        modes = 1 if transmission.aligned_users is None else 2
        channels = complex_normal(streams.gains, (modes, *symbols.shape))
        matrices = equivalent_matrices(channels, transmission.aligned_users)
        if not self._full_chain:
            received = (matrices * symbols).sum(axis=1) + complex_normal(streams.noise, symbols.shape, noise)
        else:
            added = complex_normal(streams.noise, (transmission.slots, *symbols.shape[1:]), noise)
            received = self._through_slots(symbols, channels, added)
        return sent[:, :blocks], self._receiver.decide(received, matrices, noise)[:, :blocks]

    def _through_slots(self, symbols: np.ndarray, channels: np.ndarray, noise: np.ndarray) -> np.ndarray:
        if self._transmission.aligned_users is None:
            first, second = symbols
            slots = np.array([[first, second], [-second.conj(), first.conj()]])
            heard = (channels * slots).sum(axis=1) + noise
            return np.stack([heard[0], heard[1].conj()])
        # Each user takes an equal share of the blocks.
        shares = (np.stack(np.split(each, self._served, axis=-1)) for each in (symbols, channels, noise))
        return np.concatenate(list(through_slots(*shares)), axis=-1)


def equivalent_matrices(channels: np.ndarray, aligned_users: int | None) -> np.ndarray:
    """Turn channels (modes, antennas, ...) into H (rows, streams, ...): Wu and Zhou's equation 3 or 6."""
    if aligned_users is not None:
        return np.stack([channels[0] * (1 / math.sqrt(aligned_users)), channels[1]])
    first, second = channels[0]
    return np.array([[first, second], [second.conj(), -first.conj()]])
