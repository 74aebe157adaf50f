"""`scmadesign multicast`."""

import functools
from pathlib import Path
from typing import Annotated

import scmadesign as sd
from scmadesign.cli import options, simulating
from scmadesign.cli.console import print_json, print_table, say
from scmadesign.cli.parsing import parse_names, parse_numbers, parse_whole_or_real
from scmadesign.errors import refuse_unless
from scmadesign.link.options import Flag, ReceiverOptions

_CODEBOOK_HELP = "Files or catalogue names. Each user of a codebook is a multicast group.  [default: huawei]"
_SNR_HELP = (
    "The signal-to-noise ratio Es/N0 of a group's codeword, in dB: 0:5:20 or 5,10.  "
    "[default: 0:5:20; 5 against angle]"
)
_ANGLE_HELP = "Put all users at this angle from their array, or sweep -60:10:60.  [default: at random]"
_PRECODER_HELP = (
    "cs gives all groups one complementary (Golay) sequence. ccs (complete complementary sequences), "
    "walsh-golay and random give each its own. none sends from one antenna. own uses --sequences.  "
    "[default: cs]"
)
_SEQUENCES_HELP = (
    "Your own sequences, with a column for each antenna, and one row for all groups or a row for each. "
    "They add the precoder own; --precoder own simulates it alone."
)
_ANTENNA_HELP = (
    "Transmit antennas: the number of resources times a power of two, such as 32,64,128.  "
    "[default: the fewest, from 64, that give each group its sequence]"
)
_CELLS_HELP = (
    "single: the groups take turns. multi: each has its own array, and all send at once. shared: one array "
    "sends to all at once.  [default: multi]"
)
_SCHEME_HELP = (
    "scma, or a baseline: pd-noma (superposition at several power levels) or tdma (time division).  "
    "[default: scma]"
)
_PAIR_HELP = (
    "For cs, walsh-golay and own: reorder the precoder's columns so that a group's resources get a "
    "complementary pair.  [default: for walsh-golay]"
)
_CHANNEL_HELP = (
    "covariance (rays spread around the user's angle), dft (its approximation for a large array) or iid "
    "(antennas that fade independently).  [default: covariance]"
)
_SPREAD_HELP = "The standard deviation of the rays' angles.  [default: 5]"
_OTHER_CELLS_HELP = "For --cells multi: the power from each other cell over a user's own.  [default: 0]"
_POWER_STEP_HELP = "For pd-noma: the step between power levels.  [default: 6]"
_LABELS = {
    "codebook": "codebook",
    "scheme": "scheme",
    "precoder": "precoder",
    "pair_columns": "paired columns",
    "antennas": "antennas",
    "cells": "cells",
    "other_cells_db": "other cells (dB)",
    "power_step_db": "power step (dB)",
    "channel": "channel",
    "spread_deg": "spread (deg)",
    "angle_deg": "angle (deg)",
    "snr_db": "SNR (dB)",
    "detector": "detector",
    "iterations": "iterations",
}


class Keywords(ReceiverOptions, total=False):
    """The flags that are keywords of `multicast`."""

    snr_db: Annotated[list[float], Flag(_SNR_HELP, "DB"), parse_numbers]
    ebn0_db: Annotated[list[float], Flag("Eb/N0 in dB, in place of --snr.", "DB"), parse_numbers]
    angle_deg: Annotated[list[float], Flag(_ANGLE_HELP, "DEG"), parse_numbers]
    precoder: Annotated[list[str], Flag(_PRECODER_HELP, "NAMES"), parse_names]
    sequences: Annotated[Path, Flag(_SEQUENCES_HELP, "FILE")]
    antennas: Annotated[list[int], Flag(_ANTENNA_HELP, "COUNTS"), parse_whole_or_real]
    cells: Annotated[list[str], Flag(_CELLS_HELP, "KINDS"), parse_names]
    scheme: Annotated[list[str], Flag(_SCHEME_HELP, "NAMES"), parse_names]
    pair_columns: Annotated[bool | None, Flag(_PAIR_HELP)]
    channel: Annotated[str, Flag(_CHANNEL_HELP, "NAME")]
    spread_deg: Annotated[float, Flag(_SPREAD_HELP, "DEG")]
    group_size: Annotated[int, Flag("Users in each group.  [default: 4]")]
    other_cells_db: Annotated[float, Flag(_OTHER_CELLS_HELP)]
    power_step_db: Annotated[float, Flag(_POWER_STEP_HELP)]


def command(
    codebooks: Annotated[list[str] | None, options.Files(metavar="CODEBOOK", help=_CODEBOOK_HELP)] = None,
    *,
    keywords: Keywords,
    layout: options.Layout = None,
    variable: options.Variable = None,
    simulation: simulating.Simulation,
) -> None:
    """Simulate multicast from an antenna array, against signal-to-noise ratio or angle.

    A precoder, made from a sequence, spreads each group's codewords over the antennas so that they reach the
    whole sector. Each combination of the codebooks and of the comma-separated values of --precoder,
    --antennas, --cells and --scheme gives a curve.

    Example: scmadesign multicast --precoder cs,ccs,random --snr 0:5:20 --plot multicast.pdf
    """
    from scmadesign.cli.ber_tables import curve_records, print_curves
    from scmadesign.formats.loading import load_all

    refuse_unless(bool(codebooks), "to a codebook file", layout=layout, variable=variable)
    loaded = load_all(codebooks or "huawei", layout=layout, variable=variable)

    def show(curves: list["sd.Curve"]) -> None:
        if simulation.as_json:
            first, *others = curve_records(curves, simulation)
            print_json(first | ({"curves": [first, *others]} if others else {}))
            return
        _print_settings(curves)
        say(
            f"Groups of {curves[0].settings['group_size']}, seed {simulation.seed}. "
            "SNR is Es/N0: the energy of one group's codeword over N0."
        )
        say()
        print_curves(curves, simulation, worst_user=True)

    simulation.run(functools.partial(sd.multicast, loaded, **keywords), show)  # type: ignore[arg-type]


def _print_settings(curves: list["sd.Curve"]) -> None:
    def cell(value: object) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        return f"{value:g}" if isinstance(value, float) else str(value)

    keys = [key for key in _LABELS if any(key in curve.settings for curve in curves)]
    rows = [[_LABELS[key], *(cell(curve.settings.get(key, "-")) for curve in curves)] for key in keys]
    print_table(["", *(curve.name for curve in curves)], rows)
