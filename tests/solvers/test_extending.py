"""A new method, objective, structure or limit is one class and one line in its table.

A new option of the link is one field and one flag.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st

import scmadesign as sd
from oracles import all_distances, random_codebook
from scmadesign.cli.commands import evaluate, optimize, plot
from scmadesign.cli.groups import with_groups
from scmadesign.link.options import ChannelOptions, Flag, LinkOptions
from scmadesign.solvers.finishing.last_stage import Ending
from scmadesign.solvers.methods.known import METHODS
from scmadesign.solvers.methods.method import Method
from scmadesign.solvers.objectives.known import OBJECTIVES
from scmadesign.solvers.objectives.objective import Objective
from scmadesign.solvers.problem.limits.known import LIMITS, make_limits
from scmadesign.solvers.problem.limits.limit import Limit
from scmadesign.solvers.problem.space import Space
from scmadesign.solvers.problem.structures import LINEAR, STRUCTURES, Structure
from scmadesign.solvers.relaxation.blocks import BlockRelaxation


class Guessing(Method):
    name = "guessing"

    def run(self, objective, points, pool, state):
        random = np.random.default_rng(state.keeper.run.seed)
        for _ in range(self.starts):
            point = self.space.random(random)
            state.offer(
                self.space.codebook(point), self.objective.score(self.space, point), self.space.med(point)
            )
        state.starts = self.starts
        return Ending("starts")


class BitEach(Structure):
    """A user's nth edge sends its nth bit."""

    def basis(self, graph, size):
        return np.tile(LINEAR.basis(graph, size), (graph.users, 1))[:, None]


class EdgeCeiling(Limit):
    """No edge has more energy than the level."""

    argument = "max_edge_energy"

    def holds(self, codebook):
        return (np.abs(codebook.codewords) ** 2).mean(axis=2).max() <= self.level

    def slacks(self, space, point):
        return self.level - (np.abs(point) ** 2).sum(axis=1), -2 * np.eye(len(point))[:, :, None] * point


@dataclass(frozen=True)
class Quiet(Objective):
    """The least energy on one resource."""

    resource: int = 0
    name = "quiet"

    def settings(self):
        return super().settings() | {"resource": self.resource}

    def improve(self, descent, plan, random):
        there = (descent.space.edge_resource == self.resource)[:, None]
        descent.over_all(lambda point: (np.linalg.norm(point * there) ** 2, 2 * point * there), 0, 3, 0)
        return True

    def score(self, space, point, med=None):
        return -(np.linalg.norm(point[space.edge_resource == self.resource]) ** 2)

    def figures(self, score):
        return {"leakage": -score}


@dataclass(frozen=True)
class BoostedChannel(sd.Channel):
    """The first user arrives with this gain in amplitude."""

    boost: float | None = None

    def amplitudes(self, users):
        return super().amplitudes(users) * np.r_[self.boost or 1, np.ones(users - 1)]


def design(**options):
    with ThreadPoolExecutor(1) as here:
        return sd.optimize(users=3, resources=2, executor=here, **options)


def test_a_new_method_designs_and_is_polished(monkeypatch):
    monkeypatch.setitem(METHODS, "guessing", Guessing)
    result = design(method="guessing", starts=50)
    assert (result.method, result.starts, result.stop_reason) == ("guessing", 50, "starts")
    assert result.unpolished_med < result.med == pytest.approx(all_distances(result.codebook).min())


def test_a_new_objective_has_its_own_option_and_result(monkeypatch, cli):
    with pytest.raises(TypeError, match="resource"):
        design(resource=1)
    monkeypatch.setitem(OBJECTIVES, "quiet", lambda problem, scenario, resource=0: Quiet(problem, resource))
    result = design(objective="quiet", resource=1, starts=2)
    leakage = (np.abs(result.codebook.codewords[:, 1]) ** 2).mean(axis=1).sum()
    assert result.extras == {"leakage": pytest.approx(leakage)} and leakage < 0.5
    assert "--resource 1" in result.codebook.provenance.parameters["command"]
    with pytest.raises(sd.InputError, match="resource applies only to objective='quiet'"):
        design(resource=1)
    monkeypatch.setattr("scmadesign.optimize", lambda *_, **__: result)
    assert f"leakage {leakage:.3f}" in " ".join(cli("optimize").out.split())
    assert cli("optimize", "--json", "--force").json["leakage"] == result.extras["leakage"]


