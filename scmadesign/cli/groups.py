"""Groups of options: a command takes one value, and the user sees a flag for each of its fields.

A group is a frozen dataclass, or a typed dictionary like those in `link.options`. A dictionary's keys are
keywords of the library, and it holds only the flags that were given. Each key is annotated with a `Flag` and
any function that parses the flag's text, or with typer's own `Option`.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, get_args, is_typeddict

from typer import Option

from scmadesign.cli.parsing import parse_labels, parse_whole_or_real
from scmadesign.errors import InputError, flag_of, require_choice
from scmadesign.link.options import Flag, LinkOptions

_READ_BY_TYPER = int, float, bool, Path, int | None, float | None, bool | None


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that typer sees the fields of each parameter whose type is a group."""

    @functools.wraps(command)
    def flat(**values: Any) -> None:
        _call(command, values)

    parameters = list(_flattened(command))
    flat.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    flat.__annotations__ = {each.name: each.annotation for each in parameters}
    return flat


def _flattened(function: Any) -> Iterator[inspect.Parameter]:
    for parameter in inspect.signature(function).parameters.values():
        if dataclasses.is_dataclass(parameter.annotation):
            yield from _flattened(parameter.annotation)
        elif is_typeddict(parameter.annotation):
            for name, annotation in parameter.annotation.__annotations__.items():
                yield inspect.Parameter(
                    name, parameter.KEYWORD_ONLY, default=None, annotation=_flag(name, annotation)
                )
        else:
            yield parameter.replace(kind=parameter.KEYWORD_ONLY)


def _flag(name: str, annotation: Any) -> Any:
    """A dictionary's key as typer declares it. Whatever typer cannot read arrives as text."""
    kind, flag, *parser = get_args(annotation)
    if not isinstance(flag, Flag):
        return annotation
    typed = kind if kind in _READ_BY_TYPER and not parser else str
    spelling = f"--{flag_of(name)}" + f"/--no-{flag_of(name)}" * (kind == bool | None)
    return Annotated[typed | None, Option(spelling, help=flag.help, metavar=flag.metavar)]


def _call(function: Any, values: dict[str, Any]) -> Any:
    if is_typeddict(function):
        given = {name: each for name, each in function.__annotations__.items() if values[name] is not None}
        return {name: _value(name, each, values[name]) for name, each in given.items()}
    arguments = {
        name: _call(each.annotation, values) if _is_group(each.annotation) else values[name]
        for name, each in inspect.signature(function).parameters.items()
    }
    return function(**arguments)


def _is_group(kind: Any) -> bool:
    return dataclasses.is_dataclass(kind) or is_typeddict(kind)


def parse_vary(texts: list[str] | None) -> dict[str, list[Any]] | None:
    """Read an option of the link with its values. A value that is a list has spaces between its numbers.

    >>> parse_vary(["csi-error=0,0.01"]), parse_vary(["subcarriers=separated,1 2 3 9"])
    ({'csi_error': [0, 0.01]}, {'subcarriers': ['separated', [1, 2, 3, 9]]})
    """
    if not texts:
        return None
    flag, _, values = texts[0].partition("=")
    if len(texts) > 1 or not values:
        raise InputError("--vary takes one option with its values, as in iterations=1,2,3")
    kinds = {name: get_args(each)[0] for name, each in LinkOptions.__annotations__.items()}
    names = {flag_of(name): name for name, kind in kinds.items() if kind != bool | None}
    require_choice("option to vary", flag := flag_of(flag.strip(" -").replace("-", "_")), names)
    name = names[flag]
    annotation = LinkOptions.__annotations__[name]
    has_lists = get_args(annotation)[1].is_list and " " in values.replace(", ", ",")
    if {int, float} & {*get_args(kinds[name])} and not has_lists:
        return {name: parse_whole_or_real("--vary", values)}
    return {name: [_value(name, annotation, each) for each in parse_labels(values) or ()]}


def _value(name: str, annotation: Any, given: Any) -> Any:
    """The value of a dictionary's key, from that of its flag."""
    _, flag, *parser = get_args(annotation)
    if isinstance(flag, Flag) and flag.is_list and not given.isalpha():
        parser = [parse_whole_or_real]
    return parser[0](f"--{flag_of(name)}", given) if parser else given
