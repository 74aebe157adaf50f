"""Error rates from elsewhere, such as a paper or another simulator: a CSV table of rates or counts."""

import math
import re

from scmadesign.counts.points import METRICS
from scmadesign.counts.quoted_points import COUNT_KEYS, UNCODED_INFLATION, QuotedPoint
from scmadesign.errors import InputError, warn
from scmadesign.formats.contents import FormatNote, at_line, shown
from scmadesign.formats.reading import File
from scmadesign.formats.results.csv_rows import Row, cell_number, find_header, read_rows, ungrouped
from scmadesign.formats.results.records import Record
from scmadesign.formats.text.cells import from_csv_text
from scmadesign.formats.text.decoding import plain_characters

ADVICE = (
    "to draw error rates from elsewhere, give a CSV file with the columns ebn0_db and ber (or ser, or fer), "
    "or ebn0_db, bit_errors and bits"
)
# Eb/N0 (dB), EbN0, EbNo_dB and the like, as keys.
_AXIS = re.compile(r"e_?b_?n_?[0o](_?db)?")


def recognises(file: File) -> bool:
    """Whether the text has a header with Eb/N0, and with a rate or its counts."""
    return find_header(file.text, _is_header) is not None


def decode(file: File) -> list[Record]:
    """Return a curve for each value of the column `name`, or else one named after the file."""
    curves: dict[str, dict[float, Record]] = {}
    for line, row in read_rows(file.text, _is_header, required=("name",)):
        point, name = _point(line, row), from_csv_text(row.get("name", ""))
        if (place := point["ebn0_db"]) in curves.setdefault(name, {}):
            raise at_line(line, f"{place:g} dB appears twice: tell curves apart with a column `name`")
        if point.keys() & METRICS:
            curves[name][place] = point
    if len(curves) > 1 and name.lower() in ("total", "sum") and len(curves[name]) <= 1:
        raise at_line(line, "it looks like a row of totals, and not a curve: delete or rename it")
    if not any(curves.values()):
        raise InputError("no row below the header has an error rate above 0")
    spellings: dict[str, str] = {}
    for name in curves:
        if (first := spellings.setdefault(plain_characters(name).casefold().rstrip("."), name)) != name:
            warn(f"{file.path}: {shown(first)} and {shown(name)} are read as two curves", FormatNote)
    points = (point for own in curves.values() for point in own.values())
    if any(point.keys() & {"bits", "symbols"} and "frames" not in point for point in points):
        warn(
            f"{file.path}: the intervals assume uncoded SCMA, whose errors come in bursts of up to "
            f"{UNCODED_INFLATION}; for a coded link, add the columns frame_errors and frames",
            FormatNote,
        )
    return [
        {"name": name or file.path.stem, "axis": "ebn0_db", "settings": {}, "ber": list(own.values())}
        for name, own in curves.items()
    ]


def _is_header(keys: set[str]) -> bool:
    has_rate = not keys.isdisjoint(METRICS) or any(map(keys.issuperset, COUNT_KEYS.values()))
    return has_rate and any(map(_AXIS.fullmatch, keys))


def _point(line: int, row: Row) -> Record:
    places = [cell for key, cell in row.items() if _AXIS.fullmatch(key)]
    if len(places) != 1 or (place := cell_number(places[0])) is None or not math.isfinite(place):
        raise at_line(line, f"expected one Eb/N0 in dB, found {shown(' and '.join(places))}")
    point = {"ebn0_db": place, "sampling": QuotedPoint.sampling}
    for metric, (errors, trials) in COUNT_KEYS.items():
        rate = cell_number(row.get(metric, "0"))
        if rate is None or not 0 <= rate <= 1:
            raise at_line(line, f"{metric} must be a number from 0 to 1, not {shown(row[metric])}")
        if errors in row and trials in row:
            wrong, total = _count(line, row, errors), _count(line, row, trials)
            if not wrong <= total > 0:
                raise at_line(line, f"{trials} must be above 0, and at least {errors}")
            # The margin allows for a rate that is rounded to two digits.
            if metric not in row or abs(rate * total - wrong) <= 0.05 * wrong:
                point |= {metric: wrong / total, errors: wrong, trials: total}
                continue
            warn(
                f"line {line}: {metric} is not {errors} / {trials}, so it is drawn with no interval",
                FormatNote,
            )
        elif metric not in row and errors in row and row.keys().isdisjoint(METRICS):
            raise at_line(line, f"{errors} needs {trials} beside it")
        if rate:
            point[metric] = rate
        elif metric in row:
            warn(
                f"line {line}: a {metric.upper()} of 0 is left out, as its upper limit is unknown", FormatNote
            )
    return point


def _count(line: int, row: Row, key: str) -> int:
    if re.fullmatch(r"[1-9]\d{0,2}\.000", row[key]):
        raise at_line(line, f"the point in {shown(row[key])} may mark decimals or thousands: leave it out")
    if (count := cell_number(ungrouped(row[key]))) is None or not 0 <= count < 1e30 or count % 1:
        raise at_line(line, f"{key} must be a whole number from 0 up, not {shown(row[key])}")
    return int(count)
