"""Each call of `run` is a new process, on a small package whose kernel inlines a helper from another file."""

import os
import shutil
import subprocess
import sys

import pytest

HELPER = "from scmadesign.kernels.jit import inlined\n@inlined\ndef factor():\n    return {}\n"
KERNEL = (
    "from scmadesign.kernels.jit import kernel\nfrom toy.helper import factor\n"
    "@kernel\ndef scaled(x):\n    return x * factor()\n"
)
CALL = "from toy.main import scaled; print(scaled(5), scaled(0.5), len(scaled.stats.cache_hits))"


def run(folder, prelude=""):
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-B", "-c", prelude + CALL],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compiled")
    (folder / "toy").mkdir()
    (folder / "toy" / "helper.py").write_text(HELPER.format(2))
    (folder / "toy" / "main.py").write_text(KERNEL)
    assert run(folder) == "10 1.0 0"
    return folder


@pytest.fixture
def folder(compiled, tmp_path):
    return shutil.copytree(compiled, tmp_path / "copy")


def variants(folder):
    return sorted(folder.rglob("*.kernel"))


def test_a_change_in_the_package_compiles_a_kernel_again_and_removes_its_old_files(folder):
    assert run(folder) == "10 1.0 2"
    (folder / "toy" / "helper.py").write_text(HELPER.format(3))
    assert run(folder, "import scmadesign.version as v; v.source_digest = lambda: 'edited';") == "15 1.5 0"
    assert len(variants(folder)) == 2


def test_a_change_of_a_constant_in_the_kernels_own_file_compiles_it_again(folder):
    (folder / "toy" / "main.py").write_text(KERNEL.replace("x * factor()", "x * factor() * 1"))
    assert run(folder) == "10 1.0 0"
    (folder / "toy" / "main.py").write_text(KERNEL.replace("x * factor()", "x * factor() * 4"))
    assert run(folder) == "40 4.0 0"


@pytest.mark.parametrize("damage", ["empty and cut short", "swapped"])
def test_damaged_files_cost_a_compilation(folder, damage):
    one, other = variants(folder)
    contents = (
        (other.read_bytes(), one.read_bytes()) if damage == "swapped" else (b"", other.read_bytes()[:-9])
    )
    one.write_bytes(contents[0])
    other.write_bytes(contents[1])
    assert run(folder) == "10 1.0 0"


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on file sizes")
def test_a_failed_write_costs_nothing(folder):
    shutil.rmtree(folder / "toy" / "__pycache__")
    full_disk = (
        "import resource, signal; signal.signal(signal.SIGXFSZ, signal.SIG_IGN);"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99));"
    )
    assert run(folder, full_disk) == "10 1.0 0"
    assert not [path for path in (folder / "toy" / "__pycache__").iterdir() if path.suffix != ".pyc"]


def test_kernels_run_where_no_folder_is_writable(folder):
    shutil.rmtree(folder / "toy" / "__pycache__")
    refusal = "import tempfile; tempfile.TemporaryFile = lambda dir: open(dir);"  # numba probes with that.
    assert run(folder, refusal) == "10 1.0 0"
    assert not variants(folder)


@pytest.mark.parametrize("command", ["evaluate huang --ebn0 4", "ciama --ebn0 4"])
def test_numba_without_its_compiler_gives_one_line(tmp_path, command):
    done = subprocess.run(
        [sys.executable, "-m", "scmadesign", *command.split()],
        cwd=tmp_path,
        env={**os.environ, "NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    (line,) = [line for line in done.stderr.splitlines() if not line.startswith("simulating: ")]
    assert done.returncode == 1 and line.endswith("unset NUMBA_DISABLE_JIT")
