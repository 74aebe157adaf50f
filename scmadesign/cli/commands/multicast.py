"""`scmadesign multicast`."""

import functools
from pathlib import Path
from typing import Annotated

from typer import Option

import scmadesign as sd
from scmadesign.cli import options, simulating
from scmadesign.cli.console import print_json, print_table, say
from scmadesign.cli.parsing import parse_numbers, parse_whole_or_real
from scmadesign.errors import refuse_unless
from scmadesign.link.options import ReceiverOptions

_CODEBOOK_HELP = "Files or catalogue names. Each user of a codebook is a multicast group.  [default: huawei]"
_SNR_HELP = (
    "The signal-to-noise ratio Es/N0 of a group's codeword, in dB: 0:5:20 or 5,10.  "
    "[default: 0:5:20; 5 against angle]"
)
_ANGLE_HELP = "Put all users at this angle from their array, or sweep -60:10:60.  [default: at random]"
_PRECODER_HELP = (
    "cs gives all groups one complementary (Golay) sequence. ccs (complete complementary sequences), "
    "walsh-golay and random give each its own. none sends from one antenna. own uses --sequences."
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
    "sends to all at once."
)
_SCHEME_HELP = "scma, or a baseline: pd-noma (superposition at several power levels) or tdma (time division)."
_PAIR_HELP = (
    "For cs, walsh-golay and own: reorder the precoder's columns so that a group's resources get a "
    "complementary pair.  [default: for walsh-golay]"
)
_CHANNEL_HELP = (
    "covariance (rays spread around the user's angle), dft (its approximation for a large array) or iid "
    "(antennas that fade independently)."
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


def command(
    codebooks: Annotated[list[str] | None, options.Files(metavar="CODEBOOK", help=_CODEBOOK_HELP)] = None,
    *,
    snr: Annotated[str | None, Option(metavar="DB", help=_SNR_HELP)] = None,
    ebn0: Annotated[str | None, Option(metavar="DB", help="Eb/N0 in dB, in place of --snr.")] = None,
    angle: Annotated[str | None, Option(metavar="DEG", help=_ANGLE_HELP)] = None,
    precoder: Annotated[str, Option(metavar="NAMES", help=_PRECODER_HELP)] = "cs",
    sequences: Annotated[Path | None, Option(metavar="FILE", help=_SEQUENCES_HELP)] = None,
    antennas: Annotated[str | None, Option(metavar="COUNTS", help=_ANTENNA_HELP)] = None,
    cells: Annotated[str, Option(metavar="KINDS", help=_CELLS_HELP)] = "multi",
    scheme: Annotated[str, Option(metavar="NAMES", help=_SCHEME_HELP)] = "scma",
    pair_columns: Annotated[bool | None, Option("--pair-columns/--no-pair-columns", help=_PAIR_HELP)] = None,
    channel: Annotated[str, Option(metavar="NAME", help=_CHANNEL_HELP)] = "covariance",
    spread: Annotated[float | None, Option(metavar="DEG", help=_SPREAD_HELP)] = None,
    group_size: Annotated[int, Option(help="Users in each group.")] = 4,
    other_cells_db: Annotated[float | None, Option(help=_OTHER_CELLS_HELP)] = None,
    power_step_db: Annotated[float | None, Option(help=_POWER_STEP_HELP)] = None,
    receiver: ReceiverOptions,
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

    snr_db, ebn0_db, angle_deg = (
        None if text is None else parse_numbers(option, text)
        for option, text in {"--snr": snr, "--ebn0": ebn0, "--angle": angle}.items()
    )
    refuse_unless(bool(codebooks), "to a codebook file", layout=layout, variable=variable)
    simulate = functools.partial(
        sd.multicast,
        load_all(codebooks or "huawei", layout=layout, variable=variable),
        snr_db,
        ebn0_db=ebn0_db,
        angle_deg=angle_deg,
        precoder=precoder.replace(",", " ").split(),
        sequences=sequences,
        antennas=None if antennas is None else parse_whole_or_real("--antennas", antennas),
        cells=cells.replace(",", " ").split(),
        scheme=scheme.replace(",", " ").split(),
        pair_columns=pair_columns,
        channel=channel,
        spread_deg=spread,
        group_size=group_size,
        other_cells_db=other_cells_db,
        power_step_db=power_step_db,
        **receiver,  # type: ignore[arg-type]  # In the shell, a detector is a name.
    )

    def show(curves: list["sd.Curve"]) -> None:
        if simulation.as_json:
            first, *others = curve_records(curves, simulation)
            print_json(first | ({"curves": [first, *others]} if others else {}))
            return
        _print_settings(curves)
        say(
            f"Groups of {group_size}, seed {simulation.seed}. "
            "SNR is Es/N0: the energy of one group's codeword over N0."
        )
        say()
        print_curves(curves, simulation, worst_user=True)

    simulation.run(simulate, show)


def _print_settings(curves: list["sd.Curve"]) -> None:
    def cell(value: object) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        return f"{value:g}" if isinstance(value, float) else str(value)

    keys = [key for key in _LABELS if any(key in curve.settings for curve in curves)]
    rows = [[_LABELS[key], *(cell(curve.settings.get(key, "-")) for curve in curves)] for key in keys]
    print_table(["", *(curve.name for curve in curves)], rows)
