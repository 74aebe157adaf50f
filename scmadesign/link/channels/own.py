"""A user's own gains, as samples or as a function. They can be drawn from, but they have no model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from scmadesign.errors import (
    InputError,
    counted,
    option,
    refuse_unless,
    require_choice,
    require_integer,
    warn,
)
from scmadesign.graph import FactorGraph
from scmadesign.link import shapes
from scmadesign.link.channels.axes import Axes, found_axes, layout_advice, ordered_axes, stated_axes
from scmadesign.link.channels.samples import coherence, oddities
from scmadesign.runtime.checkpoint import fingerprint

# A function's trial draw, over all antennas. It fixes the power and the estimates' error to about a percent.
_TRIAL_SAMPLES = 2**14
# A function's mean power gets a note if it is further than this from 1.
_NOTED_POWER_DB = 0.5


@dataclass(frozen=True)
class OwnChannel:
    """What the user's own gains and the user's own waveform share: a name, a fingerprint, and no model."""

    antennas: int
    name: str
    fingerprint: str

    def settings(self) -> dict[str, Any]:
        """What a curve records of it, beside its name."""
        return {"channel_fingerprint": self.fingerprint}

    def refuse(self, what: str) -> NoReturn:
        """Refuse something that cannot be computed from draws alone."""
        raise InputError(f"{what} needs a model of the channel, and {self.name} can only be simulated")


@dataclass(frozen=True)
class OwnFading(OwnChannel):
    """Draws from a function, or from an array of samples with replacement.

    source: the function, or the samples as `_table` lays them out.
    axes: how the user's array was read.
    live: which of a sample's gains (users, resources) are not always zero. Along an axis of length 1, all
        share a gain.
    samples: how many the array has; None for a function, whose every draw is new.
    coherence: how many neighbouring samples count as one independent sample.
    estimation_error: the mean of |gain - estimate|^2, or None if no estimates are given.
    subcarriers: how a band is cut into groups of K resources, or None if the samples hold no wider band.
    """

    source: Any = field(compare=False, repr=False)
    axes: Axes
    live: np.ndarray = field(compare=False, repr=False)
    samples: int | None
    coherence: int
    estimation_error: float | None
    subcarriers: str | tuple[int, ...] | None

    def settings(self) -> dict[str, Any]:
        band = {} if self.subcarriers is None else {"subcarriers": self.subcarriers}
        return super().settings() | {"channel_samples": self.samples} | band

    @property
    def is_uplink(self) -> bool:
        """Whether each user has its own gains."""
        return len(self.live) > 1

    def columns(self, graph: FactorGraph) -> np.ndarray:
        """Where each edge's gain lies among those of one sample and antenna, (groups, edges).

        Only a band has several groups. Those that include an unused subcarrier are left out.
        """
        resources, users = np.nonzero(graph.matrix)
        places = np.broadcast_to((fitting := self._fitting(graph)), (graph.users, fitting.shape[1]))
        columns = places[users, self._groups(places.shape[1], graph.resources)[:, resources]]
        live = self.live.ravel()[columns]
        if not live.all(axis=1).any():
            dead = np.flatnonzero(~live[live.sum(axis=1).argmax()])
            raise InputError(
                f"the {self.name} channel's gains are always zero on {counted(len(dead), 'edge')} of the "
                f"codebook's graph, such as user {users[dead[0]] + 1} on resource {resources[dead[0]] + 1}: "
                "give a gain for every user and resource"
            )
        return columns[live.all(axis=1)]

    def draw_samples(self, blocks: int, random: np.random.Generator) -> np.ndarray:
        """The number of the sample that each block meets. `on_edges` draws this first."""
        assert self.samples
        return random.integers(self.samples, size=blocks)

    def on_edges(self, graph: FactorGraph, blocks: int, random: np.random.Generator) -> list[np.ndarray]:
        """Draw the gains and any estimates, each complex64 (antennas, edges, blocks)."""
        columns = self.columns(graph)
        if not self.samples:
            drawn = _drawn(self.name, self.source, self.antennas, blocks, random)[0]
            if drawn.shape[1:] != (1 + (self.estimation_error is not None), self.antennas, *self.live.shape):
                raise InputError(f"{self.name} must return the same arrays and axes from every call")
        elif self.subcarriers is None:
            drawn = self.source.take(self.draw_samples(blocks, random), axis=0)
        else:
            chosen, band = self.draw_samples(blocks, random), self.source.reshape(*self.source.shape[:3], -1)
            on_edges = band[chosen, :, :, columns[random.integers(len(columns), size=blocks)].T]
            return list(np.ascontiguousarray(on_edges.transpose(2, 3, 0, 1)))
        parts = drawn.reshape(*drawn.shape[:3], -1).transpose(1, 2, 3, 0)
        return [part.take(columns[0], axis=1) for part in parts]

    def _fitting(self, graph: FactorGraph) -> np.ndarray:
        """The places of a sample's gains, with an axis for the users and then one for the resources."""
        places: np.ndarray = np.arange(self.live.size).reshape(self.live.shape)
        axes = self.axes
        both = [places, places.T]
        orders = [each for each in both[: 1 + axes.may_swap] if len(each) in (1, graph.users)]
        wide = [each for each in orders if each.shape[1] >= graph.resources]
        fitting = wide if self.subcarriers else [e for e in orders if e.shape[1] in (1, graph.resources)]
        if fitting and not {graph.users, graph.resources} & set(axes.assumed):
            return fitting[0]
        problem = "has no single reading" if fitting else "does not fit"
        advice = layout_advice() if self.samples else "return (count, resources) or (count, users, resources)"
        if self.samples and wide and not (fitting or self.subcarriers or wide[0].shape[1] == graph.users):
            # A band may be the longest axis, so the shape alone may no longer tell where the samples lie.
            swap = {} if wide[0] is places else {"users": "resources", "resources": "users"}
            names = (swap.get(name, name) for name, n in zip(axes.names, axes.shape, strict=True) if n > 1)
            advice = (
                f"if it holds a band of {wide[0].shape[1]} subcarriers, give {option('subcarriers')} and "
                f"{option('channel_layout', ','.join(names))}; otherwise {layout_advice()}"
            )
        raise InputError(
            f"the {self.name} channel's shape {axes.shape} {problem} for {counted(graph.users, 'user')} on "
            f"{counted(graph.resources, 'resource')}: {advice}"
        )

    def _groups(self, width: int, resources: int) -> np.ndarray:
        """The subcarriers (groups, K) on which a block may lie, in a band of this width."""
        if self.subcarriers is None:
            return np.arange(resources)[None] % width
        if isinstance(self.subcarriers, str):
            used = np.arange(width - width % resources)
            is_consecutive = self.subcarriers == "consecutive"
            return used.reshape(-1, resources) if is_consecutive else used.reshape(resources, -1).T
        numbers = self.subcarriers
        if not len(numbers) == len(set(numbers)) == resources or max(numbers) > width:
            raise InputError(
                f"{option('subcarriers')} needs {resources} different numbers from 1 to {width}, "
                "one for each resource"
            )
        return np.array([numbers]) - 1


