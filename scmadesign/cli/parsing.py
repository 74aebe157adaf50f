"""Lists as typed on the command line: numbers and their ranges, labels, fractions and files."""

import glob
import math
import os
import re
from typing import Any

from scmadesign.cli.console import warn
from scmadesign.errors import InputError

_MOST_VALUES = 1000


def parse_numbers(option: str, text: str) -> list[float]:
    """Read numbers and MATLAB ranges (start:stop or start:step:stop), apart by commas or spaces.

    >>> parse_numbers("--ebn0", "-2:2:4, 10")
    [-2.0, 0.0, 2.0, 4.0, 10.0]
    """
    bare = re.sub(
        r"\s*:\s*", ":", text.replace("\N{MINUS SIGN}", "-").strip().removeprefix("[").removesuffix("]")
    )
    values: list[float] = []
    for item in re.split(r"\s*,\s*|\s+", bare.strip()):
        try:
            parts = [float(part) for part in item.split(":")]
        except ValueError:
            parts = []
        if not 1 <= len(parts) <= 3 or not all(map(math.isfinite, parts)):
            raise InputError(f"{option}: {item!r} is not a number or a range such as 0:2:12")
        start, stop, step = parts[0], parts[-1], parts[1] if len(parts) == 3 else 1.0
        if step == 0:
            raise InputError(f"{option}: the range {item} has a step of zero (the order is start:step:stop)")
        steps, advice = (stop - start) / step, " (the order is start:step:stop)"
        # Python's order is start:stop:step, and there the middle number is the largest.
        if is_swapped := len(parts) == 3 and stop > 0 and step > max(start, stop):
            advice += f": did you mean {start:g}:{stop:g}:{step:g}?"
        if steps < 0:
            raise InputError(f"{option}: the range {item} is reversed{advice}")
        if len(parts) == 3 and steps < 1 - 1e-9 and (steps or is_swapped):
            warn(f"{option}: the range {item} holds {start:g} alone{advice}")
        elif is_swapped:
            warn(f"{option}: the range {item} has steps of {step:g}{advice}")
        if len(values) + steps >= _MOST_VALUES:
            raise InputError(f"{option}: more than {_MOST_VALUES} values")
        values += [round(start + step * count, 10) + 0.0 for count in range(int(steps + 1e-9) + 1)]
    return values


def parse_whole_or_real(option: str, text: str) -> list[Any]:
    """Read numbers as `parse_numbers` does, but give whole numbers as integers, which counts must be."""
    return [int(each) if each.is_integer() else each for each in parse_numbers(option, text)]


def parse_names(option: str, text: str) -> list[str]:
    """Split names at commas or spaces."""
    return text.replace(",", " ").split()


def parse_labels(text: str | None) -> list[str] | None:
    r"""Split labels at commas, except at those after a backslash.

    >>> parse_labels(r"Proposed, Huang\, 2022")
    ['Proposed', 'Huang, 2022']
    """
    return (
        None if text is None else [each.replace("\\,", ",").strip() for each in re.split(r"(?<!\\),", text)]
    )


def parse_fraction(option: str, text: str) -> float:
    """Read a number such as 0.5, or a fraction such as 1/3.

    >>> parse_fraction("--rate", "3/4")
    0.75
    """
    try:
        numerator, slash, denominator = text.partition("/")
        return float(numerator) / float(denominator if slash else 1)
    except (ValueError, ZeroDivisionError):
        raise InputError(f"{option}: {text!r} is not a number or a fraction such as 1/3") from None


def expand_wildcards(patterns: list[str] | None) -> list[str]:
    """Expand * and ? in a list of files, since the shells of Windows leave that to the program.

    The name of an existing file is not a pattern, and square brackets stand for themselves.
    """
    paths = []
    for pattern in patterns or ():
        matches = [] if os.path.lexists(pattern) else sorted(glob.glob(pattern.replace("[", "[[]")))
        paths += matches or [pattern]
    return paths
