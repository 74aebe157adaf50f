"""A coded link: each user encodes a frame of its own, interleaves it, and sends it over many blocks.

A *transmission* lasts until every user has sent whole frames. That is one frame each, unless the users differ
in M: with 3, 2 and 1 bits in a block, they send 3, 2 and 1 frames. Several transmissions are simulated side
by side: block number `position * transmissions + t` is transmission t's block at that position, so that
interleaving moves whole rows of an array.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from scmadesign.codebook import noise_power
from scmadesign.counts.coded_points import CodedPoint
from scmadesign.counts.points import BerPoint
from scmadesign.errors import TooLargeError
from scmadesign.link.activity import activity_columns, count_activity, decide_frames, read_activity
from scmadesign.link.chain import ScmaLink
from scmadesign.link.coding.code import Decoded
from scmadesign.link.coding.decoder import MAX_LLR
from scmadesign.link.coding.scheme import Coding
from scmadesign.link.detectors.base import Observation
from scmadesign.link.detectors.soft import LLR_LIMIT
from scmadesign.link.experiment import Experiment
from scmadesign.link.source import Streams, draw_labels

# The gains of one transmission are held at once: 256 MiB at this limit.
MAX_GAINS = 2**25
# A chunk holds the blocks of so many uncoded chunks, whose frames keep the decoder's lanes full.
_UNCODED_CHUNKS = 2
# After the number of transmissions, a row of counts has these for frame, bit and symbol errors in turn.
# Any counts of silent users follow. On a user's samples, two more columns hold the transmissions, and their
# failed frames times their wrong symbols. A run for the worst user ends with each user's squared bit errors.
_SUM, _SQUARES, _FIRST_USER = range(3)


class Sent(NamedTuple):
    """The information bits (info_bits, frames), the bits on the air (users, bits, blocks), and what arrived.

    Frame number `f * transmissions + t` is frame f of transmission t, whose frames are in the users' order.
    `silent` (users, transmissions) says who sent nothing.
    """

    info: np.ndarray
    bits: np.ndarray
    observation: Observation
    silent: np.ndarray


class Turn(NamedTuple):
    """The detector's extrinsic LLRs, the decoder's feedback to it, and the information bits decided so far.

    In a complete turn, the first two are laid out as `Sent.bits`. The last is laid out as `Sent.info`.
    """

    llrs: np.ndarray
    feedback: np.ndarray | None
    decided: np.ndarray


class Outcome(NamedTuple):
    """What became of each user in each transmission. All are integers, (users, transmissions).

    frames, bits, symbols: the wrong frames, information bits, and symbols before decoding. A silent user has
        none, and a missed user is taken to have sent zeros.
    silent, found_silent: 1 if the user was silent, and 1 if its receiver decided so.
    """

    frames: np.ndarray
    bits: np.ndarray
    symbols: np.ndarray
    silent: np.ndarray
    found_silent: np.ndarray


class CodedExperiment(Experiment):
    """Counts the errors of frames, a transmission at a time. Eb/N0 is per information bit."""

    error_rate = "fer"

    def __init__(self, link: ScmaLink, coding: Coding) -> None:
        self.link, self.coding = link, coding
        self.positions = coding.frame_blocks(link.source.shared_bits)
        self._frames = link.source.user_bits // link.source.shared_bits
        self._owners = np.repeat(np.arange(link.users), self._frames)
        gains = link.channel.antennas * len(link.codebook.graph.edges) * self.positions
        if gains > MAX_GAINS:
            raise TooLargeError(
                f"one frame of every user meets {gains:,} gains and the limit is {MAX_GAINS:,}: "
                "use a shorter code or fewer antennas"
            )
        self.reuse_per_unit = -(-self.positions // coding.fade_blocks) * link.channel.reuse_per_fade
        self.bits_per_unit = len(self._owners) * coding.code.info_bits
        on_air = link.channel.waveform.whole(self.positions) if link.channel.waveform else self.positions
        self.units_per_chunk = max(_UNCODED_CHUNKS * link.blocks_per_chunk // on_air, 1)
        silence, reuse = link.source.has_silence * activity_columns(link.users), 2 * bool(self.reuse_per_unit)
        self._column_ends = np.cumsum([1, *[_FIRST_USER + link.users] * 3, silence, reuse])
        # A transmission has no independent parts if users may be silent, since silence lasts a whole frame.
        # None are assumed on a user's own channel, whose fades have no known length.
        is_one_part = link.source.has_silence or link.channel.own
        self._parts = 1 if is_one_part else max(self.positions // coding.lasting_blocks(link.channel), 1)

    def count_chunk(self, ebn0_db: float, units: int, streams: Streams) -> list[int]:
        row, found = [units], self.transmit(ebn0_db, units, streams)
        for errors in (found.frames, found.bits, found.symbols):
            row += [errors.sum(), (errors.sum(axis=0) ** 2).sum(), *errors.sum(axis=1)]
        if self.link.source.has_silence:
            row += count_activity(found.silent > 0, found.found_silent > 0, self._frames[:, None])
        if self.reuse_per_unit:
            row += [units, found.frames.sum(axis=0) @ found.symbols.sum(axis=0)]
        if self.worst_user:
            row += (found.bits**2).sum(axis=1).tolist()
        return row

    def point(self, counts: list, **place: Any) -> CodedPoint:
        parts = (each.tolist() for each in np.split(np.array(counts), self._column_ends))
        [transmissions], frames, bits, symbols, silence, reuse, user_squares = parts
        sent, activity = read_activity(silence, transmissions * self._frames)
        # A run that began in an earlier release has not summed the products of all its transmissions.
        (summed, products), info_bits = reuse or (0, 0), self.coding.code.info_bits
        return CodedPoint(
            bit_errors=bits[_SUM],
            bits=int(sent.sum()) * info_bits,
            squared_bit_errors=bits[_SQUARES],
            user_bit_errors=tuple(bits[_FIRST_USER:]),
            user_bits=tuple((sent * info_bits).tolist()),
            symbol_errors=symbols[_SUM],
            symbols=int((sent // self._frames).sum()) * self.positions,
            squared_symbol_errors=symbols[_SQUARES],
            blocks=transmissions * self.positions,
            frame_errors=frames[_SUM],
            frames=int(sent.sum()),
            squared_frame_errors=frames[_SQUARES],
            user_frame_errors=tuple(frames[_FIRST_USER:]),
            groups=transmissions if len(self._owners) > self.link.users else 0,
            user_squared_bit_errors=tuple(user_squares),
            independent_parts=self._parts,
            frame_symbol_products=products if summed == transmissions else 0,
            **activity,
            **place,
        )

    def describe(self, point: BerPoint) -> str:
        if self.worst_user:
            return f"{point.errors_of(self.metric)} of the worst user's frames wrong"
        return f"{point.errors_of('fer')} of {point.bits // self.coding.code.info_bits} frames wrong"

    def transmit(self, ebn0_db: float, transmissions: int, streams: Streams) -> Outcome:
        """Simulate transmissions. Each receiver decodes all users, and keeps its own users' frames."""
        outcome = np.empty((len(Outcome._fields), self.link.users, transmissions), np.int64)
        for users, noise in self.link.each_receiver(self.noise_power(ebn0_db), streams):
            outcome[:, users] = np.array(self._receive(self.send(noise, transmissions, streams)))[:, users]
        return Outcome(*outcome)

    def noise_power(self, ebn0_db: float) -> float:
        """N0 at this Eb/N0, whose Eb is the energy of an information bit."""
        return noise_power(self.link.codebook, ebn0_db) / self.coding.rate(self.link.source.shared_bits)

    def send(self, noise: float, transmissions: int, streams: Streams) -> Sent:
        """Draw frames, encode and interleave them, and send them through the channel."""
        source, code = self.link.source, self.coding.code
        users, width = source.carries_data.shape
        info = draw_labels(streams.symbols, 2, code.info_bits, len(self._owners) * transmissions)
        blocks = self.positions * transmissions
        # Random bits fill the places that the frames leave free.
        bits = np.zeros((users, width, blocks), np.uint8)
        bits[source.carries_data] = draw_labels(streams.symbols, 2, source.user_bits.sum(), blocks)
        bits.reshape(-1, transmissions)[self._places()] = code.encode(info).reshape(
            code.sent_bits, -1, transmissions
        )
        silent = source.draw_silent(streams.symbols, transmissions)
        if source.has_silence:
            bits[:, -1] = np.tile(silent, self.positions)
        labels = np.bitwise_or.reduce(bits << np.arange(width, dtype=np.uint8)[:, None], axis=1)
        return Sent(
            info,
            bits,
            self.link.observe(labels, noise, streams, self._fades(transmissions), transmissions),
            silent,
        )

    def _receive(self, sent: Sent) -> Outcome:
        """What one receiver makes of all users' frames."""
        source, (users, transmissions), found = self.link.source, sent.silent.shape, None
        if source.has_silence:
            llrs = functools.partial(self.link.llrs, sent.observation)
            found = decide_frames(llrs, source, self.positions, transmissions)
        turns = self.turns(sent.observation, silent=found)
        last = next(turns)
        hard = last.llrs < 0 if found is None else (last.llrs < 0) & ~np.tile(found, self.positions)[:, None]
        wrong = ((hard != sent.bits) & source.carries_data[..., None]).any(axis=1)
        for turn in turns:
            last = turn
        bits, active = (last.decided != sent.info).sum(axis=0).reshape(-1, transmissions), ~sent.silent
        first_frames = np.cumsum(self._frames) - self._frames
        return Outcome(
            np.add.reduceat(bits > 0, first_frames, dtype=int) * active,
            np.add.reduceat(bits, first_frames) * active,
            wrong.reshape(users, -1, transmissions).sum(axis=1) * active,
            sent.silent,
            sent.silent if found is None else found,
        )

    def turns(
        self, observation: Observation, complete: bool = False, silent: np.ndarray | None = None
    ) -> Iterator[Turn]:
        """Let the detector and the decoder take turns, and yield each turn.

        A frame that satisfies its checks is not decoded again, and the detector takes its bits as known.
        Work that cannot change a decision is left out: a transmission is dropped once all its frames are
        known, and the last turn has no feedback. If `complete`, every turn has all blocks and its feedback.
        The users that were found `silent`, (users, transmissions), are known to be so and decode as zeros.
        """
        code, count, places = self.coding.code, len(self._owners), self._places()
        iterations = self.coding.decoder_iterations
        transmissions = observation.received.shape[2] // self.positions
        decided = np.zeros((code.info_bits, count * transmissions), np.uint8)
        # These have a column for each transmission that is left, as `feedback` has on its last axis.
        frames = np.arange(count * transmissions).reshape(count, transmissions)
        pending = np.ones(frames.shape, bool) if silent is None else ~silent[self._owners]
        feedback = np.zeros((code.sent_bits, *frames.shape), np.float32)
        priors = None if silent is None else self._priors(feedback, silent)
        for turns_left in reversed(range(self.coding.outer_iterations)):
            llrs, answers = self.link.llrs(observation, priors), complete or turns_left > 0
            if len(chosen := np.flatnonzero(pending)):
                inputs = llrs.reshape(-1, frames.shape[1]).take(places, axis=0).reshape(code.sent_bits, -1)
                inputs = inputs if pending.all() else inputs.take(chosen, axis=1)
                decoded = code.decode(inputs, iterations, extrinsic=answers)
                decided = _with_columns(decided, frames[pending], decoded.bits)
                pending.flat[chosen] = np.logical_not(decoded.converged)
                if answers:
                    new = feedback_of(self.coding, decoded)
                    feedback = _with_columns(feedback.reshape(code.sent_bits, -1), chosen, new)
            if not complete and not (turns_left and pending.any()):
                yield Turn(llrs, None, decided)
                return
            feedback = feedback.reshape(code.sent_bits, count, -1)
            if not complete and len(left := np.flatnonzero(pending.any(axis=0))) < frames.shape[1]:
                blocks = np.arange(self.positions)[:, None] * frames.shape[1] + left
                observation, feedback = observation.of_blocks(blocks.ravel()), feedback.take(left, axis=2)
                frames, pending = frames.take(left, axis=1), pending.take(left, axis=1)
                silent = None if silent is None else silent.take(left, axis=1)
            priors = self._priors(feedback, silent)
            yield Turn(llrs, priors, decided)

    def _priors(self, feedback: np.ndarray, silent: np.ndarray | None) -> np.ndarray:
        """The detector's prior LLRs, from the decoder's feedback (sent_bits, frames, transmissions)."""
        transmissions = feedback.shape[2]
        priors = np.zeros((*self.link.source.carries_data.shape, self.positions * transmissions), np.float32)
        priors.reshape(-1, transmissions)[self._places()] = feedback
        if silent is not None:
            priors[:, -1] = np.tile(np.where(silent, -LLR_LIMIT, LLR_LIMIT), self.positions)
        return priors

    def _places(self) -> np.ndarray:
        source = self.link.source
        width = source.carries_data.shape[1]
        return interleavers(
            tuple(source.user_bits.tolist()), width, self.positions, self.coding.code.sent_bits
        )

    def _fades(self, transmissions: int) -> np.ndarray | None:
        """The number of each block's fade, or None if every block has its own."""
        if self.coding.fade_blocks == 1:
            return None
        fade_in_frame = np.arange(self.positions) // min(self.coding.fade_blocks, self.positions)
        return (fade_in_frame[:, None] * transmissions + np.arange(transmissions)).ravel()


