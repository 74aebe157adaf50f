"""The child process that reads HDF5 and MAT files contains their crashes, endless loops and bombs."""

import os
import subprocess
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import psutil
import pytest
from format_samples import DEKA, LAYOUTS, reads_as, refused, save_mat73, written
from scipy.io import loadmat, savemat

import scmadesign as sd
from scmadesign.formats import limits
from scmadesign.formats.binary import isolation


@pytest.fixture
def sound(tmp_path):
    save_mat73(tmp_path / "sound.mat", {"CB": LAYOUTS["KMJ"](DEKA)})
    return tmp_path / "sound.mat"


def test_one_child_serves_all_files_whatever_modules_lie_beside_them(sound, monkeypatch):
    isolation._end_child()
    monkeypatch.chdir(sound.parent)
    written(sound.parent, "h5py.py", "raise SystemExit(9)")
    assert reads_as(sound, DEKA)
    child = isolation._children[os.getpid()]
    sd.save("deka", "a.mat")
    sd.save("huang", "b.h5")
    with h5py.File("b.h5", "r+") as file:
        file.attrs["notes"] = "An edited file no longer fits its checksum."
    savemat("a.mat", {key: value for key, value in loadmat("a.mat").items() if key.startswith("CB")})
    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(sd.load, ["a.mat", "b.h5"] * 3)) == [sd.load("deka"), sd.load("huang")] * 3
    assert isolation._children[os.getpid()] is child


@pytest.mark.parametrize("name", ["a.h5", "a.mat"])
def test_only_an_intact_file_of_our_own_is_read_without_the_child(tmp_path, monkeypatch, name):
    def refuse(*_):
        raise sd.InputError("sent to the child")

    monkeypatch.setattr(isolation, "read_isolated", refuse)
    sd.save("deka", path := tmp_path / name)
    assert sd.load(path) == sd.load("deka")
    data = path.read_bytes()
    for place in [30, *np.linspace(130, len(data) - 1, 20, dtype=int)]:
        path.write_bytes(data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :])
        assert refused(path, "sent to the child")


def test_errors_keep_their_type_and_the_user_s_wording(cli):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("CB", (999,) * 3, complex)
    assert refused("a.h5", "262,144 entries", "go in channel", error=sd.TooLargeError)
    assert cli("convert", "a.h5", "b.npy").refused("go in --channel")


def test_text_that_claims_gigabytes(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs.update(format_version=1, name="thirteen long")
        file["codewords"] = DEKA
    data = (tmp_path / "a.h5").read_bytes()
    heap = data.index(b"GCOL").to_bytes(8, "little")
    damaged = data.replace(b"\x0d\0\0\0" + heap, b"\x0d\0\0\xf0" + heap)
    assert refused(written(tmp_path, "a.h5", damaged), "damaged")


def test_a_crash_is_reported_as_damage_and_the_next_file_is_read(sound):
    savemat(path := sound.with_name("a.mat"), {"CB": np.eye(4)})
    # SciPy looks up the type of the numbers, here 9, in a table whose end it does not check.
    path.write_bytes(path.read_bytes().replace(b"\x09\0\0\0\x80\0\0\0", b"\x08\0\0\0\x80\0\0\0"))
    assert refused(path, "damaged") and reads_as(sound, DEKA)


@pytest.mark.slow
def test_a_file_on_which_hdf5_loops_for_ever_is_refused(sound):
    sd.save("deka", path := sound.with_name("a.h5"))
    data = path.read_bytes()
    start = data.index(b"GCOL") + 16
    path.write_bytes(data[:start] + bytes(64) + data[start + 64 :])
    assert refused(path, "damaged", "did not end")
    assert reads_as(sound, DEKA)


@pytest.mark.slow
def test_a_small_file_that_unpacks_to_gigabytes_ends_the_child(sound, monkeypatch):
    with h5py.File(path := sound.with_name("a.h5"), "w") as file:
        packed = zlib.compress(bytes(2**22))
        for number in range(1000):
            dataset = file.create_dataset(
                f"x{number}", (64,) * 3, complex, chunks=(64,) * 3, compression="gzip"
            )
            dataset.id.write_direct_chunk((0, 0, 0), packed)
    assert reads_as(sound, DEKA)
    child = psutil.Process(isolation._children[os.getpid()].pid)
    monkeypatch.setattr(isolation, "MEMORY_IN_FILES", 1)
    assert refused(path, f"limit of {limits.MAX_FILE_BYTES >> 20} MiB of memory", error=sd.TooLargeError)
    assert not child.is_running()


@pytest.mark.slow
def test_the_child_ends_with_a_parent_that_exits_abruptly(sound):
    code = (
        "import os, sys, scmadesign as sd; from scmadesign.formats.binary.isolation import _children;"
        "sd.load(sys.argv[1]); print(_children[os.getpid()].pid, flush=True); input(); os._exit(0)"
    )
    with subprocess.Popen([sys.executable, "-c", code, sound], stdin=-1, stdout=-1) as parent:
        child = psutil.Process(int(parent.stdout.readline()))
        parent.communicate(b"\n")
    _, alive = psutil.wait_procs([child], timeout=10)
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in alive)


def test_a_reader_that_cannot_start_does_not_blame_the_file(sound, monkeypatch):
    with pytest.raises(sd.ComputationError, match="cannot run"):
        isolation.read_isolated("MAT file", "missing:read", b"")
    monkeypatch.setattr(sys, "executable", str(sound.parent / "missing"))
    with pytest.raises(sd.ComputationError, match="cannot start"):
        sd.load(sound)
