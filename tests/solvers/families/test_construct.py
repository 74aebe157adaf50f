"""`construct` from Python: searches, refusals, interruption and resumption."""

import itertools
import math
import pickle
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import scmadesign as sd
from oracles import all_parts
from scmadesign.geometry.metrics import mpd
from scmadesign.geometry.pairs.walk import Walk
from scmadesign.plots.parameter_map import plot_parameter_map
from scmadesign.runtime import clock
from scmadesign.solvers.families import stages as family_run

GRID = {"alpha": [2, 3, 4], "beta": [1.2, 1.6]}
RUNS = {
    "grid": {"family": "star-qam", **GRID},
    "grid then scw": {"family": "star-qam", **GRID, "rotation": "scw", "restarts": 3},
    "cm then scp": {"family": "cm", "rotation": "scp", "restarts": 2, "seed": 5},
}


def stop_at(call):
    calls = itertools.count(1)

    def progress(_):
        if next(calls) == call:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize("criterion", ["med", "mpd", "distance"])
def test_the_map_holds_each_points_own_value(criterion):
    result = sd.construct("star-qam", **GRID, criterion=criterion)
    points = [sd.construct("star-qam", alpha=a, beta=b) for a in GRID["alpha"] for b in GRID["beta"]]
    values = [
        {"med": each.med, "mpd": mpd(each.codebook), "distance": each.mother_distance}[criterion]
        for each in points
    ]
    np.testing.assert_allclose(result.parameter_map.values.ravel(), values)
    assert result.codebook == points[np.argmax(values)].codebook
    assert result.history[-1].med == pytest.approx(result.med)


def test_gam_searches_where_nothing_is_published():
    result = sd.construct("gam-zero-papr", users=4, degree=3, rho=2)
    assert result.parameter_map.values.shape == (500, 1)
    assert mpd(result.codebook) == pytest.approx(result.parameter_map.values.max())


def test_the_heat_map_shows_the_values_and_marks_the_best():
    result = sd.construct("star-qam", alpha=[2, 3, 4.5], beta=[1.2, 1.6])
    ax = plot_parameter_map(result)
    np.testing.assert_array_equal(ax.collections[0].get_array(), result.parameter_map.values.T)
    across, up = ax.lines[0].get_xydata()[0]
    assert (ax.xaxis.get_major_formatter()(across), up) == ("3", result.parameters["beta"])
    assert plot_parameter_map(result.parameter_map, ax) is ax
    with pytest.raises(sd.InputError, match="without a search"):
        plot_parameter_map(sd.construct("md-scma"))


def test_given_angles_are_used_or_improved():
    listed = sd.load("gam-scw")
    given = {"graph": listed.graph, "angles": listed.provenance.parameters["angles"]}
    assert sd.construct("gam", **given).codebook == listed
    assert sd.construct("gam", **given, rotation="scw", restarts=1).med > sd.med(listed)


def test_an_own_mother_constellation_at_any_scale():
    family = sd.construct("md-scma", size=8)
    own = sd.construct("custom", mother=1e5 * family.mother)
    np.testing.assert_allclose(own.codebook.codewords, family.codebook.codewords)


def test_uneven_and_idle_resources_are_served():
    result = sd.construct(
        "gam", graph=[[1, 1, 1], [0, 0, 0], [1, 1, 0], [0, 0, 1]], rotation="scp", restarts=2
    )
    assert result.resource_distances[1] is None
    assert result.med == pytest.approx(sd.med(result.codebook))


def test_one_bit_reaches_the_bound_and_its_latin_form_warns():
    assert sd.construct("one-bit", restarts=5).med == pytest.approx(2)
    with pytest.warns(UserWarning, match="MED is 0"):
        sd.construct("one-bit", rotation="latin")


