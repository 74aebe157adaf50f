"""Evaluating an expression."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from scmadesign.errors import InputError
from scmadesign.formats.contents import LineError
from scmadesign.formats.matlab.script import indexing, operators, syntax
from scmadesign.formats.matlab.script.effort import Effort
from scmadesign.formats.matlab.script.functions.calling import FUNCTIONS, call
from scmadesign.formats.matlab.script.syntax import Node, Reference, Subscripts
from scmadesign.formats.matlab.script.values import (
    Cells,
    Struct,
    Unknown,
    UnknownError,
    Value,
    array_of,
    boxed,
    from_file,
    known,
    tidy,
    truths,
)

# One of the file's own functions. It takes the arguments and the number of results wanted.
OwnFunction = Callable[[list[Value], int], list[Value]]
_READ_A_FILE = ("load", "importdata", "matfile", "readmatrix", "csvread", "dlmread", "xlsread", "h5read")
_IMAGINARY_UNITS = ("i", "j", "I", "J")


def cause_of(error: Exception, line: int) -> Unknown:
    """Return why an evaluation failed, and blame this line unless another one has been blamed."""
    if isinstance(error, LineError):  # The cap on effort refuses the whole file, and not just one value.
        raise error
    if isinstance(error, UnknownError):
        return error.unknown if error.unknown.line else replace(error.unknown, line=line)
    if isinstance(error, InputError):
        return Unknown(str(error), line, fault=type(error))
    return Unknown("these arguments are not supported", line)  # NumPy has refused them.


class Evaluator:
    """Evaluates expressions over one set of variables. What cannot be known raises `UnknownError`.

    `others` is the value of every other variable, once a command such as `load` may have set any.
    """

    def __init__(self, own_functions: Mapping[str, OwnFunction], effort: Effort) -> None:
        self.variables: dict[str, Value] = {}
        self.others: Unknown | None = None
        self.own_functions = own_functions
        self.effort = effort
        self._ends: list[int] = []  # What `end` means in each subscript that is being evaluated.

    def value(self, node: Node) -> Value:
        """Return an expression's one value, which is known."""
        if len(results := self.results(node)) != 1:
            raise UnknownError(Unknown(f"expected one value, found {len(results)}", node.line))
        return known(results[0])

    def results(self, node: Node, outputs: int = 1) -> list[Value]:
        """Return all the values of an expression: `C{:}` has several, and so may a function."""
        try:
            self.effort.charge()
            results = self._reference(node, outputs) if isinstance(node, Reference) else [self._compute(node)]
            self.effort.charge(steps=max(len(results) - 1, 0), always=True)
            return [self._charged(result) for result in results]
        except (UnknownError, ValueError) as error:
            raise UnknownError(cause_of(error, node.line)) from None

    def is_true(self, node: Node) -> bool:
        """Whether a condition holds: it has entries, and none is zero."""
        entries = self._condition(node)
        return bool(entries.size and entries.all())

    def subscripts(self, step: Subscripts, shape: tuple[int, ...]) -> list[indexing.Subscript]:
        """Evaluate the subscripts of an array of this shape."""
        subscripts: list[indexing.Subscript] = []
        for item, length in zip(step.items, indexing.seen_shape(shape, len(step.items)), strict=False):
            self._ends.append(length)
            try:
                subscripts.append(None if item is syntax.COLON else array_of(self.value(item)))
            finally:
                self._ends.pop()
        return subscripts

    def _condition(self, node: Node, is_last: bool = True) -> np.ndarray:
        """In the condition of `if` or `while`, `|` and `&` stop at a single value that decides the result."""
        if not (isinstance(node, syntax.Chain) and node.links[0][0] in ("|", "&")):
            return truths(self.value(node))
        entries = self._condition(node.first, is_last=False)
        for place, (operator, operand) in enumerate(node.links, 1):
            assert operand is not None
            if entries.size != 1:
                entries = truths(self._charged(operators.binary(operator, entries, self.value(operand))))
            elif entries.item() != (operator == "|"):
                ends_condition = is_last and place == len(node.links)
                entries = self._condition(operand, ends_condition)
                # Octave would reduce the array to one value here.
                if entries.size != 1 and not ends_condition:
                    raise UnknownError("a mix of single values and arrays in a condition is not supported")
        return entries

    def _charged(self, value: Value) -> Value:
        self.effort.charge_for(value)
        return value

    def _compute(self, node: Node) -> Value:
        match node:
            case syntax.Constant(value=value):
                return known(value)
            case syntax.Chain():
                return self._chain(node)
            case syntax.Operation(compute=compute, operands=operands):
                return compute(*map(self.value, operands))
            case syntax.Brackets():
                return self._brackets(node)
            case syntax.End() if self._ends:
                return tidy(self._ends[-1])
        raise UnknownError("end is understood only in the subscripts of a variable")

    def _chain(self, chain: syntax.Chain) -> Value:
        value = self.value(chain.first)
        for operator, operand in chain.links:
            if operand is None:
                value = operators.transpose(value, conjugate=operator == "'")
            elif operator in ("&&", "||"):
                is_settled = _one_truth(value) == (operator == "||")
                value = tidy(_one_truth(value if is_settled else self.value(operand)))
            else:
                left, value = value, operators.binary(operator, value, self.value(operand))
                # Deeper inside a condition, as under ~, MATLAB does not document whether these stop early.
                if operator in ("|", "&") and array_of(left).size == 1 and not value.size:
                    raise UnknownError(
                        f"{operator} between a single value and an empty array is not supported"
                    )
            self._charged(value)
        return value

    def _brackets(self, node: syntax.Brackets) -> Value:
        strips: list[np.ndarray] = []
        for row in node.rows:
            try:
                if node.is_cell:
                    arrays = [boxed(self._cell(item)) for item in row]
                else:
                    arrays = [array_of(value) for item in row for value in self.results(item)]
                strips.append(operators.concatenate(arrays, axis=1))
                # Join it to the first row now, so that a row of another length is blamed on its own line.
                operators.concatenate([strips[0][:1], strips[-1][:1]], axis=0)
            except (UnknownError, ValueError) as error:
                raise UnknownError(cause_of(error, row[0].line)) from None
        joined = operators.concatenate(strips, axis=0)
        return Cells(joined.astype(object)) if node.is_cell else joined

    def _cell(self, node: Node) -> Value:
        value = self.value(node)
        if isinstance(value, Cells):
            raise UnknownError("cells inside { } are not supported")  # Octave drops the empty ones.
        return value

    def _reference(self, node: Reference, outputs: int) -> list[Value]:
        if node.name not in self.variables:
            return self._call(node, outputs)
        values = [self.variables[node.name]]
        for step in node.steps:
            if len(values) != 1:
                raise UnknownError("a subscript or field of several cells at once is not supported")
            values = self._step(self._charged(known(values[0])), step)
        return values

    def _step(self, held: Value, step: syntax.Step) -> list[Value]:
        match held, step:
            case np.ndarray(), Subscripts(in_braces=False):
                return [indexing.read(held, self.subscripts(step, held.shape))]
            case Struct(), str() if step in held.fields or held.others:
                return [held.fields.get(step, held.others)]  # type: ignore[list-item]
            case Cells(items=items), Subscripts() if step.in_braces != held.are_structs:
                return list(indexing.read(items, self.subscripts(step, items.shape)).ravel(order="F"))
        raise UnknownError(
            f"the field {step} is not known"
            if isinstance(step, str)
            else "these subscripts are not supported"
        )

    def _call(self, node: Reference, outputs: int) -> list[Value]:
        step = node.steps[0] if node.steps else Subscripts([])
        is_call = isinstance(step, Subscripts) and not step.in_braces and len(node.steps) <= 1
        is_function = node.name in self.own_functions or node.name in FUNCTIONS
        if node.name in _READ_A_FILE and not is_function:
            match step:
                case Subscripts(items=[syntax.Constant(value=str(file)), *_]):
                    raise UnknownError(from_file("loads", file, node.line))
            raise UnknownError(from_file("loads", "", node.line))
        # Loop counters are often called i and j. Other functions are taken to keep their meaning.
        if self.others and (not is_function or node.name in _IMAGINARY_UNITS):
            raise UnknownError(self.others)
        if not (is_call and is_function):
            raise UnknownError(f"{node.name} is neither a variable nor a supported function")
        assert isinstance(step, Subscripts)
        arguments = [value for item in step.items for value in self.results(item)]
        if node.name in self.own_functions:
            return self.own_functions[node.name](arguments, outputs)
        return call(node.name, arguments, outputs)


def _one_truth(value: Value) -> bool:
    if (entries := truths(value)).size != 1:
        raise UnknownError("&& and || are supported between single values")
    return bool(entries.item())
