"""Curves from several runs side by side: their labels, and which of them are parts of one curve."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from scmadesign.counts.crossing import Crossing
from scmadesign.counts.curves import Curve, axis_label
from scmadesign.errors import InputError, option, require_choice
from scmadesign.formats.loading import load

# These settings change the precision of a simulated rate, but not the true rate.
_EFFORT = (
    "min_errors",
    "max_bits",
    "sampling",
    "precision",
    "version",
    "information_at",
    "sum_rate_at",
    "stop_reason",
    "worst_user",
)
_TARGETS = ("target_ber", "target_ser", "target_fer")
_SELF_EXPLAINING = ("channel", "detector", "code", "scheme", "precoder", "sampling")


def labels_for(names: Sequence[str], labels: Sequence[str] | None) -> list[str]:
    """Return the user's labels, which must be one for each name, or else the names."""
    if labels is None:
        return list(names)
    listed = [labels] if isinstance(labels, str) else [str(label) for label in labels]
    if len(listed) != len(names):
        each = ", ".join(names[:8]) + ", ..." * (len(names) > 8)
        raise InputError(
            f"{option('labels')} needs {len(names)}, one for each of {each}; it has {len(listed)}"
        )
    return listed


def labelled(curves: Sequence[Curve], labels: Sequence[str] | None) -> list[Curve]:
    """Return the curves under the user's labels: one for each curve that `merged` gives, or for each run."""
    if labels is None:
        return list(curves)
    names = [labels] if isinstance(labels, str) else [str(label) for label in labels]
    if len(names) != len(curves):
        lines, left = merged(curves), iter(names)
        if len(names) == sum(not each.is_baseline for each in lines):  # Baselines may keep their names.
            names = [each.name if each.is_baseline else next(left) for each in lines]
        names = labels_for([each.name for each in lines], names)
        names = [names[number] for number in _joined(curves)[1]]
    return [dataclasses.replace(curve, name=name) for curve, name in zip(curves, names, strict=True)]


def compared(sources: Any, labels: Sequence[str] | None) -> list[tuple[str, Any]]:
    """Load one or several codebooks or curves, and pair each with its label. Curves alone are merged.

    Baselines have no metrics and no bounds, and are left out.
    """
    if not (given := sources if isinstance(sources, list | tuple) else [sources]):
        raise InputError("there is no codebook or curve to draw")
    loaded: Sequence[Any] = [each if isinstance(each, Curve) else load(each) for each in given]
    loaded = [each for each in loaded if not getattr(each, "is_baseline", False)] or loaded
    if all(isinstance(each, Curve) for each in loaded):
        loaded, labels = merged(labelled(loaded, labels)), None
    names = [each.name or f"codebook {number}" for number, each in enumerate(loaded, 1)]
    return list(zip(labels_for(names, labels), loaded, strict=True))


def merged(curves: Sequence[Curve]) -> list[Curve]:
    """Return the curves as a picture or table shows them.

    Runs of one system, under one name and at different points, become one curve. Other curves that share a
    name gain a setting that tells them apart.

    >>> [curve.name for curve in merged([Curve("a", (), {"iterations": n}) for n in (2, 6)])]
    ['a (iterations 2)', 'a (iterations 6)']
    """
    joined, _ = _joined(curves)
    for name in {curve.name for curve in joined if curve.name}:
        numbers = [number for number, curve in enumerate(joined) if curve.name == name]
        if len(numbers) > 1:
            for number, mark in zip(
                numbers, differences([joined[each].settings for each in numbers]), strict=True
            ):
                joined[number] = dataclasses.replace(joined[number], name=f"{name} ({mark})")
    return joined


def gains_over_each(
    curves: Sequence[Curve], crossings: Sequence[Crossing], gain_of: str | None = None
) -> tuple[str, list[Crossing]]:
    """Name one codebook, and give its gain in dB over each other curve.

    gain_of: `first`, or by default `best`: the codebook that meets the target at the lowest Eb/N0.
    """
    met = [
        at for at, each in enumerate(crossings) if each.place_db is not None and not curves[at].is_baseline
    ]
    if not met or len(curves) < 2:
        return "", []
    first = 0 if gain_of == "first" else min(met, key=lambda at: crossings[at].place_db or 0)
    best = crossings[first]
    gains = [
        Crossing(best.gain_over(each), best.gain_interval_over(each), best.is_thin or each.is_thin)
        for each in crossings
    ]
    return curves[first].name, [*gains[:first], Crossing(), *gains[first + 1 :]]


def check_gain_of(gain_of: str | None) -> None:
    """Refuse an unknown choice of the codebook whose gains are shown."""
    if gain_of is not None:
        require_choice(f"value of {option('gain_of')}", gain_of, ("best", "first"))


def _joined(curves: Sequence[Curve]) -> tuple[list[Curve], list[int]]:
    """Return the joined curves, and for each run the index of the joined curve that contains it."""
    joined: list[Curve] = []
    numbers = []
    for curve in curves:
        number = next((at for at, earlier in enumerate(joined) if _continues(earlier, curve)), len(joined))
        if number == len(joined):
            joined.append(curve)
        else:
            joined[number] = _extended(joined[number], curve)
        numbers.append(number)
    return joined, numbers


def _extended(earlier: Curve, later: Curve) -> Curve:
    if (threshold := earlier.threshold) and later.threshold:
        threshold = dataclasses.replace(
            threshold, information=threshold.information + later.threshold.information
        )
    points, rates = (*earlier.ber, *later.ber), earlier.sum_rate + later.sum_rate
    settings = {
        **earlier.settings,
        **{key: own for key, own in later.settings.items() if key == "worst_user"},
    }
    return dataclasses.replace(
        earlier, ber=points, settings=settings, threshold=threshold or later.threshold, sum_rate=rates
    )


def _continues(earlier: Curve, later: Curve) -> bool:
    def system(curve: Curve) -> tuple[Any, ...]:
        return (
            curve.name,
            curve.axis,
            {key: own for key, own in curve.settings.items() if key not in _EFFORT + _TARGETS},
        )

    def places(curve: Curve) -> set[float]:
        return {point.position(curve.axis) for point in curve.ber}.union(*curve.information_bits().values())

    return bool(later.name) and system(earlier) == system(later) and places(earlier).isdisjoint(places(later))


def differences(curves: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return a phrase for each curve that names the settings in which it differs, or else its number."""
    keys = dict.fromkeys([*_SELF_EXPLAINING, *(key for curve in curves for key in curve)])
    marks: list[tuple[str, ...]] = [() for _ in curves]
    for key in keys:
        finer = [(*mark, _words(key, curve.get(key))) for mark, curve in zip(marks, curves, strict=True)]
        if key != "codewords" and len(set(finer)) > len(set(marks)):
            marks = finer
    if len(set(marks)) < len(curves):
        marks = [(*mark, str(number)) for number, mark in enumerate(marks, 1)]
    return [", ".join(mark) for mark in marks]


def _words(key: str, value: Any) -> str:
    if value is None:
        return {"code": "uncoded", "sampling": "plain"}.get(key, f"no {axis_label(key)}")
    parts = value if isinstance(value, tuple) else [value]
    text = "/".join(f"{each:.12g}" if isinstance(each, float) else str(each) for each in parts)
    return text if key in _SELF_EXPLAINING else f"{axis_label(key)} {text}"
