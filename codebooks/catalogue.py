"""The catalogue: one text file a codebook in tables/.

A file opens with `# key: value` lines. Its table has a block for each user, a row for each resource and a
column for each codeword. If the users differ in M, `size` lists them, as in 8,8,4,4,2,2, and each block
is as wide as its user's M. A file without a table names a family as its `method`, and is built from its
`parameters`. The header's figures let `list` start quickly; the tests recompute them.
"""

import functools
import itertools
import json
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from scmadesign.version import CITATION

if TYPE_CHECKING:
    from scmadesign.codebook import Codebook

_TABLES = Path(__file__).parent / "tables"
_OWN = "scmadesign's own"
# A released name keeps its numbers, so a better design for the same job has the same name with a version.
_VERSION = re.compile(r"-v(\d+)")


@dataclass(frozen=True)
class CatalogueEntry:
    """A catalogue codebook's size, figures and source.

    size, sizes: the largest number of codewords of any user, and each user's own number.
    med, mpd, papr_db: the minimum Euclidean distance, minimum product distance and peak-to-average power
        ratio.
    notes: any repair of the printed table, or what one of our own was designed for.
    best: whether no other entry of its size has a larger MED. That says nothing about fading.
    purpose: what it was designed for, in a few words.
    superseded_by: the name of a later version that does the same job better, or else empty.

    >>> [entry.name for entry in catalogue() if entry.best and entry.users == 9]
    ['sd-med-9x6']
    """

    name: str
    users: int
    resources: int
    size: int
    med: float
    mpd: float
    papr_db: float
    citation: str
    notes: str
    best: bool = False
    sizes: tuple[int, ...] = ()
    purpose: str = ""
    superseded_by: str = ""

    @property
    def is_published(self) -> bool:
        """Whether the codebook is a paper's or a textbook baseline, and not one of our own designs."""
        return not self.citation.startswith(_OWN)


def catalogue_names() -> list[str]:
    """The names, sorted."""
    return list(_names_in(_TABLES))


@functools.cache
def _names_in(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.txt"))


def catalogue() -> list[CatalogueEntry]:
    """List the codebooks that `load` knows by name.

    >>> [entry.med for entry in catalogue() if entry.name == "huang"]
    [1.2972]
    """
    entries = [_entry(name, _header(name)) for name in catalogue_names()]
    largest = {_shape(entry): entry.med for entry in sorted(entries, key=lambda entry: entry.med)}
    latest = {_VERSION.sub("", entry.name): entry.name for entry in sorted(entries, key=_version)}
    successors = (latest[_VERSION.sub("", entry.name)] for entry in entries)
    return [
        replace(entry, best=entry.med == largest[_shape(entry)], superseded_by=name * (name != entry.name))
        for entry, name in zip(entries, successors, strict=True)
    ]


def load_entry(name: str) -> "Codebook":
    """Return the catalogue's codebook of that name."""
    # Imported here, so that listing needs no NumPy.
    import numpy as np

    from scmadesign.codebook import Codebook, Provenance
    from scmadesign.constructions.families import build_codewords

    header = _header(name)
    entry = _entry(name, header)
    provenance = Provenance(
        citation=entry.citation,
        notes=entry.notes,
        method=header.get("method", "published"),
        parameters=json.loads(header.get("parameters", "{}")),
        seed=int(header["seed"]) if "seed" in header else None,
    )
    lines = (_TABLES / f"{name}.txt").read_text(encoding="utf-8").splitlines()
    if not (rows := [line for line in lines if line and not line.startswith("#")]):
        return Codebook(build_codewords(provenance.method, provenance.parameters), name, provenance)
    blocks = [rows[start : start + entry.resources] for start in range(0, len(rows), entry.resources)]
    return Codebook([np.loadtxt(block, complex, ndmin=2) for block in blocks], name, provenance)


def _version(entry: CatalogueEntry) -> int:
    return int(found[1]) if (found := _VERSION.search(entry.name)) else 1


def _shape(entry: CatalogueEntry) -> tuple[int, ...]:
    return entry.resources, *sorted(entry.sizes)


def _header(name: str) -> dict[str, str]:
    with open(f"{_TABLES}/{name}.txt", "rb") as file:
        lines = itertools.takewhile(lambda line: line.startswith(b"# "), file)
        return dict(line[2:].decode().rstrip().split(": ", 1) for line in lines)


def _entry(name: str, header: dict[str, str]) -> CatalogueEntry:
    sizes = tuple(map(int, header["size"].split(",")))
    return CatalogueEntry(
        name=name,
        users=int(header["users"]),
        resources=int(header["resources"]),
        size=max(sizes),
        sizes=sizes if sizes[1:] else sizes * int(header["users"]),
        med=float(header["med"]),
        mpd=float(header["mpd"]),
        papr_db=float(header["papr_db"]),
        citation=header["citation"] + f". Cite as: {CITATION}" * header["citation"].startswith(_OWN),
        notes=header.get("notes", ""),
        purpose=header.get("purpose", ""),
    )
