"""Curves of simulated error rates, and the Eb/N0 that a coded link needs."""

import math
import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from scmadesign.counts.crossing import Crossing, find_crossing
from scmadesign.counts.estimates import Rate, footnotes
from scmadesign.counts.metric_names import METRIC_NAMES, USER_METRICS, WORST_USER, of_all_users, short_name
from scmadesign.counts.points import BerPoint
from scmadesign.counts.tables import WAVEFORM_PREFIX, as_text, link_phrases, point_row
from scmadesign.errors import InputError, option, require_choice, require_number, warn
from scmadesign.notebook import figures_html, html_table

AXIS_LABELS = {
    "ebn0_db": "Eb/N0 (dB)",
    "esn0_db": "Es/N0 (dB)",
    "snr_db": "SNR (dB)",
    "angle_deg": "angle (deg)",
}
# The link's options in words, for those that a curve may run along. Any other goes by its own name.
OPTION_LABELS = {
    "antennas": "antennas",
    "rician_k": "Rician factor",
    "fft_size": "FFT size",
    "taps": "taps",
    "last_tap_db": "last tap (dB)",
    "exclude_poorest": "share of fades left out",
    "csi_error": "channel estimation error",
    "iterations": "iterations",
    "lifting": "lifting size",
    "decoder_iterations": "decoder iterations",
    "outer_iterations": "outer iterations",
    "fade_blocks": "blocks in a fade",
}


def axis_label(axis: str) -> str:
    """An axis, or a setting, in words."""
    return (AXIS_LABELS | OPTION_LABELS).get(axis, axis.removeprefix(WAVEFORM_PREFIX))


@dataclass(frozen=True)
class Threshold:
    """The Eb/N0 that a very long channel code of a given `rate` needs.

    It follows from the mutual information between a sent bit and the detector's output for that bit.

    ebn0_db: the Eb/N0, per information bit, at which the weakest user's mutual information reaches `rate`.
    user_information: each user's mutual information at that Eb/N0, in bits per sent bit.
    information: for each point of the curve, its place on the axis and each user's mutual information there.
    """

    rate: float
    ebn0_db: float
    user_information: tuple[float, ...]
    information: tuple[tuple[float, tuple[float, ...]], ...] = ()

    def to_dict(self, axis: str) -> dict[str, Any]:
        """The keys that a curve's JSON object gains."""
        return {
            "rate": self.rate,
            "threshold_db": self.ebn0_db,
            "user_information": list(self.user_information),
            "information": [{axis: place, "user_information": list(own)} for place, own in self.information],
        }

    @classmethod
    def from_dict(cls, record: Mapping[str, Any], axis: str) -> "Threshold":
        """Make a threshold from the output of `to_dict`."""
        rows = tuple((float(row[axis]), tuple(row["user_information"])) for row in record["information"])
        return cls(
            float(record["rate"]), float(record["threshold_db"]), tuple(record["user_information"]), rows
        )


class SumRate(NamedTuple):
    """The mutual information between all users' codewords and the received signal, at one point of a curve.

    place: the Eb/N0 in dB, or whatever else the curve's axis shows.
    bits, low, high: the mutual information in bits per block, and the limits of its 95% interval.
    gaussian_bits: the mutual information that Gaussian signals with the same power on each resource would
        have.
    """

    place: float
    bits: float
    low: float
    high: float
    gaussian_bits: float


