"""Where a simulated curve falls to a target rate, and how well that place is known."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from scmadesign.counts.batches import correlation
from scmadesign.counts.estimates import THIN_MEANING
from scmadesign.counts.metric_names import of_all_users, short_name
from scmadesign.counts.points import BerPoint, points_with
from scmadesign.errors import option

# A place on the axis, and a rate there.
_Sample = tuple[float, float]
# The bend for each dB of a step, of a rate exp(-SNR) as in AWGN. A rate near its floor has the opposite.
_BEND_PER_DB = math.log(10) / 20
# The bend for each unit that ln(rate) falls. A cliff that is straight on a linear scale has 0.5, and a
# code's knee between its waterfall and its floor a little more.
_BEND_PER_FALL = 0.65
# Those two terms add up to the bend that a step might have. A neighbouring point can miss this share of it.
_HIDDEN_SHARE = 0.1
# A floor can set in abruptly, so a step's bend towards it may be this many times what the next point shows.
_KNEE = 3.0
# A flat neighbour would give an infinite bend. This one moves the middle of a step to 88% of it.
_LARGEST_BEND = 2.0


@dataclass(frozen=True)
class Crossing:
    """The place at which a curve meets a target, with its 95% interval. Both are None if it does not.

    Quoted rates have no counts, and so give a place without an interval.

    is_thin: whether either of the two points around the place is thin.
    note: why there is no place, or what makes it thin; otherwise empty.
    scores: each batch's part in the place's error, where the points were counted in batches.
    counts_interval_db: the interval without the allowance for the curve's bend, if it has one.
    """

    place_db: float | None = None
    interval_db: tuple[float, float] | None = None
    is_thin: bool = False
    note: str = ""
    scores: np.ndarray | None = field(default=None, compare=False, repr=False)
    counts_interval_db: tuple[float, float] | None = field(default=None, compare=False, repr=False)

    def gain_over(self, other: "Crossing") -> float | None:
        """How many dB sooner than `other` the target is met."""
        return None if self.place_db is None or other.place_db is None else other.place_db - self.place_db

    def gain_interval_over(self, other: "Crossing") -> tuple[float, float] | None:
        """The 95% interval of `gain_over`; None unless both places have an interval.

        On each side, the two places' margins add as errors with the measured correlation do. That is known
        on a user's samples or waveform, where both codebooks met the same fades. Elsewhere it is taken as
        0, which is cautious.

        >>> Crossing(5.0, (4.625, 5.75)).gain_interval_over(Crossing(7.0, (6.0, 7.5)))
        (0.75, 2.625)
        """
        if self.place_db is None or other.place_db is None or not (self.interval_db and other.interval_db):
            return None
        gain = other.place_db - self.place_db
        alike = correlation(self.scores, other.scores)
        ends = []
        for side in (0, 1):
            (own, own_counts), (its, its_counts) = self._margins(1 - side), other._margins(side)
            ends.append(math.hypot(own, its))
            if alike and math.isfinite(ends[-1]):  # The two curves' bends need not be alike.
                paired = math.sqrt(
                    max(own_counts**2 + its_counts**2 - 2 * alike * own_counts * its_counts, 0)
                )
                bends = math.hypot(own - own_counts, its - its_counts)
                ends[-1] = min(paired + bends, math.sqrt(ends[-1] ** 2 + 2 * max(-alike, 0) * own * its))
        return gain - ends[0], gain + ends[1]

    def _margins(self, side: int) -> tuple[float, float]:
        """How far the interval reaches below (0) or above (1) the place, and how far by the counts alone."""
        assert self.place_db is not None and self.interval_db
        whole = abs(self.interval_db[side] - self.place_db)
        return whole, min(abs((self.counts_interval_db or self.interval_db)[side] - self.place_db), whole)


def find_crossing(points: Sequence[BerPoint], axis: str, target: float, metric: str) -> Crossing:
    """Interpolate between the first two points with errors around the target, with their neighbours' bend.

    The interval ends where the points' lower limits, and their upper limits, meet the target when they are
    bent as far as the curve might be. That holds however the points are correlated, as they are where they
    share their random numbers.
    """
    ordered = sorted(points_with(points, metric), key=lambda point: point.position(axis))
    if (pair := _bracket(ordered, target, metric)) is None:
        return Crossing(note=_why_not(ordered, axis, target, metric))
    first, second = pair
    left, right = ((ordered[at].position(axis), ordered[at].rate_of(metric)) for at in pair)
    counted = [(point.position(axis), rate) for point in ordered if (rate := point.rate_of(metric))]
    place = _bent(counted, _meeting(left, right, target))
    if any(math.isnan(point.interval_of(metric)[1]) for point in ordered):
        return Crossing(place)  # A rate that is quoted without its counts has no interval.
    lows, highs = (
        [(point.position(axis), point.interval_of(metric)[side]) for point in ordered] for side in (0, 1)
    )
    least = _interval_end([lows[second], *lows[first::-1]], target, -1)
    most = _interval_end([highs[first], *highs[second:]], target, 1)
    interval = min(_bent(counted, least, -1), place), max(_bent(counted, most, 1), place)
    weight = (place - left[0]) / (right[0] - left[0]) if right[0] > left[0] else 0.5
    scores = _scores_between(ordered[first], ordered[second], weight, metric)
    crossing = Crossing(place, interval, False, "", scores, (_bent(counted, least), _bent(counted, most)))
    if thin := [_place(ordered[at].position(axis), axis) for at in pair if ordered[at].is_thin(metric)]:
        note = (
            f"the crossing of {short_name(metric)} {target:g} rests on {THIN_MEANING} at "
            f"{' and '.join(thin)}; raise {option('max_bits')} or {option('min_errors')}"
        )
        return replace(crossing, is_thin=True, note=note)
    return crossing


def _scores_between(left: BerPoint, right: BerPoint, weight: float, metric: str) -> np.ndarray | None:
    """The batches' parts in the error of a rate that is interpolated, with this weight on the right point."""
    scores = left.batch_scores(metric), right.batch_scores(metric)
    if scores[0] is None or scores[1] is None or len(scores[0]) != len(scores[1]):
        return None
    spreads = [np.ptp(each.interval_of(metric)) / each.rate_of(metric) for each in (left, right)]
    return np.average(np.array(scores), axis=0, weights=[(1 - weight) * spreads[0], weight * spreads[1]])


