"""The table of codebooks' metrics, and the note on those that were too costly to find."""

from collections.abc import Sequence

import scmadesign as sd
from scmadesign.cli.console import print_table, warn

_LEFT_OUT = "-"
# The rows that stand above error rates.
_BRIEF = ("MED", "MPD", "PAPR (dB)")


def print_metrics(results: list["sd.Evaluation"], is_brief: bool) -> None:
    """Print a column for each codebook, with all its metrics or only the main three."""
    columns = [_column(result) for result in results]
    rows = [[label, *(column[label] for column in columns)] for label in (_BRIEF if is_brief else columns[0])]
    print_table(["", *(result.name for result in results)], rows)


def note_costly_metrics(results: list["sd.Evaluation"]) -> None:
    """Say on standard error which figures of the full table are missing, and why."""
    for result in results:
        figures = result.metrics
        missing = {
            "the exact MED (its range is proved)": figures.med is None,
            "the pairs at the MED": figures.multiplicity is None,
            "the pairs near it": figures.near_pairs is None,
            "the resource distances": figures.resource_distances is None,
        }
        if names := [name for name, absent in missing.items() if absent]:
            warn(f"{result.name}: left out as too costly to search for: {', '.join(names)}")


def _column(result: "sd.Evaluation") -> dict[str, str]:
    from scmadesign.codebook import sizes_text
    from scmadesign.geometry.metrics import NEAR_MARGIN, range_text

    figures, codebook = result.metrics, result.codebook
    sizes = codebook.size if codebook.has_one_size else f"({sizes_text(codebook.sizes)})"
    proved = range_text(figures.med_low or 0, figures.med_high or 0)
    return {
        "users, resources, codewords": f"{codebook.users}, {codebook.resources}, {sizes}",
        "MED": proved if figures.med is None else _figure(figures.med),
        "  pairs at that distance": _figure(figures.multiplicity, "d"),
        f"  pairs within {NEAR_MARGIN} of it": _figure(figures.near_pairs, "d"),
        "  by the largest user energy": _figure(figures.med_peak_user),
        "  upper bound": _figure(result.bound),
        "  below the bound by": _figure(result.bound_gap),
        "a user's points on a resource": _figure(figures.projections, "d"),
        "  entries in MPA's tables": _figure(figures.table_entries, "d"),
        "multiply-adds, MPA iteration": _figure(figures.mpa_operations, "d"),
        "  exact detection": _figure(figures.exact_operations, "d"),
        "short cycles": _figure(figures.short_cycles, "d"),
        "MPD": _figure(figures.mpd),
        "diversity": _figure(figures.diversity, "d"),
        "PAPR (dB)": _figure(figures.papr_db, ".2f"),
        "user energies": _spread(figures.user_energies),
        "users' own distances": _spread(figures.user_distances),
        "resource distances": _spread(figures.resource_distances or ()),
    }


def _figure(value: float | None, style: str = ".4f") -> str:
    return _LEFT_OUT if value is None else format(value, style)


def _spread(values: Sequence[float | None]) -> str:
    known = [value for value in values if value is not None]
    return " to ".join(dict.fromkeys(map(_figure, (min(known), max(known))))) if known else _LEFT_OUT
