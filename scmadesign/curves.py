"""Simulated error rates: points with their raw counts, and curves of them."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from scmadesign.errors import InputError, require_number

CONFIDENCE = 0.95
AXIS_LABELS = {"ebn0_db": "Eb/N0 (dB)", "snr_db": "SNR (dB)", "angle_deg": "angle (deg)"}
# Computed rates that may stand beside a simulated BER.
REFERENCE_LABELS = {"ber_bound": "union bound", "ber_analytic": "analytic"}


@dataclass(frozen=True)
class BerPoint:
    """The counts at one Eb/N0. A symbol is wrong when any of its bits is.

    `squared_bit_errors` sums the square of each block's bit errors. `extras` holds what else is known of the
    point, such as `ber_bound`, `ser_bound`, `ber_analytic`, `snr_db` or `angle_deg`.
    """

    ebn0_db: float
    bit_errors: int
    bits: int
    symbol_errors: int
    symbols: int
    blocks: int
    squared_bit_errors: int
    user_bit_errors: tuple[int, ...]
    seconds: float
    extras: Mapping[str, float] = field(default_factory=dict)

    @property
    def ber(self) -> float:
        """The bit error rate. Where it is 0, quote the top of `interval` as an upper limit."""
        return self.bit_errors / self.bits

    @property
    def ser(self) -> float:
        """The symbol error rate."""
        return self.symbol_errors / self.symbols

    @property
    def user_ber(self) -> tuple[float, ...]:
        """Each user's bit error rate."""
        return tuple(errors * len(self.user_bit_errors) / self.bits for errors in self.user_bit_errors)

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval of the BER.

        Errors come in bursts within a block, so it is Clopper and Pearson's interval on counts divided by the
        measured excess variance. One imagined burst of half a block keeps that cautious when errors are few.
        """
        from scipy.special import betaincinv

        burst = self.bits / self.blocks / 2
        variance = self.squared_bit_errors - self.bit_errors**2 / self.blocks
        excess = max((variance + burst**2) / (self.bit_errors * (1 - self.ber) + burst), 1.0)
        wrong, right, tail = (
            self.bit_errors / excess,
            (self.bits - self.bit_errors) / excess,
            (1 - CONFIDENCE) / 2,
        )
        return (
            float(betaincinv(wrong, right + 1, tail)) if wrong else 0.0,
            float(betaincinv(wrong + 1, right, 1 - tail)) if right else 1.0,
        )

    def position(self, axis: str) -> float:
        """The point's place on an axis: `ebn0_db`, or a key of `extras`."""
        return self.ebn0_db if axis == "ebn0_db" else self.extras[axis]

    def to_dict(self) -> dict[str, Any]:
        """The counts and rates as JSON values."""
        low, high = self.interval
        counts = {key: value for key, value in vars(self).items() if key not in ("ebn0_db", "extras")}
        rates = {"ber": self.ber, "ber_low": low, "ber_high": high, "ser": self.ser}
        users = {"user_bit_errors": list(self.user_bit_errors), "worst_user_ber": max(self.user_ber)}
        return {"ebn0_db": self.ebn0_db, **rates, **counts, **users, **self.extras}


@dataclass(frozen=True)
class Curve:
    """Points along an axis, with the settings, seed and package version that reproduce them."""

    name: str
    ber: tuple[BerPoint, ...]
    settings: Mapping[str, Any]
    axis: str = "ebn0_db"

    def required_db(self, target_ber: float) -> float | None:
        """The Eb/N0 (or SNR) at which the BER falls to the target; None unless points with errors bracket it.

        It interpolates the logarithm of the BER between the two points.
        """
        require_number("the target BER", target_ber, above=0, below=1)
        points = sorted((point.position(self.axis), point.ber) for point in self.ber if point.bit_errors)
        for (left, above), (right, below) in itertools.pairwise(points):
            if above >= target_ber >= below and above > below:
                return left + (right - left) * math.log(above / target_ber) / math.log(above / below)
        return None

    def gain_db(self, other: "Curve", target_ber: float) -> float | None:
        """How many dB less than `other` this curve needs for the target; None if either does not cross it."""
        if not isinstance(other, Curve):
            raise InputError(f"expected a curve to compare with, not {type(other).__name__}")
        own, theirs = self.required_db(target_ber), other.required_db(target_ber)
        return None if own is None or theirs is None else theirs - own

    def to_dict(self) -> dict[str, Any]:
        """The curve as JSON values."""
        points = [point.to_dict() for point in self.ber]
        return {"name": self.name, "axis": self.axis, "settings": dict(self.settings), "ber": points}


def as_curves(curves: Curve | Iterable[Curve]) -> list[Curve]:
    """Return one curve or several as a list, and refuse anything else."""
    listed = list(curves) if isinstance(curves, Iterable) else [curves]
    for curve in listed:
        if not isinstance(curve, Curve):
            raise InputError(f"expected simulated curves, such as evaluate's, not {type(curve).__name__}")
    return listed
