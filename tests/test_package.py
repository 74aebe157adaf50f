import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import scmadesign as sd
from scmadesign.cli.main import COMMANDS


def python(script, folder, **environment):
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()[-1]


def test_help_and_list_load_nothing_heavy(tmp_path):
    script = (
        "import sys; from scmadesign.cli.main import run; run(['--help']); run(['list']);"
        "print(sorted({'cvxpy', 'numba', 'matplotlib', 'numpy', 'h5py'} & set(sys.modules)))"
    )
    assert python(script, tmp_path) == "[]"


@pytest.mark.parametrize("command", COMMANDS)
def test_each_commands_help_has_an_example(cli, command):
    assert f"scmadesign {command}" in " ".join(cli(command, "--help").out.partition("Example")[2].split())


def test_unknown_commands_and_options_get_one_line(cli):
    assert cli("optimise").refused("optimise")
    assert cli("bound", "--J", "six").refused("--J", "integer")


@pytest.mark.parametrize("name", sd.__all__)
def test_each_public_name_loads_and_is_documented(name):
    assert getattr(sd, name).__doc__
    assert f"`{name}`" in (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_kernels_are_cached(tmp_path):
    script = (
        "import scmadesign as sd; from scmadesign.geometry.pairs.walk import _advance;"
        "sd.med(sd.load('deka')); print(sum(_advance.stats.cache_hits.values()))"
    )
    assert [python(script, tmp_path, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)] == ["0", "1"]


def test_works_where_no_cache_can_be_written(tmp_path):
    """A file in each cache folder's place stops root too, which permissions would not."""
    package, blocked = tmp_path / "scmadesign", tmp_path / "blocked"
    skip = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(sd.__file__).parent, package, ignore=skip)
    shutil.copytree(
        Path(sys.modules[sd.catalogue.__module__].__file__).parent,
        package / "codebooks",
        ignore=skip,
        dirs_exist_ok=True,
    )
    for path in [blocked, *(folder / "__pycache__" for folder in package.glob("**/"))]:
        path.touch()
    script = "import scmadesign as sd; print(f\"{sd.med(sd.load('huang')):.4f}\", sd.__file__)"
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    assert python(script, tmp_path, **homes) == f"1.2972 {package / '__init__.py'}"


@pytest.mark.parametrize(
    "call",
    [
        lambda: sd.measure(3),
        lambda: sd.med([[[1, -1]]]),
        lambda: sd.noise_power(3, "huang"),
        lambda: sd.evaluate("huang", []).gain_db("deka", 0.01),
        lambda: sd.evaluate("huang", [], progress=True),
        lambda: sd.save_results("out.json", sd.evaluate("huang", [])),
        lambda: sd.optimize(polish="no"),
        lambda: sd.multicast(precoder="none", antennas=128),
    ],
)
def test_ordinary_slips_in_python_raise_the_projects_error(call):
    with pytest.raises(sd.InputError):
        call()


def test_ordinary_slips_on_the_command_line_get_a_hint(cli):
    assert cli("evaluate", "huang", "--ebn0", 2, 4).refused("commas")
    assert cli("evaluate", "huang", "--detector", "ml", "--iterations", 3).refused("--iterations")
    assert "holds 0 alone" in cli("evaluate", "huang", "--ebn0", "0:10:2").err


def test_a_closed_pipe_loses_no_file(tmp_path):
    command = [
        sys.executable,
        "-m",
        "scmadesign",
        "evaluate",
        "huang",
        "--ebn0",
        "4",
        "-o",
        "a.csv",
        "--plot",
        "a.svg",
    ]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert process.returncode == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "a.svg"]
