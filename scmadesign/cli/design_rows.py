"""The lines in which `optimize` shows its objective's figures, and the gains over other codebooks."""

import math
import re

import scmadesign as sd

_ROLES = {
    "start": "your start",
    "rival": "your rival",
    "catalogue": "catalogue's best",
    "published": "best published",
}


def objective_rows(design: "sd.Design") -> list[tuple[str, str]]:
    """Each line has a label and a text."""
    asked = design.codebook.provenance.parameters
    rows = [(name, f"{value:.3f}") for name, value in design.extras.items()]
    if design.measure is None:
        return rows + [("before the polish", f"{design.unpolished_med:.4f}")] * (asked["objective"] == "med")
    rows += [] if design.standings else [(design.measure, "not measured")]
    names = {each.role: each.name for each in design.standings}
    is_best_published = "published" in names and names["published"] == names.get("catalogue")
    for each in design.standings:
        if is_best_published and each.role == "published":
            continue
        figure = _error_rate(each) if design.simulated else _level(each.value, *each.interval)
        if each.role == "design":
            rows += [(design.measure, figure), ("detector", f"{design.detector}, for every figure")]
            continue
        is_reordered = list(each.order or ()) != sorted(each.order or ())
        order = f"with its users in the order {','.join(str(user + 1) for user in each.order or ())}"
        name = each.name + " (also the best published)" * (is_best_published and each.role == "catalogue")
        rows.append((_ROLES[each.role], ", ".join(filter(None, [figure, name, order * is_reordered]))))
        if each.gain is not None and each.gain_interval:
            rows.append(("gain over it", gain_text(each.gain, *each.gain_interval, bool(design.simulated))))
    if design.stronger_published and not _has_stronger_as_rival(design):
        rows.append(("not in the catalogue", f"{design.stronger_published}; --rival gives the gain over it"))
    if "rate" in asked:
        rows.append(("", "This assumes one turn of the detector and many fades in a frame; --code does not."))
    return rows


def _has_stronger_as_rival(design: "sd.Design") -> bool:
    """Whether a rival, which is named after its file, is the public codebook that the catalogue lacks."""
    words = re.split("[ /]", design.stronger_published or "")
    return any(each.role == "rival" and f"{each.name}.mat" in words for each in design.standings)


def gain_text(gain: float, low: float, high: float, is_factor: bool) -> str:
    """A gain in dB or as a factor in errors, with its interval."""
    if low == high:
        return "none: the design is this codebook"
    factor = f"a factor of {gain:.2f} in errors (95% interval {low:.2f} to {high:.2f})"
    may_tie = low <= (1 if is_factor else 0) <= high
    return (factor if is_factor else _level(gain, low, high)) + ", so they may tie" * may_tie


def _error_rate(standing: "sd.Standing") -> str:
    rate, (low, high) = standing.value, standing.interval
    return f"{rate:.2e} (95% interval {low:.2e} to {high:.2e})" if rate else f"< {high:.1e} (no errors)"


def _level(value: float, low: float, high: float) -> str:
    return (
        f"{value:.2f} dB (95% interval {low:.2f} to {high:.2f})" if math.isfinite(value) else "out of reach"
    )
