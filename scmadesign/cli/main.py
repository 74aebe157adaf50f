"""The `scmadesign` command: its subcommands, and how errors become exit statuses."""

import contextlib
import functools
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

from scmadesign.cli.console import say, show_compiling_time, silence, warn
from scmadesign.cli.groups import with_groups
from scmadesign.cli.help import HeadedCommand
from scmadesign.errors import InputError, ScmaError, shell_wording
from scmadesign.runtime import ACCELERATE_THREADS, signals
from scmadesign.version import VERSION

# The modules of `commands`, in the order of the help.
COMMANDS = (
    *("optimize", "bound", "evaluate", "tradeoff", "list", "construct", "convert", "plot"),
    *("sequences", "multicast", "ciama"),
)


def application(names: Sequence[str] = COMMANDS) -> typer.Typer:
    """Return the program with these commands. A run starts sooner if it loads only the one that it needs."""
    app = typer.Typer(
        callback=_root,
        invoke_without_command=True,
        help="Design, bound and score sparse code multiple access (SCMA) codebooks.",
        epilog="Example: scmadesign optimize --J 6 --init deka",
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    for name in names:
        command = with_groups(importlib.import_module(f"scmadesign.cli.commands.{name}").command)
        app.command(name, cls=HeadedCommand, short_help=(command.__doc__ or "").partition("\n")[0])(command)
    return app


def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version and exit.")] = False,
) -> None:
    if version or context.invoked_subcommand is None:
        for line in (f"scmadesign {VERSION}" if version else context.get_help()).splitlines():
            say(line)
        raise typer.Exit


def run(arguments: list[str]) -> int:
    """Run a command line and return its exit status: 0 done, 1 failed, 2 bad input, 130 interrupted."""
    note_once = functools.cache(functools.partial(warn, prefix="note"))
    try:
        with warnings.catch_warnings(), shell_wording():
            warnings.showwarning = lambda message, *_, **__: note_once(str(message))
            app = application([name for name in arguments[:1] if name in COMMANDS] or COMMANDS)
            return int(app(arguments, prog_name="scmadesign", standalone_mode=False) or 0)
    except KeyboardInterrupt:
        return 130
    except typer.Abort as error:
        # typer takes an EOFError to mean that the user left a prompt, but our commands have no prompts.
        return _fail("a file ended too soon", 1) if isinstance(error.__context__, EOFError) else 130
    except OSError as error:
        return _fail(": ".join(str(part) for part in (error.filename, error.strerror or error) if part), 1)
    except ScmaError as error:
        return _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except MemoryError:
        return _fail("out of memory", 1)
    except Exception as error:
        # The parser's errors are click's, or those of typer's own copy of it, by typer's version.
        if not hasattr(error, "format_message"):
            raise
        mistyped = getattr(error, "option_name", "")
        if mistyped.lstrip("-") in set("JKMNjkmn") and mistyped != (meant := f"--{mistyped[-1].upper()}"):
            return _fail(
                f"No such option: {mistyped}. The sizes are written like {meant}, with a capital.", 2
            )
        # For a mistyped command, click would add its own suggestion to the one that typer has made.
        return _fail(str(error) if hasattr(error, "command_name") else error.format_message(), 2)


def main() -> NoReturn:
    """Entry point. SIGTERM ends a run as Ctrl-C does, but with its own status, 143."""
    signals.interrupt_on_signals()
    # At Python's default of 700 new objects, the garbage collector runs hundreds of times during the imports.
    gc.set_threshold(10_000)
    os.environ.setdefault(ACCELERATE_THREADS, "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    status = run(sys.argv[1:])
    if status == 0:
        show_compiling_time()
    with contextlib.suppress(AttributeError, ValueError):
        try:
            sys.stdout.flush()
        except OSError:  # The failure is reported already, and Python would report it again as it exits.
            silence(sys.stdout)
    gc.freeze()  # Collecting the libraries' objects at the exit would take a tenth of a short command.
    # If a signal landed in an `exec`, as in an import, `python -m` would end by SIGINT whatever our status.
    exec("")  # The next `exec` makes Python forget that.
    sys.exit(128 + signals.received[0] if signals.received and status == 130 else status)


def _fail(message: str, status: int) -> int:
    warn(" ".join(message.splitlines()), prefix="error")
    return status
