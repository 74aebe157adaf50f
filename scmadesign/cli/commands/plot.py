"""`scmadesign plot`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import scmadesign as sd
from scmadesign.cli import options, simulating
from scmadesign.cli.console import print_json, print_table, say
from scmadesign.cli.parsing import parse_labels, parse_numbers
from scmadesign.cli.running import save_picture
from scmadesign.counts.metric_names import METRIC_NAMES
from scmadesign.errors import InputError, option, refuse_unless, require_choice
from scmadesign.link.options import ChannelOptions, LinkOptions
from scmadesign.plots.styles import FIGURE_FORMATS
from scmadesign.runtime.files import check_writable, require_closed

_RATES = tuple(METRIC_NAMES)
# These kinds draw only results, and the next ones draw results or codebooks.
_OF_CURVES = (*_RATES, "rate")
_OF_EITHER = ("bound", "metrics")
# Each kind of picture, with the options that apply to it. A kind that takes `labels` draws several sources.
# Its function is `plot_<kind>`, unless `_FUNCTIONS` names another. A new kind also needs a line in the help.
_KINDS = {
    **dict.fromkeys(_RATES, ("labels", "metric", "union_bound", "thin", "worst_user", "per_user")),
    "bound": ("labels", "metric", "ebn0_db", *ChannelOptions.__annotations__),
    "rate": ("labels",),
    "metrics": ("labels",),
    "spectrum": ("labels", "count", "max_distance", "tolerance"),
    "exit": ("labels", "ebn0_db", *LinkOptions.__annotations__.keys() - {"worst_user"}),
    "users": (),
    "resources": (),
    "graph": (),
    "history": ("against",),
}
_FUNCTIONS = {**dict.fromkeys(_RATES, "plot_ber"), "bound": "plot_bounds"}
_LINES_SHOWN = 10
_KIND_HELP = "See above.  [default: ber for results, users for a codebook]"
_OUTPUT_HELP = "Where the picture goes: .png .pdf .svg .eps  [default: KIND.png]"


def command(
    sources: Annotated[
        list[str],
        options.Files(metavar="SOURCE...", help="Results files, codebook files or catalogue names."),
    ],
    *,
    kind: Annotated[str | None, Option("--kind", metavar="KIND", help=_KIND_HELP)] = None,
    output: Annotated[Path | None, Option("--output", "-o", metavar="FILE", help=_OUTPUT_HELP)] = None,
    style: options.Style = None,
    labels: options.Labels = None,
    metric: options.Metric = None,
    union_bound: Annotated[
        bool | None, Option("--union-bound/--no-union-bound", help="Draw the bounds that results hold.")
    ] = None,
    thin: simulating.Thin = None,
    per_user: Annotated[bool, Option("--per-user", help="Draw a line for each user.")] = False,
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
    ebn0: Annotated[
        str | None,
        Option(metavar="DB", help="Eb/N0 in dB. bound: a range, such as 6:0.5:14. exit: one value."),
    ] = None,
    link: LinkOptions,
    layout: options.Layout = None,
    variable: options.Variable = None,
    graph: options.OccupiedGraph = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Draw saved results, or codebooks.

    \b
    ber, ser, fer  the bit, symbol or frame error rates in results files, or in a CSV file
                   with the columns ebn0_db and ber, ser or fer
    missed, false_alarm
                   the rates at which the receiver mistakes who sends, in results with --activity
    bound          union bounds alone: those in results, or codebooks' in a --channel
    rate           the results of evaluate --sum-rate, or --rate with --ebn0, in bits per block
    metrics        bars of the minimum Euclidean and product distances (MED and MPD)
    spectrum       codebooks' smallest distances, and the pairs at each
    exit           the EXIT chart of codebooks with a --code at one --ebn0, and the real
                   receiver's path over --outer-iterations turns (here 8 by default)
    users          each user's codewords
    resources      the superimposed points on each resource
    graph          the factor graph
    history        how a design run converged

    Example: scmadesign plot mine.h5 theirs.h5 --labels Proposed,Huang --style ieee -o ber.pdf
    """

    if metric is not None:
        require_choice("metric", metric, _RATES)
    asked, kind = kind, kind or metric or _usual_kind(sources)
    require_choice("kind", kind, _KINDS)
    stated = _applicable(
        kind,
        asked is None and kind == "users",
        **{"count": count, "max_distance": max_distance, "tolerance": tolerance, "against": against},
        **{"metric": metric, "union_bound": union_bound, "thin": thin, "labels": parse_labels(labels)},
        per_user=per_user or None,
        ebn0_db=None if ebn0 is None else parse_numbers("--ebn0", ebn0),
        **link,
    )
    output = output or Path(f"{kind}.png")
    check_writable(output, force, FIGURE_FORMATS)
    require_closed(output)
    loaded = _load(sources, kind, layout=layout, variable=variable, graph=graph)
    if kind == "spectrum":
        limits = {key: stated.pop(key) for key in list(stated) if key != "labels"}
        loaded = [sd.distance_spectrum(each, **limits) for each in loaded]
    draw = getattr(sd, _FUNCTIONS.get(kind, f"plot_{kind}"))
    drawn = draw(loaded if "labels" in _KINDS[kind] else loaded[0], style=style, **stated)
    save_picture(drawn[0] if isinstance(drawn, list) else drawn, output)
    if as_json:
        records = [each.to_dict() if hasattr(each, "to_dict") else {"name": each.name} for each in loaded]
        print_json(
            {"kind": kind, "output": str(output), "curves" if kind in _OF_CURVES else "codebooks": records}
        )
        return
    for spectrum in loaded if kind == "spectrum" else []:
        _print_spectrum(spectrum)
    say(f"wrote {output}")


