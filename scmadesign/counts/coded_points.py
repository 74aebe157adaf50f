"""The counts of a link with a channel code, and the intervals of its rates."""

import math
from dataclasses import dataclass
from typing import ClassVar

from scmadesign.counts.estimates import Rate
from scmadesign.counts.intervals import counted_rate
from scmadesign.counts.points import METRICS, BerPoint


@dataclass(frozen=True, kw_only=True)
class CodedPoint(BerPoint):
    """The counts of a coded link. A frame is one user's word of the channel code.

    Bits are information bits after the decoder. Symbols are counted before it, at the detector's first pass.
    The users' frames of one transmission share their noise and tend to fail together, so a group is a whole
    transmission. Unless `groups` says otherwise, a transmission holds one frame of each user.

    independent_parts: the parts of a transmission that meet independent fades and noise, if they are known.
        The more there are, the less one transmission can differ from the rest.
    frame_symbol_products: on a user's samples, the sum of each transmission's failed frames times its wrong
        symbols.
    """

    frame_errors: int
    frames: int
    squared_frame_errors: int
    squared_symbol_errors: int
    user_frame_errors: tuple[int, ...]
    independent_parts: int = 1
    frame_symbol_products: int = 0

    _error_metrics: ClassVar[tuple[str, ...]] = METRICS

    @property
    def fer(self) -> float:
        """The share of frames with a wrong information bit."""
        return self.rate_of("fer")

    @property
    def user_fer(self) -> tuple[float, ...]:
        """Each user's frame error rate."""
        return tuple(rate.value for rate in self.user_rates("fer"))

    @property
    def inflation(self) -> float:
        """The factor on the variance of the FER and BER because frames share a channel's samples.

        Only the part of the failures' variance that is a sum over single fades grows with the reuse. The
        wrong symbols are such a sum, so that part is taken as twice their squared correlation with failures.
        """
        count, failed, wrong = self._groups, self.frame_errors, self.symbol_errors
        spreads = (
            self.squared_frame_errors - failed**2 / count,
            self.squared_symbol_errors - wrong**2 / count,
        )
        if not self.frame_symbol_products or min(spreads) <= 0:
            return self._most_inflation
        correlation = (self.frame_symbol_products - failed * wrong / count) / math.sqrt(math.prod(spreads))
        share = min(2 * (abs(correlation) + 2 / math.sqrt(count)) ** 2, 1.0)
        return 1 + share * (self._most_inflation - 1)

    @property
    def _detector_inflation(self) -> float:
        return self._most_inflation

    @property
    def _groups(self) -> int:
        return self.groups or (self.frames + self.silent_count) // len(self.user_frame_errors)

    def _error_rate(self, metric: str) -> Rate:
        frames = self._group_size(self.frames)
        if metric == "fer":
            return self._counted(self.frame_errors, self.frames, self.squared_frame_errors, frames, frames)
        if metric == "ser":
            size = self._group_size(self.symbols)
            counts = self.symbol_errors, self.symbols, self.squared_symbol_errors, self._groups
            # A fade that the run never met could spoil all the symbols of its part.
            burst, unseen = size / (self.frame_errors + 1), size / self.independent_parts
            return counted_rate(*counts, size, burst, unseen, self._detector_inflation)
        size = self._group_size(self.bits)
        burst = frames * self._failed_frame_bits(self.bit_errors, self.frame_errors)
        # In a transmission that the run never met, all frames could fail and half of the lost bits be wrong.
        unseen = size * self._largest_lost_share / 2
        return self._counted(self.bit_errors, self.bits, self.squared_bit_errors, size, burst, unseen)

    def _user_rate(self, metric: str, user: int) -> Rate:
        failed, errors, bits = self.user_frame_errors[user], self.user_bit_errors[user], self.user_bits[user]
        if metric == "fer":
            frames = bits * self.frames // max(self.bits, 1)
            size = self._user_group_size(frames, self.frames)
            return self._counted(failed, frames, failed * size, size, size)
        size = self._user_group_size(bits, self.bits)
        burst = self._failed_frame_bits(errors, failed)
        return self._counted(errors, bits, self._user_squares(user, size), size, burst, size / 2)

    def _failed_frame_bits(self, bit_errors: int, frame_errors: int) -> float:
        """The mean wrong bits of a failed frame. While those are few, it is nearer to half of the frame."""
        guessed = self.bits / max(self.frames, 1) / 2
        return bit_errors / (frame_errors + 1) + guessed / math.sqrt(frame_errors + 1)

    @property
    def _largest_lost_share(self) -> float:
        """The share of wrong symbols that a run of this length exceeds in any transmission once in 20 runs.

        The share is a mean over the independent parts, so Bernstein's inequality bounds it.
        """
        mean = self.symbol_errors / max(self.symbols, 1)
        exponent = math.log(20 * self._groups) / self.independent_parts
        return min(mean + math.sqrt(2 * mean * exponent) + 2 * exponent / 3, 1.0)
