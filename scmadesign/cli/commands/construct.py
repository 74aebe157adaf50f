"""`scmadesign construct`."""

import functools
import math
from pathlib import Path
from typing import Annotated, Any, TypedDict

from typer import Argument, Option

import scmadesign as sd
from scmadesign.cli import options
from scmadesign.cli.console import print_fields, print_json
from scmadesign.cli.parsing import parse_numbers
from scmadesign.cli.running import Job, check_style, save_picture
from scmadesign.errors import InputError
from scmadesign.formats.known import WRITTEN
from scmadesign.link.options import Flag
from scmadesign.plots.styles import FIGURE_FORMATS

_FAMILY = (
    "star-qam (points on rings), md-scma (rotated, interleaved PAM), gam or gam-zero-papr (golden angle "
    "modulation), cm (constant modulus), lds-qpsk (repeated QPSK), one-bit (repeated BPSK), or custom with "
    "--mother."
)
_ROTATION = (
    "How the users' angles are chosen: latin spaces them evenly; star is Star-QAM's own choice; scw runs a "
    "gradient ascent on the MED; scp runs one on the distance between each resource's points.  "
    "[default: latin; star for star-qam, scw for one-bit]"
)
_ALPHA = "For star-qam: the second ring's radius over the first's, above 1.  [default: search 1.1:0.1:5]"
_BETA = "For star-qam: each row's amplitude over the row before, above 1.  [default: search 1.1:0.1:3]"
_THETA = "For gam: the turns added to the spiral's golden angle.  [default: as published, or else search]"
_RHO = "For gam: what is added to each squared radius, above -1.  [default: as published, or else search]"
_SEARCH = "Search the parameters even where a paper gives their values."
_CRITERION = (
    "What a search maximises: med, mpd, or distance (within the mother constellation).  "
    "[default: med for star-qam, mpd for gam]"
)
_PLOT = "Draw the parameter search as a heat map: .png .pdf .svg .eps"
_MOTHER = "For custom: your mother constellation, N rows with a column for each codeword."
_ANGLES = "Your angles in radians, N rows with a column for each user. scp and scw start from them."
_RESTARTS = "Random starts of each gradient ascent.  [default: 100, fewer for a large problem]"
_TIME_LIMIT = "Stop searching after this long, and keep the best codebook."


class Keywords(TypedDict, total=False):
    """The flags that are keywords of `construct`."""

    alpha: Annotated[list[float], Flag(_ALPHA, "VALUES"), parse_numbers]
    beta: Annotated[list[float], Flag(_BETA, "VALUES"), parse_numbers]
    theta: Annotated[list[float], Flag(_THETA, "VALUES"), parse_numbers]
    rho: Annotated[list[float], Flag(_RHO, "VALUES"), parse_numbers]
    search: Annotated[bool, Flag(_SEARCH)]
    criterion: Annotated[str, Flag(_CRITERION, "NAME")]
    mother: Annotated[Path, Flag(_MOTHER, "FILE")]
    rotation: Annotated[str, Flag(_ROTATION, "NAME")]
    angles: Annotated[Path, Flag(_ANGLES, "FILE")]
    restarts: Annotated[int, Flag(_RESTARTS)]
    seed: Annotated[int, Flag("Seed of those random starts.  [default: 0]")]
    time_limit: Annotated[float, Flag(_TIME_LIMIT, "SECONDS")]


def command(
    family: Annotated[str, Argument(metavar="FAMILY", help=_FAMILY)],
    *,
    shape: options.Shape,
    keywords: Keywords,
    plot: Annotated[Path | None, Option(metavar="FILE", help=_PLOT)] = None,
    style: options.Style = None,
    output: options.CodebookOutput = Path("codebook.h5"),
    job: Job,
    as_json: options.Json = False,
) -> None:
    """Build a codebook of a structured family, or from your own constellation.

    All users share one mother constellation, with N rows and M codewords, and each rotates its rows by angles
    of its own. The summary gives the minimum Euclidean distance (MED) between superimposed codewords, the
    minimum product distance (MPD) and the peak-to-average power ratio (PAPR).

    VALUES is one number, or several to search: 2,3,4 or 1.5:0.1:3.

    Example: scmadesign construct md-scma --rotation scw -o md.h5
    """
    from scmadesign.formats.limits import require_entries
    from scmadesign.solvers.families.construct import build
    from scmadesign.solvers.families.request import Request

    check_style(plot, style)
    request = Request(family, **shape.keywords(), **keywords)
    require_entries((request.graph.users, request.graph.resources, request.size))  # A file must hold it.
    if plot is not None and not request.grids:
        raise InputError("--plot draws a parameter search, and there is none: see --search in the help")

    def store(result: "sd.Construction") -> None:
        sd.save(result.codebook, output)
        if plot is not None:
            save_picture(sd.plot_parameter_map(result, style=style), plot)
        (print_json if as_json else _print_summary)(_record(result, output))

    job.run(functools.partial(build, request), store, [(output, WRITTEN), (plot, FIGURE_FORMATS)])


def _record(result: "sd.Construction", output: Path) -> dict[str, Any]:
    from scmadesign.geometry.metrics import mpd, papr_db

    codebook = result.codebook
    return {
        "family": codebook.provenance.method,
        "users": codebook.users,
        "resources": codebook.resources,
        "size": codebook.size,
        "degree": len(result.mother),
        "parameters": dict(result.parameters),
        "rotation": result.rotation,
        "angles": result.angles,
        "med": result.med,
        "mother_distance": result.mother_distance,
        "resource_distances": result.resource_distances,
        # Rotations leave product distances as they are, and all users' pairs could fill the memory.
        "mpd": mpd(sd.Codebook([result.mother])),
        "papr_db": papr_db(codebook),
        "stop_reason": result.stop_reason,
        "seconds": result.seconds,
        "output": str(output),
    }


def _print_summary(record: dict[str, Any]) -> None:
    def figure(value: float | None) -> str:
        return "idle" if value is None else "not measured" if math.isnan(value) else f"{value:.4f}"

    family = [record["family"], *(f"{name} {value:g}" for name, value in record["parameters"].items())]
    print_fields(
        [
            ("family", ", ".join(family)),
            ("J, K, M, N", ", ".join(str(record[key]) for key in ("users", "resources", "size", "degree"))),
            ("rotation", record["rotation"]),
            ("MED", figure(record["med"])),
            ("mother's distance", figure(record["mother_distance"])),
            ("resource distances", ", ".join(map(figure, record["resource_distances"]))),
            ("MPD", figure(record["mpd"])),
            ("PAPR", f"{record['papr_db']:.2f} dB"),
            ("time", f"{record['seconds']:.1f} s, {record['stop_reason']}"),
            ("written to", record["output"]),
        ]
    )
