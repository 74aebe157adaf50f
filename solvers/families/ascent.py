"""Gradient ascent of a minimum distance over angles, with restarts.

The objectives are those of Kanatbekuli et al., "SCMA codebook design based on gradient ascent algorithm",
but the steps are not those of its Algorithm 2. The gradient of the closest pair alone zigzags, as one pair
after another becomes the closest. So each restart first follows the gradient of a smooth minimum, and ends
with the polish, which raises all the closest pairs together.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scmadesign.codebook import Codebook
from scmadesign.errors import TooLargeError
from scmadesign.geometry.metrics import mpd, resource_distances
from scmadesign.graph import FactorGraph
from scmadesign.runtime import clock
from scmadesign.solvers.families.phases import Phases
from scmadesign.solvers.local.descent import Descent
from scmadesign.solvers.local.polish import polish
from scmadesign.solvers.local.starts import Plan
from scmadesign.solvers.objectives.distance import Distance
from scmadesign.solvers.objectives.smooth_minimum import SmoothMinimum
from scmadesign.solvers.problem import FREE, Problem, Space, Structure
from scmadesign.solvers.search.hopping import Hopping
from scmadesign.solvers.search.multistart import Multistart
from scmadesign.solvers.search.task import Outcome, attempt
from scmadesign.solvers.state.candidate import Candidate
from scmadesign.solvers.state.design_state import DesignState

# Distances this close are equally good. The restart with the larger second figure then wins.
TIE = 1e-6
_TIE_BREAKS: dict[str, Callable[[Codebook], float]] = {
    "cm": mpd,
    "scw": lambda codebook: min(each for each in resource_distances(codebook) if each is not None),
}
# At a maximum about one pattern for each angle ties for nearest. The working set holds several times as many.
_PATTERNS_PER_ANGLE = 12
# Each stage's sharpness, which is beta times the squared distance, and the factor by which the distance may
# still grow after it. The first stage is smooth enough to ignore small local maxima.
_STAGES = (3, 9), (12, 1.25), (60, 1.04), (400, 1.006), (3000, 1.001)
# A start moves by about this many radians, since the gradient vanishes where two codewords coincide.
_NUDGE = 1e-3


@dataclass(frozen=True, kw_only=True)
class _PhaseProblem(Problem):
    """A problem whose only space is that of the phases."""

    phases: Phases

    def space(self, structure: Structure, graph: FactorGraph | None = None) -> Space:
        return self.phases


@dataclass(frozen=True)
class _PhaseDistance(Distance):
    """The minimum distance in a space of phases. `is_med` says whether it is the whole codebook's MED."""

    is_med: bool

    has_regular_optima, keeps_ties, target = False, False, math.inf

    def improve(self, descent: Descent, plan: Plan, random: np.random.Generator) -> bool:
        space, start = descent.space, descent.point
        # At a maximum these patterns would tie, so the farthest is a first guess at the distance there.
        at_start, guess = np.sqrt(space.near(start, start.size).distances2[[0, -1]]).tolist()
        descent.move_to(start + _NUDGE * Space.random(space, random))
        try:
            with contextlib.suppress(TooLargeError):  # The restart then ends at the point that it reached.
                _climb(descent, guess + _NUDGE, plan.bar, random)
        finally:  # The user's angles, or the best of a sweep, may be better than where the climb stops.
            if descent.med is None or descent.med < at_start:
                descent.point, descent.med = start, at_start
        return True

    def known_med(self, score: float) -> float:
        return score if self.is_med else math.nan


def _climb(descent: Descent, guess: float, bar: float, random: np.random.Generator) -> None:
    """Go to a local maximum, with a distance of about `guess`. Stop once the distance cannot reach `bar`."""
    space, count = descent.space, _PATTERNS_PER_ANGLE * descent.point.size
    # Smooth stages lead many starts to one maximum, so some restarts skip one or two of them.
    for sharpness, most_growth in _STAGES[random.integers(3) :]:
        cost_on = functools.partial(SmoothMinimum, space, beta=sharpness / guess**2)
        descent.over_near(cost_on, 0, count, tolerance=2e-4 * min(sharpness, 200))
        assert descent.med is not None
        if descent.med * most_growth < bar:
            return
        guess = max(descent.med, guess / 2)
    for better in polish(space, descent.point, descent.limits):
        descent.point, descent.med = better
    clock.check()  # When the time runs out, the polish returns without raising `OutOfTime`.


class Ascent(Multistart):
    """The search in one space of phases, where every start is fresh. `stage` is `cm`, `scp` or `scw`."""

    def __init__(self, stage: str, space: Phases, seed: int, state: DesignState) -> None:
        self.space, self._tie_break = space, _TIE_BREAKS.get(stage)
        objective = _PhaseDistance(_PhaseProblem(space.graph, space.sizes, phases=space), stage == "scw")
        hopping = Hopping(objective, (FREE,), seed, hops=False)
        if "angles" in state.saved:  # An earlier release stored only the best restart, as its angles.
            best = Candidate(space, space.point(np.array(state.saved["angles"])), state.saved["distance"])
            hopping.done, hopping.elite = state.saved["done"], [best]
        super().__init__(functools.partial(attempt, objective), hopping, state, stage)

    def _enter(self, outcome: Outcome) -> None:
        found, state, tie_break = outcome.found, self.state, self._tie_break
        if not (found and state.best and tie_break and abs(found.score - state.score) <= TIE):
            super()._enter(outcome)
        elif tie_break(found.codebook) > tie_break(state.best):
            state.choose(found.codebook, found.score, self.objective.known_med(found.score))
