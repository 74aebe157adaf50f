"""Every command and function on three inputs: python tests/benchmarks/sweep.py [--against PYTHON] [WORD...]

Each job has a small input, ten times its work, and a large codebook or system. The work is fixed and runs on
one worker. CPU seconds include child processes. A call that compiled a kernel is repeated, so the first
sweep after an installation takes much longer. With WORDs, only the jobs whose names hold one of them run.
A short simulation uses a general kernel, so its time also depends on the jobs that ran before it.

speed: the function's work in a CPU second, over that on the small input.
overhead: the command's CPU time over the function's.
against: our CPU time over that of the installation with the interpreter PYTHON, where that has the feature.
"""

import argparse
import contextlib
import functools
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

import scmadesign as sd

INPUTS = "small", "ten times", "large"
# The flags that are not a keyword with hyphens. None marks an argument that has no flag.
FLAGS = {"ebn0_db": "--ebn0", "snr_db": "--snr", "path_loss_db": "--path-loss", "output": "-o"}
FLAGS |= dict.fromkeys(["codebooks", "family", "source", "target"])


class Job(NamedTuple):
    """A function and its arguments on the small input, of which the one named `work` counts the work.

    large: the arguments that differ on the large input.
    command: whether a command of the function's name does the same.
    """

    function: str
    work: str
    small: dict
    large: dict
    command: bool = True

    def arguments(self, which):
        work = self.small[self.work]
        longer = {self.work: 10 * work}
        return self.small | {"small": {}, "ten times": longer, "large": self.large}[which]


def design(starts, large, **small):
    return Job("optimize", "starts", {"starts": starts, "workers": 1} | small, {"starts": 1} | large)


def simulation(bits, large, function="evaluate", **small):
    fixed = {"max_bits": bits, "min_errors": 10**15, "workers": 1}
    return Job(function, "max_bits", fixed | small, large)


def link(bits, large, **small):
    """The iterations choose MPA, which every installation then runs."""
    return simulation(bits, large, **({"codebooks": "gam", "ebn0_db": [8], "iterations": 15} | small))


def repeated(function, times, large, command=False, **small):
    """A job with no measure of work of its own, which is therefore done several times."""
    return Job(function, "times", {"times": times} | small, {"times": 1} | large, command)


MANY, EIGHT, SIXTEEN = "li-multicast-16x8", "cm-scp-m8", "sd-graph-6x4-m16"
UPLINK, DOWNLINK = {"channel": "rayleigh-uplink"}, {"channel": "rayleigh-downlink"}
FOUR_USERS = {"users": 4, "resources": 4}
JOBS = {
    "optimize med": design(2, {"users": 12, "resources": 8}, method="search"),
    "optimize ber": design(1, {"users": 9, "resources": 6}, objective="ber", ebn0_db=8, **FOUR_USERS),
    "optimize rate": design(1, {"users": 5}, objective="rate", rate=0.5, **FOUR_USERS),
    "optimize coded": design(1, {"users": 5}, code="nr:128/256", target_fer=0.1, **FOUR_USERS),
    "tradeoff": Job("tradeoff", "starts", {"starts": 1, "points": 2, "workers": 1}, {"size": 8}),
    "bound": repeated("bound", 1, {"users": 12, "resources": 6, "size": 8}, True, users=6),
    "construct": Job(
        "construct", "restarts", {"family": "md-scma", "rotation": "scw", "restarts": 3}, {"size": 8}
    ),
    "evaluate": link(10**6, {"codebooks": MANY}),
    "evaluate uplink": link(10**6, {"codebooks": EIGHT}, **UPLINK),
    "evaluate coded": link(3 * 10**5, {"code": "nr:4000/6000"}, code="nr:512/1024", ebn0_db=[4]),
    "evaluate waveform": link(10**6, {"codebooks": MANY}, ebn0_db=[25])._replace(
        function="evaluate_waveform", command=False
    ),
    "evaluate path loss": link(
        3 * 10**5,
        {"codebooks": MANY, "path_loss_db": [0, 3, 6, 9] * 4},
        path_loss_db=[0, 4, 8] * 2,
        **DOWNLINK,
    ),
    "evaluate mixed M": link(5 * 10**5, {"codebooks": "mixed-large.h5"}, codebooks="mixed.h5"),
    "evaluate silent users": link(3 * 10**5, {"codebooks": EIGHT}, activity=0.5, **UPLINK),
    "evaluate sampling auto": link(
        10**6, {"codebooks": "sd-med-9x6"}, codebooks="deka", ebn0_db=[14], min_errors=100, sampling="auto"
    ),
    "union bound": repeated(
        "union_bound", 5, {"codebook": SIXTEEN}, codebook="gam", ebn0_db=[20], **DOWNLINK
    ),
    "multicast": simulation(3 * 10**5, {"antennas": 512}, "multicast", snr_db=[5]),
    "ciama": simulation(10**5, {"codebooks": "sd-med-9x6"}, "ciama", ebn0_db=[10]),
    "sequences": repeated("sequences", 1, {"length": 1024}, True, family="walsh-golay", length=64, count=16),
    "list": repeated("list", 1, {}, True),
    "convert": repeated("convert", 1, {"source": "large.h5"}, True, source="small.h5", target="out.mat"),
    "plot": repeated(
        "plot", 1, {"codebooks": EIGHT}, True, codebooks="gam", kind="resources", output="out.png"
    ),
    **{
        f"save and load {suffix}": repeated("save_and_load", 5, {"name": SIXTEEN}, name="gam", suffix=suffix)
        for suffix in (".h5", ".mat", ".csv")
    },
    "measure": repeated("measure", 5, {"codebook": MANY}, codebook="gam"),
    "detect": Job("detect", "blocks", {"name": "gam", "blocks": 30_000}, {"name": MANY}, False),
}


