"""What precoders radiate, against the angle."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from scmadesign.antennas.multicast.linear_array import ENDFIRE_STEP, SECTOR_DEG
from scmadesign.antennas.multicast.precoders import radiated_power
from scmadesign.antennas.multicast.sequence_sets import SequenceSet
from scmadesign.errors import InputError
from scmadesign.plots import canvas

_MOST_PRECODERS = 8
_QUANTITY = "Radiated power over its mean"


@canvas.styled
def plot_radiation(sequences: SequenceSet, ax: Axes | None = None, *, style: str | None = None) -> Axes:
    """Draw the radiated power against the angle, for the first eight precoders of a set and a random one.

    Precoders with the same pattern share a line. The patterns ripple too fast to be told apart in one panel,
    so a new figure has a panel for each, all on one scale, and the top panel is returned. If `ax` is given,
    it holds all the patterns. `style` is `screen` or `ieee`.

    >>> from scmadesign import sequences
    >>> [ax.get_title("left") for ax in plot_radiation(sequences("golay")).figure.axes]
    ['golay 1, 2, pair', 'random']
    """
    if not isinstance(sequences, SequenceSet):
        raise InputError(f"expected the result of sequences(), not {type(sequences).__name__}")
    _, antennas, resources = sequences.precoders.shape
    directions = max(4 * antennas, 2048)
    angles = np.degrees(np.arcsin(np.linspace(-np.pi, np.pi, directions, endpoint=False) / ENDFIRE_STEP))
    patterns = _patterns(sequences, directions)
    if own_figure := ax is None:
        strips = canvas.new_figure((6.4, 1.0 + 1.3 * len(patterns))).subplots(len(patterns), sharex=True)
    else:
        strips = [canvas.new_axes(ax)] * len(patterns)
    ax = strips[0]
    top = 1.05 * max(power.max() for power in patterns.values())
    for number, (strip, (label, power)) in enumerate(zip(strips, patterns.items(), strict=True)):
        is_random = number == len(patterns) - 1
        colour = "0.5" if is_random else canvas.series_style(number)["color"]
        dashes = "-" if own_figure or is_random else canvas.DASHES[number % len(canvas.DASHES)]
        strip.plot(angles, power, dashes, color=colour, label=label, zorder=2 - is_random / 10)
        strip.set(xlim=(-SECTOR_DEG, SECTOR_DEG), ylim=(0, top))
        strip.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        canvas.light_grid(strip)
        if own_figure:
            strip.set_title(label, loc="left", fontsize="medium")
    strips[-1].set_xlabel("Angle (deg)")
    if own_figure:
        ax.figure.supylabel(_QUANTITY, fontsize="medium")
    else:
        ax.set_ylabel(_QUANTITY)
        canvas.add_legend(ax)
    if canvas.current_style().titles:
        (ax.figure.suptitle if own_figure else ax.set_title)(f"{antennas} antennas, K = {resources}")
    return ax


def _patterns(sequences: SequenceSet, directions: int) -> dict[str, np.ndarray]:
    """Each distinct pattern under the label of the precoders that radiate it, and the random one's last."""
    named = {str(number): each for number, each in enumerate(sequences.precoders[:_MOST_PRECODERS], 1)}
    if sequences.pair_precoder is not None:
        named["pair"] = sequences.pair_precoder
    lines: list[tuple[np.ndarray, list[str]]] = []
    for name, precoder in named.items():
        power = radiated_power(precoder, directions)
        if alike := [names for drawn, names in lines if np.allclose(drawn, power)]:
            alike[0].append(name)
        else:
            lines.append((power, [name]))
    patterns = {f"{canvas.plain_name(sequences.family)} {', '.join(names)}": power for power, names in lines}
    return patterns | {"random": radiated_power(sequences.random_precoder, directions)}
