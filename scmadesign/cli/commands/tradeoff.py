"""`scmadesign tradeoff`."""

import contextlib
import csv
import functools
import io
import os
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import scmadesign as sd
from scmadesign.cli import options
from scmadesign.cli.console import print_json, print_table, say
from scmadesign.cli.parsing import parse_numbers
from scmadesign.cli.running import Job, Outputs, check_style, save_picture
from scmadesign.errors import InputError
from scmadesign.plots.styles import FIGURE_FORMATS

_FIGURES = {"med": ".4f", "mpd": ".4f", "papr_db": ".2f"}
_LIMIT_HELP = "mpd (minimum product distance, which counts in fading) or papr (peak-to-average power ratio)."
_LEVELS_HELP = "Your own levels in place of --points: floors on the MPD, or ceilings on the PAPR in dB."


def command(
    *,
    shape: options.Shape,
    limit: Annotated[str, Option(metavar="NAME", help=_LIMIT_HELP)] = "mpd",
    points: Annotated[int | None, Option(help="How many levels of the limit to try.  [default: 8]")] = None,
    levels: Annotated[str | None, Option(metavar="VALUES", help=_LEVELS_HELP)] = None,
    power: options.Power = "user",
    structure: options.Structure = "auto",
    projections: options.Projections = None,
    starts: Annotated[int | None, Option(help="End after this many starts at each level.")] = None,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="End by then.  [default: 60 without --starts]")
    ] = None,
    seed: options.Seed = 0,
    folder: Annotated[
        Path, Option("--output", "-o", metavar="FOLDER", help="Where the codebooks and the table go.")
    ] = Path("tradeoff"),
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="The picture: .png .pdf .svg .eps  [default: FOLDER/front.png]"),
    ] = None,
    style: options.Style = None,
    job: Job,
    as_json: options.Json = False,
) -> None:
    """Trade the minimum Euclidean distance (MED) against diversity or peak power.

    Each point of the front is the best codebook found under one level of the limit.

    Example: scmadesign tradeoff --limit mpd --time-limit 240 -o front
    """
    from scmadesign.runtime.files import write_atomically
    from scmadesign.solvers.tradeoff import DEFAULT_POINTS, MAX_POINTS, tradeoff

    check_style(picture := plot or folder / "front.png", style)
    given = None if levels is None else parse_numbers("--levels", levels)
    most = len(given) if given else points or DEFAULT_POINTS
    table = folder / "front.csv"
    # The files that this run may write, and then those that only an earlier run wrote.
    names = [folder / f"point-{number + 1}.h5" for number in range(MAX_POINTS)]
    files = names[:most] + [path for path in (*names[most:], folder / "front.png") if os.path.isfile(path)]
    files = [path for path in files if os.path.realpath(path) != os.path.realpath(picture)]

    def store(front: list["sd.TradeoffPoint"]) -> None:
        records: list[dict[str, Any]] = []
        for point, path in zip(front, files, strict=False):
            sd.save(point.codebook, path)
            records.append({key: getattr(point, key) for key in _FIGURES} | {"output": str(path)})
        for path in files[len(front) :]:  # They belong to a front that this one replaces.
            path.unlink(missing_ok=True)
        write_atomically(table, _as_csv(records))
        save_picture(sd.plot_tradeoff(front, style=style), picture)
        if as_json:
            print_json(records)
            return
        rows = [[one["output"], *(f"{one[key]:{form}}" for key, form in _FIGURES.items())] for one in records]
        print_table(["codebook", "MED", "MPD", "PAPR dB"], rows)
        say(f"The table is in {table}, and the picture in {picture}.")

    work = functools.partial(
        tradeoff,
        limit,
        **shape.keywords(),
        points=points,
        levels=given,
        power=power,
        structure=structure,
        projections=projections,
        starts=starts,
        time_limit=time_limit,
        seed=seed,
    )
    outputs: Outputs = [(table, ()), (picture, FIGURE_FORMATS), *((path, ()) for path in files)]
    is_new = not folder.exists()
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    try:
        job.run(work, store, outputs)
    finally:
        if is_new:
            with contextlib.suppress(OSError):  # The folder is removed only if it is empty.
                folder.rmdir()


def _as_csv(records: list[dict[str, Any]]) -> bytes:
    """The table names each file within its folder, so that the folder can move."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(records[0]))
    writer.writeheader()
    writer.writerows(record | {"output": Path(record["output"]).name} for record in records)
    return text.getvalue().encode()