class TurnedFading:
    """A waveform: Rayleigh fading, and a turn of the phase that the receiver does not know."""

    blocks = 1

    def transmit(self, signals, noise_power, random):
        sent = signals.sum(axis=1)
        gains, noise = random.standard_normal((2, *sent.shape, 2), np.float32).view(np.complex64)[..., 0]
        gains *= 0.5**0.5
        return gains * sent * (0.995 + 0.1j) + noise * (noise_power / 2) ** 0.5, gains, noise_power


def save_and_load(name, suffix):
    sd.save(sd.load(name), f"saved{suffix}")
    sd.load(f"saved{suffix}")


def detect(name, blocks):
    codebook, random = sd.load(name), np.random.default_rng(0)
    sent = sd.encode(codebook, random.integers(2, size=(blocks, codebook.users, codebook.bits_per_codeword)))
    sd.detect(codebook, sent + random.normal(0, 0.05**0.5, (*sent.shape, 2)) @ [1, 1j], 0.1)


# The calls that are not simply a function of the package.
CALLS = {
    "evaluate_waveform": lambda **arguments: sd.evaluate(**arguments, channel=TurnedFading()),
    "list": lambda: sd.catalogue(),
    "plot": lambda codebooks, kind, output: np.ravel(sd.plot_resources(codebooks))[0].figure.savefig(output),
    "save_and_load": save_and_load,
    "detect": detect,
}


def serve():
    """Answer each line, which holds a call, with the call's CPU and wall seconds, or with its error."""
    from numba.core.event import install_recorder

    warnings.simplefilter("ignore")
    for line in sys.stdin:
        name, arguments = json.loads(line)
        function, times = CALLS.get(name) or getattr(sd, name), arguments.pop("times", 1)
        try:
            for _ in range(2):
                with install_recorder("numba:compile") as compilations, stopwatch() as seconds:
                    for _ in range(times):
                        function(**arguments)
                if not compilations.buffer:
                    break
        except (sd.ScmaError, TypeError) as error:
            seconds = str(error)
        print(json.dumps(seconds), flush=True)


@contextlib.contextmanager
def stopwatch():
    """Yield a list that gets the CPU seconds of this process and its children, and the wall seconds."""

    def read():
        living = sum(sum(each.cpu_times()[:2]) for each in psutil.Process().children(recursive=True))
        return np.array([time.process_time() + sum(os.times()[2:4]) + living, time.perf_counter()])

    seconds, began = [], read()
    yield seconds
    seconds += (read() - began).tolist()


