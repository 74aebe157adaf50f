"""The Eb/N0 that a target rate needs: its interval, and the reasons for having none."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from known_curves import bpsk, drawn_curve
from results_samples import coded_curve, curve, point, transmitted

from scmadesign.cli.ber_tables import curve_records, print_curves
from scmadesign.cli.running import Job
from scmadesign.cli.simulating import Simulation
from scmadesign.counts.crossing import find_crossing
from scmadesign.errors import shell_wording

pytestmark = pytest.mark.filterwarnings("error")


def true_fer(level):
    return 0.1 * 10 ** (-2 * (level - 3))


def simulated(random, frame_errors, users_together, shared_numbers):
    """A curve whose points each stop at so many wrong frames."""
    points, draws = [], None
    for level in (3.0, 3.3, 3.6):
        if draws is None or not shared_numbers:
            draws = random.random((1 if users_together else 6, 60 * frame_errors))
        failed = np.broadcast_to(draws < true_fer(level), (6, draws.shape[1]))
        end = np.searchsorted(failed.sum(axis=0).cumsum(), frame_errors) + 1
        points.append(transmitted(failed[:, :end], level))
    return curve(*points)


@pytest.mark.parametrize("shared_numbers", [False, True])
@pytest.mark.parametrize("users_together", [False, True])
@pytest.mark.parametrize("level", [3.03, 3.3, 3.45])
def test_the_interval_covers_the_true_level_and_is_not_much_wider(level, users_together, shared_numbers):
    random = np.random.default_rng(0)
    curves = [simulated(random, 100, users_together, shared_numbers) for _ in range(200)]
    found = [own for each in curves if (own := each.crossing(true_fer(level), "fer")).interval_db]
    low, high = np.array([own.interval_db for own in found]).T
    assert np.mean((low <= level) & (level <= high)) >= 0.93
    assert np.median(high - low) < 2.5 * 3.92 * np.std([own.place_db for own in found])


def test_the_ends_are_where_the_limits_of_the_points_meet_the_target():
    points = point(0, 102000), point(2, 10200), point(4, 1020), point(6, 102), point(8, 10)
    low, high = curve(*points).required_interval_db(1e-3)
    lows, highs = np.log([each.interval for each in points]).T
    assert low < 4 < high
    straight = np.array([np.interp(-math.log(1e-3), -limits, range(0, 9, 2)) for limits in (lows, highs)])
    assert low < straight[0] and straight[1] < high
    assert np.array([low, high]) - 4 == pytest.approx(straight - 4, rel=0.2)


def test_the_place_follows_the_bend_that_the_neighbours_show():
    """BPSK needs 6.790 dB for a BER of 1e-3, and the straight line from 6 to 8 dB gives 6.690 dB."""
    points = drawn_curve(np.random.default_rng(0), bpsk, range(0, 11, 2), 10**6, most=10**13).ber
    whole, pair = (curve(*each).crossing(1e-3) for each in (points, points[3:5]))
    assert (whole.place_db, pair.place_db) == pytest.approx((6.790, 6.690), abs=0.005)
    assert pair.interval_db[0] < 6.6 < whole.interval_db[0] < 6.790
    assert 6.790 < whole.interval_db[1] < 6.95 < pair.interval_db[1]


@given(
    st.lists(st.tuples(st.integers(0, 6), st.sampled_from([0, 1, 50, 1000, 1001, 10**6])), max_size=7),
    st.sampled_from([1e-5, 1e-3, 0.5]),
)
def test_any_points_give_a_place_among_them_and_within_its_interval(counts, target):
    found = find_crossing([point(*each) for each in counts], "ebn0_db", target, "ber")
    if found.place_db is not None:
        assert min(counts)[0] <= found.place_db <= max(counts)[0]
        assert found.interval_db[0] <= found.place_db <= found.interval_db[1]


def test_an_end_that_the_points_do_not_bound_is_infinite():
    flat = curve(point(0, 101), point(1, 99), point(2, 100))
    assert flat.required_interval_db(1e-4)[1] == math.inf


@pytest.mark.parametrize(
    ("errors", "target", "words"),
    [
        ((1000, 100), 1e-2, "already 1.00e-03 at 0 dB, so add points before"),
        ((1000, 100), 1e-5, "still 1.00e-04 at 1 dB, so add points beyond"),
        ((1000, 0), 1e-4, "no errors at 1 dB, so add points between them or raise max_bits"),
        ((0, 0), 1e-4, "no point has errors"),
        ((100, 1000), 5e-4, "does not fall"),
    ],
)
def test_no_answer_comes_with_its_reason(errors, target, words):
    mine = curve(*(point(*each) for each in enumerate(errors)))
    wide = curve(point(0, 10**5), point(9, 10), name="wide")
    for ask in (mine.required_db, mine.required_interval_db, lambda target: wide.gain_db(mine, target)):
        with pytest.warns(UserWarning) as caught:
            assert ask(target) is None
        assert str(caught[-1].message).startswith("mine: the BER") and words in str(caught[-1].message)
        assert caught[-1].filename == __file__


def test_a_target_that_suits_frames_suggests_them():
    with pytest.warns(UserWarning, match="if you meant the frame error rate, give metric='fer'"):
        assert coded_curve().required_db(0.05) is None
    with shell_wording(), pytest.warns(UserWarning, match="give --metric fer"):
        assert (
            curve_records([coded_curve()], Simulation(target_ber=0.05, job=Job()))[0]["required_db"] is None
        )


def test_an_answer_from_a_thin_point_is_marked_and_so_is_a_gain_over_it(capsys):
    firm, thin = curve(point(0, 10**4), point(2, 100), name="firm"), curve(point(0, 10**4), point(4, 1))
    with pytest.warns(UserWarning, match="too few independent errors at 4"):
        assert thin.required_db(1e-3) == pytest.approx(1)
    with pytest.warns(UserWarning, match="mine: .* too few independent errors at 4"):
        records = curve_records([firm, thin], Simulation(target_ber=1e-3, job=Job()))
        print_curves([firm, thin], Simulation(target_ber=1e-3, job=Job()))
    assert [(each["required_thin"], each["gain_thin"]) for each in records] == [(False, True), (True, True)]
    *_, first, second, note = (line.split() for line in capsys.readouterr().out.splitlines())
    assert (first[1], {first[5], second[5]}, second[1], note[0]) == ("1.00", {"-", "0.00?"}, "1.00?", "?")


def test_a_gain_has_its_interval_in_python_json_and_the_table(capsys):
    mine, other = curve(point(0, 10**4), point(1, 100)), curve(point(3, 10**4), point(4, 100))
    low, high = mine.gain_interval_db(other, 1e-3)
    assert 2 < low < mine.gain_db(other, 1e-3) < high < 4
    records = curve_records([mine, other], Simulation(target_ber=1e-3, job=Job()))
    assert [each["gain_interval_db"] for each in records] == [(low, high), None]
    print_curves([mine, other], Simulation(target_ber=1e-3, job=Job()))
    assert capsys.readouterr().out.splitlines()[-1].endswith(f"{low:.2f} to {high:.2f}")
