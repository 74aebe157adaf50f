"""What the long commands share: a checkpoint beside the output, and keeping the work done at Ctrl-C."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from scmadesign.cli.console import live_progress, warn
from scmadesign.errors import Interrupted
from scmadesign.runtime.progress import ProgressCallback

Result = TypeVar("Result")


def checkpoint_beside(output: Path, resume: bool) -> Path:
    """Where the run that writes `output` keeps its checkpoint. Only a resumed run may find one there."""
    from scmadesign.runtime.checkpoint import protect_earlier_run

    protect_earlier_run(checkpoint := Path(f"{output}.checkpoint"), resume)
    return checkpoint


def run_and_keep(
    work: Callable[[ProgressCallback], Result], keep: Callable[[Result], None], checkpoint: Path | None
) -> None:
    """Do the work, then `keep` (write and print) its result, or its partial result after Ctrl-C.

    The checkpoint goes only once a complete result is stored.
    """
    try:
        with live_progress() as progress:
            result = work(progress)
    except KeyboardInterrupt as stop:
        if isinstance(stop, Interrupted) and stop.partial is not None:
            keep(stop.partial)
        resumable = checkpoint is not None and checkpoint.exists()
        warn("interrupted" + ("; add --resume to the same command to continue" if resumable else ""))
        raise
    keep(result)
    if checkpoint is not None:
        checkpoint.unlink(missing_ok=True)
