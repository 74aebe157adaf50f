"""Loading a codebook by catalogue name or path, and saving one."""

import difflib
import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from scmadesign.codebook import Codebook
from scmadesign.codebooks.catalogue import catalogue_names, load_entry
from scmadesign.errors import InputError
from scmadesign.graph import FactorGraph
from scmadesign.runtime.files import PathLike, check_writable, write_atomically

CodebookSource = Codebook | PathLike


def load(source: CodebookSource, *, layout: str | None = None, variable: str | None = None) -> Codebook:
    """Return the codebook in a file, or the catalogue entry of that name. A file wins over a name.

    >>> load("deka")
    <Codebook 'deka': 6 users, 4 resources, 4 codewords, Es 1.12>
    """
    if isinstance(source, Codebook):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a Codebook, a catalogue name or a path, not {type(source).__name__}")
    if os.path.isfile(source):
        import h5py

        from scmadesign.formats.artefact import decode_artefact

        with h5py.File(source, "r") as file:
            codebook = decode_artefact(file)
        return codebook if codebook.name else codebook.renamed(Path(source).stem)
    text, names = os.fspath(source), catalogue_names()
    if text in names:
        return load_entry(text)
    if os.path.exists(source):
        raise InputError(f"{text} is not a regular file")
    matches = difflib.get_close_matches(text.lower(), names, n=3, cutoff=0.5)
    hint = f"nearest names: {', '.join(matches)}" if matches else "`scmadesign list` shows the names"
    raise InputError(f"{text}: no such file or catalogue name; {hint}")


def save(codebook: Codebook, path: PathLike, *, overwrite: bool = True) -> None:
    """Write a codebook atomically."""
    from scmadesign.formats.artefact import encode_artefact

    write_atomically(path, encode_artefact(codebook), overwrite)


def check_output(path: PathLike, overwrite: bool) -> None:
    """Refuse, before any work, a path that `save` could not write."""
    extensions = (".h5", ".hdf5", ".mat", ".cb", ".npy", ".csv", ".json", ".tex")
    if Path(path).suffix.lower() not in extensions:
        raise InputError(f"cannot write {path}: its extension must be one of {' '.join(extensions)}")
    check_writable(path, overwrite)


def load_graph(source: FactorGraph | ArrayLike | PathLike) -> FactorGraph:
    """Return the factor graph in a 0/1 array or file: resources in rows, users in columns."""
    if isinstance(source, FactorGraph):
        return source
    if not isinstance(source, str | os.PathLike):
        return FactorGraph(source)
    try:
        return FactorGraph(np.loadtxt(source, ndmin=2))
    except (OSError, ValueError) as error:
        raise InputError(f"{source}: {error}") from None
