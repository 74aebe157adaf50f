"""Error-rate curves, with their confidence intervals and the computed rates beside them."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.path import Path

from scmadesign.counts.curves import OPTION_LABELS, Curve, as_curves, shown_metric
from scmadesign.counts.estimates import LIMIT_MEANING, THIN_MEANING, WEIGHTED_MEANING
from scmadesign.counts.metric_names import long_name, of_all_users
from scmadesign.counts.points import BerPoint, points_with
from scmadesign.counts.quoted_points import QuotedPoint
from scmadesign.errors import InputError, option, warn
from scmadesign.formats.results.comparing import labelled, merged
from scmadesign.plots.canvas import (
    DASHES,
    add_legend,
    current_style,
    new_axes,
    plain_name,
    series_style,
    styled,
)
from scmadesign.plots.rate_axes import common_axis, frame_rates

# The computed rates that may stand beside a simulated one: the end of their key, their name, their dashes.
_REFERENCES = (("bound", "union bound", "--"), ("analytic", "analytic", ":"))
# An arrow that points down from the rim of a point's own marker.
_ARROW = Path([(0, -3), (0, -15), (-2, -11), (0, -15), (2, -11), (0, -15)])
# Marks the line of a curve, so that a later call on the same axes goes on with the next style.
_CURVE = "scmadesign-curve"
# An option whose values span this ratio gets a logarithmic axis.
_WIDE = 100


class _Rates(NamedTuple):
    """One line of the picture: a metric along a curve, in the order of its axis."""

    label: str
    places: np.ndarray
    rates: np.ndarray
    lows: np.ndarray
    highs: np.ndarray
    are_thin: np.ndarray
    are_weighted: np.ndarray
    points: list[BerPoint]


@styled
def plot_ber(
    curves: Curve | Iterable[Curve],
    ax: Axes | None = None,
    *,
    metric: str = "ber",
    labels: Sequence[str] | None = None,
    union_bound: bool = True,
    thin: bool = True,
    worst_user: bool | None = None,
    per_user: bool = False,
    style: str | None = None,
) -> Axes:
    """Draw the error rate of one curve or several, with its 95% interval, against the simulated axis.

    A point without errors is an arrow down from its upper limit, and a ring marks one that rests on too few
    independent errors. A dot marks where a plain curve goes on by importance sampling. The simulated points
    alone set the limits of the axes. A second call on the same axes adds to the picture. Runs of one system
    at different points, under one name, are drawn as one line.

    metric: `ber`, `ser` or `fer`: the rate of wrong bits, of wrong symbols, or of wrong coded frames. Where
        users may be silent, also `missed` or `false_alarm`.
    labels: in place of the curves' names: one for each line of the picture, or one for each run.
    union_bound: whether to draw the union bounds (dashed) and analytic rates (dotted) that the curves hold.
    thin: whether to draw the points with a ring or an arrow, which can look like an error floor.
    worst_user: whether to draw the worst user's rate in place of the mean; by default if a run was for it.
    per_user: whether to draw a line for each user. Colours then tell users apart, and dashes the curves.
    style: `screen`, or `ieee` for one column of a journal.
    ax: the matplotlib axes to draw on. By default a new figure is made. The axes are returned.

    >>> from scmadesign import evaluate
    >>> curves = evaluate(["huang", "deka"], ebn0_db=[0, 4])
    >>> ax = plot_ber(curves, metric="ser", labels=["Huang", "Deka"], style="ieee")
    >>> ax.get_ylabel(), round(float(ax.figure.get_figwidth()), 1)
    ('Symbol error rate', 3.5)
    """
    if per_user and worst_user:
        raise InputError(f"give {option('per_user')} or {option('worst_user')}, not both")
    drawn = merged([curve for curve in labelled(as_curves(curves), labels) if curve.ber])
    metric = shown_metric(drawn, metric, False if per_user else worst_user)
    groups = [_lines(curve, number, metric, per_user, thin) for number, curve in enumerate(drawn, 1)]
    if not (series := [line for group in groups for line in group]):
        raise InputError(f"there is no simulated point to draw{' that is not thin' * (not thin)}")
    axis, union_bound = common_axis(drawn), union_bound and not per_user
    ax = new_axes(ax)
    earlier = sum(line.get_gid() == _CURVE for line in ax.lines)
    bottom, top = _extent(series)
    if earlier:
        bottom, top = min(bottom, ax.get_ylim()[0]), max(top, ax.get_ylim()[1])
    frame_rates(ax, axis, long_name(metric), bottom, top)
    places = np.concatenate([own.places for own in series])
    if axis in OPTION_LABELS and 0 < _WIDE * places.min() <= places.max():
        ax.set_xscale("log")
    # Dashes mean a computed rate where there is one. Otherwise they help to tell the curves apart.
    keys = {f"{metric}_{ending}" for ending, _, _ in _REFERENCES if union_bound}
    are_dashes_free = not earlier and not any(
        keys & point.extras.keys() for own in series for point in own.points
    )
    for place, group in enumerate(filter(None, groups)):
        for user, rates in enumerate(group):
            number = earlier + (user if per_user else place)
            _draw_rates(ax, rates, number, DASHES[place % len(DASHES)] if are_dashes_free else "-")
            if union_bound:
                _draw_references(ax, rates, metric, number)
    add_legend(ax, [*ax.get_legend_handles_labels()[0], *_keys(ax)])
    return ax


def _lines(curve: Curve, number: int, metric: str, per_user: bool, thin: bool) -> list[_Rates]:
    """A curve's one line, or one for each of its users. A line with nothing to draw is left out."""
    name = curve.name or f"curve {number}"
    points = sorted(points_with(curve.ber, metric), key=lambda point: point.position(curve.axis))
    if not points[0].has(metric):
        raise InputError(f"{name} has no {long_name(metric)}: {_how_to_get(metric, points[0])}")
    if isinstance(points[0], QuotedPoint) and metric != of_all_users(metric):
        warn(f"{name} is drawn as it was quoted: check that its rates are the worst user's")
    if per_user and not isinstance(points[0], QuotedPoint):
        users = zip(*(point.user_rates(metric) for point in points), strict=True)
        rates = {f"{plain_name(name)}, user {user}": own for user, own in enumerate(users, 1)}
    else:
        rates = {plain_name(name): tuple(point.rate(metric) for point in points)}
    lines = []
    for label, own in rates.items():
        kept = [(point, rate) for point, rate in zip(points, own, strict=True) if thin or not rate.is_thin]
        if not kept:
            warn(f"{label} is left out, since all its points are thin")
            continue
        numbers = np.array([(point.position(curve.axis), rate.value, *rate.interval) for point, rate in kept])
        marks = np.array([(rate.is_thin, curve.is_marked_weighted(point)) for point, rate in kept])
        lines.append(_Rates(label, *numbers.T, *marks.T, [point for point, _ in kept]))  # type: ignore[call-arg]
    return lines


