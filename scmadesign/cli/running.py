"""What the long commands share: reserved outputs, a checkpoint beside them, and keeping unfinished work."""

import contextlib
import io
import os
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from scmadesign.cli import options
from scmadesign.cli.console import live_progress, warn
from scmadesign.errors import ComputationError, InputError, refuse_unless, require_choice
from scmadesign.plots.styles import STYLES
from scmadesign.runtime import signals
from scmadesign.runtime.cluster import dask_executor
from scmadesign.runtime.files import check_writable, require_closed, write_atomically
from scmadesign.runtime.reservations import reserved

# Each output's path, if it was asked for, and the extensions that its name may end in.
Outputs = list[tuple[Path | None, Collection[str]]]


@dataclass(frozen=True)
class Job:
    """Where a long command's work runs, and what to do about the files of an earlier run."""

    workers: Annotated[int | None, Option(help="Parallel workers.  [default: all cores; construct: 1]")] = (
        None
    )
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None
    resume: Annotated[bool, Option("--resume", help="Continue the interrupted run with this output.")] = False
    force: options.Force = False

    def run(self, work: Callable[..., Any], store: Callable[[Any], bool | None], outputs: Outputs) -> None:
        """Call `work` with the run's keywords, and `store` (write and print) its result.

        After Ctrl-C or a lost worker, the result so far is stored instead. The checkpoint lies beside the
        first output, and is deleted once a complete result is stored. `store` returns True if the result
        that it stored is incomplete, and the checkpoint then stays.
        """
        with reserved(*dict.fromkeys(path for path, _ in outputs)), contextlib.ExitStack() as stack:
            checkpoint = self._prepare(outputs)
            keywords: dict[str, Any] = {
                "checkpoint": checkpoint,
                "resume": self.resume,
                "workers": self.workers,
            }
            if self.scheduler is not None:
                keywords["executor"] = stack.enter_context(dask_executor(self.scheduler))
            try:
                with live_progress() as progress:
                    result = work(progress=progress, **keywords)
                    signals.allow_storing()
            except (KeyboardInterrupt, ComputationError) as stop:
                if (partial := getattr(stop, "partial", None)) is not None:
                    store(partial)
                if isinstance(stop, ComputationError):
                    raise ComputationError(f"{stop}{_advice(checkpoint)}") from stop
                warn(f"interrupted{_advice(checkpoint)}")
                raise
            try:
                is_unfinished = store(result)
            except InputError as error:
                raise InputError(f"{error}{_advice(checkpoint)}") from None
            if not is_unfinished and checkpoint is not None:
                checkpoint.unlink(missing_ok=True)

    def _prepare(self, outputs: Outputs) -> Path | None:
        """Refuse, before any work, an output that could not be written. Return the checkpoint's path."""
        from scmadesign.runtime.checkpoint import protect_earlier_run

        checkpoint = None if outputs[0][0] is None else Path(f"{outputs[0][0]}.checkpoint")
        if checkpoint is not None:
            protect_earlier_run(checkpoint, self.resume)
        elif self.resume:
            raise InputError("--resume needs the interrupted run's -o FILE, beside which its checkpoint lies")
        for path, extensions in outputs:
            if path is not None:
                # A resumed run may replace the files that the interrupted run wrote.
                check_writable(path, self.force or self.resume, extensions)
                require_closed(path)
        return checkpoint


def protect_inputs(output: Path | None, *inputs: object) -> None:
    """Refuse an output that would replace a file of another kind which the run reads, even with --force."""
    from scmadesign.formats.codes.loading import split_variable

    paths = filter(os.path.exists, (split_variable(each)[0] for each in inputs if isinstance(each, str)))
    if output is not None and os.path.exists(output) and any(map(output.samefile, paths)):
        raise InputError(f"{output} is an input of this run, and would be lost: choose another name")


def check_style(plot: Path | None, style: str | None) -> None:
    """Refuse, before any work, a style that is unknown or that has no figure to apply to."""
    if style is not None:
        require_choice("style", style, STYLES)
        refuse_unless(plot is not None, "with --plot", style=style)


def save_picture(axes: Any, path: Path) -> None:
    """Write the figure that holds these axes, in the format that the path's extension names."""
    buffer = io.BytesIO()
    axes.figure.savefig(buffer, format=path.suffix[1:].lower())
    write_atomically(path, buffer.getvalue())


def _advice(checkpoint: Path | None) -> str:
    return "; add --resume to the same command to continue" if checkpoint and checkpoint.exists() else ""
