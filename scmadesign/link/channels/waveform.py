"""A user's own waveform: all that lies between the users' codewords and the detector."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from scmadesign.counts.tables import WAVEFORM_PREFIX
from scmadesign.errors import InputError, option, printable, require_integer
from scmadesign.graph import FactorGraph
from scmadesign.link import shapes
from scmadesign.link.channels.fading import complex_normal
from scmadesign.link.channels.own import OwnChannel
from scmadesign.link.detectors.base import Observation
from scmadesign.runtime.checkpoint import fingerprint

MAX_BLOCKS = 2**16
# The trial has at least so many blocks, which is more than a system has users, resources or antennas.
_TRIAL_BLOCKS, _TRIAL_NOISE = 300, 0.01
# The fingerprint is taken of so many random sums of the answer, each to this share of its usual size. That
# hides the last digits, in which processors differ.
_SUMS, _SUM_STEP = 4, 0.001
# A list of at most so many numbers is recorded among the settings.
_LONGEST_RECORDED = 32
# A noise power within this factor of the one that was asked for is safe in single precision.
_USUAL_FACTOR = 1e6


class Waveform(Protocol):
    """What `channel=` takes for a link that mixes the resources or bends the signal, such as OFDM or OTFS.

    blocks: the number of blocks that travel together, such as those of one OFDM symbol. Such groups must be
        independent of each other, since each counts as one trial in the confidence intervals.
    """

    @property
    def blocks(self) -> int: ...

    def transmit(
        self, signals: np.ndarray, noise_power: float, random: np.random.Generator
    ) -> tuple[ArrayLike, ArrayLike | None, ArrayLike]:
        """Send the codewords, add the noise, and return `(received, gains, noise_power)` for the detector.

        signals: each user's codewords, complex64 (a multiple of `blocks`, J, K), with a mean energy of 1.
        noise_power: N0, the complex variance of the noise on one resource.
        random: the source of all random numbers.

        The three results may have any shapes that `detect` takes.
        """


@dataclass(frozen=True)
class OwnWaveform(OwnChannel):
    """A `Waveform` with the checks around its calls.

    Its fingerprint, `antennas` and `is_uplink` are known only once it has been `tried` with a system's size.
    It is an uplink if the gains that it returns have an axis for the users.
    """

    source: Any = field(compare=False, repr=False)
    blocks: int
    parameters: tuple[tuple[str, Any], ...]
    is_uplink: bool = False
    # `Channel` reads these of any user's channel. A waveform has no samples, and no stated estimation error.
    estimation_error, samples, coherence = None, None, 1

    def settings(self) -> dict[str, Any]:
        stated = (*self.parameters, ("blocks", self.blocks))
        return {WAVEFORM_PREFIX + name: value for name, value in stated} | super().settings()

    def whole(self, blocks: int) -> int:
        """The fewest blocks, in whole groups, that hold so many."""
        return -(-blocks // self.blocks) * self.blocks

    def tried(self, users: int, resources: int) -> "OwnWaveform":
        """Send fixed input, refuse an answer that breaks the protocol, and record what the answer shows."""
        random, graph = np.random.default_rng(0), FactorGraph(np.ones((resources, users)))
        signals = complex_normal(random, (self.whole(_TRIAL_BLOCKS), users, resources), 1 / resources)
        (seen, is_uplink), (again, _), (louder, _) = (
            self.send(signals.copy(), noise, np.random.default_rng(1), graph)
            for noise in (_TRIAL_NOISE, _TRIAL_NOISE, 4 * _TRIAL_NOISE)
        )
        if not all(np.all(first == second) for first, second in zip(seen, again, strict=True)):
            raise InputError(f"{self.name} must draw from its argument `random` alone, so that runs repeat")
        if np.array_equal(seen.received, louder.received):
            raise InputError(f"{self.name} must add noise of the power `noise_power` to what it returns")
        sums = [math.log(seen.noise_power)]
        for values in (each.ravel().view(np.float32) for each in seen[:2] if isinstance(each, np.ndarray)):
            weights = random.random((_SUMS, len(values))) - 0.5
            sums += list(
                (weights * values).sum(axis=1) / (math.sqrt(np.square(values, dtype=float).sum()) or 1)
            )
        digest = fingerprint(np.round(np.array(sums) / _SUM_STEP).astype("<i4"))
        return dataclasses.replace(self, fingerprint=digest, antennas=len(seen.received), is_uplink=is_uplink)

    def send(
        self, signals: np.ndarray, noise: float, random: np.random.Generator, graph: FactorGraph
    ) -> tuple[Observation, bool]:
        """Send complex64 signals (whole groups of blocks, J, K), which the waveform may overwrite.

        Return what the detector is told, and whether the users have gains of their own. If the waveform
        states an uneven noise power, the signal and the gains are scaled to an even one.
        """
        with shapes.ONE_AT_A_TIME:  # The answer is copied before another call can reuse its arrays.
            answer = self.source.transmit(signals, float(noise), random)
            try:
                if not isinstance(answer, tuple | list) or len(answer) != 3:
                    raise InputError("transmit must return three values: (received, gains, noise_power)")
                received, given, stated = answer
                signal, powers, gains = shapes.observed(graph.users, graph.resources, received, stated, given)
                if len(signal) != len(signals):
                    raise InputError(f"received must have the {len(signals)} blocks sent, not {len(signal)}")
                seen = _for_detector(signal, None if given is None else gains, powers, noise, graph)
            except InputError as error:
                raise InputError(f"the waveform {self.name}: {error}") from None
        return seen, graph.users > 1 and gains.strides[2] != 0


def is_waveform(source: Any) -> bool:
    """Whether `channel=` was given something that is meant as a `Waveform`."""
    return hasattr(source, "transmit")


def own_waveform(source: Any) -> OwnWaveform:
    """Check what can be checked of a waveform without a codebook."""
    if isinstance(source, type):
        raise InputError(f"{option('channel')} needs a waveform and not its class: give {source.__name__}()")
    name = printable(str(getattr(source, "name", None) or type(source).__name__))
    form = f"{name}.transmit(signals, noise_power, random)"
    shapes.name_of(source.transmit, form, None, None, None)
    blocks: Any = getattr(source, "blocks", None)
    require_integer(f"{name}.blocks, the number of blocks that travel together,", blocks, most=MAX_BLOCKS)
    plain = {
        key: _plain(value) for key, value in parameters_of(source).items() if key not in ("name", "blocks")
    }
    stated = tuple((key, value) for key, value in plain.items() if value is not None)
    return OwnWaveform(1, name, "", source, int(blocks), stated)


def parameters_of(source: Any) -> Mapping[str, Any]:
    """A waveform's parameters: the fields that make it, if it is a dataclass."""
    if not dataclasses.is_dataclass(source) or isinstance(source, type):
        return {}
    return {each.name: getattr(source, each.name) for each in dataclasses.fields(source) if each.init}