def _how_to_get(metric: str, point: BerPoint) -> str:
    if isinstance(point, QuotedPoint):
        return f"give {option('metric', point.metrics[0])}"
    if of_all_users(metric) == "fer":
        return f"frames need a channel code, given with {option('code')}"
    return f"it needs silent users, given with {option('activity')}"


def _extent(series: list[_Rates]) -> tuple[float, float]:
    """The lowest and the highest rate that must be in view."""
    # An interval may reach far below a rate of one or two errors, and an arrow needs room.
    lowest = [
        np.where(own.rates > 0, np.clip(np.fmin(own.lows, own.rates), own.rates / 10, 1), own.highs / 3)
        for own in series
    ]
    return min(own.min() for own in lowest), max(np.fmax(own.highs, own.rates).max() for own in series)


def _draw_rates(ax: Axes, own: _Rates, number: int, dashes: str) -> None:
    style, scale, has_errors = series_style(number), current_style().scale, own.rates > 0
    # NaN breaks the line at a point without errors, where joining its neighbours would invent a rate.
    rates = np.where(has_errors, own.rates, math.nan)
    line, *_ = ax.errorbar(
        own.places,
        rates,
        np.abs([own.lows - rates, own.highs - rates]),
        linestyle=dashes,
        elinewidth=0.9 * scale,
        capsize=0,
        # White hides the part of a bar that lies within its marker.
        markerfacecolor="white" if number else style["color"],
        **style,
    )
    line.set(gid=_CURVE, label=own.label)  # In a legend, an error bar would hide the marker's shape.
    heights = np.where(has_errors, own.rates, own.highs)
    dot = {"marker": "o", "markersize": 2 * scale, "markeredgewidth": 0, "fillstyle": "full", "zorder": 3}
    for meaning, chosen, look in (
        (THIN_MEANING, own.are_thin & has_errors, _ring()),
        (WEIGHTED_MEANING, own.are_weighted & has_errors, dot | ({} if number else {"color": "white"})),
        (LIMIT_MEANING, ~has_errors, {}),
        (LIMIT_MEANING, ~has_errors, {"marker": _ARROW, "markersize": 30 * scale, "zorder": 1.8}),
    ):
        if chosen.any():
            hollow = style | {"linestyle": "none", "fillstyle": "none"}
            ax.plot(own.places[chosen], heights[chosen], gid=meaning, **hollow | look)


def _ring() -> dict[str, Any]:
    """The mark around a thin point."""
    scale = current_style().scale
    return {"marker": "o", "fillstyle": "none", "markersize": 13 * scale, "markeredgewidth": 0.6 * scale}


def _draw_references(ax: Axes, own: _Rates, metric: str, number: int) -> None:
    style, scale = series_style(number), current_style().scale
    style |= {"markersize": 0.55 * style["markersize"], "linewidth": 0.9 * scale}
    for ending, name, dashes in _REFERENCES:
        # A bound that underflowed to 0 has no logarithm.
        values = np.array([point.extras.get(f"{metric}_{ending}") or math.nan for point in own.points])
        if np.isfinite(values).any():
            # Markers would crowd those of the simulation, so only a lone value, which makes no line, has one.
            look = style if np.isfinite(values).sum() == 1 else style | {"marker": "none"}
            ax.plot(own.places, values, linestyle=dashes, gid=name, zorder=1.9, **look)


def _keys(ax: Axes) -> list[Line2D]:
    """The legend's entries that explain the kinds of line in view."""
    scale = current_style().scale
    keys: dict[str, dict[str, Any]] = {
        **{name: {"linestyle": dashes} for _, name, dashes in _REFERENCES},
        LIMIT_MEANING: {"marker": r"$\downarrow$", "markersize": 9 * scale, "markeredgewidth": 0.2},
        THIN_MEANING: _ring(),
        WEIGHTED_MEANING: {"marker": r"$\odot$", "markersize": 6.3 * scale, "markeredgewidth": 0.2},
    }
    top = ax.get_ylim()[1]
    shown = {line.get_gid() for line in ax.lines if line.get_gid() and np.less(line.get_ydata(), top).any()}
    grey: dict[str, Any] = {"color": "0.3", "linestyle": "none"}
    return [Line2D([], [], label=name, **grey | keys[name]) for name in keys if name in shown]
