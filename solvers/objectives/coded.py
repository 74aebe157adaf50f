"""The objective for a given channel code and receiver: the least Eb/N0 for a target frame error rate (FER).

The descents follow the model in `turns`. Where the users differ in M, that model gives every user the frame
length of the largest, while the simulation that judges the finalists sends each user's true frames.
"""

import dataclasses
import functools
import itertools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from scmadesign.codebook import Codebook
from scmadesign.errors import option, require_number
from scmadesign.link.coding.scheme import Coding
from scmadesign.link.detectors.mpa_shape import unroll_from_now_on
from scmadesign.link.source import chunk_streams
from scmadesign.link.transfer import DecoderCurve, measure_decoder
from scmadesign.scenario import Scenario
from scmadesign.solvers.comparison.merit import RequiredLevel
from scmadesign.solvers.local.adam import Phase, descend
from scmadesign.solvers.local.descent import Descent
from scmadesign.solvers.local.starts import Plan
from scmadesign.solvers.objectives.objective import LinkObjective
from scmadesign.solvers.objectives.sampling import RESCUE_ESN0_DB, Sampler, needed_level, require_detectable
from scmadesign.solvers.objectives.turns import Turns
from scmadesign.solvers.objectives.worst_user import UserWeights
from scmadesign.solvers.problem import FREE, LINEAR, Problem, Space, Structure
from scmadesign.solvers.state.design_state import DesignState


@dataclass(frozen=True)
class _Phase(Phase):
    """`gain_db` is the rise in Es/N0 after a step whose FER is twice the target. See `Turns` for the rest."""

    gain_db: float
    shortening: float
    leak: float


DEFAULT_TARGET_FER = 0.01
# Iterations of the model's detector. Five gave no better codebooks.
_ITERATIONS = 3
# Short frames fail often and smoothly, which finds a basin quickly.
_ROUGH = _Phase(steps=400, first_step=0.05, blocks=2048, gain_db=0.05, shortening=4, leak=1.0)
# Only whole frames find the basin's lowest point.
_FINE = _Phase(steps=1000, first_step=0.025, blocks=4096, gain_db=0.01, shortening=1, leak=0.15)
# A start is dropped if, after the rough phase, it needs this much more than the one to beat.
_MOST_GAIN_DB = 0.05
# A score takes the transmissions of so many steps. That fixes it to about 0.03 dB on a steep waterfall.
_SCORED_STEPS = 96
# So many steps fix it to a few tenths of a dB.
_ROUGH_STEPS = 4
# A step holds only a few frames of each user, so the weights for the worst user follow this much more slowly.
_STEERING_PACE = 0.15
# The rise in dB that halves the FER lies in this range: from a very long code to a single Rayleigh fade.
_HALVING_RANGE_DB = 0.02, 3.0


def make(problem: Problem, scenario: Scenario, target_fer: float | None) -> "Coded":
    """Design for the link's code and receiver."""
    target = DEFAULT_TARGET_FER if target_fer is None else target_fer
    require_number(option("target_fer"), target, least=1e-9, most=0.3)
    return Coded(problem, scenario, float(target))


def _compile_simulation(scenario: Scenario, codebook: Codebook) -> None:
    """Simulate one transmission with the detector's general kernel, and one with its unrolled kernel."""
    with warnings.catch_warnings(action="ignore"):  # The main process gives any note on this link.
        experiment = scenario.experiment(scenario.link(codebook))
        experiment.count_chunk(0.0, 1, chunk_streams(0, 0.0, 0))
        unroll_from_now_on()
        experiment.count_chunk(0.0, 1, chunk_streams(0, 0.0, 0))


