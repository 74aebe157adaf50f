"""Figures that need no display, text that stays text, and saving."""

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from scmadesign.errors import InputError
from scmadesign.runtime.files import PathLike, check_writable, write_atomically

FIGURE_FORMATS = (".png", ".pdf", ".svg")
# Mostly Okabe and Ito's colours, which stay apart for the colour-blind. Markers tell series apart in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9", "#7B3294")
_MARKERS = "os^DPX*hp"
_LONGEST_NAME = 48
_LONGEST_TITLE = 46


def new_axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.6)) -> Axes:
    """Return the given axes, or those of a new figure that pyplot does not manage."""
    if ax is None:
        return Figure(figsize=size, layout="constrained").add_subplot()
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
    rows = math.isqrt(count)
    columns = math.ceil(count / rows)
    scale = min(max(inches, 4.4 / columns), 24 / columns)
    figure = Figure(figsize=(scale * columns + 0.5, scale * rows + 1.0), layout="constrained")
    return [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def series_style(number: int) -> dict[str, Any]:
    """A colour and a marker for the series of that number. No two of the first 72 have both alike."""
    marker = _MARKERS[number % len(_MARKERS)]
    size = {"*": 8.5, "D": 4.8, "s": 5.2}.get(marker, 6.0)
    return {"color": _COLOURS[number % len(_COLOURS)], "marker": marker, "markersize": size}


def light_grid(ax: Axes) -> None:
    """Draw a faint grid behind the data."""
    ax.set_axisbelow(True)
    ax.grid(which="major", color="0.85", linewidth=0.6)
    ax.grid(which="minor", color="0.94", linewidth=0.4)


def plain(text: str) -> str:
    r"""Escape text so that matplotlib neither reads it as mathematics nor drops it from a legend.

    >>> print(plain("$5\tor $6"))
    \$5\tor \$6
    """
    shown = "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
    return "\N{ZERO WIDTH SPACE}" * shown.startswith("_") + shown.replace("$", r"\$")


def plain_name(name: str) -> str:
    """`plain`, with the middle of a name left out where it would crowd out the picture."""
    half = _LONGEST_NAME // 2
    return plain(name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}\u2026{name[-half:]}")


def titled(name: str, subject: str) -> str:
    """A title: the codebook's name, if it has one, and the subject."""
    if not name:
        return subject[0].upper() + subject[1:]
    return plain_name(name) + (": " if len(name) + len(subject) <= _LONGEST_TITLE else "\n") + subject


def check_figure_output(path: PathLike, overwrite: bool) -> None:
    """Refuse, before any work, a figure that could not be written."""
    if Path(path).suffix.lower() not in FIGURE_FORMATS:
        raise InputError(f"cannot draw {path}: the name must end in {', '.join(FIGURE_FORMATS)}")
    check_writable(path, overwrite)


def save_figure(figure: Figure | SubFigure, path: PathLike) -> None:
    """Write a figure atomically, in the format that its extension names."""
    from matplotlib import rc_context

    check_figure_output(path, overwrite=True)
    buffer = io.BytesIO()
    # Publishers refuse the Type 3 fonts that matplotlib embeds by default.
    with rc_context({"pdf.fonttype": 42}):
        figure.figure.savefig(buffer, format=Path(path).suffix[1:].lower(), dpi=150)
    write_atomically(path, buffer.getvalue())
