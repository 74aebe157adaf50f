"""What the Monte Carlo loop needs of a simulation: how to count a chunk, and what the counts mean."""

import abc
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scmadesign.counts.metric_names import WORST_USER
from scmadesign.counts.points import BerPoint
from scmadesign.link.activity import activity_columns, count_activity, read_activity
from scmadesign.link.chain import Link
from scmadesign.link.source import Streams, chunk_streams, growing_length
from scmadesign.runtime import clock
from scmadesign.runtime.workers import Pool

# Every row of counts starts with the units simulated, and the errors that the stopping rule counts.
UNITS, ERRORS = range(2)
# The row of an uncoded link goes on with these, each user's bit errors, and any counts of silent users.
_SQUARED_ERRORS, _SYMBOL_ERRORS, _FIRST_USER = range(2, 5)
# Once the reuse of a channel's samples multiplies a variance by this, more work would narrow an interval by
# under 1%.
MOST_REUSE = 50


class Experiment(abc.ABC):
    """A simulation made of independent units: blocks, or on a coded link whole transmissions.

    Units are simulated in numbered chunks. Each chunk gives a row of counts, and rows add up.
    An experiment must be picklable, and keep no state between calls.
    """

    bits_per_unit: int
    units_per_chunk: int
    # Whether a point's first chunks are shorter than that.
    chunks_grow = False
    # The error rate whose errors and precision end a point, and whether that is the worst user's.
    error_rate, worst_user = "ber", False
    # The share of a channel's samples that one unit draws, or 0 where every fade is new.
    reuse_per_unit = 0.0

    def units_in(self, chunk: int) -> int:
        """The length of the chunk with this number."""
        return growing_length(chunk, self.units_per_chunk) if self.chunks_grow else self.units_per_chunk

    def count_chunks(self, ebn0_db: float, seed: int, first: int, sizes: list[int]) -> np.ndarray:
        """Simulate the chunks from number `first` on, with these numbers of units, and return their rows."""
        rows = []
        for number, units in enumerate(sizes, first):
            clock.check()
            rows.append(self.count_chunk(ebn0_db, units, chunk_streams(seed, ebn0_db, number)))
        return np.array(rows)

    @abc.abstractmethod
    def count_chunk(self, ebn0_db: float, units: int, streams: Streams) -> ArrayLike:
        """Simulate so many units, and return their row of counts."""

    @abc.abstractmethod
    def point(self, counts: list, **place: Any) -> BerPoint:
        """Turn a sum of rows into a point. `place` holds its `ebn0_db`, `seconds` and `extras`."""

    @property
    def metric(self) -> str:
        """The name of the rate that ends a point."""
        return WORST_USER * self.worst_user + self.error_rate

    def prepared(self, pool: Pool, ebn0_db: float, seed: int) -> "Experiment":
        """Return the experiment that counts the chunks of one point, after any work that must come first."""
        return self

    def share_done(self, counts: list, min_errors: int, precision: float | None) -> float:
        """How far these counts have come towards so many errors, and any precision. At 1 the point ends."""
        share = self.counted_errors(counts) / min_errors
        if precision is None or not share:
            return share
        return min(share, self.share_of_precision(self.placed(counts), precision))

    def counted_errors(self, counts: list) -> float:
        """The errors that the stopping rule counts."""
        if counts[ERRORS] and self.worst_user:
            return self.placed(counts).errors_of(self.metric)
        return counts[ERRORS]

    def placed(self, counts: list, ebn0_db: float = 0.0, seconds: float = 0.0, extras: Any = ()) -> BerPoint:
        """Return the `point`. On a user's samples, its `extras` also say how often each sample was drawn."""
        reuse = {"sample_reuse": counts[UNITS] * self.reuse_per_unit} if self.reuse_per_unit else {}
        return self.point(counts, ebn0_db=ebn0_db, seconds=seconds, extras=dict(extras) | reuse)

    def share_of_precision(self, point: BerPoint, precision: float) -> float:
        """The units simulated so far, over those that the point will need for this precision."""
        low, high = point.interval_of(self.metric)
        share = share_of_width(2 * precision * point.rate_of(self.metric), high - low)
        return max(share, point.inflation / MOST_REUSE) if self.reuse_per_unit else share

    def describe(self, point: BerPoint) -> str:
        """A few words on the point so far, for a progress line."""
        return f"{point.bit_errors} errors in {point.bits:.3g} bits"


def share_of_width(wanted: float, width: float) -> float:
    """The units simulated so far, over those that will narrow an interval to the `wanted` width; at most 1.

    An interval's width falls as one over the square root of the number of units.

    >>> share_of_width(0.5, 1.0), share_of_width(0.5, 0.0)
    (0.25, 1.0)
    """
    return 1.0 if width <= wanted else (wanted / width) ** 2


class UncodedExperiment(Experiment):
    """Counts the errors of a link's decisions, block by block."""

    def __init__(self, link: Link, reuse_per_unit: float = 0.0, chunks_grow: bool = False) -> None:
        self.link, self.units_per_chunk, self.reuse_per_unit = link, link.blocks_per_chunk, reuse_per_unit
        self.chunks_grow = chunks_grow
        self.bits_per_unit, users = int(link.source.user_bits.sum()), len(link.source.sizes)
        self._first_activity = _FIRST_USER + users
        self.columns = self._first_activity + link.source.has_silence * activity_columns(users)

    def count_chunk(self, ebn0_db: float, units: int, streams: Streams) -> list[int]:
        return self.compare(*self.link.transmit(ebn0_db, units, streams))[0]

    def compare(self, sent: np.ndarray, decided: np.ndarray) -> tuple[list[int], np.ndarray, np.ndarray]:
        """Return a chunk's row of counts, and what `Source.bit_errors` gives for its labels."""
        source = self.link.source
        failed, errors = source.bit_errors(sent, decided)
        row = error_counts(sent.shape[1], errors)
        if source.has_silence:
            row += count_activity(sent >= source.silent_label, decided >= source.silent_label)
        return row, failed, errors

    def point(self, counts: list, **place: Any) -> BerPoint:
        blocks = np.full(len(self.link.source.sizes), counts[UNITS])
        symbols, activity = read_activity(counts[self._first_activity : self.columns], blocks)
        user_bits = tuple((symbols * self.link.source.user_bits).tolist())
        return BerPoint(
            bit_errors=counts[ERRORS],
            bits=sum(user_bits),
            symbol_errors=counts[_SYMBOL_ERRORS],
            symbols=int(symbols.sum()),
            blocks=counts[UNITS],
            squared_bit_errors=counts[_SQUARED_ERRORS],
            user_bit_errors=tuple(counts[_FIRST_USER : self._first_activity]),
            user_bits=user_bits,
            **activity,
            **place,
        )


def error_counts(blocks: int, errors: np.ndarray) -> list[int]:
    """The start of an uncoded link's row, from each user's wrong bits in the blocks that have any.

    >>> error_counts(100, np.array([[2, 0], [1, 1]]))
    [100, 4, 10, 3, 2, 2]
    """
    in_block = errors.sum(axis=0, dtype=int)
    by_user = errors.sum(axis=1, dtype=int).tolist()
    return [blocks, sum(by_user), int(in_block @ in_block), int(np.count_nonzero(errors)), *by_user]
