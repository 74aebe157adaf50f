"""Following a script's statements. Whatever an unknown branch or loop may assign becomes unknown."""

import functools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from scmadesign.formats.matlab.script import syntax
from scmadesign.formats.matlab.script.effort import Effort
from scmadesign.formats.matlab.script.expressions import cause_of
from scmadesign.formats.matlab.script.functions.calling import FUNCTIONS
from scmadesign.formats.matlab.script.history import History, Path
from scmadesign.formats.matlab.script.patterns import (
    LOOPS,
    is_allocation,
    leaves_loop,
    looks_like_matrix,
    walk,
)
from scmadesign.formats.matlab.script.scopes import Scope, intruders
from scmadesign.formats.matlab.script.side_effects import SideEffects
from scmadesign.formats.matlab.script.syntax import Assignment, Block, Command, Reference, Statement
from scmadesign.formats.matlab.script.values import (
    Cells,
    Unknown,
    UnknownError,
    Value,
    array_of,
    tidy,
)
from scmadesign.formats.matlab.script.workspace import Workspace

_ENDS_THE_RUN = ("return", "exit", "quit")
_MAX_CALL_DEPTH = 4  # Enough for helper functions, and it ends any recursion soon.


class Program:
    """What the calls in one file share: its functions, and the cap on their effort."""

    def __init__(self, scopes: list[Scope]) -> None:
        self.effort = Effort()
        self.functions = {scope.function.name: functools.partial(self._call, scope) for scope in scopes}
        self.intruders = intruders(scopes)
        self.called: set[str] = set()
        self._definitions = Counter(scope.function.name for scope in scopes)
        self._depth = 0

    def _call(self, scope: Scope, arguments: list[Value], outputs: int) -> list[Value]:
        function = scope.function
        if self._definitions[function.name] > 1 or (scope.is_nested and function.name in FUNCTIONS):
            raise UnknownError(f"more than one function is called {function.name}")
        if (
            len(arguments) > len(function.inputs)
            or outputs > len(function.outputs)
            or function.parameters & {"varargin", "varargout"}
        ):
            raise UnknownError(f"this call of {function.name} is not supported")
        if self._depth >= _MAX_CALL_DEPTH:
            raise UnknownError("the calls nest too deeply to follow")
        callee = Interpreter(self, scope, is_called=True)
        self._depth += 1
        try:
            with self.effort.share():
                callee.run(dict(zip(function.inputs, arguments, strict=False), nargin=tidy(len(arguments))))
        finally:
            self._depth -= 1
        self.called.add(function.name)
        unset = Unknown(f"{function.name} does not set its result", function.line)
        return [callee.workspace.variables.get(name, unset) for name in function.outputs[:outputs]]


