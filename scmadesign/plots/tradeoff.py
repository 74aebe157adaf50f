"""The best MED found at each level of a limit, and the catalogue's codebooks for comparison."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

from scmadesign.codebook import sizes_text
from scmadesign.codebooks.catalogue import catalogue, load_entry
from scmadesign.errors import InputError
from scmadesign.plots import canvas
from scmadesign.solvers.tradeoff import TradeoffPoint

_AXES = {
    "mpd": ("mpd", "Minimum product distance (MPD)"),
    "papr": ("papr_db", "Peak-to-average power ratio (dB)"),
}
# Entries with less than this share of the front's least MED would squeeze the front into a corner.
_LOWEST_SHARE = 0.5


@canvas.styled
def plot_tradeoff(
    points: Sequence[TradeoffPoint], ax: Axes | None = None, *, style: str | None = None
) -> Axes:
    """Draw the points that `tradeoff` returned, and mark the catalogue's codebooks of the same size.

    A catalogue entry is labelled if there is room for its name, and those with the largest minimum Euclidean
    distance come first. Entries far below the points are left out.

    style, ax: as for `plot_ber`.

    >>> import scmadesign as sd
    >>> ax = plot_tradeoff([TradeoffPoint(sd.load("chen"), 1.0708, 0.776, 0.07, "mpd")])
    >>> ax.get_ylabel(), "sd-med-6x4" in [text.get_text() for text in ax.texts]
    ('Minimum Euclidean distance (MED)', True)
    """
    if (
        not isinstance(points, Sequence)
        or not points
        or not all(isinstance(each, TradeoffPoint) for each in points)
    ):
        raise InputError("expected the list of points that `tradeoff` returns")
    (figure, label), first = _AXES[points[0].limit], points[0].codebook
    shape = first.resources, sorted(first.sizes)
    ax, lowest = canvas.new_axes(ax), _LOWEST_SHARE * min(point.med for point in points)
    ax.plot(
        [getattr(each, figure) for each in points],
        [each.med for each in points],
        label="best found",
        **canvas.series_style(0),
    )
    entries = [
        each for each in catalogue() if (each.resources, sorted(each.sizes)) == shape and each.med >= lowest
    ]
    # A product distance over another number of resources cannot be set beside the front's.
    degrees = sorted(first.graph.user_degrees)
    entries = [each for each in entries if sorted(load_entry(each.name).graph.user_degrees) == degrees]
    places = {
        each.name: (getattr(each, figure), each.med) for each in sorted(entries, key=lambda each: -each.med)
    }
    if places:
        marks: dict[str, Any] = canvas.series_style(1) | {"linestyle": "none", "markerfacecolor": "none"}
        ax.plot(*zip(*places.values(), strict=True), label="catalogue", **marks)
    ax.set(xlabel=label, ylabel="Minimum Euclidean distance (MED)")
    ax.margins(0.08)
    sizes = first.size if first.has_one_size else f"({sizes_text(first.sizes)})"
    canvas.add_title(ax, "", f"trade-off for (J, K, M) = ({first.users}, {first.resources}, {sizes})")
    canvas.light_grid(ax)
    canvas.add_legend(ax)
    _name_where_there_is_room(ax, places)
    return ax


def _name_where_there_is_room(ax: Axes, places: dict[str, tuple[float, float]]) -> None:
    ax.figure.figure.draw_without_rendering()
    legend, gap = ax.get_legend(), 5 * canvas.current_style().scale
    taken = [legend.get_window_extent()] if legend else []
    for name, place in places.items():
        for across, up in ((1, 0), (-1, 0), (0, -1), (0, 1)):
            alignment: dict[str, Any] = {
                "ha": ("center", "left", "right")[across],
                "va": ("center", "bottom", "top")[up],
            }
            text = ax.annotate(
                name, place, (across * gap, up * gap), textcoords="offset points", size="small", **alignment
            )
            box = text.get_window_extent()
            if not box.count_overlaps(taken) and not canvas.is_in_the_way(text, ax):
                taken.append(box)
                break
            text.remove()
