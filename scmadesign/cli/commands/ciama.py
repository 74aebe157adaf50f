"""`scmadesign ciama`."""

import functools
from typing import Annotated

import scmadesign as sd
from scmadesign.cli import options, simulating
from scmadesign.cli.console import print_json, print_table, say
from scmadesign.cli.parsing import parse_names, parse_numbers
from scmadesign.errors import refuse_unless
from scmadesign.link.options import Flag, ReceiverOptions

_CODEBOOK_HELP = (
    "Files or catalogue names. Each antenna superimposes all a codebook's users.  [default: one-bit]"
)
_SCHEME_HELP = (
    "One or more, separated by commas. ciama decodes both antennas' streams jointly; stbc-scma does so under "
    "Alamouti's code. Add -two-stage to either to separate the streams first, or -weighted to also use each "
    "tone's noise level. ciama-merged is the joint decoder with one node for each tone. bia-zf (zero "
    "forcing), bia-mmse (minimum mean square error) and alamouti send plain QAM.  [default: ciama]"
)
_USERS_HELP = "For the ciama and bia schemes: how many users the alignment serves.  [default: 6]"
_QAM_HELP = "For the bia and alamouti schemes: the number of QAM points.  [default: 2]"
_EXPONENT_HELP = "The received power falls as this power of the distance.  [default: 3]"
_CHIANI_HELP = "Add the union bound with Chiani's two exponentials in place of the Q function."
_CHAIN_HELP = "Simulate every slot of every user, and not only the equivalent 2 by 2 channel."


class Keywords(ReceiverOptions, total=False):
    """The flags that are keywords of `ciama`."""

    scheme: Annotated[list[str], Flag(_SCHEME_HELP, "NAMES"), parse_names]
    ebn0_db: Annotated[list[float], Flag("Eb/N0 in dB.  [default: 0:5:25]", "DB"), parse_numbers]
    users: Annotated[int, Flag(_USERS_HELP)]
    qam_size: Annotated[int, Flag(_QAM_HELP)]
    distance: Annotated[float, Flag("Every user's distance. Path loss begins beyond 1.  [default: 1.0]")]
    path_loss_exponent: Annotated[float, Flag(_EXPONENT_HELP)]
    union_bound: simulating.UnionBound
    chiani: Annotated[bool, Flag(_CHIANI_HELP)]
    full_chain: Annotated[bool, Flag(_CHAIN_HELP)]


def command(
    codebooks: Annotated[list[str] | None, options.Files(metavar="CODEBOOK", help=_CODEBOOK_HELP)] = None,
    *,
    keywords: Keywords,
    layout: options.Layout = None,
    variable: options.Variable = None,
    simulation: simulating.Simulation,
) -> None:
    """Simulate CIAMA, which is SCMA under blind interference alignment, and its baselines.

    Blind interference alignment (BIA) lets two transmit antennas serve several users without knowing their
    channels: each user switches its antenna's mode in one time slot, and can then subtract the others.

    Example: scmadesign ciama --scheme ciama,stbc-scma,bia-mmse,alamouti --plot ciama.pdf
    """
    from scmadesign.cli.ber_tables import curve_records, print_curves
    from scmadesign.formats.loading import load_all

    refuse_unless(bool(codebooks), "to a codebook file", layout=layout, variable=variable)
    loaded = load_all(codebooks, layout=layout, variable=variable) if codebooks else None

    def show(curves: list["sd.CiamaCurve"]) -> None:
        if simulation.as_json:
            records = curve_records(curves, simulation)
            print_json(records[0] | ({"curves": records} if len(records) > 1 else {}))
            return
        header = ["scheme", "symbols", "detector", "rate", "diversity", "accounting"]
        print_table(header, map(_row, curves), left=(0, 1, 2, 5))
        say("Rate is in bits per tone and slot. Diversity is the slope of the last 3 points with 20 errors.")
        say(
            f"Eb is radiated energy; path loss {curves[0].settings['path_loss_db']:.3g} dB, "
            f"seed {simulation.seed}."
        )
        say()
        print_curves(curves, simulation)

    simulation.run(functools.partial(sd.ciama, loaded, **keywords), show)  # type: ignore[arg-type]


def _row(curve: "sd.CiamaCurve") -> list[str]:
    settings = curve.settings
    rounds = f", {settings['iterations']} iterations" if "iterations" in settings else ""
    return [
        settings["scheme"],
        settings["codebook"],
        settings.get("detector", "-") + rounds,
        f"{settings['rate']:.3f}",
        "-" if curve.diversity is None else f"{curve.diversity:.2f}",
        settings["accounting"],
    ]
