"""`init` and `check`."""

import shlex
import tempfile
from concurrent.futures import ThreadPoolExecutor
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import typer

from asktell import AsktellError, Study, Trial
from asktell.core.evaluations import brief, counted
from asktell.study.folder import is_started
from asktell.study.resuming import reconciled

from ..execution.cluster import job_script
from ..study_file import StudyFile
from ..text import decoded
from .common import File, Folder, say
from .running import command_of

_SHOWN_LINES = 25


def init(
    path: Annotated[Path, typer.Argument(metavar="[FILE]", help="The study file to write.")] = Path("study.toml"),
    folder: Annotated[Path | None, typer.Option("--dir", help="The folder to write into.")] = None,
) -> None:
    """Write a commented study file, and a small simulator for it, that run as they stand."""
    path = (folder or Path()) / (path if path.suffix and not path.is_dir() else path / "study.toml")
    program = path.with_name("simulator.py")
    for target in (path, program):
        if target.exists():
            raise AsktellError(f"{target} exists already; nothing was written")
    path.parent.mkdir(parents=True, exist_ok=True)
    for target, name in ((path, "starter.toml"), (program, "starter.py")):
        target.write_bytes((resources.files(__package__) / name).read_bytes())
    quoted = shlex.quote(str(path))
    say(f"Wrote {path} and {program}. Next:\n  asktell check {quoted}\n  asktell run {quoted}")


def check(path: File, folder: Folder = None) -> None:
    """Validate the study file, try one design on this machine, and show what was written and read."""
    from ..execution.command_job import CommandJob
    from ..simulator.inputs import Inputs, middle_design

    file = StudyFile.read(path)
    problem, settings = file.problem, file.settings
    if is_started(folder or file.folder):
        reconciled(Study.open(folder or file.folder).problem, problem)
    parts = zip(
        (problem.variables, problem.objectives, problem.constraints),
        ("variable", "objective", "constraint"),
        strict=True,
    )
    print(f"{path} is valid: {', '.join(counted(len(items), noun) for items, noun in parts)}.")
    if settings.cluster and settings.cluster.queue:
        print(f"\nThe job script for the queue:\n{_indented(job_script(settings.cluster))}")
    if settings.simulator is None:
        print("There is no [simulator] to try; drive the study with 'asktell ask' and 'asktell tell'.")
        return

    command = command_of(file)
    inputs = Inputs(command, problem)
    inputs.check()
    trial, scratch = Trial(0, middle_design(problem)), Path(tempfile.mkdtemp(prefix="asktell-check-"))
    orders = inputs.prepare(trial, scratch)
    print(f"\nTrying one design in {scratch}; it is not recorded.")
    written = ["params.in" if settings.simulator.dakota else "params.json", *settings.simulator.templates]
    for name in written:
        print(f"\nWrote {name}:\n{_indented(decoded((scratch / name).read_bytes()), _SHOWN_LINES)}")
    print("\nRunning:\n" + _indented("\n".join(map(shlex.join, orders["steps"]))), flush=True)

    job = CommandJob(command, problem, trial, scratch, patient=False)
    job.open()
    with ThreadPoolExecutor(1) as pool:
        try:
            outcome = pool.submit(job).result()
        except KeyboardInterrupt:
            job.stop()
            raise
    if outcome is None or outcome.failure:
        errors = outcome.info.get("errors", "") if outcome else ""
        tail = f"\nThe end of its output:\n{_indented(errors)}" if errors.strip() else ""
        raise AsktellError(
            f"the evaluation failed: {outcome.failure if outcome else 'stopped'}{tail}\nIts folder: {scratch}"
        )
    print(f"\nRead, after {outcome.info['finished'] - outcome.info['started']:.3g} s:")
    for name, value in outcome.outputs.items():
        print(f"  {name} = {brief(value)}{_verdict(file, name, value)}")


def _verdict(file: StudyFile, name: str, value: Any) -> str:
    limits = file.settings.constraints.get(name)
    if limits and limits.max is not None and value > limits.max:
        return f"  (above its max of {limits.max:g})"
    return f"  (below its min of {limits.min:g})" if limits and limits.min is not None and value < limits.min else ""


def _indented(text: str, most: int = 1000) -> str:
    lines = text.splitlines()
    return "\n".join(
        f"  {line}" for line in lines[:most] + [f"... and {len(lines) - most} more lines"] * (len(lines) > most)
    )
