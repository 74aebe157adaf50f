"""The ascent and its three objectives."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scmadesign as sd
from oracles import all_distances
from scmadesign.constructions.mothers import constant_modulus, mother_distance
from scmadesign.constructions.operators import Operators, apply_operators, star_operators
from scmadesign.geometry.pairs.differences import Differences
from scmadesign.runtime.keeper import Keeper, Run
from scmadesign.solvers.families import ascent as ascent_module
from scmadesign.solvers.families.ascent import Ascent
from scmadesign.solvers.families.phases import ResourceRotations, Rotations, mother_phases
from scmadesign.solvers.objectives.smooth_minimum import SmoothMinimum
from scmadesign.solvers.search.task import Outcome
from scmadesign.solvers.state.candidate import Candidate
from scmadesign.solvers.state.design_state import DesignState

GRAPH = sd.FactorGraph([[1, 1, 0, 1], [1, 0, 1, 1], [0, 1, 1, 0]])
kinds, seeds = st.sampled_from(["cm", "scp", "scw"]), st.integers(0, 10**6)


def problem(kind, seed):
    """A space, and the minimum distance at given angles by listing all pairs."""
    mother = np.random.default_rng(seed).normal(size=(2, 4, 2)) @ [1, 1j]
    mother *= 2 / np.linalg.norm(mother)
    if kind == "cm":
        return mother_phases(8, 2), lambda angles: mother_distance(constant_modulus(angles.reshape(2, 8)))
    if kind == "scp":
        sent = mother[[0, 1, 1]]

        def between_points(angles):
            points = [sum(chosen) for chosen in itertools.product(*(sent * np.exp(1j * angles)[:, None]))]
            return mother_distance(np.array([points]))

        return ResourceRotations(sent), between_points
    rows = star_operators(GRAPH, 4).rows

    def between_codewords(angles):
        codewords = apply_operators(mother, Operators(rows, angles.reshape(rows.shape)), GRAPH)
        return all_distances(sd.Codebook(codewords)).min()

    return Rotations(
        GRAPH, mother[rows.T], list(Differences.of(mother).apply(mother)[rows.T])
    ), between_codewords


@given(kinds, seeds, st.sampled_from([1, 50]))
def test_the_objective_is_the_minimum_over_all_pairs(kind, seed, count):
    space, oracle = problem(kind, seed)
    angles = np.random.default_rng(seed).uniform(0, 2 * np.pi, np.prod(space.shape))
    assert space.near(space.point(angles), count).distances2[0] ** 0.5 == pytest.approx(oracle(angles))
    codebook = space.codebook(space.point(angles))
    np.testing.assert_allclose(np.exp(1j * space.angles(codebook)), np.exp(1j * angles))
    energy = codebook.user_energies.mean()
    assert sd.med(codebook) * energy**0.5 == pytest.approx(oracle(angles))


@given(kinds, seeds)
def test_the_smooth_minimum_of_phases_matches_its_formula_and_finite_differences(kind, seed):
    space, random = problem(kind, seed)[0], np.random.default_rng(seed)
    point, direction = space.random(random), space.random(random)
    patterns = space.near(point, 30).patterns

    def formula(at):
        on_edges = (space.edge_coefficients(patterns) * at).sum(axis=2)
        differences = on_edges @ np.eye(space.graph.resources)[space.edge_resource]
        return np.log(2 * np.exp(-3 * (np.abs(differences) ** 2).sum(axis=1)).sum())

    value, gradient = SmoothMinimum(space, patterns, beta=3)(point)
    slope = (formula(point + 1e-6 * direction) - formula(point - 1e-6 * direction)) / 2e-6
    assert (value, np.vdot(gradient, direction).real) == pytest.approx((formula(point), slope), abs=1e-3)


def ascended(kind, space, restarts, first=()):
    """The angles and the distance that an ascent finds."""
    keeper = Keeper(Run(workers=1), {}, {})
    ascent = Ascent(kind, space, 0, DesignState(keeper))
    ascent.suggest(Candidate(space, space.point(each)) for each in first)
    with keeper.pool() as pool:
        ascent.run(pool, restarts, lambda: None)
    return space.angles(ascent.state.best), ascent.state.score


@pytest.mark.parametrize("kind", ["cm", "scp", "scw"])
def test_the_ascent_ends_at_a_local_maximum_and_never_under_its_start(kind):
    space, oracle = problem(kind, 1)
    angles, distance = ascended(kind, space, 8)
    assert distance == pytest.approx(oracle(angles))
    nudges = np.random.default_rng(0).normal(scale=1e-3, size=(50, len(angles)))
    assert max(oracle(angles + nudge) for nudge in nudges) < distance + 1e-6
    assert ascended(kind, space, 1, [angles])[1] >= distance - 1e-12


def test_screened_starts_beat_random_ones():
    space = ResourceRotations(sd.construct("gam", size=8).mother[[0, 0, 1]])
    random = np.random.default_rng(0)
    plain = map(space.point, random.uniform(0, 2 * np.pi, (30, 3)))
    assert space.med(space.random(random)) > max(map(space.med, plain))


@pytest.mark.parametrize("kind", ["cm", "scw"])
def test_of_equal_distances_the_larger_second_figure_wins(kind, monkeypatch):
    space, random = problem(kind, 0)[0], np.random.default_rng(0)
    tied = [Candidate(space, space.random(random), 1 + random.uniform(0, 1e-7)) for _ in range(30)]
    monkeypatch.setattr(ascent_module, "attempt", lambda _, plan, *__: Outcome(tied[plan.number]))
    figures = [sd.measure(each.codebook) for each in tied]
    best = np.argmax([each.mpd if kind == "cm" else min(each.resource_distances) for each in figures])
    assert ascended(kind, space, 30)[1] == tied[best].score


def test_a_single_climb_leaves_a_start_at_which_codewords_coincide():
    assert sd.construct("one-bit", angles=np.zeros((2, 6)), rotation="scw", restarts=1).med > 1


def test_scp_parts_the_distinct_points_of_a_constellation_that_repeats_some():
    result = sd.construct("custom", mother=[[1, 1, -1, -1], [1, -1, 1, -1]], rotation="scp", restarts=5)
    for resource in range(4):
        sums = [sum(chosen) for chosen in itertools.product(*result.codebook.codewords[:, resource])]
        points = np.unique(np.round(sums, 9))
        # Three antipodal pairs are best 36 degrees apart.
        assert mother_distance(points[None]) == pytest.approx(2**1.5 * np.sin(np.pi / 10), abs=1e-6)
