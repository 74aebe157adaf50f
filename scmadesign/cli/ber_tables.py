"""Simulated curves as tables and as JSON."""

from collections.abc import Sequence
from typing import Any

from scmadesign.cli.console import print_table, say
from scmadesign.curves import AXIS_LABELS, REFERENCE_LABELS, BerPoint, Curve

_WIDEST_MARGIN = 0.75


def curve_records(curves: Sequence[Curve], target_ber: float | None) -> list[dict[str, Any]]:
    """The curves as JSON values, with what each needs for a target BER and its gain over the last."""
    records = [curve.to_dict() for curve in curves]
    if target_ber is not None:
        for record, curve in zip(records, curves, strict=True):
            needed, gain = curve.required_db(target_ber), curve.gain_db(curves[-1], target_ber)
            record |= {"target_ber": target_ber, "required_db": needed, "gain_db": gain}
    return records


def print_curves(
    curves: Sequence[Curve], target_ber: float | None, per_user: bool, worst_user: bool = False
) -> None:
    """Print one curve in full or several side by side, then what else was asked for."""
    if not any(curve.ber for curve in curves):
        return
    if len(curves) == 1:
        _print_one(curves[0], worst_user)
    else:
        _print_side_by_side(curves, worst_user)
    if any(not point.bit_errors for curve in curves for point in curve.ber):
        say("< marks the upper limit (95%) of a point without errors.")
    for curve in curves if per_user else []:
        if curve.ber:
            say(f"\N{BULLET} {curve.name}, BER of each user")
            users = [f"user {number + 1}" for number in range(len(curve.ber[0].user_ber))]
            rows = [[_place(curve, point), *map(_rate, point.user_ber)] for point in curve.ber]
            print_table([AXIS_LABELS[curve.axis], *users], rows, left=())
    if target_ber is not None:
        say()
        header = ["", f"{AXIS_LABELS[curves[0].axis]} for BER {target_ber:g}", f"gain over {curves[-1].name}"]
        rows = [
            [
                record["name"],
                _decibels(record["required_db"], "not crossed"),
                _decibels(record["gain_db"], "-"),
            ]
            for record in curve_records(curves, target_ber)
        ]
        columns = 3 if len(curves) > 1 else 2
        print_table(header[:columns], [row[:columns] for row in rows])


def _print_one(curve: Curve, worst_user: bool) -> None:
    references = [key for key in REFERENCE_LABELS if key in curve.ber[0].extras]
    header = [
        AXIS_LABELS[curve.axis],
        "BER",
        "95% interval",
        *["worst user"] * worst_user,
        "SER",
        "errors",
        "bits",
    ]
    rows = [
        [
            _place(curve, point),
            _ber(point),
            "{:.2e} to {:.2e}".format(*point.interval),
            *[_rate(max(point.user_ber))] * worst_user,
            _rate(point.ser),
            str(point.bit_errors),
            str(point.bits),
            *(_rate(point.extras[key]) for key in references),
        ]
        for point in curve.ber
    ]
    print_table([*header, *(REFERENCE_LABELS[key] for key in references)], rows, left=())


def _print_side_by_side(curves: Sequence[Curve], worst_user: bool) -> None:
    columns: list[tuple[str, dict[str, str]]] = []
    for curve in curves:
        at = {_place(curve, point): point for point in curve.ber}
        columns.append((curve.name, {place: _ber(point) + _margin(point) for place, point in at.items()}))
        if worst_user:
            columns.append(("worst user", {place: _rate(max(point.user_ber)) for place, point in at.items()}))
        for key, label in REFERENCE_LABELS.items():
            if curve.ber and key in curve.ber[0].extras:
                columns.append((label.split()[-1], {place: _rate(p.extras[key]) for place, p in at.items()}))
    places = dict.fromkeys(place for _, cells in columns for place in cells)
    rows = [[place, *(cells.get(place, "") for _, cells in columns)] for place in places]
    print_table([AXIS_LABELS[curves[0].axis], *(title for title, _ in columns)], rows, left=())
    say("BER, with the half-width of its 95% interval.")


def _place(curve: Curve, point: BerPoint) -> str:
    return f"{point.position(curve.axis):g}"


def _ber(point: BerPoint) -> str:
    return _rate(point.ber) if point.bit_errors else f"< {point.interval[1]:.1e}"


def _margin(point: BerPoint) -> str:
    if not point.bit_errors:
        return ""
    low, high = point.interval
    # So wide an interval is too lopsided for a margin to describe it.
    if (share := (high - low) / 2 / point.ber) > _WIDEST_MARGIN:
        return f" ({point.bit_errors} error{'s' * (point.bit_errors > 1)})"
    return f" \N{PLUS-MINUS SIGN}{share:3.0%}"


def _rate(value: float) -> str:
    return f"{value:.2e}" if value else "0"


def _decibels(value: float | None, missing: str) -> str:
    return missing if value is None else f"{value:.2f}"
