"""How much work a construction is: which sizes are refused, and how many restarts are the default.

An *effort* estimates the time of one exact minimum distance, in units of some 10 microseconds. It depends on
the problem alone and not on a clock, so that the same command does the same work on any machine.
"""

import math

import numpy as np

from scmadesign.constructions.operators import occupied_resources
from scmadesign.errors import TooLargeError, option
from scmadesign.geometry.pairs.differences import Differences
from scmadesign.solvers.families.phases import point_differences
from scmadesign.solvers.families.request import Request

# The largest effort of one distance, which then takes some ten seconds.
MAX_EFFORT = 1e6
# The largest effort of a whole parameter search, which then takes some three hours.
_MAX_GRID_EFFORT = 1e9
# The most phases of `cm`, M N. Its table of codeword differences grows with N M^3.
MAX_PHASES = 128
# The most angles of `scw`, J N. With more, one linear programme of the polish takes seconds.
MAX_ANGLES = 256
# Tables of codeword differences, and the codewords themselves, are made and stored without a look at the
# clock. This many entries take about half a second.
MAX_ENTRIES = 2**22
# One user's table is made up to six times in a run, so it has a lower limit of its own.
_MAX_USER_ENTRIES = MAX_ENTRIES // 4
# Sorting the differences of each row of the constellation apart, as `scp` does, is about eight times slower.
_MAX_SCP_ENTRIES = MAX_ENTRIES // 8
# Dealing out the Latin angles takes about half a second for a graph with this many edges.
MAX_TIMED_EDGES = 2**13
# The default restarts share this effort for each of their steps, so that an ascent takes some seconds.
_DEFAULT_WORK = {"scp": 2e3, "scw": 2e4, "cm": 1e5}
_FEWEST_DEFAULT_RESTARTS = {"scp": 2, "scw": 2, "cm": 4}
_MOST_DEFAULT_RESTARTS = 100
# On a single resource, the search for the closest pair tries this many combinations in a unit of effort.
_COMBINATIONS_PER_UNIT = 200


def med_effort(request: Request, mother: np.ndarray) -> float:
    """Return the effort of one exact minimum Euclidean distance (MED), which is also one step of `scw`.

    The search tries every combination of codeword differences for all but one of a resource's users. The
    factor for the other users is fitted to timings: it is cubic in J at first, and then exponential.
    """
    graph = request.graph
    entries = graph.resources * request.size**2
    if entries > _MAX_USER_ENTRIES or graph.users * entries > MAX_ENTRIES:
        return math.inf
    combinations = _combinations(len(Differences.of(mother)), max(graph.resource_degrees))
    return combinations * max((graph.users / 6) ** 3, math.exp(graph.users / 7 - 1))


def resource_effort(request: Request, mother: np.ndarray) -> float:
    """Return the effort of the distance between the busiest resource's points, which is one step of `scp`."""
    if request.degree * request.size**2 > _MAX_SCP_ENTRIES:
        return math.inf
    counts = np.array([len(point_differences(row)) for row in mother])[request.operators.rows]
    occupied = occupied_resources(request.graph)
    shared = (counts[occupied == resource] for resource in np.unique(occupied))
    return max(_combinations(int(each.max()), len(each)) for each in shared) / _COMBINATIONS_PER_UNIT


def require_feasible(request: Request) -> None:
    """Refuse a search or an ascent that would not get anywhere, or that could not keep a time limit."""
    graph, size, degree = request.graph, request.size, request.degree
    if request.family == "cm" and size * degree > MAX_PHASES:
        raise TooLargeError(f"cm needs M N of at most {MAX_PHASES}, not {size * degree}")
    for what, count, most in (
        ("J N", graph.users * degree, MAX_TIMED_EDGES),
        ("J K M", graph.users * graph.resources * size, MAX_ENTRIES),
        ("N M^2", degree * size**2, MAX_ENTRIES),
    ):
        if request.time_limit is not None and count > most:
            raise TooLargeError(
                f"{option('time_limit')} needs {what} of at most {most}, not {count}: "
                "merely building a larger codebook takes seconds"
            )
    sizes = graph.users, graph.resources, size, degree
    problem = f"(J, K, M, N) = {sizes}, with up to {max(graph.resource_degrees)} users on a resource,"
    if request.criterion == "med":
        each = med_effort(request, _sample_mother(request))
        points = math.prod(map(len, request.grids.values()))
        if each > MAX_EFFORT or each * points > _MAX_GRID_EFFORT:
            fixing = f"give one value for {' and '.join(map(option, request.grids))}"
            advice = fixing if each > MAX_EFFORT else "take a coarser grid"
            advice += f", or use {option('criterion', 'mpd')}"
            raise TooLargeError(f"{problem} is too large for {points} exact MEDs: {advice}")
    if request.rotates and _step_effort(request, request.rotation) > MAX_EFFORT:
        instead = option("rotation", "scp" if _step_effort(request, "scp") <= MAX_EFFORT else "latin")
        raise TooLargeError(f"{problem} is too large for {request.rotation}: use {instead}")


def default_restarts(request: Request, stage: str) -> int:
    """Return how many restarts the ascent `cm`, `scp` or `scw` makes: fewer for a larger problem."""
    # A step of `cm` costs about the square of its number of phases.
    each = (request.size * request.degree) ** 2 if stage == "cm" else _step_effort(request, stage)
    affordable = _DEFAULT_WORK[stage] // each
    return int(np.clip(affordable, _FEWEST_DEFAULT_RESTARTS[stage], _MOST_DEFAULT_RESTARTS))


def _step_effort(request: Request, rotation: str) -> float:
    if rotation == "scp":
        return resource_effort(request, _sample_mother(request))
    if request.graph.users * request.degree > MAX_ANGLES:
        return math.inf
    return med_effort(request, _sample_mother(request))


def _combinations(differences: int, users: int) -> float:
    # The cap keeps a hopeless size from overflowing a float.
    return float(min(differences ** (users - 1), 10**30))


def _sample_mother(request: Request) -> np.ndarray:
    """A constellation with as many distinct differences as the one that the run will choose, or more."""
    return request.mother(request.first_parameters)
