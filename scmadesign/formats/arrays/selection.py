"""Finding the codebook, or the factor graph, among a file's variables."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from scmadesign.codebook import Codebook, sizes_text
from scmadesign.errors import InputError, option
from scmadesign.formats.arrays.assembly import Series, assemble
from scmadesign.formats.arrays.layouts import (
    Choice,
    Layout,
    all_readings,
    choose_reading,
    complex_readings,
    list_options,
)
from scmadesign.formats.arrays.occupied import occupied_shape, placed_on
from scmadesign.formats.arrays.signatures import as_joint_table, as_signatures
from scmadesign.formats.arrays.sizes import (
    refuse_silent_codeword,
    repeated,
    size_notes,
    sizes_without_padding,
)
from scmadesign.formats.codes.matrices import is_binary
from scmadesign.formats.contents import (
    Array,
    Contents,
    NoCodebookError,
    Unreadable,
    Variable,
    names_text,
    readable,
    shown,
)
from scmadesign.graph import MAX_NODES, FactorGraph

_CODEBOOK_NAME = re.compile(r"(.*[./])?(cbs?|code_?books?|codewords)", re.IGNORECASE)
_GRAPH_FOR_CODEBOOK = (
    "it holds a matrix of 0 and 1, which is a factor graph and not a codebook: "
    "to design a codebook on it, give it to optimize or construct with {}"
)
_SINGLE_PRECISION = 2e-7  # The relative error of a copy that was stored as 32-bit floats.


@dataclass(frozen=True)
class Hints:
    """What the user has said about a file. Each part settles something that a file may leave open."""

    layout: Layout | None = None
    variable: str | None = None
    graph: FactorGraph | None = None


@dataclass(frozen=True)
class _Candidate:
    """A variable that may be the codebook. `is_named` says that it is called CB, codebook or the like."""

    label: str
    is_named: bool
    array: Array
    choice: Choice

    @property
    def is_likely(self) -> bool:
        """Whether to prefer it to the channel gains, messages and results that a workspace also holds."""
        reading, values = self.choice.reading, self.array.values
        if reading is None:
            return self.is_named or (values.ndim == 3 and any(one.is_sparse for one in self.choice.others))
        if values.ndim == 2:
            return self.is_named or reading.is_typical
        is_modulation = np.iscomplexobj(values) and not self.array.by_user
        return (
            self.is_named
            or reading.is_typical
            or (reading.is_possible and (reading.is_sparse or is_modulation))
        )

    def is_copy_of(self, other: "_Candidate") -> bool:
        """Whether some reading gives the other candidate's codewords, to single precision."""
        if other is self or other.choice.reading is None:
            return np.array_equal(self.array.values, other.array.values, equal_nan=True)
        codewords = other.choice.reading.codewords
        tolerance = _SINGLE_PRECISION * np.abs(codewords).max()
        return any(
            reading.codewords.shape == codewords.shape
            and np.allclose(reading.codewords, codewords, rtol=0, atol=tolerance, equal_nan=True)
            for reading in all_readings(self.array)
        )


def select_codebook(contents: Contents, hints: Hints) -> tuple[Codebook, str]:
    """Return the file's codebook, and a sentence on how it was read unless the file is ours."""
    variables, series = assemble(contents)
    if isinstance(lone := variables.get(""), Array) and lone.layout:
        hints = replace(hints, layout=None)
    if hints.variable is not None and list(variables) != [""]:
        label, found = _named(hints.variable, variables, series)
        chosen, rivals = _candidate(label, label, readable(found), contents, hints), ""
    else:
        candidates = _candidates(variables, series, contents, hints)
        chosen = _only_one(_foremost(candidates))
        others = [one for one in candidates if one.choice.reading and not one.is_copy_of(chosen)]
        rivals = f"it also holds {_offer(others)}" if others else _left_unread(variables)
        if rivals and not chosen.array.is_computed and any(one.array.is_computed for one in candidates):
            rivals = f"CHECK: that is the table as typed, before any scaling or rotation, and {rivals}"
    codebook, remarks = _codebook(chosen, contents, hints)
    return codebook, "; ".join(filter(None, (*remarks, chosen.array.remark, rivals)))


