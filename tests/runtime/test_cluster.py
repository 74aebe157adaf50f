"""A real Dask scheduler and worker processes, on loopback."""

import importlib
import multiprocessing
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import pytest

import scmadesign as sd
from oracles import counts
from scmadesign.runtime import cluster, workers

pytestmark = pytest.mark.slow  # Each test starts or stops Dask workers.
distributed = pytest.importorskip("distributed", reason="needs the [dask] extra")


def local_cluster(count):
    return distributed.LocalCluster(
        n_workers=count, threads_per_worker=1, host="127.0.0.1", scheduler_port=0, dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )  # fmt: skip


@pytest.fixture(scope="module")
def address():
    with local_cluster(2) as running:
        yield running.scheduler_address


def test_commands_give_the_local_results(cli, address):
    for command in ("evaluate huang --ebn0 6,8", "ciama --ebn0 6", "multicast --snr 5"):
        here, there = (
            cli(*command.split(), "--json", *where).json for where in ([], ["--scheduler", address])
        )
        assert counts(there[0] if isinstance(there, list) else there) == counts(
            here[0] if isinstance(here, list) else here
        )
    assert cli("optimize", "--J", 5, "--starts", 16, "--scheduler", address).status == 0
    with ThreadPoolExecutor(1) as executor:
        assert sd.load("codebook.h5") == sd.optimize(users=5, starts=16, executor=executor).codebook
    assert cli(*f"construct cm --rotation scw --restarts 8 --force --scheduler {address}".split()).status == 0
    assert sd.load("codebook.h5") == sd.construct("cm", rotation="scw", restarts=8).codebook


@pytest.mark.parametrize("options", ["--code nr:40/100 --rate 0.4", "--sampling importance"])
def test_coded_and_weighted_runs_give_the_local_results(cli, address, options):
    command = f"evaluate chen --ebn0 5 --channel rayleigh-uplink {options} --json".split()
    here, there = (cli(*command, *where).json[0] for where in ([], ["--scheduler", address]))
    for record in (here, there):
        del record["ber"][0]["seconds"]
    assert here == there


def test_a_worker_killed_midway_changes_no_count(address):
    options = {"ebn0_db": [9], "min_errors": 1e9, "max_bits": 6e7}
    with distributed.Client(address, set_as_default=False) as client:
        victims = list(client.run(os.getpid).values())[:1]

    def kill_one(update):
        if victims and update.stage == "simulating" and 0.2 < update.fraction < 0.9:
            os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

    with sd.dask_executor(address) as executor:
        spread = sd.evaluate("huang", executor=executor, progress=kill_one, **options)
    assert not victims
    assert counts(spread.to_dict()) == counts(sd.evaluate("huang", **options).to_dict())


def test_a_run_that_loses_its_last_worker_says_so_and_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "NO_WORKER_SECONDS", 1)
    options = {"ebn0_db": [9], "min_errors": 1e9, "max_bits": 2e7, "checkpoint": tmp_path / "checkpoint"}
    with local_cluster(1) as doomed, sd.dask_executor(doomed.scheduler_address) as executor:

        def remove_the_worker(update):
            if doomed.workers and update.stage == "simulating" and update.fraction > 0.1:
                doomed.scale(0)
                doomed.sync(doomed._correct_state)

        with pytest.raises(sd.ComputationError, match="last worker, and none joined within 1 s") as failure:
            sd.evaluate("huang", executor=executor, progress=remove_the_worker, **options)
    assert 0 < failure.value.partial.ber[0].bits < 2e7 and options["checkpoint"].exists()
    resumed = sd.evaluate("huang", resume=True, **options)
    assert counts(resumed.to_dict()) == counts(
        sd.evaluate("huang", **options | {"checkpoint": None}).to_dict()
    )


def test_only_an_unbroken_wait_after_a_first_worker_ends_a_run(monkeypatch):
    now, threads = [0], {}
    monkeypatch.setattr(workers, "time", SimpleNamespace(monotonic=lambda: now[0]))
    client = SimpleNamespace(status="running", nthreads=lambda **_: threads, run=lambda *_, **__: {})
    pool = workers._DaskPool(Executor(), 1, client)
    for now[0], count in ((1000, 0), (1001, 1), (1060, 0), (1061, 1), (1120, 0)):
        threads = dict.fromkeys(range(count), 1)
        assert pool.finished([], 0) == []
    now[0] = 1121
    with pytest.raises(sd.ComputationError, match="60 s"):
        pool.finished([], 0)


