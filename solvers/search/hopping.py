"""The plans of basin hopping: some starts are fresh, and the others disturb one of the best points so far."""

import collections
import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from scmadesign.geometry.metrics import short_cycles
from scmadesign.graph import FactorGraph
from scmadesign.solvers.local.starts import Plan
from scmadesign.solvers.objectives.objective import Objective
from scmadesign.solvers.problem import Structure, stored_structure
from scmadesign.solvers.state.candidate import Candidate
from scmadesign.solvers.state.checkpoints import from_lists, to_lists

# A *lineage* is a fresh start and the kicks that descend from it. The *elite* are the best points of so many
# lineages. With fewer the search settles too early, and with more each gets too few kicks.
_ELITE = 12
# This share of the tasks start afresh, and the rest hop. This and the next three were tuned from M = 4 to 16.
_FRESH_SHARE = 0.25
# Most symmetries admit no good codebook, so only this share of the fresh starts draw one.
_SYMMETRIC_SHARE = 0.2
# This share of the hops from a symmetric point keep its symmetry. The rest may find better without it.
_KEEPING_SHARE = 0.6
# A symmetry that has done well often has a better basin, so this share of those hops start afresh within it.
_RESTARTING_SHARE = 0.3
# Scores this close, relative to their size, are taken for one optimum.
_SAME = 5e-5
# The polish can still close a gap of this share, so scores that near to the best may tie with it.
_TIE = 1e-3
# At (6, 4, 4), about one tie in four suits message passing, so this many nearly always hold one that does.
_TIES = 16
# The ties of one lineage are often alike, so it may have only this many of them.
_TIES_OF_A_LINEAGE = 3
# Where the graph is free, this share of the fresh starts still take the usual one, which is best for some
# links.
_USUAL_GRAPH_SHARE = 0.1
# This share of the others begin on a lattice, which wins outright wherever its energies come out level.
_LATTICE_SHARE = 0.4
# This share of the hops move an edge.
_MOVING_SHARE = 0.3
# This share start afresh on their parent's graph, so that a graph gets more starts the better it does.
_SAME_GRAPH_SHARE = 0.25


