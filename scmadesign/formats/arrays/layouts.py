"""The ways in which an array can hold a codebook, and the choice among them.

A user sends zeros on a resource that it does not occupy, in all its codewords. So the right reading is one
in which the zeros fill whole (user, resource) rows. That finds the codeword axis. Users are told from
resources by the shape of an SCMA graph, and failing that by the format's convention.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scmadesign.errors import InputError, shell_word
from scmadesign.formats.arrays.parts import ARRANGEMENTS, Parts
from scmadesign.formats.arrays.sizes import is_size
from scmadesign.formats.contents import Array, shown
from scmadesign.graph import MAX_NODES

# What each axis of the array counts. Where one axis counts two things, as "JM" does, the first changes
# slowest: all of user 1's codewords come before user 2's.
_AXES: dict[str, tuple[str, ...]] = {
    **{name: tuple(name) for name in ("KMJ", "JKM", "JMK", "MKJ", "KJM", "MJK")},
    "K,J*M": ("K", "JM"),
    "K*M,J": ("MK", "J"),
    "J*K,M": ("JK", "M"),
    "M*K,J": ("KM", "J"),
    "J*M,K": ("JM", "K"),
    "J,K*M": ("J", "MK"),
    "J,M*K": ("J", "KM"),
    "M,J*K": ("M", "JK"),
}
# The layouts that published codebooks use. They win a tie, and are offered first.
_USUAL = ("KMJ", "JKM", "JMK", "K,J*M", "K*M,J", "J*K,M")
_SIZE = re.compile(r"[,:;]?([JKM])=([0-9]{1,6})")
_PARTS = re.compile(r"[,:;]?(INTERLEAVED|STACKED)(?:=([JKM]))?")
_COMMONEST_SIZE = 4


@dataclass(frozen=True)
class Layout:
    """The order of the axes, any sizes that the shape leaves open, and where a real array has its parts."""

    name: str
    sizes: dict[str, int]
    parts: Parts | None = None

    @classmethod
    def parse(cls, text: str) -> "Layout":
        """Read a layout as users write it.

        >>> Layout.parse("(k, m, j)").name, Layout.parse("K,J*M,M=4").sizes
        ('KMJ', {'M': 4})
        """
        compact = re.sub(r"[\s()*X]", "", str(text).upper())
        told = _PARTS.search(compact)
        parts = Parts(told[1].lower(), told[2] or "K") if told else None
        axes = _SIZE.sub("", _PARTS.sub("", compact, count=1))
        for name in _AXES:
            if axes in (name.replace("*", ""), ",".join(name)):
                return cls(name, {letter: int(size) for letter, size in _SIZE.findall(compact)}, parts)
        raise InputError(f"unknown layout {shown(text)}: choose from {' '.join(_AXES)}")


@dataclass(frozen=True, eq=False)
class Reading:
    """An array's entries as (J, K, M) under one layout."""

    layout: str
    codewords: np.ndarray
    parts: Parts | None = None

    def with_parts_joined(self, parts: Parts) -> "Reading | None":
        """The complex reading of a real array, or None if the array cannot hold its parts so."""
        joined = parts.joined(self.codewords)
        return None if joined is None else replace(self, codewords=joined, parts=parts)

    @cached_property
    def occupied(self) -> np.ndarray:
        """Whether each user sends on each resource, (J, K)."""
        return np.asarray((self.codewords != 0).any(axis=2))

    @property
    def size(self) -> int:
        """M, the number of codewords of each user."""
        return self.codewords.shape[2]

    @property
    def explained_zeros(self) -> int:
        """How many of the zeros lie on resources that their user does not occupy at all."""
        return int((~self.occupied).sum()) * self.size

    @property
    def is_sparse(self) -> bool:
        """Whether unoccupied resources explain most zeros. The other zeros may be points at the origin."""
        return 2 * self.explained_zeros > (self.codewords == 0).sum()

    @cached_property
    def is_typical(self) -> bool:
        """Whether there are more users than resources, with distinct sets of equally many resources."""
        active = self.occupied[self.occupied.any(axis=1)]
        if not self.is_sparse or not active.shape[1] < len(active) <= MAX_NODES:
            return False
        return len(set(active.sum(axis=1))) == 1 and len({row.tobytes() for row in active}) == len(active)

    @property
    def is_overloaded(self) -> bool:
        """Whether there are more users than resources."""
        return self.codewords.shape[0] > self.codewords.shape[1]

    @property
    def is_regular(self) -> bool:
        """Whether all users occupy equally many resources."""
        return len(set(self.occupied.sum(axis=1))) == 1

    @property
    def is_possible(self) -> bool:
        """Whether the sizes are a codebook's and no user is silent."""
        fits = is_size(self.size) and max(self.occupied.shape) <= MAX_NODES
        return fits and bool(self.occupied.any(axis=1).all())

    @property
    def label(self) -> str:
        """The layout as papers write it."""
        axes = self.layout if "," in self.layout else ",".join(self.layout)
        return f"({axes})" + (f" with {self.parts.meaning}" if self.parts else "")

    @property
    def offer(self) -> str:
        """The value of --layout that picks this reading, quoted for a shell, and the sizes that it gives."""
        option, sizes = self.layout, "J={} K={} M={}".format(*self.codewords.shape)
        if "," in self.layout:
            letter = "M" if "M" in max(_AXES[self.layout], key=len) else "K"
            option += f",{letter}={self.codewords.shape['JKM'.index(letter)]}"
        if self.parts:
            option, sizes = f"{option},{self.parts.spelling}", f"{sizes}, {self.parts.meaning}"
        return f"{shell_word(option)} ({sizes})"