def test_a_client_and_its_errors_are_known_by_their_types(address):
    class Renamed(distributed.Client):
        pass

    with Renamed(address, set_as_default=False) as client:
        executor = client.get_executor(pure=False)
        with pytest.raises(sd.InputError, match="get_executor"):
            sd.evaluate("huang", [6], executor=client)
    with pytest.raises(sd.ComputationError, match="scheduler was lost"):
        sd.evaluate("huang", [6], executor=executor)
    assert not cluster.is_dask(type("ClosedClientError", (Exception,), {})(), "ClosedClientError")


def test_any_executor_serves():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        spread = sd.evaluate("deka", [7], executor=executor)
    assert counts(spread.to_dict()) == counts(sd.evaluate("deka", [7]).to_dict())
    with pytest.raises(sd.ComputationError, match="shutdown"):
        sd.evaluate("deka", [7], executor=executor)


@pytest.mark.parametrize("listening", [False, True])
def test_a_scheduler_that_does_not_answer(cli, monkeypatch, listening):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with socket.create_server(("127.0.0.1", 0)) if listening else socket.socket() as silent:
        if not listening:
            silent.bind(("127.0.0.1", 0))
        outcome = cli("evaluate", "huang", "--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}")
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert "no Dask scheduler answered" in outcome.err


def test_a_scheduler_without_workers(cli, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)
    with local_cluster(0) as empty:
        assert "has no workers" in cli("evaluate", "huang", "--scheduler", empty.scheduler_address).err


def test_workers_with_other_code_are_refused(cli, monkeypatch, address):
    monkeypatch.setattr(cluster, "source_digest", lambda: "another")
    outcome = cli("evaluate", "huang", "--scheduler", address)
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert "has other source code of scmadesign: install the same commit" in outcome.err
    with (
        distributed.Client(address, set_as_default=False) as client,
        pytest.raises(sd.ComputationError, match="other source code"),
    ):
        sd.evaluate("huang", [6], executor=client.get_executor(pure=False))


def test_the_digest_follows_the_source_and_not_its_place(tmp_path):
    """The copy has the wheel's layout."""
    package = tmp_path / "scmadesign"
    for name in ("", ".solvers", ".codebooks"):
        source = importlib.import_module(f"scmadesign{name}").__path__[0]
        shutil.copytree(source, package / name[1:], ignore=lambda *_: ["__pycache__"], dirs_exist_ok=True)
    command = [sys.executable, "-c", "import scmadesign; print(scmadesign.version.source_digest(), end='')"]
    assert subprocess.check_output(command, cwd=tmp_path, text=True) == cluster.source_digest()
    with (package / "solvers" / "optimize.py").open("a") as file:
        file.write("\n")
    assert subprocess.check_output(command, cwd=tmp_path, text=True) != cluster.source_digest()


def test_without_dask_the_extra_is_named(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert cli("evaluate", "huang", "--scheduler", "tcp://127.0.0.1:1").refused("[dask]")


def test_a_scheduler_lost_midway_gives_one_line_and_the_finished_points(tmp_path):
    command = [
        sys.executable,
        "-m",
        "scmadesign",
        "evaluate",
        "huang",
        "--ebn0",
        "0,14",
        "--max-bits",
        "1e13",
        "-o",
        "ber.json",
    ]
    with local_cluster(1) as doomed:
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        process = subprocess.Popen([*command, "--scheduler", doomed.scheduler_address], cwd=tmp_path, **pipes)
        while not (tmp_path / "ber.json.checkpoint").exists():
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.05)
    out, err = process.communicate(timeout=120)
    (line,) = [line for line in err.splitlines() if not line.startswith("simulating: ")]
    assert (process.returncode, "scheduler" in line, "--resume" in line) == (1, True, True)
    assert "BER" in out
    assert sd.load_results(tmp_path / "ber.json")