@dataclass
class Hopping:
    """The elite, the planned tasks, and how many are done.

    structures: these take turns among the fresh starts.
    origin: if it is given, every task descends from this point.
    keeps_symmetries: whether a task can keep a symmetry.
    hops: if it is False, every task is a fresh start, and the elite is only the best point.
    ties: if the objective `keeps_ties`, points with the best score, which the elite would take for one.
    """

    objective: Objective
    structures: tuple[Structure, ...]
    seed: int
    origin: np.ndarray | None = None
    keeps_symmetries: bool = True
    hops: bool = True
    done: int = 0
    ties: list[Candidate] = dataclasses.field(default_factory=list)
    elite: list[Candidate] = dataclasses.field(default_factory=list)
    _planned: list[Plan] = dataclasses.field(default_factory=list)

    def plans(self) -> list[Plan]:
        """The next tasks. More are planned ahead as the run goes on, so that it can fill a cluster."""
        # Without hops the first start runs alone, since the others give up early if they cannot beat it.
        while len(self._planned) < min(6 + self.done // 16, 256 if self.hops or self.done else 1):
            number = self.done + len(self._planned)
            random = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(number, 0)))
            afresh = number < _ELITE or not (self.hops and self.elite) or random.random() < _FRESH_SHARE
            self._planned.append(self._fresh(number, random) if afresh else self._hop(number, random))
        return self._planned

    def suggest(self, start: Candidate) -> None:
        """Plan a task that begins at this point, as a lineage of its own."""
        number, space = self.done + len(self._planned), start.space
        self._planned.append(
            Plan(number, space.structure, start.point, number, self._bar(), gentle=True, graph=space.graph)
        )

    def state(self) -> dict[str, Any]:
        """The search as JSON values, for a checkpoint."""
        lists: dict[str, list] = {"elite": self.elite, "ties": self.ties, "planned": self._planned}
        return {"done": self.done} | {key: [*map(_stored, each)] for key, each in lists.items()}

    def restore(self, state: dict[str, Any]) -> None:
        """Continue from a checkpoint."""

        def candidate(structure: Structure, graph: FactorGraph | None, **others: Any) -> Candidate:
            return Candidate(self.objective.problem.space(structure, graph), **others)

        self.done, self._planned = state["done"], [Plan(**_restored(each)) for each in state["planned"]]
        self.elite, self.ties = (
            [candidate(**_restored(each)) for each in state.get(key, [])] for key in ("elite", "ties")
        )

    def admit(self, found: Candidate | None) -> None:
        """Count the first planned task as done, with the point that it found."""
        plan, members = self._planned[0], {member.lineage: member for member in self.elite}
        parent, score = members.get(plan.lineage), found.score if found else -math.inf
        known = any(abs(each.score - score) <= _SAME * abs(score) for each in self.elite)
        found = found and found._replace(lineage=plan.lineage, symmetry=plan.symmetry)
        if found and self.objective.keeps_ties:
            self._add_tie(found)
        if found and not known and (parent is None or score > parent.score):
            members[plan.lineage] = found
        elif parent is not None:
            members[plan.lineage] = parent._replace(failures=parent.failures + 1)
        self.elite = sorted(members.values(), key=lambda member: -member.score)[: self._elite_size]
        self.done, self._planned = self.done + 1, self._planned[1:]

    def _add_tie(self, found: Candidate) -> None:
        best, kept = max(each.score for each in (found, *self.elite)), collections.Counter[int]()
        ties = [each for each in (*self.ties, found) if each.score >= best - _TIE * abs(best)]
        ties.sort(key=lambda each: short_cycles(each.space.graph))
        self.ties = []
        for each in ties:
            kept[each.lineage] += 1
            if kept[each.lineage] <= _TIES_OF_A_LINEAGE and len(self.ties) < _TIES:
                self.ties.append(each)

    @property
    def _elite_size(self) -> int:
        return _ELITE if self.hops else 1

    def _bar(self) -> float:
        return self.elite[-1].score if len(self.elite) == self._elite_size else -math.inf

    def _fresh(self, number: int, random: np.random.Generator) -> Plan:
        structure = self.structures[number % len(self.structures)]
        if self.origin is not None:
            return Plan(number, structure, self.origin, number, self._bar(), gentle=number == 0)
        # Most symmetries admit no good codebook, so they wait until the elite's scores can rule them out.
        problem, is_regular = self.objective.problem, self.objective.has_regular_optima
        symmetric = (
            is_regular and self.keeps_symmetries and number >= _ELITE and random.random() < _SYMMETRIC_SHARE
        )
        symmetry = int(random.integers(2**31)) if symmetric else None
        rewires = bool(problem.rule) and random.random() >= _USUAL_GRAPH_SHARE
        # A lattice has the best MED, but it puts users on one resource.
        needs_degrees = problem.shares_points or (problem.rule and problem.rule.keeps_degrees)
        if rewires and is_regular and not needs_degrees and random.random() < _LATTICE_SHARE:
            return Plan(number, structure, None, number, self._bar(), gentle=True, rewires=True)
        return Plan(number, structure, None, number, self._bar(), symmetry=symmetry, rewires=rewires)

    def _hop(self, number: int, random: np.random.Generator) -> Plan:
        odds = np.array([1 / (rank * (10 + each.failures)) for rank, each in enumerate(self.elite, 1)])
        parent = self.elite[random.choice(len(odds), p=odds / odds.sum())]
        space = parent.space
        plan = Plan(number, space.structure, parent.point, parent.lineage, parent.score, graph=space.graph)
        if self.objective.problem.rule and (draw := random.random()) < _MOVING_SHARE + _SAME_GRAPH_SHARE:
            if draw < _MOVING_SHARE:
                return dataclasses.replace(plan, rewires=True)
            return dataclasses.replace(plan, parent=None, lineage=number, bar=self._bar())
        if parent.symmetry is None or random.random() >= _KEEPING_SHARE:
            return plan
        point = None if random.random() < _RESTARTING_SHARE else parent.point
        return dataclasses.replace(plan, parent=point, symmetry=parent.symmetry)


def _stored(item: Candidate | Plan) -> dict[str, Any]:
    """The fields as JSON values, with a structure and a graph in place of a candidate's space."""
    fields = item._asdict() if isinstance(item, Candidate) else dict(vars(item))
    place: Any = fields.pop("space", item)
    points = {key: to_lists(value) for key, value in fields.items() if isinstance(value, np.ndarray)}
    graph = place.graph and {"matrix": place.graph.matrix.astype(int).tolist()}
    return fields | points | {"structure": place.structure.stored(), "graph": graph}


def _restored(saved: dict[str, Any]) -> dict[str, Any]:
    points = {key: from_lists(value) for key, value in saved.items() if isinstance(value, list)}
    graph = saved.get("graph") and FactorGraph(saved["graph"]["matrix"])
    return saved | points | {"structure": stored_structure(saved["structure"]), "graph": graph}