@pytest.mark.usefixtures("short_descents")
def test_a_new_option_of_the_link_reaches_every_function_and_command(monkeypatch):
    monkeypatch.setattr("scmadesign.scenario.Channel", BoostedChannel)
    for group in (ChannelOptions, LinkOptions):  # The second copies the first when it is defined.
        monkeypatch.setitem(
            group.__annotations__, "boost", Annotated[float | None, Flag("The first's gain.")]
        )
    powers = {"user_powers": [20, 0, 0, 0, 0, 0]}
    new, old = (sd.evaluate("huang", [8], max_bits=1e4, **each) for each in ({"boost": 10}, powers))
    assert new.settings["boost"] == 10 and new.ber[0].bit_errors == pytest.approx(
        old.ber[0].bit_errors, abs=2
    )
    assert sd.union_bound("huang", 8, boost=10)[0].ber == pytest.approx(old.ber[0].extras["ber_bound"])
    result = design(size=2, objective="ber", ebn0_db=4, boost=2, starts=1)
    assert "--boost 2" in result.codebook.provenance.parameters["command"]
    for module in (evaluate, optimize, plot):
        app = typer.Typer()
        app.command()(with_groups(module.command))
        assert any("--boost" in each.opts for each in typer.main.get_command(app).params)


@pytest.mark.parametrize("method", ["search", "sdr"])
def test_a_new_structure_serves_every_method(monkeypatch, method):
    monkeypatch.setitem(STRUCTURES, "bit-each", BitEach("bit-each"))
    result = design(structure="bit-each", method=method, starts=2)
    first, second = result.codebook.codewords.swapaxes(0, 1)
    assert (first[:, :2] == first[:, 2:]).all() and (second[:, ::2] == second[:, 1::2]).all()
    assert 0.9 < result.med == pytest.approx(all_distances(result.codebook).min())


def test_a_new_limit_holds_in_the_search_and_is_refused_by_the_relaxation(monkeypatch):
    with pytest.raises(TypeError, match="max_edge_energy"):
        design(max_edge_energy=0.51)
    monkeypatch.setitem(LIMITS, "max_edge_energy", EdgeCeiling)
    assert not EdgeCeiling(0.51).holds(design(starts=2).codebook)
    result = design(max_edge_energy=0.51, starts=2)
    assert EdgeCeiling(0.51).holds(result.codebook) and result.med > 0.9
    with pytest.raises(sd.InputError, match="cannot keep max_edge_energy"):
        design(max_edge_energy=0.51, method="sdr")


@pytest.mark.parametrize("argument", LIMITS)
@given(
    seed=st.integers(0, 999), structure=st.sampled_from(list(STRUCTURES.values())), level=st.floats(0.05, 3)
)
def test_the_forms_of_a_limit_agree(argument, seed, structure, level):
    import cvxpy as cp

    space, limits = Space(random_codebook(seed, 2, 2).graph, 4, structure), make_limits(**{argument: level})
    point, (limit,) = space.random(np.random.default_rng(seed)), limits
    holds, quick, slow = limit.holds(space.codebook(point)), np.zeros_like(point), np.zeros_like(point)
    assert (limit.slacks(space, point)[0].min() >= 0) == holds
    assert limit.penalise(space, point, quick) == pytest.approx(Limit.penalise(limit, space, point, slow))
    assert quick == pytest.approx(slow)
    relaxation = BlockRelaxation(space, limits, "clarabel")
    cones = relaxation.forms.constraints(cp.Constant(relaxation.start(point)["entries"]), limits)
    assert all(cone.value() for cone in cones) == holds
