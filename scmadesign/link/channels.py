"""Channel models. Each draws one complex gain of unit mean power for every antenna, edge and block."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from scmadesign.errors import InputError, require_choice, require_integer, require_number
from scmadesign.graph import FactorGraph

CHANNELS = (
    "awgn",
    *(f"{model}-{way}" for model in ("rayleigh", "flat", "rician", "ofdm") for way in ("downlink", "uplink")),
)
MAX_ANTENNAS = 64
_MODEL_OF_OPTION = {"rician_k": "rician"} | dict.fromkeys(
    ("subcarriers", "fft_size", "taps", "last_tap_db"), "ofdm"
)
_THRESHOLD_SAMPLES = 2**17


def complex_normal(random: np.random.Generator, shape: tuple[int, ...], power: float = 1.0) -> np.ndarray:
    """Draw CN(0, power) as complex64."""
    parts = random.standard_normal((*shape[:-1], 2 * shape[-1]), np.float32)
    parts *= math.sqrt(power / 2)
    return parts.view(np.complex64)


@dataclass(frozen=True)
class Channel:
    """A channel by name, with its parameters. Blocks, antennas and (in the uplink) users fade independently.

    name: `awgn`, or a model followed by `-downlink` (one gain for each resource) or `-uplink` (one for each
        user and resource). `rayleigh` and `rician` fade each resource independently, `flat` fades all
        together, and `ofdm` takes subcarriers of a multipath channel.
    antennas: receive antennas. Eb/N0 is that of each.
    rician_k: the direct path's power over the scattered power. Its phase is random.
    subcarriers: `consecutive` (in the middle of the band), `separated` (evenly spread), or a number for each
        resource, counted from 1.
    fft_size, taps, last_tap_db: the taps' amplitudes fall evenly in dB from 0 to `last_tap_db`.
    exclude_poorest: the share of channels to leave out, by their power summed over resources and antennas.
        The rest are not rescaled.

    >>> Channel("ofdm-downlink", subcarriers="separated").subcarrier_numbers(4)
    (32, 96, 160, 224)
    """

    name: str = "awgn"
    antennas: int = 1
    rician_k: float = 4.0
    subcarriers: str | Sequence[int] = "consecutive"
    fft_size: int = 256
    taps: int = 18
    last_tap_db: float = -48.0
    exclude_poorest: float = 0.0

    def __post_init__(self) -> None:
        require_choice("channel", self.name, CHANNELS)
        require_integer("the number of antennas", self.antennas, most=MAX_ANTENNAS)
        require_number("the Rician K factor", self.rician_k, least=0)
        require_integer("the FFT size", self.fft_size, most=2**16)
        require_integer("the number of taps", self.taps, most=self.fft_size)
        require_number("the last tap's level in dB", self.last_tap_db, least=-300, most=0)
        require_number("the share of channels left out", self.exclude_poorest, least=0, most=0.99)
        if isinstance(self.subcarriers, str) or not np.iterable(self.subcarriers):
            require_choice("subcarrier layout", self.subcarriers, ("consecutive", "separated"))
        else:
            numbers: list[Any] = list(self.subcarriers)
            for number in numbers:
                require_integer("a subcarrier's number", number, most=self.fft_size)
            object.__setattr__(self, "subcarriers", tuple(map(int, numbers)))
        for option in fields(self):
            if option.name not in self.settings() and getattr(self, option.name) != option.default:
                raise InputError(f"{option.name} does not apply to the {self.name} channel")

    @property
    def model(self) -> str:
        """The name without its direction."""
        return self.name.partition("-")[0]

    @property
    def is_uplink(self) -> bool:
        """Whether each user has its own gains."""
        return self.name.endswith("uplink")

    def settings(self) -> dict[str, Any]:
        """The parameters that apply to this model."""
        return {
            key: value
            for key, value in vars(self).items()
            if _MODEL_OF_OPTION.get(key, self.model) == self.model
            and (key, self.model) != ("exclude_poorest", "awgn")
        }

    def subcarrier_numbers(self, resources: int) -> tuple[int, ...]:
        """The subcarrier of each resource, counted from 1."""
        if resources > self.fft_size:
            raise InputError(f"{resources} resources do not fit on {self.fft_size} subcarriers")
        if self.subcarriers == "consecutive":
            return tuple((self.fft_size - resources) // 2 + 1 + k for k in range(resources))
        if isinstance(self.subcarriers, str):
            return tuple(math.ceil(self.fft_size * (k + 0.5) / resources) for k in range(resources))
        if not len(self.subcarriers) == len(set(self.subcarriers)) == resources:
            raise InputError(f"give {resources} different subcarriers, one for each resource")
        return tuple(self.subcarriers)

    def tap_response(self, resources: int) -> np.ndarray:
        """The matrix (K, taps) that turns CN(0, 1) taps into the resources' gains."""
        amplitudes = 10 ** (np.linspace(0, self.last_tap_db, self.taps) / 20)
        turns = (
            np.outer(np.array(self.subcarrier_numbers(resources)) - 1, np.arange(self.taps)) / self.fft_size
        )
        return np.exp(-2j * np.pi * turns) * amplitudes / np.linalg.norm(amplitudes)


