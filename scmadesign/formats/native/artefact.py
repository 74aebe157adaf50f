"""The project's own HDF5 file of a codebook, with its codewords, provenance and design history."""

import contextlib
import io
import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

import h5py
import numpy as np

from scmadesign.codebook import Codebook
from scmadesign.errors import InputError
from scmadesign.formats.binary.checksum import BLANK_CHECKSUM, with_checksum
from scmadesign.formats.binary.hdf5_access import member, read_dataset, read_numbers
from scmadesign.formats.contents import Contents
from scmadesign.formats.native.records import (
    HISTORY_COLUMNS,
    TEXT_FIELDS,
    format_version,
    own_contents,
    require_known_version,
    to_record,
)
from scmadesign.version import VERSION

# HDF5 text ends at a zero byte, so that character is stored as in Java's modified UTF-8.
_STORED_NUL = b"\xc0\x80"
_README = (
    "codewords is complex, (user, resource, codeword), for h5py. Octave reads it as zeros. "
    "CB_real and CB_imag are a copy that MATLAB and Octave see as (resource, codeword, user). "
    "Octave: s = load(file); CB = complex(s.CB_real, s.CB_imag); "
    "MATLAB: CB = complex(h5read(file, '/CB_real'), h5read(file, '/CB_imag'));"
)


@contextlib.contextmanager
def new_hdf5(buffer: io.BytesIO, version: int = 1) -> Iterator[h5py.File]:
    """Start an HDF5 file in memory, where a full disk cannot leave it half written."""
    # The format of HDF5 1.8 is the oldest with checksums on its structure.
    with h5py.File(buffer, "w", libver=("v108", "v108")) as file:
        file.attrs["format_version"] = version
        file.attrs["package_version"] = VERSION
        file.attrs["checksum"] = BLANK_CHECKSUM.decode()
        yield file
    buffer.getbuffer()[:] = with_checksum(buffer.getvalue())


def encode_artefact(codebook: Codebook, bit_order: str) -> bytes:
    """Return the bytes of a codebook's HDF5 file."""
    record = to_record(codebook)
    record["bit_order"] = bit_order
    record["parameters"] = json.dumps(record["parameters"])
    steps = record.pop("history")
    attributes = {key: _storable(value) for key, value in record.items() if value is not None}
    buffer = io.BytesIO()
    with new_hdf5(buffer, format_version(codebook)) as file:
        store_dataset(file, "codewords", codebook.codewords, ("user", "resource", "codeword"))
        # MATLAB and Octave list the axes in reverse, so they see this (J, M, K) copy as (K, M, J).
        for_matlab = codebook.codewords.transpose(0, 2, 1)
        store_dataset(file, "CB_real", for_matlab.real)
        store_dataset(file, "CB_imag", for_matlab.imag)
        file["README"] = np.bytes_(_README + "\0")
        file.attrs.update(attributes)
        history = file.create_group("history")
        stages = np.array([_encoded(step["stage"]) for step in steps], bytes)
        store_dataset(history, "stage", stages)  # Octave stops reading at text that is marked as UTF-8.
        for key in HISTORY_COLUMNS[1:]:
            store_dataset(history, key, np.array([step[key] for step in steps], float))
    return buffer.getvalue()


def is_artefact(file: h5py.File) -> bool:
    """Whether this package wrote the file. Other programs also have a `format_version`."""
    is_versioned = "format_version" in file.attrs
    return is_versioned and ("package_version" in file.attrs or not len(file) or "codewords" in list(file))


def decode_artefact(file: h5py.File) -> Contents:
    """Read an open artefact. Everything but /codewords is optional."""
    attributes = file.attrs
    require_known_version(_attribute(attributes, "format_version"))
    names = list(file)
    if "codewords" not in names:
        held = "results" if names else "nothing"
        raise InputError(f"it holds {held}, not a codebook: there is no /codewords dataset")
    codewords = read_numbers(member(file, "codewords"))
    if codewords is None or codewords.ndim != 3:
        raise InputError("/codewords must be an array of numbers, (users, resources, codewords)")
    keys = [key for key in (*TEXT_FIELDS, "bit_order", "parameters", "seed") if key in attributes]
    record = {key: _attribute(attributes, key) for key in keys}
    record["parameters"] = json.loads(record.get("parameters", "{}"))
    if "sizes" in attributes:
        record["sizes"] = np.ravel(attributes["sizes"]).tolist()
    if "history" in names:
        history = member(file, "history")
        keys = sorted(set(history) & set(HISTORY_COLUMNS))
        columns = [map(_plain, read_dataset(member(history, key)).tolist()) for key in keys]
        record["history"] = [dict(zip(keys, step, strict=True)) for step in zip(*columns, strict=True)]
    return own_contents("HDF5 artefact", codewords, record)


def store_dataset(group: h5py.Group, name: str, values: np.ndarray, axes: Sequence[str] = ()) -> None:
    """Store an array under a checksum, so that damage cannot pass for other numbers, and label its axes."""
    checked = {"chunks": values.shape, "fletcher32": True} if values.size else {}
    dataset = group.create_dataset(name, data=values, **checked)
    for dimension, label in zip(dataset.dims, axes, strict=False):
        dimension.label = label


def _attribute(attributes: h5py.AttributeManager, key: str) -> Any:
    if np.size(value := attributes[key]) != 1:
        raise InputError(f"its attribute {key} must be a single value")
    return _plain(value.item() if isinstance(value, np.ndarray | np.generic) else value)


def _storable(value: Any) -> Any:
    return np.array(_encoded(value), h5py.string_dtype()) if isinstance(value, str) else value


def _encoded(text: str) -> bytes:
    return text.encode(errors="surrogatepass").replace(b"\0", _STORED_NUL)


def _plain(value: Any) -> Any:
    """Undo `_encoded`, and the NaN that stands for None."""
    if isinstance(value, str):
        value = value.encode(errors="surrogateescape")
    if isinstance(value, bytes):
        return value.replace(_STORED_NUL, b"\0").decode(errors="surrogatepass")
    return None if isinstance(value, float) and math.isnan(value) else value
