"""Checkpoints: a long run's settings and state, as JSON, so that it can resume."""

import contextlib
import hashlib
import json
import os
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from scmadesign.errors import InputError
from scmadesign.runtime.files import PathLike, check_writable, write_atomically

FORMAT_VERSION = 1
SECONDS_BETWEEN_WRITES = 2.0


class Checkpoint:
    """A dictionary of JSON values, `state`, that is written to `path` now and then."""

    def __init__(self, path: PathLike | None, state: dict[str, Any], settings: dict[str, Any]) -> None:
        self.state = state
        self._path = path
        self._settings = settings
        self._written = time.monotonic()

    def save_if_due(self) -> None:
        """Write the state, unless it was written a moment ago."""
        if time.monotonic() - self._written >= SECONDS_BETWEEN_WRITES:
            self.save()

    def discard(self) -> None:
        """Remove the file, when the run has ended and resuming could add nothing."""
        self.state = {}
        if self._path is not None:
            Path(self._path).unlink(missing_ok=True)

    def save(self) -> None:
        """Write the state."""
        if self._path is not None:
            content = {"checkpoint_version": FORMAT_VERSION, "settings": self._settings, "state": self.state}
            content["digest"] = _digest(_as_json(self.state))
            write_atomically(self._path, json.dumps(content, default=_plain).encode())
        self._written = time.monotonic()


@contextlib.contextmanager
def checkpointed(path: PathLike | None, settings: Mapping[str, Any], resume: bool) -> Iterator[Checkpoint]:
    """Open a run's checkpoint, and write it once more however the run ends.

    Without a path, nothing is written. The file outlives the run: whoever stores the result removes it.
    """
    stated = _as_json(dict(settings))
    if path is None and resume:
        raise InputError("nothing to resume from: name the interrupted run's output (its checkpoint)")
    if path is not None:
        check_writable(path, overwrite=True)
        protect_earlier_run(path, resume)
    checkpoint = Checkpoint(path, _read_state(path, stated) if path and resume else {}, stated)
    try:
        yield checkpoint
    finally:
        # A failed write here must not hide the result, or the error, that is on its way out.
        with contextlib.suppress(InputError):
            if checkpoint.state:
                checkpoint.save()


def protect_earlier_run(path: PathLike, resume: bool) -> None:
    """Refuse to start afresh over a checkpoint."""
    if not resume and os.path.exists(path):
        raise InputError(f"{path} holds an earlier run: continue it with --resume, or delete it")


def fingerprint(array: np.ndarray) -> str:
    """A short digest that stands for an array among the settings."""
    return hashlib.sha256(repr(array.shape).encode() + array.tobytes()).hexdigest()[:12]


def _read_state(path: PathLike, settings: dict[str, Any]) -> dict[str, Any]:
    try:
        content = json.loads(Path(path).read_bytes())
        if (version := content["checkpoint_version"]) > FORMAT_VERSION:
            raise InputError(f"{path} has checkpoint_version {version}: upgrade scmadesign to resume it")
        stored, state = dict(content["settings"]), dict(content["state"])
        if content["digest"] != _digest(state):
            raise ValueError
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"nothing to resume from: {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is damaged or is not a checkpoint: delete it and start again") from None
    changes = [
        f"{key} was {stored.get(key)} and is now {settings.get(key)}"
        for key in dict.fromkeys([*settings, *stored])
        if stored.get(key) != settings.get(key)
    ]
    if changes:
        raise InputError(f"cannot resume {path} with other settings: {'; '.join(changes)}")
    return state


def _digest(state: Any) -> str:
    return hashlib.sha256(json.dumps(state, sort_keys=True).encode()).hexdigest()


def _as_json(value: Any) -> Any:
    return json.loads(json.dumps(value, default=_plain))


def _plain(value: Any) -> Any:
    return value.tolist()