@dataclass(frozen=True)
class Coded(LinkObjective):
    """The score is minus the Eb/N0 that the model needs. The real link needs 0.1 to 0.2 dB more."""

    target_fer: float
    curve: DecoderCurve | None = None

    name = "rate"
    unit = "modelled Eb/N0 (dB)"
    # A start takes 10 to 20 seconds at M = 4, and the simulations need their share too.
    usual_seconds = 180.0

    @property
    def merit(self) -> RequiredLevel:
        return RequiredLevel(self.scenario, self.target_fer)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"target_fer": self.target_fer}

    def structures(self, start: Structure | None) -> tuple[Structure, ...]:
        # With one turn the best codebooks are not linear in their bits. With more they mostly are, and fewer
        # unknowns collect less of the gradient's noise.
        return (FREE,) if start or self._coding.outer_iterations == 1 else (LINEAR, FREE)

    def check(self, space: Space) -> None:
        require_detectable(space.graph, space.size, self.channel)
        # Building the real link refuses one that is too large.
        self.scenario.experiment(self.scenario.link(space.codebook(space.random(np.random.default_rng(0)))))

    @property
    def compile_ahead(self) -> Callable[[], None] | None:
        """A worker compiles the simulation, while the main process compiles the decoder and the model."""
        if self.channel.own or self.scenario.receiver.detector not in ("mpa", "ml"):
            return None
        space = self.problem.space(FREE)
        codebook = space.codebook(space.random(np.random.default_rng(0)))
        return functools.partial(_compile_simulation, self.scenario, codebook)

    def prepared(self, state: DesignState) -> "Coded":
        state.keeper.report("measuring the decoder", None, self._coding.code.name)
        return dataclasses.replace(self, curve=measure_decoder(self._coding, exact_levels=True))

    def improve(self, descent: Descent, plan: Plan, random: np.random.Generator) -> bool:
        phases = (_FINE,) if plan.gentle else (_ROUGH, _FINE)
        level = self._rough_level(self._model(descent.space, phases[0]), descent.point)
        level = level if math.isfinite(level) else RESCUE_ESN0_DB
        for phase in phases:
            level = self._descend(descent, phase, level, random)
            if phase is _ROUGH and self._bits_db - level + _MOST_GAIN_DB < plan.bar:
                return False
        return True

    def _descend(self, descent: Descent, phase: _Phase, level: float, random: np.random.Generator) -> float:
        """Take one phase from an Es/N0 in dB, and return the Es/N0 at which the FER then meets the target."""
        model = self._model(descent.space, phase)
        users = UserWeights(np.ones(descent.space.graph.users), self.scenario.worst_user, _STEERING_PACE)

        def slope(point: np.ndarray, esn0_db: float) -> tuple[np.ndarray, float]:
            fers, gradient = model.gradient(point, model.draw(random), esn0_db, phase.leak, users.weights)
            excess = users.weights @ fers / model.target - 1
            users.follow(fers)
            return gradient, esn0_db + phase.gain_db * excess

        return descend(descent, phase, slope, level)

    def score(self, space: Space, point: np.ndarray, med: float | None = None) -> float:
        """The model's FER is found at two levels just under the rough one, and followed to the target."""
        model, random, rise = self._model(space, _FINE), np.random.default_rng(0), 0.1
        level, fers = self._rough_level(model, point) - rise, np.zeros((2, space.graph.users))
        if math.isinf(level):
            return -math.inf
        for sent in (model.draw(random) for _ in range(_SCORED_STEPS)):
            fers[0] += (own := model.fers(point, sent, level))
            fers[1] += model.fers(point, sent, level + rise) if own.any() else 0
        low, high = (self._fer(each) / _SCORED_STEPS + 1e-9 for each in fers)
        # A few failures can make the slope look flat, so the link's own steepness limits the extrapolation.
        shortest, longest = _HALVING_RANGE_DB
        longest = min(longest, 3 * self.merit.step_db)
        halving = min(max(rise / max(math.log2(low / high), 1e-9), shortest), longest)
        return self._bits_db - level - halving * max(math.log2(low / model.target), -4)

    @property
    def _coding(self) -> Coding:
        assert self.scenario.coding is not None
        return self.scenario.coding

    @property
    def _bits_db(self) -> float:
        """The difference in dB between Es/N0 and Eb/N0."""
        bits = math.gcd(*self.problem.space(LINEAR).user_bits)
        return 10 * math.log10(self._coding.rate(bits) * self.problem.mean_bits)

    def _model(self, space: Space, phase: _Phase) -> Turns:
        assert self.curve is not None
        sampler = Sampler(space, self.channel, min(self.scenario.receiver.iterations, _ITERATIONS))
        return Turns(sampler, self._coding, self.curve, self.target_fer, phase.blocks, phase.shortening)

    def _fer(self, fers: np.ndarray) -> float:
        """The FER that the target refers to: the worst user's, or the mean of all."""
        return float(fers.max() if self.scenario.worst_user else fers.mean())

    def _rough_level(self, model: Turns, point: np.ndarray) -> float:
        """About the Es/N0 at which the model meets its target, on a few transmissions."""
        random = np.random.default_rng(1)
        # The worst user has only a share of the frames, and so needs more steps.
        samples = [model.draw(random) for _ in range(_ROUGH_STEPS * (3 if self.scenario.worst_user else 1))]

        def suffices(level: float) -> bool:
            # Far below the level, the first step's failures already settle the matter.
            totals = itertools.accumulate(model.fers(point, sent, level) for sent in samples)
            return all(self._fer(total) <= model.target * len(samples) for total in totals)

        return needed_level(suffices)
