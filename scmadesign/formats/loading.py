"""Loading a codebook by catalogue name or path, and loading a factor graph or a matrix."""

import contextlib
import difflib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from scmadesign.codebook import Codebook
from scmadesign.codebooks.catalogue import catalogue_names, load_entry
from scmadesign.errors import InputError, option, warn
from scmadesign.formats.arrays.layouts import Layout
from scmadesign.formats.bit_order import doubt_about, is_msb_first, with_bits_reversed
from scmadesign.formats.contents import Array, FormatNote, LineError
from scmadesign.graph import FactorGraph
from scmadesign.runtime.files import PathLike, path_text


class HoldsCodebook(Protocol):
    """A result, such as a `Design`, that stands for its codebook."""

    @property
    def codebook(self) -> Codebook: ...


class NamedGraph(NamedTuple):
    """A factor graph, with the name of its codebook or file."""

    graph: FactorGraph
    name: str


CodebookSource = Codebook | HoldsCodebook | PathLike
GraphSource = FactorGraph | Codebook | ArrayLike | PathLike


def load(
    source: CodebookSource,
    *,
    layout: str | None = None,
    variable: str | None = None,
    msb_first: bool = False,
    graph: GraphSource | None = None,
) -> Codebook:
    """Return the codebook in a file, or the catalogue entry of that name. A file wins over a name.

    A file's format is recognised by its content, and a FormatNote warning says how another tool's file was
    read. `layout` (such as "KMJ") and `variable` settle what such a file leaves open; a source that states
    its axes ignores them. `msb_first` says that the source numbers codewords most significant bit first.
    A file that states its bit order, as our .h5, .json and .mat files do, is always read in that order.

    `graph` is for a file that leaves out the zeros, and so holds (J, N, M) entries for J users with N
    resources and M codewords each. It is anything that `load_graph` takes.

    >>> load("deka")
    <Codebook 'deka': 6 users, 4 resources, 4 codewords, Es 1.12>
    """
    codebook, was_reversed = load_in_our_bit_order(source, layout, variable, graph, msb_first)
    if msb_first and not was_reversed:
        unused = f"it states that its least significant bit comes first, so {option('msb_first')} is not used"
        warn(f"{source}: {unused}", FormatNote)
    return codebook


def load_in_our_bit_order(
    source: CodebookSource,
    layout: str | None,
    variable: str | None,
    graph: GraphSource | None,
    msb_first: bool,
) -> tuple[Codebook, bool]:
    """Return what `load` does, and whether the source's bit order was reversed to get it."""
    axes, stated = None if layout is None else Layout.parse(layout), None
    advice = "; wrap it in Codebook()" * hasattr(source, "ndim")
    if isinstance(held := getattr(source, "codebook", source), Codebook):
        codebook = held
    elif os.path.isfile(text := path_text(source, "a Codebook, a catalogue name or a path", advice)):
        codebook, stated = _load_file(text, axes, variable, None if graph is None else load_graph(graph))
    elif text in catalogue_names():
        codebook = load_entry(text)
    elif os.path.exists(text):
        raise InputError(f"{text} is not a regular file")
    else:
        matches = difflib.get_close_matches(text.lower(), catalogue_names(), n=3, cutoff=0.5)
        hint = f"nearest names: {', '.join(matches)}" if matches else "`scmadesign list` shows the names"
        if text.lstrip("-").replace(".", "", 1).isdigit():
            hint = "join a list of numbers with commas, as in 2,4,6"
        raise InputError(f"{text}: no such file or catalogue name; {hint}")
    is_reversed = msb_first if stated is None else stated
    return with_bits_reversed(codebook) if is_reversed else codebook, is_reversed


def load_all(sources: CodebookSource | Iterable[CodebookSource], **hints: Any) -> list[Codebook]:
    """Load one codebook or several, each under a name of its own for tables and legends.

    A file's codebook is named after the file, or by its whole path if another has that name. An unnamed
    design is named after its objective. Names that are still equal get numbers.

    >>> [each.name for each in load_all([load("huang"), "huang", "deka"])]
    ['huang 1', 'huang 2', 'deka']
    """
    several = isinstance(sources, Iterable) and not isinstance(sources, str)
    given: list[Any] = list(sources) if several else [sources]  # type: ignore[arg-type]
    if not given:
        raise InputError("give at least one codebook")
    loaded = [load(source, **hints) for source in given]
    paths = [os.fsdecode(each) if isinstance(each, str | os.PathLike) else "" for each in given]
    names = [
        Path(path).stem if os.path.isfile(path) else each.name or _name_by_origin(each)
        for each, path in zip(loaded, paths, strict=True)
    ]
    names = [
        path if path and names.count(name) > 1 else name for name, path in zip(names, paths, strict=True)
    ]
    return [
        each.renamed(f"{name} {number}" if names.count(name) > 1 else name)
        for number, (each, name) in enumerate(zip(loaded, names, strict=True), 1)
    ]


