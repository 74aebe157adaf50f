"""HDF5 files: our own, MATLAB's version 7.3, Octave's, and anyone else's."""

import io
from functools import partial
from typing import Any

import h5py
import numpy as np

from scmadesign.formats.binary.hdf5_access import member, read_dataset, read_numbers
from scmadesign.formats.contents import Array, Contents, cell_names, from_sparse
from scmadesign.formats.limits import Budget
from scmadesign.formats.native.artefact import decode_artefact, is_artefact

_OCTAVE_MARK = "OCTAVE_NEW_FORMAT"
_OCTAVE_SPARSE = {"nr", "nc", "nz", "ridx", "cidx", "data"}


def read_hdf5(data: bytes) -> Contents:
    """Read our own codebook file, or else every numeric dataset. Call this through `read_safely`."""
    with h5py.File(io.BytesIO(data)) as file:
        # A file of precoding sequences has our attributes too, but holds plain datasets.
        if is_artefact(file) and ("codewords" in list(file) or "sequences" not in list(file)):
            return decode_artefact(file)
        contents = (
            Contents("MAT 7.3 file", convention="KMJ") if data[:6] == b"MATLAB" else Contents("HDF5 file")
        )
        _collect("", file, contents, Budget(), parents=[])
    if list(contents.variables) == ["codewords"] and contents.convention == "JKM":
        found = contents.variables["codewords"]
        if isinstance(found, Array) and found.values.ndim == 3:
            return Contents("HDF5 file", {"codewords": Array(found.values, layout="JKM")}, is_ours=True)
    return contents


def _collect(name: str, node: Any, contents: Contents, budget: Budget, parents: list[Any]) -> None:
    """Add the arrays in and below a node. A link back to one of its `parents` is not followed."""
    budget.visit(len(parents))
    if "MATLAB_class" in node.attrs or _OCTAVE_MARK in node.attrs:
        contents.convention = "KMJ"
    is_matlab = contents.convention == "KMJ"
    if isinstance(node, h5py.Group) and not _is_sparse(node):
        # Octave keeps each variable in the member `value` of a group.
        is_wrapper = _OCTAVE_MARK in node.attrs
        for key in [] if node in parents else ["value"] if is_wrapper else node:
            if not isinstance(key, str) or (is_matlab and key.startswith("#")):
                continue
            inner = name if is_wrapper else f"{name}{'.' if is_matlab else '/'}{key}" if name else key
            link = node.get(key, getlink=True)
            if isinstance(link, h5py.HardLink):
                _collect(inner, node[key], contents, budget, [*parents, node])
            elif isinstance(link, h5py.ExternalLink):  # A soft link's target is met under its own name.
                contents.add(inner, partial(member, node, key))
    elif isinstance(node, h5py.Dataset) and is_matlab and h5py.check_ref_dtype(node.dtype) is h5py.Reference:
        for inner, cell in zip(cell_names(name, node.shape[::-1]), read_dataset(node).flat, strict=True):
            _collect(inner, node.file[cell], contents, budget, [*parents, node])
    elif not {"MATLAB_empty", "MATLAB_object_decode"} & set(node.attrs) and not _is_matlab_text(node):
        contents.add(name, lambda: _values(node, is_matlab))


def _is_matlab_text(node: Any) -> bool:
    return "MATLAB_int_decode" in node.attrs and getattr(node, "dtype", None) == np.uint16


def _is_sparse(group: h5py.Group) -> bool:
    return "MATLAB_sparse" in group.attrs or (
        len(group) == len(_OCTAVE_SPARSE) and set(group) == _OCTAVE_SPARSE
    )


def _values(node: Any, is_matlab: bool) -> np.ndarray | None:
    """Read a dataset, or a group that holds a sparse matrix as compressed columns."""
    if not isinstance(node, h5py.Group):
        values = read_numbers(node)
        return values.T if is_matlab and values is not None else values  # MATLAB lists the axes in reverse.
    if "data" not in node:
        return None
    from scipy.sparse import csc_array

    height = node.attrs.get("MATLAB_sparse")
    keys = ("data", "ridx", "cidx") if height is None else ("data", "ir", "jc")
    entries, rows, starts = (np.ravel(read_numbers(member(node, key))) for key in keys)  # type: ignore[arg-type]
    shape = (int(read_dataset(member(node, "nr")) if height is None else height), len(starts) - 1)
    return from_sparse(csc_array((entries, rows.astype(int), starts.astype(int)), shape))