@dataclass(frozen=True)
class Curve:
    """A simulated curve: error rates at the points of an axis, with the settings that reproduce them.

    If the settings have `worst_user`, a target and a gain refer to the worst user's BER or FER.

    name: the name that tables and legends show.
    ber: the points. Each is a `BerPoint`, a `CodedPoint` or a `WeightedPoint`.
    settings: the channel, the code, the receiver, the stopping rule, the seed and the package's version.
    axis: the quantity along which the points lie, such as `ebn0_db`, or an option that was varied.
    threshold, sum_rate: a `Threshold`, and a `SumRate` for each point, if they were asked for.
    """

    name: str
    ber: tuple[BerPoint, ...]
    settings: Mapping[str, Any]
    axis: str = "ebn0_db"
    threshold: Threshold | None = field(default=None, kw_only=True)
    sum_rate: tuple[SumRate, ...] = field(default=(), kw_only=True)

    @property
    def threshold_db(self) -> float | None:
        """The Eb/N0 at which the weakest user can carry the code rate; None if no rate was given."""
        return None if self.threshold is None else self.threshold.ebn0_db

    @property
    def is_baseline(self) -> bool:
        """Whether this is one of the curves that `baselines` adds."""
        return "baseline" in self.settings

    def is_marked_weighted(self, point: BerPoint) -> bool:
        """Whether a point comes from importance sampling, though the curve as a whole does not."""
        return point.sampling == "importance" and (
            self.settings.get("sampling") != "importance"
            or any(each.sampling == "plain" for each in self.ber)
        )

    def estimate_at(self, point: BerPoint, metric: str) -> Rate:
        """A point's rate as tables show it, with all its marks."""
        return point.rate(metric)._replace(is_weighted=self.is_marked_weighted(point))

    def rows(self, metric: str, beside_worst_user: bool = False) -> list[dict[str, Any]]:
        """The curve's table: for each point, its cells under their titles. A cell is shown by its `str`."""
        return [
            {axis_label(self.axis): f"{point.position(self.axis):g}"}
            | point_row(point, metric, self.estimate_at, beside_worst_user)
            for point in self.ber
        ]

    def places_of(self, points: Iterable[BerPoint]) -> str:
        """Return the places of some points on the axis as a phrase for a message, or "" for no points."""
        places = ", ".join(f"{point.position(self.axis):g}" for point in points)
        return places and (
            f"{places} dB" if self.axis.endswith("n0_db") else f"{axis_label(self.axis)} {places}"
        )

    def information_bits(self) -> dict[str, dict[float, float]]:
        """Return the curve's mutual informations, in bits per block, at each place on its axis.

        There are up to three: the `sum rate`, the `Gaussian` one of Gaussian signals with the same power, and
        the `bitwise` information between the bits and the detector's output, summed over all users.
        """
        rates, record = sorted(self.sum_rate), self.to_dict()
        sizes = record.get("sizes") or [record.get("size")] * record.get("users", 0)
        rows = sorted(self.threshold.information) if self.threshold and sizes else []
        kinds = {
            "sum rate": {each.place: each.bits for each in rates},
            "Gaussian": {each.place: each.gaussian_bits for each in rates},
            "bitwise": {place: sum(map(operator.mul, users, map(math.log2, sizes))) for place, users in rows},
        }
        return {kind: bits for kind, bits in kinds.items() if bits}

    def crossing(self, target: float, metric: str = "ber") -> Crossing:
        """Return where the curve meets a target, with the interval, and with any warning as its `note`."""
        metric = shown_metric([self], metric)
        require_number(f"the target {short_name(metric)}", target, above=0, below=1)
        if self.axis not in AXIS_LABELS:
            raise InputError(f"a target needs error rates against Eb/N0, not against {axis_label(self.axis)}")
        return find_crossing(self.ber, self.axis, target, metric)

    def required_db(self, target_ber: float, metric: str = "ber") -> float | None:
        """Return the Eb/N0, or other place on the axis, at which `ber`, `ser` or `fer` falls to the target.

        The logarithm of the rate is interpolated between the two points around the target, with the curvature
        that their neighbours show. The result is None unless points with errors lie on both sides of the
        target. A warning gives the reason for a None, or says that one of the two points has too few errors.

        >>> points = [BerPoint(db, n, 10**5, n, 10**5, 10**5, n, (n,), 0) for db, n in [(4, 10**4), (6, 100)]]
        >>> curve = Curve("mine", tuple(points), {})
        >>> round(curve.required_db(1e-2), 6), [round(end, 1) for end in curve.required_interval_db(1e-2)]
        (5.0, [4.1, 5.9])
        """
        return crossings_with_warnings([self], target_ber, metric)[0].place_db

    def required_interval_db(self, target: float, metric: str = "ber") -> tuple[float, float] | None:
        """The 95% interval of `required_db`: where the points' lower and upper limits meet the target.

        It is widened for the unknown bend of the curve between the points, so a coarse grid gives a wide
        interval. An end that the points do not bound is infinite.
        """
        return crossings_with_warnings([self], target, metric)[0].interval_db

    def gain_db(self, other: "Curve", target_ber: float, metric: str = "ber") -> float | None:
        """How many dB less than `other` this curve needs for the target. It warns as `required_db` does."""
        own, rival = crossings_with_warnings(as_curves([self, other]), target_ber, metric)
        return own.gain_over(rival)

    def gain_interval_db(
        self, other: "Curve", target: float, metric: str = "ber"
    ) -> tuple[float, float] | None:
        """The 95% interval of `gain_db`. Claim a gain only if all of it lies above 0."""
        own, rival = crossings_with_warnings(as_curves([self, other]), target, metric)
        return own.gain_interval_over(rival)

    def to_dict(self) -> dict[str, Any]:
        """The curve as JSON values."""
        rates = [dict(zip((self.axis, *each._fields[1:]), each, strict=True)) for each in self.sum_rate]
        return {
            "name": self.name,
            "axis": self.axis,
            **(self.threshold.to_dict(self.axis) if self.threshold else {}),
            **({"sum_rate": rates} if rates else {}),
            "settings": dict(self.settings),
            "ber": [point.to_dict() for point in self.ber],
        }

    @staticmethod
    def from_dict(record: Mapping[str, Any]) -> "Curve":
        """Make a curve from the output of `to_dict`. The keys that a subclass adds are ignored."""
        axis = record["axis"]
        threshold = None if record.get("threshold_db") is None else Threshold.from_dict(record, axis)
        points = tuple(map(BerPoint.from_dict, record["ber"]))
        keys = axis, *SumRate._fields[1:]
        rates = tuple(SumRate(*(float(row[key]) for key in keys)) for row in record.get("sum_rate") or ())
        return Curve(
            record["name"], points, dict(record["settings"]), axis, threshold=threshold, sum_rate=rates
        )

    def _repr_html_(self) -> str:
        metric = "fer" if all("fer" in point.metrics for point in self.ber) else "ber"
        rows = self.rows(shown_metric([self], metric))
        caption = f"{self.name}: {'; '.join(link_phrases(self.settings).values()) or 'link not stated'}."
        notes = footnotes(cell for row in rows for cell in row.values())
        points = html_table(" ".join([caption, *notes]), *as_text(rows)) if rows else ""
        return figures_html(self.to_dict()) + points