class Installation:
    """An installation of the package, which works in a folder that has the input files."""

    def __init__(self, python, folder):
        self.python, self.place = python, {"cwd": folder, "text": True}
        self.place["env"] = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.server = subprocess.Popen([python, Path(__file__).resolve(), "--serve"], **pipes, **self.place)

    def call(self, function, arguments):
        print(json.dumps([function, arguments]), file=self.server.stdin, flush=True)
        return json.loads(self.server.stdout.readline())

    def command(self, function, arguments):
        words = [
            self.python,
            "-m",
            "scmadesign",
            function,
            *["--force"] * (function not in ("list", "bound")),
        ]
        for name, value in arguments.items():
            if name != "times":
                flag = FLAGS.get(name, "--" + name.replace("_", "-"))
                words += [*filter(None, [flag]), ",".join(map(str, np.ravel(value)))]
        with stopwatch() as seconds:
            done = subprocess.run(words, capture_output=True, **self.place)
        return done.stderr.strip() if done.returncode else seconds


def write_inputs(folder):
    for stem, name in {"small": "gam", "large": SIXTEEN}.items():
        sd.save(sd.load(name), folder / f"{stem}.h5")
    for stem, name, sizes in ("mixed", EIGHT, [8, 4, 2] * 2), ("mixed-large", SIXTEEN, [16, 8, 4] * 2):
        users = [user[:, :size] for user, size in zip(sd.load(name).codewords, sizes, strict=True)]
        sd.save(sd.Codebook(users), folder / f"{stem}.h5")


def cells(ours, theirs=""):
    """The CPU and wall seconds, and the ratio to the other installation's. An error is a string."""
    against = "" if isinstance(theirs, str) else f"{ours[0] / theirs[0]:.2f}"
    return f"{ours[0]:8.3f}{ours[1]:8.2f}{against:>8}"


def sweep(name, job, installations, inputs, rounds):
    """Print the job's rows, and return whether every call of ours succeeded."""
    small_speed, timed = None, functools.partial(in_turn, installations, job)
    for which in inputs:
        arguments, row = job.arguments(which), f"{name:23}{which:10}"
        if which == "large" and arguments == job.small:
            continue
        times = timed(Installation.call, arguments)
        # Imports may be most of a short first call. The small input has done those that ten times needs.
        is_warm = which == "ten times" and small_speed
        if not (is_warm or isinstance(times[0], str)) and times[0][0] < 2:
            times = timed(Installation.call, arguments)
        if rounds > 1:
            times = timed(Installation.call, arguments, rounds)
        shell = timed(Installation.command, arguments, rounds) if job.command and which == "small" else []
        if errors := [each for each in (times[0], *shell[:1]) if isinstance(each, str)]:
            print(row, errors[0], flush=True)
            return False
        speed = arguments[job.work] / times[0][0]
        small_speed = speed if which == "small" else small_speed
        row += f"{cells(*times)}{f'{speed / small_speed:.3f}' if small_speed else '':>8}"
        print(row + (f"  {cells(*shell)}{shell[0][0] / times[0][0]:9.1f}" if shell else ""), flush=True)
    return True


def in_turn(installations, job, method, arguments, rounds=1):
    """Each installation's median seconds over the rounds, or its error."""
    found = [[method(each, job.function, arguments) for each in installations] for _ in range(rounds)]
    return [own[0] if isinstance(own[0], str) else np.median(own, axis=0) for own in zip(*found, strict=True)]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*", default=[""], metavar="WORD")
    parser.add_argument("--against", metavar="PYTHON", type=os.path.abspath)
    parser.add_argument("--input", choices=INPUTS, action="append", help="run only this input")
    parser.add_argument("--rounds", type=int, default=1, help="take the median of so many further runs")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        write_inputs(Path(folder))
        installations = [Installation(each, folder) for each in (sys.executable, options.against) if each]
        print(f"{'':33}{' function ':-^32}  {' command ':-^33}")
        seconds = f"{'CPU':>8}{'wall':>8}{'against':>8}"
        print(f"{'job':23}{'input':10}{seconds}{'speed':>8}  {seconds}{'overhead':>9}")
        succeeded = [
            sweep(name, job, installations, options.input or INPUTS, options.rounds)
            for name, job in JOBS.items()
            if any(word in name for word in options.words)
        ]
        for each in installations:
            each.server.communicate()
    return not all(succeeded)


if __name__ == "__main__":
    sys.exit(serve() if sys.argv[1:] == ["--serve"] else main())
