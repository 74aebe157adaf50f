"""What a waveform makes of the codewords: the signal that the receiver expects, and a residue."""

from typing import NamedTuple

import numpy as np

from scmadesign.graph import FactorGraph
from scmadesign.link.channels.channel import Channel


class Reception(NamedTuple):
    """Blocks after a waveform, scaled so that the receiver assumes the noise power that was asked for.

    received: the signal, (antennas, K, blocks).
    gains: those that the receiver assumes, (antennas, edges, blocks).
    expected: each edge's sent entry times that gain.
    """

    received: np.ndarray
    gains: np.ndarray
    expected: np.ndarray


def send(
    channel: Channel,
    graph: FactorGraph,
    points: np.ndarray,
    labels: np.ndarray,
    noise: float,
    random: np.random.Generator,
) -> Reception:
    """Send the codewords `points`, (edges, M), with these labels, (J, blocks), through the waveform."""
    assert channel.waveform is not None
    (resources, users), count = np.nonzero(graph.matrix), labels.shape[1]
    amplitudes = channel.uplink_amplitudes(graph.users)[users, None].astype(np.float32)
    filling = random.integers(points.shape[1], size=(graph.users, channel.waveform.whole(count) - count))
    sent = np.take_along_axis(points.astype(np.complex64), np.c_[labels, filling][users], axis=1)
    signals = np.zeros((sent.shape[1], graph.users, graph.resources), np.complex64)
    signals[:, users, resources] = (amplitudes * sent).T
    seen, _ = channel.waveform.send(signals, noise, random, graph)
    scale, shape = np.float32(noise / seen.noise_power) ** 0.5, (channel.antennas, len(users), count)
    gains = (
        scale * amplitudes * (np.ones(shape, np.complex64) if seen.gains is None else seen.gains[..., :count])
    )
    return Reception(scale * seen.received[..., :count], gains, gains * sent[:, :count])


def regress(seen: Reception, graph: FactorGraph, noise: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Describe a reception by true gains, and by Gaussian noise whose power may follow the signal's.

    The received signal is regressed on each user's expected one, and the coefficient turns the receiver's
    gain into the true gain. The residue's power is regressed in turn on the expected power, because
    interference and distortion often fade with the signal. Return the true gains, and that line's intercept
    and slope, each (K, antennas).
    """
    true, resources = seen.gains.copy(), np.nonzero(graph.matrix)[0]
    floor = np.full(seen.received.shape[1::-1], noise)
    leakage = np.zeros_like(floor)
    for resource in np.unique(resources):
        edges = resources == resource
        for antenna, signal in enumerate(seen.received[:, resource]):
            own = seen.expected[antenna, edges].astype(complex)
            factors = np.linalg.lstsq(own.conj() @ own.T, own.conj() @ signal)[0]
            true[antenna, edges] *= factors[:, None].astype(np.complex64)
            residue, power = np.abs(signal - factors @ own) ** 2, (np.abs(own) ** 2).sum(axis=0)
            floor[resource, antenna], leakage[resource, antenna] = _line(power, residue, noise)
    return true, floor, leakage


def _line(power: np.ndarray, residue: np.ndarray, noise: float) -> tuple[float, float]:
    """Fit residue = floor + slope power. The floor holds the noise, and the slope is not negative."""
    steepest = max(residue.mean() - noise, 0) / (power.mean() + 1e-300)
    is_steady = power.std() <= 1e-3 * power.mean()
    slope = steepest if is_steady else np.clip(np.cov(power, residue)[0, 1] / power.var(), 0, steepest)
    return max(residue.mean() - slope * power.mean(), 1e-3 * noise), slope