@dataclass(frozen=True)
class Choice:
    """The reading taken, why, and the others that the zeros allow. `reading` is None if none stands out."""

    reading: Reading | None
    reason: str
    others: list[Reading]


def choose_reading(
    array: Array, convention: str, layout: Layout | None = None, rows: tuple[int, int] | None = None
) -> Choice:
    """Decide how to read an array: as told, else by its zeros, else by the format's convention.

    `rows` is (J, N), for an array that may hold only the N rows that each user occupies.
    """
    if array.layout is not None and (layout is None or len(set(array.sizes)) > 1):
        return Choice(next(_readings(array.values, array.layout), None), "as the file states", [])
    readings = list(all_readings(array))
    if layout is None:
        convention = "JKM" if array.by_user else convention
        unaided = _decide(readings, convention)
        fitting = [reading for reading in readings if reading.codewords.shape[:2] == rows]
        if not fitting or (unaided.reading and unaided.reading.is_typical):
            return unaided
        return replace(_decide(fitting, convention, is_told=True), reason="to fit the graph")
    asked = _preferring(_told_readings(array, layout), lambda reading: reading.codewords.shape[:2] == rows)
    told = _decide(asked, layout.name, is_told=True)
    if told.reading is None:
        return told
    better = [other for other in readings if other.explained_zeros > told.reading.explained_zeros]
    obeyed = not array.by_user or told.reading.layout == layout.name
    reason = (
        "as asked"
        if obeyed
        else f"from the order of K and M in {layout.name}, as each user has its own matrix"
    )
    return Choice(told.reading, reason, [other for other in better if other.is_typical])


def all_readings(array: Array) -> Iterator[Reading]:
    """The readings to consider if no layout is given. A matrix is never read as one user or one resource."""
    for name in ("JKM", "JMK") if array.by_user else _AXES:
        for reading in _readings(array.values, name):
            if array.values.ndim == 3 or min(reading.codewords.shape) > 1:
                yield reading


def complex_readings(array: Array) -> list[Reading]:
    """The readings of a real array as real and imaginary parts that give an ordinary SCMA factor graph."""
    if array.layout or array.values.imag.any():
        return []
    joined = (reading.with_parts_joined(parts) for reading in all_readings(array) for parts in ARRANGEMENTS)
    typical = [one for one in joined if one and one.is_possible and one.is_typical]
    # Any real codebook with M = 4 would pass for a complex one with M = 2, which is not worth offering.
    return [one for one in typical if one.size >= _COMMONEST_SIZE or (one.parts and one.parts.axis != "M")]


def looks_typical(array: Array) -> bool:
    """Whether the array's zeros give the factor graph of an ordinary SCMA system."""
    reading = choose_reading(array, "JKM").reading
    return reading is not None and reading.is_typical


