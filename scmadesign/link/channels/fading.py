"""The one law of all built-in fading: the gains from a transmitter to an antenna, on K resources.

Each gain has a mean power of 1. It is a direct path of random phase, which carries `Channel.direct_share` of
that power, plus complex Gaussian scatter. The scatter is the `tap_response` times independent taps.
"""

import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from scmadesign.errors import InputError
from scmadesign.kernels.normals import scaled_normals

if TYPE_CHECKING:
    from scmadesign.link.channels.channel import Channel


def complex_normal(random: np.random.Generator, shape: tuple[int, ...], power: float = 1.0) -> np.ndarray:
    """Draw CN(0, power) as complex64."""
    return scaled_normals(random, (*shape[:-1], 2 * shape[-1]), math.sqrt(power / 2)).view(np.complex64)


def subcarrier_numbers(channel: "Channel", resources: int) -> tuple[int, ...]:
    """The subcarrier of each resource in an `ofdm` channel, counted from 1."""
    chosen, band = channel.subcarriers, channel.fft_size
    if resources > band:
        raise InputError(f"{resources} resources do not fit on {band} subcarriers")
    if chosen == "consecutive":
        return tuple((band - resources) // 2 + 1 + k for k in range(resources))
    if isinstance(chosen, str):
        return tuple(math.ceil(band * (k + 0.5) / resources) for k in range(resources))
    if not len(chosen) == len(set(chosen)) == resources:
        raise InputError(f"give {resources} different subcarriers, one for each resource")
    return tuple(chosen)


def tap_response(channel: "Channel", resources: int) -> np.ndarray:
    """The matrix (K, taps) that turns independent CN(0, 1) taps into scatter of power 1 on each resource.

    Flat fading has a single tap. Resources that fade independently have a tap each.
    """
    if channel.model != "ofdm":
        return np.ones((resources, 1)) if channel.model == "flat" else np.eye(resources)
    delays = channel.delays or range(channel.taps)
    powers_db = channel.tap_powers_db or np.linspace(0, channel.last_tap_db, channel.taps)
    amplitudes = 10 ** (np.array(powers_db) / 20)
    turns = np.outer(np.array(subcarrier_numbers(channel, resources)) - 1, delays) / channel.fft_size
    return np.exp(-2j * np.pi * turns) * amplitudes / np.linalg.norm(amplitudes)


def draw_all_fades(channel: "Channel", resources: int, count: int, random: np.random.Generator) -> np.ndarray:
    """Draw one transmitter's gains, complex64 (antennas, K, count), with the poorest fades among them."""
    share = channel.direct_share
    if channel.is_correlated:
        mixing = _mixing(channel, resources)
        sources = complex_normal(random, (channel.antennas, mixing.shape[1], count), 1 - share)
        # This is a loop because a matrix product would start BLAS threads beside the workers.
        gains = mixing[:, :1] * sources[:, :1]
        for column in range(1, mixing.shape[1]):
            gains[:, column:] += mixing[column:, column, None] * sources[:, column, None]
    else:
        gains = complex_normal(random, (channel.antennas, resources, count), 1 - share)
    if share:
        phases = random.random(gains.shape, np.float32) * np.float32(2 * np.pi)
        gains.real += math.sqrt(share) * np.cos(phases)
        gains.imag += math.sqrt(share) * np.sin(phases)
    return gains


@functools.lru_cache(maxsize=16)
def _mixing(channel: "Channel", resources: int) -> np.ndarray:
    """A lower triangular matrix of at most K columns, which gives the same covariance as all the taps."""
    return np.linalg.qr(tap_response(channel, resources).conj().T).R.conj().T.astype(np.complex64)