@functools.lru_cache(maxsize=8)
def interleavers(user_bits: tuple[int, ...], width: int, positions: int, sent_bits: int) -> np.ndarray:
    """Where each bit of each frame goes, (sent_bits, frames), in a flattened array (users, width, positions).

    A user sends its frames one after another, and each in a random order that depends on its number alone.
    Here the first user sends two frames, in two positions each, while the second sends one:

    >>> np.sort(interleavers((2, 1), width=2, positions=4, sent_bits=4), axis=0).T.tolist()
    [[0, 1, 4, 5], [2, 3, 6, 7], [8, 9, 10, 11]]
    """
    shared = math.gcd(*user_bits)
    places: list[np.ndarray] = []
    for user, bits in enumerate(user_bits):
        for frame in range(bits // shared):
            order = np.random.default_rng(len(places)).permutation(positions * shared)[:sent_bits]
            # A user's bits are numbered in the order of time, and then split into a position and a bit.
            position, bit = np.divmod(
                (frame * positions + order % positions) * shared + order // positions, bits
            )
            places.append((user * width + bit) * positions + position)
    return np.stack(places, axis=1)


def feedback_of(coding: Coding, decoded: Decoded) -> np.ndarray:
    """The decoder's extrinsic LLRs, but certainty about each bit of a frame that satisfies its checks.

    Those bits are encoded again, since LLRs that a decoder has clipped need not give them back.
    """
    bits, extrinsic, converged = decoded
    assert extrinsic is not None
    if not len(known := np.flatnonzero(converged)):
        return extrinsic
    words = coding.code.encode(bits.take(known, axis=1))
    return _with_columns(extrinsic, known, MAX_LLR - np.float32(2 * MAX_LLR) * words)


def _with_columns(matrix: np.ndarray, columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The matrix with other values in these columns, which must be in rising order. It is not changed."""
    if len(columns) == matrix.shape[1]:
        return values
    matrix = matrix.copy()
    matrix[:, columns] = values
    return matrix
