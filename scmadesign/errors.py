"""The project's exceptions and warnings, and the argument checks that raise the exceptions."""

import contextlib
import contextvars
import math
import numbers
import os
import re
import shlex
import sys
import warnings
from collections.abc import Collection, Iterator
from typing import Any

# The arguments whose flag is not simply their name with hyphens.
_FLAGS = {
    "angle_deg": "angle",
    "ebn0_db": "ebn0",
    "esn0_db": "esn0",
    "init_codewords": "init",
    "max_papr_db": "max-papr",
    "overwrite": "force",
    "path_loss_db": "path-loss",
    "rivals": "rival",
    "snr_db": "snr",
    "spread_deg": "spread",
    "tap_powers_db": "tap-powers",
}
_in_shell = contextvars.ContextVar("in_shell", default=False)
# A warning skips the frames of these packages. Our own calls pass through the last two.
_NOT_THE_CALLER = "scmadesign", "contextlib", "functools"


class ScmaError(Exception):
    """Base of every error that scmadesign raises. The message is one line that names the cause."""


class InputError(ScmaError, ValueError):
    """An argument or a file cannot be used. Commands exit with status 2."""


class TooLargeError(InputError):
    """The problem exceeds a stated limit of the method. The message names an alternative."""


class ComputationError(ScmaError):
    """The input was valid, but the computation failed. Commands exit with status 1.

    Where a long call failed midway, `partial` is what it would have returned for the work so far.
    """

    partial: Any = None


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a long call. Its result for the work so far is in the attribute `partial`."""

    def __init__(self, partial: Any) -> None:
        super().__init__()
        self.partial = partial


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Give the user a note, as a Python warning that points at the line which called scmadesign.

    The commands print each such warning once, as a line that begins with "note:".
    """
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_CALLER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def shell_wording() -> Iterator[None]:
    """Within this block, messages name options as the command line does."""
    token = _in_shell.set(True)
    try:
        yield
    finally:
        _in_shell.reset(token)


def flag_of(name: str) -> str:
    """The name that the command line has for a keyword, without the leading dashes."""
    return _FLAGS.get(name, name.replace("_", "-"))


def option(name: str, value: object = None) -> str:
    """Write an argument, and its value if one is given, as the user would type it.

    >>> option("rician_k"), option("method", "search")
    ('rician_k', "method='search'")
    >>> with shell_wording():
    ...     option("rician_k"), option("method", "search"), option("polish", False)
    ('--rician-k', '--method search', '--no-polish')
    """
    if not _in_shell.get():
        return name if value is None else f"{name}={value!r}"
    flag = flag_of(name)
    if value is None or isinstance(value, bool):
        return f"--no-{flag}" if value is False else f"--{flag}"
    return f"--{flag} {shell_word(str(value))}"


def shell_word(text: str) -> str:
    """Quote one word of a command, if this system's shell would split it or act on a character in it."""
    if os.name != "nt":
        return shlex.quote(text)
    # Only double quotes serve both the Command Prompt and PowerShell.
    return text if re.fullmatch(r"[\w+=:./\\-]+", text) else f'"{text}"'


def counted(number: int, noun: str) -> str:
    """A number with its noun.

    >>> counted(1, "start"), counted(2, "start")
    ('1 start', '2 starts')
    """
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def printable(text: str) -> str:
    """Show control characters as escapes, so that a name cannot steer a terminal or break a line."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def refuse_unless(applies: bool, where: str, **given: object) -> None:
    """Refuse the arguments that were given although they would have no effect."""
    for name, value in given.items():
        if not applies and value is not None and value is not False:
            raise InputError(f"{option(name)} applies only {where}")


def require_choice(what: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        shown = (
            repr(value) if isinstance(value, str | int | float | None) else f"of type {type(value).__name__}"
        )
        raise InputError(f"unknown {what} {shown}: choose from {', '.join(choices)}")


def listed(what: str, values: Any, choices: Collection[str] | None = None) -> list[Any]:
    """Return one value or several as a list that is not empty, each one of `choices` if they are given.

    >>> listed("precoder", "cs"), listed("angle", range(2))
    (['cs'], [0, 1])
    """
    try:
        items = [values] if isinstance(values, str) else list(values)
    except TypeError:
        items = [values]
    if not items:
        raise InputError(f"give at least one {what}")
    for number, item in enumerate(items):
        earlier: Iterator[Any] = (each for each in items[:number] if isinstance(each, str | numbers.Number))
        if choices is not None:
            require_choice(what, item, choices)
        if isinstance(item, str | int) and item in earlier:
            raise InputError(f"the {what} {item} is given twice")
    return items


@contextlib.contextmanager
def naming_too_large(name: str) -> Iterator[None]:
    """Where a call compares several systems, say which of them is too large."""
    try:
        yield
    except TooLargeError as error:
        raise TooLargeError(f"{name}: {error}") from None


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
