"""`scmadesign sequences`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import scmadesign as sd
from scmadesign.cli import options
from scmadesign.cli.console import print_fields, print_json, print_table, say
from scmadesign.cli.running import check_style, save_picture
from scmadesign.plots.styles import FIGURE_FORMATS
from scmadesign.runtime.files import check_writable

_FAMILY_HELP = (
    "golay (a complementary pair), ccs (complete complementary sequences, built by interleaving) or "
    "walsh-golay (a Golay sequence times Walsh rows)."
)


def command(
    family: Annotated[str, Argument(metavar="FAMILY", help=_FAMILY_HELP)],
    length: Annotated[int, Option(help="The number of antennas, a power of two.")] = 64,
    count: Annotated[int | None, Option(help="How many sequences.  [default: the whole family]")] = None,
    resources: options.Resources = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Save sequences and precoders: .h5")
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the radiation: .png .pdf .svg .eps")
    ] = None,
    style: options.Style = None,
    seed: Annotated[int, Option(help="Seed of the random precoder that they are compared with.")] = 0,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Build complementary sequences, and measure their correlations and precoders.

    Sequences are complementary if their autocorrelations sum to 0 at every lag but 0. The precoder made from
    a sequence spreads K resources over an antenna array. multicast --sequences reads the file that -o writes.

    Example: scmadesign sequences ccs --length 64 --count 6 -o ccs.h5 --plot radiation.pdf
    """
    from scmadesign.antennas.multicast.sequence_sets import SEQUENCE_FORMATS, sequences

    check_style(plot, style)
    if output is not None:
        check_writable(output, force, SEQUENCE_FORMATS)
    if plot is not None:
        check_writable(plot, force, FIGURE_FORMATS)
    found = sequences(family, length, count, resources=resources, seed=seed)
    if output is not None:
        found.save(output)
    if plot is not None:
        save_picture(sd.plot_radiation(found, style=style), plot)
    if as_json:
        print_json(found.to_dict() | {"output": output and str(output)})
    else:
        _print_report(found, output)


def _print_report(found: "sd.SequenceSet", output: Path | None) -> None:
    count, length, resources = found.precoders.shape
    verdict = "not complementary as a set" if found.summed_sidelobe else "complementary"
    between = [
        ("largest cross-correlation", str(found.cross_correlation)),
        ("largest entry of K Wi^H Wj", f"{found.precoder_overlap:.3g}"),
    ]
    print_fields(
        [
            ("family", f"{found.family}: {count} of length {length}, K = {resources}"),
            ("summed sidelobe", f"{found.summed_sidelobe} ({verdict})"),
            *(between if count > 1 else []),
            *([("saved as", str(output))] if output else []),
        ]
    )
    measured = [
        *zip(map(str, range(1, count + 1)), map(str, found.sidelobes), found.conditions, strict=True),
        ("pair", "", found.pair_conditions),
        ("random", "", found.random_conditions),
    ]
    rows = [
        [
            name,
            sidelobe,
            f"{each.lowest_power:.3f} to {each.highest_power:.3f}",
            *(
                f"{error:.1e}"
                for error in (each.pattern_error, each.antenna_power_error, each.orthogonality_error)
            ),
        ]
        for name, sidelobe, each in measured
        if each is not None
    ]
    say()
    print_table(["precoder", "sidelobe", "radiated power", "pattern", "antenna power", "orthogonality"], rows)
    say("The last three are relative errors in the three conditions of Li et al.'s equation 19.")
