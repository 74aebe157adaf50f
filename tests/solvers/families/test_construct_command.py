"""`scmadesign construct`."""

import contextlib
import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import scmadesign as sd
from scmadesign.cli import running


def test_the_artefact_is_an_ordinary_one(cli):
    record = cli("construct", "gam", "--rotation", "scw", "--restarts", 2, "--seed", 7, "--json").json
    saved = sd.load(record["output"])
    assert saved == sd.construct("gam", rotation="scw", restarts=2, seed=7).codebook
    assert (saved.provenance.seed, saved.provenance.history[-1].stage) == (7, "scw")
    assert record["seconds"] > 0
    assert cli("evaluate", "codebook.h5", "--no-ber", "--json").json[0]["med"] == pytest.approx(record["med"])
    assert [path.name for path in Path().iterdir()] == ["codebook.h5"]


def test_a_grid_its_heat_map_and_the_summary(cli):
    outcome = cli("construct", "star-qam", "--alpha", "2:1:4", "--beta", "1.6", "--plot", "map.png")
    assert "alpha 3, beta 1.6" in outcome.out and "0.8994" in outcome.out
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["mother.csv", "mother.npy", "mother.mat"])
def test_own_mother_angles_and_graph_from_files(cli, name):
    mother, angles = np.array([[1, 1j, -1j, -1], [2 + 1j, -1, 1, -2 - 1j]]), [[0, 0.5, 1], [0.25, 2, -1]]
    graph = [[1, 1, 0], [1, 0, 1], [0, 1, 1]]
    Path("mother.csv").write_text("1, 1i, -1i, -1\n2+1i, -1, 1, -2-1i\n")
    np.save("mother.npy", mother)
    scipy.io.savemat("mother.mat", {"A": mother})
    np.savetxt("angles.txt", angles)
    np.savetxt("graph.txt", graph, "%d")
    outcome = cli("construct", "custom", "--mother", name, "--angles", "angles.txt", "--graph", "graph.txt")
    assert outcome.status == 0, outcome.err
    assert (
        sd.load("codebook.h5") == sd.construct("custom", mother=mother, angles=angles, graph=graph).codebook
    )


def test_an_unmeasured_med_is_null(cli):
    outcome = cli("construct", "md-scma", "--M", 16, "--J", 12, "--K", 8, "--N", 4, "--json")
    assert outcome.json["med"] is None
    assert "too large to measure" in outcome.err


def test_ctrl_c_writes_the_best_so_far_and_resume_finishes(cli, monkeypatch):
    calls, line = itertools.count(), ("construct", "gam", "--rotation", "scw", "--restarts", 4)

    def interrupt(_):
        if next(calls) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(running, "live_progress", lambda: contextlib.nullcontext(interrupt))
    outcome = cli(*line)
    assert outcome.status == 130 and "--resume" in outcome.err
    assert sd.med(sd.load("codebook.h5")) > sd.construct("gam").med
    assert cli(*line, "--seed", 1, "--resume").refused("seed was 0")
    assert cli(*line, "--resume").status == 0
    assert sd.load("codebook.h5") == sd.construct("gam", rotation="scw", restarts=4).codebook
    assert not Path("codebook.h5.checkpoint").exists()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("star-qam --alpha 1", "alpha must be above 1"),
        ("star-qam --alpha 5:1:2", "reversed"),
        ("star-qam --plot map.gif", ".png"),
        ("gam --rho -1", "rho must be above -1"),
        ("gam --plot map.png", "--search"),
        ("md-scma --M 2", "M of at least 4"),
        ("cm -o missing/cm.h5", "folder does not exist"),
        ("cm -o taken.h5", "--force"),
        ("gam --J 8 --K 256 --M 256 --time-limit 1000", "262,144 entries"),
        ("cm --resume", "nothing to resume"),
        ("custom --mother missing.txt", "missing.txt: no such file"),
        ("custom --mother ragged.txt", "line 2"),
        ("custom --mother two.npz", "one matrix"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(cli, line, words):
    Path("taken.h5").touch()
    Path("ragged.txt").write_text("1 -1 3 -3\n1 -1\n")
    np.savez("two.npz", a=np.eye(2), b=np.eye(2))
    assert cli("construct", *line.split()).refused(words)
    assert len(list(Path().iterdir())) == 3


def test_the_catalogues_constructions_need_no_heavy_package():
    code = (
        "import sys, scmadesign as sd; sd.catalogue(); sd.load('cm-scw'); "
        "print({'numba', 'scipy', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
