"""Reading HDF5 datasets within the limit on an array, and never from another file.

The HDF5 library can crash on a damaged file, so these functions run inside `read_safely`.
"""

from typing import Any

import h5py
import numpy as np

from scmadesign.errors import InputError
from scmadesign.formats.contents import complex_from
from scmadesign.formats.limits import require_entries

_PART_NAMES = (("real", "imag"), ("r", "i"), ("re", "im"), ("real", "imaginary"))


def member(group: h5py.Group, name: str) -> Any:
    """Return what a hard link names. Any other link may lead out of the file."""
    if not isinstance(group.get(name, getlink=True), h5py.HardLink | None):
        raise InputError(f"{name} is an external or soft link, which is not followed: store the data itself")
    return group[name]


def read_dataset(dataset: h5py.Dataset) -> np.ndarray:
    """Read a whole dataset, once its size and storage have been checked."""
    if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
        raise InputError(f"{dataset.name} is not an array")
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{dataset.name} has external storage, which is not followed: store the data itself")
    filters = dataset.id.get_create_plist()
    for code, *_ in map(filters.get_filter, range(filters.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(f"{dataset.name} is packed with filter {code}: save it plain or with gzip")
    require_entries(dataset.shape)
    return np.asarray(dataset[()])


def read_numbers(dataset: h5py.Dataset) -> np.ndarray | None:
    """Read real or complex numbers, whatever a writer calls the two parts; None for other data."""
    if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
        return None
    if dataset.dtype.kind in "biufc":
        values = read_dataset(dataset)
        return values.astype(float) if values.dtype.kind == "b" else values
    fields = {name.lower(): name for name in dataset.dtype.names or () if dataset.dtype[name].kind in "iuf"}
    for real, imaginary in _PART_NAMES:
        if {real, imaginary} == set(fields) and len(dataset.dtype) == 2:
            values = read_dataset(dataset)
            return complex_from(values[fields[real]], values[fields[imaginary]])
    return None
