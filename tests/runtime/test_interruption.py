"""Stopping and resuming, with real processes and real signals."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import scmadesign as sd
from oracles import counts
from scmadesign.runtime import checkpoint

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
# On a fast machine, a test's whole run would end before the usual first checkpoint.
EAGER_PROGRAM = """
from scmadesign.cli.main import main
from scmadesign.runtime import keeper
keeper.SECONDS_BETWEEN_WRITES = 0.2
main()
"""
SIMULATION = [
    "evaluate",
    "huang",
    "--ebn0",
    "6,10",
    "--min-errors",
    "6000",
    "--max-bits",
    "2e8",
    "-o",
    "ber.json",
]


def stop_once_checkpointed(arguments, folder, number):
    """Signal the whole process group, as a terminal does."""
    command = [sys.executable, "-c", EAGER_PROGRAM, *arguments]
    process = subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True, start_new_session=True)
    try:
        while not list(folder.glob("*.checkpoint")):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.02)
        os.killpg(process.pid, number)
        time.sleep(0.005)
        os.kill(process.pid, number)  # Impatient users, and `timeout`, signal twice.
        errors = process.communicate(timeout=120)[1]
    finally:
        process.kill()
    assert "Traceback" not in errors
    return process.returncode


def stop_after(calls):
    remaining = iter(range(calls))

    def progress(_):
        if next(remaining, None) is None:
            raise KeyboardInterrupt

    return progress


@posix_only
@pytest.mark.slow
def test_a_killed_simulation_resumes_to_the_same_counts(cli, tmp_path):
    slow = [*SIMULATION, "--workers", "1", "--iterations", "30"]
    assert stop_once_checkpointed(slow, tmp_path, signal.SIGKILL) == -signal.SIGKILL
    assert cli(*slow).refused("--resume")
    assert cli(*slow, "--resume", "--seed", 1).refused("seed was 0 and is now 1")
    assert cli(*slow, "--resume", "--iterations", 5).refused("iterations was 30 and is now 5")
    (resumed,) = cli(*slow, "--resume", "--workers", 2, "--json").json
    whole = sd.evaluate("huang", [6, 10], iterations=30, min_errors=6000, max_bits=2e8)
    assert counts(resumed) == counts(whole.to_dict())
    assert [path.name for path in tmp_path.iterdir()] == ["ber.json"]


@posix_only
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_writes_the_counts_so_far(tmp_path, number, status):
    assert (
        stop_once_checkpointed([*SIMULATION, "--min-errors", "1e9", "--max-bits", "1e12"], tmp_path, number)
        == status
    )
    (curve,) = json.loads((tmp_path / "ber.json").read_text())
    assert curve["ber"][0]["ber"] == pytest.approx(0.0165, rel=0.1)


@posix_only
def test_a_signal_does_not_cut_short_the_storing_of_a_result(tmp_path):
    program = """
import signal
from scmadesign.cli import main, running
from scmadesign.runtime import signals

def store(result):
    signal.raise_signal(signal.SIGINT)
    print(result)

signals.interrupt_on_signals()
running.Job(resume=False).run(lambda **_: "stored", store, [(None, None)])
"""
    assert subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True) == "stored\n"


@posix_only
def test_ctrl_c_does_not_reach_a_worker_that_is_still_starting(tmp_path):
    program = """
import os, signal
from scmadesign.runtime.workers import worker_pool

signal.signal(signal.SIGINT, lambda *_: print("interrupted"))
with worker_pool(None, 1, processes=True) as pool:
    task = pool.submit(abs, -7)
    os.killpg(0, signal.SIGINT)
    print(pool.result(task))
