"""Loading a codebook by catalogue name or path, and saving one."""

import difflib
import os
from pathlib import Path

from scmadesign.codebook import Codebook
from scmadesign.codebooks.catalogue import catalogue_names, load_entry
from scmadesign.errors import InputError
from scmadesign.runtime.files import PathLike, write_atomically

CodebookSource = Codebook | PathLike


def load(source: CodebookSource) -> Codebook:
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
