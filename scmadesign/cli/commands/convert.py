"""`scmadesign convert`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import scmadesign as sd
from scmadesign.cli import options
from scmadesign.cli.console import print_json, say
from scmadesign.cli.parsing import parse_labels
from scmadesign.errors import counted

_TARGET_HELP = ".tex: give the Eb/N0 and the gains at this value of --metric.  [default: the run's target]"
_MSB_HELP = (
    "SOURCE has the most significant bit first. If SOURCE is a catalogue entry, or a file that states the "
    "opposite order, write TARGET with the most significant bit first."
)


def command(
    sources: Annotated[
        list[str],
        options.Files(metavar="SOURCE", help="A codebook file, a catalogue name, or results files to merge."),
    ],
    target: Annotated[
        Path, Argument(metavar="TARGET", help="The file to write: .h5 .mat .cb .npy .csv .json .tex")
    ],
    layout: options.Layout = None,
    variable: options.Variable = None,
    graph: options.OccupiedGraph = None,
    msb_first: Annotated[
        bool,
        Option("--msb-first", help=_MSB_HELP),
    ] = False,
    labels: options.Labels = None,
    metric: Annotated[
        str | None,
        Option(
            metavar="RATE", help="ber, ser or fer: the bit, symbol or frame error rate, for a .tex table."
        ),
    ] = None,
    target_ber: Annotated[float | None, Option(metavar="RATE", help=_TARGET_HELP)] = None,
    gain_of: options.GainOf = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Write a codebook, or saved results, in the format that another tool reads.

    A codebook may be HDF5, a MATLAB or Octave file or script, NumPy, AFF3CT, JSON, CSV or a pasted table.
    Results are read from .h5, .json and .csv, and written as those, as .mat, or as LaTeX tables.

    Example: scmadesign convert huang huang.mat
    """
    from scmadesign.codebook import sizes_text

    loaded = sd.convert(
        sources,
        target,
        layout=layout,
        variable=variable,
        graph=graph,
        msb_first=msb_first,
        overwrite=force,
        labels=parse_labels(labels),
        metric=metric,
        target_ber=target_ber,
        gain_of=gain_of,
    )
    if isinstance(loaded, list):
        names = [curve.name for curve in loaded]
        points = sum(len(curve.ber or curve.sum_rate) for curve in loaded)
        facts, summary = (
            {"curves": names, "points": points},
            f"{counted(points, 'point')} of {', '.join(names)}",
        )
    else:
        facts = {key: getattr(loaded, key) for key in ("name", "users", "resources", "size", "sizes")}
        facts["msb_first"] = msb_first
        summary = f"{loaded.users} users, {loaded.resources} resources, {sizes_text(loaded.sizes)} codewords"
        summary += ", bit order reversed" * msb_first
    if as_json:
        print_json(facts | {"output": str(target)})
    else:
        say(f"wrote {target}: {summary}")
