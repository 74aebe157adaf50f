"""`scmadesign plot`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from scmadesign.cli import options
from scmadesign.cli.console import print_json, print_table, say
from scmadesign.cli.parsing import load_codebooks
from scmadesign.errors import InputError, require_choice

if TYPE_CHECKING:
    from scmadesign.spectrum import Spectrum

KINDS = ("users", "resources", "graph", "spectrum", "history")
_LINES_SHOWN = 10
_OUTPUT_HELP = "Where the picture goes: .png .pdf .svg  [default: KIND.png]"


def command(
    codebooks: Annotated[
        list[str], Argument(metavar="CODEBOOK...", help="A file or catalogue name; several for spectrum.")
    ],
    kind: Annotated[str, Option("--kind", metavar="KIND", help=f"{', '.join(KINDS)}.")] = "users",
    output: Annotated[Path | None, Option("--output", "-o", metavar="FILE", help=_OUTPUT_HELP)] = None,
    count: Annotated[
        int | None, Option(metavar="N", help="spectrum: this many distances.  [default: up to 2000]")
    ] = None,
    max_distance: Annotated[float | None, Option(metavar="D", help="spectrum: end at this distance.")] = None,
    tolerance: Annotated[
        float | None, Option(metavar="SHARE", help="spectrum: join distances this close.  [default: 1e-6]")
    ] = None,
    against: Annotated[
        str | None, Option(metavar="AXIS", help="history: step or seconds.  [default: step]")
    ] = None,
    layout: options.Layout = None,
    variable: options.Variable = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Draw a codebook's constellations, graph, spectrum or history.

    users: each user's codewords. resources: the superimposed points on each resource. graph: the factor
    graph. spectrum: the smallest distances and their pairs. history: a design run's MED against the bound.

    Example: scmadesign plot huang deka --kind spectrum -o spectrum.pdf
    """
    require_choice("kind", kind, KINDS)
    stated: dict[str, Any] = {"count": count, "max_distance": max_distance, "tolerance": tolerance}
    stated = {key: value for key, value in (stated | {"against": against}).items() if value is not None}
    for key in stated:
        if kind != (owner := "history" if key == "against" else "spectrum"):
            raise InputError(f"--{key.replace('_', '-')} applies to --kind {owner} alone")
    if len(codebooks) > 1 and kind != "spectrum":
        raise InputError(f"--kind {kind} draws one codebook; only --kind spectrum compares several")

    from scmadesign.plots import canvas, constellations, distances, graph, history
    from scmadesign.spectrum import distance_spectrum

    output = output or Path(f"{kind}.png")
    canvas.check_figure_output(output, force)
    loaded = load_codebooks(codebooks, layout, variable)
    spectra = [distance_spectrum(each, **stated) for each in loaded if kind == "spectrum"]
    ax = {
        "users": lambda: constellations.plot_users(loaded[0])[0],
        "resources": lambda: constellations.plot_resources(loaded[0])[0],
        "graph": lambda: graph.plot_graph(loaded[0]),
        "spectrum": lambda: distances.plot_spectrum(tuple(spectra)),
        "history": lambda: history.plot_history(loaded[0], **stated),
    }[kind]()
    canvas.save_figure(ax.figure, output)
    if as_json:
        records = [each.to_dict() for each in spectra] or [{"name": loaded[0].name}]
        print_json({"kind": kind, "output": str(output), "codebooks": records})
        return
    for spectrum in spectra:
        _print_spectrum(spectrum)
    say(f"wrote {output}")


def _print_spectrum(spectrum: "Spectrum") -> None:
    lines = list(zip(spectrum.distances, spectrum.pairs, spectrum.bit_errors, strict=True))
    rows = [[f"{distance:.6f}", str(pairs), str(errors)] for distance, pairs, errors in lines[:_LINES_SHOWN]]
    rest = f"; --json gives all {len(lines)}" * (len(lines) > len(rows))
    say(f"{spectrum.name}: the {len(rows)} smallest distances{rest}")
    print_table(["distance", "pairs", "bit errors"], rows, left=())
    say()
