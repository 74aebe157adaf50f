"""Simulated curves as tables and as JSON."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from scmadesign.cli.console import print_table, say
from scmadesign.cli.simulating import Simulation
from scmadesign.counts.coded_points import CodedPoint
from scmadesign.counts.crossing import Crossing
from scmadesign.counts.curves import Curve, axis_label, crossings_with_warnings, shown_metric
from scmadesign.counts.estimates import THIN_MARK, THIN_MEANING, footnotes
from scmadesign.counts.metric_names import of_all_users, short_name
from scmadesign.counts.points import BerPoint
from scmadesign.counts.tables import as_text, references
from scmadesign.errors import counted
from scmadesign.formats.results.comparing import gains_over_each


def curve_records(curves: Sequence[Curve], options: Simulation) -> list[dict[str, Any]]:
    """The curves as JSON values, with what each needs for the target and its gain over the last codebook."""
    records, metric = [curve.to_dict() for curve in curves], options.metric or "ber"
    if options.target_ber is not None:
        crossings = crossings_with_warnings(curves, options.target_ber, metric)
        last = [own for own, curve in zip(crossings, curves, strict=True) if not curve.is_baseline][-1]
        for record, own in zip(records, crossings, strict=True):
            gain = own.gain_over(last)
            record |= {
                f"target_{metric}": options.target_ber,
                "required_db": own.place_db,
                "required_interval_db": own.interval_db,
                "required_thin": own.is_thin,
                "gain_db": gain,
                "gain_interval_db": None if own is last else own.gain_interval_over(last),
                "gain_thin": gain is not None and (own.is_thin or last.is_thin),
            }
        if options.gain_of is not None:
            name, gains = gains_over_each(curves, crossings, options.gain_of)
            for record, each in zip(records, gains, strict=False):
                record["gain_of"] = {"name": name, "db": each.place_db, "interval_db": each.interval_db}
    return records


def print_curves(curves: Sequence[Curve], options: Simulation, worst_user: bool = False) -> None:
    """Print one curve in full or several side by side, then what else was asked for.

    worst_user: whether a column with the worst user's BER stands beside the mean.
    """
    if not (points := [point for curve in curves for point in curve.ber]):
        return
    usual = ["fer", "ber"] if any(isinstance(point, CodedPoint) for point in points) else ["ber"]
    usual += [each for each in ("missed", "false_alarm") if any(point.has(each) for point in points)]
    metrics = [shown_metric(curves, each) for each in ([options.metric] if options.metric else usual)]
    if len(curves) == 1:
        cells = _print_rows(curves[0].rows(metrics[0], worst_user))
    else:
        cells = [cell for metric in metrics for cell in _print_side_by_side(curves, metric, worst_user)]
    shown = [point for point in points if point.has(metrics[0])]
    if any(point.extras.get(f"{metrics[0]}_bound", 1) < point.interval_of(metrics[0])[0] for point in shown):
        say("The union bound is for joint maximum-likelihood detection, so another detector can exceed it.")
    for curve in (each for each in curves if options.per_user and each.ber):
        cells += _print_users(curve, "fer" if of_all_users(metrics[0]) == "fer" else "ber")
    for note in footnotes(cells):
        say(note)
    if options.target_ber is not None:
        _print_target(
            curves, options.target_ber, shown_metric(curves, options.metric or "ber"), options.gain_of
        )


def print_thresholds(curves: Sequence[Curve]) -> None:
    """Print the Eb/N0 that each codebook needs for a code rate, and its users' mutual information."""
    if not (found := [(curve, curve.threshold) for curve in curves if curve.threshold]):
        return
    rows = [
        {"": curve.name, "threshold (dB)": f"{each.ebn0_db:.2f}", **_by_user(each.user_information, ".3f")}
        for curve, each in found
    ]
    print_table(*as_text(rows))
    say(f"The Eb/N0 from which all users can carry rate {found[0][1].rate:g}, and their mutual information.")
    for curve, threshold in found:
        if threshold.information:
            say(f"\N{BULLET} {curve.name}, mutual information of each user")
            axis = axis_label(curve.axis)
            _print_rows([{axis: f"{at:g}", **_by_user(own, ".3f")} for at, own in threshold.information])


