"""Curves as records, the plain values that every results format stores.

A record is a curve's `to_dict()`: its `name`, `axis`, `settings` and points (`ber`), and any other keys,
which are its *figures*, such as the MED. The formats carry whatever keys they are given.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from scmadesign.codebook import Codebook
from scmadesign.counts.curves import Curve
from scmadesign.counts.points import BerPoint
from scmadesign.counts.quoted_points import QuotedPoint
from scmadesign.errors import InputError
from scmadesign.formats.contents import complex_from, shown
from scmadesign.formats.native import records as codebook_records

CODEBOOK = "stored_codebook"
Record = dict[str, Any]
# What Python raises when a value in a record is of the wrong kind or missing.
DAMAGE = (TypeError, ValueError, LookupError, AttributeError, ArithmeticError)


@dataclass(frozen=True, kw_only=True)
class StoredCurve(Curve):
    """A curve from a file, with the `figures` that the file holds beside its points."""

    figures: Mapping[str, Any]

    def to_dict(self) -> Record:
        """The curve and its figures as JSON values."""
        return {"name": self.name, **self.figures, **Curve.to_dict(self)}


def to_record(curve: Curve) -> Record:
    """Return a curve's values, with the codebook if it has one. The design's history is left out."""
    record = curve.to_dict()
    if (codebook := getattr(curve, "codebook", None)) is not None:
        pairs = np.stack([codebook.codewords.real, codebook.codewords.imag], axis=-1).tolist()
        record[CODEBOOK] = codebook_records.to_record(codebook) | {"history": [], "codewords": pairs}
    return record


def from_record(record: Any) -> tuple[StoredCurve, Codebook | None]:
    """Check a record from a file, and return its curve and any codebook stored with it."""
    if not isinstance(record, dict):
        raise InputError(f"expected a curve, found {shown(record)}")
    codebook_records.require_known_version(record.get("format_version", 1))
    for key, kind in (("name", str), ("axis", str), ("settings", dict), ("ber", list)):
        if not isinstance(record.get(key), kind):
            raise InputError(f"damaged results: a curve's {key} is missing or of the wrong kind")
    try:
        curve = Curve.from_dict(record | {"settings": frozen(record["settings"])})
        for point in curve.ber:
            _check_point(point, curve.axis)
        own = {*curve.to_dict(), "format_version", CODEBOOK}
        figures = {key: value for key, value in record.items() if key not in own}
        return StoredCurve(**vars(curve), figures=figures), _codebook(record.get(CODEBOOK))
    except DAMAGE as error:
        cause = error if isinstance(error, InputError) else "a value is missing or of the wrong kind"
        raise InputError(f"damaged results in the curve {shown(record['name'])}: {cause}") from None


def point_columns(record: Record) -> dict[str, np.ndarray]:
    """Return each key of the points as an array, with NaN or empty text where a point lacks the key."""
    columns = {}
    for key in dict.fromkeys(key for point in record["ber"] for key in point):
        values = [point.get(key) for point in record["ber"]]
        sample = next((value for value in values if value is not None), math.nan)
        absent = "" if isinstance(sample, str) else np.full(np.shape(sample), math.nan)
        columns[key] = np.array([absent if value is None else value for value in values])
    return columns


def results_version(records: list[Record]) -> int:
    """Return the version of a file of these records. Only users that differ in M need version 2."""
    return 2 if any("sizes" in record.get(CODEBOOK, ()) for record in records) else 1


def frozen(values: Mapping[str, Any]) -> Record:
    """Return the values with tuples, as the simulations have them, in place of JSON's lists."""

    def freeze(value: Any) -> Any:
        return tuple(map(freeze, value)) if isinstance(value, list) else value

    return {key: freeze(value) for key, value in values.items()}


def _check_point(point: BerPoint, axis: str) -> None:
    if axis != "ebn0_db" and axis not in point.extras:
        raise InputError(f"a point has no place on the axis {shown(axis)}")
    if not math.isfinite((place := point.position(axis)) + point.ebn0_db):
        raise InputError("a point's place on the axis is not a finite number")
    if isinstance(point, QuotedPoint):
        return
    counts = [value for value in vars(point).values() if isinstance(value, int)]
    is_possible = (
        min(counts) >= 0
        and sum(point.user_bit_errors) == point.bit_errors <= point.bits
        and point.symbol_errors <= point.symbols
        and point.blocks_together >= 1
        and (not point.batch_blocks or sum(point.batch_bit_errors) == point.bit_errors)
        and len(point.user_bits) == len(point.user_bit_errors)
        and all(errors <= bits for errors, bits in zip(point.user_bit_errors, point.user_bits, strict=True))
        and all(0 <= low <= high <= 1 and high > 0 for low, high in map(point.interval_of, point.metrics))
    )
    if not is_possible:
        raise InputError(f"the counts of the point at {place:g} contradict one another")


def _codebook(stored: Record | None) -> Codebook | None:
    if stored is None:
        return None
    real, imaginary = np.moveaxis(np.array(stored["codewords"], float), -1, 0)
    return Codebook(complex_from(real, imaginary), *codebook_records.from_record(stored))
