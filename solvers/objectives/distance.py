"""The minimum Euclidean distance (MED) as an objective: a smooth minimum, sharpened stage by stage."""

import functools
import math
from typing import NamedTuple

import numpy as np

from scmadesign.errors import option
from scmadesign.geometry.closed_forms import any_graph_bound, expected_med, graph_bound
from scmadesign.scenario import Scenario
from scmadesign.solvers.finishing.for_distance import DistanceStage
from scmadesign.solvers.finishing.last_stage import Given, LastStage
from scmadesign.solvers.local.descent import Descent
from scmadesign.solvers.local.starts import Plan, layered_share, loosely_layered
from scmadesign.solvers.objectives.objective import Objective
from scmadesign.solvers.objectives.smooth_minimum import SmoothMinimum
from scmadesign.solvers.problem import FREE, LINEAR, Problem, Space, Structure
from scmadesign.solvers.problem.limits.mpd import has_mpd_floor
from scmadesign.solvers.problem.sizes import QUICK_WALK, require_walkable, walk_steps, working_set_size


class Stage(NamedTuple):
    """One descent: beta times the MED^2, its share of the working set, and how much the MED may yet grow."""

    sharpness: float
    share: float
    most_growth: float


# Found by trial from (6, 4, 4) to (10, 5, 4). A sharper minimum weighs fewer patterns, and so needs fewer.
SHARPNESS_STAGES = (
    Stage(11, 1.0, 1.45),
    Stage(22, 0.4, 1.11),
    Stage(55, 0.15, 1.04),
    Stage(200, 0.08, 1.012),
    Stage(1000, 0.05, 1.002),
    Stage(6000, 0.05, 1.001),
)
# From this stage on, a descent ends at the local optimum nearest to where it began.
GENTLE_STAGE = 2
# How often a kicked point begins at each stage. From a later one, the descent stays nearer to that point.
_HOP_STAGE_ODDS = 0.1, 0.6, 0.3
# The limits' penalty, over the squared sharpness. From 0.08 to 0.25 does about equally well.
_STIFFNESS = 0.15


def make(problem: Problem, scenario: Scenario) -> "Distance":
    """The MED depends on no link."""
    scenario.refuse(
        f"to a design for a link: add {option('objective', 'ber')} or {option('objective', 'rate')}"
    )
    return Distance(problem)


class Distance(Objective):
    """The score is the exact MED."""

    name = "med"
    has_regular_optima = True
    # The search ends so near an optimum that the polish seldom changes the order of its starts.
    finalists = 1
    # Below this MED, two superimposed codewords coincide but for the noise that we add to a start.
    useless_score = 1e-6

    @property
    def target(self) -> float:
        # The margin is what the conic solvers leave.
        graph, sizes = self.problem.graph, self.problem.sizes
        return (1 - 2e-5) * (
            any_graph_bound(graph, sizes)
            if self.problem.rule
            else graph_bound(graph, sizes, self.problem.power)
        )

    @property
    def keeps_ties(self) -> bool:
        return self.problem.breaks_ties

    def last_stage(self, given: Given) -> LastStage:
        return DistanceStage(
            self.problem, given, lambda descent, bar: sharpen(descent, SHARPNESS_STAGES, bar)
        )

    def structures(self, start: Structure | None) -> tuple[Structure, ...]:
        if start or self.problem.size == 2:
            return (start or LINEAR,)
        if needs_free(self.problem):
            return (FREE,) if has_mpd_floor(self.problem.limits) else (FREE, LINEAR)
        return (*[LINEAR] * 7, FREE) if walk_steps(self.problem.space(FREE)) <= QUICK_WALK else (LINEAR,)

    def check(self, space: Space) -> None:
        require_walkable(space)

    def improve(self, descent: Descent, plan: Plan, random: np.random.Generator) -> bool:
        space, first = descent.space, 0
        if plan.parent is not None or plan.gentle:
            first = GENTLE_STAGE if plan.gentle else random.choice(3, p=_HOP_STAGE_ODDS)
        elif plan.symmetry is None and random.random() < layered_share(space):
            # The first stage is skipped: under so smooth a minimum, the descent would leave the layered grid.
            descent.move_to(loosely_layered(space, descent.point, random))
            first = 1
        return sharpen(descent, SHARPNESS_STAGES[first:], plan.bar)

    def score(self, space: Space, point: np.ndarray, med: float | None = None) -> float:
        return space.med(point) if med is None else med

    def known_med(self, score: float) -> float:
        return score

    def shown(self, score: float) -> None:
        return None


def needs_free(problem: Problem) -> bool:
    """Whether codebooks that are linear in their bits are known to fall short.

    With a bit or less for each real dimension, simplices beat anything linear. With more, linear ones win.
    """
    free = problem.space(FREE)
    return free.block_bits <= 2 * problem.graph.resources and walk_steps(free) <= 100 * QUICK_WALK


def sharpen(descent: Descent, stages: tuple[Stage, ...], bar: float = -math.inf) -> bool:
    """Descend through the stages. Return False as soon as the MED is unlikely to reach `bar`."""
    space = descent.space
    guess, largest = expected_med(space.graph, space.sizes), working_set_size(space)
    for sharpness, share, most_growth in stages:
        cost_on = functools.partial(SmoothMinimum, space, beta=sharpness / guess**2)
        # The cost's slope grows with the sharpness, so the penalty must grow faster to close on the limits.
        tolerance = 2e-4 * min(sharpness, 200)
        descent.over_near(cost_on, _STIFFNESS * sharpness**2, int(share * largest), tolerance)
        assert descent.med is not None
        if descent.med * most_growth < bar:
            return False
        if sharpness > SHARPNESS_STAGES[0].sharpness:  # The first stage ends far below the final MED.
            guess = max(descent.med * most_growth**0.7, guess / 2)
    return True
