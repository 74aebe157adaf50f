"""The bit error rate (BER) as an objective on any link, through a union bound on samples of the channel."""

import contextlib
import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from scmadesign.errors import TooLargeError
from scmadesign.link.channels.channel import Channel
from scmadesign.link.levels import bracket_level
from scmadesign.scenario import Scenario
from scmadesign.solvers.local.descent import Descent
from scmadesign.solvers.local.starts import Plan
from scmadesign.solvers.objectives.ber_objective import BerObjective
from scmadesign.solvers.objectives.block_model import AnnealedPhase, BlockModel, Errors
from scmadesign.solvers.objectives.channel_samples import has_deep_fades
from scmadesign.solvers.objectives.labelling import with_better_labels
from scmadesign.solvers.objectives.sampling import require_detectable
from scmadesign.solvers.objectives.union_bound import UnionBoundObjective
from scmadesign.solvers.problem import FREE, LINEAR, Limits, Space, Structure
from scmadesign.solvers.problem.sizes import MAX_BLOCK_BITS, require_at_most
from scmadesign.solvers.state.design_state import DesignState

# Long steps on few blocks find a basin quickly.
_ROUGH = AnnealedPhase(steps=200, first_step=0.08, blocks=384, inflation=4.0, most_gain=0.45)
# After a kick, shorter steps keep the codebook near its parent.
_HOP = AnnealedPhase(steps=200, first_step=0.04, blocks=384, inflation=2.0, most_gain=0.45)
# Short steps on more blocks find the basin's lowest point.
_MIDDLE = AnnealedPhase(steps=120, first_step=0.02, blocks=1024, inflation=1.0, most_gain=0.15)
_FINE = AnnealedPhase(steps=200, first_step=0.015, blocks=2048, inflation=1.0, most_gain=0.0)
# If the last phase lowers the score by more than this, its gradient's noise did harm, and it is undone.
_CLEAR_LOSS = 0.05
# So many blocks give a score to a few percent, and so many tell good codebooks from poor ones.
_SCORED_BLOCKS, _ROUGH_BLOCKS = 2**17, 2**14
# This share of the fresh starts follow the closed form, whose gradient has no noise.
_CLOSED_FORM_SHARE = 0.3
# This share of the other fresh starts first descend among linear codebooks, which have fewer local optima and
# collect less of the gradient's noise. So does a hop from a codebook with this little energy outside those.
_VIA_LINEAR, _NEARLY_LINEAR = 0.8, 0.05
# If fewer blocks than this share carry the errors, a step's gradient is mostly chance.
_LEAST_EFFECTIVE_SHARE = 0.004
# The numbers of blocks above suit this share. With a larger one, fewer blocks give the same precision.
_USUAL_EFFECTIVE_SHARE = 0.04


