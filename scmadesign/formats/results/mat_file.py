"""Results for MATLAB and Octave: the struct array `results`, with an element for each curve."""

import io
import re
from typing import Any

import numpy as np

from scmadesign.errors import InputError
from scmadesign.formats.reading import File
from scmadesign.formats.results.records import CODEBOOK, Record, point_columns, results_version
from scmadesign.formats.text.cells import ascii_text
from scmadesign.runtime.json_values import json_text

# A MAT file opens with 116 bytes of free text.
_HEADER = b"MATLAB 5.0 MAT-file, results of scmadesign".ljust(116)


def encode(records: list[Record]) -> bytes:
    """Return the file's bytes. Each key of the points is a field, with a row for each point."""
    from scipy.io import savemat

    curves = [_curve(record) for record in records]
    fields = list(dict.fromkeys(key for curve in curves for key in curve))
    elements = [tuple(curve.get(field, _value(None)) for field in fields) for curve in curves]
    results = np.array([elements], [(field, object) for field in fields])
    buffer = io.BytesIO()
    savemat(
        buffer, {"results": results, "format_version": float(results_version(records))}, long_field_names=True
    )
    return _HEADER + buffer.getvalue()[len(_HEADER) :]


def is_exported(file: File) -> bool:
    """Whether `encode` wrote the file."""
    return file.data.startswith(_HEADER)


def refuse_results(file: File) -> None:
    """Refuse these results as a codebook, for which their arrays of counts could pass."""
    if is_exported(file):
        raise InputError(f"it holds results, not a {file.wanted}")


def _curve(record: Record) -> dict[str, Any]:
    fields = _value({key: value for key, value in record.items() if key not in ("ber", CODEBOOK)})
    for key, column in point_columns(record).items():
        fields[_field_name(key)] = np.column_stack([column]).astype(
            object if column.dtype.kind == "U" else float
        )
    return fields


def _value(value: Any) -> Any:
    if isinstance(value, dict):
        return {_field_name(key): _value(item) for key, item in value.items()}
    if isinstance(value, str):
        return ascii_text(value)
    if value is None:
        return np.zeros((0, 0))
    if isinstance(value, int) and abs(value) > 2**53:  # A double would round it.
        return str(value)
    if isinstance(value, list | tuple) and value and all(isinstance(item, dict) for item in value):
        return np.array([_value(item) for item in value], object)
    try:
        return np.array(value, float)
    except (TypeError, ValueError, OverflowError):
        return json_text(value)


def _field_name(key: str) -> str:
    name = re.sub(r"\W", "_", key, flags=re.ASCII)
    return (name if name[:1].isalpha() else f"x{name}")[:63]
