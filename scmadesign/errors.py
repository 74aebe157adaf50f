"""The project's exceptions, and the argument checks that raise them."""

import math
import numbers
from collections.abc import Collection
from typing import Any


class ScmaError(Exception):
    """Base of every error that scmadesign raises. The message is one line that names the cause."""


class InputError(ScmaError, ValueError):
    """An argument or a file cannot be used. Commands exit with status 2."""


class TooLargeError(InputError):
    """The problem exceeds a stated limit of the method. The message gives an alternative."""


class ComputationError(ScmaError):
    """Valid input, but the computation gave no usable result. Commands exit with status 1."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a long call. `partial` is what the call would have returned for the work so far."""

    def __init__(self, partial: Any) -> None:
        super().__init__()
        self.partial = partial


def require_choice(what: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {what} {value!r}: choose from {', '.join(choices)}")


def require_integer(what: str, value: object, least: int = 1, most: int | None = None) -> None:
    """Refuse anything but a whole number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{what} must be a whole number, not {value!r}")
    require_number(what, value, least=least, most=most)


def require_number(
    what: str,
    value: Any,
    *,
    least: float | None = None,
    most: float | None = None,
    above: float | None = None,
    below: float | None = None,
) -> None:
    """Refuse anything but a finite real number within the given limits."""
    if not isinstance(value, numbers.Integral) and not (
        isinstance(value, numbers.Real) and math.isfinite(value)
    ):
        raise InputError(f"{what} must be a finite number, not {value!r}")
    number: Any = value
    for rule, limit, broken in (
        ("at least", least, least is not None and number < least),
        ("at most", most, most is not None and number > most),
        ("above", above, above is not None and number <= above),
        ("below", below, below is not None and number >= below),
    ):
        if broken:
            raise InputError(f"{what} must be {rule} {limit}, not {value}")
