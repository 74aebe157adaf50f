"""MATLAB's operators, ranges and concatenation. Each checks the size of its result before computing it."""

import math
from collections.abc import Callable

import numpy as np

from scmadesign.errors import InputError
from scmadesign.formats.contents import complex_from
from scmadesign.formats.limits import require_entries
from scmadesign.formats.matlab.script.values import (
    EMPTY,
    UnknownError,
    Value,
    array_of,
    numbers,
    padded,
    reals,
    size_text,
    tidy,
    truths,
    whole_number,
)

EPSILON = float(np.finfo(float).eps)
# Beyond this condition number, the digits of a solution depend on the library that computes it.
_WORST_CONDITION = 1e6
_LARGEST_SYSTEM = 64  # Rows. Solving takes their cube in time, which the count of entries would miss.
# A range whose last step passes its stop by this share of its ends, or more, never takes that step.
_CLEAR_OVERSHOOT = 16 * EPSILON

Operation = Callable[[np.ndarray, np.ndarray], np.ndarray]


def transpose(operand: Value, conjugate: bool = False) -> np.ndarray:
    """Apply `.'`, or `'`, which also conjugates."""
    array = matrix_of(operand).T
    return array.conj() if conjugate and np.iscomplexobj(array) else array


def binary(operator: str, left: Value, right: Value) -> np.ndarray:
    """Apply an operator such as `*` or `.^`."""
    first, second = numbers(left), numbers(right)
    return finite(_BINARY[operator](first, second))


def finite(result: np.ndarray) -> np.ndarray:
    """Return a result in MATLAB's form. Infinities would not spread through NumPy just as they do there."""
    if not np.isfinite(result).all():
        raise UnknownError("the arithmetic gives an infinity or NaN")
    return tidy(result)


def matrix_of(value: Value) -> np.ndarray:
    """Return an array that must have two axes."""
    if (array := array_of(value)).ndim > 2:
        raise InputError(f"expected a matrix, found an array of size {size_text(array.shape)}")
    return array


