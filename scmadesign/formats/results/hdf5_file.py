"""Results as HDF5: a group /curves/N for each curve, with a dataset for each key of its points."""

import io
import json
from typing import Any

import h5py
import numpy as np

from scmadesign.errors import InputError
from scmadesign.formats.binary.hdf5_access import member, read_dataset
from scmadesign.formats.native.artefact import new_hdf5, store_dataset
from scmadesign.formats.native.records import require_known_version
from scmadesign.formats.results.records import Record, point_columns, results_version
from scmadesign.runtime.json_values import json_text

# The name as JSON, where HDF5 cannot hold it as it is.
_EXACT_NAME = "exact_name"


def encode(records: list[Record]) -> bytes:
    """Return the file's bytes. Whatever is not a point is an attribute: a number, text or JSON."""
    buffer = io.BytesIO()
    with new_hdf5(buffer, results_version(records)) as file:
        curves = file.create_group("curves", track_order=True)
        for number, record in enumerate(records):
            group = curves.create_group(str(number), track_order=True)
            for key, column in point_columns(record).items():
                store_dataset(group, key, np.char.encode(column) if column.dtype.kind == "U" else column)
            for key, value in record.items():
                if key != "ber":
                    group.attrs[key] = _storable(value) if key in ("name", "axis") else _attribute(value)
            if _storable(record["name"]) != record["name"]:
                group.attrs[_EXACT_NAME] = json_text(record["name"])
    return buffer.getvalue()


def has_curves(data: bytes) -> bool:
    """Whether the file holds our results. Call this and `decode` through `read_safely`."""
    with h5py.File(io.BytesIO(data)) as file:
        return "curves" in list(file) and "format_version" in file.attrs


def decode(data: bytes) -> list[Record]:
    """Return the records."""
    with h5py.File(io.BytesIO(data)) as file:
        require_known_version(np.asarray(file.attrs["format_version"]).tolist())
        curves = member(file, "curves")
        return [_record(member(curves, number)) for number in sorted(curves, key=int)]


def _storable(text: str) -> str:
    """HDF5 text holds neither a zero byte nor a lone surrogate."""
    return text.replace("\0", r"\x00").encode(errors="backslashreplace").decode()


def _attribute(value: Any) -> Any:
    fits = isinstance(value, float) or (isinstance(value, int) and abs(value) < 2**63)
    return value if fits else json_text(value)


def _record(group: h5py.Group) -> Record:
    record: Record = {}
    for key, value in group.attrs.items():
        is_json = isinstance(value, str) and key not in ("name", "axis")
        record[key] = json.loads(value) if is_json else np.asarray(value).tolist()
    record["name"] = record.pop(_EXACT_NAME, record.get("name"))
    columns = {key: read_dataset(member(group, key)) for key in group}
    if len({column.shape[:1] for column in columns.values()}) > 1:
        raise InputError(f"damaged results: the datasets of {group.name} differ in length")
    rows = zip(*columns.values(), strict=True)
    record["ber"] = [
        {key: _value(value) for key, value in zip(columns, row, strict=True) if not _is_absent(value)}
        for row in rows
    ]
    return record


def _value(stored: np.ndarray) -> Any:
    return stored.tolist().decode() if stored.dtype.kind == "S" else stored.tolist()


def _is_absent(stored: np.ndarray) -> bool:
    return bool(stored == b"" if stored.dtype.kind == "S" else np.isnan(stored).all())
