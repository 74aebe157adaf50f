"""Results as CSV: a row for each point, which repeats its curve's figures and settings.

Flat columns do not say which are settings, nor whether `007` is text. So a curve's first row also has the
cell `details`, with all but the points as JSON. Without it, as in the first release, the names decide.
"""

import csv
import dataclasses
import io
import json
import unicodedata
from typing import Any

from scmadesign.counts.coded_points import CodedPoint
from scmadesign.counts.curves import AXIS_LABELS
from scmadesign.counts.point_records import DERIVED_KEYS
from scmadesign.counts.points import METRICS
from scmadesign.counts.weighted_points import WeightedPoint
from scmadesign.errors import InputError, warn
from scmadesign.formats.contents import FormatNote, at_line, shown
from scmadesign.formats.native.records import require_known_version
from scmadesign.formats.reading import File
from scmadesign.formats.results.csv_rows import (
    Row,
    cell_number,
    column_key,
    find_header,
    read_rows,
    ungrouped,
)
from scmadesign.formats.results.records import (
    CODEBOOK,
    Record,
    results_version,
)
from scmadesign.formats.text.cells import csv_text, from_csv_text
from scmadesign.formats.text.decoding import plain_characters
from scmadesign.runtime.json_values import json_text

# A spreadsheet cuts a longer cell short.
_LONGEST_CELL = 32_767
_OWN_COLUMNS = ("curve", "details", "format_version")
_POINT_FIELDS = {
    each.name: each.type for kind in (CodedPoint, WeightedPoint) for each in dataclasses.fields(kind)
}
_POINT_KEYS = {
    *_POINT_FIELDS,
    *AXIS_LABELS,
    "sample_reuse",
    "worst_user_ber_bound",
    *(DERIVED_KEYS - {"sampling"}),  # `sampling` is also a setting of the curve.
    *(metric + ending for metric in METRICS for ending in ("_bound", "_analytic")),
}
# The figures of an evaluation, beside the fields of Metrics.
_FIGURE_KEYS = {
    *("users", "resources", "size", "sizes", "bound", "bound_gap", "diversity"),
    *("rate", "threshold_db", "user_information", "information", "sum_rate"),
}
_TEXT_KEYS = {"name", "axis", "codebook", "codewords", "version"}


def encode(records: list[Record]) -> bytes:
    """Return the file's bytes."""
    rows, total = [], sum(len(record["ber"]) for record in records)
    for number, record in enumerate(records, 1):
        shared = {key: value for key, value in record.items() if key not in ("ber", "settings", CODEBOOK)}
        own = [
            {"name": "", **point, **record["settings"], **shared} | point for point in record["ber"] or [{}]
        ]
        own[0]["details"] = _details(record, total)
        rows += [row | {"curve": number, "format_version": results_version(records)} for row in own]
    # The last column is never empty, so that the reader can recognise a truncated row.
    keys = [*dict.fromkeys(key for row in rows for key in row if key not in _OWN_COLUMNS), *_OWN_COLUMNS]
    text = io.StringIO()
    csv.writer(text).writerows([map(_cell, keys), *([_cell(row.get(key)) for key in keys] for row in rows)])
    return text.getvalue().encode()


def recognises(file: File) -> bool:
    """Whether the text has the header of a table of results."""
    return find_header(file.text, _is_header) is not None


def decode(file: File) -> list[Record]:
    """Return the records, also from a file that a spreadsheet has saved again."""
    rows = list(read_rows(file.text, _is_header, ("axis", "format_version")))
    if not rows:
        raise InputError("damaged or truncated results: there is no row below the header")
    for version in {row.get("format_version", "1") for _, row in rows}:
        require_known_version(_value("format_version", version))
    records = [_record(own) for own in _curves(rows)]
    saved, found = (
        {each.pop("points_in_file", 0) for each in records},
        sum(len(each["ber"]) for each in records),
    )
    if any(isinstance(count, int) and count > found for count in saved):
        note = "rows are missing from the results: they were deleted, or the file is truncated"
        warn(note, FormatNote)
    return records


def _details(record: Record, total: int) -> str:
    point_keys = list(dict.fromkeys(key for point in record["ber"] for key in point))
    details = record | {"ber": point_keys, "points_in_file": total}
    if len(json_text(details)) > _LONGEST_CELL:
        details.pop(CODEBOOK, None)
    return json_text(details)


def _cell(value: Any) -> Any:
    if isinstance(value, list | tuple | dict):
        return json_text(value)
    return csv_text(value) if isinstance(value, str) else value


