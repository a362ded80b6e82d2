"""An external program as the evaluation."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from asktell.schema import validated

from .settings import CommandSettings, Duration


class Command:
    """
    A program to run once for each design, in a folder of its own.

    By default the program finds `params.json` there and writes `results.json`. The keyword arguments other than
    `here` are the keys of a study file's `[simulator]` table, where the manual describes them in full. A duration
    is a number of seconds, or text such as `"90s"`, `"1h30m"` or `"12:00:00"`. A default of `...` stands for an
    empty map.

    Args:
        command: A list of arguments, or a list of such lists to run in sequence. `{name}` stands for a variable,
            `{python}` for the running interpreter and `{here}` for `here`. No shell is used.
        here: The folder at which relative paths start.
        screen: A cheap step, or several, to run first. If it ends with an error or prints a `bad_design` message,
            the design is rejected at no cost in budget.
        stop_if: Conditions on the outputs, such as `"residual > 1e6"`. They are judged while the solver runs, and
            one that holds ends it as a bad design.
        timeout: The longest that all steps may take together, or a map with that for each fidelity.
        templates: For each input file to write, the Jinja2 template that it is made from. A template may be a whole
            folder, or a map with its `source` and other `delimiters`.
        stdin: A file to feed to the standard input of each step.
        copy: Files to copy into each run's folder. For a folder, its contents are copied.
        link: Large files and folders. A run works on a copy, which afterwards gives way to a link.
        environment: Further environment variables.
        results: The file that holds the outputs which `outputs` does not list.
        outputs: For each output, where it is read from, such as `{"regex": "MASS +{number}"}`.
        dakota: The form of the parameters file, if the program is a Dakota analysis driver.
        verbatim: Whether a Dakota driver is called without the two file names appended.
        ok_exit_codes: Exit codes beside 0 with which the program has done its work.
        retries: How many more times a transient fault is tried.
        retry_wait: The wait before the first retry. It doubles each time.
        bad_design: The `exit_codes` and `messages` that mean that the design itself is at fault, and any `files`
            to seek the messages in. A message ends the simulation when it appears.
        harmless: Parts of lines that look like fatal messages and are not, as plain text.
        no_licence: Further `exit_codes` and `messages` that mean that no licence was free, and the `wait`.
        licences: The most simulations at a time, whatever the number of workers.
        keep: Which run folders stay: `"always"`, `"failed"` or `"never"`.
        cases: The values of each load case, by its name. Each design is then simulated once for each.
        combine: For any output, how the cases' values become the design's: `"worst"`, which is the default,
            `"mean"`, `"sum"`, `"min"`, `"max"`, or a formula of names such as `stress_lift`.

    Examples:
        >>> from asktell.adapters import Command
        >>> Command(["solver", "job.inp"], templates={"job.inp": "job.inp.j2"}, timeout="10m")
        Command(['solver', 'job.inp'])
    """

    settings: CommandSettings
    """The arguments, checked, with the defaults filled in."""

    here: Path
    """The folder at which relative paths start."""

    if TYPE_CHECKING:

        def __init__(
            self,
            command: Sequence[Any],
            *,
            here: str | os.PathLike[str] = ".",
            screen: Sequence[Any] = (),
            stop_if: Sequence[str] = (),
            timeout: Duration | Mapping[str, Duration] | None = None,
            templates: Mapping[str, str | os.PathLike[str] | Mapping[str, Any]] = ...,
            stdin: str | os.PathLike[str] | None = None,
            copy: Sequence[str | os.PathLike[str]] = (),
            link: Sequence[str | os.PathLike[str]] = (),
            environment: Mapping[str, str | int | float] = ...,
            results: str | None = None,
            outputs: Mapping[str, Mapping[str, Any]] = ...,
            dakota: Literal["standard", "aprepro", "json"] | None = None,
            verbatim: bool = False,
            ok_exit_codes: Sequence[int] = (),
            retries: int = 0,
            retry_wait: Duration = 5,
            bad_design: Mapping[str, Any] = ...,
            harmless: Sequence[str] = (),
            no_licence: Mapping[str, Any] = ...,
            licences: int | None = None,
            keep: Literal["always", "failed", "never"] = "always",
            cases: Mapping[str, Mapping[str, Any]] = ...,
            combine: Mapping[str, str] = ...,
        ) -> None: ...

    else:  # an unknown keyword gets a message that suggests the right one

        def __init__(self, command: Sequence[Any], *, here: str | os.PathLike[str] = ".", **settings: Any) -> None:
            self.settings = validated(CommandSettings, {"command": command, **settings}, "Command")
            self.here = Path(here).absolute()

    def __repr__(self) -> str:
        return f"Command({self.settings.command})"


def source_of(command: Command, name: str) -> Path:
    """The file or folder that a setting names."""
    written = name.replace("{here}", str(command.here))
    path = command.here / os.path.expanduser(written)
    return path if os.path.exists(path) else command.here / written.replace("\\", "/")
