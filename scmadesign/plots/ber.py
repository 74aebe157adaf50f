"""BER curves, with their confidence intervals and the computed rates beside them."""

import math
from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator

from scmadesign.curves import AXIS_LABELS, CONFIDENCE, REFERENCE_LABELS, Curve, as_curves
from scmadesign.errors import InputError
from scmadesign.plots.canvas import light_grid, new_axes, plain, plain_name, series_style

_AXIS_LABELS = AXIS_LABELS | {"ebn0_db": "$E_b/N_0$ (dB)"}
_REFERENCE_LINES = {"ber_bound": "--", "ber_analytic": ":"}
_LIMIT = f"no errors: {CONFIDENCE:.0%} upper limit"
# A computed rate is followed at most this far below the lowest simulated one.
_DECADES_BELOW = 2
# More entries than this would cover the curves, so the legend moves beside them.
_MOST_ENTRIES_INSIDE = 11
# Marks the artists of a curve, so that a later call on the same axes goes on with the next style.
_CURVE = "scmadesign-curve"


def plot_ber(curves: Curve | Iterable[Curve], ax: Axes | None = None) -> Axes:
    """Draw one curve or several: the BER with its 95% interval, on a logarithmic axis.

    A point without errors is an arrow down from its upper limit. A union bound is a dashed line in its
    curve's colour, and an analytic rate a dotted one. A second call on the same axes adds to the picture.

    >>> from scmadesign import evaluate
    >>> plot_ber(evaluate("huang", ebn0_db=[0, 4])).get_yscale()
    'log'
    """
    drawn = [curve for curve in as_curves(curves) if curve.ber]
    if not drawn:
        raise InputError("there is no simulated point to draw")
    if len(kinds := {curve.axis for curve in drawn}) > 1:
        raise InputError(f"curves along {' and '.join(sorted(kinds))} cannot share a picture")
    ax = new_axes(ax)
    earlier = sum(line.get_gid() == _CURVE for line in ax.lines)
    bottom, top = _range(drawn)
    if earlier:
        bottom, top = min(bottom, ax.get_ylim()[0]), max(top, ax.get_ylim()[1])
    ax.set_yscale("log")
    ax.set_ylim(bottom, top)
    for number, curve in enumerate(drawn, earlier):
        _draw(ax, curve, number)
    ax.set_xlabel(_AXIS_LABELS.get(drawn[0].axis, plain(drawn[0].axis)))
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_locator(LogLocator(numticks=14))
    ax.yaxis.set_minor_locator(LogLocator(subs=range(2, 10), numticks=14))
    ax.set_ylabel("bit error rate")
    light_grid(ax)
    _legend(ax)
    return ax


def _draw(ax: Axes, curve: Curve, number: int) -> None:
    style = series_style(number)
    points = sorted(curve.ber, key=lambda point: point.position(curve.axis))
    places = [point.position(curve.axis) for point in points]
    # NaN breaks the line at a point without errors, where joining its neighbours would invent a rate.
    rates = [point.ber or math.nan for point in points]
    lows, highs = zip(*(point.interval for point in points), strict=True)
    bars = [[abs(end - rate) for end, rate in zip(ends, rates, strict=True)] for ends in (lows, highs)]
    line, *_ = ax.errorbar(
        places,
        rates,
        bars,
        label=plain_name(curve.name or f"curve {number + 1}"),
        linewidth=1.3,
        elinewidth=0.9,
        capsize=2.5,
        markerfacecolor="none" if number % 2 else style["color"],
        **style,
    )
    line.set_gid(_CURVE)
    limits = [(x, high) for x, high, point in zip(places, highs, points, strict=True) if not point.bit_errors]
    if limits:
        hollow: dict[str, Any] = style | {"markerfacecolor": "none", "linestyle": "none"}
        ax.plot(*zip(*limits, strict=True), gid=_LIMIT, **hollow)
    for limit in limits:
        arrow = {"arrowstyle": "<-", "color": style["color"], "linewidth": 0.9, "shrinkA": 0, "shrinkB": 3}
        ax.annotate("", limit, (0, -17), textcoords="offset points", arrowprops=arrow)
    for key, dashes in _REFERENCE_LINES.items():
        if any(key in point.extras for point in points):
            # A bound that underflowed to 0 has no logarithm.
            values = [point.extras.get(key) or math.nan for point in points]
            lone: dict[str, Any] = {"marker": "_", "markersize": 14} if len(points) == 1 else {}
            gid = REFERENCE_LABELS[key]
            ax.plot(places, values, linestyle=dashes, linewidth=1.0, color=style["color"], gid=gid, **lone)


def _range(curves: list[Curve]) -> tuple[float, float]:
    """Whole decades that hold every simulated point, and the computed rates near them."""
    points = [point for curve in curves for point in curve.ber]
    # An interval may reach far below a rate of one or two errors, and an arrow needs room.
    lowest = min(max(p.interval[0], p.ber / 10) if p.bit_errors else p.interval[1] / 3 for p in points)
    highest = max(point.interval[1] for point in points)
    computed = [point.extras[key] for point in points for key in _REFERENCE_LINES if point.extras.get(key)]
    bottom = math.floor(math.log10(lowest))
    if computed:
        highest = max(highest, min(max(computed), 1.0))
        bottom = min(bottom, max(math.floor(math.log10(min(computed))), bottom - _DECADES_BELOW))
    return 10.0**bottom, 10.0 ** max(math.ceil(math.log10(highest)), bottom + 1)


def _legend(ax: Axes) -> None:
    handles, labels = ax.get_legend_handles_labels()
    keys: dict[str, dict[str, Any]] = {
        REFERENCE_LABELS[key]: {"linestyle": dashes} for key, dashes in _REFERENCE_LINES.items()
    }
    keys[_LIMIT] = {"linestyle": "none", "marker": r"$\downarrow$", "markersize": 9, "markeredgewidth": 0.2}
    for label, style in keys.items():
        if any(line.get_gid() == label for line in ax.lines):
            handles.append(Line2D([], [], color="0.3", linewidth=1.0, **style))
            labels.append(label)
    place: dict[str, Any] = {"loc": "best"}
    if len(labels) > _MOST_ENTRIES_INSIDE:
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": math.ceil(len(labels) / 24)}
    ax.legend(handles, labels, fontsize="small", framealpha=0.9, edgecolor="0.8", **place)
