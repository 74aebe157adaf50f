"""`scmadesign optimize`."""

import functools
import math
from pathlib import Path
from typing import Annotated, Any, TypedDict

from typer import Option

import scmadesign as sd
from scmadesign.cli import options
from scmadesign.cli.console import print_fields, print_json
from scmadesign.cli.design_rows import objective_rows
from scmadesign.cli.parsing import parse_fraction, parse_numbers
from scmadesign.cli.running import Job, protect_inputs
from scmadesign.errors import counted
from scmadesign.formats.known import WRITTEN
from scmadesign.link.options import Flag, LinkOptions

_INIT_HELP = (
    "The codebook to start from: a file or a catalogue name. With random, no catalogue entry takes part in a "
    "design for a link."
)
_METHOD_HELP = (
    "sdr (semidefinite relaxation), search (descents from many starts), or the baseline randomization.  "
    "[default: sdr with --init, and otherwise search]"
)
_OBJECTIVE_HELP = (
    "med (minimum Euclidean distance), ber (bit error rate of an uncoded link), or rate (the Eb/N0 that a "
    "coded link needs).  [default: rate with --code, and otherwise med]"
)
_EBN0_HELP = "ber: the one Eb/N0 to design for.  [default: 10 in AWGN at M = 4; 20 in fading]"
_RATE_HELP = "rate, without --code: the rate of a very long code, such as 0.5 or 1/3.  [default: 0.5]"
_TARGET_HELP = "With --code: the frame error rate (FER) to design for.  [default: 0.01]"
_RIVAL_HELP = (
    "A codebook of the same size to compare a design for a link with: a file or a catalogue name. Repeat the "
    "option for several."
)
_POWER_HELP = (
    "user: equal energies for all users; total: only their sum is fixed.  "
    "[default: total with --path-loss in a downlink or in awgn, and otherwise user]"
)
_RELAXATION_HELP = (
    "sdr: blocks (a small matrix for each resource) or full (the paper's one matrix).  "
    "[default: blocks where the weights are auto]"
)
_WEIGHTS_HELP = (
    "sdr: the weight of the penalty on the rank: auto, paper, a constant, or one for each half-step.  "
    "[default: auto]"
)
_SOLVER_HELP = "sdr: clarabel or scs.  [default: clarabel for blocks, scs for full]"
_PAPR_HELP = (
    "The highest peak-to-average power ratio (PAPR) allowed: a codeword's energy over its user's mean, and "
    "not the peak of an OFDM symbol."
)
_POLISH_HELP = "At the end, raise the MED by linear programmes.  [default: --polish]"
_TIME_HELP = "End by then.  [default: for a search without --starts, 60, or 180 with --code]"


def _parse_weights(option: str, text: str) -> str | float | list[float]:
    if text.isalpha():
        return text
    numbers = parse_numbers(option, text)
    return numbers if len(numbers) > 1 else numbers[0]


class Keywords(TypedDict, total=False):
    """The flags that are keywords of `optimize`."""

    method: Annotated[str, Flag(_METHOD_HELP, "NAME")]
    objective: Annotated[str, Flag(_OBJECTIVE_HELP, "NAME")]
    ebn0_db: Annotated[float, Flag(_EBN0_HELP, "DB")]
    rate: Annotated[float, Flag(_RATE_HELP, "R"), parse_fraction]
    target_fer: Annotated[float, Flag(_TARGET_HELP, "RATE")]
    rivals: Annotated[list[str] | None, Option("--rival", metavar="CODEBOOK", help=_RIVAL_HELP)]
    power: Annotated[str, Flag(_POWER_HELP, "RULE")]
    max_papr_db: Annotated[float, Flag(_PAPR_HELP, "DB")]
    min_mpd: Annotated[float, Flag("The lowest minimum product distance (MPD) allowed.", "MPD")]
    projections: options.Projections
    relaxation: Annotated[str, Flag(_RELAXATION_HELP, "NAME")]
    weights: Annotated[Any, Flag(_WEIGHTS_HELP, "W"), _parse_weights]
    solver: Annotated[str, Flag(_SOLVER_HELP, "NAME")]
    polish: Annotated[bool, Option("--polish/--no-polish", help=_POLISH_HELP)]
    starts: Annotated[int, Flag("End after this many starts.")]
    time_limit: Annotated[float, Flag(_TIME_HELP, "SECONDS")]


