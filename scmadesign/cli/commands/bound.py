"""`scmadesign bound`."""

import dataclasses
import math
from typing import Annotated

from typer import Option

import scmadesign as sd
from scmadesign.cli import options
from scmadesign.cli.console import print_fields, print_json


def command(
    shape: options.Shape,
    solver: Annotated[str, Option(metavar="NAME", help="The conic solver: clarabel or scs.")] = "clarabel",
    power: options.Power = "total",
    as_json: options.Json = False,
) -> None:
    """Bound the minimum Euclidean distance (MED) of any codebook on a graph, and on all graphs of its size.

    Example: scmadesign bound --J 6 --K 4 --M 8
    """

    result = sd.bound(**shape.keywords(), solver=solver, power=power)
    if as_json:
        fields = dataclasses.asdict(result)
        print_json({"bound": fields.pop("value"), **fields})
        return
    powers = "equal powers" if power == "user" else "any powers"
    rows = [("MED at most", f"{result.value:.4f} (the {result.name} bound), on this graph with {powers}")]
    rows += [("on all graphs", f"{result.all_graphs:.4f}, with any powers and no more resources in use")]
    rows += [("Lagrange dual", f"{result.dual:.4f} (certified)"), ("packing", f"{result.packing:.4f}")]
    blichfeldt = f"{result.blichfeldt:.4f}" if math.isfinite(result.blichfeldt) else "does not apply"
    print_fields([*rows, ("Blichfeldt", blichfeldt), ("subset", f"{result.subset:.4f} (certified)")])
