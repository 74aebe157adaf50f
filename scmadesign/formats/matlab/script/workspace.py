"""A script's variables, and how an assignment changes them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from scmadesign.formats.matlab.script import indexing, syntax
from scmadesign.formats.matlab.script.effort import Effort
from scmadesign.formats.matlab.script.expressions import Evaluator, OwnFunction, cause_of
from scmadesign.formats.matlab.script.history import History, Path
from scmadesign.formats.matlab.script.patterns import LOOPS, is_allocation, is_copy, is_page, is_table
from scmadesign.formats.matlab.script.syntax import Reference, Step, Subscripts
from scmadesign.formats.matlab.script.values import (
    EMPTY,
    Cells,
    Struct,
    Unknown,
    UnknownError,
    Value,
    array_of,
    boxed,
    holds_matrix,
    known,
    spoiled,
)


class Workspace(Evaluator):
    """The variables of a script, or of one call of a function, to evaluate and to assign.

    `cleared` are the variables that the script has removed.
    After `load`, `eval` or another script, all variables are unknown, so nothing is computed from them.
    `as_they_stood` holds what they would be if that statement had left them alone.
    """

    def __init__(self, own_functions: Mapping[str, OwnFunction], effort: Effort) -> None:
        super().__init__(own_functions, effort)
        self.cleared: dict[str, Value] = {}
        self.as_they_stood: dict[str, Value] = {}
        self.histories: dict[Path, History] = {}
        self._has_overwritten = self._has_assumed_size = False

    def follow(
        self, statement: syntax.Assignment, target: Reference, value: Value | None, blocks: list[str]
    ) -> None:
        """Give one of a statement's targets its value, and keep its history. `blocks` are those around it."""
        is_computed = bool(blocks) or not self._is_typed_out(statement)
        is_fresh = target.is_whole and target.name not in statement.names_read
        self._has_overwritten = self._has_assumed_size = False
        self.assign(target, value)
        history = self.histories.setdefault(target.path, History())
        history.is_computed = is_computed or (history.is_computed and not is_fresh)
        history.is_blank = target.is_whole and is_allocation(statement.source)
        history.is_paged = bool(target.steps) and is_page(target.steps[-1])
        if target.is_whole:
            history.doubted_at.clear()
        if is_fresh or self._has_assumed_size:
            history.size_assumed_at = statement.line if self._has_assumed_size else 0
        if self._has_overwritten:
            history.changed_at = statement.line
        if is_fresh and not any(word in LOOPS for word in blocks):
            history.reused_at = 0
        elif is_fresh and self._has_overwritten:
            history.reused_at = statement.line

    def assign(self, target: Reference, value: Value | None) -> None:
        """Carry out `target = value`, where None stands for the `[]` that deletes."""
        if target.name == syntax.IGNORED:
            return
        held = self.variables.get(target.name, self.others)
        self.variables[target.name] = self._updated(held, target.steps, value, target.line)
        if (stood := self.as_they_stood.pop(target.name, None)) is not None and target.steps:
            self.as_they_stood[target.name] = self._updated(stood, target.steps, value, target.line)

    def spoil(self, target: Reference, cause: Unknown) -> None:
        """Make a variable or field unknown as a whole."""
        self.assign(Reference(target.line, target.name, list(target.path[1:])), cause)

    def _is_typed_out(self, statement: syntax.Assignment) -> bool:
        """Whether a statement writes a table out of single numbers, or copies such tables."""
        if is_allocation(statement.source):
            return True
        arrays = [name for name in statement.names_read if _has_many_entries(self.variables.get(name))]
        if any(self.histories.get((name,), History()).is_computed for name in arrays):
            return False
        return is_copy(statement.source) or (is_table(statement.source) and not arrays)

    def _updated(self, held: Value | None, steps: list[Step], value: Value | None, line: int) -> Value:
        """Return `held` with the value put where the steps lead. A failure spoils the innermost part only."""
        self.effort.charge_for(held)
        if not steps:
            if isinstance(value, Unknown):
                return spoiled(held, value)
            self._has_overwritten |= _differs(held, EMPTY if value is None else value)
            return EMPTY if value is None else value
        try:
            if isinstance(step := steps[0], Subscripts):
                return self._with_subscripts(held, step, steps[1:], value, line)
            struct = _as_struct(held)
            field = self._updated(struct.fields.get(step, struct.others), steps[1:], value, line)
            return replace(struct, fields={**struct.fields, step: field})
        except (UnknownError, ValueError) as error:
            cause = cause_of(error, line)
            return spoiled(held, replace(cause, may_be_codebook=cause.may_be_codebook or is_page(steps[0])))

    def _with_subscripts(
        self, held: Value | None, step: Subscripts, rest: list[Step], value: Value | None, line: int
    ) -> Value:
        if isinstance(held, Unknown) and held.is_blank and (step.in_braces or is_page(step)):
            held, self._has_assumed_size = None, True
        if step.in_braces or rest:
            cells = _as_cells(held, are_structs=not step.in_braces)
            subscripts = self.subscripts(step, cells.items.shape)
            inner = self._updated(_one_cell(cells, subscripts), rest, value, line)
            cells = replace(cells, items=indexing.assign(cells.items, subscripts, boxed(inner)))
            self.effort.charge_for(cells)
            return cells
        array = EMPTY if held is None else array_of(held)
        subscripts = self.subscripts(step, array.shape)
        if value is None:
            result = indexing.delete(array, subscripts)
        else:
            entries = array_of(value)
            result = indexing.assign(
                array.astype(entries.dtype) if held is None else array, subscripts, entries
            )
        self.effort.charge_for(result)
        self._has_overwritten |= _differs(array, result)
        return result


