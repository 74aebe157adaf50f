"""The worst user as the figure of merit: in points, the stopping rule, targets, files and pictures."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from known_curves import bpsk
from results_samples import transmitted

import scmadesign as sd

# Three BPSK users have a resource each, so each one's rate is that of BPSK at its own Eb/N0.
USERS = sd.Codebook(np.eye(3)[..., None] * [1, -1], "apart")
LOSSES = 0, 1, 3
LINK = {"path_loss_db": LOSSES, "worst_user": True, "workers": 1}


@pytest.fixture(scope="module")
def worst():
    return sd.evaluate(USERS, [6, 8, 9], **LINK, min_errors=1000, target_ber=1e-2)


def test_the_worst_user_has_the_highest_rate_and_need_not_have_the_most_errors():
    point = sd.BerPoint(
        0, 500, 4 * 10**4, 400, 2 * 10**4, 10**4, 700, (300, 200), 0, user_bits=(30_000, 10_000)
    )
    assert point.user_ber == (0.01, 0.02) and point.errors_of("worst_user_ber") == 200
    low, high = point.worst_user_interval()
    assert 0.0165 < low < 0.018 and 0.022 < high < 0.0235
    record = point.to_dict()
    assert [record[f"worst_user_ber{end}"] for end in ("", "_low", "_high")] == [0.02, low, high]
    assert record["user_ber"] == [0.01, 0.02] and sd.BerPoint.from_dict(record) == point
    assert sd.BerPoint.from_dict(record | {"user_bits": None}).user_ber == (0.015, 0.01)


def test_the_lower_limit_allows_for_every_user_that_might_have_come_out_highest():
    alone, among_six = (transmitted(np.tile(np.arange(500) < 40, (users, 1))) for users in (1, 6))
    assert among_six.worst_user_interval("fer")[0] < 0.93 * alone.worst_user_interval("fer")[0]
    assert among_six.worst_user_interval("fer")[1] == alone.worst_user_interval("fer")[1]


def test_the_stopping_rule_and_the_target_go_by_the_worst_user(worst):
    assert all(point.user_bit_errors[2] >= 1000 for point in worst.ber)
    low, high = worst.required_interval_db(1e-2)
    assert bpsk(low - 3) > 1e-2 > bpsk(high - 3) and high - low < 0.4
    assert len(worst.ber) == 4 and low < worst.ber[1].ebn0_db < high
    mean = dataclasses.replace(worst, settings={})
    assert mean.required_db(1e-2) < low and worst.gain_db(mean, 1e-2) == mean.gain_db(worst, 1e-2) == 0


@pytest.mark.parametrize(("level", "sampling"), [(8, "plain"), (16, "importance")])
def test_the_precision_is_the_worst_users(level, sampling):
    (point,) = sd.evaluate(USERS, level, **LINK, precision=0.04, sampling=sampling).ber
    (low, high), rate = point.worst_user_interval(), point.rate_of("worst_user_ber")
    assert high - low <= 0.08 * rate and rate == pytest.approx(bpsk(level - 3), rel=0.07)


def test_a_coded_run_counts_the_worst_users_frames_and_their_bursts():
    (point,) = sd.evaluate(USERS, 6, **LINK, code="nr:40/80", min_errors=60).ber
    assert point.errors_of("worst_user_fer") == point.user_frame_errors[2] >= 60
    assert point.user_bit_errors[2] ** 2 / point.user_frame_errors[2] <= point.user_squared_bit_errors[2]
    assert sum(point.user_squared_bit_errors) <= point.squared_bit_errors


def test_files_tables_and_pictures_follow_the_run(worst, cli):
    for name in ("run.h5", "run.csv", "run.json"):
        sd.save_results(worst, name)
        assert sd.load_results(name) == [worst]
    sd.save_results(worst, "run.tex")
    assert r"\caption{Worst user's bit error rate}" in Path("run.tex").read_text()
    assert "worst user&#x27;s BER" in worst._repr_html_()
    for options, rates in [
        ({}, [[max(point.user_ber) for point in worst.ber]]),
        ({"worst_user": False}, [[point.ber for point in worst.ber]]),
        ({"per_user": True}, np.transpose([point.user_ber for point in worst.ber]).tolist()),
    ]:
        ax = sd.plot_ber(worst, **options)
        assert [list(each.lines[0].get_ydata()) for each in ax.containers] == rates
        assert ax.get_ylabel().startswith("Worst user") == (not options)
    assert cli("plot", "run.h5", "--per-user", "-o", "a.svg").status == 0
    assert "apart, user 3" in Path("a.svg").read_text()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("evaluate huang --worst-user --sum-rate", "--worst-user applies only where errors are counted"),
        ("evaluate huang --worst-user --no-ber", "--worst-user applies only to a simulation"),
        ("evaluate huang --worst-user --metric ser --target-ber 0.1", "the BER and the FER"),
        ("evaluate huang --metric missed", "--activity"),
        ("plot huang --kind users --worst-user", "--worst-user applies to --kind ber"),
        ("plot huang --worst-user", "--worst-user needs results"),
        ("plot huang --per-user", "--per-user needs results"),
    ],
)
def test_what_has_no_worst_user_is_refused(cli, line, words):
    assert cli(*line.split()).refused(words)
