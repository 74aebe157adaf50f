"""Options that several commands share. Each is declared here once, alone or in a group (see `groups`)."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from scmadesign.cli.parsing import expand_wildcards, parse_whole_or_real

# The argument of a command that takes several files.
Files = functools.partial(Argument, callback=expand_wildcards)
Json = Annotated[bool, Option("--json", help="Print one JSON value and nothing else.")]
Force = Annotated[bool, Option("--force", help="Replace output files that exist.")]
Seed = Annotated[int, Option("--seed", help="Seed of all random numbers.")]
Style = Annotated[
    str | None,
    Option("--style", metavar="NAME", help="The figure's look: screen, or ieee for a journal's column."),
]
Metric = Annotated[
    str | None,
    Option(
        "--metric",
        metavar="RATE",
        help="Show ber, ser or fer: the bit, symbol or frame error rate. With --activity, also missed or "
        "false_alarm.  [default: ber]",
    ),
]
GainOf = Annotated[
    str | None,
    Option(
        "--gain-of",
        metavar="WHICH",
        help="With a target, show the gains of the best codebook, or of the first.  [default: best]",
    ),
]
TargetFer = Annotated[
    float | None,
    Option("--target-fer", metavar="RATE", help="Find the Eb/N0 needed for this frame error rate (FER)."),
]
Labels = Annotated[
    str | None,
    Option("--labels", metavar="A,B", help=r"A label for each curve, in order. Write \, for a comma in one."),
]
CodebookOutput = Annotated[
    Path,
    Option(
        "--output", "-o", metavar="FILE", help="Where the codebook goes: .h5 .mat .cb .npy .csv .json .tex"
    ),
]

Users = Annotated[int | None, Option("--J", "--users", help="Users.  [default: 6]")]
Resources = Annotated[int | None, Option("--K", "--resources", help="Resources.  [default: 4]")]
Size = Annotated[
    str | None,
    Option(
        "--M",
        "--size",
        metavar="M",
        help="Codewords of each user: one number, or a list such as 8,8,4,4,2,2.  [default: 4]",
    ),
]
Degree = Annotated[int | None, Option("--N", "--degree", help="Resources of each user.  [default: 2]")]
GraphFile = Annotated[
    str | None,
    Option(
        "--graph",
        metavar="FILE",
        help="A 0/1 matrix with resources in rows and users in columns, or a codebook that has the graph. "
        "In optimize, auto designs the graph too.",
    ),
]

Power = Annotated[
    str, Option(metavar="RULE", help="user: equal energies for all users; total: only their sum is fixed.")
]
Structure = Annotated[
    str, Option(metavar="NAME", help="Codewords that are linear in the bits, antipodal, free, or auto.")
]
Projections = Annotated[
    int | None,
    Option(
        metavar="Q", help="The most distinct points of a user on a resource. Fewer are quicker to detect."
    ),
]

Layout = Annotated[
    str | None, Option("--layout", metavar="AXES", help="Axes of an ambiguous codebook file, such as KMJ.")
]
OccupiedGraph = Annotated[
    str | None,
    Option(
        "--graph",
        metavar="FILE",
        help="The factor graph of a codebook file that leaves out its zeros: a 0/1 matrix or catalogue name.",
    ),
]
Variable = Annotated[
    str | None, Option("--variable", metavar="NAME", help="Which variable of a codebook file to read.")
]


@dataclass(frozen=True)
class Shape:
    """The size of a system, or its graph."""

    users: Users = None
    resources: Resources = None
    size: Size = None
    degree: Degree = None
    graph: GraphFile = None

    @property
    def sizes(self) -> list[Any]:
        """The numbers given for M. Any that is not whole is left for the library to refuse."""
        return [] if self.size is None else parse_whole_or_real("--M", self.size)

    def keywords(self) -> dict[str, Any]:
        """The options that were given, as the library's functions take them."""
        size = self.sizes[0] if len(self.sizes) == 1 else self.sizes or None
        return {key: value for key, value in (vars(self) | {"size": size}).items() if value is not None}
