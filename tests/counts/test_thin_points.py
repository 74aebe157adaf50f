"""One rule says which rates are thin, and every output marks them."""

import dataclasses
import json
import re

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from results_samples import curve, point, transmitted, weighted_curve
from scipy.io import loadmat

import scmadesign as sd
from scmadesign.cli.ber_tables import print_curves
from scmadesign.cli.running import Job
from scmadesign.cli.simulating import Simulation


def failing(transmissions, users=1, level=3.0):
    """A coded point of six users, of whom so many fail together in so many of 652 transmissions."""
    failed = np.zeros((6, 652), bool)
    failed[:users, :transmissions] = True
    return transmitted(failed, level)


FIRM, THIN, CLEAN = failing(200, level=1.0), failing(2, level=2.0), failing(0)
CODED = curve(FIRM, THIN, CLEAN)


def test_a_coded_rate_rests_on_transmissions_and_not_on_bits_or_frames():
    assert THIN.bit_errors == 148
    assert [THIN.is_thin(metric) for metric in ("ber", "fer", "ser")] == [True, True, False]
    assert failing(5, users=6).is_thin("fer") and not failing(30).is_thin("fer")
    assert not transmitted(np.ones((6, 17), bool)).is_thin("fer")
    assert transmitted(np.ones((6, 2), bool)).is_thin("ser")


@given(st.integers(1, 300), st.integers(1, 6), st.sampled_from(["ber", "fer"]))
def test_an_unmarked_rate_is_known_within_about_a_factor_of_two(transmissions, users, metric):
    own = failing(transmissions, users)
    low, high = np.array(own.interval_of(metric)) / own.rate_of(metric)
    # The upper limit of a coded BER also allows for a few transmissions in which all users guess.
    unseen = 3.7 * (6 * 512 / 2) / own.bit_errors if metric == "ber" else 0
    assert low < 0.55 if own.is_thin(metric) else 0.47 < low < high < 1.85 + unseen


def test_importance_sampling_goes_by_its_effective_blocks():
    sure = weighted_curve().ber[1]
    unsure = dataclasses.replace(sure, effective_blocks=50.0)
    assert [str(each.rate("ber")) for each in (sure, unsure)] == ["1.00e-10", "1.00e-10?"]
    assert [each.is_thin("worst_user_ber") for each in (sure, unsure)] == [False, True]


@pytest.mark.parametrize("curves", [[CODED], [CODED, CODED]])
def test_the_terminal_marks_thin_rates_and_shows_no_rate_as_zero(curves, capsys):
    print_curves(curves, Simulation(per_user=True, job=Job()), worst_user=True)
    out = capsys.readouterr().out
    rows = [line.split() for line in out.splitlines()]
    assert all(row[1][-1] != "?" for row in rows if row[0] == "1")
    assert {row[1] for row in rows if row[0] == "2"} >= {"5.11e-04?", "3.07e-03?"}
    assert all(row[1] == "<" for row in rows if row[0] == "3")
    assert "7.39e-05?" in out and "148" not in out and "? marks" in out and "< marks" in out
    # The one zero that may stand in a row is the count of wrong frames.
    assert sum(row.count("0") for row in rows) == (len(curves) == 1)


def test_a_user_without_errors_has_the_binomial_limit():
    rate = THIN.user_rates("fer")[1]
    assert str(rate).startswith("<") and (1 - rate.high()) ** 652 == pytest.approx(0.025)


def test_notebook_latex_and_picture_mark_the_same_point(tmp_path):
    assert re.findall(r"[\d.e-]+\?", CODED._repr_html_()) == ["5.11e-04?", "7.39e-05?"]
    sd.save_results(CODED, tmp_path / "a.tex", metric="fer")
    text = (tmp_path / "a.tex").read_text()
    rows = [line for line in text.splitlines() if re.match(r"\$\d", line)]
    assert [("dagger" in row, "<" in row) for row in rows] == [(False, False), (True, False), (False, True)]
    assert r"$\dagger$ marks a rate that rests on too few independent errors" in text
    (ring,) = (line for line in sd.plot_ber(CODED, metric="fer").lines if "too few" in (line.get_gid() or ""))
    assert ring.get_xydata().tolist() == [[2, THIN.fer]]


def test_every_file_has_the_flag_and_comes_back_whole(tmp_path):
    curves = [CODED, curve(point(0, 1000), point(1, 3), name="plain")]
    for extension in ("json", "h5", "csv", "mat"):
        sd.save_results(curves, path := tmp_path / f"a.{extension}")
        assert extension == "mat" or sd.load_results(path) == curves
    flags = [False, True, True]
    assert [each["fer_thin"] for each in json.loads((tmp_path / "a.json").read_text())[0]["ber"]] == flags
    assert loadmat(tmp_path / "a.mat", simplify_cells=True)["results"][0]["fer_thin"].tolist() == flags
    with h5py.File(tmp_path / "a.h5") as file:
        assert file["curves/0/fer_thin"][:].tolist() == flags
    assert ",fer_thin," in (tmp_path / "a.csv").read_text()


def test_without_errors_a_whole_block_or_transmission_might_fail_at_once():
    for clean, groups in [
        (dataclasses.replace(CLEAN, symbol_errors=0, squared_symbol_errors=0), 652),
        (point(0, 0), 10**5),
    ]:
        for metric in clean.metrics:
            assert (1 - clean.interval_of(metric)[1]) ** groups == pytest.approx(0.025)
