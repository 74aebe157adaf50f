"""A point as JSON values, and back. A record holds the counts, and the rates that follow from them."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

from scmadesign.counts.coded_points import CodedPoint
from scmadesign.counts.metric_names import METRIC_NAMES, USER_METRICS, WORST_USER
from scmadesign.counts.points import BerPoint
from scmadesign.counts.quoted_points import QuotedPoint
from scmadesign.counts.weighted_points import WeightedPoint
from scmadesign.errors import InputError

_RATES = (*METRIC_NAMES, *(WORST_USER + metric for metric in USER_METRICS))
# The keys that `to_record` computes from the counts. Reading a record ignores them.
DERIVED_KEYS = {
    *(metric + suffix for metric in _RATES for suffix in ("", "_low", "_high", "_thin")),
    *(f"user_{metric}" for metric in USER_METRICS),
    *("sampling", "trusted"),
}
_READERS: dict[Any, Any] = {
    int: int,
    float: float,
    tuple[int, ...]: lambda values: tuple(map(int, values)),
    tuple[float, ...]: lambda values: tuple(map(float, values)),
}


def to_record(point: BerPoint) -> dict[str, Any]:
    """The counts and rates of a simulated point. An optional count that has its default is left out."""
    record: dict[str, Any] = {"ebn0_db": point.ebn0_db}
    for metric in point.metrics:
        record |= point.rate(metric).to_dict(metric)
    for each in fields(point):
        if each.name != "extras" and (value := getattr(point, each.name)) != each.default:
            record[each.name] = list(value) if isinstance(value, tuple) else value
    for metric in USER_METRICS:
        if metric in point.metrics:
            record[f"user_{metric}"] = [rate.value for rate in point.user_rates(metric)]
            record |= point.rate(WORST_USER + metric).to_dict(WORST_USER + metric)
    if isinstance(point, WeightedPoint):
        record |= {"sampling": point.sampling, "trusted": point.trusted}
    return record | dict(point.extras)


def from_record(record: Mapping[str, Any]) -> BerPoint:
    """Invert `to_record`, for a point of any kind. Other keys become extras, unless they are None or NaN."""
    known = {key: value for key, value in record.items() if value is not None and value == value}
    if known.get("sampling") == QuotedPoint.sampling:
        return QuotedPoint.of(known)
    kind: Any = (
        CodedPoint if "frames" in known else WeightedPoint if "effective_blocks" in known else BerPoint
    )
    values = {}
    for each in fields(kind):
        if each.name == "extras" or (each.name not in known and each.default is not MISSING):
            continue
        if each.name not in known:
            raise InputError(f"a point lacks {each.name}")
        try:
            values[each.name] = _READERS[each.type](known.pop(each.name))
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"a point's {each.name} cannot be {record[each.name]!r}") from None
    # Where users may be silent, a short run can end before any of them has sent a bit.
    totals = ("blocks",) if values.get("silent_count") else ("bits", "symbols", "blocks", "frames")
    if min(values[key] for key in totals if key in values) < 1:
        raise InputError("a point has counted nothing")
    try:
        extras = {key: float(value) for key, value in known.items() if key not in DERIVED_KEYS}
    except (TypeError, ValueError, OverflowError):
        raise InputError("a point holds something other than numbers") from None
    return kind(**values, extras=extras)
