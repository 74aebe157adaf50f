import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scmadesign as sd
from oracles import all_distances, all_parts, random_codebook, small_codebooks
from scmadesign.pairs.differences import codebook_differences, difference_vectors
from scmadesign.pairs.near import nearest, pair_counts
from scmadesign.pairs.walk import Walk


def rounded(codebook):
    """Small whole numbers, so that distances tie and points collide."""
    values = np.round(codebook.codewords)
    values[:, :, 0] += codebook.graph.matrix.T * (values == 0).all(axis=2)
    return sd.Codebook(values)


@given(small_codebooks(), st.booleans())
def test_med_multiplicity_and_pair_equal_brute_force(codebook, with_ties):
    codebook = rounded(codebook) if with_ties else codebook
    distances, figures = all_distances(codebook), sd.measure(codebook)
    assert figures.med == pytest.approx(distances.min(), abs=1e-12)
    assert figures.multiplicity == (distances <= distances.min() * (1 + 1e-6) + 1e-12).sum()
    unit = codebook.normalized().codewords
    one, other = (unit[np.arange(codebook.users), :, labels].sum(axis=0) for labels in figures.closest_pair)
    assert figures.closest_pair[0] != figures.closest_pair[1]
    assert np.linalg.norm(one - other) == pytest.approx(figures.med, abs=1e-12)


@pytest.mark.parametrize("shape", [(2, 1, 32), (2, 2, 32), (1, 2, 256), (3, 2, 8)])
def test_med_with_many_differences_for_each_user(shape):
    for seed in range(4):
        codebook = random_codebook(seed, *shape)
        assert sd.med(codebook) == pytest.approx(all_distances(codebook).min(), abs=1e-12)


@given(small_codebooks(), st.integers(1, 200))
def test_nearest_patterns_stand_for_the_closest_pairs(codebook, count):
    unit = codebook.normalized()
    vectors = difference_vectors(unit.graph, unit.codewords, codebook_differences(unit))
    near = nearest(unit.graph, vectors, count)
    pairs = pair_counts(near.patterns, codebook_differences(unit)).astype(int)
    found = np.repeat(np.sqrt(near.distances2), pairs)
    assert found == pytest.approx(np.sort(all_distances(unit))[: len(found)])
    assert len(near.patterns) == min(count, np.prod([len(own) for own in vectors]) // 2)


@given(small_codebooks())
def test_other_figures_equal_their_definitions(codebook):
    unit, figures = codebook.normalized(), sd.measure(codebook)
    pairs = list(itertools.combinations(range(unit.size), 2))
    gaps = [
        [own[own.any(axis=1)] @ (np.eye(unit.size)[m] - np.eye(unit.size)[n]) for m, n in pairs]
        for own in unit.codewords
    ]
    assert figures.mpd == pytest.approx(min(np.abs(gap).prod() for own in gaps for gap in own))
    assert figures.user_distances == pytest.approx([min(map(np.linalg.norm, own)) for own in gaps])
    energies = np.linalg.norm(unit.codewords, axis=1) ** 2
    assert figures.papr_db == pytest.approx(max(10 * np.log10(own.max() / own.mean()) for own in energies))
    assert figures.med_peak_user == pytest.approx(figures.med / np.sqrt(energies.mean(axis=1).max()))
    for resource, distance in enumerate(figures.resource_distances):
        points = np.unique(all_parts(unit).sum(axis=1)[:, resource])
        assert distance == (
            pytest.approx(min(abs(a - b) for a, b in itertools.combinations(points, 2)))
            if len(points) > 1
            else None
        )


@given(small_codebooks(), st.sampled_from([1e-40, 0.3, 1e40]), st.integers(0, 99))
def test_figures_ignore_scale_user_order_and_each_resources_phase(codebook, scale, seed):
    random = np.random.default_rng(seed)
    turns = np.exp(2j * np.pi * random.random((codebook.resources, 1)))
    before, after = (
        sd.measure(codebook),
        sd.measure(sd.Codebook(random.permutation(codebook.codewords) * turns * scale)),
    )
    for key in ("med", "multiplicity", "mpd", "papr_db"):
        assert getattr(after, key) == pytest.approx(getattr(before, key), abs=1e-9)


def test_a_walk_beyond_its_step_limit_is_refused():
    unit = sd.load("huang")
    walk = Walk(unit.graph, difference_vectors(unit.graph, unit.codewords, codebook_differences(unit)), 9.0)
    with pytest.raises(sd.TooLargeError, match="limit"):
        list(walk.batches(64, max_steps=1000))
