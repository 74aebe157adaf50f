"""A simulated rate as it may be quoted. Every table and picture takes its marks and their words from here."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

CONFIDENCE = 0.95
# The probability that the true rate lies beyond one end of an interval.
TAIL = (1 - CONFIDENCE) / 2
# A rate is thin if it rests on fewer independent errors. Its interval then reaches below half the estimate.
LEAST_EVENTS = 10
THIN_MARK = "?"
THIN_MEANING = "too few independent errors"
WEIGHTED_MARK = "*"
WEIGHTED_MEANING = "importance sampling"
LIMIT_MEANING = f"no errors: {CONFIDENCE:.0%} upper limit"


class Rate(NamedTuple):
    """An estimated rate with its confidence interval. Without errors, a table shows its upper limit.

    value, errors: the estimate, and the count of errors behind it.
    is_thin: whether the estimate is too uncertain to quote without a mark.
    low: gives the limit below which the true rate lies with at most the given probability.
    high: gives the upper end of the 95% interval. Both limits are NaN for a rate that has no counts.
    is_weighted: whether it comes from importance sampling, in a curve that is otherwise simulated plainly.

    >>> print(Rate(5.11e-4), Rate(5.11e-4, is_thin=True), Rate(0, is_thin=True, high=lambda: 2.2e-5))
    5.11e-04 5.11e-04? < 2.2e-05
    """

    value: float
    errors: int = 0
    is_thin: bool = False
    low: Callable[[float], float] = lambda tail: math.nan
    high: Callable[[], float] = lambda: math.nan
    is_weighted: bool = False

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval."""
        return self.low(TAIL), self.high()

    @property
    def digits(self) -> str:
        """The value, or else the upper limit, in scientific notation."""
        return f"{self.value:.2e}" if self.value else f"{self.high():.1e}"

    @property
    def marks(self) -> str:
        """The marks after the digits. An upper limit is not an estimate, so it is never marked as thin."""
        return THIN_MARK * (self.is_thin and self.value > 0) + WEIGHTED_MARK * self.is_weighted

    def to_dict(self, metric: str) -> dict[str, Any]:
        """The rate as JSON values, under keys that begin with the name of its metric."""
        keys = metric, f"{metric}_low", f"{metric}_high", f"{metric}_thin"
        return dict(zip(keys, (self.value, *self.interval, self.is_thin), strict=True))

    def __str__(self) -> str:
        return "< " * (not self.value) + self.digits + self.marks


def footnotes(cells: Iterable[object], limit_mark: str = "<", thin_mark: str = THIN_MARK) -> list[str]:
    """A sentence for each mark that the rates among a table's cells bear.

    Where importance sampling gave up, an upper limit can lie far above the rate at a lower Eb/N0:

    >>> footnotes([Rate(2e-9, is_weighted=True), Rate(0, high=lambda: 4.4e-6)])[1]
    'Such a limit shows only how many bits were simulated, and is no sign of an error floor.'
    """
    rates = [cell for cell in cells if isinstance(cell, Rate)]
    notes = []
    if limits := [each.high() for each in rates if not each.value]:
        notes.append(f"{limit_mark} marks the {CONFIDENCE:.0%} upper limit of a rate without errors.")
        if any(each.is_weighted and (each.value or each.high()) < max(limits) for each in rates):
            notes.append(
                "Such a limit shows only how many bits were simulated, and is no sign of an error floor."
            )
    if any(THIN_MARK in each.marks for each in rates):
        notes.append(f"{thin_mark} marks a rate that rests on {THIN_MEANING}.")
    if any(each.is_weighted for each in rates):
        notes.append(f"{WEIGHTED_MARK} marks a rate from {WEIGHTED_MEANING}.")
    return notes
