"""`tradeoff`: what a floor on the product distance, or a ceiling on the peak power, costs in distance."""

import dataclasses
import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scmadesign.codebook import Codebook, Provenance, Sizes
from scmadesign.errors import ComputationError, InputError, option, require_choice, require_integer, warn
from scmadesign.formats.loading import load_graph
from scmadesign.geometry.metrics import mpd, papr_db
from scmadesign.graph import FactorGraph
from scmadesign.runtime.files import PathLike
from scmadesign.runtime.keeper import Run
from scmadesign.runtime.progress import ProgressCallback
from scmadesign.solvers.finishing.for_distance import polish_finalists
from scmadesign.solvers.finishing.last_stage import Given
from scmadesign.solvers.methods.search import Search
from scmadesign.solvers.objectives.distance import Distance
from scmadesign.solvers.optimize import choose_shape
from scmadesign.solvers.problem import LINEAR, Limits, Problem, Space, make_limits
from scmadesign.solvers.problem.limits.mpd import mpd_ceiling
from scmadesign.solvers.search.hopping import Hopping
from scmadesign.solvers.search.multistart import Multistart, take_turns
from scmadesign.solvers.state.checkpoints import keep_search, upgrade_checkpoint
from scmadesign.solvers.state.design_state import DesignState
from scmadesign.version import VERSION

LIMITS = {"mpd": "min_mpd", "papr": "max_papr_db"}
DEFAULT_POINTS, MAX_POINTS = 8, 64
# The designs for MED alone have a PAPR of 1 to 2 dB, so higher ceilings would not bind.
_HIGHEST_CEILING_DB = 1.2
# Points whose MEDs agree to this share are one optimum, found twice.
_SAME_MED = 1e-5


@dataclass(frozen=True)
class TradeoffPoint:
    """One codebook that `tradeoff` found, with its exact figures of merit.

    med, mpd, papr_db: the minimum Euclidean distance, the minimum product distance, and the peak-to-average
        power ratio.
    limit: `mpd` or `papr`, the figure that was traded against the MED.

    >>> (point,) = tradeoff("papr", users=2, levels=[0], starts=2, workers=1)
    >>> round(point.med, 3), round(point.papr_db, 6)
    (1.633, 0.0)
    """

    codebook: Codebook
    med: float
    mpd: float
    papr_db: float
    limit: str


def tradeoff(
    limit: str = "mpd",
    *,
    users: int | None = None,
    resources: int | None = None,
    size: Sizes | None = None,
    degree: int | None = None,
    graph: FactorGraph | ArrayLike | PathLike | None = None,
    points: int | None = None,
    levels: Sequence[float] | None = None,
    power: str = "user",
    structure: str = "auto",
    projections: int | None = None,
    starts: int | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    progress: ProgressCallback | None = None,
) -> list[TradeoffPoint]:
    """Find the best trade-offs between the minimum Euclidean distance (MED) and a second figure of merit.

    The MED is maximised under several levels of a limit on the second figure. The result is a list of
    `TradeoffPoint`, with the largest MED first.

    A point that another beats in both figures is left out, so there may be fewer than were asked for.

    limit: `mpd`, the minimum product distance, which matters in fading; or `papr`, the peak-to-average power
        ratio.
    points, levels: how many levels of the limit to try (8 by default), from no limit to the tightest; or the
        levels themselves.
    starts, time_limit: the number of starts at each level, and the seconds for all levels together. With
        neither, the search takes 60 seconds.
    The other arguments are those of `optimize`.

    >>> front = tradeoff("mpd", users=3, resources=2, levels=[0.3, 0.9], starts=12, workers=1)
    >>> front[0].med > front[1].med, front[0].mpd >= 0.3, front[1].mpd >= 0.9
    (True, True, True)
    """
    require_choice("limit", limit, LIMITS)
    given = None if graph is None else load_graph(graph)
    chosen, sizes = choose_shape(None, given, users, resources, size, degree)
    run = Run(seed, time_limit, workers, executor, checkpoint, resume, progress)
    if starts is None and time_limit is None:
        run = dataclasses.replace(run, time_limit=Distance.usual_seconds)
    unlimited = Problem(chosen, sizes, power, Limits(), structure, projections=projections)
    Search(Distance(unlimited), None, starts)  # This refuses too large a size before any work.
    limits = _limits(unlimited, limit, points, levels)
    methods = [Search(Distance(dataclasses.replace(unlimited, limits=each)), None, starts) for each in limits]
    settings = {
        "limit": limit,
        "levels": [str(each) or "no limit" for each in limits],
        "graph": chosen.matrix.astype(int).tolist(),
        **{"size": unlimited.stated_size, "power": power, "structure": structure, "starts": starts},
        **{"time_limit": run.time_limit, "seed": run.seed},
        **({"projections": int(projections)} if projections else {}),
    }
    upgrade_checkpoint(run)
    with keep_search(run.with_margin(), settings) as keeper:
        states = [DesignState(keeper, key=f"level {level}") for level in range(len(limits))]
        seeds = np.random.SeedSequence(run.seed).generate_state(len(limits)).tolist()
        searches = [
            Multistart(each.task(each.objective), Hopping(each.objective, each.structures, own_seed), state)
            for each, own_seed, state in zip(methods, seeds, states, strict=True)
        ]
        keeper.so_far, last = lambda _: _undominated(states, settings) or None, starts or math.inf

        def report() -> None:
            done = sum(each.hopping.done for each in searches)
            share = max(done / len(searches) / last, keeper.seconds / keeper.time_limit)
            meds = " ".join(f"{each.score:.3f}" if each.best else "-" for each in states)
            keeper.report("search", share, f"{done} starts, MED at each level {meds}")

        reserve = Distance(unlimited).last_stage(Given()).reserve(keeper.time_limit)
        with keeper.stage(reserve), keeper.pool(processes=True, tasks=starts) as pool:
            take_turns(searches, last, pool, report, shares=True)
        for method, search in zip(methods, searches, strict=True):
            if search.hopping.elite:
                polish_finalists(method.problem, search.hopping.elite[:1], search.state, widens=False)
        if not (found := _undominated(states, settings)):
            keeper.discard()
            raise ComputationError("no start met any level: allow more time or starts, or loosen the levels")
    if missed := [str(each) for each in limits if not any(each.hold(point.codebook) for point in found)]:
        warn(f"no start met {', '.join(missed)}: allow more time or starts")
    return found


