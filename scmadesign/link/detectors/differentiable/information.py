"""Each user's bitwise mutual information after the detector, and its gradient in the codebook."""

import math
from typing import NamedTuple

import numpy as np

from scmadesign.codebook import Codebook
from scmadesign.graph import FactorGraph
from scmadesign.kernels.lane_math import aligned_rows
from scmadesign.kernels.lanes import LANES
from scmadesign.link.chain import add_signal
from scmadesign.link.detectors.differentiable.backward import run_passes
from scmadesign.link.detectors.differentiable.memory import QuickShape, lay_out
from scmadesign.link.detectors.mpa_shape import PROBABILITIES
from scmadesign.link.wiring import wire

# Against a surer prior than this, a codeword would sink to the floor that the kernel keeps under messages.
MAX_PRIOR_LLR = 12.0


class Passes(NamedTuple):
    """Each user's information in each block, (J, blocks), and the derivatives of its weighted sum.

    gradient: by the points, as d/d(real part) + 1j d/d(imaginary part). It is zero without weights.
    prior_slopes: by the priors, in their shape. It is empty without weights or priors.
    """

    information: np.ndarray
    gradient: np.ndarray
    prior_slopes: np.ndarray


class BitInformation:
    """A user's information in a block is 1 + the mean over its bits of log2 P(the sent bit).

    P is the extrinsic probability after `iterations` of the message passing algorithm (MPA), as in the
    simulator's detector. A binary code of a rate below the mean over blocks can serve the user. `size` is M.
    An instance keeps no state between calls and releases the GIL, so threads may share it.

    BPSK without noise, at a receiver that expects N0 = 4, has P = 1 / (1 + e^-1):

    >>> information = BitInformation(FactorGraph([[1]]), size=2, iterations=1)
    >>> points, labels, noise = np.array([[1, -1]]), np.array([[0], [1]]), np.zeros((1, 1, 2))
    >>> value, gradient, _ = information(points, labels, None, noise, 4.0, np.full((1, 2), 0.5))
    >>> f"{value.mean():.3f}", gradient.real.round(3).tolist()
    ('0.548', [[0.388, -0.388]])
    """

    def __init__(self, graph: FactorGraph, size: int, iterations: int) -> None:
        self.graph, self.size, self.iterations = graph, int(size), int(iterations)
        # The wiring depends only on the graph and M, so any codebook on them serves.
        self._wiring = wire(Codebook(graph.matrix.T[:, :, None] * np.arange(1.0, size + 1)))
        self._layout = lay_out(self._wiring, self.iterations)
        self._shape = QuickShape.of(PROBABILITIES, self.size, self.size)

    def __call__(
        self,
        points: np.ndarray,
        labels: np.ndarray,
        gains: np.ndarray | None,
        noise: np.ndarray,
        noise_power: float,
        weights: np.ndarray | None = None,
        priors: np.ndarray | None = None,
    ) -> Passes:
        """Detect at least one block.

        points: complex, (edges, M), in the order of `FactorGraph.edges`.
        labels: the codewords sent, (blocks, J).
        gains: (antennas, edges, blocks), as `draw_channel` returns them; None stands for ones.
        noise: (antennas, K, blocks). It is added as it is, so it should have the variance `noise_power`.
        weights: of each user's information in each block, (J, blocks).
        priors: (J, bits, blocks): log-likelihood ratios in favour of the bits sent, within `MAX_PRIOR_LLR`.
        """
        blocks, antennas, edges = len(labels), len(noise), len(self._wiring.edge_user)
        users, bits = self.graph.users, self.size.bit_length() - 1
        wiring = self._wiring._replace(points=_shaped(points, (edges, self.size), np.complex128))
        received = _in_lanes(noise, (antennas, self.graph.resources, blocks), np.complex64).copy()
        gains = _in_lanes(gains, (antennas, edges, blocks), np.complex64)
        labels = _in_lanes(labels.T, (users, blocks), np.uint8)
        priors = _in_lanes(priors, (users, bits, blocks), np.float32)
        weights = _in_lanes(weights, (users, blocks), np.float32)
        add_signal(received, wiring, labels, gains)
        observed, sent = (received, gains, float(noise_power)), (labels.astype(np.float32), priors)
        memory, shape = aligned_rows(self._layout.end), self._shape
        by_lane = memory[self._layout.gradient * LANES :][: 2 * points.size * LANES].reshape(-1, LANES)
        by_lane[:] = 0
        scores, slopes = results = (
            np.empty_like(sent[0]),
            np.empty_like(priors if weights.size else priors[:0]),
        )
        run_passes(wiring, observed, sent, memory, self._layout, self.iterations, shape, weights, results)
        gradient = by_lane.sum(axis=1, dtype=float).view(complex).reshape(points.shape)
        scale = math.sqrt(math.log2(math.e) / noise_power)
        return Passes(
            1 + scores[:, :blocks] / bits,
            gradient * (2 * scale / bits),
            slopes[..., :blocks] / (bits * math.log(2)),
        )


def _in_lanes(values: np.ndarray | None, shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """The array with zeros that fill up the last group of blocks, or an empty array for None."""
    if values is None:
        return np.empty((0,) * len(shape), dtype)
    values, spare = _shaped(values, shape, dtype), -shape[-1] % LANES
    return np.concatenate([values, np.zeros((*shape[:-1], spare), dtype)], axis=-1) if spare else values


def _shaped(values: np.ndarray, shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """A contiguous, writable array of this shape, since numba would compile anew for any other kind."""
    assert values.shape == shape, f"the kernel checks no bounds, and needs {shape} and not {values.shape}"
    return np.require(values, dtype, ["C", "W"])
