"""The tree that a script is parsed into. Every node knows its line."""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass, field

from scmadesign.formats.matlab.script.values import Unknown, Value

# These take the name of a function as text.
CALLS_BY_TEXT = frozenset({"feval", "builtin", "str2func", "cellfun", "arrayfun"})
IGNORED = "(ignored)"  # The name of the ~ in `[~, n] = size(a)`, which would parse as a negation.
_QUOTED = r"""(?:'[^']*'|"[^"]*")"""


@dataclass(frozen=True, slots=True)
class Node:
    line: int


@dataclass(frozen=True, slots=True)
class Constant(Node):
    """A number, as a 1 x 1 array, text, or the `Unknown` that stands for what could not be parsed."""

    value: Value


COLON = Constant(0, Unknown("a lone : is understood only in the subscripts of a variable"))


@dataclass(frozen=True, slots=True)
class End(Node):
    """`end` in a subscript."""


@dataclass(frozen=True, slots=True)
class Subscripts:
    """`(1, :)`, or `{1}` if `in_braces`. After a function's name, these are its arguments."""

    items: list[Node]
    in_braces: bool = False


Step = str | Subscripts  # A field's name, or subscripts.


@dataclass(frozen=True, slots=True)
class Reference(Node):
    """A name and the steps into it, such as `PAR.CB(:, :, 1)` or `sqrt(2)`."""

    name: str
    steps: list[Step]

    @property
    def path(self) -> tuple[str, ...]:
        """The name and the fields before any subscripts, which can be told without running anything."""
        return (self.name, *map(str, itertools.takewhile(lambda step: isinstance(step, str), self.steps)))

    @property
    def is_whole(self) -> bool:
        """Whether it has no subscripts."""
        return len(self.path) > len(self.steps)


@dataclass(frozen=True, slots=True)
class Operation(Node):
    """A sign, a negation or a range, as the function that computes it from its operands."""

    compute: Callable[..., Value]
    operands: list[Node]


@dataclass(frozen=True, slots=True)
class Chain(Node):
    """Operators of one precedence, applied from left to right. A transpose has no operand."""

    first: Node
    links: list[tuple[str, Node | None]]


@dataclass(frozen=True, slots=True)
class Brackets(Node):
    """`[a b; c d]`, or `{a b; c d}` if `is_cell`."""

    rows: list[list[Node]]
    is_cell: bool


@dataclass(frozen=True, slots=True)
class Uses:
    """What a statement's tokens show, even where they cannot be parsed.

    `names` may be read or called. `assigned` may change inside an expression, as in Octave's `y = x++`.
    """

    names: frozenset[str] = frozenset()
    assigned: frozenset[str] = frozenset()
    has_handle: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class Statement(Node):
    """`targets` are what an assignment or a `for` sets, and `names_read` are the names right of the `=`."""

    uses: Uses = Uses()
    targets: tuple[Reference, ...] = ()
    names_read: frozenset[str] = frozenset()


@dataclass(frozen=True, slots=True)
class Assignment(Statement):
    """`a = ...` or `[a, ~] = ...`."""

    source: Node


@dataclass(frozen=True, slots=True)
class Command(Statement):
    """A statement that assigns nothing, such as `clear all`, `plot(x)` or `return`."""

    name: str
    rest: str

    @property
    def names(self) -> list[str]:
        """The words after the first that could be names of variables, in quotes or not."""
        return re.findall(r"[A-Za-z_]\w*", self.rest)

    @property
    def words(self) -> list[str] | None:
        """The arguments of `load a.mat CB` or `load('a.mat', 'CB')`, or None if any of them is computed."""
        if not (rest := self.rest.strip()).startswith("("):
            return [word.strip("'\"") for word in re.findall(rf"{_QUOTED}|\S+", rest)]
        if not re.fullmatch(rf"\((?:\s*{_QUOTED}\s*[,)])*+\s*\)?", rest):
            return None
        return [word[1:-1] for word in re.findall(_QUOTED, rest)]


@dataclass(frozen=True, slots=True)
class Block(Statement):
    """A keyword such as `if` or `for`, its expression, and the statements under it.

    `clauses` are the further parts before its `end`, such as `elseif` and `case`. Each is a block too.
    """

    keyword: str
    expression: Node | None
    body: list[Statement]
    clauses: list["Block"] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Function(Statement):
    """A function that the file defines, and those that are `nested` in it."""

    name: str
    inputs: list[str]
    outputs: list[str]
    body: list[Statement]
    nested: list["Function"] = field(default_factory=list)

    @property
    def parameters(self) -> set[str]:
        """The names of its arguments and results."""
        return {*self.inputs, *self.outputs}