def print_sum_rates(curves: Sequence[Curve]) -> None:
    """Print each codebook's sum rates, beside those of Gaussian signals."""
    for curve in (each for each in curves if each.sum_rate):
        say(f"\N{BULLET} {curve.name}, sum rate in bits per block")
        rows = [
            [f"{place:g}", f"{bits:.3f}", f"{low:.3f} to {high:.3f}", f"{gaussian:.3f}"]
            for place, bits, low, high, gaussian in curve.sum_rate
        ]
        print_table([axis_label(curve.axis), "sum rate", "95% interval", "Gaussian signals"], rows, left=())


def _print_rows(rows: Sequence[Mapping[str, Any]]) -> list[Any]:
    """Print cells under their titles. Like the next two functions, return the cells for their footnotes."""
    print_table(*as_text(rows), left=())
    return [cell for row in rows for cell in row.values()]


def _print_users(curve: Curve, metric: str) -> list[Any]:
    say(f"\N{BULLET} {curve.name}, {metric.upper()} of each user")
    axis = axis_label(curve.axis)
    return _print_rows([{axis: _place(curve, at), **_by_user(at.user_rates(metric))} for at in curve.ber])


def _print_side_by_side(curves: Sequence[Curve], metric: str, worst_user: bool) -> list[Any]:
    columns: list[tuple[str, dict[str, Any]]] = []
    estimates: list[Any] = []
    for curve in curves:
        at = {_place(curve, point): point for point in curve.ber if point.has(metric)}
        own = {place: curve.estimate_at(point, metric) for place, point in at.items()}
        estimates += own.values()
        columns.append((curve.name, {place: f"{own[place]}{_margin(at[place], metric)}" for place in at}))
        if worst_user:
            columns.append(("worst user", {place: at[place].rate("worst_user_ber") for place in at}))
        # Where an option is varied, a bound may exist for only some of its values.
        beside = {place: references(point, metric) for place, point in at.items()}
        for label in dict.fromkeys(label for each in beside.values() for label in each):
            columns.append(
                (label.split()[-1], {place: each.get(label, "") for place, each in beside.items()})
            )
    places = sorted({place for _, cells in columns for place in cells}, key=float)
    rows = [[place, *(str(cells.get(place, "")) for _, cells in columns)] for place in places]
    print_table([axis_label(curves[0].axis), *(title for title, _ in columns)], rows, left=())
    name = short_name(metric)
    say(f"{name[0].upper()}{name[1:]}, with the half-width of its 95% interval.")
    return [*estimates, *(cell for _, cells in columns for cell in cells.values())]


def _print_target(curves: Sequence[Curve], target: float, metric: str, gain_of: str | None) -> None:
    say()
    crossings = crossings_with_warnings(curves, target, metric)
    best, gains = gains_over_each(curves, crossings, gain_of)
    header = ["", f"{axis_label(curves[0].axis)} for {short_name(metric)} {target:g}", "95% interval"]
    rows = [
        [curve.name, *_decibels(each, "not crossed")] for curve, each in zip(curves, crossings, strict=True)
    ]
    if gains:
        header += [f"gain of {best} over it", "95% interval"]
        rows = [[*row, *_decibels(gain, "-")] for row, gain in zip(rows, gains, strict=True)]
    print_table(header, rows)
    if any(each.is_thin for each in crossings):
        say(f"{THIN_MARK} marks a figure that rests on {THIN_MEANING}.")


def _by_user(cells: Iterable[Any], style: str | None = None) -> dict[str, Any]:
    return {f"user {user}": format(cell, style) if style else cell for user, cell in enumerate(cells, 1)}


def _place(curve: Curve, point: BerPoint) -> str:
    return f"{point.position(curve.axis):g}"


def _margin(point: BerPoint, metric: str) -> str:
    """Return the interval's relative half-width, or for a rate with few errors their count instead."""
    if not (rate := point.rate_of(metric)):
        return ""
    if point.is_thin(metric) and point.sampling == "plain":
        if isinstance(point, CodedPoint) and of_all_users(metric) in ("ber", "fer"):
            return f" ({counted(point.errors_of(metric.replace('ber', 'fer')), 'wrong frame')})"
        return f" ({counted(point.errors_of(metric), 'error')})"
    low, high = point.interval_of(metric)
    return f" \N{PLUS-MINUS SIGN}{(high - low) / 2 / rate:3.0%}"


def _decibels(figure: Crossing, missing: str) -> tuple[str, str]:
    """The cells of a figure and of its interval."""
    interval = " to ".join(f"{end:z.2f}" for end in figure.interval_db or ()) or "-"
    return (
        missing if figure.place_db is None else f"{figure.place_db:z.2f}{THIN_MARK * figure.is_thin}",
        interval,
    )
