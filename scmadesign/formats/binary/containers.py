"""Recognising the binary files that hold named arrays: HDF5, MAT and NumPy."""

import pkgutil
from typing import Any

from scmadesign.formats.binary.checksum import is_intact
from scmadesign.formats.binary.npy import read_numpy
from scmadesign.formats.contents import Contents
from scmadesign.formats.limits import damage_reported
from scmadesign.formats.reading import File

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# HDF5 may follow a header of its writer's, as in a MAT file of version 7.3.
_HDF5_STARTS = (0, *(512 << doublings for doublings in range(12)))
# The header of a MAT file of version 5 to 7 ends with 0x0100 and "MI", in either byte order.
_MAT_MARKS = (b"\0\1IM", b"\1\0MI")


def read_binary(file: File) -> Contents | None:
    """Return the file's variables, or None if it is in none of these formats."""
    if any(file.data.startswith(HDF5_SIGNATURE, start) for start in _HDF5_STARTS):
        return read_safely("HDF5 file", "binary.hdf5:read_hdf5", file.data)
    if file.data.startswith(_MAT_MARKS, 124):
        return read_safely("MAT file", "matlab.mat:read_mat", file.data)
    return read_numpy(file)


def read_safely(kind: str, reader: str, data: bytes) -> Any:
    """Return `reader(data)`, where `reader` is "module:function" within `formats`.

    Only a file of our own that is intact is read in this process. Any other might crash the library.
    """
    reader = f"scmadesign.formats.{reader}"
    if is_intact(data):
        read = pkgutil.resolve_name(reader)
        with damage_reported(kind):
            return read(data)
    from scmadesign.formats.binary.isolation import read_isolated

    return read_isolated(kind, reader, data)
