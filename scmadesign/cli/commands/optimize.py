"""`scmadesign optimize`."""

import functools
import math
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import scmadesign as sd
from scmadesign.cli import options
from scmadesign.cli.console import print_fields, print_json
from scmadesign.cli.design_rows import objective_rows
from scmadesign.cli.parsing import parse_fraction, parse_numbers
from scmadesign.cli.running import Job, protect_inputs
from scmadesign.errors import counted
from scmadesign.formats.known import WRITTEN
from scmadesign.link.options import LinkOptions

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
_TIME_HELP = "End by then.  [default: for a search without --starts, 60, or 180 with --code]"


def command(
    *,
    shape: options.Shape,
    init: Annotated[str | None, Option(metavar="CODEBOOK", help=_INIT_HELP)] = None,
    method: Annotated[str | None, Option(metavar="NAME", help=_METHOD_HELP)] = None,
    objective: Annotated[str | None, Option(metavar="NAME", help=_OBJECTIVE_HELP)] = None,
    ebn0: Annotated[float | None, Option(metavar="DB", help=_EBN0_HELP)] = None,
    rate: Annotated[str | None, Option(metavar="R", help=_RATE_HELP)] = None,
    link: LinkOptions,
    target_fer: Annotated[float | None, Option(metavar="RATE", help=_TARGET_HELP)] = None,
    rival: Annotated[list[str] | None, Option(metavar="CODEBOOK", help=_RIVAL_HELP)] = None,
    power: Annotated[str | None, Option(metavar="RULE", help=_POWER_HELP)] = None,
    max_papr: Annotated[float | None, Option(metavar="DB", help=_PAPR_HELP)] = None,
    min_mpd: Annotated[
        float | None, Option(metavar="MPD", help="The lowest minimum product distance (MPD) allowed.")
    ] = None,
    structure: options.Structure = "auto",
    projections: options.Projections = None,
    relaxation: Annotated[str | None, Option(metavar="NAME", help=_RELAXATION_HELP)] = None,
    weights: Annotated[str | None, Option(metavar="W", help=_WEIGHTS_HELP)] = None,
    solver: Annotated[str | None, Option(metavar="NAME", help=_SOLVER_HELP)] = None,
    polish: Annotated[
        bool, Option("--polish/--no-polish", help="At the end, raise the MED by linear programmes.")
    ] = True,
    starts: Annotated[int | None, Option(help="End after this many starts.")] = None,
    time_limit: Annotated[float | None, Option(metavar="SECONDS", help=_TIME_HELP)] = None,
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

    schedule: Any = weights
    if weights is not None and not weights.isalpha():
        numbers = parse_numbers("--weights", weights)
        schedule = numbers if len(numbers) > 1 else numbers[0]
    design = functools.partial(
        sd.optimize,
        init,
        layout=layout,
        variable=variable,
        **shape.keywords(),
        method=method,
        objective=objective,
        **link,
        target_fer=target_fer,
        rate=None if rate is None else parse_fraction("--rate", rate),
        relaxation=relaxation,
        ebn0_db=ebn0,
        rivals=rival,
        power=power,
        max_papr_db=max_papr,
        min_mpd=min_mpd,
        structure=structure,
        projections=projections,
        weights=schedule,
        solver=solver,
        starts=starts,
        time_limit=time_limit,
        polish=polish,
        seed=seed,
    )

    def store(result: "sd.Design") -> None:
        sd.save(result.codebook, output)
        _show(result, output, as_json)

    protect_inputs(output, *link.values(), *rival or ())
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
