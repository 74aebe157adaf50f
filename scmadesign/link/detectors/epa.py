"""The expectation propagation algorithm (EPA): message passing in which interference counts as Gaussian.

A *node* is one antenna's signal y on one resource. A user sends the point x there, through the gain h.
Each iteration has two halves:

1. A user's posterior over its codewords gives x a mean and a variance. Dividing that Gaussian by the node's
   own last message leaves the mean u and the variance v that the node has not yet heard.
2. The node subtracts the other users' h u from y, which leaves r, and adds their |h|^2 v to N0, which gives
   w. Its message is the Gaussian exp(2 Re(conj(x) pull) - precision |x|^2), with precision = |h|^2 / w and
   pull = conj(h) r / w.

No step lists the combinations of a resource's users, so the cost is linear in M, the edges and the antennas.
The method is Minka's expectation propagation, which Meng, Wu, Chen and Cheng applied to SCMA.
"""

import math
from typing import Any

import numpy as np

from scmadesign.codebook import Codebook
from scmadesign.kernels import lanes
from scmadesign.kernels.jit import inlined, kernel
from scmadesign.kernels.lane_math import aligned_rows, divide, whole_lanes
from scmadesign.kernels.lanes import LANES, larger, rows_at, splat
from scmadesign.link.detectors.base import ITERATIONS, Detector, Observation, call_blocks
from scmadesign.link.wiring import Wiring

# The share of a node's new message; the rest is its last one. Of 0.3, 0.5 and 0.8, this erred least for
# `huawei` in the Rayleigh uplink with two and four antennas.
DAMPING = 0.5
# The division in step 1 can give a negative variance, so it may widen a variance by this factor at most.
MAX_WIDENING = 10.0
# A signal more than 120 dB above the noise is taken to be 120 dB above it, which keeps float32 finite.
_LARGEST_AMPLITUDE = 1e6
# One edge's messages cost about as much as this many entries of MPA's tables.
_ENTRIES_PER_EDGE = 16
# The rows of lanes that hold an edge at one antenna, and those that hold its sums over the antennas.
_PRECISION, _PULL, _GAIN, _NODE_ROWS = 0, 1, 3, 5
_MEAN, _VARIANCE, _EDGE_ROWS = 3, 5, 6


