"""One point of a simulated curve: its raw counts, and the rates that follow from them.

`BerPoint` comes from an uncoded link. Its subclasses, in the files beside this one, come from a link with a
channel code (`CodedPoint`), from importance sampling (`WeightedPoint`) and from elsewhere (`QuotedPoint`).

A metric is `ber`, `ser` or `fer`: the bit, symbol or frame error rate. `worst_user_ber` and `worst_user_fer`
are the largest of the users' own rates. Where users may be silent, there are `missed` and `false_alarm` too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

import numpy as np

from scmadesign.counts.batches import Batches
from scmadesign.counts.estimates import Rate
from scmadesign.counts.intervals import counted_rate, largest_rate
from scmadesign.counts.metric_names import METRIC_NAMES, USER_METRICS, WORST_USER, of_all_users, short_name
from scmadesign.errors import InputError, option, require_choice

# The error rates, for which a run may have a target.
METRICS = ("ber", "ser", "fer")
# This key of `extras` marks a point that a run added where its curve meets the target.
FOR_TARGET = "for_target"


@dataclass(frozen=True)
class BerPoint:
    """The errors that a simulation counted at one Eb/N0, with their rates and confidence intervals.

    A block is one codeword of every user, and a symbol is one user's codeword in a block. A symbol is wrong
    when any of its bits is. A group is the unit whose errors are counted together: one block, or on a coded
    link one transmission. Each field that begins with `squared_` is the sum over groups of a count's square,
    from which the confidence intervals take the count's variance.

    bit_errors, bits, symbol_errors, symbols, blocks: the wrong and the sent bits and symbols of all users
        together, and the number of blocks.
    extras: what else is known of the point, such as `ber_bound`, `ser_bound`, `ber_analytic`, `esn0_db`,
        `snr_db`, `angle_deg` or `sample_reuse`.
    user_bits: the bits that each user sent; by default, equal shares of `bits`.
    groups: the number of groups, if a group is longer than usual.
    user_squared_bit_errors: `squared_bit_errors` for each user alone. Without it, an upper bound is used.
    active_count, silent_count: where users may be silent, how often a user sent and how often it did not.
    missed_count, false_alarm_count: how many of each the receiver took for the other.
    blocks_together: the number of blocks that travel together in a waveform.
    batch_blocks, batch_bit_errors: on a user's samples or waveform, the counts of independent batches.
    user_bit_errors: the wrong bits of each user.
    seconds: the time that the simulation of this point took.

    >>> point = BerPoint(8.0, 30, 12000, 25, 6000, 1000, 70, (5, 5, 5, 5, 5, 5), 0.1)
    >>> point.rate_of("ber"), [round(limit, 4) for limit in point.interval_of("ber")]
    (0.0025, [0.0012, 0.0046])
    >>> BerPoint.from_dict(point.to_dict()) == point
    True
    """

    ebn0_db: float
    bit_errors: int
    bits: int
    symbol_errors: int
    symbols: int
    blocks: int
    squared_bit_errors: int
    user_bit_errors: tuple[int, ...]
    seconds: float
    extras: Mapping[str, float] = field(default_factory=dict)
    _: KW_ONLY
    user_bits: tuple[int, ...] = ()
    groups: int = 0
    user_squared_bit_errors: tuple[int, ...] = ()
    active_count: int = 0
    silent_count: int = 0
    missed_count: int = 0
    squared_missed_count: int = 0
    false_alarm_count: int = 0
    squared_false_alarm_count: int = 0
    blocks_together: int = 1
    batch_blocks: tuple[int, ...] = ()
    batch_bit_errors: tuple[int, ...] = ()

    sampling: ClassVar[str] = "plain"
    _error_metrics: ClassVar[tuple[str, ...]] = ("ber", "ser")

    def __post_init__(self) -> None:
        if not self.user_bits and (users := len(self.user_bit_errors)):
            object.__setattr__(self, "user_bits", (self.bits // users,) * users)

    @property
    def metrics(self) -> tuple[str, ...]:
        """The rates that the point has, over all users."""
        return self._error_metrics + ("missed", "false_alarm") * bool(self.active_count + self.silent_count)

    @property
    def ber(self) -> float:
        """The bit error rate. Where it is 0, quote the top of `interval` as an upper limit."""
        return self.rate_of("ber")

    @property
    def ser(self) -> float:
        """The symbol error rate."""
        return self.rate_of("ser")

    @property
    def missed(self) -> float:
        """The share of the active users that the receiver took to be silent."""
        return self.rate_of("missed")

    @property
    def false_alarm(self) -> float:
        """The share of the silent users that the receiver took to be active."""
        return self.rate_of("false_alarm")

    @property
    def user_ber(self) -> tuple[float, ...]:
        """Each user's bit error rate."""
        return tuple(rate.value for rate in self.user_rates("ber"))

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval of the BER."""
        return self.interval_of("ber")

    def worst_user_interval(self, metric: str = "ber") -> tuple[float, float]:
        """The 95% confidence interval of the largest `ber`, or on a coded link `fer`, of any user."""
        return self.interval_of(WORST_USER + metric)

    def has(self, metric: str) -> bool:
        """Whether the point holds the counts for this metric, such as `ber` or `fer`."""
        own = of_all_users(metric)
        return own in self.metrics and (own == metric or own in USER_METRICS)

    def errors_of(self, metric: str) -> int:
        """How many errors were counted for a metric."""
        return self.rate(metric).errors

    def rate_of(self, metric: str) -> float:
        """A metric's value."""
        return self.rate(metric).value

    def interval_of(self, metric: str) -> tuple[float, float]:
        """A metric's 95% confidence interval. It allows for errors that come in bursts."""
        return self.rate(metric).interval

    def is_thin(self, metric: str) -> bool:
        """Whether a rate rests on fewer than ten independent errors, and should be quoted with its interval.

        The wrong bits of one block, or of one transmission of a coded link, count about as one.
        """
        return self.rate(metric).is_thin

    def rate(self, metric: str) -> Rate:
        """All that is known of a metric: its value, its count and its interval."""
        if isinstance(metric, str) and metric.startswith(WORST_USER):
            return largest_rate(self.user_rates(of_all_users(metric)))
        self._require(metric)
        if metric == "missed":
            counts = self.missed_count, self.active_count, self.squared_missed_count
        elif metric == "false_alarm":
            counts = self.false_alarm_count, self.silent_count, self.squared_false_alarm_count
        else:
            return self._error_rate(metric)
        size = (self.active_count + self.silent_count) / self._groups
        return counted_rate(*counts, self._groups, size, size, 0.0, self._detector_inflation)

    def user_rates(self, metric: str = "ber") -> Sequence[Rate]:
        """Return the `Rate` of each user's `ber`, or on a coded link of its `fer`."""
        self._require(metric)
        if metric not in USER_METRICS:
            raise InputError(f"the {short_name(metric)} is not counted for each user; the BER and FER are")
        return [self._user_rate(metric, user) for user in range(len(self.user_bit_errors))]

    @property
    def inflation(self) -> float:
        """The factor on a rate's variance because blocks travel together, or share a channel's samples."""
        return self._batches.inflation if self.batch_blocks else self._most_inflation

    def batch_scores(self, metric: str) -> np.ndarray | None:
        """What `batches.correlation` needs to compare this metric with another point's, if it is known."""
        return self._batches.scores if self.batch_blocks and metric in ("ber", "ser") else None

    def position(self, axis: str) -> float:
        """The point's place on an axis: `ebn0_db`, or a key of `extras`."""
        return self.ebn0_db if axis == "ebn0_db" else self.extras[axis]

    def to_dict(self) -> dict[str, Any]:
        """The counts and rates as JSON values."""
        from scmadesign.counts.point_records import to_record

        return to_record(self)

    @staticmethod
    def from_dict(record: Mapping[str, Any]) -> "BerPoint":
        """Make a point of any kind from the output of `to_dict`. Unknown keys go into `extras`."""
        from scmadesign.counts.point_records import from_record

        return from_record(record)

    def _require(self, metric: str) -> None:
        require_choice("metric", metric, METRIC_NAMES)
        if metric == "fer" and metric not in self.metrics:
            raise InputError(f"only a coded link has a frame error rate: evaluate with {option('code')}")
        if metric not in self.metrics:
            raise InputError(
                f"only a link with silent users has a {METRIC_NAMES[metric]}: "
                f"evaluate with {option('activity')}"
            )

    @property
    def _batches(self) -> Batches:
        block_bits = self._group_size(self.bits)
        variance = max(self.squared_bit_errors - self.bit_errors**2 / self.blocks, 0) + (block_bits / 2) ** 2
        return Batches(self.batch_blocks, self.batch_bit_errors, variance, self._most_inflation, block_bits)

    @property
    def _detector_inflation(self) -> float:
        """`inflation` for the counts before any decoder. On a coded link it is `_most_inflation`."""
        return self.inflation

    @property
    def _most_inflation(self) -> float:
        """The blocks that travel together, or 1 + r where each of N independent samples is drawn r times.

        If T groups each meet n samples, the choice of the samples adds at most n / N of one group's variance
        (Hoeffding's inequality for U-statistics), which is r = T n / N times the simulation's own.
        """
        return self.blocks_together * (1 + max(self.extras.get("sample_reuse", 0), 0))

    @property
    def _groups(self) -> int:
        return self.groups or self.blocks

    def _group_size(self, trials: int) -> float:
        """How many of these trials a group holds when no user is silent."""
        return max(trials / self._groups * (1 + self.silent_count / max(self.active_count, 1)), 1)

    def _user_group_size(self, own_trials: int, trials: int) -> float:
        """The same for one user. If users may be silent, it is at least the mean over the users."""
        mean = self._group_size(trials) / len(self.user_bits) if self.silent_count else 1
        return max(own_trials / self._groups, mean)

    def _counted(
        self, errors: int, trials: int, squared: float, size: float, burst: float, unseen: float = 0.0
    ) -> Rate:
        return counted_rate(errors, trials, squared, self._groups, size, burst, unseen, self.inflation)

    def _error_rate(self, metric: str) -> Rate:
        """The imagined burst is a deep fade, in which every user fails."""
        if metric == "ber":
            size = self._group_size(self.bits)
            return self._counted(self.bit_errors, self.bits, self.squared_bit_errors, size, size / 2)
        # The squares of the symbol errors are not counted, so take the most that they can be. In a group
        # with s wrong symbols and e wrong bits, s^2 is at most e^2 - 3 (e - s), and s times the group's size.
        size = self._group_size(self.symbols)
        by_bits = self.squared_bit_errors - 3 * (self.bit_errors - self.symbol_errors)
        squared = min(by_bits, self.symbol_errors * size)
        return self._counted(self.symbol_errors, self.symbols, squared, size, size)

    def _user_rate(self, metric: str, user: int) -> Rate:
        errors, bits = self.user_bit_errors[user], self.user_bits[user]
        size = self._user_group_size(bits, self.bits)
        return self._counted(errors, bits, self._user_squares(user, size), size, size / 2)

    def _user_squares(self, user: int, size: float) -> float:
        if self.user_squared_bit_errors:
            return self.user_squared_bit_errors[user]
        errors = self.user_bit_errors[user]
        return min(errors * size, self.squared_bit_errors - (self.bit_errors - errors))


def points_with(points: Sequence[BerPoint], metric: str) -> list[BerPoint]:
    """Leave out the points that lack a metric. If all do, they stay, and refuse it themselves."""
    return [point for point in points if point.has(metric)] or list(points)
