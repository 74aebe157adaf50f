"""`--graph auto`, and what a design says of short cycles and diversity."""

import shlex
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scmadesign as sd
from oracles import all_distances
from scmadesign.runtime.keeper import Keeper, Run
from scmadesign.solvers.finishing import short_cycles as cycles
from scmadesign.solvers.problem import LINEAR, Problem
from scmadesign.solvers.problem.graphs import GraphRule
from scmadesign.solvers.state.candidate import Candidate
from scmadesign.solvers.state.design_state import DesignState

pytestmark = pytest.mark.filterwarnings("ignore:.*many errors in fading")
TWINS = Path(__file__).parents[1] / "bounds" / "designs" / "twins-6x4.npy"
SMALL = {"users": 4, "resources": 3, "size": 2, "graph": "auto"}
# Words of the extended Hamming code, which two users add to four QPSK users on the eight real axes.
HAMMING = np.array([[1, 1, 1, 1, 0, 0, 0, 0], [0, 0, 1, 1, 1, 1, 0, 0], [0, 0, 0, 0, 1, 1, 1, 1], [1, 0] * 4])


def design(threads=1, **options):
    with ThreadPoolExecutor(threads) as here:
        return sd.optimize(**{"starts": 20, "executor": here} | options)


def lattice(words):
    vectors = np.r_[np.eye(8), np.array(words) / 2].view(complex).reshape(6, 2, 4)
    return sd.Codebook(vectors.mT @ LINEAR.basis(None, 4)).normalized()


def state_of(codebook):
    state = DesignState(Keeper(Run(workers=1), {}, {}))
    state.choose(codebook, sd.med(codebook))
    return state


@given(st.integers(2, 9), st.integers(2, 5), st.booleans(), st.integers(0, 999))
def test_drawn_and_moved_graphs_keep_the_rule(users, resources, keeps_degrees, seed):
    usual, random = sd.FactorGraph.standard(users, resources), np.random.default_rng(seed)
    rule = GraphRule(usual, keeps_degrees=keeps_degrees)
    drawn = rule.drawn(random)
    codewords = drawn.matrix.T[:, :, None] * random.normal(size=(users, resources, 2))
    moved = rule.moved(codewords, random)
    for graph in (drawn, sd.Codebook(moved).graph):
        assert max(graph.resource_degrees) <= max(usual.resource_degrees) and rule.allows(graph)
        assert not keeps_degrees or set(graph.user_degrees) == {2}
    # Every resource keeps its entries, whoever sends them.
    assert np.array_equal(np.sort(moved, axis=0), np.sort(codewords, axis=0))


@pytest.mark.usefixtures("short_descents")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"power": "total", "max_papr_db": 0.5},
        {"min_mpd": 0.5},
        {"size": 4, "projections": 2, "starts": 14},
        {"objective": "ber", "ebn0_db": 4, "channel": "rayleigh-uplink", "starts": 4},
        {"objective": "rate", "starts": 3},
        {"code": "nr:32/64", "target_fer": 0.2, "starts": 2},
        {"objective": lambda codewords: (np.abs(codewords[:, 0]) ** 2).sum(), "starts": 3},
        {"method": "sdr", "starts": 2},
    ],
    ids=["med", "papr", "mpd", "projections", "ber", "rate", "coded", "custom", "sdr"],
)
@pytest.mark.slow
def test_a_free_graph_meets_every_objective_and_limit(options):
    found, seen = design(**SMALL | options), sd.FactorGraph.standard(4, 3)
    figures = sd.measure(found)
    assert max(found.codebook.graph.resource_degrees) <= max(seen.resource_degrees)
    assert found.med == pytest.approx(all_distances(found.codebook).min(), abs=1e-6)
    assert found.med <= found.graph_bound * (1 + 1e-9) <= found.bound * (1 + 1e-8)
    assert figures.papr_db <= options.get("max_papr_db", 99) + 1e-9 and figures.mpd >= options.get(
        "min_mpd", 0
    )
    assert "min_mpd" not in options or set(found.codebook.graph.user_degrees) == {2}
    assert "projections" not in options or figures.projections <= 2