def _codebook(chosen: _Candidate, contents: Contents, hints: Hints) -> tuple[Codebook, list[str]]:
    """Return the chosen variable as a codebook, and what to tell the user about the reading."""
    layout, values = hints.layout, chosen.array.values
    if values.ndim == 2 and values.size and is_binary(values) and not (layout or hints.variable):
        raise InputError(_GRAPH_FOR_CODEBOOK.format(option("graph")))
    subject = f"{chosen.label or 'the array'} of shape {values.shape}"
    reading = chosen.choice.reading
    others = list_options([*chosen.choice.others, *([] if layout else complex_readings(chosen.array))])
    lookalike = as_signatures(chosen.array, chosen.choice, contents.convention)
    if not layout and (lookalike := lookalike or as_joint_table(chosen.array, chosen.choice)):
        offers = list_options([one for one in (reading, *chosen.choice.others) if one and one.is_possible], 2)
        otherwise = f"; if it is a codebook, pass {option('layout')} {offers}" if offers else ""
        raise InputError(f"{subject} {lookalike}{otherwise}")
    if reading is None:
        if others:
            raise InputError(f"{subject} can be read in more than one way: pass {option('layout')} {others}")
        wanted = f"the layout {layout.name}" if layout else "a codebook's layout with M a power of two"
        wanted += f" with {layout.parts.meaning}" if layout and layout.parts else ""
        raise InputError(f"{subject} does not fit {wanted}")
    codewords, placement = _with_zeros(reading.codewords, hints.graph)
    refuse_silent_codeword(codewords)
    stated = chosen.array.sizes if reading.layout == chosen.array.layout and not reading.parts else ()
    sizes = stated or sizes_without_padding(codewords)
    try:
        codebook = Codebook(repeated(codewords, sizes), contents.name, contents.provenance)
    except InputError as error:
        if chosen.array.layout and not layout:
            raise
        hint = f"; or pass {option('layout')} {others}" if others else ""
        raise InputError(f"{error}, reading {subject} as {reading.label}{hint}") from None
    doubts = size_notes(codebook, sizes, is_padded=not stated and min(sizes) < reading.size)
    if contents.is_ours and not (layout or hints.graph or doubts):
        return codebook, []
    how = f"{chosen.label} as {reading.label}, {chosen.choice.reason}".lstrip()
    note = (
        f"{contents.kind}, read {how}: {codebook.users} users, {codebook.resources} resources, "
        f"{sizes_text(codebook.sizes)} {'' if codebook.codewords.imag.any() else 'real '}codewords"
    )
    return codebook, [note, *doubts, placement, f"it also fits {option('layout')} {others}" if others else ""]


def _with_zeros(codewords: np.ndarray, graph: FactorGraph | None) -> tuple[np.ndarray, str]:
    """Put the occupied rows on the graph, and say so. A codebook that has all its rows is left as it is."""
    if graph is None or np.array_equal(codewords.any(axis=2), graph.matrix.T):
        return codewords, ""
    is_complete = codewords.shape[:2] == graph.matrix.T.shape or not codewords.any(axis=2).all()
    if is_complete and codewords.shape[:2] != occupied_shape(graph):
        return codewords, f"it has a graph of its own, so {option('graph')} is not used"
    return placed_on(graph, codewords), "each user's rows were put on its resources in the graph"


def select_graph(contents: Contents) -> Array:
    """Return the file's 0/1 matrix."""
    if len(contents.variables) == 1:
        only = readable(next(iter(contents.variables.values())))
        if only.values.ndim != 2:
            raise InputError(f"a factor graph is a 0/1 matrix, not an array of shape {only.values.shape}")
        return only
    if not (graphs := _graphs(contents.variables)):
        raise InputError("it holds no 0/1 matrix")
    graphs = {name: graph for name, graph in graphs.items() if not graph.is_computed} or graphs
    first = next(iter(graphs.values()))
    if not all(np.array_equal(first.values, other.values) for other in graphs.values()):
        raise InputError(f"it holds different 0/1 matrices, {names_text(graphs)}: save the graph alone")
    return first


def select_matrix(contents: Contents) -> Array:
    """Return the file's one array, or its one matrix among the vectors that a script built it from."""
    variables = list(contents.variables.values())
    matrices = [
        one
        for one in variables
        if (min(one.values.shape, default=0) > 1 if isinstance(one, Array) else one.may_be_codebook)
    ]
    if len(found := matrices or variables) != 1:
        raise InputError(f"it must hold one matrix of numbers{_inventory(contents.variables)}")
    return readable(found[0])


def _graphs(variables: dict[str, Variable]) -> dict[str, Array]:
    return {
        name: found
        for name, found in variables.items()
        if isinstance(found, Array) and found.values.ndim == 2 and min(found.values.shape) > 1
        if is_binary(found.values) and found.values.any()
    }


def _candidate(label: str, stem: str, array: Array, contents: Contents, hints: Hints) -> _Candidate:
    rows = occupied_shape(hints.graph) if hints.graph else None
    choice = choose_reading(array, contents.convention, hints.layout, rows)
    return _Candidate(label, bool(_CODEBOOK_NAME.fullmatch(stem)), array, choice)


