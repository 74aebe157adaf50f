"""Checks on the arrays and functions that users hand to us. None copies a large array."""

import inspect
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scmadesign.errors import InputError, printable, require_integer

MAX_ANTENNAS = 64
_ENTRIES_AT_ONCE = 2**18
# What the entries of an array may have to be. Only FINITE ones may be complex.
FINITE, POSITIVE, BITS, LLRS = "finite", "positive and finite", "0 or 1", "numbers or infinite"
_TESTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    FINITE: np.isfinite,
    POSITIVE: lambda part: np.isfinite(part) & (part > 0),
    BITS: lambda part: (part == 0) | (part == 1),
    LLRS: lambda part: ~np.isnan(part),
}
# A user's function or object may keep buffers between calls, so threads take turns with it.
ONE_AT_A_TIME = threading.RLock()


def name_of(function: Any, form: str, /, *arguments: Any, **keywords: Any) -> str:
    """The name of a user's function in results. It must take such arguments, as `form` shows them."""
    inner = getattr(function, "func", function)  # That of a `functools.partial`.
    name = getattr(function, "name", None) or getattr(inner, "__name__", type(inner).__name__)
    name = printable(str(name).strip("<>"))
    try:
        # A PyTorch module hands its arguments on to `forward`.
        inspect.signature(getattr(function, "forward", function)).bind(*arguments, **keywords)
    except TypeError as error:
        raise InputError(f"{name} must take the arguments of {form}: {error}") from None
    except ValueError:  # Some compiled functions do not tell their arguments.
        pass
    return name


def numbers(what: str, values: Any, rule: str = FINITE, **axes: int | None) -> np.ndarray:
    """Return the values as an array whose entries follow the rule, or say where the first one does not.

    axes: if any are given, the name and the length of every axis. None allows any length.
    """
    try:
        # A PyTorch tensor converts only without its gradient, and from the CPU's memory.
        array = np.asarray(values.detach().cpu() if hasattr(values, "detach") else values)
    except ValueError:
        raise InputError(f"{what} must form a full array: its rows differ in length") from None
    if array.dtype.kind not in ("biufc" if rule == FINITE else "biuf"):
        found = "None" if values is None else array.dtype
        raise InputError(f"{what} must hold {'real ' * (rule != FINITE)}numbers, not {found}")
    fitting = (wanted in (None, length) for wanted, length in zip(axes.values(), array.shape, strict=True))
    if axes and not (array.ndim == len(axes) and all(fitting)):
        names = ", ".join(name if length is None else f"{length} {name}" for name, length in axes.items())
        raise InputError(f"{what} must have shape ({names}), not {array.shape}")
    rows = np.atleast_1d(array)
    step = max(_ENTRIES_AT_ONCE * len(rows) // max(rows.size, 1), 1)
    for start in range(0, len(rows), step):
        if not (good := _TESTS[rule](rows[start : start + step])).all():
            first, *rest = np.argwhere(~good)[0].tolist()
            index = (start + first, *rest)
            place = f" at {list(index)}" if array.ndim else ""
            raise InputError(f"{what} must be {rule}, but found {rows[index]}{place}")
    return array


def stretched(what: str, array: np.ndarray, *layouts: dict[str, int]) -> np.ndarray:
    """Broadcast to the layout, of named axes, that has as many axes as the array.

    A scalar or a vector along the resources takes the first layout. No other axis may be left out, since
    NumPy's rule would then take blocks for users or antennas whenever their numbers agree.
    """
    for layout in layouts:
        shape = tuple(layout.values())
        fits = all(
            found in (1, wanted) for found, wanted in zip(array.shape[::-1], shape[::-1], strict=False)
        )
        if fits and (array.ndim == len(shape) or (array.ndim <= 1 and "resources" in layout)):
            return np.broadcast_to(array, shape)
    wanted = " or ".join(f"({', '.join(layout)}) = {tuple(layout.values())}" for layout in layouts)
    raise InputError(f"{what} must have shape {wanted}, or 1 for any of these, not {array.shape}")


def user_gains(gains: ArrayLike | None, signal: dict[str, int], users: int) -> np.ndarray:
    """Return the gains as a view (blocks, antennas, users, resources), given the signal's axes."""
    array = numbers("gains", 1.0 if gains is None else gains)
    *leading, resources = signal.items()
    array = stretched("gains", array, signal, dict([*leading, ("users", users), resources]))
    if array.ndim == len(signal):
        array = array[..., None, :]
    if "antennas" not in signal:
        array = array[:, None]
    return np.broadcast_to(array, (*array.shape[:2], users, signal["resources"]))


def observed(
    users: int, resources: int, received: ArrayLike, noise_power: ArrayLike, gains: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Check what a detector is given, and return views of it.

    They are the signal and the noise power, both (blocks, antennas, K), and what `user_gains` returns.
    """
    signal = numbers("received", received)
    if signal.ndim not in (2, 3) or signal.shape[-1] != resources:
        raise InputError(
            f"received must have shape (blocks, {resources} resources) or "
            f"(blocks, antennas, {resources} resources), not {signal.shape}"
        )
    antennas = signal.shape[1] if signal.ndim == 3 else None
    if antennas is not None:
        require_integer("the number of antennas, received's second axis,", antennas, most=MAX_ANTENNAS)
    axes = signal_axes(len(signal), antennas, resources)
    noise = stretched("noise_power", numbers("noise_power", noise_power, POSITIVE), axes)
    if antennas is None:
        signal, noise = signal[:, None], noise[:, None]
    return signal, noise, user_gains(gains, axes, users)


def signal_axes(blocks: int, antennas: int | None, resources: int) -> dict[str, int]:
    """The named axes of a signal; without `antennas` it has no such axis."""
    return {"blocks": blocks, **({} if antennas is None else {"antennas": antennas}), "resources": resources}