def _has_many_entries(value: Value | None) -> bool:
    return isinstance(value, Cells | Struct) or (isinstance(value, np.ndarray) and value.size > 1)


def _as_struct(held: Value | None) -> Struct:
    if held is None or isinstance(held, Unknown):
        return Struct(others=held and replace(held, is_blank=False))
    if isinstance(held, np.ndarray) and not held.size:
        return Struct()
    if not isinstance(held, Struct):
        raise UnknownError("only a struct can be given a field")
    return held


def _as_cells(held: Value | None, are_structs: bool) -> Cells:
    if held is None or (isinstance(held, np.ndarray) and not held.size):
        return Cells(EMPTY.astype(object), are_structs)
    if isinstance(held, Struct) and are_structs and not held.others:
        return Cells(boxed(held), are_structs)
    if not isinstance(cells := known(held), Cells) or cells.are_structs != are_structs:
        raise UnknownError("these subscripts are not supported")
    return cells


def _one_cell(cells: Cells, subscripts: list[indexing.Subscript]) -> Value | None:
    """What the cell that is being assigned holds, or None if it lies beyond the end."""
    if any(subscript is None or subscript.size != 1 or subscript.dtype == bool for subscript in subscripts):
        raise UnknownError("assigning to several cells at once is not supported")
    try:
        return indexing.read(cells.items, subscripts).flat[0] if subscripts else None
    except ValueError:
        return None


def _differs(old: Value | None, new: Value) -> bool:
    """Whether any entry that was not zero has changed. Filling in zeros, or growing, is no change."""
    if not (isinstance(old, np.ndarray) and isinstance(new, np.ndarray)):
        return holds_matrix(old) and not (isinstance(old, Unknown) and old.is_blank)
    places = np.nonzero(old)
    if not places[0].size:
        return False
    if new.size < old.size or new.ndim < old.ndim or any(np.less(new.shape[: old.ndim], old.shape)):
        return True
    return not np.array_equal(old[places], new[(*places, *(new.ndim - old.ndim) * [0])])