class Curves(list[Any]):
    """A list of curves that a notebook shows as tables."""

    def _repr_html_(self) -> str:
        return "\n".join(curve._repr_html_() for curve in self)


def as_curves(curves: Curve | Iterable[Curve]) -> list[Curve]:
    """Return one curve or several as a list, and refuse anything else."""
    listed = list(curves) if isinstance(curves, Iterable) else [curves]
    for curve in listed:
        if not isinstance(curve, Curve):
            raise InputError(f"expected simulated curves, such as evaluate's, not {type(curve).__name__}")
    return listed


def shown_metric(curves: Iterable[Curve], metric: str, worst_user: bool | None = None) -> str:
    """The metric by which curves are compared: by default the worst user's, if any was simulated for that.

    >>> curve = Curve("mine", (), {"worst_user": True})
    >>> shown_metric([curve], "ber"), shown_metric([curve], "ser"), shown_metric([curve], "ber", False)
    ('worst_user_ber', 'ser', 'ber')
    """
    require_choice("metric", of_all_users(metric) if isinstance(metric, str) else metric, METRIC_NAMES)
    if worst_user and of_all_users(metric) not in USER_METRICS:
        raise InputError(
            f"{option('worst_user')} applies to the BER and the FER, not the {short_name(metric)}"
        )
    if worst_user is None:
        worst_user = any(curve.settings.get("worst_user") for curve in curves)
    return WORST_USER + metric if worst_user and metric in USER_METRICS else metric


def crossings_with_warnings(curves: Sequence[Curve], target: float, metric: str) -> list[Crossing]:
    """Where each curve meets the target, with a warning if it does not or is thin there."""
    crossings = [curve.crossing(target, shown_metric(curves, metric)) for curve in curves]
    for curve, crossing in zip(curves, crossings, strict=True):
        if crossing.note:
            warn(f"{curve.name or 'the curve'}: {crossing.note}")
    return crossings