class Interpreter:
    """Runs one script, or one call of a function."""

    def __init__(self, program: Program, scope: Scope, is_called: bool = False) -> None:
        self.workspace = Workspace(program.functions, program.effort)
        self.scope = scope
        self._effects = SideEffects(self.workspace, program.intruders, is_script=not scope.function.name)
        self._effort = program.effort
        self._is_called = is_called
        # After a `return` that may have happened, what was set by then can hold its old value or a new one.
        self._left_early: dict[Path, Unknown] = {}

    def run(self, arguments: dict[str, Value]) -> None:
        """Follow the statements to their end, or to a `return`."""
        self._effort.charge(steps=len(self.scope.doubtful), always=True)
        self.workspace.variables.update(arguments | self.scope.doubtful)
        self._run(self.scope.function.body, around=[])

    def _run(self, statements: list[Statement], around: list[str]) -> str:
        """Follow statements inside the blocks whose keywords are `around`.

        Return "break", "continue" or "return" if that word ends them early, and otherwise "".
        """
        for statement in statements:
            self._effort.start_statement(statement.line)
            self._effects.apply(statement)
            match statement:
                case Assignment():
                    self._assignment(statement, around)
                case Block(keyword=keyword) if keyword != "arguments":  # `scopes` deals with those.
                    if jump := self._block(statement, around):
                        return jump
                case Command(name="break" | "continue" | "return" as jump):
                    return jump
                case Command(name="error" | "exit" | "quit" as name) if name not in self.workspace.variables:
                    self._may_have_returned(statement.line)  # `error` goes on if its message is empty.
        return ""

    # Assignments

    def _assignment(self, statement: Assignment, around: list[str]) -> None:
        values: list[Value | None] = list(self._values(statement))
        if statement.source == syntax.Brackets(statement.source.line, [], is_cell=False):
            values[0] = None
        for target, value in zip(statement.targets, values, strict=True):
            if doubt := self._doubt_about(target):
                self.workspace.spoil(target, replace(doubt, may_be_codebook=looks_like_matrix(statement)))
            else:
                self.workspace.follow(statement, target, value, around)

    def _values(self, statement: Assignment) -> list[Value]:
        count, source = len(statement.targets), statement.source
        try:
            if len(values := self.workspace.results(source, count)) != count:
                raise UnknownError(Unknown(f"expected {count} values, found {len(values)}", source.line))
        except UnknownError as error:
            is_blank = is_allocation(source) and not error.unknown.fault
            unknown = replace(error.unknown, may_be_codebook=looks_like_matrix(statement), is_blank=is_blank)
            values = [unknown for _ in range(count)]
        return values

    def _doubt_about(self, target: Reference) -> Unknown | None:
        if doubt := self.scope.doubtful.get(target.name, self._effects.lasting):
            return doubt
        paths = (target.path[:length] for length in range(1, len(target.path) + 1))
        return next((self._left_early[path] for path in paths if path in self._left_early), None)

    # Branches and loops

    def _block(self, block: Block, around: list[str]) -> str:
        """Follow a branch or a loop, and return the word that jumps out of it, as `_run` does."""
        for clause in block.clauses:
            self._effects.apply(clause)
        jump, inside = "", [*around, block.keyword]
        try:
            if block.keyword in LOOPS:
                jump = self._loop(block, inside)
            else:
                jump = self._run(self._chosen_body(block), inside)
        except (UnknownError, ValueError) as error:
            self._pass_over(block, _blaming(block, error), is_in_loop=any(word in LOOPS for word in around))
        if block.keyword == "parfor" and not jump:
            self._forget_temporaries(block)
        return jump

    def _chosen_body(self, block: Block) -> list[Statement]:
        if block.expression is None:
            raise UnknownError("it is not supported")
        if block.keyword == "switch":
            subject = self.workspace.value(block.expression)
            clauses, holds = block.clauses, lambda case: _matches(subject, self.workspace.value(case))
        else:
            clauses, holds = [block, *block.clauses], self.workspace.is_true
        return next((one.body for one in clauses if one.expression is None or holds(one.expression)), [])

    def _loop(self, block: Block, inside: list[str]) -> str:
        with self._effort.share():
            for _ in self._passes(block):
                self._effort.start_statement(block.line)
                if (jump := self._run(block.body, inside)) in ("break", "return"):
                    return "" if jump == "break" else jump
        return ""

    def _forget_temporaries(self, block: Block) -> None:
        """MATLAB's `parfor` drops what each pass sets afresh, while Octave's keeps the last value."""
        cause = Unknown("parfor does not keep the temporary variables of its passes", block.line)
        for statement in walk([block]):
            self._effort.charge()
            for target in statement.targets:
                if not target.steps and target.name not in statement.names_read:
                    self.workspace.spoil(target, cause)

    def _passes(self, block: Block) -> Iterator[None]:
        """Yield once for each pass of a loop, with its variable set."""
        assert block.expression is not None
        if block.keyword == "while":
            while self.workspace.is_true(block.expression):
                yield
            return
        columns = array_of(self.workspace.value(block.expression))
        if not block.targets or columns.ndim > 2 or (not len(columns) and columns.shape[1]):
            raise UnknownError("it is not supported in this form")
        (counter,) = block.targets
        if doubt := self.scope.doubtful.get(counter.name, self._effects.lasting):
            raise UnknownError(doubt)
        self.workspace.assign(counter, Unknown("the loop has no passes", block.line))
        for index in range(columns.shape[1]):
            self.workspace.variables[counter.name] = tidy(columns[:, index : index + 1])
            yield

    def _pass_over(self, block: Block, cause: Unknown, is_in_loop: bool) -> None:
        """Make unknown whatever a block may have changed, since it may have run in whole or in part."""
        statements = list(walk([block]))
        for statement in statements:
            self._effort.charge()
            self._effects.apply(statement, doubt=cause)
            for target in statement.targets:
                self.workspace.spoil(target, replace(cause, may_be_codebook=looks_like_matrix(statement)))
                self.workspace.histories.setdefault(target.path, History()).is_blank = False
        breaks = leaves_loop([block])
        returns = any(isinstance(one, Command) and one.name in _ENDS_THE_RUN for one in statements)
        if returns or (breaks and not is_in_loop):
            self._may_have_returned(block.line)
        if breaks and is_in_loop:
            raise UnknownError(cause)  # The loop around the block cannot be followed either.

    def _may_have_returned(self, line: int) -> None:
        """Mark the variables set so far, so that assigning to one of them again makes it unknown."""
        histories = self.workspace.histories
        arguments = self.workspace.variables.keys() - {path[0] for path in histories}
        # Untouched zeros are no codebook, so a script must go on to fill them. A call may return them.
        paths = [path for path, one in histories.items() if self._is_called or not one.is_blank]
        paths += [(name,) for name in arguments]
        self._effort.charge(steps=len(paths), always=True)
        self._left_early |= dict.fromkeys(paths, Unknown("the script may or may not return here", line))


def _blaming(block: Block, error: Exception) -> Unknown:
    """Return why the variables of a block that could not be followed are unknown."""
    cause = cause_of(error, block.line)
    if cause.is_from_block or cause.is_from_file:  # An earlier block, or another file, is the first cause.
        return replace(cause, may_be_codebook=False)
    where = "" if cause.line == block.line else f" on line {cause.line}"
    return Unknown(
        f"this {block.keyword} cannot be followed ({cause.reason}{where})", block.line, is_from_block=True
    )


def _matches(subject: Value, case: Value) -> bool:
    """Whether a `case` takes the value of its `switch`."""
    labels = list(case.items.flat) if isinstance(case, Cells) else [case]
    if isinstance(subject, str) and all(isinstance(label, str) for label in labels):
        return subject in labels
    return array_of(subject).item() in [array_of(label).item() for label in labels]