def list_options(readings: list[Reading], most: int = 6) -> str:
    """Name readings by their option and sizes, the likeliest first."""
    ordered = sorted(
        readings,
        key=lambda one: (not one.is_typical, one.layout not in _USUAL, abs(one.size - _COMMONEST_SIZE)),
    )
    named = [one.offer for one in ordered[:most]]
    return " or ".join(named) + (f" or {len(ordered) - most} more" if len(ordered) > most else "")


def _decide(readings: list[Reading], convention: str, is_told: bool = False) -> Choice:
    """Narrow the readings down, one preference at a time. `is_told` says that the user gave a hint."""
    sparse = [reading for reading in readings if reading.is_sparse]
    # Points at the origin are zeros that no factor graph explains. The right reading may then explain fewer
    # zeros than a wrong one, so an ordinary graph counts for more.
    if not any(reading.explained_zeros == (reading.codewords == 0).sum() for reading in sparse):
        sparse = _preferring(sparse, lambda reading: reading.is_typical)
    most = max((reading.explained_zeros for reading in sparse), default=0)
    fitting = [reading for reading in sparse if reading.explained_zeros == most] or readings
    # Halves of a user's codewords would pass for two users, so take the largest M that the zeros allow.
    largest = {one.layout: max(two.size for two in fitting if two.layout == one.layout) for one in fitting}
    left = [reading for reading in fitting if not sparse or reading.size == largest[reading.layout]]
    left = _preferring(left, lambda reading: reading.is_typical)
    is_flat = any("," in reading.layout for reading in left)
    if len(left) == 1 and (is_told or left[0].is_typical or not is_flat):
        return Choice(left[0], "by its zeros", [])
    if not is_flat:
        left = _preferring(left, lambda reading: reading.layout == convention)
    if sparse:
        left = _preferring(left, lambda reading: reading.layout in _USUAL)
    if is_told:
        left = _preferring(left, lambda reading: reading.is_possible)
    possible = [reading for reading in fitting if reading.is_possible]
    # In a matrix, the zeros cannot show where one user's rows end and the next user's rows begin.
    is_open = is_flat and not is_told and (not sparse or "J*K" in left[0].layout)
    if is_flat and not is_told and not left[0].is_overloaded:  # Its resources may well be the users.
        rivals = [one for one in possible if one.is_overloaded and one.size >= left[0].size]
        is_open |= any(one.is_regular or not left[0].is_regular for one in rivals)
    if len(left) != 1 or is_open:
        return Choice(None, "", possible)
    reason = "by convention" if left[0].layout == convention else "by its zeros"
    return Choice(left[0], reason, [one for one in possible if one is not left[0] and one.layout in _USUAL])


def _preferring(readings: list[Reading], is_better: Callable[[Reading], bool]) -> list[Reading]:
    """Keep the better readings, or all of them if none is better."""
    return [reading for reading in readings if is_better(reading)] or readings


def _told_readings(array: Array, layout: Layout) -> list[Reading]:
    values, name = array.values, layout.name
    if array.by_user and "," in name:
        values = values.reshape(-1, values.shape[-1])
    elif array.by_user:
        name = "J" + name.replace("J", "")
    elif values.ndim == 2 and name in ("KMJ", "MKJ"):
        values = values[:, :, None]  # MATLAB drops a last axis of length 1.
    readings = list(_readings(values, name))
    if parts := layout.parts:
        readings = [joined for reading in readings if (joined := reading.with_parts_joined(parts))]
    return [
        reading
        for reading in readings
        if all(reading.codewords.shape["JKM".index(letter)] == size for letter, size in layout.sizes.items())
    ]


def _readings(values: np.ndarray, name: str) -> Iterator[Reading]:
    """Read an array under one layout: once, or in a matrix once for each way to split its long axis."""
    axes = _AXES[name]
    if values.ndim != len(axes) or not values.size:
        return
    shapes = [values.shape]
    if values.ndim == 2:
        split = len(axes[1]) - 1
        length = values.shape[split]
        parts = [(length // n, n) for n in range(1, min(length, MAX_NODES) + 1) if length % n == 0]
        shapes = [(*values.shape[:split], *part, *values.shape[split + 1 :]) for part in parts]
        shapes = [shape for shape in shapes if max(shape) <= MAX_NODES]
    order = ["".join(axes).index(letter) for letter in "JKM"]
    for shape in shapes:
        yield Reading(name, values.reshape(shape).transpose(order))
