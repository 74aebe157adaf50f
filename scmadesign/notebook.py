"""Codebooks and curves as HTML tables, which a notebook shows in place of their repr."""

import html
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from scmadesign.errors import printable

_FIGURES = {
    "med": "minimum Euclidean distance (MED)",
    "bound": "upper bound on the MED",
    "mpd": "minimum product distance (MPD)",
    "papr_db": "peak-to-average power ratio (dB)",
    "threshold_db": "threshold (dB)",
    "diversity": "diversity",
}


def figures_html(record: Mapping[str, Any]) -> str:
    """A table of the figures in a curve's record. A curve that has only points needs none."""
    figures = [
        [label, f"{record[key]:.4f}"] for key, label in _FIGURES.items() if isinstance(record.get(key), float)
    ]
    return html_table(record["name"], ["figure", "value"], figures) if figures or not record["ber"] else ""


def html_table(caption: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table in which every cell is shown as plain text."""

    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "\n".join(row("td", cells) for cells in rows)
    # These classes keep a notebook's MathJax from reading a name between dollar signs as mathematics.
    return (
        f'<table class="tex2jax_ignore mathjax_ignore"><caption>{_text(caption)}</caption>\n'
        f"<thead>{row('th', header)}</thead>\n<tbody>{body}</tbody></table>"
    )


def _text(text: str) -> str:
    return html.escape(printable(text))