def command(
    *,
    shape: options.Shape,
    init: Annotated[str | None, Option(metavar="CODEBOOK", help=_INIT_HELP)] = None,
    keywords: Keywords,
    link: LinkOptions,
    structure: options.Structure = "auto",
    seed: options.Seed = 0,
    output: options.CodebookOutput = Path("codebook.h5"),
    layout: options.Layout = None,
    variable: options.Variable = None,
    job: Job,
    as_json: options.Json = False,
) -> None:
    """Design a codebook: for the largest distance, the lowest error rate, or a coded link.

    The search makes many starts, and keeps the best result. A start is one attempt: it takes random
    codewords, or a random change of good ones found so far, and improves them until it stalls.

    \b
    Examples: scmadesign optimize --J 6 --init deka
              scmadesign optimize --code nr:512/1024 --outer-iterations 3
    """
    from scmadesign.formats.writing import require_format_for

    design = functools.partial(
        sd.optimize,
        init,
        layout=layout,
        variable=variable,
        **shape.keywords(),
        structure=structure,
        seed=seed,
        **keywords,
        **link,
    )

    def store(result: "sd.Design") -> None:
        sd.save(result.codebook, output)
        _show(result, output, as_json)

    protect_inputs(output, *link.values(), *keywords.get("rivals") or ())
    # Some formats cannot hold an M for each user, which must be known before the work begins.
    sizes = shape.sizes if init in (None, "random") else sd.load(init, layout=layout, variable=variable).sizes
    require_format_for(sizes, output)
    job.run(design, store, [(output, WRITTEN)])


def _show(result: "sd.Design", output: Path, as_json: bool) -> None:
    from scmadesign.geometry.metrics import diversity, mpd, papr_db, short_cycles

    codebook, simulated = result.codebook, result.simulated
    unprinted = "codebook", "history", "extras"
    figures: dict[str, Any] = {key: value for key, value in vars(result).items() if key not in unprinted} | {
        **result.extras,
        "standings": [vars(each) for each in result.standings],
        "simulated": simulated and simulated.to_dict(),
        "bound_gap": result.bound - result.med,
        "mpd": mpd(codebook),
        "sizes": codebook.sizes,
        "is_proved": result.is_proved,
        "graph": codebook.graph.matrix.astype(int),
        "diversity": diversity(codebook),
        "short_cycles": short_cycles(codebook.graph),
        "papr_db": papr_db(codebook),
        "user_energies": codebook.user_energies,
        "command": codebook.provenance.parameters["command"],
        "output": str(output),
    }
    if as_json:
        print_json(figures)
        return
    energies = " ".join(f"{energy:.3f}" for energy in codebook.user_energies)
    fields = [("MED", "too large to measure" if math.isnan(result.med) else f"{result.med:.4f}")]
    fields += objective_rows(result)
    if codebook.provenance.parameters.get("graph") == "auto":
        users = [",".join(map(str, own.nonzero()[0] + 1)) for own in codebook.graph.matrix.T]
        fields.append(("users' resources", "  ".join(users)))
    if codebook.provenance.parameters["objective"] == "med":
        if result.is_proved or result.graph_bound < result.bound:
            proof = ", so the MED is proved best on it" if result.is_proved else ""
            fields.append(("bound on this graph", f"{result.graph_bound:.4f}{proof}"))
        gap = f" ({figures['bound_gap']:.4f} above the MED)" if result.med >= 0 else ""
        fields.append(("upper bound", f"{result.bound:.4f} on all graphs{gap}"))
    fields += [
        ("MPD", f"{figures['mpd']:.4f}"),
        ("diversity", str(figures["diversity"])),
        ("short cycles", str(figures["short_cycles"])),
        ("PAPR", f"{figures['papr_db']:.2f} dB (of a codeword's energy, not of an OFDM symbol)"),
        ("user energies", energies),
    ]
    if result.rank_ratio is not None:
        fields += [("rank ratio", f"{result.rank_ratio:.1e}"), ("penalty gap", f"{result.penalty_gap:.1e}")]
    done = "" if result.starts is None else f" and {counted(result.starts, 'start')}"
    fields += [
        ("stop reason", f"{result.stop_reason}, after {result.seconds:.1f} s{done}"),
        ("to repeat", figures["command"]),
        ("wrote", str(output)),
    ]
    print_fields(fields)
