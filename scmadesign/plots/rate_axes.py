"""The axes that the pictures of error rates share."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, MaxNLocator, NullFormatter, ScalarFormatter

from scmadesign.counts.curves import AXIS_LABELS, OPTION_LABELS, Curve, axis_label
from scmadesign.errors import InputError
from scmadesign.plots.canvas import capitalised, light_grid, plain

_AXIS_LABELS = {"ebn0_db": "$E_b/N_0$ (dB)", "esn0_db": "$E_s/N_0$ (dB)"}
# If all rates lie within this ratio, as they may against an angle, the axis spans less than a decade.
_NARROW = 5
# Such an axis is labelled with decimals, like 0.15, if it reaches this rate.
_DECIMAL = 0.01
# The share of the picture's height that keeps a marker clear of the frame, also at a rate of 1.
_CLEARANCE = 0.03


def common_axis(curves: Sequence[Curve]) -> str:
    """Return the axis along which all the curves were simulated."""
    examples = {curve.axis: curve.name for curve in reversed(curves)}
    if len(examples) > 1:
        found = " and ".join(f"{axis_label(axis)} ({examples[axis]})" for axis in sorted(examples))
        raise InputError(f"curves against {found} cannot share a picture")
    return curves[0].axis


def axis_title(axis: str) -> str:
    """The words below a curve's axis."""
    known = axis in AXIS_LABELS | OPTION_LABELS
    return _AXIS_LABELS.get(axis) or (capitalised(axis_label(axis)) if known else plain(axis_label(axis)))


def frame_rates(ax: Axes, axis: str, quantity: str, bottom: float, top: float) -> None:
    """Label the axes, and show the rates from `bottom` to `top` on a logarithmic scale."""
    ax.set_yscale("log")
    top = min(top, 1.0)
    if top < _NARROW * bottom:
        margin = max((top / bottom) ** 0.15, 1.05)
        _set_limits(ax, (bottom / margin, min(top * margin, 1.0)), bottom, top)
        ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        powers = LogFormatterSciNotation(minor_thresholds=(math.inf, math.inf))
        ax.yaxis.set_major_formatter(ScalarFormatter(useOffset=False) if top >= _DECIMAL else powers)
        ax.minorticks_off()
    else:
        lowest, highest = math.floor(math.log10(bottom)), math.ceil(math.log10(top))
        _set_limits(ax, (10.0**lowest, 10.0**highest), bottom, top)
        ax.yaxis.set_major_locator(LogLocator(numticks=14))
        ax.yaxis.set_minor_locator(LogLocator(subs=range(2, 10), numticks=14))
        ax.yaxis.set_minor_formatter(NullFormatter())
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=axis in OPTION_LABELS))
    ax.margins(x=0.03)
    ax.set(xlabel=axis_title(axis), ylabel=capitalised(quantity))
    light_grid(ax)


def _set_limits(ax: Axes, limits: tuple[float, float], bottom: float, top: float) -> None:
    """Widen the limits where a rate would touch the frame, by a factor below 2, which adds no minor tick."""
    room = min((limits[1] / limits[0]) ** _CLEARANCE, 1.9)
    ax.set_ylim(min(limits[0], bottom / room), max(limits[1], top * room))
