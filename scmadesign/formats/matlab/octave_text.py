"""The text that Octave's `save` writes by default, often under the extension .mat."""

import math
import re
from collections import deque
from typing import Literal

import numpy as np

from scmadesign.errors import InputError
from scmadesign.formats.contents import Contents, Unreadable, cell_names
from scmadesign.formats.limits import Budget, damage_reported, require_entries
from scmadesign.formats.reading import File

_FIELD = re.compile(r"^# (\w+):(.*)$", re.MULTILINE)
_MATRIX = re.compile(r"(?:global )?(?:float |bool |u?int[0-9]+ )?(?:complex )?matrix")


def read_octave_text(file: File) -> Contents | None:
    """Read the matrices, those in cells and structs too."""
    if not re.match(r"\s*(?:#.*\n)?# name: .*\n# type: ", file.text):
        return None
    contents = Contents("Octave text file", convention="KMJ")
    sections, budget = deque(file.text.split("# name: ")[1:]), Budget()
    with damage_reported(contents.kind):
        while sections:
            _read_variable(sections, "{}", contents, budget, depth=0)
    return contents


def _read_variable(
    sections: deque[str], pattern: str, contents: Contents, budget: Budget, depth: int
) -> None:
    """Read the next variable. In `pattern`, {} stands for its own name."""
    budget.visit(depth)
    own_name, _, section = sections.popleft().partition("\n")
    name = pattern.replace("{}", own_name.strip()[:200])
    fields = {key: value.strip() for key, value in _FIELD.findall(section)}
    words = _FIELD.sub("", section).split()
    kind, axes = fields["type"].removeprefix("global "), int(fields.get("ndims", 0))
    if kind in ("struct", "scalar struct"):
        for _ in range(int(fields["length"])):
            _read_variable(sections, name + ".{}", contents, budget, depth + 1)
    elif kind == "cell" or _MATRIX.fullmatch(kind):
        shape = tuple(map(int, words[:axes] if axes else (fields["rows"], fields["columns"])))
        if kind == "cell":
            for inner in cell_names(name, shape):
                _read_variable(sections, inner, contents, budget, depth + 1)
        else:
            contents.add(name, lambda: _matrix(name, shape, words[axes:], "F" if axes else "C"))
    elif kind.startswith("sparse"):
        contents.add(
            name, lambda: _sparse_matrix((int(fields["rows"]), int(fields["columns"])), words, budget)
        )
    elif "matrix" in kind:
        error = InputError(f"{name} is a {kind[:40]}: save it with save('-v7', ...)")
        contents.variables[name] = Unreadable(error, may_be_codebook=False)


def _matrix(name: str, shape: tuple[int, ...], words: list[str], order: Literal["C", "F"]) -> np.ndarray:
    require_entries(shape)
    if len(words) != math.prod(shape):
        raise ValueError(f"{name} has {len(words)} of its {math.prod(shape)} entries")
    return _numbers(words).reshape(shape, order=order)


def _sparse_matrix(shape: tuple[int, int], words: list[str], budget: Budget) -> np.ndarray:
    """Each entry that is not zero is written as its row, its column and its value."""
    budget.spend(16 * require_entries(shape))
    rows, columns = (np.array(words[first::3], int) - 1 for first in (0, 1))
    entries = _numbers(words[2::3])
    values = np.zeros(shape, entries.dtype)
    values[rows, columns] = entries
    return values


def _numbers(words: list[str]) -> np.ndarray:
    """Convert words such as `1.5` and `(1,-2)`. A word that lacks a parenthesis was cut short, and fails."""
    parts = (word[1:-1].split(",") if word[0] + word[-1] == "()" else [word] for word in words)
    values = np.array(
        [complex(*(float(part.replace("NA", "nan")) for part in own)) for own in parts], complex
    )
    return values if values.imag.any() else values.real