def _candidates(
    variables: dict[str, Variable], series: dict[str, Series], contents: Contents, hints: Hints
) -> list[_Candidate]:
    """Return the variables that look most like a codebook.

    If a likelier variable could not be read, raise its error: reading another one instead would mislead.
    """
    members = {name for one in series.values() for name in one.members}
    entries = [(name, name, found) for name, found in variables.items() if name not in members]
    entries += [(label, one.stem, one.variable) for label, one in series.items()]
    entries = [(label, stem, _unless_temporary(found)) for label, stem, found in entries]
    candidates = [
        _candidate(label, stem, found, contents, hints)
        for label, stem, found in entries
        if isinstance(found, Array) and (len(entries) == 1 or _could_be_codebook(found, stem))
    ]
    likely = [candidate for candidate in candidates if candidate.is_likely]
    unread = [(label, stem, found) for label, stem, found in entries if isinstance(found, Unreadable)]
    if not any(candidate.is_named for candidate in likely):
        for label, stem, found in unread:
            if _CODEBOOK_NAME.fullmatch(stem) or (label in series and found.may_be_codebook):
                offer = f"; it also holds {_offer(likely)}" if likely else ""
                raise type(found.error)(f"{found.error}{offer}")
    if likely:
        return likely
    for variable in [*(found for _, _, found in unread), *variables.values()]:
        if isinstance(variable, Unreadable) and variable.may_be_codebook:
            raise variable.error
    if not candidates and _graphs(variables):
        raise InputError(_GRAPH_FOR_CODEBOOK.format(option("graph")) + _inventory(variables))
    if not candidates:
        caveat = " that can be read" if unread else ""
        raise NoCodebookError(f"this {contents.kind} holds no codebook{caveat}{_inventory(variables)}")
    return [candidate for candidate in candidates if candidate.array.values.ndim == 3] or candidates


def _unless_temporary(variable: Variable) -> Variable:
    """Mark a variable that each pass of a loop overwrites as unreadable, unless the user names it."""
    if isinstance(variable, Array) and variable.is_temporary:
        advice = f"its last value is read only if {option('variable')} names it"
        return Unreadable(
            InputError(f"{variable.remark}, and {advice}"), may_be_codebook=variable.values.ndim == 3
        )
    return variable


def _offer(candidates: list[_Candidate]) -> str:
    labels = [one.label for one in candidates]
    return f"{names_text(labels)}: pick one, as with {option('variable', labels[0])}"


def _foremost(candidates: list[_Candidate]) -> list[_Candidate]:
    """Among a script's arrays, one with a codebook's name comes first, and then one that was typed out."""
    named = [one for one in candidates if one.is_named and one.choice.reading]
    if named and all(one.array.is_computed for one in named):
        return named
    return [one for one in candidates if not one.array.is_computed] or candidates


def _left_unread(variables: dict[str, Variable]) -> str:
    """Name an unreadable variable that is called a codebook, since it may be the one that was meant."""
    names = [
        name
        for name, one in variables.items()
        if isinstance(one, Unreadable) and _CODEBOOK_NAME.fullmatch(name)
    ]
    return f"it also holds {names_text(names)}, which cannot be read" if names else ""


def _could_be_codebook(array: Array, name: str) -> bool:
    shape = array.values.shape
    if len(shape) == 3 and _CODEBOOK_NAME.fullmatch(name):
        return True
    fits = min(shape) > 1 if len(shape) == 2 else len(shape) == 3 and max(shape) <= MAX_NODES
    return fits and not is_binary(array.values)


def _only_one(candidates: list[_Candidate]) -> _Candidate:
    """Return the most precise of several copies of one codebook. Refuse candidates that differ."""
    best = min(
        candidates,
        key=lambda one: (
            one.choice.reading is None,
            -one.array.values.real.itemsize,
            one.array.layout is None,
            one.array.values.ndim != 3,
            not one.is_named,
        ),
    )
    if all(one.is_copy_of(best) for one in candidates):
        return best
    if any(one.is_likely or one.choice.reading for one in candidates):
        raise InputError(f"it holds different codebooks, {_offer(candidates)}")
    raise NoCodebookError(
        f"it holds no codebook, to judge by names and zeros; if it is among {_offer(candidates)}"
    )


def _named(name: str, variables: dict[str, Variable], series: dict[str, Series]) -> tuple[str, Variable]:
    wanted = str(name).lstrip("/")
    if wanted in variables:
        return wanted, variables[wanted]
    for label, one in series.items():
        if wanted in (label, one.stem):
            return label, one.variable
    raise InputError(f"it has no numeric variable {shown(name)}{_inventory([*series, *variables])}")


def _inventory(names: Iterable[str]) -> str:
    return f"; it has {listed}" if (listed := names_text(names)) else ""
