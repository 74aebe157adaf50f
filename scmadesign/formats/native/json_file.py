"""JSON: our own document, and nested lists from anyone else."""

import json
import re
from typing import Any

import numpy as np

from scmadesign.codebook import Codebook
from scmadesign.errors import InputError, TooLargeError
from scmadesign.formats.contents import Array, Contents, Unreadable, at_line, complex_from, shown
from scmadesign.formats.limits import MAX_DEPTH, Budget, require_entries
from scmadesign.formats.native.records import format_version, own_contents, require_known_version, to_record
from scmadesign.formats.reading import File
from scmadesign.formats.text.decoding import parse_number, plain_characters
from scmadesign.runtime.json_values import json_text
from scmadesign.version import VERSION

_AXES = ["user", "resource", "codeword", "re, im"]


def encode_json(codebook: Codebook, bit_order: str) -> bytes:
    """Return the codewords as [user][resource][codeword] = [re, im], with the name and provenance."""
    fields = {"format_version": format_version(codebook), "package_version": VERSION, **to_record(codebook)}
    fields |= {"axes": _AXES, "bit_order": bit_order}
    lines = [f'  "{key}": {json_text(value)},' for key, value in fields.items()]
    pairs = codebook.codewords.view(float).reshape(*codebook.codewords.shape, 2).tolist()
    users = ("    [" + ",\n     ".join(map(json.dumps, user)) + "]" for user in pairs)
    return "\n".join(["{", *lines, '  "codewords": [', ",\n".join(users), "  ]", "}", ""]).encode()


def read_json(file: File) -> Contents | None:
    """Read every array of numbers. An entry is a number, text such as "1+2i", or {"re": 1, "im": 2}."""
    text, is_expected = file.text, file.extension == ".json"
    if not (text.lstrip().startswith(("{", "[")) or (is_expected and re.search(r'(?m)^ *["{]', text))):
        return None
    try:
        return _contents(parse_json(text))
    except InputError:
        if is_expected or re.match(r"[\s\[]*\{", text):
            raise
        return None  # A matrix pasted from MATLAB or NumPy also starts with a bracket.
    except RecursionError:
        raise TooLargeError(f"its lists nest over the limit of {MAX_DEPTH} deep") from None


def parse_json(text: str) -> Any:
    """Return the document, or refuse it with the line at fault."""
    try:
        return json.loads(text, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        raise at_line(error.lineno, f"not valid JSON: {error.msg} (column {error.colno})") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("not valid JSON: a number has too many digits") from None


def _contents(document: Any) -> Contents:
    if isinstance(document, dict) and "format_version" in document and "package_version" in document:
        return _own_document(document)
    first = document[0] if isinstance(document, list) and document else None
    if isinstance(first, dict) and "ber" in first and "codewords" not in first:
        raise InputError("it holds results, not a codebook")
    contents = Contents("JSON file")
    _collect("", document, contents, Budget(), depth=0)
    return contents


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise InputError(f"the key {shown(key)} appears twice in one object")
        fields[key] = value
    return fields


def _own_document(document: dict[str, Any]) -> Contents:
    require_known_version(document["format_version"])
    if "codewords" not in document:
        raise InputError('it holds results, not a codebook: there is no "codewords" key')
    pairs = _array("codewords", document["codewords"])
    if pairs.ndim != 4 or pairs.shape[3] != 2 or np.iscomplexobj(pairs):
        raise InputError('"codewords" must be [user][resource][codeword] = [re, im]')
    return own_contents("JSON file", complex_from(pairs[..., 0], pairs[..., 1]), document)


def _collect(name: str, value: Any, contents: Contents, budget: Budget, depth: int) -> None:
    budget.visit(depth)
    shape, first = _shape(value)
    # Users that differ in M become one variable each, as the cells of a cell array do.
    is_mixed = len(shape) > 2 and len({tuple(_shape(user)[0]) for user in value}) > 1
    is_mixed = is_mixed and all(len(_shape(user)[0]) == len(shape) - 1 for user in value)
    if shape and not is_mixed and (_entry(first) is not None or _has_gap_at_start(value, len(shape))):
        try:
            contents.variables[name] = Array(_array(name, value))
        except InputError as error:
            contents.variables[name] = Unreadable(error, may_be_codebook=len(shape) > 1)
    elif isinstance(value, dict):
        for key, item in value.items():
            _collect(f"{name}.{key[:200]}" if name else key[:200], item, contents, budget, depth + 1)
    elif isinstance(value, list):
        for index, item in enumerate(value):
            _collect(f"{name}[{index}]", item, contents, budget, depth + 1)


def _shape(value: Any) -> tuple[list[int], Any]:
    """The shape that the first elements promise, and the very first entry."""
    shape = []
    while isinstance(value, list) and value:
        shape.append(len(value))
        value = value[0]
    return shape, value


def _has_gap_at_start(value: Any, depth: int) -> bool:
    """Whether the first innermost list holds numbers, although it starts with null or a word."""
    for _ in range(depth - 1):
        value = value[0]
    return any(_entry(item) is not None for item in value) and not any(
        isinstance(item, list) for item in value
    )


def _array(name: str, value: Any) -> np.ndarray:
    shape, _ = _shape(value)
    require_entries(shape[:3] if shape[3:] == [2] else shape)
    subject, items = name or "the array", np.array(value, object)
    if list(items.shape) != shape:
        raise InputError(f"the lists of {subject} differ in length: expected the shape {tuple(shape)}")
    level = items.ravel()
    entries = [_entry(item) for item in level]
    if None in entries:
        raise InputError(f"{shown(level[entries.index(None)])} in {subject} is not a number")
    values = np.array(entries, complex).reshape(shape)
    return values if values.imag.any() or any(isinstance(item, dict) for item in level) else values.real


def _entry(value: Any) -> complex | None:
    if isinstance(value, dict):
        fields = {key.lower(): item for key, item in value.items() if not isinstance(item, dict)}
        for keys in (("re", "im"), ("real", "imag")):
            real, imaginary = (_entry(fields.get(key)) for key in keys)
            if len(value) == 2 and real is not None and imaginary is not None:
                return None if real.imag or imaginary.imag else complex(real.real, imaginary.real)
    if isinstance(value, str):
        return parse_number(plain_characters(value))
    is_number = isinstance(value, float) or (isinstance(value, int) and value.bit_length() < 1000)
    return complex(value) if is_number else None
