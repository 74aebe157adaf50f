"""What every picture is drawn with: styled figures that need no display, legends, and plain text.

A new picture gets both styles like this:

    @styled
    def plot_thing(thing, ax=None, *, style=None):
        ax = new_axes(ax)
        ax.plot(x, y, label=plain_name(thing.name), **series_style(0))
        add_title(ax, thing.name, "what it shows")
        light_grid(ax)
        add_legend(ax)
        return ax

It names no font size, and multiplies any size in points by `current_style().scale`.
"""

import contextvars
import functools
import inspect
import io
import math
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import numpy as np
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from scmadesign.errors import InputError, printable, require_choice
from scmadesign.plots.styles import STYLES, Style

DASHES = ("-", "--", "-.", ":")
# A legend's sample of this length shows a dash and a dot on each side of its marker.
_DASH_DOT_EM = 3.8
_MARKERS = "os^Dvx*+p"
_LONGEST_NAME = 48
_LONGEST_TITLE = 46
# The tick labels and the axis label below a picture take this many lines of type.
_LINES_BELOW_AXES = 3.3
_style_name = contextvars.ContextVar("style_name", default="screen")
_Arguments = ParamSpec("_Arguments")
_Drawn = TypeVar("_Drawn")


class StyledFigure(Figure):
    """A figure that keeps its style when the user saves it, and that a notebook shows."""

    def __init__(self, size: tuple[float, float]) -> None:
        super().__init__(figsize=size, layout="constrained")
        self.style_name = _style_name.get()
        self.height_without_legend = size[1]

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Save as `Figure.savefig` does, with the style's resolution and embedded fonts."""
        with rc_context(STYLES[self.style_name].settings):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=STYLES["screen"].settings["savefig.dpi"])
        return picture.getvalue()


def styled(draw: Callable[_Arguments, _Drawn]) -> Callable[_Arguments, _Drawn]:
    """Run a drawing function in the style that its argument `style` names.

    Without one, axes from an earlier call keep their style, and a new figure is for the screen.
    """

    @functools.wraps(draw)
    def call(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Drawn:
        given = inspect.signature(draw).bind(*arguments, **options).arguments
        earlier = getattr(getattr(given.get("ax"), "figure", None), "style_name", "screen")
        name = earlier if given.get("style") is None else given["style"]
        require_choice("style", name, STYLES)
        token = _style_name.set(name)
        try:
            with rc_context(STYLES[name].settings):
                return draw(*arguments, **options)
        finally:
            _style_name.reset(token)

    return call


def current_style() -> Style:
    """The style of the picture that is being drawn."""
    return STYLES[_style_name.get()]


def new_figure(size: tuple[float, float]) -> StyledFigure:
    """Return a figure that pyplot does not manage.

    `size` is in inches on a screen. A style with a width of its own keeps the proportions.
    """
    width = current_style().width or size[0]
    return StyledFigure((width, size[1] * width / size[0]))


def new_axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.8)) -> Axes:
    """Return the given axes, or those of a new figure of this size."""
    if ax is None:
        return new_figure(size).add_subplot()
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    return ax


