import itertools

import numpy as np
import pytest
from scipy.special import log_softmax, logsumexp

from scmadesign.codebook import bit_table
from scmadesign.graph import FactorGraph
from scmadesign.link.channels.channel import Channel
from scmadesign.link.channels.fading import complex_normal
from scmadesign.link.channels.gains import draw_channel
from scmadesign.link.detectors.differentiable.information import BitInformation

STANDARD = FactorGraph.standard(6, 4)
# Users of degree 1 to 3, and resources of degree 0 to 4.
IRREGULAR = FactorGraph([[1, 1, 1, 1, 0], [0, 0, 0, 0, 0], [1, 0, 1, 0, 1], [1, 1, 0, 0, 0], [0, 0, 1, 0, 0]])
CASES = [
    (STANDARD, 4, 4, Channel(), 0.3),
    (STANDARD, 4, 1, Channel(antennas=2), 1.0),
    (STANDARD, 4, 8, Channel("rayleigh-downlink"), 0.05),
    (STANDARD, 4, 3, Channel("rayleigh-uplink", antennas=3), 2.0),
    (IRREGULAR, 2, 4, Channel("rician-uplink", antennas=2), 1.0),
    (IRREGULAR, 4, 3, Channel(), 0.2),
    pytest.param(STANDARD, 8, 3, Channel("rayleigh-uplink"), 0.1, marks=pytest.mark.slow),
    pytest.param(FactorGraph.standard(3, 3), 32, 2, Channel(), 0.05, marks=pytest.mark.slow),
]


def draw(graph, size, channel, noise_power, blocks=37):
    random = np.random.default_rng(blocks)
    return (
        complex_normal(random, (len(graph.edges), size), 0.5).astype(complex),
        random.integers(0, size, (blocks, graph.users)),
        draw_channel(channel, graph, blocks, random).true,
        complex_normal(random, (channel.antennas, graph.resources, blocks), noise_power),
        noise_power,
    )


def slow_information(graph, iterations, points, labels, gains, noise, noise_power, priors):
    """MPA on logarithms in float64, with every choice of a resource's codewords listed."""
    (resource_of, user_of), (edges, size) = np.array(graph.edges).T, points.shape
    gains = np.ones((len(noise), edges, len(labels))) if gains is None else gains
    tables = []
    for resource in set(resource_of):
        own = np.flatnonzero(resource_of == resource)
        choices = np.array(list(itertools.product(range(size), repeat=len(own))))
        errors = points[own, labels[:, user_of[own]]] - points[own, choices][:, None]
        residuals = noise[:, resource] + np.einsum("aeb,cbe->cab", gains[:, own], errors)
        tables.append((own, choices, -(np.abs(residuals) ** 2).sum(axis=1) / noise_power))
    outward = np.zeros((edges, size, len(labels)))
    agrees = bit_table(size)[:, None] == bit_table(size)[labels.T][:, None]
    penalties = np.where(agrees, 0, -priors.transpose(0, 2, 1)[:, None])
    beliefs = log_priors = penalties.sum(axis=3)
    for _ in range(iterations):
        inward = beliefs[user_of] - outward
        for own, choices, table in tables:
            joint = table + inward[own, choices].sum(axis=1)
            for edge, chosen in zip(own, choices.T, strict=True):
                grouped = joint[np.argsort(chosen)].reshape(size, -1, len(labels))
                outward[edge] = log_softmax(logsumexp(grouped, axis=1) - inward[edge], axis=0)
        beliefs = log_priors + np.array([outward[user_of == user].sum(axis=0) for user in range(graph.users)])
    extrinsic = log_softmax(beliefs[..., None] - penalties, axis=1)
    return 1 + logsumexp(np.where(agrees, extrinsic, -np.inf), axis=1).mean(axis=2) / np.log(2)


@pytest.mark.parametrize("with_priors", [False, True])
@pytest.mark.parametrize(("graph", "size", "iterations", "channel", "noise_power"), CASES)
def test_value_and_gradient_match_a_slow_detector(graph, size, iterations, channel, noise_power, with_priors):
    points, *rest = draw(graph, size, channel, noise_power)
    random, information = np.random.default_rng(1), BitInformation(graph, size, iterations)
    weights = random.normal(size=(graph.users, 37))
    priors = with_priors * random.normal(2, 4, (graph.users, size.bit_length() - 1, 37)).clip(-12, 12)
    given = priors if with_priors else None
    value, gradient, slopes = information(points, *rest, weights, given)
    np.testing.assert_allclose(value, slow_information(graph, iterations, points, *rest, priors), atol=2e-4)
    assert np.array_equal(information(points, *rest, None, given).information, value)
    for step in complex_normal(random, (3, *points.shape), 1e-12):
        nudge = with_priors * random.normal(0, 1e-6, priors.shape)
        above, below = (
            slow_information(graph, iterations, points + way * step, *rest, priors + way * nudge)
            for way in (1, -1)
        )
        slope = np.vdot(gradient, step).real + (np.vdot(slopes, nudge) if with_priors else 0)
        assert abs(np.vdot(weights, above - below) / 2 - slope) < 1e-4 * 1e-6 * np.linalg.norm(gradient)


@pytest.mark.parametrize(("noise_power", "expected"), [(1e-9, 1), (1e6, 0)])
def test_extreme_noise_powers(noise_power, expected):
    sample = draw(STANDARD, 4, Channel(), noise_power, blocks=1000)
    value, gradient, _ = BitInformation(STANDARD, 4, 20)(*sample, np.full((6, 1000), 1e-3))
    np.testing.assert_allclose(value.mean(axis=1), expected, atol=1e-3)
    assert np.abs(gradient).max() < 1e-3


def test_a_receiver_that_underrates_the_noise_stays_finite():
    sample = draw(STANDARD, 4, Channel(), 1.0, blocks=1000)[:-1]
    value, gradient, _ = BitInformation(STANDARD, 4, 20)(*sample, 1e-4, np.ones((6, 1000)))
    assert (value.mean(axis=1) < 0).all() and np.isfinite(value).all() and np.isfinite(gradient).all()


@pytest.mark.parametrize(("place", "shape"), [(0, (12, 2)), (1, (37, 5)), (2, (1, 4, 37)), (6, (6, 37))])
def test_an_array_of_the_wrong_shape_never_reaches_the_kernel(place, shape):
    arguments = [*draw(STANDARD, 4, Channel(), 0.3), None, None]
    arguments[place] = np.ones(shape)
    with pytest.raises(AssertionError, match="checks no bounds"):
        BitInformation(STANDARD, 4, 4)(*arguments)