def checked_subcarriers(given: Any, band: int | None) -> str | tuple[int, ...]:
    """Return `consecutive`, `separated`, or the subcarriers' numbers, from 1 to the `band`'s width."""
    if isinstance(given, str) or not np.iterable(given):
        require_choice("subcarrier layout", given, ("consecutive", "separated"))
        return given
    numbers: list[Any] = list(given)
    for number in numbers or [None]:
        require_integer("a subcarrier's number", number, most=band)
    return tuple(map(int, numbers))


def own_fading(
    source: Any,
    antennas: int = 1,
    channel_layout: str | Sequence[str] | None = None,
    subcarriers: str | Sequence[int] | None = None,
    *,
    file: str = "",
    variables: Sequence[str] = (),
) -> OwnFading:
    """Check samples, or try out a function. Samples from a `file` come with their `variables`' names."""
    band = None if subcarriers is None else checked_subcarriers(subcarriers, None)
    if callable(source):
        refuse_unless(
            False, "to samples, and not to a function", channel_layout=channel_layout, subcarriers=band
        )
        name, samples = shapes.name_of(source, "draw(count, random)", 1, None), None
        call = name, source, antennas, _TRIAL_SAMPLES // antennas
        (gains, axes), (again, _) = (_drawn(*call, np.random.default_rng(0)) for _ in range(2))
        if not np.array_equal(gains, again):
            raise InputError(f"{name} must draw from its argument `random` alone, so that runs repeat")
    else:
        name, arrays = file or "sampled", _arrays(file or "sampled", source)
        if channel_layout is not None:
            axes = stated_axes(arrays[0], channel_layout)
        elif file:
            axes = found_axes(arrays[0], antennas, band is not None, file)
        else:
            axes = ordered_axes(arrays[0], antennas, f"the {name} channel's gains")
        gains = source = _table(name, arrays, axes)
        samples = len(gains)
    if not (used := gains[:, 0].any(axis=0)).any():
        raise InputError(f"the {name} channel's gains are all zero")
    live, power, notes = np.asarray(used.any(axis=0)), _mean_power(gains[:, 0], used), []
    if variables:
        notes.append(f"{variables[0] or 'the array'} {axes.shape} is read with {axes.words()}")
        notes.append(
            f"the receiver assumes {variables[1]}" if variables[1:] else "the receiver knows the gains"
        )
        notes.append("it is an uplink" if len(live) > 1 else "all users share a gain, as in a downlink")
    if not used.all():  # An uplink's gains may be given only where the graph has an edge.
        notes.append(f"{(~used).sum()} of each sample's {used.size} gains are always 0, and count in no mean")
    as_one = 1
    if samples:
        gains *= np.float32(power**-0.5)
        gains.flags.writeable = False  # A pool sends such an array to each worker only once.
        notes.append(f"the gains are scaled by {power**-0.5:.4g}, to a mean power of 1")
        notes += oddities(gains[:, 0], live)
        if (as_one := coherence(gains)) > 1:
            notes.append(
                f"neighbouring samples are alike, so they count as {samples // as_one:,} independent"
            )
    elif abs(10 * math.log10(power)) > _NOTED_POWER_DB:
        notes.append(f"the gains have a mean power of {power:.3g} and are not scaled, but Eb/N0 assumes 1")
    if not gains[:, 0].imag.any():
        notes.append("the gains are all real: check that their imaginary parts were not lost")
    if notes:
        warn(f"{name} channel: {'; '.join(notes)}")
    error = _mean_power(gains[:, 0] - gains[:, 1], used) if gains.shape[1] == 2 else None
    return OwnFading(
        gains.shape[2], name, fingerprint(gains), source, axes, live, samples, as_one, error, band
    )


