"""The last stage of a design for a link: simulations pick the result, and measure it beside its rivals."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from scmadesign.codebook import Codebook
from scmadesign.codebooks.catalogue import load_entry
from scmadesign.errors import InputError, option, warn
from scmadesign.link.detectors.detector import ITERATIONS
from scmadesign.runtime.workers import Pool
from scmadesign.solvers.comparison.merit import ErrorRate, Figure, Round
from scmadesign.solvers.comparison.ranking import Ranker
from scmadesign.solvers.comparison.rivals import catalogue_entries, placed, stronger_published
from scmadesign.solvers.comparison.simulator import Simulator
from scmadesign.solvers.comparison.standings import Standing
from scmadesign.solvers.comparison.user_order import order_of
from scmadesign.solvers.finishing.last_stage import Ending, Given, LastStage
from scmadesign.solvers.finishing.short_cycles import note_mpas_loss
from scmadesign.solvers.problem import Problem
from scmadesign.solvers.state.candidate import Candidate, Scored
from scmadesign.solvers.state.design_state import DesignState

if TYPE_CHECKING:
    from scmadesign.solvers.objectives.objective import LinkObjective

# Of the time that is left, the ranking of the allowed entries may take the first share, that of each other
# group the second, and the pick of the result the third.
_ALLOWED_SHARE, _RIVALS_SHARE, _PICKING_SHARE = 0.35, 0.12, 0.55
# So many of the best allowed entries compete with the descents, and so many are the first starts. With more,
# a short run would spend all its starts on them.
_FINAL_ENTRIES, _STARTING_ENTRIES = 3, 2
# Where no score can be trusted, a last round of the pick may take this many times the bits of a close look.
_LONG_ROUND = 4
# Figures that differ by less than this are equal but for the rounding of a printed table.
_TABLE_ROUNDING = 2e-3
_IN_WORDS = {"rival": "your rival", "catalogue": "the catalogue's", "published": "the published codebook"}


class Row(NamedTuple):
    """A codebook to measure, with its role (see `Standing`), and the original if its users are reordered."""

    role: str
    codebook: Codebook
    original: Codebook | None = None


class LinkStage(LastStage):
    """The real link ranks the catalogue before the method runs, and picks the result after it."""

    def __init__(self, objective: "LinkObjective", given: Given) -> None:
        super().__init__(objective.problem, given)
        self._objective, self._merit, scenario = objective, objective.merit, objective.scenario
        self.seconds, self.label = self._merit.seconds, self._merit.label
        # The models assume a receiver that is about as good as the exact detector.
        is_near_exact = (
            scenario.receiver.detector in ("mpa", "ml") and scenario.receiver.iterations >= ITERATIONS
        )
        self._trusts_scores = is_near_exact and not objective.is_score_rough
        self.share = 0.2 if self._trusts_scores else 0.3
        self._stronger = stronger_published(self.problem, scenario.channel)
        self._allowed: list[Scored] = []
        self._rows: list[Row] = []
        self._level, self._is_unfinished, self._has_seen_all = 0.0, False, False

    def prepare(self, first: Candidate, pool: Pool, state: DesignState) -> Sequence[Candidate]:
        self._is_unfinished = True
        self._rank_rivals(state, _ALLOWED_SHARE)
        held = (self.problem.holding(each.codebook) for each in self._allowed[:_STARTING_ENTRIES])
        return [] if self.given.start else [Candidate(*each) for each in held if each]

    def run(self, first: Candidate, ending: Ending, state: DesignState) -> bool:
        if self._is_unfinished:  # The simulations that are done need not be repeated.
            with state.keeper.stage():
                self._rank_rivals(state, _RIVALS_SHARE)
        winner = self._pick(first, ending.finalists, state)
        state.choose(winner, state.score)
        if winner == first.codebook and not winner.name:
            warn("nothing better than the starting codebook was found, so that is the result")
        start = [Row("start", self.given.start)] if self.given.start else []
        rows, figures = [Row("design", winner), *start, *self._rows], dict[int, Figure]()
        detector = self._objective.scenario.receiver.settings()["detector"]
        state.figures |= {"detector": detector, "stronger_published": self._stronger}
        # Each effort simulates afresh, so those between the first and the last serve only under a time limit.
        first_look, *closer = self._merit.efforts
        efforts = first_look, *(closer if math.isfinite(state.keeper.time_limit) else closer[-1:])
        with state.keeper.stage():
            for effort in efforts:
                for number, row in enumerate(rows):
                    guess = figures[number].value if number in figures else self._level
                    if row.role not in ("design", "start") and _is_same(row.codebook, winner):
                        figures[number] = figures[0]
                    elif math.isfinite(guess):
                        figures[number] = self._merit.figure(row.codebook, effort, guess, Simulator(state))
                    if math.isinf(figures[0].value):
                        return False
                    self._enter(rows, figures, state)
        if figures:
            state.keeper.record("simulation", state.med, objective=figures[0].value)
        if len(figures) < len(rows) or not self._has_seen_all:
            missing = (
                "compared with all its rivals and the catalogue" if figures else "measured: use evaluate"
            )
            warn(f"the time ran out before the design was {missing}")
        better = {rows[at].codebook: at for at, each in figures.items() if each.value < figures[0].value}
        for rival, number in better.items():
            is_clear = self._merit.loses(figures[0], figures[number])
            if is_clear or not rival.name or rival.name != winner.name:
                self._note_a_loss(rows[number], is_clear)
        note_mpas_loss(self.problem, self._merit, state)
        return True

    def _rank_rivals(self, state: DesignState, share: float) -> None:
        """Find the best entries that may be the result, and the codebooks that get a row."""
        entries, rounds, self._rows = catalogue_entries(self.problem), self._merit.rounds(is_final=False), []
        ranker = Ranker(state, self._trusts_scores, self._scorer(self._objective.rough_score), self.problem)
        allowed = ranker.rank(entries.allowed, rounds, share)[:_FINAL_ENTRIES]
        has_seen_allowed = self._has_seen_all = ranker.has_seen_all
        self._level, scored = ranker.level, []
        for each in allowed if self.given.with_catalogue else ():
            if held := self.problem.holding(each.codebook):
                codebook = Codebook(held[0].codewords(held[1]), each.codebook.name, each.codebook.provenance)
                scored.append(Scored(codebook, self._scorer(self._objective.score)(codebook)))
        self._allowed = scored
        if scored and state.offer(scored[0].codebook, scored[0].score):
            state.save()
        # The leaders enter again as they first did, so that their simulations need not be repeated.
        names = {each.codebook.name for each in allowed}
        leaders = [each for each in entries.allowed if each.codebook.name in names]
        groups = [("rival", [Scored(placed(each, self.problem))], each) for each in self.given.rivals]
        for role, group, original in [
            *groups,
            ("catalogue", leaders + entries.others, None),
            ("published", entries.published, None),
        ]:
            best = self._rows[-1] if self._rows and self._rows[-1].role == "catalogue" else None
            if best and any(each.codebook.name == best.codebook.name for each in group):
                self._rows.append(best._replace(role=role))  # The catalogue's best is a published one.
                continue
            has_choice = role != "rival" or self.problem.user_kinds
            ranked = ranker.rank(group, rounds if has_choice else (), _RIVALS_SHARE)
            is_fair = ranker.has_seen_all and (has_seen_allowed or role != "catalogue")
            self._has_seen_all &= is_fair
            if ranked and is_fair:
                codebook = ranked[0].codebook
                self._rows.append(Row(role, codebook, original or load_entry(codebook.name)))
        self._is_unfinished = ranker.was_cut_short

    def _scorer(self, score: Callable[..., float]) -> Callable[[Codebook], float]:
        def score_of(codebook: Codebook) -> float:
            """The score of a codebook on its own graph and with its own powers, if the model can give one."""
            with contextlib.suppress(InputError):
                own = Problem(codebook.graph, codebook.sizes, "total")
                self._objective.check(space := own.space(own.structure_of(codebook)))
                return score(space, space.unit(space.point_of(codebook.codewords)))
            return -math.inf

        return score_of

    def _pick(self, first: Candidate, finalists: Sequence[Candidate], state: DesignState) -> Codebook:
        """Choose among the user's start, the best descents and the best allowed entries."""
        entered, start = [Scored(each.codebook, each.score) for each in finalists], self.given.start
        if start and self.problem.limits.hold(first.codebook):
            origin = (start.name, start.provenance) if self.problem.holding(start) else ()
            entered.insert(0, Scored(Codebook(first.codebook.codewords, *origin), first.score))
        entered += self._allowed
        assert state.best is not None
        if not any(each.score >= state.score for each in entered):  # The time limit cut a descent short.
            entered.append(Scored(state.best, state.score))
        rounds = self._merit.rounds(is_final=True)
        if isinstance(self._merit, ErrorRate) and (self._merit.is_of_worst_user or not self._trusts_scores):
            rounds.append(Round(self._merit, _LONG_ROUND * rounds[-1].effort))
        ranker = Ranker(state, self._trusts_scores, level=self._level)
        ranked = ranker.rank(entered, rounds if len(entered) > 1 else (), _PICKING_SHARE)
        self._level = ranker.level
        # With no time to simulate, a rough score must not overrule the ranking of the catalogue.
        is_unsure = len(entered) > 1 and not ranker.has_seen_all and not self._trusts_scores and not start
        winner = (self._allowed if is_unsure and self._allowed else ranked or entered)[0].codebook
        # A descent that began at an entry and stayed there must not take that entry's credit.
        return next((each.codebook for each in self._allowed if _is_same(each.codebook, winner)), winner)

    def _enter(self, rows: Sequence[Row], figures: dict[int, Figure], state: DesignState) -> None:
        """Put the figures so far into the state, where Ctrl-C finds them."""
        standings, order_matters = [], self.problem.user_kinds or self._objective.channel.own
        for number, figure in figures.items():
            role, codebook, original = rows[number]
            gain = (
                (self._merit.no_gain,) * 3 if figure is figures[0] else self._merit.gain(figures[0], figure)
            )
            gain = None if role == "design" or (role == "published" and self._stronger) else gain
            order = order_of(codebook, original) if original and order_matters else None
            factor, interval = (gain[0], gain[1:]) if gain else (None, None)
            standings.append(
                Standing(role, codebook.name, figure.value, figure[1:3], factor, interval, order)
            )
            if role == "published":
                state.figures["published"] = codebook.name
        state.figures |= {"standings": tuple(standings)} | self._merit.fields(figures[0])

    def _note_a_loss(self, row: Row, is_clear: bool) -> None:
        rival = row.codebook
        who = "your start" if row.role == "start" else f"{_IN_WORDS[row.role]} {rival.name}"
        note = f"the design is worse than {who}" if is_clear else f"the design only ties with {who}"
        if self.problem.holding(rival) is None:
            note += f", {_broken_rule(rival.normalized(), self.problem)}"
        elif row.role == "rival":
            note += f": start from it with {option('init')}"
        warn(note)


def _broken_rule(rival: Codebook, problem: Problem) -> str:
    """Why the design could not be this codebook."""
    own, other = (sorted(each.graph.matrix.T.tolist()) for each in (problem, rival))
    if own != other and not problem.rule:
        return f"which is on another graph: {option('graph')} allows that"
    if problem.power == "user" and np.ptp(rival.user_energies) > _TABLE_ROUNDING:
        return f"whose users have unequal energies: {option('power', 'total')} allows that"
    if np.abs(rival.codewords.mean(axis=2)).max() > _TABLE_ROUNDING:
        return "whose codewords have a mean, which no design has"
    return "which breaks your graph, structure or limits"


def _is_same(one: Codebook, other: Codebook) -> bool:
    """Whether two codebooks are equal but for their scale and the rounding of a printed table."""
    own, its = one.normalized().codewords, other.normalized().codewords
    return np.allclose(own, its, rtol=0, atol=_TABLE_ROUNDING)