def _plain(value: Any) -> Any:
    """A parameter as a setting: text, a number, or a tuple of a few numbers. Anything else gives None."""
    if isinstance(value, str | bool):
        return value
    if isinstance(value, Real) and math.isfinite(value):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, tuple | list) and 0 < len(value) <= _LONGEST_RECORDED:
        numbers = tuple(_plain(each) if isinstance(each, Real) else None for each in value)
        return None if None in numbers else numbers
    return None


def _for_detector(
    signal: np.ndarray, gains: np.ndarray | None, powers: np.ndarray, noise: float, graph: FactorGraph
) -> Observation:
    """Copy the arrays that `shapes.observed` returns to the detector's layout, with one noise power."""
    resources, users = np.nonzero(graph.matrix)
    received = signal.transpose(1, 2, 0)
    edges = None if gains is None else gains.transpose(1, 2, 3, 0)[:, users, resources]
    if not any(powers.strides) and 1 / _USUAL_FACTOR < powers.flat[0] / noise < _USUAL_FACTOR:
        noise = float(powers.flat[0])
    else:
        scale = np.sqrt(noise / np.ascontiguousarray(powers.transpose(1, 2, 0), float))
        received, edges = received * scale, scale[:, resources] * (1 if edges is None else edges)
    on_edges = None if edges is None else np.ascontiguousarray(edges, np.complex64)
    return Observation(np.array(received, np.complex64, order="C"), on_edges, noise)
