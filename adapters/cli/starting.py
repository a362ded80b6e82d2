"""`init`."""

import shlex
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from asktell import AsktellError

from .common import say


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
