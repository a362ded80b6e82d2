"""The `asktell` command."""

import io
import os
import sys
from typing import Annotated

import typer

from asktell import AsktellError, __version__

from . import checking, comparing, exchanging, inspecting, mending, running, starting
from .common import say

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for _command in (
    *(starting.init, checking.check, running.run, mending.stop),
    *(exchanging.ask, exchanging.tell, exchanging.enqueue),
    *(inspecting.status, inspecting.front, inspecting.export, inspecting.pick, inspecting.report),
    *(running.retry, running.rerun, mending.reread, mending.withdraw, mending.cancel, inspecting.salvage),
    comparing.compare,
):
    app.command(short_help=(_command.__doc__ or "").partition(". ")[0].rstrip(".") + ".")(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"asktell {__version__}")
        raise typer.Exit


@app.callback()
def _options(version: Annotated[bool, typer.Option("--version", callback=_print_version)] = False) -> None:
    """Multi-objective optimization for expensive simulations."""


def main() -> None:
    """A user's mistake gives one message and exit code 1, never a traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    try:
        app(prog_name="asktell")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except AsktellError as error:
        say(f"error: {error}")
    except OSError as error:
        say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
    sys.exit(1)
