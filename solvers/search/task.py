"""One task of the search: from a start, or from a kicked point, down to a local optimum."""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

from scmadesign.errors import TooLargeError
from scmadesign.runtime import clock
from scmadesign.runtime.history import HistoryStep
from scmadesign.solvers.local import symmetry
from scmadesign.solvers.local.constellation import constellation_start, is_floor_high
from scmadesign.solvers.local.descent import Descent
from scmadesign.solvers.local.starts import Plan
from scmadesign.solvers.objectives.custom import ObjectiveFailure
from scmadesign.solvers.objectives.objective import Objective
from scmadesign.solvers.search.rewiring import begin
from scmadesign.solvers.state.candidate import Candidate
from scmadesign.solvers.state.threads import one_thread

# A task that the clock cut short may take this long to score the point that it has reached.
_SCORING_SECONDS = 1.0


class Outcome(NamedTuple):
    """A task's report.

    found: where it ended, or None if it gave up, or missed the limits or the target.
    steps: its half-steps, if it ran the relaxation.
    trouble: any error of the solver, the search for the MED or the user's objective.
    """

    found: Candidate | None = None
    cut_short: bool = False
    steps: tuple[HistoryStep, ...] = ()
    trouble: Exception | None = None


# A task as a worker runs it: from a plan, the seed and the seconds that it has, to an outcome.
Task = Callable[[Plan, int, float], Outcome]


def attempt(objective: Objective, plan: Plan, seed: int, seconds: float) -> Outcome:
    """Run one task. Unless time runs out, its outcome depends on the arguments alone."""
    random, limits, descent = plan.generator(seed), objective.problem.limits, None
    with one_thread():
        try:
            with contextlib.suppress(clock.OutOfTime), clock.within(seconds):
                space, point = begin(objective, plan, random)
                # Under a high floor on the product distance, random starts may all end below it.
                is_fresh = plan.parent is None and plan.symmetry is None
                if is_fresh and plan.number % 2 == 0 and is_floor_high(space, limits):
                    point = constellation_start(space, random)
                    plan = dataclasses.replace(plan, parent=point, gentle=True)
                projector = None if plan.symmetry is None else symmetry.projector(space, plan.symmetry)
                descent = Descent(space, point, limits, projector)
                is_finished = objective.improve(descent, plan, random)
                return Outcome(_scored(objective, descent) if is_finished else None)
            with contextlib.suppress(clock.OutOfTime), clock.within(_SCORING_SECONDS):
                return Outcome(_scored(objective, descent) if descent else None, cut_short=True)
        except (ObjectiveFailure, TooLargeError) as failure:
            return Outcome(trouble=failure)
    return Outcome(cut_short=True)


def _scored(objective: Objective, descent: Descent) -> Candidate | None:
    """The descent's point, moved onto the limits. None if it cannot meet those, or the objective's target."""
    if (point := descent.limits.restore(descent.space, descent.point)) is None:
        return None
    score = objective.score(descent.space, point, descent.med if point is descent.point else None)
    return Candidate(descent.space, point, score) if score > -math.inf else None
