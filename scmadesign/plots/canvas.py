"""Figures that need no display, text that stays text, and saving."""

import io
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scmadesign.errors import InputError
from scmadesign.runtime.files import PathLike, check_writable, write_atomically

FIGURE_FORMATS = (".png", ".pdf", ".svg")


def new_axes(ax: Axes | None) -> Axes:
    """Return the given axes, or those of a new figure that pyplot does not manage."""
    return ax if ax is not None else Figure(figsize=(6.4, 4.6), layout="constrained").add_subplot()


def plain(text: str) -> str:
    """Escape text so that matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")


def check_figure_output(path: PathLike, overwrite: bool) -> None:
    """Refuse, before any work, a figure that could not be written."""
    if Path(path).suffix.lower() not in FIGURE_FORMATS:
        raise InputError(f"cannot draw {path}: the name must end in {', '.join(FIGURE_FORMATS)}")
    check_writable(path, overwrite)


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure atomically, in the format that its extension names."""
    check_figure_output(path, overwrite=True)
    buffer = io.BytesIO()
    figure.savefig(buffer, format=Path(path).suffix[1:].lower(), dpi=150)
    write_atomically(path, buffer.getvalue())