def _bracket(points: Sequence[BerPoint], target: float, metric: str) -> tuple[int, int] | None:
    rates = [(at, rate) for at, point in enumerate(points) if (rate := point.rate_of(metric))]
    for (first, above), (second, below) in itertools.pairwise(rates):
        if above >= target >= below and above > below:
            return first, second
    return None


def _meeting(one: _Sample, other: _Sample, target: float) -> float:
    """Where the straight line through two samples, on a logarithmic scale of rates, meets the target."""
    return one[0] + (other[0] - one[0]) * math.log(one[1] / target) / math.log(one[1] / other[1])


def _bent(samples: Sequence[_Sample], place: float, direction: int = 0) -> float:
    """Move a place from the straight line between two samples to the curve, or to its limit on one side.

    On a logarithmic scale of rates, the curve is taken as a hyperbola. A place that cuts the line in the
    ratio r then cuts the step in the ratio r exp(bend). The bend is positive in a waterfall, near 0 in
    fading, and negative towards a floor. Each neighbouring sample gives one value of it.
    """
    for at, ((start, high), (end, low)) in enumerate(itertools.pairwise(samples)):
        if start < place < end and high > low:
            log_ratio = math.log((place - start) / (end - place)) + _bend(samples, at, direction)
            return start + (end - start) * (1 + math.tanh(log_ratio / 2)) / 2
    return place


def _bend(samples: Sequence[_Sample], at: int, direction: int) -> float:
    """The likely bend of the step after a sample (direction 0), or the least (-1) or the most (1)."""
    left, right = samples[at : at + 2]
    # Under each direction is the neighbour that limits it: a floor shows after a step, and a cliff before.
    shown = {}
    if at > 0 and samples[at - 1][0] < left[0]:
        shown[1] = _bend_from(samples[at - 1], left, right)
    if at + 2 < len(samples) and samples[at + 2][0] > right[0]:
        shown[-1] = -_bend_from(samples[at + 2], right, left)
    # A large bend mostly lies in the neighbour's own step, so tanh discounts it.
    likely = sum(map(math.tanh, shown.values())) / max(len(shown), 1)
    possible = _BEND_PER_DB * (right[0] - left[0]) + _BEND_PER_FALL * math.log(left[1] / right[1])
    if direction not in shown:
        return likely + direction * possible
    extreme = max(shown.values()) if direction > 0 else min(*shown.values(), _KNEE * shown[-1])
    return extreme + direction * _HIDDEN_SHARE * possible


def _bend_from(outer: _Sample, near: _Sample, far: _Sample) -> float:
    """The bend of the hyperbola through three samples, on the way from `near` to `far`."""
    outer_fall, whole_fall = math.log(outer[1] / near[1]), math.log(outer[1] / far[1])
    if outer_fall * (whole_fall - outer_fall) <= 0:  # The curve is flat there, or chance has turned it.
        return _LARGEST_BEND
    share_of_way = (outer[0] - near[0]) / (outer[0] - far[0])
    return min(math.log(share_of_way * whole_fall / outer_fall), _LARGEST_BEND)


def _interval_end(limits: Sequence[_Sample], target: float, direction: int) -> float:
    """Follow the limits outwards, to the left (-1) or the right (1), until they have passed the target.

    Beyond the last point their last segment is extended. If that leads away from the target, there is no end.
    """
    end = direction * math.inf
    for inner, outer in itertools.pairwise(limit for limit in limits if limit[1]):
        approaches = direction * (inner[1] - outer[1]) > 0
        end = _meeting(inner, outer, target) if approaches else direction * math.inf
        if approaches and direction * (target - outer[1]) >= 0:
            break
    return end


def _place(place: float, axis: str) -> str:
    return f"{place:g} {'degrees' if axis == 'angle_deg' else 'dB'}"


def _why_not(points: Sequence[BerPoint], axis: str, target: float, metric: str) -> str:
    name = short_name(metric)
    counted = [(point.position(axis), rate) for point in points if (rate := point.rate_of(metric))]
    if not counted:
        return f"the {name} does not cross {target:g}: no point has errors"
    (first, highest), (last, lowest) = counted[0], counted[-1]
    is_below = all(rate < target for _, rate in counted)
    if is_below:
        cause = f"it is already {highest:.2e} at {_place(first, axis)}, so add points before that"
    elif any(rate <= target for _, rate in counted):
        cause = "it does not fall from one point above the target to one below, so add points"
    elif clean := [point.position(axis) for point in points if point.position(axis) > last]:
        cause = (
            f"it is {lowest:.2e} at {_place(last, axis)} and has no errors at {_place(clean[0], axis)}, "
            f"so add points between them or raise {option('max_bits')}"
        )
    else:
        cause = f"it is still {lowest:.2e} at {_place(last, axis)}, so add points beyond that"
    is_coded = of_all_users(metric) == "ber" and all("fer" in point.metrics for point in points)
    if is_coded and (is_below or _bracket(points, target, metric.replace("ber", "fer"))):
        cause += f"; if you meant the frame error rate, give {option('metric', 'fer')}"
    return f"the {name} does not cross {target:g}: {cause}"
