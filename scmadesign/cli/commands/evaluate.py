"""`scmadesign evaluate`."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any

from typer import Option

import scmadesign as sd
from scmadesign.cli import options, simulating
from scmadesign.cli.console import print_json, say
from scmadesign.cli.groups import parse_vary
from scmadesign.cli.metrics_table import note_costly_metrics, print_metrics
from scmadesign.cli.parsing import parse_fraction, parse_numbers
from scmadesign.cli.running import protect_inputs
from scmadesign.errors import refuse_unless
from scmadesign.link.options import LinkOptions

_EBN0_HELP = "Eb/N0 in dB: 0:2:12 or 6,8,10.  [default: suits the link]"
_ESN0_HELP = "In place of --ebn0: the energy of one user's codeword over the noise power, in dB."
_SAMPLING_HELP = (
    "plain, importance (for very small error rates without a code), or auto: plain, and unless --max-bits is "
    "given, importance sampling for the points that are left with too few errors.  [default: auto]"
)
_RATE_HELP = "Find the Eb/N0 from which every user can carry this code rate: 0.5 or 1/3."
_VARY_HELP = (
    "Simulate several values of one option of the channel, the detector or the code: iterations=1:6 or "
    "detector=mpa,ml. At one --ebn0, numbers make the axis; otherwise each value gives a curve."
)
_BASELINES_HELP = (
    "Add two curves: each user of the first codebook alone, and orthogonal QAM at the same rate."
)
_SUM_RATE_HELP = "Find the mutual information between all users' codewords and the signal, in bits per block."


def command(
    codebooks: Annotated[list[str], options.Files(metavar="CODEBOOK...", help="Files or catalogue names.")],
    *,
    ebn0: Annotated[str | None, Option(metavar="DB", help=_EBN0_HELP)] = None,
    esn0: Annotated[str | None, Option(metavar="DB", help=_ESN0_HELP)] = None,
    vary: Annotated[list[str] | None, Option(metavar="OPTION=A,B,C", help=_VARY_HELP)] = None,
    baselines: Annotated[bool, Option("--baselines", help=_BASELINES_HELP)] = False,
    link: LinkOptions,
    rate: Annotated[str | None, Option(metavar="R", help=_RATE_HELP)] = None,
    sum_rate: Annotated[bool, Option("--sum-rate", help=_SUM_RATE_HELP)] = False,
    target_fer: options.TargetFer = None,
    sampling: Annotated[str | None, Option(metavar="NAME", help=_SAMPLING_HELP)] = None,
    ber: Annotated[bool, Option("--ber/--no-ber", help="Simulate, or give the metrics alone.")] = True,
    union_bound: simulating.UnionBound = None,
    analytic: Annotated[
        str | None, Option(metavar="FORM", help="Add Yu et al.'s Rayleigh estimate: integral or chebyshev.")
    ] = None,
    layout: options.Layout = None,
    variable: options.Variable = None,
    graph: options.OccupiedGraph = None,
    simulation: simulating.Simulation,
) -> None:
    """Score codebooks: their distances and peak power, and their error rates on the same random numbers.

    Example: scmadesign evaluate huang deka --ebn0 0:2:10 --plot ber.pdf
    """
    from scmadesign.cli.ber_tables import curve_records, print_curves, print_sum_rates, print_thresholds
    from scmadesign.counts.tables import link_phrases, shared_settings
    from scmadesign.formats.loading import load_all

    varied = parse_vary(vary)
    values = [each for own in (link.values(), *(varied or {}).values()) for each in own]
    protect_inputs(simulation.output, *codebooks, graph, *values)
    coded = "code" in link or "code" in (varied or {})
    simulation = simulation.aimed_at_fer(target_fer, coded)
    # `evaluate` refuses the keywords that would have no effect. These flags do not reach it, so check here.
    shown: dict[str, Any] = {key: getattr(simulation, key) for key in ("target_ber", "metric", "per_user")}
    if not ber:
        points = {"ebn0": ebn0, "esn0": esn0, "sum_rate": sum_rate, "code": link.get("code")}
        beside = {"sampling": sampling, "union_bound": union_bound is not None, "plot": simulation.plot}
        of_run = {"scheduler": simulation.job.scheduler, "vary": vary} if rate is None else {}
        where = "to a simulation, and --no-ber gives the metrics alone"
        refuse_unless(False, where, **points, **beside, **of_run, **shown)
    elif (sum_rate or rate is not None) and not coded:
        where = f"with --code, since {'--sum-rate' if sum_rate else '--rate'} alone counts no errors"
        refuse_unless(False, where, **shown, plot=None if sum_rate or ebn0 or esn0 else simulation.plot)
    simulate: Callable[..., Any] = functools.partial(
        sd.evaluate,
        load_all(codebooks, layout=layout, variable=variable, graph=graph),
        [] if not ber else None if ebn0 is None else parse_numbers("--ebn0", ebn0),
        esn0_db=None if esn0 is None else parse_numbers("--esn0", esn0),
        **link,
        vary=varied,
        baselines=baselines,
        rate=None if rate is None else parse_fraction("--rate", rate),
        sum_rate=sum_rate,
        sampling="auto" if sampling is None else sampling,
        union_bound=union_bound,
        analytic=analytic,
    )

    def show(results: list["sd.Evaluation"]) -> None:
        own = [each for each in results if not each.is_baseline]
        # A codebook may have a curve for each varied value, and its metrics come once.
        measured = list({id(each.metrics): replace(each, name=each.codebook.name) for each in own}.values())
        if simulation.as_json or not ber:
            note_costly_metrics(measured)
        if simulation.as_json:
            print_json(curve_records(results, simulation))
            return
        print_metrics(measured, is_brief=ber)
        if "user_powers" in link:
            say("These metrics are the codebook's own, without --user-powers.")
        if ber or rate is not None:
            say()
            settings = shared_settings([each.settings for each in own])
            weighted = ["importance sampling"] * (sampling == "importance")
            say("; ".join([*link_phrases(settings).values(), *weighted, f"seed {simulation.seed}"]))
            print_thresholds(results)
            print_sum_rates(results)
            print_curves(results, simulation)

    def measure(checkpoint: object, **run: Any) -> Any:
        """The metrics alone are found in one go, so they need no checkpoint beside the output."""
        return simulate(**run)

    silent = "activity" in link or "activity" in (varied or {})
    simulation.run(simulate if ber or rate is not None else measure, show, coded=coded, silent=silent)
