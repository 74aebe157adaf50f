"""A written file states its bit order, loading obeys it, and a file whose MED must be 0 says why."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from format_samples import DEKA, load_noting, octave_text, reads_as, refused, written
from scipy.io import loadmat

import scmadesign as sd
from scmadesign.geometry import metrics


def stated_order(path):
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            return file.attrs["bit_order"]
    if path.suffix == ".mat":
        return loadmat(path, simplify_cells=True)["CB_info"]["bit_order"]
    return json.loads(path.read_text())["bit_order"] if path.suffix == ".json" else path.read_text()


@pytest.mark.parametrize("extension", [".mat", ".h5", ".json", ".tex"])
@pytest.mark.parametrize("msb_first", [False, True])
def test_a_written_file_states_its_bit_order(tmp_path, extension, msb_first):
    sd.save("deka", path := tmp_path / f"a{extension}", msb_first=msb_first)
    text = stated_order(path)
    assert ("most significant bit first" in text, "least significant bit first" in text) == (
        msb_first,
        not msb_first,
    )
    if extension != ".tex":
        assert load_noting(path) == (sd.load("deka"), [])
        codebook, notes = load_noting(path, msb_first=True)
        assert codebook == sd.load("deka")
        assert ["msb_first is not used" in note for note in notes] == [True] * (not msb_first)


@pytest.mark.filterwarnings("ignore::scmadesign.FormatNote")
@pytest.mark.parametrize("extension", [".mat", ".h5", ".json", ".npy"])
def test_converting_there_and_back_reverses_the_order_once_each_way(tmp_path, extension):
    sd.save("deka", start := tmp_path / "start.json")
    sd.convert(start, theirs := tmp_path / f"theirs{extension}", msb_first=True)
    assert reads_as(theirs, DEKA[:, :, [0, 2, 1, 3]] if extension == ".npy" else DEKA)
    for name in ("back.npy", "back.json"):
        assert sd.convert(theirs, tmp_path / name, msb_first=True) == sd.load("deka")
        assert reads_as(tmp_path / name, DEKA)
    assert "least significant" in stated_order(tmp_path / "back.json")


def test_the_first_release_stated_only_a_reversal_so_its_files_get_a_note(tmp_path):
    sd.save("deka", path := tmp_path / "a.json", msb_first=True)
    old = (
        "The bit order is the reverse of the source's: the codeword with index m, counted from 0, carries "
        "the bits of m with the most significant bit first, if the source had the least significant first."
    )
    path.write_text(json.dumps(json.loads(path.read_text()) | {"bit_order": old}))
    codebook, (note,) = load_noting(path)
    assert codebook == sd.load("deka") and "convert its source again" in note


def test_a_table_of_superimposed_points_is_named_as_one():
    path = Path(__file__).parent / "cases" / "joint_table.mat"
    assert refused(path, "may be no codebook of separate users", "64 superimposed points for each of 4")


def test_a_file_of_signatures_is_named_as_one(tmp_path):
    np.save(path := tmp_path / "a.npy", DEKA[:, :, [0, 0, 0, 0]])
    codebook, (_, note) = load_noting(path)
    assert "each user's codewords are all equal, as in a file of signatures" in note
    assert sd.measure(codebook).multiplicity == 4**6 * (4**6 - 1) // 2


def test_one_user_with_equal_codewords_is_named(tmp_path):
    codewords = DEKA.copy()
    codewords[2, :, 3] = codewords[2, :, 0]
    np.save(path := tmp_path / "a.npy", codewords)
    assert "user 3 has equal codewords" in load_noting(path)[1][1]


def test_the_pairs_of_many_signatures_are_not_searched_for(monkeypatch):
    monkeypatch.delattr(metrics, "pairs_within")
    signatures = np.stack([np.kron(np.eye(15), DEKA[:, :, 0])] * 4, axis=2)
    figures = sd.measure(sd.Codebook(signatures))
    assert (len(figures.user_energies), figures.med, figures.multiplicity) == (90, 0, None)


def test_octave_text_that_ends_within_a_complex_number_is_refused(tmp_path):
    text = octave_text("C", list(DEKA))
    assert reads_as(written(tmp_path, "a.mat", f"```\n{text}```\n"), DEKA)
    assert refused(written(tmp_path, "a.mat", text.rpartition(",")[0]), "truncated")
