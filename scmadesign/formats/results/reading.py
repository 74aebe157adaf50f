"""Recognising a results file by its content, and reading its records."""

import contextlib
import os
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from scmadesign.errors import InputError
from scmadesign.formats.binary.containers import HDF5_SIGNATURE, read_safely
from scmadesign.formats.contents import NoCodebookError
from scmadesign.formats.reading import File, open_file
from scmadesign.formats.results import csv_file, json_file, mat_file, quoted_csv
from scmadesign.runtime.files import PathLike


def holds_results(source: object) -> bool:
    """Whether the source is a file in one of the formats of results. An unreadable file is not."""
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(source):
        return False
    try:
        file = open_file(source, "results")
        return mat_file.is_exported(file) or _is_hdf5(file) or _text_format(file) is not None
    except InputError:
        return False


@contextlib.contextmanager
def results_would_serve() -> Iterator[None]:
    """Where a file may hold a codebook or results, report that it holds neither."""
    try:
        yield
    except NoCodebookError as error:
        raise InputError(f"{error}. Nor does it hold results of scmadesign: {quoted_csv.ADVICE}") from None


def read_records(path: PathLike) -> list[Any] | None:
    """Return a file's records, not yet checked, or None if it holds something else."""
    file = open_file(path, "results")
    if mat_file.is_exported(file) or file.extension == ".tex":
        raise InputError("results are exported to .mat and .tex, but read only from .h5, .json and .csv")
    if _is_hdf5(file):
        return read_safely("HDF5 file", "results.hdf5_file:decode", file.data)
    return module.decode(file) if (module := _text_format(file)) else None


def _is_hdf5(file: File) -> bool:
    """Whether the file is HDF5 and holds our results."""
    is_hdf5 = file.data.startswith(HDF5_SIGNATURE)
    return is_hdf5 and read_safely("HDF5 file", "results.hdf5_file:has_curves", file.data)


def _text_format(file: File) -> ModuleType | None:
    try:
        return next((module for module in (json_file, csv_file, quoted_csv) if module.recognises(file)), None)
    except InputError:  # It is not text.
        return None
