"""`scmadesign list`."""

import dataclasses
import itertools
from typing import Annotated

from typer import Option

import scmadesign as sd
from scmadesign.cli import options
from scmadesign.cli.console import print_json, print_table, say

# Most papers are about this many users and resources, so those entries come first.
_USUAL_SYSTEM = 6, 4
_ALL_HELP = "Show each entry's source, and the superseded entries too."


def command(
    show_all: Annotated[bool, Option("--all", help=_ALL_HELP)] = False, as_json: options.Json = False
) -> None:
    """List the catalogue: codebooks that every command knows by name.

    Example: scmadesign list --all
    """

    entries = sd.catalogue()
    if as_json:
        print_json([dataclasses.asdict(entry) for entry in entries])
        return
    shown = sorted((entry for entry in entries if show_all or not entry.superseded_by), key=_order)
    sources = list(dict.fromkeys(entry.citation for entry in shown))
    rows = []
    for size, group in itertools.groupby(shown, _size):
        for number, entry in enumerate(group):
            figures = f"{entry.med:.4f}", f"{entry.mpd:.4f}", f"{entry.papr_db:.2f}"
            source = [f"[{sources.index(entry.citation) + 1}]"] * show_all
            purpose = f"superseded by {entry.superseded_by}" if entry.superseded_by else entry.purpose
            rows.append([size * (number == 0), entry.name, *figures, purpose, *source])
    header = ["J, K, M", "name", "MED", "MPD", "PAPR dB", "designed for", *["source"] * show_all]
    print_table(header, rows, left=(0, 1, 5))
    say()
    say("J users share K resources, with M codewords each. PAPR is the peak-to-average power ratio.")
    say("MED, the minimum Euclidean distance, counts in Gaussian noise. MPD, the minimum product distance,")
    say("counts in fading: without a code, a codebook whose MPD is near 0 makes many errors there.")
    if not show_all:
        say("Names with sd- are our own designs. --all adds the sources and the superseded entries.")
        return
    say()
    for number, citation in enumerate(sources, 1):
        say(f"[{number}] {citation}")


def _order(entry: "sd.CatalogueEntry") -> tuple[object, ...]:
    system = entry.users, entry.resources
    return system != _USUAL_SYSTEM, system, len(set(entry.sizes)), entry.sizes, not entry.is_published


def _size(entry: "sd.CatalogueEntry") -> str:
    sizes = entry.sizes if len(set(entry.sizes)) > 1 else [entry.size]
    return f"{entry.users}, {entry.resources}, {'/'.join(map(str, sizes))}"
