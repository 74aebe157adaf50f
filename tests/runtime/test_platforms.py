"""What differs between machines: shells, pipes, files in use, and the programs that are installed."""

import contextlib
import errno
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
import typer

import scmadesign as sd
from scmadesign.cli import parsing, running
from scmadesign.cli.main import application
from scmadesign.errors import option, shell_word, shell_wording
from scmadesign.runtime.checkpoint import write_checkpoint


@pytest.mark.parametrize(
    ("word", "posix", "windows"),
    [
        ("nr:512/1024", "nr:512/1024", "nr:512/1024"),
        (r"C:\runs\a.h5", r"'C:\runs\a.h5'", r"C:\runs\a.h5"),
        ("my runs.h5", "'my runs.h5'", '"my runs.h5"'),
        ("R&D(2).mat", "'R&D(2).mat'", '"R&D(2).mat"'),
        ("books{2}", "'books{2}'", '"books{2}"'),
        ("0.3,0.4", "0.3,0.4", '"0.3,0.4"'),
        ("", "''", '""'),
    ],
)
def test_a_printed_command_is_quoted_for_this_systems_shell(monkeypatch, word, posix, windows):
    for system, expected in (("posix", posix), ("nt", windows)):
        with monkeypatch.context() as patch, shell_wording():
            patch.setattr(os, "name", system)
            printed = shell_word(word), option("variable", word)
        assert printed == (expected, f"--variable {expected}")


@pytest.fixture
def open_elsewhere(monkeypatch):
    """Hold a file open, as a spreadsheet does. Only Windows minds that, so elsewhere it is imitated."""
    held, replace = [], os.replace

    def as_on_windows(source, target):
        if any(not file.closed and os.path.realpath(target) == file.name for file in held):
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    def hold(path):
        held.append(files.enter_context(Path(path).resolve().open("a")))
        return held[-1]

    if os.name != "nt":
        monkeypatch.setattr(os, "replace", as_on_windows)
    with contextlib.ExitStack() as files:
        yield hold


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("evaluate huang -o", "run.csv"),
        ("evaluate huang --plot", "run.pdf"),
        ("plot huang -o", "users.pdf"),
        ("optimize -o", "mine.csv"),
        ("construct md-scma -o", "mine.mat"),
        ("tradeoff --limit mpd -o . --plot", "front.pdf"),
    ],
)
def test_an_output_that_is_open_elsewhere_is_refused_before_the_work(cli, open_elsewhere, command, name):
    open_elsewhere(name)
    assert cli(*command.split(), name, "--force").refused(f"{name} is open in another program: close it")
    assert os.listdir() == [name]


def test_a_result_is_kept_if_its_file_is_opened_during_the_work(cli, open_elsewhere, monkeypatch):
    opened = []
    progress = contextlib.nullcontext(lambda _: opened or opened.append(open_elsewhere("run.csv")))
    monkeypatch.setattr(running, "live_progress", lambda: progress)
    command = "evaluate", "huang", "--ebn0", 4, "-o", "run.csv"
    outcome = cli(*command)
    (kept,) = Path().glob("run-*.csv")
    assert outcome.status == 2 and kept.name in outcome.err and "--resume" in outcome.err
    opened[0].close()
    assert cli(*command, "--resume").status == 0
    assert sd.load_results(kept)[0].ber[0].bit_errors == sd.load_results("run.csv")[0].ber[0].bit_errors > 0
    assert set(os.listdir()) == {kept.name, "run.csv"}


def test_a_checkpoint_that_is_open_elsewhere_leaves_no_copies(tmp_path, open_elsewhere):
    open_elsewhere(tmp_path / "state")
    with pytest.raises(sd.InputError, match="cannot write"):
        write_checkpoint(tmp_path / "state", {}, {})
    assert os.listdir(tmp_path) == ["state"]


def test_a_name_that_windows_forbids_is_refused_there_before_the_work(cli, monkeypatch):
    if os.name != "nt":
        monkeypatch.setattr("scmadesign.runtime.files._FORBIDDEN_IN_NAMES", ":")
    assert cli("evaluate", "huang", "-o", "run 12:30.csv").refused("Windows allows no ':'")


def test_wildcards_expand_in_lists_of_files_and_nowhere_else(cli):
    for name in ("run[b]", "run[a]", "runa"):
        sd.save(sd.load("deka").renamed(name), f"{name}.h5")

    def names(*words):
        return [each["name"] for each in cli("evaluate", *words, "--no-ber", "--json").json]

    assert names("run*.h5") == ["run[a]", "run[b]", "runa"]
    assert names("huang", "run[?].h5") == ["huang", "run[a]", "run[b]"]
    assert cli("evaluate", "walk*.h5").refused("walk*.h5", "no such file")
    assert cli("evaluate", "huang", "--ebn0", 0, "-o", "rates.json").status == 0
    assert cli("convert", "rat*.json", "all.csv", "--labels", "run*", "--json").json["curves"] == ["run*"]


def test_every_command_that_lists_files_expands_wildcards():
    commands = typer.main.get_command(application()).commands.values()
    lists = [each for command in commands for each in command.params if each.nargs < 0]
    assert {getattr(each.callback, "__wrapped__", None) for each in lists} == {parsing.expand_wildcards}


def test_a_closed_pipe_for_the_notes_loses_no_file(tmp_path):
    command = [sys.executable, "-m", "scmadesign", "evaluate", "huang", "--ebn0", "0:8:2", "-o", "a.csv"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        process.stdout.close()
    assert (process.returncode, os.listdir(tmp_path)) == (0, ["a.csv"])


WITH_A_WORKER = """
import os
from scmadesign.runtime.workers import worker_pool
with worker_pool(None, 1, processes=True) as pool:
    print(pool.call(os.getpid), pool.call(os.getenv, "VECLIB_MAXIMUM_THREADS"), flush=True)
    input()
"""


@pytest.mark.parametrize("is_killed", [False, True])
def test_workers_end_with_their_parent_and_need_no_other_program(is_killed):
    variables = {name: value for name, value in os.environ.items() if name != "VECLIB_MAXIMUM_THREADS"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    parent = subprocess.Popen([sys.executable, "-c", WITH_A_WORKER], env=variables | {"PATH": ""}, **pipes)
    number, accelerate_threads = parent.stdout.readline().split()
    worker = psutil.Process(int(number))
    try:
        if is_killed:
            parent.kill()
        parent.communicate(b"\n", timeout=60)
        deadline = time.monotonic() + 60
        with contextlib.suppress(psutil.NoSuchProcess):
            while worker.is_running() and worker.status() != psutil.STATUS_ZOMBIE:
                assert time.monotonic() < deadline
                time.sleep(0.05)
    finally:
        parent.kill()
        with contextlib.suppress(psutil.NoSuchProcess):
            worker.kill()
    assert accelerate_threads == b"1" and (is_killed or parent.returncode == 0)


def test_the_readmes_commands_for_windows_are_its_others_respelled():
    lines = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8").splitlines()
    posix = "\n".join(line for line in lines if line.startswith("python3 "))
    for old, new in (("python3", "py"), (". .venv", ".venv"), ("/bin/", "\\Scripts\\"), ("'", '"')):
        posix = posix.replace(old, new)
    assert [line for line in lines if line.startswith("py ")] == posix.splitlines() != []
