"""The `scmadesign` command: its subcommands, and how errors become exit statuses."""

import signal
import sys
import warnings
from types import FrameType
from typing import Annotated, Any, NoReturn

import typer

from scmadesign.cli.commands import (
    bound,
    ciama,
    construct,
    convert,
    evaluate,
    multicast,
    optimize,
    plot,
    sequences,
)
from scmadesign.cli.commands import list as list_
from scmadesign.cli.console import warn
from scmadesign.errors import InputError, ScmaError
from scmadesign.version import VERSION

_COMMANDS = (optimize, bound, evaluate, list_, construct, convert, plot, sequences, multicast, ciama)

app = typer.Typer(
    help="Design, bound and score sparse code multiple access (SCMA) codebooks.",
    epilog="Example: scmadesign optimize --J 6 --init deka",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for _module in _COMMANDS:
    app.command(_module.__name__.rpartition(".")[2])(_module.command)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version and exit.")] = False,
) -> None:
    if version or context.invoked_subcommand is None:
        print(f"scmadesign {VERSION}" if version else context.get_help())
        raise typer.Exit


def run(arguments: list[str]) -> int:
    """Run a command line and return its exit status: 0 done, 1 failed, 2 bad input, 130 interrupted."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return int(app(arguments, prog_name="scmadesign", standalone_mode=False) or 0)
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except ScmaError as error:
        return _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except MemoryError:
        return _fail("out of memory", 1)
    except Exception as error:
        # The parser's errors are click's, or those of typer's own copy of it, by typer's version.
        if not hasattr(error, "format_message"):
            raise
        return _fail(error.format_message(), 2)


def main() -> NoReturn:
    """Entry point. SIGTERM ends a run as Ctrl-C does, but with its own status, 143."""
    received = []

    def interrupt(number: int, _: FrameType | None) -> None:
        received.append(number)
        raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, interrupt)
    signal.signal(signal.SIGINT, interrupt)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    status = run(sys.argv[1:])
    sys.exit(128 + received[0] if received and status == 130 else status)


def _fail(message: str, status: int) -> int:
    warn(" ".join(message.splitlines()), prefix="error")
    return status


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    warn(str(message), prefix="note")