def _usual_kind(sources: list[str]) -> str:
    """`users` for a codebook. For results it is `ber`, unless they hold only another kind of rate."""
    from scmadesign.formats.results.reading import holds_results

    if not (files := list(filter(holds_results, sources))):
        return "users"
    curves = sd.load_results(files)
    held = [{metric for point in curve.ber for metric in point.metrics} for curve in curves if curve.ber]
    if not held and all(curve.information_bits() for curve in curves):
        return "rate"
    return next((metric for metric in _RATES if all(metric in own for own in held)), "ber")


def _applicable(kind: str, lacks_results: bool, **given: Any) -> dict[str, Any]:
    """The options that were given, as arguments of the drawing function. One without effect is refused."""
    stated = {key: value for key, value in given.items() if value is not None}
    for key in stated:
        if key not in _KINDS[kind]:
            kinds = [name for name, own in _KINDS.items() if key in own]
            if lacks_results and set(kinds) <= set(_OF_CURVES):
                raise InputError(f"{option(key)} needs results, not a codebook: save them with evaluate -o")
            raise InputError(f"{option(key)} applies to --kind {', '.join(kinds)} alone")
    if kind in _RATES and stated.setdefault("metric", kind) != kind:
        raise InputError(f"--kind {kind} and --metric {stated['metric']} disagree: give one of them")
    return stated


def _load(sources: list[str], kind: str, **hints: Any) -> list[Any]:
    from scmadesign.formats.loading import load_all, load_named_graph
    from scmadesign.formats.results.reading import holds_results, results_would_serve

    if kind == "graph" and len(sources) == 1 and not any(hints.values()):
        named = load_named_graph(sources[0])
        return [named._replace(name=Path(sources[0]).stem) if Path(sources[0]).is_file() else named]
    are_results = [kind in _OF_CURVES or (kind in _OF_EITHER and holds_results(each)) for each in sources]
    if not any(are_results):
        with results_would_serve():
            codebooks = load_all(sources, **hints)
        if len(sources) > 1 and "labels" not in _KINDS[kind]:
            several = ", ".join(name for name, own in _KINDS.items() if "labels" in own)
            raise InputError(f"--kind {kind} draws one codebook; these compare several: {several}")
        return codebooks
    refuse_unless(not all(are_results), "to a codebook file", **hints)
    loaded: list[Any] = []
    for source, is_results in zip(sources, are_results, strict=True):
        loaded += sd.load_results(source) if is_results else load_all([source], **hints)
    return loaded


def _print_spectrum(spectrum: "sd.Spectrum") -> None:
    lines = list(zip(spectrum.distances, spectrum.pairs, spectrum.bit_errors, strict=True))
    rows = [[f"{distance:.6f}", str(pairs), str(errors)] for distance, pairs, errors in lines[:_LINES_SHOWN]]
    rest = f"; --json gives all {len(lines)}" * (len(lines) > len(rows))
    say(f"{spectrum.name}: the {len(rows)} smallest distances{rest}")
    print_table(["distance", "pairs", "bit errors"], rows, left=())
    say()
