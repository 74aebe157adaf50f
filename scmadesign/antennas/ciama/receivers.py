"""Receivers of two streams of superimposed codewords, mixed on each tone by a 2 by 2 matrix.

`received` is (rows, K, blocks) and `matrices` is (rows, streams, K, blocks). Labels are (2 J, blocks), the
first stream's layers first. Equation numbers are those of Wu and Zhou.
"""

import numpy as np

from scmadesign.codebook import Codebook
from scmadesign.link.detectors.detector import Observation, Receiver

JOINT_DECODERS = ("joint", "merged")


def virtual_codebook(codebook: Codebook, rows: int) -> Codebook:
    """Return one codebook, (2 J, rows K, M), of both streams' layers on `rows` copies of the tones.

    With a copy for each row of the channel matrix, its factor graph is the virtual one of equation 12.
    """
    return Codebook(np.tile(codebook.codewords, (2, rows, 1)))


class JointReceiver:
    """Detects both streams at once, with the matrices' entries as the edges' gains: equations 12 to 16.

    `joint` gives each row of a tone its own node, as the paper does. `merged` gives both rows one node, as
    if they were two receive antennas, which removes the short cycles between them.
    """

    def __init__(self, codebook: Codebook, decoder: str, receiver: Receiver) -> None:
        self._copies = 2 if decoder == "joint" else 1
        virtual = virtual_codebook(codebook, self._copies)
        self._detector = receiver.build(virtual)
        nodes, layers = np.array(virtual.graph.edges).T
        rows, tones = np.divmod(nodes, codebook.resources)
        self._entries = rows + np.arange(2 // self._copies)[:, None], layers // codebook.users, tones

    def decide(self, received: np.ndarray, matrices: np.ndarray, noise_power: float) -> np.ndarray:
        """Return the decided labels."""
        nodes = received.reshape(2 // self._copies, -1, received.shape[2])
        observation = Observation(nodes, matrices[self._entries], noise_power)
        return self._detector.in_slices(self._detector.decide, observation)


class LinearReceiver:
    """Separates the streams on each tone, then detects each alone.

    `two-stage` is the paper's: zero forcing, then a detector that knows nothing of the channel and takes the
    noise to be N0. `weighted` and `mmse` tell it the gain and noise that each tone is left with.
    """

    def __init__(self, codebook: Codebook, decoder: str, receiver: Receiver) -> None:
        self._detector, self._decoder = receiver.build(codebook), decoder
        self._tones = np.array(codebook.graph.edges)[:, 0]

    def decide(self, received: np.ndarray, matrices: np.ndarray, noise_power: float) -> np.ndarray:
        """Return the decided labels."""
        loading = noise_power if self._decoder == "mmse" else 0.0
        estimates, gains, noise_rises = separate(received, matrices, loading)
        if self._decoder == "two-stage":
            observations = [Observation(each[None], None, noise_power) for each in estimates]
        else:
            whitening = 1 / np.sqrt(noise_rises)
            observations = [
                Observation(each[None], gain[None, self._tones], noise_power)
                for each, gain in zip(estimates * whitening, gains * whitening, strict=True)
            ]
        return np.concatenate(
            [self._detector.in_slices(self._detector.decide, each) for each in observations]
        )


def separate(received: np.ndarray, matrices: np.ndarray, loading: float) -> tuple[np.ndarray, ...]:
    """Apply (H^H H + loading I)^-1 H^H: zero forcing for a loading of 0, and MMSE for N0.

    MMSE is the minimum mean square error filter. Return three arrays (streams, K, blocks): the estimates,
    each stream's gain in its own estimate, and the power of the noise and interference there over N0.
    """
    # float64, since the errors come from the matrices that are nearly singular.
    matrices = matrices.astype(complex)
    powers = (matrices.real**2 + matrices.imag**2).sum(axis=0)
    overlap = (matrices[:, 0].conj() * matrices[:, 1]).sum(axis=0)
    volume = np.abs(matrices[0, 0] * matrices[1, 1] - matrices[0, 1] * matrices[1, 0]) ** 2
    determinant = volume + loading * (powers.sum(axis=0) + loading)
    matched = (matrices.conj() * received[:, None]).sum(axis=0)
    diagonal = (powers[::-1] + loading) / determinant
    estimates = diagonal * matched - np.stack([overlap, overlap.conj()]) / determinant * matched[::-1]
    gains = (volume + loading * powers) / determinant
    return estimates, gains, gains * diagonal