def entry_by_entry(operation: Operation) -> Operation:
    """Extend an operation to arrays whose axes are equal in length, or of length 1."""

    def apply(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        if left.shape != right.shape:
            left, right = padded(left, right.ndim), padded(right, left.ndim)
            pairs = list(zip(left.shape, right.shape, strict=True))
            if any(one != other and 1 not in (one, other) for one, other in pairs):
                raise _mismatch(tidy(left), tidy(right))
            require_entries([max(pair) for pair in pairs])
        return operation(left, right)

    return apply


def off_the_cut(array: np.ndarray) -> np.ndarray:
    """Refuse a complex entry on the negative real axis, where rounding picks the angle pi or -pi."""
    if np.iscomplexobj(array) and (np.signbit(array.real) & (abs(array.imag) <= 1e-12 * -array.real)).any():
        raise UnknownError("the angle of a complex entry may be pi or -pi, depending on rounding")
    return array


def solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return `matrix \\ right`."""
    if matrix.size == 1:
        return _divide(right, matrix)
    if len(matrix_of(matrix)) != len(matrix_of(right)):
        raise _mismatch(matrix, right)
    is_square = 0 < len(matrix) == matrix.shape[1] <= _LARGEST_SYSTEM
    if not (is_square and np.linalg.cond(finite(matrix)) < _WORST_CONDITION):
        raise UnknownError("only a small, square and well-conditioned matrix can be inverted")
    solution = np.linalg.solve(matrix, right)
    # An entry that should be zero comes out as rounding noise, which would pass for an occupied resource.
    return np.where(abs(solution) < EPSILON * abs(solution).max(axis=0), 0, solution)


def make_range(*bounds: Value) -> np.ndarray:
    """Return `start:stop` or `start:step:stop`, which reaches a stop that it misses only by rounding."""
    arrays = [finite(reals(bound)) for bound in bounds]
    if any(array.size != 1 for array in arrays):
        raise UnknownError("a range between arrays is not supported")
    start, stop, step = arrays[0].item(), arrays[-1].item(), arrays[1].item() if len(arrays) == 3 else 1.0
    steps = (stop - start) / step if step else -1.0
    if steps < 0:
        return np.zeros((1, 0))
    last = round(min(steps, 2**53))
    overshoot = math.copysign(1, step) * (start + last * step - stop) / (max(abs(start), abs(stop)) or 1)
    # Both languages forgive an overshoot of one rounding error, but their tolerances differ beyond that.
    # MATLAB forgives none in a range of whole numbers, and Octave none in the first step.
    forgiven = 0 if start % 1 == step % 1 == 0 or last == 1 else EPSILON
    if forgiven < overshoot < _CLEAR_OVERSHOOT:
        raise UnknownError("rounding decides whether this range reaches its end")
    count = require_entries([last + (overshoot <= forgiven)])
    return np.clip(start + step * np.arange(count), min(start, stop), max(start, stop))[None]


def concatenate(arrays: list[np.ndarray], axis: int) -> np.ndarray:
    """Join arrays along an axis, counted from 0. `[]` fits beside anything."""
    kind = np.result_type(*{array.dtype for array in arrays}) if arrays else float
    filled = [array for array in arrays if array.shape != (0, 0)] or [EMPTY]
    axes = max(axis + 1, *(array.ndim for array in filled))
    filled = [padded(array, axes) for array in filled]
    first = filled[0]
    for array in filled:
        if array.shape[:axis] + array.shape[axis + 1 :] == first.shape[:axis] + first.shape[axis + 1 :]:
            continue
        if not (array.size and first.size):
            raise UnknownError("joining an empty array of another size is not supported")
        if axis == 0 and axes == 2:
            raise InputError(f"expected {first.shape[1]} entries in the row, found {array.shape[1]}")
        raise _mismatch(tidy(first), tidy(array))
    require_entries((*first.shape[:axis], sum(one.shape[axis] for one in filled), *first.shape[axis + 1 :]))
    return tidy(np.concatenate(filled, axis, dtype=kind, casting="unsafe"))


def _mismatch(left: np.ndarray, right: np.ndarray) -> InputError:
    return InputError(f"the sizes {size_text(left.shape)} and {size_text(right.shape)} do not fit together")


@entry_by_entry
def _divide(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    # NumPy would make a real divisor complex, and lose the last digit.
    if np.iscomplexobj(left) and not np.iscomplexobj(right):
        return complex_from(left.real / right, left.imag / right)
    return left / right


@entry_by_entry
def _power(base: np.ndarray, exponent: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(exponent) or (exponent != np.floor(exponent)).any():
        is_complex = np.iscomplexobj(off_the_cut(base)) or (base < 0).any()
        base = base.astype(complex) if is_complex else base
    return base**exponent


def _matrix_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    if left.size == 1 or right.size == 1:
        return _BINARY[".*"](left, right)
    if matrix_of(left).shape[1] != len(matrix_of(right)):
        raise _mismatch(left, right)
    require_entries((len(left), right.shape[1]))
    return left @ right


def _matrix_quotient(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return _divide(left, right) if right.size == 1 else solve(transpose(right), transpose(left)).T


def _matrix_power(base: np.ndarray, exponent: np.ndarray) -> np.ndarray:
    if base.size == exponent.size == 1:
        return _power(base, exponent)
    if not 0 < len(matrix_of(base)) == base.shape[1] <= _LARGEST_SYSTEM or (reals(exponent) % 1).any():
        raise UnknownError("only the inverse and whole powers of a small square matrix are supported")
    count = whole_number(exponent)
    return np.linalg.matrix_power(base if count >= 0 else solve(base, np.eye(len(base))), abs(count))


def _converting(convert: Callable[[Value], np.ndarray], operation: Operation) -> Operation:
    return entry_by_entry(lambda left, right: operation(convert(left), convert(right)))


PREFIXES: dict[str, Callable[[Value], np.ndarray]] = {
    "+": numbers,
    "-": lambda operand: -numbers(operand),
    **dict.fromkeys("~!", lambda operand: ~truths(operand)),
}
_BINARY: dict[str, Operation] = {
    "+": entry_by_entry(np.add),
    "-": entry_by_entry(np.subtract),
    ".*": entry_by_entry(np.multiply),
    "./": _divide,
    ".\\": lambda left, right: _divide(right, left),
    ".^": _power,
    "*": _matrix_product,
    "/": _matrix_quotient,
    "\\": solve,
    "^": _matrix_power,
    "==": entry_by_entry(np.equal),
    "~=": entry_by_entry(np.not_equal),
    "!=": entry_by_entry(np.not_equal),
    "<": _converting(reals, np.less),
    "<=": _converting(reals, np.less_equal),
    ">": _converting(reals, np.greater),
    ">=": _converting(reals, np.greater_equal),
    "&": _converting(truths, np.logical_and),
    "|": _converting(truths, np.logical_or),
}
