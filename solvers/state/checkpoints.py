"""What the checkpoints of `optimize`, `tradeoff` and `construct` share: the clock, the history, upgrades."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from scmadesign.runtime.checkpoint import read_checkpoint, write_checkpoint
from scmadesign.runtime.history import HistoryStep
from scmadesign.runtime.keeper import Keeper, Run, keep
from scmadesign.solvers.state.threads import one_thread


@contextlib.contextmanager
def keep_search(run: Run, settings: Mapping[str, Any]) -> Iterator[Keeper]:
    """Keep a search, as `keep` does. A resumed one goes on with its checkpoint's clock and history."""
    with one_thread(), keep(run, settings) as keeper:
        keeper.carry_on(keeper.state.get("seconds", 0.0))
        keeper.history += [HistoryStep(**step) for step in keeper.state.get("history", [])]
        yield keeper


def save_search(keeper: Keeper, parts: Mapping[str, Any]) -> None:
    """Replace these parts of the state, and its clock and history, in one step that Ctrl-C cannot split."""
    history = [vars(step) for step in keeper.history]
    keeper.state = {**keeper.state, **parts, "seconds": keeper.seconds, "history": history}
    keeper.save_if_due()


def upgrade_checkpoint(run: Run) -> dict[str, Any]:
    """If the run resumes an earlier release's checkpoint, rewrite it in today's form. Return its settings."""
    if not (run.resume and run.checkpoint):
        return {}
    settings, state = read_checkpoint(run.checkpoint)
    if "searches" in state:  # It is a trade-off's. Each level's best point is in its search's elite.
        levels = {f"level {number}": {"search": each} for number, each in enumerate(state["searches"])}
        write_checkpoint(run.checkpoint, settings, levels | {"seconds": state["seconds"]})
    elif gains := state.pop("gains", None):  # It is a construction's, and `Ascent` takes up its best angles.
        of_med = ("scw", "grid") if settings["criterion"] == "med" else ("scw",)
        steps = [
            HistoryStep(stage, at, new if stage in of_med else math.nan, new) for stage, at, new in gains
        ]
        write_checkpoint(run.checkpoint, settings, state | {"history": [*map(vars, steps)]})
    elif design := state.pop("journal", None):
        if settings["method"] != "search":
            settings.setdefault("relaxation", "full")
        if settings["method"] == "randomization":
            del settings["weights"]
        if isinstance(state.get("sdr"), list):
            state["sdr"] = {"matrix": state["sdr"]}
        design["starts"] = design.pop("figures").get("starts")
        shared = {key: design.pop(key) for key in ("seconds", "history")}
        write_checkpoint(run.checkpoint, settings, shared | {"design": design | state})
    return settings


def to_lists(array: np.ndarray) -> list:
    """A complex array as JSON values, exactly."""
    return np.ascontiguousarray(array, complex).view(float).tolist()


def from_lists(values: list) -> np.ndarray:
    """The inverse of `to_lists`."""
    return np.array(values, float).view(complex)