def _is_header(keys: set[str]) -> bool:
    own = ({"squared_bit_errors", "ber_low"}, {"mpd", "closest_pair"}, {"axis", "details"})
    return any(keys >= pair for pair in own)


def _curves(rows: list[tuple[int, Row]]) -> list[list[tuple[int, Row]]]:
    """Group the rows by curve. Without a curve's number, rows with equal name and settings form one."""
    curves: list[list[tuple[int, Row]]] = []
    latest: dict[Any, list[tuple[int, Row]]] = {}
    for line, row in rows:
        key = row.get("curve") or tuple(cell for column, cell in row.items() if column not in _POINT_KEYS)
        # If one file was pasted below another, a curve's number recurs with a second `details` cell.
        if key not in latest or ("details" in row and any("details" in other for _, other in latest[key])):
            latest[key] = []
            curves.append(latest[key])
        latest[key].append((line, row))
        if (name := latest[key][0][1].get("name", "")) != row.get("name", ""):
            raise at_line(line, f"curve {key} is named both {shown(name)} and {shown(row.get('name', ''))}")
    return curves


def _record(rows: list[tuple[int, Row]]) -> Record:
    first = rows[0][1]
    described = next(((line, row["details"]) for line, row in rows if "details" in row), None)
    record = _inferred(first) if described is None else _described(*described)
    # The user may have given the curve another name in the table.
    written = unicodedata.normalize("NFC", csv_text(str(record.get("name"))))
    if written.split() != first.get("name", "").split():
        record["name"] = from_csv_text(first.get("name", ""))
    keys = {column_key(key): key for key in record["ber"]}
    record["ber"] = [_point(line, row, keys) for line, row in rows if keys]
    return record


def _described(line: int, cell: str) -> Record:
    try:
        details = json.loads(cell)
        return details | {"ber": [str(key) for key in details["ber"]]}
    except (ValueError, TypeError, KeyError, RecursionError):
        raise at_line(line, "damaged or truncated results: the cell `details` cannot be read") from None


def _inferred(row: Row) -> Record:
    """Infer a curve's figures and settings from the columns' names, for a file without `details`."""
    values = {key: _value(key, cell) for key, cell in row.items() if key not in _OWN_COLUMNS}
    record = {"name": values.pop("name", ""), "axis": values.pop("axis", None)}
    has_points = any(key in row for key in _POINT_FIELDS)
    point_keys = _POINT_KEYS | {str(record["axis"])}
    settings = {key: value for key, value in values.items() if key not in point_keys}
    if record["axis"] not in AXIS_LABELS:  # The noise is then the same at every point.
        settings |= {key: values[key] for key in ("ebn0_db", "esn0_db") if key in values}
    if "mpd" in row:  # from evaluate
        from scmadesign.geometry.metrics import Metrics

        figures = _FIGURE_KEYS | {each.name for each in dataclasses.fields(Metrics)}
        record |= {key: settings.pop(key) for key in list(settings) if key in figures}
    elif "accounting" in row:  # from ciama, whose rate is both a figure and a setting
        record |= {"rate": settings.get("rate"), "diversity": settings.pop("diversity", None)}
    elif "precoder" in row:  # from multicast, for which the SNR or the angle, if fixed, is a setting too
        held = "snr_db" if record["axis"] == "angle_deg" else "angle_deg"
        settings |= {held: values[held]} if held in values else {}
    return record | {"settings": settings, "ber": sorted(point_keys) if has_points else []}


def _point(line: int, row: Row, keys: dict[str, str]) -> Record:
    point = {keys[column]: _value(column, cell) for column, cell in row.items() if column in keys}
    for key, value in point.items():
        if _POINT_FIELDS.get(key) is int and not (isinstance(value, int | float) and value % 1 == 0):
            raise at_line(line, f"{key} must be a whole number, not {shown(row[key])}")
        if _POINT_FIELDS.get(key) is float and isinstance(value, str):
            raise at_line(line, f"{key} must be a number, not {shown(row[key])}")
    return point


def _value(key: str, cell: str) -> Any:
    """A cell as text, a truth value, a list, or a number in any country's spelling."""
    if key in _TEXT_KEYS:
        return from_csv_text(cell)
    text = plain_characters(cell).strip()
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if _POINT_FIELDS.get(key) is int or key in ("max_bits", "min_errors", "multiplicity", "seed"):
        text = ungrouped(text)
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        number = cell_number(text)
    return from_csv_text(cell) if number is None else number
