"""The objective for a code rate: the least Eb/N0 at which every user's information reaches the code rate."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from scmadesign.errors import InputError, option, refuse_unless, require_number
from scmadesign.scenario import Scenario
from scmadesign.solvers.comparison.merit import RateThreshold
from scmadesign.solvers.local.adam import Phase, descend
from scmadesign.solvers.local.descent import Descent
from scmadesign.solvers.local.starts import Plan
from scmadesign.solvers.objectives import coded
from scmadesign.solvers.objectives.objective import LinkObjective, Objective
from scmadesign.solvers.objectives.sampling import RESCUE_ESN0_DB, Sampler, needed_level, require_detectable
from scmadesign.solvers.problem import Problem, Space

DEFAULT_RATE = 0.5
# Iterations of the unrolled detector. More change the best codebook little, and cost in proportion.
ITERATIONS = 6
# Long steps on few blocks find a basin quickly.
_ROUGH = Phase(steps=400, first_step=0.04, blocks=768)
# Short steps on many blocks find its lowest point.
_FINE = Phase(steps=250, first_step=0.012, blocks=2048)
# The fine phase gains at most this, so a start that lies further behind after the rough one is dropped.
_MOST_GAIN_DB = 0.2
# So many blocks give a threshold to about 0.02 dB. All points are scored on the same ones.
_SCORED_BLOCKS = 2**17
# So many give it to about a tenth of a dB.
_ROUGH_BLOCKS = 4096
# For each bit of information that the users lack, a step raises the Es/N0 by this many dB.
_LEVEL_GAIN = 1.5
# For each bit that one user lies behind the others, a step raises the logarithm of its weight by this.
_WEIGHT_GAIN = 0.05
# The weights are also a soft minimum of the users' information, this sharp, which damps their slow steering.
_SOFTMIN = 40.0


def make(
    problem: Problem, scenario: Scenario, rate: float | None = None, target_fer: float | None = None
) -> Objective:
    """Design for the link's code, or else for any long code of the rate, by default 1/2."""
    if scenario.coding is not None:
        if rate is not None:
            raise InputError(f"{option('code')} has a rate of its own: leave out {option('rate')}")
        return coded.make(problem, scenario, target_fer)
    refuse_unless(False, f"with {option('code')}", target_fer=target_fer)
    where = "where errors are counted: the threshold of a code rate is always the weakest user's"
    refuse_unless(False, where, worst_user=scenario.worst_user)
    rate = DEFAULT_RATE if rate is None else rate
    require_number("the code rate", rate, above=0, below=1)
    return Rate(problem, scenario, float(rate))


@dataclass(frozen=True)
class Rate(LinkObjective):
    """The score is minus the threshold: the Eb/N0 in dB, per information bit, that the weakest user needs."""

    rate: float

    name = "rate"
    unit = "threshold (dB)"

    @property
    def merit(self) -> RateThreshold:
        return RateThreshold(self.scenario, self.rate)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"rate": self.rate}

    def check(self, space: Space) -> None:
        require_detectable(space.graph, space.size, self.channel)

    def improve(self, descent: Descent, plan: Plan, random: np.random.Generator) -> bool:
        sampler = Sampler(descent.space, self.channel, ITERATIONS)
        steering = _Steering(self.rate, descent.space.graph.users)

        def slope(blocks: int, point: np.ndarray, esn0_db: float) -> tuple[np.ndarray, float]:
            sample = sampler.draw(sampler.scaled(blocks), random)
            information, gradient = sampler.information(point, sample, esn0_db, steering.weights)
            return -gradient, esn0_db + _LEVEL_GAIN * steering.follow(information)

        level = min(self._rough_threshold(sampler, descent.point), RESCUE_ESN0_DB)
        for phase in (_FINE,) if plan.gentle else (_ROUGH, _FINE):
            level = descend(descent, phase, functools.partial(slope, phase.blocks), level)
            if phase is _ROUGH and self._bits_db - level + _MOST_GAIN_DB < plan.bar:
                return False
        return True

    def score(self, space: Space, point: np.ndarray, med: float | None = None) -> float:
        """Each user's information is taken as straight between two levels around the rough threshold."""
        sampler, random = Sampler(space, self.channel, ITERATIONS), np.random.default_rng(0)
        if math.isinf(centre := self._rough_threshold(sampler, point)):
            return -math.inf
        samples = (sampler.draw(count, random) for count in sampler.batches(sampler.scaled(_SCORED_BLOCKS)))
        levels = centre - 0.25, centre + 0.25
        found = [[sampler.information(point, sample, level)[0] for level in levels] for sample in samples]
        below, above = np.mean(found, axis=0)
        needed = centre - 0.25 + 0.5 * (self.rate - below) / np.maximum(above - below, 1e-4)
        # The straight line holds only near the rough threshold, so the result is kept within 2 dB of it.
        return self._bits_db - float(np.clip(needed.max(), centre - 2, centre + 2))

    def figures(self, score: float) -> dict[str, Any]:
        return {"threshold_db": -score} if math.isfinite(score) else {}

    @property
    def _bits_db(self) -> float:
        """The difference in dB between Es/N0 and Eb/N0."""
        return 10 * math.log10(self.rate * self.problem.mean_bits)

    def _rough_threshold(self, sampler: Sampler, point: np.ndarray) -> float:
        """The Es/N0 in dB at which the weakest user reaches the rate, on a few blocks."""
        sample = sampler.draw(sampler.batches(sampler.scaled(_ROUGH_BLOCKS))[0], np.random.default_rng(1))
        return needed_level(lambda level: sampler.information(point, sample, level)[0].min() >= self.rate)


class _Steering:
    """Weights the weakest users most.

    With equal weights, the mean information would be raised by leaving one user far below the rate. These
    weights are the Lagrange multipliers of "every user reaches the rate": they grow while a user is below it.
    """

    def __init__(self, rate: float, users: int) -> None:
        self.weights = np.full(users, 1 / users)
        self._rate, self._lag, self._recent = rate, np.zeros(users), np.full(users, rate)

    def follow(self, information: np.ndarray) -> float:
        """Update the weights, and return the information that the weighted users lack."""
        self._recent += 0.2 * (information - self._recent)
        self._lag += _WEIGHT_GAIN * (self.weights @ information - information)
        # The floor lets a user's weight recover quickly if its information falls.
        self._lag = np.maximum(self._lag - self._lag.max(), -5)
        weights = np.exp(self._lag - _SOFTMIN * self._recent)
        self.weights = weights / weights.sum()
        return float(self._rate - self.weights @ information)
