"""How a design run converged."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from scmadesign.errors import InputError, require_choice, require_number
from scmadesign.formats.loading import CodebookSource, load
from scmadesign.geometry.closed_forms import closed_form_bound
from scmadesign.plots import canvas
from scmadesign.runtime.history import HistoryStep

_RELAXATION = "sdr"
_OBJECTIVES = {
    "ber": "BER: approximate bound, or simulated",
    "rate": "Threshold $E_b/N_0$ (dB)",
    "custom": "Cost",
}
# An eigenvalue this far below the largest is the solver's rounding, and may be 0 or negative.
_LOWEST_RANK_RATIO = 1e-10
_MOST_FULL_MARKERS = 40


@canvas.styled
def plot_history(
    codebook: CodebookSource,
    ax: Axes | None = None,
    *,
    against: str = "step",
    bound: float | None = None,
    style: str | None = None,
) -> Axes:
    """Draw the minimum Euclidean distance (MED) at each step of a design run, below its upper bound.

    Each step of the semidefinite relaxation has two MEDs: that of its relaxed matrices, and the true MED of
    the codebook that is taken from them. The two meet as the rank ratio of `HistoryStep` falls to 0. That
    ratio is drawn in a panel below, or on a second scale if `ax` is given. A design for another objective
    shows that objective in place of the MED.

    against: `step` or `seconds`, the quantity on the horizontal axis.
    bound: the upper bound to draw. The default is the tightest closed-form bound for the codebook's size.
    style, ax: as for `plot_ber`.

    >>> from scmadesign import Codebook, HistoryStep, Provenance
    >>> steps = [HistoryStep("sdr", 0.1, 1.5, 2.0, rank_ratio=0.3), HistoryStep("polish", 0.2, 2.0)]
    >>> ax = plot_history(Codebook([[[1, -1]]], "bpsk", Provenance(history=steps)))
    >>> ax.get_title(), ax.figure.axes[1].get_ylabel()
    ('bpsk: convergence', 'Rank ratio')
    """
    require_choice("horizontal axis", against, ("step", "seconds"))
    loaded = load(codebook)
    if not (history := loaded.provenance.history):
        raise InputError(
            f"{loaded.name or 'the codebook'} has no convergence history: "
            "the .h5 files of `optimize` and of an optimising `construct` keep one"
        )
    bound = closed_form_bound(loaded) if bound is None else bound
    require_number("the bound", bound, least=0)
    places = np.arange(len(history)) if against == "step" else _column(history, "seconds")
    objective = str(loaded.provenance.parameters.get("objective", "med"))
    has_ranks = np.isfinite(_column(history, "rank_ratio")).any()
    if ax is None and has_ranks:
        ax, lowest = canvas.new_figure((6.4, 6.0)).subplots(2, sharex=True, height_ratios=(2.6, 1))
    else:
        ax = lowest = canvas.new_axes(ax)
    scores = np.where([step.stage == _RELAXATION for step in history], np.nan, _column(history, "objective"))
    if objective != "med" and np.isfinite(scores).any():
        ax.set(
            yscale="log" if objective == "ber" else "linear", ylabel=_OBJECTIVES.get(objective, "Objective")
        )
        _draw_stages(ax, history, places, scores)
    else:
        _draw_distances(ax, history, places, bound)
    if against == "step":
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    canvas.add_title(ax, loaded.name, "convergence")
    canvas.light_grid(ax)
    handles = ax.get_legend_handles_labels()[0]
    if lowest is not ax:
        canvas.light_grid(lowest)
        _draw_ranks(lowest, history, places)
    elif has_ranks:
        _draw_ranks(twin := ax.twinx(), history, places)
        handles += twin.lines
    lowest.set_xlabel("Step" if against == "step" else "Time (s)")
    canvas.add_legend(lowest, handles, below=lowest is not ax)
    return ax


def _column(history: Sequence[HistoryStep], field: str) -> np.ndarray:
    return np.array([getattr(step, field) for step in history], float)


def _draw_distances(ax: Axes, history: Sequence[HistoryStep], places: np.ndarray, bound: float) -> None:
    meds, thin = _column(history, "med"), canvas.current_style().scale
    best = np.fmax.accumulate(meds)
    ax.axhline(bound, color="0.2", linestyle=":", linewidth=thin, label=f"upper bound, {bound:.4f}")
    ax.step(places, best, where="post", color="0.6", linewidth=thin, label=f"best so far, {best[-1]:.4f}")
    relaxed = _half_steps(history, places, "objective")
    if np.isfinite(relaxed[1]).any():
        lone: dict[str, Any] = {"marker": "_"} if np.isfinite(relaxed[1]).sum() == 1 else {}
        ax.plot(*relaxed, "--", color=canvas.series_style(1)["color"], label="SDR: relaxed MED", **lone)
    _draw_stages(ax, history, places, meds)
    ax.set_ylabel(r"MED / $\sqrt{E_s}$")


def _draw_stages(ax: Axes, history: Sequence[HistoryStep], places: np.ndarray, values: np.ndarray) -> None:
    """A marker for each stage. Only the relaxation's steps follow from one another, and are joined."""
    stages = np.array([step.stage for step in history])
    others = [stage for stage in dict.fromkeys(stages.tolist()) if stage != _RELAXATION]
    for stage in dict.fromkeys(stages[np.isfinite(values)].tolist()):
        own = stages == stage
        look = canvas.series_style(0 if stage == _RELAXATION else others.index(stage) + 2)
        look["markersize"] *= 0.4 if own.sum() > _MOST_FULL_MARKERS else 0.6 if own.sum() > 1 else 1
        if stage == _RELAXATION:
            ax.plot(*_half_steps(history, places, "med"), label="SDR: true MED", **look)
        else:
            ax.plot(places[own], values[own], linestyle="none", label=canvas.plain_name(stage), **look)


def _draw_ranks(ax: Axes, history: Sequence[HistoryStep], places: np.ndarray) -> None:
    at, ratios = _half_steps(history, places, "rank_ratio")
    ax.plot(at, np.maximum(ratios, _LOWEST_RANK_RATIO), ".-", color="0.3", markersize=2, label="rank ratio")
    ax.set(yscale="log", ylabel="Rank ratio")
    ax.set_ylim(min(ax.get_ylim()[0], 0.01), 1.5)
    ax.yaxis.set(major_locator=LogLocator(numticks=5), minor_locator=NullLocator())


def _half_steps(history: Sequence[HistoryStep], places: np.ndarray, field: str) -> np.ndarray:
    """The places and values (2, n) of the relaxation's steps, with NaN to break the line between runs.

    A run ends at a step of another stage, or where the penalty's weight returns to its first value.
    """
    numbers = np.flatnonzero([step.stage == _RELAXATION for step in history])
    weights = _column(history, "weight")[numbers]
    restarts = (weights[1:] == weights[:1]) & (weights[:-1] != weights[:1])
    breaks = np.flatnonzero((np.diff(numbers) > 1) | restarts) + 1
    return np.insert(np.array([places, _column(history, field)])[:, numbers], breaks, np.nan, axis=1)
