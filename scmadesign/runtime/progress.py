"""How long calls report progress. The library itself prints nothing."""

from collections.abc import Callable
from dataclasses import dataclass

from scmadesign.errors import InputError


@dataclass(frozen=True)
class Progress:
    """The current stage, the share of it that is done (None if unknown), and a line of detail."""

    stage: str
    fraction: float | None
    detail: str


ProgressCallback = Callable[[Progress], None]


def report(callback: ProgressCallback | None, stage: str, fraction: float | None, detail: str) -> None:
    """Pass progress to the callback, if there is one."""
    if callback is not None:
        if not callable(callback):
            raise InputError(f"progress must be a function that takes a Progress, not {callback!r}")
        callback(Progress(stage, None if fraction is None else min(fraction, 1.0), detail))
