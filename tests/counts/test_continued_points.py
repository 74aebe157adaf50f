"""With `sampling="auto"`, a point that plain simulation leaves thin goes on by importance sampling."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from known_curves import bpsk

import scmadesign as sd
from scmadesign.api.study import Study
from scmadesign.link.importance import sampling
from scmadesign.link.run_options import StoppingRule

BPSK = sd.Codebook([[[1, -1]]], "BPSK")
SAMPLES = np.random.default_rng(0).uniform(1, 2, 500) * 1j


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    """A given `max_bits` would ask for plain simulation, so the default is lowered."""
    monkeypatch.setattr(Study, "usual_rule", StoppingRule(max_bits=30_000))


def kinds(curve):
    return "".join(point.sampling[0] for point in curve.ber)


def without_seconds(curve):
    return [dataclasses.replace(point, seconds=0) for point in curve.ber]


def test_only_the_thin_points_go_on_and_every_output_marks_them(cli):
    curve = sd.evaluate(BPSK, [4, 6, 11], workers=1)
    assert kinds(curve) == "ppi" and curve.settings["sampling"] == "auto"
    assert curve.ber[2].ber == pytest.approx(bpsk(11), rel=0.2) and not curve.ber[2].is_thin("ber")
    for name in ("run.h5", "run.csv", "run.json"):
        sd.save_results(curve, name)
        assert sd.load_results(name) == [curve]
    sd.save_results(curve, "run.mat")
    sd.save_results(curve, "run.tex")
    assert Path("run.tex").read_text().count("{}^{*}") == curve._repr_html_().count("e-07*") == 1
    (dot,) = (line for line in sd.plot_ber(curve).lines if line.get_gid() == "importance sampling")
    assert dot.get_xydata().tolist() == [[11, curve.ber[2].ber]]


@pytest.mark.filterwarnings("ignore:.*channel")
@pytest.mark.parametrize(
    "options", [{"max_bits": 30_000}, {"sampling": "plain"}, {"channel": SAMPLES}, {"code": "nr:40/80"}]
)
def test_the_plain_count_stands_if_that_is_asked_or_nothing_else_is_allowed(options):
    curve = sd.evaluate(BPSK, 25, workers=1, **options)
    assert kinds(curve) == "p" and "sampling" not in curve.settings


@pytest.mark.parametrize(
    "link", [{"channel": "rician-uplink"}, {"channel": "flat-uplink", "exclude_poorest": 0.4}]
)
def test_an_uplink_that_seldom_fades_does_not_go_on(link):
    details = []
    curve = sd.evaluate("cm-scw", 60, workers=1, progress=lambda each: details.append(each.detail), **link)
    assert kinds(curve) == "p" and curve.ber[0].is_thin("ber")
    assert not any(" BER " in each for each in details)  # Only importance sampling reports a BER.


def test_an_estimate_that_the_plain_count_contradicts_is_not_taken(monkeypatch):
    point = sampling.WeightedExperiment.point

    def too_high(*arguments, **place):
        found = point(*arguments, **place)
        return dataclasses.replace(found, weighted_bit_errors=1e5 * found.weighted_bit_errors)

    monkeypatch.setattr(sampling.WeightedExperiment, "point", too_high)
    with pytest.warns(UserWarning, match="BPSK at 11: .* the plain count stands"):
        assert kinds(sd.evaluate(BPSK, 11, workers=1)) == "p"


def test_nothing_is_tried_beyond_a_point_where_importance_sampling_failed():
    details = []
    curve = sd.evaluate(BPSK, [45, 11, 40], workers=1, progress=lambda update: details.append(update.detail))
    assert kinds(curve) == "pip" and str(curve.ber[2].rate("ber")).startswith("<")
    assert {each.split(":")[0] for each in details if " BER " in each} == {"BPSK at 11", "BPSK at 40"}


def test_a_target_among_the_continued_points_gets_a_point_of_its_own():
    curve = sd.evaluate(BPSK, [6, 10, 13], target_ber=1e-8, workers=1)
    low, high = curve.required_interval_db(1e-8)
    assert kinds(curve) == "piii" and bpsk(low) > 1e-8 > bpsk(high) and high - low < 0.3


@pytest.mark.filterwarnings("ignore:there is no orthogonal baseline")
def test_varied_options_and_baselines_go_on_where_they_may():
    link = {"channel": "flat-downlink", "workers": 1}
    twice = sd.Codebook([[[1, -1], [1, -1]]], "twice")
    assert list(map(kinds, sd.evaluate(twice, 60, baselines=True, **link)))[:2] == ["i", "p"]
    assert kinds(sd.evaluate(BPSK, 25, vary={"antennas": [1, 3]}, **link)) == "pi"


def test_an_interrupted_run_and_a_plain_one_resume_to_the_whole_result(tmp_path):
    def interrupt(update):
        if "at 12: BER" in update.detail:
            raise KeyboardInterrupt

    whole, run = sd.evaluate(BPSK, [6, 11, 12], workers=1), {"workers": 1, "checkpoint": tmp_path / "saved"}
    assert kinds(sd.evaluate(BPSK, [6, 11, 12], **run, sampling="plain")) == "ppp"
    with pytest.raises(sd.Interrupted) as stop:
        sd.evaluate(BPSK, [6, 11, 12], **run, resume=True, progress=interrupt)
    assert kinds(stop.value.partial).startswith("pi")
    assert without_seconds(sd.evaluate(BPSK, [6, 11, 12], **run, resume=True)) == without_seconds(whole)