def _name_by_origin(codebook: Codebook) -> str:
    if not codebook.provenance.method:
        return "codebook"
    stated = codebook.provenance.parameters
    return f"design ({stated.get('code') or stated.get('objective', codebook.provenance.method)})"


def load_graph(source: GraphSource) -> FactorGraph:
    """Return the factor graph in a 0/1 array or a file: resources in rows, users in columns.

    A codebook, its file or its catalogue name gives that codebook's graph.

    >>> load_graph([[1, 1, 0], [0, 1, 1]])
    <FactorGraph: 3 users, 2 resources, 4 edges>
    """
    if isinstance(source, FactorGraph):
        return source
    if isinstance(source, Codebook):
        return source.graph
    if not isinstance(source, str | os.PathLike):
        return FactorGraph(source)
    from scmadesign.formats.arrays.selection import select_graph
    from scmadesign.formats.reading import read_file

    path = path_text(source, "a path")
    if not os.path.isfile(path) and path in catalogue_names():
        return load_entry(path).graph
    if path == "auto" and not os.path.isfile(path):
        raise InputError(f"{option('graph', 'auto')} applies only to optimize")
    try:
        with naming_file(path):
            return FactorGraph(_noted(path, select_graph(read_file(path, "graph"))))
    except InputError:
        with contextlib.suppress(InputError):
            return load(path).graph
        raise


def load_named_graph(source: FactorGraph | NamedGraph | CodebookSource) -> NamedGraph:
    """Return the graph of a codebook, or else whatever `load_graph` finds."""
    if isinstance(source, NamedGraph):
        return source
    try:
        codebook = load(source)  # type: ignore[arg-type]
    except InputError:
        if not isinstance(source, str | os.PathLike):
            return NamedGraph(load_graph(source), "")  # type: ignore[arg-type]
        with contextlib.suppress(InputError):
            return NamedGraph(load_graph(source), Path(source).stem)
        raise
    return NamedGraph(codebook.graph, codebook.name)


def load_matrix(source: ArrayLike | PathLike, preferred: str | None = None) -> ArrayLike:
    """Return the source itself, or from the file that it names the `preferred` variable or the one array."""
    if not isinstance(source, str | os.PathLike):
        return source
    from scmadesign.formats.arrays.selection import select_matrix
    from scmadesign.formats.reading import read_file

    with naming_file(path := path_text(source, "a path")):
        contents = read_file(path, "matrix")
        if preferred in contents.variables:
            contents.variables = {preferred: contents.variables[preferred]}
        return _noted(path, select_matrix(contents))


def _noted(path: str, found: Array) -> np.ndarray:
    """Give the array's note, and return its entries."""
    if found.remark:
        warn(f"{path}: {found.remark}", FormatNote)
    return found.values if found.values.imag.any() else found.values.real


def _load_file(
    path: str, layout: Layout | None, variable: str | None, graph: FactorGraph | None
) -> tuple[Codebook, bool | None]:
    """Return the codebook as it is stored, and whether the file states that its order is MSB first."""
    from scmadesign.formats.arrays.selection import Hints, select_codebook
    from scmadesign.formats.reading import read_file

    with naming_file(path):
        contents = read_file(path)
        if "sequences" in contents.variables and all(
            "precoder" in name for name in contents.variables.keys() - {"sequences"}
        ):
            raise InputError("it holds sequences, not a codebook")
        codebook, note = select_codebook(contents, Hints(layout, variable, graph))
    for remark in filter(None, (note, doubt_about(contents.bit_order), _equal_codewords(codebook))):
        warn(f"{path}: {remark}", FormatNote)
    return codebook if codebook.name else codebook.renamed(Path(path).stem), is_msb_first(contents.bit_order)


def _equal_codewords(codebook: Codebook) -> str:
    """Say why the minimum distance is 0, if a user has two equal codewords."""
    distinct = [len(set(map(tuple, own.T.tolist()))) for own in codebook.user_codewords]
    if max(distinct) == 1:
        return (
            "each user's codewords are all equal, as in a file of signatures, so they carry no bits and the "
            "MED is 0: multiply each signature by the M points of a constellation"
        )
    if users := [str(user + 1) for user, count in enumerate(distinct) if count < codebook.sizes[user]]:
        who = f"users {', '.join(users)} have" if len(users) > 1 else f"user {users[0]} has"
        return f"{who} equal codewords, which no receiver can tell apart, so the MED is 0"
    return ""


@contextlib.contextmanager
def naming_file(path: str) -> Iterator[None]:
    """Put the file's name on errors. NumPy does not warn here, since `Codebook` refuses NaN and infinity."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        cause = " ".join(str(error).splitlines())
        raise type(error)(f"{path}{',' if isinstance(error, LineError) else ':'} {cause}") from None