def new_panels(axes: Sequence[Axes] | np.ndarray | Axes | None, count: int, inches: float) -> list[Axes]:
    """Return the first `count` of the given axes, or as many square panels of a new figure."""
    if axes is not None:
        given = list(np.ravel(np.asarray(axes, object)))
        if len(given) < count or not all(isinstance(ax, Axes) for ax in given):
            raise InputError(f"this picture needs {count} matplotlib Axes, one for each panel")
        return given[:count]
    columns = math.ceil(count / math.isqrt(count))
    if width := current_style().width:
        columns = min(columns, 3)  # More would leave no room for 8 pt labels.
        rows = math.ceil(count / columns)
        figure = StyledFigure((width, rows * ((width - 0.45) / columns + 0.13) + 0.4))
    else:
        rows, side = math.ceil(count / columns), min(max(inches, 4.4 / columns), 24 / columns)
        figure = StyledFigure((side * columns + 0.5, side * rows + 1.0))
    return [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def series_style(number: int) -> dict[str, Any]:
    """A colour and a marker for the series of that number. No two of the first 72 have both alike."""
    style, marker = current_style(), _MARKERS[number % len(_MARKERS)]
    size = {"*": 8.5, "+": 7.5, "D": 4.8, "s": 5.2}.get(marker, 6.0) * style.scale
    return {"color": style.colours[number % len(style.colours)], "marker": marker, "markersize": size}


def light_grid(ax: Axes) -> None:
    """Draw a faint grid behind the data."""
    ax.set_axisbelow(True)
    ax.grid(which="major", color="0.85", linewidth=0.6 * current_style().scale)
    ax.grid(which="minor", color="0.94", linewidth=0.4 * current_style().scale)


def add_legend(ax: Axes, handles: Sequence[Any] | None = None, *, below: bool = False) -> None:
    """Add a legend where it hides no line: inside the axes, or else below them in a taller figure.

    Call it last, once the limits and labels are set. The user's own figure keeps its size.
    """
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    has_dash_dots = any(isinstance(each, Line2D) and each.get_linestyle() == "-." for each in handles)
    entries: dict[str, Any] = {"handles": handles, "handlelength": _DASH_DOT_EM if has_dash_dots else None}
    figure, legend = ax.figure, ax.legend(**entries, loc="best")
    if not isinstance(figure, StyledFigure):
        return
    figure.set_figheight(figure.height_without_legend)
    legend.set_in_layout(False)
    figure.draw_without_rendering()
    # matplotlib's best place avoids only the centres of markers, so another corner may still be free.
    for corner in () if below else ("best", "upper left", "lower left"):
        legend.set_loc(corner)
        if not is_in_the_way(legend, ax):
            return
    drop = _LINES_BELOW_AXES * ax.xaxis.label.get_fontproperties().get_size_in_points() / 72
    anchor = ax.transAxes + ScaledTranslation(0, -drop, figure.dpi_scale_trans)
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": anchor}
    for columns in range(min(len(handles), 4), 0, -1):
        legend = ax.legend(**entries, ncols=columns, frameon=False, borderaxespad=0, **place)
        if (box := legend.get_window_extent()).width <= ax.bbox.width:
            break
    figure.set_figheight(figure.height_without_legend + box.height / figure.dpi)


def is_in_the_way(label: Artist, ax: Axes) -> bool:
    """Whether a legend or a text sticks out of the axes, or hides any part of a line or a marker."""
    box = label.get_window_extent()
    for line in ax.lines:
        path = line.get_transform().transform_path(line.get_path())
        # The marker's rim, and the frame of a legend, add about a point to the radius.
        radius = (line.get_markersize() / 2 + 1) * ax.figure.dpi / 72
        if box.padded(radius).count_contains(path.vertices):
            return True
        if line.get_linestyle() != "None" and path.intersects_bbox(box, filled=False):
            return True
    return not (ax.bbox.contains(*box.min) and ax.bbox.contains(*box.max))


def plain(text: str) -> str:
    r"""Escape text so that matplotlib neither reads it as mathematics nor drops it from a legend.

    >>> print(plain("$5\tor $6"))
    \$5\tor \$6
    """
    shown = printable(text)
    return "\N{ZERO WIDTH SPACE}" * shown.startswith("_") + shown.replace("$", r"\$")


def plain_name(name: str, longest: int = _LONGEST_NAME) -> str:
    """Escape a name as `plain` does, and leave out the middle of a name that is too long for the picture."""
    half = longest // 2
    return plain(name if len(name) <= longest else f"{name[: half - 1]}\u2026{name[-half:]}")


def capitalised(text: str) -> str:
    """The text with a capital first letter, as a title or an axis label has. The rest stays as it is."""
    return text[:1].upper() + text[1:]


def titled(name: str, subject: str) -> str:
    """A title: the codebook's name, if it has one, and the subject."""
    if not name:
        return capitalised(subject)
    return plain_name(name) + (": " if len(name) + len(subject) <= _LONGEST_TITLE else "\n") + subject


def add_title(ax: Axes, name: str, subject: str) -> None:
    """Put `titled` above the axes, in a style that has titles."""
    if current_style().titles:
        ax.set_title(titled(name, subject))
