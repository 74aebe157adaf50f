"""Sums, norms, sizes and searches."""

import math
from typing import Any

import numpy as np

from scmadesign.errors import InputError
from scmadesign.formats.limits import MAX_DEPTH
from scmadesign.formats.matlab.script.functions.arguments import Function, axis_from, not_empty
from scmadesign.formats.matlab.script.indexing import found_shape, seen_shape
from scmadesign.formats.matlab.script.operators import (
    binary,
    entry_by_entry,
    finite,
    matrix_of,
)
from scmadesign.formats.matlab.script.values import (
    Cells,
    UnknownError,
    Value,
    array_of,
    known,
    numbers,
    padded,
    reals,
    tidy,
    truths,
)


def _along(reduction: Function, convert: Function = numbers) -> Function:
    """Make a function such as `sum(A)`, `sum(A, 2)` or `sum(A, 'all')`."""

    def reduce(value: Value, dimension: Value | None = None) -> np.ndarray:
        array = not_empty(convert(value))
        if isinstance(dimension, str) and dimension == "all":
            array, dimension = array.reshape(-1, 1, order="F"), None
        axis = axis_from(dimension, array)
        return finite(reduction(padded(array, axis + 1), axis=axis, keepdims=True))

    return reduce


def _orderable(value: Value) -> np.ndarray:
    if array_of(value).dtype == bool:
        raise UnknownError("ordering true and false is not supported")
    return reals(value)


def _extreme(of_two: np.ufunc) -> Function:
    """Make `max(A)`, `max(A, B)` and `max(A, [], 2)`, or the same for `min`."""

    def extreme(value: Value, other: Value | None = None, dimension: Value | None = None) -> np.ndarray:
        if other is not None and dimension is None:
            return finite(entry_by_entry(of_two)(_orderable(value), _orderable(other)))
        if other is not None and array_of(other).size:
            raise InputError("max and min take either a second array or a dimension")
        return _along(of_two.reduce, _orderable)(value, dimension)

    return extreme


def _norm(value: Value, kind: Value | None = None) -> np.ndarray:
    matrix = finite(numbers(not_empty(matrix_of(value))))
    order = 2 if kind is None else kind if isinstance(kind, str) else reals(kind).item()
    if order not in (1, 2, np.inf, "fro"):
        raise UnknownError("norm is supported for 1, 2, Inf and 'fro'")
    # A vector's norms are those of a column.
    column = matrix.reshape(-1, 1) if 1 in matrix.shape else matrix
    return finite(np.linalg.norm(column, order))  # type: ignore[arg-type]


def _shape_of(value: Value) -> tuple[int, ...]:
    return value.items.shape if isinstance(value, Cells) else array_of(value).shape


def _size(value: Value, dimension: Value | None = None) -> Any:
    shape = _shape_of(value)
    return shape if dimension is None else (*shape, *MAX_DEPTH * [1])[axis_from(dimension)]


def _find(value: Value) -> np.ndarray:
    places = np.flatnonzero((mask := numbers(value) != 0).ravel(order="F"))
    return places.reshape(found_shape(mask, len(places))) + 1


def _find_rows_and_columns(outputs: int, value: Value) -> tuple[np.ndarray, ...]:
    if outputs != 2:
        raise UnknownError("find is supported with one or two results")
    columns, rows = np.divmod(_find(value) - 1, len(array_of(value)))
    return rows + 1, columns + 1


def _strcmp(left: Value, right: Value) -> bool:
    if not (isinstance(known(left), str) and isinstance(known(right), str)):
        raise UnknownError("strcmp is supported for two texts")
    return left == right


FUNCTIONS: dict[str, Function] = {
    **{name: _along(getattr(np, name)) for name in ("sum", "prod", "mean")},
    **{name: _along(getattr(np, name), truths) for name in ("any", "all")},
    "cumsum": _along(lambda array, axis, keepdims: np.cumsum(array, axis)),
    "sort": _along(lambda array, axis, keepdims: np.sort(array, axis), _orderable),
    "max": _extreme(np.maximum),
    "min": _extreme(np.minimum),
    "norm": _norm,
    "trace": lambda value: finite(np.trace(numbers(matrix_of(value)))),
    "inv": lambda value: binary("^", value, tidy(-1)),
    "size": _size,
    "ndims": lambda value: len(_shape_of(value)),
    "numel": lambda value: math.prod(_shape_of(value)),
    "length": lambda value: max(_shape_of(value)) * all(_shape_of(value)),
    "isempty": lambda value: not all(_shape_of(value)),
    "nnz": lambda value: np.count_nonzero(numbers(value)),
    "find": _find,
    "strcmp": _strcmp,
}
# These take the number of results first.
WITH_SEVERAL_OUTPUTS: dict[str, Function] = {
    "size": lambda outputs, value: seen_shape(_shape_of(value), outputs),
    "find": _find_rows_and_columns,
}
