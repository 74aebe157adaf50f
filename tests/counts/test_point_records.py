"""Points and curves of every kind: their metrics, and their JSON form."""

import dataclasses
import json
import math

import numpy as np
import pytest

from scmadesign import BerPoint, CodedPoint, Curve, InputError, WeightedPoint
from scmadesign.counts.curves import Threshold

PLAIN = BerPoint(8.0, 30, 12000, 25, 6000, 1000, 70, (10, 20), 0.1, {"esn0_db": 11.0})
WEIGHTED = WeightedPoint(
    **vars(PLAIN),
    weighted_bit_errors=3e-8,
    weighted_symbol_errors=2e-8,
    weighted_user_bit_errors=(1e-8, 2e-8),
    ber_relative_error=0.05,
    ser_relative_error=0.04,
    effective_blocks=7.5,
)


def coded(failed: np.ndarray, ebn0_db: float = 3.0) -> CodedPoint:
    """A point whose failed frames, (users, transmissions), each have one wrong bit in ten."""
    errors, squared = int(failed.sum()), int((failed.sum(axis=0) ** 2).sum())
    users = tuple(failed.sum(axis=1).tolist())
    counts = errors, 10 * failed.size, errors, 10 * failed.size, 10 * failed.shape[1], squared, users
    frames = {"frame_errors": errors, "frames": failed.size, "user_frame_errors": users}
    return CodedPoint(
        ebn0_db, *counts, 0.0, **frames, squared_frame_errors=squared, squared_symbol_errors=squared
    )


def test_every_kind_comes_back_from_json():
    threshold = Threshold(0.5, 2.9, (0.5, 0.6), ((6.0, (0.7, 0.8)),))
    curve = Curve(
        "mine", (PLAIN, WEIGHTED, coded(np.eye(2, 9, dtype=int))), {}, "esn0_db", threshold=threshold
    )
    record = json.loads(json.dumps(curve.to_dict()))
    assert Curve.from_dict(record) == curve
    assert record["threshold_db"] == curve.threshold_db == 2.9
    assert [record["ber"][1][key] for key in ("sampling", "trusted")] == ["importance", False]
    assert BerPoint.from_dict(PLAIN.to_dict() | {"ber_bound": math.nan, "frames": None}) == PLAIN


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"bits": None}, "lacks bits"),
        ({"bits": "many"}, "bits cannot be"),
        ({"blocks": 0}, "counted nothing"),
    ],
)
def test_a_damaged_record_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        BerPoint.from_dict(PLAIN.to_dict() | change)


def test_silent_users_have_rates_of_their_own_which_a_table_leaves_out_where_all_send():
    counts = {"active_count": 1500, "silent_count": 500, "missed_count": 30, "false_alarm_count": 5}
    point = dataclasses.replace(PLAIN, **counts, squared_missed_count=40, squared_false_alarm_count=5)
    record = point.to_dict()
    assert (record["missed"], record["false_alarm"]) == (0.02, 0.01) and BerPoint.from_dict(record) == point
    assert record["missed_low"] < 0.02 < record["missed_high"] and "missed" not in PLAIN.to_dict()
    cells = [row["missed detection rate"] for row in Curve("mine", (point, PLAIN), {}).rows("missed")]
    assert list(map(str, cells)) == ["2.00e-02", ""]


def test_rates_of_a_weighted_point_come_from_its_weights():
    assert (WEIGHTED.ber, WEIGHTED.ser) == (3e-8 / 12000, 2e-8 / 6000)
    assert np.mean(WEIGHTED.user_ber) == pytest.approx(WEIGHTED.ber, rel=1e-12, abs=0)
    assert WEIGHTED.interval[1] / WEIGHTED.ber == pytest.approx(math.exp(1.96 * 0.05), rel=1e-4)


@pytest.mark.parametrize("together", [False, True])
def test_the_frame_interval_covers_the_truth_though_users_fail_together(together):
    random = np.random.default_rng(0)
    draws = [np.broadcast_to(random.random((1 if together else 6, 500)) < 0.02, (6, 500)) for _ in range(300)]
    low, high = np.array([coded(failed).interval_of("fer") for failed in draws]).T
    assert 0.93 <= np.mean((low <= 0.02) & (high >= 0.02)) < 1


@pytest.mark.filterwarnings("ignore:mine")
def test_a_target_for_each_metric():
    failed = np.arange(1000).reshape(2, 500)
    curve = Curve("mine", (coded(failed < 100, 3.0), coded(failed < 1, 4.0)), {})
    assert curve.required_db(1e-2, "fer") == pytest.approx(3.5)
    assert curve.required_db(1e-2) == pytest.approx(3.0)
    with pytest.raises(InputError, match="only a coded link"):
        PLAIN.rate_of("fer")