def test_provenance_and_seeds():
    result, again, other = (sd.construct("gam", rotation="scw", restarts=4, seed=seed) for seed in (3, 3, 4))
    assert result.codebook == again.codebook != other.codebook
    provenance = result.codebook.provenance
    assert (provenance.method, provenance.seed, provenance.version) == ("gam", 3, sd.__version__)
    assert provenance.parameters["restarts"] == {"scw": 4}
    meds = [step.med for step in result.history]
    assert meds == sorted(meds) and meds[-1] == pytest.approx(result.med, abs=1e-6)
    assert pickle.loads(pickle.dumps(result)).codebook == result.codebook


@pytest.mark.parametrize("share", [0, 0.3, 0.8])
@pytest.mark.parametrize("name", RUNS)
def test_an_interrupted_run_keeps_its_best_and_resumes_to_the_same_codebook(name, share, tmp_path):
    updates, checkpoint = [], tmp_path / "run.checkpoint"
    whole = sd.construct(**RUNS[name], progress=updates.append)
    with pytest.raises(sd.Interrupted) as stop:
        sd.construct(
            **RUNS[name], checkpoint=checkpoint, progress=stop_at(2 + int(share * (len(updates) - 1)))
        )
    partial = stop.value.partial
    assert partial.stop_reason == "interrupted"
    assert partial.med == pytest.approx(sd.med(partial.codebook))
    rest = []
    resumed = sd.construct(**RUNS[name], checkpoint=checkpoint, resume=True, progress=rest.append)
    assert (resumed.codebook, resumed.stop_reason) == (whole.codebook, "complete")
    assert [step.med for step in resumed.history] == [step.med for step in whole.history]
    assert share < 0.8 or len(rest) <= len(updates) / 2


@pytest.mark.parametrize("name", ["grid then scw", "cm then scp"])
def test_the_result_does_not_depend_on_the_workers(name):
    run = RUNS[name] | {"restarts": 8}
    with ThreadPoolExecutor(3) as threads:
        assert sd.construct(**run, executor=threads).codebook == sd.construct(**run).codebook


@pytest.mark.slow
def test_worker_processes_give_the_same_result():
    run = RUNS["cm then scp"]
    assert sd.construct(**run, workers=2).codebook == sd.construct(**run).codebook