class ExpectationPropagation(Detector):
    """EPA on the flooding schedule, in float32. It decides bit by bit."""

    def __init__(self, codebook: Codebook, iterations: int = ITERATIONS) -> None:
        super().__init__(codebook, iterations)
        self._resources = np.array(codebook.graph.edges)[:, 0]
        self.blocks_per_call = call_blocks(len(self._resources) * (self._size + _ENTRIES_PER_EDGE))

    def weigh(self, observation: Observation, log_priors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Logarithms do not underflow, so float32 serves once the signal fits in it.
        evidence = self.evidence(_attenuated(observation), whole_lanes(log_priors, np.float32))
        evidence = evidence[..., : log_priors.shape[2]].astype(float)
        return (evidence + log_priors).argmax(axis=1), evidence

    def evidence(self, observation: Observation, log_priors: np.ndarray, strong: bool = False) -> np.ndarray:
        received, gains, noise_power = self._combined(observation).in_lanes()
        edges, antennas = len(self._resources), len(received)
        rows = edges * antennas * _NODE_ROWS, edges * _EDGE_ROWS, 3 * edges + self._size
        evidence = np.empty((self._users, self._size, received.shape[2]), np.float32)
        observed = received, gains, max(noise_power, _LARGEST_AMPLITUDE**-2)
        memory = tuple(map(aligned_rows, rows))
        _propagate(self.wiring, observed, log_priors, self._iterations, memory, evidence)
        return evidence

    def _combined(self, observation: Observation) -> Observation:
        """Merge the antennas by maximal-ratio combining if each resource's users share their gains.

        That loses nothing, whereas separate nodes would take the same interference to be independent.
        """
        received, gains, noise_power = observation
        if len(received) == 1:
            return observation
        if gains is None:
            return Observation(received.mean(axis=0, keepdims=True), None, noise_power / len(received))
        first = self.wiring.first_edge[self._resources]
        if not all(np.array_equal(heard, heard[first]) for heard in gains):
            return observation
        shared = gains.take(self.wiring.first_edge[:-1], axis=1, mode="clip")
        length = np.linalg.norm(shared, axis=0, keepdims=True)
        matched = (shared.conj() * received).sum(axis=0, keepdims=True) / np.where(length, length, 1)
        return Observation(matched, length[:, self._resources], noise_power)


def _attenuated(observation: Observation) -> Observation:
    """Weaken each block that is too far above the noise."""
    received, gains, noise_power = observation
    if gains is None:
        return observation
    peak = np.maximum(np.abs(received).max(axis=(0, 1)), np.abs(gains).max(axis=(0, 1)))
    loss = np.maximum(peak / (_LARGEST_AMPLITUDE * math.sqrt(noise_power)), 1)
    return Observation(received / loss, gains / loss, noise_power)


@inlined
def _weigh_codewords(weights: Any, wiring: Wiring, points: np.ndarray, sums: Any, user: int) -> None:
    """Write a user's evidence: the sum of its nodes' log messages at each codeword."""
    size = points.shape[1]
    for m in range(size):
        weights[m] = splat(0)
    for own in range(wiring.first_of_user[user], wiring.first_of_user[user + 1]):
        edge = np.uintp(wiring.user_edges[own])
        at = wiring.user_edges[own] * _EDGE_ROWS
        precision, real, imaginary = sums[at + _PRECISION], sums[at + _PULL], sums[at + _PULL + 1]
        for m in range(size):
            x, y = splat(points[edge, m].real), splat(points[edge, m].imag)
            along = x * real + y * imaginary
            weights[m] = weights[m] + (along + along) - precision * (x * x + y * y)


@inlined
def _match_moments(weights: Any, wiring: Wiring, points: np.ndarray, sums: Any, user: int) -> None:
    """From a user's log posterior, write the mean and variance of its point on each edge."""
    size, peak, total = points.shape[1], splat(-np.inf), splat(0)
    for m in range(size):
        peak = larger(weights[m], peak)
    for m in range(size):
        weights[m] = lanes.exp2((weights[m] - peak) * splat(math.log2(math.e)))
        total = total + weights[m]
    scale = divide(splat(1), total)
    for own in range(wiring.first_of_user[user], wiring.first_of_user[user + 1]):
        edge, at = np.uintp(wiring.user_edges[own]), wiring.user_edges[own] * _EDGE_ROWS
        real = imaginary = variance = splat(0)
        for m in range(size):
            real = real + weights[m] * splat(points[edge, m].real)
            imaginary = imaginary + weights[m] * splat(points[edge, m].imag)
        real, imaginary = real * scale, imaginary * scale
        for m in range(size):
            x, y = splat(points[edge, m].real) - real, splat(points[edge, m].imag) - imaginary
            variance = variance + weights[m] * (x * x + y * y)
        sums[at + _MEAN], sums[at + _MEAN + 1], sums[at + _VARIANCE] = real, imaginary, variance * scale
        sums[at + _PRECISION] = sums[at + _PULL] = sums[at + _PULL + 1] = splat(0)


@inlined
def _update_node(
    node: Any, sums: Any, heard: Any, degree: int, signal: tuple, noise: Any, share: Any
) -> None:
    """Send one node's messages, and add them to its edges' sums. `heard` is scratch for h u and |h|^2 v."""
    (left_x, left_y), spread = signal, splat(0)
    for edge in range(degree):
        own, at = edge * _NODE_ROWS, edge * _EDGE_ROWS
        precision, gain_x, gain_y = node[own + _PRECISION], node[own + _GAIN], node[own + _GAIN + 1]
        x, y, variance = sums[at + _MEAN], sums[at + _MEAN + 1], sums[at + _VARIANCE]
        variance = divide(variance, larger(splat(1) - variance * precision, splat(1 / MAX_WIDENING)))
        x = x + variance * (precision * x - node[own + _PULL])
        y = y + variance * (precision * y - node[own + _PULL + 1])
        x, y = gain_x * x - gain_y * y, gain_x * y + gain_y * x
        variance = variance * (gain_x * gain_x + gain_y * gain_y)
        heard[3 * edge], heard[3 * edge + 1], heard[3 * edge + 2] = x, y, variance
        left_x, left_y, spread = left_x - x, left_y - y, spread + variance
    kept = splat(1) - share
    for edge in range(degree):
        own, at = edge * _NODE_ROWS, edge * _EDGE_ROWS
        gain_x, gain_y = node[own + _GAIN], node[own + _GAIN + 1]
        x, y = left_x + heard[3 * edge], left_y + heard[3 * edge + 1]
        weight = divide(share, noise + larger(spread - heard[3 * edge + 2], splat(0)))
        fresh = gain_x * gain_x + gain_y * gain_y, gain_x * x + gain_y * y, gain_x * y - gain_y * x
        for part in range(3):
            node[own + part] = weight * fresh[part] + kept * node[own + part]
            sums[at + part] = sums[at + part] + node[own + part]


@kernel
def _propagate(
    wiring: Wiring,
    observed: tuple[np.ndarray, np.ndarray, float],
    log_priors: np.ndarray,
    iterations: int,
    memory: tuple[np.ndarray, np.ndarray, np.ndarray],
    evidence: np.ndarray,
) -> None:
    """Write the evidence (J, M, blocks), for a whole number of vectors of blocks."""
    (received, gains, noise_power), (node_memory, edge_memory, scratch) = observed, memory
    points = wiring.points.astype(np.complex64)
    (edges, size), (antennas, resources, blocks) = points.shape, received.shape
    nodes, sums, weights = rows_at(node_memory, 0), rows_at(edge_memory, 0), rows_at(scratch, 0)
    heard = rows_at(scratch, size * LANES)
    mode = lanes.swap_float_mode(lanes.FLUSH_DENORMALS)
    for block in range(0, blocks, LANES):
        for row in range(edges * _EDGE_ROWS):
            sums[row] = splat(0)
        for row in range(antennas * edges):
            at = row * _NODE_ROWS
            nodes[at + _PRECISION] = nodes[at + _PULL] = nodes[at + _PULL + 1] = splat(0)
            gain = lanes.load_complex(gains, row * blocks + block) if gains.size else (splat(1), splat(0))
            nodes[at + _GAIN], nodes[at + _GAIN + 1] = gain
        for iteration in range(iterations + 1):
            for user in range(len(evidence)):
                _weigh_codewords(weights, wiring, points, sums, user)
                for m in range(size):
                    at = (user * size + m) * blocks + block
                    if iteration == iterations:
                        lanes.store(evidence, at, weights[m])
                    elif log_priors.size:
                        weights[m] = weights[m] + lanes.load(log_priors, at)
                _match_moments(weights, wiring, points, sums, user)
            for antenna in range(antennas if iteration < iterations else 0):
                for resource in range(resources):
                    first = wiring.first_edge[resource]
                    _update_node(
                        rows_at(node_memory, (antenna * edges + first) * _NODE_ROWS * LANES),
                        rows_at(edge_memory, first * _EDGE_ROWS * LANES),
                        heard,
                        wiring.first_edge[resource + 1] - first,
                        lanes.load_complex(received, (antenna * resources + resource) * blocks + block),
                        splat(noise_power),
                        splat(DAMPING if iteration else 1),
                    )
    lanes.swap_float_mode(mode)