def draw_gains(
    channel: Channel, graph: FactorGraph, blocks: int, random: np.random.Generator
) -> np.ndarray | None:
    """Return complex64 gains (antennas, edges, blocks), or None where all are 1."""
    if channel.name == "awgn":
        return None
    resources, users = np.nonzero(graph.matrix)
    if not channel.is_uplink:
        return _kept_fades(channel, graph.resources, blocks, random).take(resources, axis=1)
    if channel.model in ("rayleigh", "rician") and not channel.exclude_poorest:
        return _fades(channel, len(users), blocks, random)
    fades = _kept_fades(channel, graph.resources, graph.users * blocks, random)
    return fades.reshape(channel.antennas, -1, blocks).take(resources * graph.users + users, axis=1)


def _kept_fades(channel: Channel, resources: int, count: int, random: np.random.Generator) -> np.ndarray:
    if not channel.exclude_poorest:
        return _fades(channel, resources, count, random)
    threshold, kept, missing = _power_threshold(channel, resources), [], count
    while missing > 0:
        wanted = min(math.ceil(missing / (1 - channel.exclude_poorest)) + 64, 2**14)
        fades = _fades(channel, resources, wanted, random)
        kept.append(fades[:, :, _power(fades) >= threshold][:, :, :missing])
        missing -= kept[-1].shape[2]
    return np.concatenate(kept, axis=2)


def _fades(channel: Channel, resources: int, count: int, random: np.random.Generator) -> np.ndarray:
    """Draw (antennas, resources, count) gains between one transmitter and the receiver."""
    if channel.model == "flat":
        return complex_normal(random, (channel.antennas, 1, count)).repeat(resources, axis=1)
    if channel.model == "ofdm":
        mixing = _mixing(channel, resources)
        sources = complex_normal(random, (channel.antennas, mixing.shape[1], count))
        # A loop, since a matrix product would start BLAS threads beside the workers.
        gains = mixing[:, :1] * sources[:, :1]
        for column in range(1, mixing.shape[1]):
            gains[:, column:] += mixing[column:, column, None] * sources[:, column, None]
        return gains
    if channel.model == "rayleigh":
        return complex_normal(random, (channel.antennas, resources, count))
    gains = complex_normal(random, (channel.antennas, resources, count), 1 / (1 + channel.rician_k))
    phases = random.random(gains.shape, np.float32) * np.float32(2 * np.pi)
    direct = math.sqrt(channel.rician_k / (1 + channel.rician_k))
    gains.real += direct * np.cos(phases)
    gains.imag += direct * np.sin(phases)
    return gains


@functools.lru_cache(maxsize=16)
def _mixing(channel: Channel, resources: int) -> np.ndarray:
    """A lower triangle with the tap response's covariance: K normals then serve in place of all taps."""
    return np.linalg.qr(channel.tap_response(resources).conj().T).R.conj().T.astype(np.complex64)


@functools.lru_cache(maxsize=16)
def _power_threshold(channel: Channel, resources: int) -> float:
    random = np.random.default_rng(0)
    powers = [_power(_fades(channel, resources, _THRESHOLD_SAMPLES // 16, random)) for _ in range(16)]
    return float(np.quantile(powers, channel.exclude_poorest))


def _power(fades: np.ndarray) -> np.ndarray:
    return (fades.real**2 + fades.imag**2).sum(axis=(0, 1))