@pytest.mark.usefixtures("short_descents")
def test_workers_and_resuming_do_not_change_the_design(tmp_path):
    options, done = SMALL | {"users": 7, "resources": 3, "starts": 24}, []

    def interrupt(update):
        done.append(update)
        if len(done) == 15:
            raise KeyboardInterrupt

    whole = design(threads=3, **options)
    with pytest.raises(sd.Interrupted):
        design(**options, checkpoint=tmp_path / "run", progress=interrupt)
    assert design(**options, checkpoint=tmp_path / "run", resume=True).codebook == whole.codebook


def test_what_cannot_choose_a_graph_is_refused_by_name(cli):
    assert cli("optimize", "--graph", "auto", "--method", "randomization").refused("leave out --graph auto")
    for command in ("bound", "tradeoff", "construct md-scma"):
        assert cli(*command.split(), "--graph", "auto").refused("--graph auto applies only to optimize")
    sd.save(sd.Codebook(np.ones((6, 4, 1)) * [1, -1]), "dense.h5")
    assert cli("optimize", "--graph", "auto", "--init", "dense.h5").refused("the start has more users")


def test_a_tie_goes_to_the_codebook_that_suits_mpa_and_a_loss_is_named(monkeypatch):
    suited, twins = lattice(HAMMING), sd.load(TWINS)
    problem = Problem(suited.graph, 4).with_free_graph(sd.FactorGraph.standard())
    ties = [Candidate(*problem.holding(each), sd.med(each)) for each in (twins, suited)]
    state = state_of(ties[0].codebook)
    with warnings.catch_warnings(action="error"):  # The default detector for this codebook is the exact one.
        cycles.note_mpas_loss(problem, None, state)
    monkeypatch.setattr("scmadesign.link.detectors.detector._MOST_COST_OVER_MPA", 0)
    with pytest.warns(UserWarning, match="the exact detector's at most .*: use detector='ml'"):
        cycles.note_mpas_loss(problem, None, state)
    cycles.break_tie(problem, ties, state)
    assert state.best.graph == suited.graph and state.med == pytest.approx(2**0.5)
    with warnings.catch_warnings(action="error"):
        cycles.note_mpas_loss(problem, None, state)


def test_an_edge_that_carries_nothing_is_dropped():
    exact = lattice(HAMMING)
    padded = exact.codewords.copy()
    padded[4, 3] = 1e-4 * padded[0, 0]
    problem = Problem(exact.graph, 4).with_free_graph(sd.FactorGraph.standard())
    state = state_of(sd.Codebook(padded))
    cycles.break_tie(problem, [Candidate(*problem.holding(state.best), state.score)], state)
    assert state.best.graph == exact.graph != sd.Codebook(padded).graph


@pytest.mark.slow
def test_six_users_reach_the_distance_of_one(cli):
    with warnings.catch_warnings(action="default"):
        outcome = cli("optimize", "--graph", "auto", "--starts", 300, "--json")
    found = outcome.json
    assert found["med"] > 1.414 and found["is_proved"] and found["bound"] == pytest.approx(1.633, abs=1e-3)
    assert (
        found["diversity"] == 1
        and "a user has one resource" in outcome.err
        and "--detector ml" not in outcome.err
    )
    assert sd.FactorGraph(found["graph"]) == sd.load("codebook.h5").graph
    assert shlex.split(found["command"]).count("auto") == 1
    assert sd.evaluate("codebook.h5", [12], sampling="importance").ber[0].ber < 3e-7
    given = cli("optimize", "--graph", "codebook.h5", "--starts", 2, "-o", "given.h5")
    assert "bound on this graph 1.4142" in " ".join(given.out.split())
