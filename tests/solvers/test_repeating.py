"""The "to repeat" line repeats the run, whichever flags it had."""

import shlex

import numpy as np
import pytest
import scipy.io
import typer

import scmadesign as sd
from scmadesign.cli.main import application
from scmadesign.runtime import keeper, workers

SMALL = "--J 3 --K 2 --M 2 --starts 1"
RUNS = [
    "--J 3 --K 3 --M 2 --N 1 --seed 3 --power total --structure free --no-polish --starts 2",
    "--J 3 --K 2 --projections 3 --starts 2",
    "--graph 'my graph.txt' --max-papr 0.5 --min-mpd 0.3 --starts 1",
    "--init two.mat --variable second --layout KJM --method search --starts 1",
    "--init random --J 2 --M 2 --relaxation blocks --weights 3,4 --solver scs",
    "--init random --J 2 --M 2 --method randomization --time-limit 60 --starts 3",
    f"{SMALL} --objective rate --rate 1/3 --channel rician-uplink --rician-k 2 --user-powers -1,0,1",
    f"{SMALL} --objective ber --ebn0 -2 --channel ofdm-downlink --subcarriers 1,9 --fft-size 32 --taps 3 "
    "--last-tap-db -6 --exclude-poorest 0.1 --csi-error 0.01 --antennas 2",
    f"{SMALL} --code shifts.txt --lifting 5 --no-transpose-code --detector max-log --iterations 2 "
    "--decoder-iterations 4 --outer-iterations 2 --channel flat-uplink --fade-blocks 3 --target-fer 0.2",
    f"{SMALL} --objective ber --ebn0 3 --channel ofdm-uplink --delays 0,2 --tap-powers 0,-3 "
    "--path-loss 0,1,2 --worst-user --rival rival.h5 --power total",
    f"{SMALL} --objective ber --ebn0 3 --channel gains.npy --channel-layout resources,samples",
]
# These say where a run's work and output go. They cannot change its codebook.
NO_EFFECT = {"--output", "--workers", "--scheduler", "--resume", "--force", "--json"}
REFUSED = {"--activity"}


def flags(line):
    return {word for word in shlex.split(line) if word.startswith("--")}


def test_every_flag_of_the_command_is_tried():
    tried = NO_EFFECT.union(REFUSED, *map(flags, RUNS))
    options = typer.main.get_command(application()).commands["optimize"].params
    assert [each.name for each in options if not tried & {*each.opts, *each.secondary_opts}] == []


@pytest.mark.parametrize("line", RUNS)
@pytest.mark.usefixtures("short_descents")
def test_the_line_repeats_the_run(cli, tmp_path, monkeypatch, line):
    # Threads start sooner than processes.
    monkeypatch.setattr(keeper, "worker_pool", lambda *_: workers.worker_pool(None, 1))
    (tmp_path / "my graph.txt").write_text("1 1 0\n0 1 1\n")
    (tmp_path / "shifts.txt").write_text("0 1 2 -1\n2 -1 0 0\n")
    first, second = np.random.default_rng(0).normal(size=(2, 2, 2, 2, 2)) @ [1, 1j]
    scipy.io.savemat(tmp_path / "two.mat", {"first": first, "second": second})
    random = np.random.default_rng(1)
    sd.save(sd.Codebook(random.normal(size=(3, 2, 1, 2)) @ [1, 1j] * [1, -1]), "rival.h5")
    np.save("gains.npy", random.normal(size=(2, 500, 2)) @ [1, 1j])
    command = cli("optimize", *shlex.split(line), "--json").json["command"]
    # The number of starts that were completed takes the place of a time limit.
    assert flags(line) - {"--time-limit"} <= flags(command)
    assert cli(*shlex.split(command)[1:], "-o", "again.h5", "--json").json["command"] == command
    assert sd.load("again.h5") == sd.load("codebook.h5")


def test_a_changed_catalogue_entry_is_not_named_as_the_start():
    changed = sd.Codebook(sd.load("deka").codewords[:2], "deka")
    assert (
        "--init START" in sd.optimize(changed, starts=1, workers=1).codebook.provenance.parameters["command"]
    )
