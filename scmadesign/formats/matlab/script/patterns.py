"""What can be told from the look of statements, without running them."""

from collections.abc import Iterable, Iterator

from scmadesign.formats.matlab.script import syntax
from scmadesign.formats.matlab.script.syntax import (
    Assignment,
    Block,
    Command,
    Node,
    Reference,
    Statement,
    Step,
    Subscripts,
)

LOOPS = ("for", "parfor", "while")


def walk(statements: Iterable[Statement]) -> Iterator[Statement]:
    """Yield each statement, and the clauses and statements inside it."""
    for statement in statements:
        yield statement
        if isinstance(statement, Block):
            yield from walk([*statement.body, *statement.clauses])


def leaves_loop(statements: list[Statement]) -> bool:
    """Whether the statements hold a `break` or `continue` for the loop around them."""
    return any(
        (isinstance(one, Command) and one.name in ("break", "continue"))
        or (
            isinstance(one, Block)
            and one.keyword not in (*LOOPS, "do")
            and leaves_loop([*one.body, *one.clauses])
        )
        for one in statements
    )


def names_assigned(body: list[Statement]) -> set[str]:
    """The variables that the statements may assign or declare."""
    names: set[str] = set()
    for statement in walk(body):
        names.update(statement.uses.assigned, (target.name for target in statement.targets))
        if isinstance(statement, Command) and statement.name in ("global", "persistent", "syms"):
            names.update(statement.names)
    return names


def names_used(body: list[Statement]) -> set[str]:
    """The variables and functions that the statements may read or call."""
    return {name for one in walk(body) for name in one.uses.names}


def is_page(step: Step) -> bool:
    """Whether the subscripts pick one matrix of three axes, as (:, :, 1) and (j, :, :) do."""
    items: list[Node] = step.items if isinstance(step, Subscripts) else []
    return len(items) == 3 and sum(item is syntax.COLON for item in items) == 2


def is_allocation(source: Node) -> bool:
    """Whether an expression only makes room, as `zeros(4, 4, 6)` and `cell(1, 6)` do."""
    match source:
        case Reference(name="complex", steps=[syntax.Subscripts(items=[inner])]):
            return is_allocation(inner)
    return isinstance(source, Reference) and source.name in ("zeros", "cell")


def looks_like_matrix(statement: Statement) -> bool:
    """Whether a statement assigns what looks like a codebook, even if the value is unknown."""
    if not isinstance(statement, Assignment):
        return False
    source = statement.source
    while isinstance(source, syntax.Chain):
        source = source.first
    has_rows = isinstance(source, syntax.Brackets) and len(source.rows) > 1
    return has_rows or any(is_page(step) for target in statement.targets for step in target.steps)


def is_copy(source: Node) -> bool:
    """Whether an expression only joins and transposes whole variables, as `[C1 C2']` and `cat` do."""
    match source:
        case syntax.Chain(first=first, links=links):
            return all(operand is None for _, operand in links) and is_copy(first)
        case syntax.Brackets(rows=rows):
            return all(is_copy(item) for row in rows for item in row)
        case Reference(name="cat", steps=[Subscripts(items=items)]):
            return all(map(is_copy, items))
    return isinstance(source, syntax.Constant) or (isinstance(source, Reference) and source.is_whole)


def is_table(source: Node) -> bool:
    """Whether an expression lists its entries in brackets, perhaps transposed or joined by `cat`."""
    if isinstance(source, syntax.Chain):
        return all(operand is None for _, operand in source.links) and is_table(source.first)
    return isinstance(source, syntax.Brackets) or (isinstance(source, Reference) and source.name == "cat")
