"""Files that releases wrote still open, and the runs that they left unfinished resume.

In stored/runs.json, the runs from `coded` on are those of commit f471159, from `search-coded` on those of
7060323, and from `search-graph` on those of 9cf95e8, which also wrote the codebook `designed-graph`. The
other files are 95e648d's. Each run's entry has the result that its release gave without an interruption.
"""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import scmadesign as sd

STORED = Path(__file__).parent / "stored"
RUNS = json.loads((STORED / "runs.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("extension", ["h5", "json"])
def test_version_1_codebooks_open_whole(extension):
    codebook = sd.load(STORED / f"codebook-version-1.{extension}")
    assert (codebook.codewords.shape, sd.med(codebook)) == ((2, 4, 2), pytest.approx(2))
    assert (codebook.provenance.method, codebook.provenance.parameters["starts"]) == ("search", 1)
    assert codebook.provenance.history[0].stage == "start"


@pytest.mark.parametrize("extension", ["h5", "json"])
def test_a_codebook_on_a_designed_graph_opens_whole(extension):
    codebook = sd.load(STORED / f"designed-graph.{extension}")
    assert (codebook.codewords.shape, sd.med(codebook)) == ((4, 3, 4), pytest.approx(2**0.5, rel=1e-5))
    assert codebook.graph != sd.FactorGraph.standard(4, 3)
    assert (codebook.provenance.parameters["graph"], codebook.provenance.parameters["starts"]) == ("auto", 12)
    assert {step.stage for step in codebook.provenance.history} >= {"start", "search", "polish"}


def assert_counts_agree(found, stored, finished, tolerance):
    """A point that the checkpoint had finished keeps its counts. Others go on with new random numbers."""
    assert [found[number] for number in finished] == [stored[number] for number in finished]
    rates = [[errors / trials for errors, trials in counts] for counts in (found, stored)]
    assert rates[0] == pytest.approx(rates[1], rel=tolerance)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(
            each, marks=[pytest.mark.slow] * (each in ("search-coded", "search-graph", "search-rate"))
        )
        for each in RUNS
    ],
)
def test_a_checkpoint_resumes_to_the_releases_result(tmp_path, monkeypatch, name):
    """Error rates agree to about four standard deviations. A design may have become better."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(STORED / "gains.npy", tmp_path)
    run = RUNS[name]
    options = {"checkpoint": shutil.copy(STORED / f"{name}.state", tmp_path), "resume": True}
    with ThreadPoolExecutor(1) as here:
        if run["function"] in ("optimize", "tradeoff"):
            options["executor"] = here
        result = getattr(sd, run["function"])(**run["arguments"], **options)
    if "counts" in run:
        curves = result if isinstance(result, list) else [result]
        found = [[point.bit_errors, point.bits] for curve in curves for point in curve.ber]
        assert_counts_agree(found, run["counts"], run["finished"], tolerance=0.2)
    elif "frames" in run:
        found = [[point.frame_errors, point.frames] for point in result.ber]
        assert_counts_agree(found, run["frames"], run["finished"], tolerance=0.5)
    elif "rates" in run:
        assert [point.ber for point in result.ber] == pytest.approx(run["rates"], rel=0.1)
    elif "meds" in run:
        assert all(point.med >= med - 1e-4 for point, med in zip(result, run["meds"], strict=True))
    elif "threshold_db" in run:
        assert result.threshold_db <= run["threshold_db"] + 0.02  # Thresholds are estimated to 0.02 dB.
    elif "required_db" in run:
        assert result.required_interval_db[0] <= run["required_db"] + 0.1  # The stored one errs too.
    elif run["function"] == "construct":
        assert result.med >= run["med"] - 1e-6
    elif result.simulated is None:
        assert result.med >= run["med"] - 1e-4
    else:
        assert result.starts == run["arguments"]["starts"]


@pytest.mark.parametrize(("stage", "restarts_left"), [("cm", 2 + 4 * 5), ("scp", 4 * 2)])
def test_the_ascents_of_a_construction_keep_their_restarts_and_best_angles(tmp_path, stage, restarts_left):
    """Commit 9cf95e8 was interrupted in this stage, after three of the five restarts of each ascent."""
    path, updates = shutil.copy(STORED / f"construct-{stage}.state", tmp_path), []
    state = json.loads(Path(path).read_text(encoding="utf-8"))["state"]
    run = {"rotation": "scp", "restarts": 5, "checkpoint": path, "resume": True}
    result = sd.construct("cm", **run, progress=updates.append)
    assert len(updates) - len({each.stage for each in updates}) == restarts_left  # A stage opens with one.
    assert result.mother_distance >= state["cm"]["distance"] - 1e-6
    for number, distance in enumerate(result.resource_distances if stage == "scp" else (), 1):
        assert distance >= state[f"scp {number}"]["distance"] - 1e-9
