"""What `construct` is asked for, checked before any work."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scmadesign.codebook import Codebook
from scmadesign.constructions.families import FAMILIES, plain_operators, require_domain
from scmadesign.constructions.mothers import checked_mother
from scmadesign.constructions.operators import Operators, apply_operators
from scmadesign.errors import InputError, TooLargeError, option, require_choice, require_integer
from scmadesign.formats.loading import load_graph, load_matrix
from scmadesign.graph import FactorGraph, choose_graph
from scmadesign.runtime import clock
from scmadesign.runtime.files import PathLike
from scmadesign.solvers.families.parameter_search import CRITERIA, grid_point

# The checkpoint holds every point's value, and must stay quick to write.
MAX_GRID_POINTS = 100_000
# A matrix as its values or its file, or None if it is not given.
_Matrix = ArrayLike | PathLike | None


class Request:
    """The arguments of `construct`, checked against each other and the family, with the defaults filled in.

    fixed: the mother constellation's parameters; if they are searched, the first point of the `grids`.
    rotation: one of the family's, or "given".
    ascents: the gradient ascents that it takes, of `cm`, `scp` and `scw`.
    rotates: whether one of them chooses the users' angles.

    >>> request = Request("gam", size=8, rho=[0, 1])
    >>> request.criterion, request.rotation, request.grids["theta"].tolist()
    ('mpd', 'latin', [0.08])
    """

    def __init__(
        self,
        family: str,
        *,
        users: int | None = None,
        resources: int | None = None,
        size: int | None = None,
        degree: int | None = None,
        graph: FactorGraph | _Matrix = None,
        search: bool = False,
        criterion: str | None = None,
        mother: _Matrix = None,
        rotation: str | None = None,
        angles: _Matrix = None,
        restarts: int | None = None,
        seed: int | None = None,
        time_limit: float | None = None,
        **parameters: ArrayLike | None,
    ) -> None:
        self.began = clock.now()  # A large standard graph takes a second or two to build.
        self.family, self.restarts, self.seed, self.time_limit = family, restarts, seed, time_limit
        require_choice("family", family, FAMILIES)
        if np.iterable(size) and not isinstance(size, str):
            raise InputError(
                f"the users of {family} share one constellation, so it takes one M and not a list: "
                "optimize designs codebooks with an M for each user"
            )
        own = _own_mother(family, mother, degree, size)
        degree, size = (degree, size) if own is None else own.shape
        size = (FAMILIES[family].only_size or 4) if size is None else size
        given = None if graph is None else load_graph(graph)
        self.graph = choose_graph(users, resources, degree, given, "the graph")
        require_domain(family, size, self.graph)
        self.size, self.degree = int(size), self.graph.user_degrees[0]

        grids = _grids(family, self.size, self.degree, parameters, search)
        self.fixed: dict[str, Any] = grid_point(grids, 0)
        if own is not None:
            self.fixed = {"real": own.real.tolist(), "imag": own.imag.tolist()}
        self.grids = grids if any(len(grid) > 1 for grid in grids.values()) else {}
        self.criterion = FAMILIES[family].criterion if self.grids and criterion is None else criterion
        if self.grids:
            require_choice("criterion", self.criterion, CRITERIA)
        elif search or criterion is not None:
            idle = option("search" if search else "criterion")
            reason = "every parameter is fixed" if grids else f"{family} has no parameters"
            raise InputError(f"{idle} has nothing to choose between: {reason}")

        if rotation is not None:
            require_choice(f"{family} rotation", rotation, FAMILIES[family].rotations)
        self.rotation = rotation or (FAMILIES[family].rotations[0] if angles is None else "given")
        self.rotates = self.rotation in ("scp", "scw")
        if angles is not None and rotation and not self.rotates:
            both = f"{option('rotation', rotation)} and {option('angles')}"
            raise InputError(f"{both} both set the angles: give one or the other")
        self.angles = None if angles is None else _angles(angles, self.degree, self.graph.users)
        self.ascents: list[str] = [
            stage for stage in ("cm", "scp", "scw") if stage in (family, self.rotation)
        ]
        self._check_ascent_options()

    @functools.cached_property
    def operators(self) -> Operators:
        """The users' operators before any ascent."""
        plain = plain_operators(self.family, self.rotation, self.size, self.graph)
        return plain if self.angles is None else plain._replace(angles=self.angles)

    @property
    def first_parameters(self) -> dict[str, Any]:
        """The mother constellation's parameters before any search or ascent. Those of `cm` are random."""
        if self.family != "cm":
            return self.fixed
        return {"phases": np.random.default_rng(0).uniform(0, 2 * np.pi, (self.degree, self.size)).tolist()}

    def mother(self, parameters: Mapping[str, Any]) -> np.ndarray:
        """Return the family's constellation, (N, M), for these parameters."""
        return FAMILIES[self.family].mother(self.size, self.degree, **parameters)

    def codebook(self, mother: np.ndarray, angles: np.ndarray | None = None) -> Codebook:
        """The codebook of a constellation under these angles, or else under those before any ascent."""
        operators = self.operators if angles is None else self.operators._replace(angles=angles)
        return Codebook(apply_operators(mother, operators, self.graph))

    def _check_ascent_options(self) -> None:
        if self.restarts is not None:
            require_integer(option("restarts"), self.restarts)
        if self.seed is not None:
            require_integer(option("seed"), self.seed, least=0, most=2**63 - 1)
        for name in ("restarts", "seed") if self.grids else ("restarts", "seed", "time_limit"):
            if getattr(self, name) is not None and not self.ascents:
                raise InputError(
                    f"{self.family} with {self.rotation} angles has no gradient ascent, so {option(name)} "
                    f"would have no effect: leave it out, or use {option('rotation', 'scw')}"
                )