@dataclass(frozen=True)
class SampledBound(BerObjective):
    """The score is minus the logarithm of the bound, for all users together or for the worst one.

    inflation: a factor on the noise power. It exceeds 1 where errors are too rare for the samples to show.
    block_share: a factor on every number of blocks. It is under 1 where many blocks carry the errors.
    closed_form: the bound of a similar channel, if one has a closed form. Some starts begin at its optima.
    """

    inflation: float = 1.0
    block_share: float = 1.0
    closed_form: UnionBoundObjective | None = None

    # The bound knows neither the detector nor all of a waveform, so the real link gets many to choose from.
    finalists = 16
    is_score_rough = True

    def structures(self, start: Structure | None) -> tuple[Structure, ...]:
        # Among free codebooks with M = 8, the gradient's noise undoes more than the further unknowns gain.
        return (FREE if self.problem.size <= 4 else start or LINEAR,)

    def check(self, space: Space) -> None:
        require_at_most("bits a block (J log2 M)", space.block_bits, MAX_BLOCK_BITS)
        require_detectable(space.graph, space.size, self.channel)

    def prepared(self, state: DesignState) -> "SampledBound":
        """Choose the noise and the numbers of blocks that suit a fairly good codebook."""
        state.keeper.report("sampling the channel", None, self.channel.name)
        space, random = self.problem.space(LINEAR), np.random.default_rng(0)
        descent = Descent(space, space.random(random), Limits())
        goal = self.suited_to(space, descent.point)
        for phase in (_ROUGH, dataclasses.replace(_MIDDLE, blocks=_ROUGH.blocks)):
            BlockModel(goal, space).descend(descent, phase, random)
            goal = self.suited_to(space, descent.point)
        return dataclasses.replace(goal, closed_form=self._similar_closed_form())

    def improve(self, descent: Descent, plan: Plan, random: np.random.Generator) -> bool:
        space = descent.space
        if not plan.gentle:
            inner, phases = self._first_descent(descent, plan, random)
            model = BlockModel(self, inner.space)
            for phase in phases:
                try:
                    model.descend(inner, phase, random)
                    errors = model.scored(inner.point, _ROUGH_BLOCKS)
                    if self._score(errors, space) + phase.most_gain < plan.bar:
                        return False
                    if inner.space.structure == FREE:
                        inner.move_to(
                            with_better_labels(space, inner.point, errors.confusion, least_gain=0.02)
                        )
                finally:  # If the time runs out, the task hands in the point reached.
                    descent.move_to(space.point_of(inner.space.codewords(inner.point)))
        before = descent.point
        BlockModel(self, space).descend(descent, _FINE, random)
        if (
            not descent.limits
            and self.rough_score(space, descent.point) < self.rough_score(space, before) - _CLEAR_LOSS
        ):
            descent.move_to(before)
        return True

    def score(self, space: Space, point: np.ndarray, med: float | None = None) -> float:
        return self._score(BlockModel(self, space).scored(point, _SCORED_BLOCKS), space)

    def rough_score(self, space: Space, point: np.ndarray) -> float:
        return self._score(BlockModel(self, space).scored(point, _ROUGH_BLOCKS), space)

    def _first_descent(
        self, descent: Descent, plan: Plan, random: np.random.Generator
    ) -> tuple[Descent, tuple[AnnealedPhase, ...]]:
        """Choose how a start begins: by the closed form, among linear codebooks, or in its own space."""
        space, is_fresh = descent.space, plan.parent is None

        def within(structure: Structure) -> Descent:
            inner = self.problem.space(structure, space.graph) if space.structure == FREE else space
            return Descent(inner, inner.point_near(space.codewords(descent.point), random), descent.limits)

        if is_fresh and self.closed_form and random.random() < _CLOSED_FORM_SHARE:
            inner = within(self.closed_form.structures(None)[0])
            with contextlib.suppress(TooLargeError):
                self.closed_form.check(inner.space)
                self.closed_form.improve(inner, plan, random)
                descent.move_to(space.point_of(inner.space.codewords(inner.point)))
                return descent, (_MIDDLE, _MIDDLE) if self.problem.user_kinds else (_MIDDLE,)
        if plan.parent is None or plan.rewires:
            is_linear = random.random() < _VIA_LINEAR
        else:
            is_linear = (
                self.problem.space(LINEAR, space.graph).loss(space.codebook(plan.parent)) < _NEARLY_LINEAR
            )
        return within(LINEAR) if is_linear else descent, (_ROUGH if is_fresh else _HOP, _MIDDLE)

    def _similar_closed_form(self) -> UnionBoundObjective | None:
        """Independent Rayleigh fading stands in for any fading, and Gaussian noise for a steady downlink."""
        channel, graph = self.channel, self.problem.graph
        if has_deep_fades(channel, graph, self.noise_power):
            name = "rayleigh-uplink" if channel.is_uplink else "rayleigh-downlink"
        elif channel.is_uplink:
            return None
        else:
            name = "awgn"
        loss_db = float(np.mean(channel.path_loss_db or 0))
        similar = Scenario(Channel(name, channel.antennas, user_powers=channel.user_powers))
        return UnionBoundObjective(self.problem, similar, self.ebn0_db - loss_db)

    def suited_to(self, space: Space, point: np.ndarray) -> "SampledBound":
        """The objective with the least noise at which enough blocks carry the errors of this point."""

        @functools.cache
        def effective_share(level_db: float) -> float:
            model = BlockModel(dataclasses.replace(self, inflation=10 ** (level_db / 10)), space)
            return model.scored(point, _ROUGH_BLOCKS // 2).effective_share

        def suffices(level_db: float) -> bool:
            return level_db >= 0 and effective_share(level_db) >= _LEAST_EFFECTIVE_SHARE

        level_db = 0.0 if suffices(0.0) else bracket_level(suffices, 3.0, 3.0, 1.0)[1]
        if math.isinf(level_db):
            return self
        # The share falls a little more slowly than the effective sample size would allow.
        share = min(_USUAL_EFFECTIVE_SHARE / effective_share(level_db), 1) ** 0.75
        return dataclasses.replace(self, inflation=10 ** (level_db / 10), block_share=share)

    def _score(self, errors: Errors, space: Space) -> float:
        rates = errors.rates
        return -math.log(
            1e-300 + (rates.max() if self.scenario.worst_user else np.average(rates, weights=space.user_bits))
        )


@dataclass(frozen=True)
class RescoredBound(UnionBoundObjective):
    """For a fading downlink with many codewords: descents follow the closed form, and samples give the score.

    At such sizes the closed form sums only the nearest patterns of some codebooks. Fading also confuses
    patterns that are far apart, so that sum is too low, by a factor that differs between codebooks.
    """

    scorer: SampledBound

    finalists = 6

    def prepared(self, state: DesignState) -> "RescoredBound":
        space = self.problem.space(LINEAR)
        scorer = self.scorer.suited_to(space, space.random(np.random.default_rng(0)))
        return dataclasses.replace(self, scorer=scorer)

    def score(self, space: Space, point: np.ndarray, med: float | None = None) -> float:
        return self.scorer.score(space, point)

    def rough_score(self, space: Space, point: np.ndarray) -> float:
        return self.scorer.rough_score(space, point)