def test_ctrl_c_before_the_first_point_has_nothing_to_keep(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(family_run.Ascent, "run", interrupt)
    with pytest.raises(sd.Interrupted) as stop:
        sd.construct("gam", rotation="scw")
    assert stop.value.partial is None


def test_resuming_with_other_settings_names_them(tmp_path):
    run = {"rotation": "scw", "restarts": 1, "checkpoint": tmp_path / "run"}
    sd.construct("gam", **run)
    with pytest.raises(sd.InputError, match=r"theta was 0\.0635 and is now 0\.1; seed was 0 and is now 2"):
        sd.construct("gam", **run, theta=0.1, seed=2, resume=True)


@pytest.mark.parametrize("name", RUNS)
def test_the_time_limit_gives_every_stage_a_turn(name, monkeypatch):
    updates = []
    monkeypatch.setattr(time, "monotonic", lambda: len(updates))  # Each step takes a second.
    more = {"restarts": 50} if "then" in name else {}
    result = sd.construct(**RUNS[name] | more, time_limit=4, progress=updates.append)
    assert result.stop_reason == "time-limit"
    assert result.med == pytest.approx(sd.med(result.codebook))
    assert len({update.stage for update in updates}) == 1 + ("then" in name)


@pytest.mark.parametrize("rotation", ["latin", "scp", "scw"])
@pytest.mark.parametrize("family", ["cm", "star-qam"])
def test_a_run_without_time_for_any_restart_still_gives_a_codebook(family, rotation):
    run = {"rotation": rotation, "time_limit": 1e-9} | ({"criterion": "mpd"} if family == "star-qam" else {})
    with warnings.catch_warnings(action="ignore"):
        result = sd.construct(family, **run)
    assert (result.stop_reason, result.codebook.codewords.shape) == ("time-limit", (6, 4, 4))
    assert result.mother_distance > 0.1


LARGE = {"users": 12, "resources": 8, "degree": 4, "size": 16}


def test_a_codebook_too_large_to_measure_is_still_built():
    with pytest.warns(UserWarning, match="too large to measure"):
        result = sd.construct("md-scma", **LARGE)
    assert math.isnan(result.med)
    assert result.codebook.codewords.shape == (12, 8, 16)


@pytest.mark.parametrize(
    ("family", "arguments", "rule"),
    [
        ("star", {}, "unknown family"),
        ("star-qam", {"alpha": 1}, "alpha must be above 1"),
        ("star-qam", {"beta": [0.5, 2]}, "beta must be above 1"),
        ("star-qam", {"alpha": "3"}, "alpha must be a finite number"),
        ("star-qam", {"alpha": []}, "alpha must be a finite number"),
        ("star-qam", {"alpha": np.linspace(2, 3, 10_000)}, "the grid has 200000 points"),
        ("star-qam", {"theta": 0.1}, "no parameter theta"),
        ("star-qam", {"size": 2}, "M of at least 4"),
        ("star-qam", {"criterion": "ber"}, "unknown criterion"),
        ("star-qam", LARGE, "too large for 800 exact MEDs"),
        ("gam", {"rho": -1}, "rho must be above -1"),
        ("gam", {"theta": np.nan}, "theta must be a finite number"),
        ("gam", {"criterion": "med"}, "every parameter is fixed"),
        ("gam", {"size": 6}, "power of two"),
        ("gam", {"rotation": "star"}, "unknown gam rotation"),
        ("gam", {"graph": [[1, 1], [1, 0]]}, "needs a regular graph"),
        ("gam", {"graph": [[1, 1], [1, 1]], "users": 3}, "disagrees with J = 3"),
        ("gam", {"mother": [[1, -1]]}, "use the family custom"),
        ("gam-zero-papr", {"users": 4, "degree": 1}, "N of at least 2"),
        ("md-scma", {"search": True}, "has no parameters"),
        ("md-scma", {"restarts": 3}, "restarts would have no effect"),
        ("md-scma", {"workers": 2}, "workers applies only to the restarts"),
        ("md-scma", {"seed": 3}, "seed would have no effect"),
        ("md-scma", {"time_limit": 3}, "time_limit would have no effect"),
        ("md-scma", {"angles": np.zeros((6, 2))}, "N = 2 rows"),
        ("md-scma", {"angles": np.ones((2, 6)) * 1j}, "real numbers"),
        ("md-scma", {"angles": np.zeros((2, 6)), "rotation": "latin"}, "one or the other"),
        ("md-scma", {**LARGE, "rotation": "scw"}, "too large for scw"),
        ("cm", {"size": 128}, "M N of at most 128"),
        ("cm", {"restarts": 0}, "restarts must be at least 1"),
        ("cm", {"seed": -1}, "seed must be at least 0"),
        ("cm", {"time_limit": 0}, "time limit must be above 0"),
        ("one-bit", {"size": 4}, "M = 2 only"),
        ("lds-qpsk", {"size": 8}, "M = 4 only"),
        ("custom", {}, "needs a mother constellation"),
        ("custom", {"mother": [1, -1]}, "a matrix of numbers"),
        ("custom", {"mother": [[1, -1], [1]]}, "equal lengths"),
        ("custom", {"mother": [[1, 2, 3]]}, "power of two"),
        ("custom", {"mother": [[1, np.inf]]}, "NaN or infinite"),
        ("custom", {"mother": [[1, -1], [2, 2]]}, "row 2 .* same for every codeword"),
        ("custom", {"mother": [[1, 1, 2, 3], [1, 1, 3, 2]]}, "must all differ"),
        ("custom", {"mother": [[1, -1], [1, -1]], "size": 4}, "disagrees with M = 4"),
    ],
)
def test_refusals_name_the_rule(family, arguments, rule):
    with pytest.raises(sd.InputError, match=rule):
        sd.construct(family, **arguments)


@pytest.mark.parametrize(
    ("family", "arguments", "rule"),
    [
        ("one-bit", {"users": 17, "resources": 256, "degree": 16}, "too large for scw: use rotation='scp'"),
        ("gam", {"users": 40, "rotation": "scp"}, "too large for scp: use rotation='latin'"),
        ("gam", {"users": 2, "resources": 32, "degree": 32, "size": 256, "rotation": "scp"}, "for scp"),
        ("gam", {"users": 2, "resources": 128, "degree": 128, "size": 256, "time_limit": 1}, r"N M\^2 of"),
    ],
)
def test_sizes_that_could_not_keep_a_limit_are_refused(family, arguments, rule):
    with pytest.raises(sd.TooLargeError, match=rule):
        sd.construct(family, **arguments)


@pytest.mark.parametrize("arguments", [{"alpha": [2, 3]}, {"alpha": 2, "rotation": "scw"}])
def test_a_distance_that_outlasts_the_limit_is_dropped(arguments, monkeypatch):
    """The deadline must reach the search for the closest pair, and not only the loop around it."""

    def endless(*_):
        assert clock.seconds_left() < 100
        raise clock.OutOfTime

    monkeypatch.setattr(Walk, "batches", endless)
    with pytest.warns(UserWarning, match="before its first step"):
        result = sd.construct("star-qam", beta=1.6, **arguments, time_limit=50)
    assert result.stop_reason == "time-limit" and math.isnan(result.med)
    monkeypatch.undo()
    assert result.codebook == sd.construct("star-qam", alpha=2, beta=1.6).codebook


@pytest.mark.parametrize("family", ["star-qam", "md-scma", "gam", "lds-qpsk", "one-bit"])
@pytest.mark.parametrize(("users", "resources"), [(3, 2), (4, 3)])
def test_users_who_share_all_their_resources_are_told_apart(family, users, resources):
    fixed = {"alpha": 3, "beta": 1.6} if family == "star-qam" else {}
    result = sd.construct(family, users=users, resources=resources, **fixed, rotation="scw", restarts=2)
    assert len({bytes(column) for column in result.codebook.graph.matrix.T}) < users
    points = all_parts(result.codebook).sum(axis=1)
    assert result.med == pytest.approx(pdist(np.c_[points.real, points.imag]).min())
    assert result.med > 0.5


@pytest.mark.parametrize("name", ["grid", "grid then scw"])
def test_a_distance_that_is_too_costly_loses_only_its_own_point_or_restart(name, monkeypatch, tmp_path):
    def failing_at(call, function):
        calls = itertools.count(1)

        def wrapped(*arguments):
            if next(calls) == call:
                raise sd.TooLargeError("too many steps")
            return function(*arguments)

        return wrapped

    monkeypatch.setattr(family_run.metrics, "med", failing_at(3, family_run.metrics.med))
    objective = family_run.Rotations
    monkeypatch.setattr(objective, "near", failing_at(5, objective.near))
    run = {**RUNS[name], "checkpoint": tmp_path / "run"}
    result = sd.construct(**run)
    monkeypatch.undo()
    assert result.stop_reason == "complete" and np.isnan(result.parameter_map.values).sum() == 1
    assert result.med == pytest.approx(sd.med(result.codebook))
    assert sd.construct(**run, resume=True).codebook == result.codebook


@pytest.mark.filterwarnings("ignore:start 1")
def test_a_size_is_refused_if_no_restart_can_measure_its_first_codebook(monkeypatch, tmp_path):
    def too_costly(*_):
        raise sd.TooLargeError("too many steps")

    monkeypatch.setattr(family_run.Rotations, "near", too_costly)
    with pytest.raises(sd.TooLargeError, match="no restart of scw"):
        sd.construct("gam", rotation="scw", restarts=2, checkpoint=tmp_path / "run")
    assert not list(tmp_path.iterdir())  # A checkpoint would block the next run to the same output.


def test_a_restart_that_the_time_limit_cuts_short_hands_in_its_point(monkeypatch):
    def out_of_time(*_):
        raise clock.OutOfTime

    monkeypatch.setattr("scmadesign.solvers.families.ascent.polish", out_of_time)
    result = sd.construct("gam", rotation="scw", time_limit=1000)
    assert result.stop_reason == "time-limit"
    assert sd.construct("gam").med + 0.1 < result.med == pytest.approx(sd.med(result.codebook))
