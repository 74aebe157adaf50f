"""A construction's two stages: choose the mother constellation, then the users' angles."""

import math
from typing import Any

import numpy as np

from scmadesign.codebook import Codebook
from scmadesign.constructions.labelling import label_order
from scmadesign.constructions.mothers import constant_modulus, mother_distance
from scmadesign.constructions.operators import occupied_resources
from scmadesign.errors import TooLargeError
from scmadesign.geometry import metrics
from scmadesign.geometry.pairs.differences import Differences
from scmadesign.runtime import clock
from scmadesign.runtime.keeper import Keeper
from scmadesign.runtime.workers import Pool
from scmadesign.solvers.families.ascent import TIE, Ascent
from scmadesign.solvers.families.parameter_search import (
    CRITERIA,
    ParameterMap,
    grid_point,
    parameter_map,
    visiting_order,
)
from scmadesign.solvers.families.phases import Phases, ResourceRotations, Rotations, mother_phases
from scmadesign.solvers.families.request import Request
from scmadesign.solvers.search.multistart import take_turns
from scmadesign.solvers.state.candidate import Candidate
from scmadesign.solvers.state.checkpoints import save_search
from scmadesign.solvers.state.design_state import DesignState


class Stages:
    """Runs a construction. Whenever it stops, `mother_parameters` and `angles` are the best so far.

    The first stage is a parameter search, or the ascent `cm`, or nothing if the constellation is fixed. The
    second is the ascent `scp` or `scw`, or nothing. `restarts` has a count for each ascent, by that name.
    """

    def __init__(self, request: Request, restarts: dict[str, int], keeper: Keeper) -> None:
        self.request, self.restarts, self.keeper = request, restarts, keeper
        self._phases: Ascent | None = None
        # Each ascent on the users' angles, and a mask (N, J) of those that it sets.
        self._rotations: dict[Ascent, np.ndarray] = {}
        if "chosen" in keeper.state:
            self._prepare_rotations()
        elif request.family == "cm":
            self._phases = self._ascent("cm", 0, mother_phases(request.size, request.degree))

    @property
    def has_found_any(self) -> bool:
        """Whether any stage has measured a point."""
        return bool(self.keeper.history or self.keeper.state.get("scores"))

    def advance(self, pool: Pool) -> bool:
        """Run the unfinished stages, and return whether they all ended in time.

        If there are two stages, the first may take half of the time that is left once the workers are ready.
        """
        request, keeper, complete = self.request, self.keeper, False
        pool.prepare(Ascent.__module__)
        with keeper.stage():
            pool.wait_until_prepared()
        if "chosen" not in keeper.state:
            with keeper.stage(keeper.seconds_left / 2 if request.rotates and request.time_limit else 0):
                complete = self._ascend("cm", [self._phases], pool) if self._phases else self._search()
            if not request.rotates:
                return complete
            save_search(keeper, {"chosen": {"parameters": self.mother_parameters(), "complete": complete}})
            self._prepare_rotations()
        with keeper.stage():
            complete = self._ascend(request.rotation, list(self._rotations), pool)
            return complete and keeper.state["chosen"]["complete"]
        return False

    def parameter_map(self) -> ParameterMap | None:
        """The grid's values so far."""
        scores = self.keeper.state.get("scores")
        return parameter_map(self.request.grids, str(self.request.criterion), scores) if scores else None

    def mother_parameters(self) -> dict[str, Any]:
        """The best parameters of the mother constellation. Until any are measured, the first to be tried."""
        if "chosen" in self.keeper.state:
            return self.keeper.state["chosen"]["parameters"]
        if self._phases and (best := self._phases.state.best):
            phases = self._phases.space.angles(best).reshape(self.request.degree, -1)
            return {"phases": phases[:, label_order(constant_modulus(phases))].tolist()}
        return found.best if (found := self.parameter_map()) else self.request.first_parameters

    def angles(self) -> np.ndarray:
        """The best angles, (N, J)."""
        angles = self.request.operators.angles.copy()
        for ascent, mask in self._rotations.items():
            if ascent.state.best:
                angles[mask] = ascent.space.angles(ascent.state.best)
        return angles

    def known_med(self) -> float:
        """The MED of the best codebook, or NaN if no stage has measured it."""
        if self._rotations:
            return next(iter(self._rotations)).state.med
        found = self.parameter_map()
        return float(np.nanmax(found.values)) if found and found.criterion == "med" else math.nan

    def _score(self, parameters: dict[str, float]) -> float:
        mother, criterion = self.request.mother(parameters), self.request.criterion
        if criterion == "med":
            return metrics.med(self.request.codebook(mother))
        return metrics.mpd(Codebook([mother])) if criterion == "mpd" else mother_distance(mother)

    def _ascent(self, stage: str, number: int, space: Phases) -> Ascent:
        """The number gives each ascent of a run its own seed, and its own place in the state."""
        state = DesignState(self.keeper, key=f"{stage} {number}" if number else stage)
        return Ascent(stage, space, self.keeper.run.seed + number * 2**64, state)

    def _prepare_rotations(self) -> None:
        """`scw` is one ascent on all the angles, and `scp` is one for each resource."""
        request, (rows, angles) = self.request, self.request.operators
        mother, occupied = request.mother(self.mother_parameters()), occupied_resources(request.graph)
        if request.rotation == "scw":
            differences = list(Differences.of(mother).apply(mother)[rows.T])
            spaces = [(Rotations(request.graph, mother[rows.T], differences), np.ones(rows.shape, bool))]
        else:
            masks = (occupied == resource for resource in np.unique(occupied))
            spaces = [(ResourceRotations(mother[rows[mask]]), mask) for mask in masks]
        for number, (space, mask) in enumerate(spaces, 1):
            self._rotations[ascent := self._ascent(request.rotation, number, space)] = mask
            ascent.suggest([Candidate(space, space.point(angles[mask]))])

    def _search(self) -> bool:
        """Score the grid's points. A point that is too costly to score is skipped, unless it is the first."""
        if not (grids := self.request.grids):
            return True
        keeper, criterion, order = self.keeper, str(self.request.criterion), visiting_order(grids)
        scores = keeper.state.setdefault("scores", [])
        best = max(filter(None, scores), default=-math.inf)
        for place in order[len(scores) :]:
            if scores:
                clock.check()
            try:
                scores.append(score := self._score(grid_point(grids, place)))
                if score > best + TIE:
                    keeper.record(
                        "grid", score if criterion == "med" else math.nan, objective=(best := score)
                    )
            except TooLargeError:
                if not scores:
                    raise
                scores.append(None)
            save_search(keeper, {})
            detail = f"point {len(scores)} of {len(order)}, best {CRITERIA[criterion]} {best:.4f}"
            keeper.report("parameter search", len(scores) / len(order), detail)
        return True

    def _ascend(self, stage: str, ascents: list[Ascent], pool: Pool) -> bool:
        """Run the restarts of the ascents in turn, and return whether they all ended in time."""
        keeper, total = self.keeper, self.restarts[stage] * len(ascents)

        def report() -> None:
            done = sum(each.hopping.done for each in ascents)
            least = min((each.state.score for each in ascents if each.state.best), default=0)
            detail = f"{done} of {total} restarts, best distance {least:.4f}"
            keeper.report(f"{stage} ascent", done / total, detail)

        report()
        complete = take_turns(ascents, self.restarts[stage], pool, report)
        if complete and not all(each.state.best for each in ascents):
            keeper.discard()
            raise TooLargeError(f"no restart of {stage} could find the closest pair: use a smaller size")
        return complete
