"""The `asktell` command."""

import io
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from asktell import AsktellError, __version__
from asktell.storage.files import is_held_error

from . import checking, comparing, exchanging, explaining, inspecting, mending, running, starting, watching
from .common import say

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
# Each with what `--help` says of it, which fits one line.
_COMMANDS: dict[Callable[..., None], str] = {
    starting.init: "Write a study file that runs as it stands.",
    checking.check: "Validate the study file, and try one design.",
    running.run: "Start or resume the study, and print its front.",
    inspecting.status: "How far the study has come, and what is running.",
    watching.watch: "Serve the report live, on this machine only.",
    mending.stop: "Have the run start nothing new.",
    inspecting.front: "Print the best trade-offs.",
    inspecting.pick: "Choose one design.",
    explaining.explain: "Say which variables matter.",
    explaining.predict: "Predict the outputs of the designs in a table.",
    inspecting.report: "Write a page to explore the results.",
    inspecting.export: "Print every evaluation.",
    exchanging.ask: "Print new designs, to simulate yourself.",
    exchanging.tell: "Record results from a table.",
    exchanging.enqueue: "Have designs of your own simulated next.",
    running.retry: "Run failed designs again.",
    running.rerun: "Simulate finished designs again.",
    mending.accept: "After a change of the decks: the results still hold.",
    mending.outdate: "After a change of the decks: they do not.",
    mending.reread: "Read finished simulations again.",
    mending.withdraw: "Take results back.",
    mending.cancel: "Call off pending designs.",
    inspecting.salvage: "Rebuild a damaged journal.",
    comparing.compare: "Compare algorithms on built-in problems.",
}
for _command, _summary in _COMMANDS.items():
    app.command(short_help=_summary)(_command)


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
        cause = "another program has it open" if is_held_error(error) else error.strerror
        say(f"error: {error.filename}: {cause}" if error.filename else f"error: {error}")
    sys.exit(1)