"""
    command = [sys.executable, "-c", program]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, start_new_session=True)
    assert (done.stdout, done.stderr) == ("interrupted\n7\n", "")


@posix_only
def test_a_signal_in_generated_code_keeps_its_status(tmp_path):
    """Every dataclass runs such code as it is imported."""
    (tmp_path / "program.py").write_text(
        "from scmadesign.cli import main\n"
        "main.application = lambda _: exec('import signal; signal.raise_signal(signal.SIGTERM)')\n"
        "main.main()\n"
    )
    assert subprocess.run([sys.executable, "-m", "program"], cwd=tmp_path, check=False).returncode == 143


@posix_only
@pytest.mark.parametrize(
    ("arguments", "number", "status"),
    [
        ("--init deka", signal.SIGINT, 130),
        ("--starts 9999", signal.SIGINT, 130),
        ("--starts 9999", signal.SIGTERM, 143),
    ],
)
def test_a_signal_writes_the_best_codebook_so_far(tmp_path, arguments, number, status):
    assert stop_once_checkpointed(["optimize", *arguments.split()], tmp_path, number) == status
    stored = sd.load(tmp_path / "codebook.h5")
    assert stored.provenance.parameters["stop_reason"] == "interrupted"
    assert sd.med(stored) == pytest.approx(max(step.med for step in stored.provenance.history))


def test_a_resumed_search_gives_the_same_codebook(tmp_path):
    with ThreadPoolExecutor(2) as executor:
        options = {"users": 5, "starts": 22, "executor": executor, "structure": "linear"}
        with pytest.raises(sd.Interrupted) as stop:
            sd.optimize(checkpoint=tmp_path / "state", progress=stop_after(14), **options)
        assert stop.value.partial.starts == 15
        with pytest.raises(sd.InputError, match="users was 5 and is now 6"):
            sd.optimize(checkpoint=tmp_path / "state", resume=True, **options | {"users": 6})
        resumed, whole = (
            sd.optimize(checkpoint=tmp_path / "state", resume=True, **options),
            sd.optimize(**options),
        )
    assert resumed.codebook == whole.codebook
    assert [step.med for step in resumed.history] == [step.med for step in whole.history]


@pytest.mark.filterwarnings("ignore:rank")
@pytest.mark.parametrize(
    "how",
    [
        {"users": 3, "weights": [0.3, 0.4, 0.5, 0.6]},
        pytest.param(
            {"users": 3, "resources": 2, "weights": [0.3, 0.4, 0.5, 0.6], "solver": "clarabel"},
            marks=pytest.mark.slow,
        ),
        {"users": 4, "weights": [3, 4, 5, 6], "relaxation": "blocks"},
        {"users": 4, "weights": [3, 4, 5, 6], "relaxation": "blocks", "solver": "scs"},
    ],
    ids=["full-scs", "full-clarabel", "blocks-clarabel", "blocks-scs"],
)
def test_a_resumed_relaxation_goes_on_from_its_last_half_step(tmp_path, how):
    with ThreadPoolExecutor(1) as here:
        options = {"init": "random", "polish": False, "executor": here, **how}
        with pytest.raises(sd.Interrupted):
            sd.optimize(checkpoint=tmp_path / "state", progress=stop_after(1), **options)
        resumed = sd.optimize(checkpoint=tmp_path / "state", resume=True, **options)
        whole = sd.optimize(**options)
    assert [step.weight for step in resumed.history[1:]] == options["weights"]
    assert [step.med for step in resumed.history] == [step.med for step in whole.history]
    assert resumed.codebook == whole.codebook


def test_only_the_same_cost_resumes_a_design(tmp_path):
    def cost(scale):
        return lambda codewords: scale * abs(codewords[0, 0, 0] - 0.5) ** 2

    with ThreadPoolExecutor(1) as here:
        options = {"users": 2, "size": 2, "starts": 3, "executor": here, "checkpoint": tmp_path / "state"}
        with pytest.raises(sd.Interrupted):
            sd.optimize(objective=cost(1), progress=stop_after(1), **options)
        # The two costs have one name, and the same value at their optimum.
        with pytest.raises(sd.InputError, match="another objective"):
            sd.optimize(objective=cost(2), resume=True, **options)
        assert sd.optimize(objective=cost(1), resume=True, **options).starts == 3


@pytest.mark.parametrize(
    "damage", [lambda text: text[:40], lambda text: text.replace("[1, 2]", "[1, 3]"), lambda _: "[]"]
)
def test_a_damaged_checkpoint_is_refused(tmp_path, damage):
    checkpoint.write_checkpoint(tmp_path / "state", {}, {"counts": [1, 2]})
    (tmp_path / "state").write_text(damage((tmp_path / "state").read_text()))
    with pytest.raises(sd.InputError, match="damaged"):
        checkpoint.resumed_state(tmp_path / "state", {})


@posix_only
def test_a_full_disk_leaves_the_earlier_file_whole(tmp_path):
    sd.save(sd.load("deka"), tmp_path / "kept.h5")
    script = (
        "import resource, signal; from scmadesign.cli.main import main;"
        "signal.signal(signal.SIGXFSZ, signal.SIG_IGN);"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999)); main()"
    )
    command = [sys.executable, "-B", "-c", script, "convert", "huang", "kept.h5", "--force"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (2, "error: cannot write kept.h5: File too large\n")
    assert sd.load(tmp_path / "kept.h5") == sd.load("deka")
    assert len(list(tmp_path.iterdir())) == 1
