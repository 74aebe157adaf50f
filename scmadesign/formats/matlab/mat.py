"""MATLAB files of versions 5 to 7, which SciPy reads and writes. Version 7.3 is HDF5: see binary/hdf5.py."""

import io
import re
import struct
import zlib
from typing import Any

import numpy as np
from scipy.io import loadmat, savemat, whosmat
from scipy.io.matlab import varmats_from_mat
from scipy.sparse import issparse

from scmadesign.codebook import Codebook, Provenance
from scmadesign.errors import InputError
from scmadesign.formats.arrays.sizes import stacked_users
from scmadesign.formats.binary.checksum import BLANK_CHECKSUM, with_checksum
from scmadesign.formats.contents import Array, Contents, Unreadable, Variable, cell_names, from_sparse
from scmadesign.formats.limits import Budget, damage_reported, require_entries
from scmadesign.formats.text.cells import ascii_text

_INFO, _CELLS = "CB_info", "a K x M matrix for each user"
# A MAT file opens with 116 bytes of free text.
_OWN_HEADER = (b"MATLAB 5.0 MAT-file, " + BLANK_CHECKSUM).ljust(116)
_HEADER_BYTES, _TAG_BYTES, _COMPRESSED = 128, 8, 15
# Octave gives a logical sparse matrix the class 9 of a full one, in place of 5, and SciPy cannot read that.
# The class is followed by the flag for logical values, and by the number of entries, which is not 0 or 1.
_OCTAVE_LOGICAL_SPARSE = re.compile(rb"(?<=\x06\0\0\0\x08\0\0\0)\x09(?=\x02\0\0(?![\0\1]\0\0\0))")


def encode_mat(codebook: Codebook, bit_order: str) -> bytes:
    """Return a file with `CB`, and a struct that gives its layout, bit order and name.

    `CB` is (K, M, J). If the users differ in M, it is a cell array with a (K, M_j) matrix for each user.
    """
    layout, stored = "KMJ", codebook.codewords.transpose(1, 2, 0)
    if not codebook.has_one_size:
        layout, stored = _CELLS, np.fromiter(codebook.user_codewords, object)
    citation = codebook.provenance.citation
    texts = {"layout": layout, "bit_order": bit_order, "name": codebook.name, "citation": citation}
    info = {key: ascii_text(text.replace("\\", "\\\\")) for key, text in texts.items()}
    buffer = io.BytesIO()
    savemat(buffer, {"CB": stored, _INFO: info}, do_compression=True)
    return with_checksum(_OWN_HEADER + buffer.getvalue()[len(_OWN_HEADER) :])


def read_mat(data: bytes) -> Contents:
    """Read the numeric variables, also those in cells and structs. Objects and functions are passed over.

    SciPy can crash on a damaged file, so call this through `read_safely`.
    """
    contents, budget, info = Contents("MAT file", convention="KMJ"), Budget(), {}
    for name, part in varmats_from_mat(io.BytesIO(data)):
        budget.visit()
        try:
            with damage_reported(f"variable {name}"):
                value = _load_variable(name, part.getvalue())
        except InputError as error:  # The other variables can still be read.
            if name == _INFO:
                raise
            contents.variables[name] = Unreadable(error)
            continue
        if name == _INFO and value.dtype.names and value.size == 1:
            info = {key: _unescaped("".join(map(str, value[key].item()))) for key in value.dtype.names}
        else:
            _collect(name, value, contents, budget, depth=0)
    if stored := _own_codebook(contents.variables, info.get("layout")):
        contents.variables, contents.is_ours = {"CB": stored}, True
        contents.name, contents.provenance = info.get("name", ""), Provenance(info.get("citation", ""))
        contents.bit_order = info.get("bit_order", "")
    return contents


def _own_codebook(variables: dict[str, Variable], layout: str | None) -> Array | None:
    """Return `CB` as we wrote it. Saved again among other variables, it may no longer fit its `layout`."""
    arrays = [each.values for each in variables.values() if isinstance(each, Array)]
    if layout == "KMJ" and list(variables) == ["CB"] and arrays and arrays[0].ndim == 3:
        return Array(arrays[0], layout="KMJ", sizes=(arrays[0].shape[1],) * arrays[0].shape[2])
    is_cells = layout == _CELLS and arrays and list(variables) == list(cell_names("CB", (len(arrays),)))
    return stacked_users(arrays) if is_cells else None


def _load_variable(name: str, data: bytes) -> Any:
    """Load a file of one variable, unless the variable is oversized."""
    if name in ("", "None"):  # SciPy's names for the store of objects' data, and for an object.
        return None
    kind, size = struct.unpack_from("<II" if data[126:128] == b"IM" else ">II", data, _HEADER_BYTES)
    if len(body := data[_HEADER_BYTES + _TAG_BYTES :]) < size:
        raise ValueError("the file ends within it")
    ((_, shape, matlab_class),) = whosmat(io.BytesIO(data))
    require_entries(shape, is_sparse=matlab_class in ("sparse", "logical"))
    try:
        return loadmat(io.BytesIO(data))[name]
    except (TypeError, ValueError):
        plain = data[:_HEADER_BYTES] + zlib.decompress(body) if kind == _COMPRESSED else data
        return loadmat(io.BytesIO(_OCTAVE_LOGICAL_SPARSE.sub(b"\5", plain)))[name]


def _collect(name: str, value: Any, contents: Contents, budget: Budget, depth: int) -> None:
    """Add the arrays in a value, under flat names such as `PAR.CB` and `C{1}`."""
    if not issparse(value) and type(value) is not np.ndarray:  # SciPy's subclasses hold MATLAB's objects.
        return
    if fields := value.dtype.names:
        owners = [name] if value.size == 1 else [f"{name}({index + 1})" for index in range(value.size)]
        names = (f"{owner}.{field}" for owner in owners for field in fields)
        items = zip(names, (item[field] for item in value.ravel("F") for field in fields), strict=True)
    elif value.dtype == object:
        items = zip(cell_names(name, value.shape), value.ravel("F"), strict=True)
    else:
        if value.dtype.kind in "biufc" and all(value.shape):
            contents.add(name, lambda: from_sparse(value) if issparse(value) else _full(value))
        return
    for inner, item in items:
        budget.visit(depth + 1)
        _collect(inner, item, contents, budget, depth + 1)


def _full(values: np.ndarray) -> np.ndarray:
    """MATLAB stores whole doubles in the smallest integer type that holds them."""
    require_entries(values.shape)
    return values if values.dtype.kind in "fc" else values.astype(float)


def _unescaped(text: str) -> str:
    """Undo `ascii_text`, or Python's escapes, which older files have."""
    escape = r"\\(?:[\\nrt]|x[0-9a-f]{2}|u[0-9a-f]{4}|U00(?:0[0-9a-f]|10)[0-9a-f]{4})"
    units = re.sub(escape, lambda match: match[0].encode().decode("unicode_escape"), text)
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass")