def _own_mother(family: str, mother: _Matrix, degree: int | None, size: int | None) -> np.ndarray | None:
    given = option("mother")
    if mother is None and family == "custom":
        raise InputError(f"custom needs a mother constellation: give {given}, with N rows and M columns")
    if mother is None:
        return None
    if family != "custom":
        raise InputError(f"{family} makes its own mother constellation: use the family custom with {given}")
    own = checked_mother(load_matrix(mother))
    for symbol, wanted, found in zip("NM", (degree, size), own.shape, strict=True):
        if wanted not in (None, found):
            raise InputError(
                f"the mother constellation has {symbol} = {found}, which disagrees with {symbol} = {wanted}"
            )
    return own


def _grids(
    family: str, size: int, degree: int, parameters: Mapping[str, ArrayLike | None], search: bool
) -> dict[str, np.ndarray]:
    """Each parameter's values: as given, or else the published one, or else the family's grid."""
    known = FAMILIES[family].grids(size, degree)
    given = {name: values for name, values in parameters.items() if values is not None}
    for name in given:
        if name not in known:
            others = f"its parameters are {' and '.join(map(option, known))}" if known else "it has none"
            raise InputError(f"{family} has no parameter {option(name)}: {others}")
    published = {} if search else FAMILIES[family].published.get((size, degree), {})
    grids = {name: _values(name, values) for name, values in {**known, **published, **given}.items()}
    if (points := np.prod([len(grid) for grid in grids.values()])) > MAX_GRID_POINTS:
        limit = f"the limit is {MAX_GRID_POINTS}"
        raise TooLargeError(f"the grid has {points} points and {limit}: take larger steps")
    if grids:
        # Each parameter's valid values are an interval, so building the grid's two ends checks all of it.
        for end in (0, -1):
            FAMILIES[family].mother(size, degree, **{name: float(grid[end]) for name, grid in grids.items()})
    return grids


def _values(name: str, values: ArrayLike) -> np.ndarray:
    grid = _real_array(values)
    if grid is None or grid.ndim > 1 or grid.size == 0:
        raise InputError(f"{option(name)} must be a finite number, or a list of them to search")
    return np.unique(grid)


def _angles(angles: ArrayLike | PathLike, degree: int, users: int) -> np.ndarray:
    given = _real_array(load_matrix(angles))
    if given is None:
        raise InputError("the angles must be a matrix of finite real numbers, in radians")
    if given.shape != (degree, users):
        raise InputError(
            f"the angles need N = {degree} rows and a column for each of J = {users} users, "
            f"not the shape {given.shape}"
        )
    return given


def _real_array(values: ArrayLike) -> np.ndarray | None:
    try:
        array = np.asarray(values)
    except ValueError:
        return None
    return array.astype(float) if array.dtype.kind in "iuf" and np.isfinite(array).all() else None