def _drawn(
    name: str, draw: Callable, antennas: int, count: int, random: np.random.Generator
) -> tuple[np.ndarray, Axes]:
    with shapes.ONE_AT_A_TIME:
        arrays = _arrays(name, draw(int(count), random))
        axes = ordered_axes(arrays[0], antennas, f"the {name} channel's gains")
        gains = _table(name, arrays, axes)
    if len(gains) != count:
        raise InputError(f"{name} must return {count} samples on its first axis, not {len(gains)}")
    return gains, axes


def _arrays(name: str, given: Any) -> list[np.ndarray]:
    """The gains as an array, followed by the estimates if a pair is given."""
    pair = given if isinstance(given, tuple) and len(given) == 2 else (given,)
    kinds = zip(("gains", "estimates"), pair, strict=False)
    gains, *estimates = (shapes.numbers(f"the {name} channel's {kind}", each) for kind, each in kinds)
    if estimates and estimates[0].shape not in (gains.shape, ()):
        raise InputError(
            f"the {name} channel's estimates must be a number or have the gains' shape {gains.shape}, "
            f"not {estimates[0].shape}"
        )
    return [gains, *estimates]


def _table(name: str, arrays: list[np.ndarray], axes: Axes) -> np.ndarray:
    """Copy the gains and any estimates to complex64 (samples, 1 or 2, antennas, users, resources)."""
    lengths = [axes.length(each) for each in ("antennas", "users", "resources")]
    table = np.empty((axes.length("samples"), len(arrays), *lengths), np.complex64)
    for number, (kind, array) in enumerate(zip(("gains", "estimates"), arrays, strict=False)):
        with np.errstate(over="ignore"):
            table[:, number] = axes.arranged(array, arrays[0]) if array.ndim else array
        if array.real.itemsize > table.real.itemsize and not np.isfinite(table[:, number]).all():
            raise InputError(f"the {name} channel's {kind} are too large for single precision")
    return table


def _mean_power(gains: np.ndarray, used: Any) -> float:
    return float(np.square(np.abs(gains), dtype=float).mean(axis=0)[used].mean())
