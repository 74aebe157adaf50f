"""The child process in which h5py and SciPy read a file.

Both libraries trust what a file says. One wrong byte can make them crash, loop for ever or take gigabytes,
and a small compressed file can unpack to any size. So the parent watches the child's memory and processor
time, and ends the child at either limit. One child serves all reads, since starting it takes far longer
than reading a codebook.
"""

import atexit
import contextlib
import os
import pickle
import pkgutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import psutil

from scmadesign.errors import ComputationError, InputError, TooLargeError, option, shell_wording
from scmadesign.formats.limits import (
    MAX_FILE_BYTES,
    DamagedFileError,
    being_read,
    byte_limit,
    damage_reported,
)

# The child's memory, as a multiple of the limit on a file's size.
MEMORY_IN_FILES = 4
_lock = threading.Lock()
# The child under the id of its parent, so that a forked process starts its own.
_children: dict[int, psutil.Popen] = {}


def read_isolated(kind: str, reader: str, data: bytes) -> Any:
    """Return `reader(data)`, computed in the child. `reader` is "module:function"."""
    request = (kind, reader, data, being_read.get(), option("layout") != "layout")
    with _lock, ThreadPoolExecutor(1) as thread:
        child = _running_child()
        try:
            pickle.dump(request, child.stdin)
            child.stdin.flush()
            # The child first tells its processor time so far, because its imports do not count as reading.
            seconds = pickle.load(child.stdout) + _seconds_for(data)
            reply = thread.submit(pickle.load, child.stdout)  # These bytes are the child's, not the file's.
            while not wait([reply], timeout=0.02).done:
                _require_limits(kind, child, seconds)
            answer = reply.result()
        except (EOFError, OSError, pickle.UnpicklingError):
            if _end_child() == 1:  # Python's own failure, and not a crash in a library.
                raise ComputationError(
                    f"cannot run the reader of this {kind}: reinstall scmadesign"
                ) from None
            raise DamagedFileError(f"damaged {kind} (it crashes the library that reads it)") from None
        except BaseException:
            _end_child()
            raise
    if isinstance(answer, InputError):
        raise answer
    return answer


def _seconds_for(data: bytes) -> float:
    """Return the processor time that a file may take, which is many times what a sound file needs.

    A small file gets less, unless it is MATLAB's: thousands of cells can pack into a few bytes there.
    """
    mebibytes = len(data) / 2**20
    return 10 + mebibytes if data.startswith(b"MATLAB") else min(10 + mebibytes, 1.5 + 20 * mebibytes)


def _running_child() -> psutil.Popen:
    if os.getpid() not in _children or _children[os.getpid()].poll() is not None:
        path = os.pathsep.join(map(os.path.abspath, filter(None, sys.path)))
        try:
            _children[os.getpid()] = psutil.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                cwd=sys.prefix,  # Windows cannot delete a folder in which a process runs.
                env={**os.environ, "PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
            )
        except OSError as error:
            raise ComputationError(f"cannot start the process that reads files: {error}") from None
    return _children[os.getpid()]


def _require_limits(kind: str, child: psutil.Popen, most_seconds: float) -> None:
    try:
        family = [child, *child.children()]  # On Windows, the child may only launch the real interpreter.
        seconds = sum(sum(each.cpu_times()[:2]) for each in family)
        memory = sum(each.memory_info().rss for each in family)
    except psutil.Error:  # The child has just ended.
        return
    if memory > (limit := MEMORY_IN_FILES * byte_limit(MAX_FILE_BYTES)):
        raise TooLargeError(
            f"the {kind} is damaged, or unpacks to over the limit of {limit >> 20} MiB of memory"
        )
    if seconds > most_seconds:
        raise DamagedFileError(f"damaged {kind} (reading it did not end)")


@atexit.register
def _end_child() -> int | None:
    """End the child, and return its exit status. On Windows, the real interpreter ends with its launcher."""
    if (child := _children.pop(os.getpid(), None)) is None:
        return None
    with contextlib.suppress(psutil.Error, OSError), child:
        child.kill()
    return child.returncode


def _serve() -> None:
    """Answer the parent's requests. The loop ends with an EOFError when the parent has gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    while True:
        kind, reader, data, what, in_shell = pickle.load(sys.stdin.buffer)
        read = pkgutil.resolve_name(reader)
        _send(time.process_time())
        being_read.set(what)
        try:
            with shell_wording() if in_shell else contextlib.nullcontext(), damage_reported(kind):
                answer = read(data)
        except InputError as error:
            answer = error
        _send(answer)
        del data, answer


def _send(value: Any) -> None:
    pickle.dump(value, sys.stdout.buffer)
    sys.stdout.flush()


if __name__ == "__main__":
    _serve()