def _limits(problem: Problem, limit: str, points: int | None, levels: Any) -> list[Limits]:
    """The levels, loosest first. By default they crowd towards the tightest, where the MED falls fastest."""
    if levels is None:
        count = DEFAULT_POINTS if points is None else points
        require_integer("the number of points", count, 2, MAX_POINTS)
        if limit == "mpd":
            spread = _highest_floor(problem) * np.sqrt(np.linspace(0, 1, count)[1:])
        else:
            spread = _HIGHEST_CEILING_DB * np.linspace(1, 0, count - 1) ** 2 if count > 2 else np.zeros(1)
        return [Limits(), *(make_limits(**{LIMITS[limit]: float(f"{level:.4g}")}) for level in spread)]
    if points is not None:
        raise InputError(f"give {option('points')} or {option('levels')}, not both")
    given = list(levels) if np.iterable(levels) else [levels]
    require_integer("the number of levels", len(given), most=MAX_POINTS)
    limits, sign = [make_limits(**{LIMITS[limit]: level}) for level in given], 1 if limit == "mpd" else -1
    return sorted(limits, key=lambda each: sign * each[0].level if each else 0)


def _highest_floor(problem: Problem) -> float:
    """About the largest MPD that each user, alone and linear in its bits, can reach."""
    floors, random = [], np.random.default_rng(0)
    for degree, size in sorted(set(zip(problem.graph.user_degrees, problem.sizes, strict=True))):
        alone = Space(FactorGraph(np.ones((degree, 1))), size, LINEAR)
        # Only one codebook reaches the ceiling itself, and no descent would find it exactly.
        floor = 0.999 * mpd_ceiling(alone)
        while all(make_limits(min_mpd=floor).restore(alone, alone.random(random)) is None for _ in range(3)):
            floor *= 0.85
        floors.append(floor)
    return min(floors)


def _undominated(states: list[DesignState], settings: dict[str, Any]) -> list[TradeoffPoint]:
    limit, candidates = settings["limit"], []
    for state, level in zip(states, settings["levels"], strict=True):
        if state.best is not None:
            parameters, seed = {**settings, "level": level}, settings["seed"]
            provenance = Provenance(method="tradeoff", parameters=parameters, seed=seed, version=VERSION)
            codebook = Codebook(state.best.codewords, provenance=provenance)
            candidates.append(TradeoffPoint(codebook, state.score, mpd(codebook), papr_db(codebook), limit))
    # From the tightest on, a point stays only if it wins back some MED.
    kept: list[TradeoffPoint] = []
    candidates.sort(key=lambda each: (-each.mpd if limit == "mpd" else each.papr_db, -each.med))
    for point in candidates:
        if not kept or point.med > kept[-1].med * (1 + _SAME_MED):
            kept.append(point)
    return kept[::-1]
