"""Error rates that a paper or another program gives, with or without their counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from scmadesign.counts.estimates import Rate
from scmadesign.counts.intervals import counted_rate
from scmadesign.counts.metric_names import of_all_users, short_name
from scmadesign.counts.points import METRICS, BerPoint
from scmadesign.errors import InputError

# For each error rate, the keys of its count of errors and of its count of trials.
COUNT_KEYS = {
    "ber": ("bit_errors", "bits"),
    "ser": ("symbol_errors", "symbols"),
    "fer": ("frame_errors", "frames"),
}
# Totals do not show how errors cluster, so these factors on their variance are assumed. The most that we
# measured is 11 on uncoded links with up to 16 users and 16 codewords, in Gaussian noise and in fading. For
# the frames of six coded users it is 5.2, where they share one flat fade.
UNCODED_INFLATION = 12
_FRAME_INFLATION = 6


@dataclass(frozen=True, kw_only=True)
class QuotedPoint(BerPoint):
    """Rates from a paper or another program.

    counts: the errors and the trials of each rate that came with them. For any other rate, the ends of the
        interval are NaN.
    """

    rates: Mapping[str, float]
    counts: Mapping[str, tuple[int, int]] = field(default_factory=dict)

    sampling: ClassVar[str] = "quoted"

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> "QuotedPoint":
        """The point with a record's `ebn0_db`, rates and counts."""
        rates = {metric: float(record[metric]) for metric in METRICS if metric in record}
        counts = {
            metric: (int(record[errors]), int(record[trials]))
            for metric, (errors, trials) in COUNT_KEYS.items()
            if errors in record and trials in record
        }
        if not all(0 <= errors <= trials > 0 for errors, trials in counts.values()):
            raise InputError(
                "a count of errors must lie between 0 and the number of trials, which cannot be 0"
            )
        if not (rates or counts) or not all(0 < rates[metric] <= 1 for metric in rates.keys() - counts):
            raise InputError("a quoted point needs rates above 0 and at most 1")
        rates |= {metric: errors / trials for metric, (errors, trials) in counts.items()}
        totals = (*counts.get("ber", (0, 0)), *counts.get("ser", (0, 0)))
        rates = {metric: rates[metric] for metric in METRICS if metric in rates}
        return cls(float(record["ebn0_db"]), *totals, 0, 0, (), 0.0, rates=rates, counts=counts)

    @property
    def metrics(self) -> tuple[str, ...]:
        """The rates that were given."""
        return tuple(self.rates)

    def has(self, metric: str) -> bool:
        """Whether this rate was given. Beside the worst user's rates, it is taken to be one of those."""
        return of_all_users(metric) in self.rates

    def rate(self, metric: str) -> Rate:
        """A metric as it was given.

        The users of an SCMA block tend to fail together, so the variance is taken to be a fixed multiple of
        that of independent errors. If frames were counted, the errors of a wrong frame are taken to be
        geometric in number: with a mean m, their mean square is m (2 m - 1).
        """
        if not self.has(metric):
            raise InputError(f"the rates quoted at {self.ebn0_db:g} dB include no {short_name(metric)}")
        if (own := of_all_users(metric)) not in self.counts:
            return Rate(self.rates[own])
        errors, trials = self.counts[own]
        failed, groups = self.counts.get("fer", (errors, trials))
        inflation = _FRAME_INFLATION if "fer" in self.counts else UNCODED_INFLATION
        burst = max(errors / max(failed, 1), 1)
        unseen = 3 * burst - 2  # About one such frame in twenty has more errors.
        squared = errors * (2 * burst - 1)
        return counted_rate(errors, trials, squared, groups, trials / groups, burst, unseen, inflation)

    def user_rates(self, metric: str = "ber") -> Sequence[Rate]:
        """Refused, since no user's own rate is known."""
        raise InputError(f"the rates quoted at {self.ebn0_db:g} dB include none of a single user")

    def to_dict(self) -> dict[str, Any]:
        """The rates, and any counts with their intervals, as JSON values."""
        record = {"ebn0_db": self.ebn0_db, **self.rates, "sampling": self.sampling}
        for metric, count in self.counts.items():
            record |= dict(zip(COUNT_KEYS[metric], count, strict=True)) | self.rate(metric).to_dict(metric)
        return record
