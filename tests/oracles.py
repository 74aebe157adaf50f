"""Slow, obvious versions of the fast paths, and random inputs for them."""

import itertools

import numpy as np
from hypothesis import strategies as st

from scmadesign import Codebook


def random_codebook(seed, users=4, resources=3, size=4, density=0.55):
    """Gaussian codewords on a random irregular graph."""
    random = np.random.default_rng(seed)
    occupied = random.random((users, resources)) < density
    occupied[np.arange(users), random.integers(resources, size=users)] = True
    values = random.normal(size=(users, resources, size, 2)) @ [1, 1j]
    return Codebook(values * occupied[:, :, None])


def small_codebooks():
    """Irregular codebooks with few enough superimposed codewords to list all pairs."""
    shapes = st.sampled_from([(1, 2, 8), (2, 1, 4), (2, 3, 8), (3, 3, 4), (4, 3, 4), (6, 4, 2), (7, 5, 2)])
    return st.builds(lambda seed, shape: random_codebook(seed, *shape), st.integers(0, 10**6), shapes)


def all_symbols(codebook):
    """Every choice of a codeword for each user, (M^J, J)."""
    return np.array(list(itertools.product(range(codebook.size), repeat=codebook.users)))


def all_parts(codebook):
    """What each user sends in each superimposed codeword, (M^J, J, K)."""
    return codebook.codewords[np.arange(codebook.users), :, all_symbols(codebook)]


def all_distances(codebook):
    """The distance of every unordered pair of superimposed codewords, at Es = 1."""
    points = all_parts(codebook.normalized()).sum(axis=1)
    first, second = np.triu_indices(len(points), 1)
    return np.linalg.norm(points[first] - points[second], axis=1)


def counts(record):
    """What must repeat exactly in a curve's JSON: everything but the times."""
    return [{key: value for key, value in point.items() if key != "seconds"} for point in record["ber"]]
