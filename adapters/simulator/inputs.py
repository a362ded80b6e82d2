"""What an external program is given, and how it is called."""

import json
import os
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from asktell import AsktellError, Problem, Real, Trial
from asktell.definition.expressions import Expression
from asktell.definition.variables import Value
from asktell.errors import unknown

from . import dakota
from .command import Command
from .decks import Writer
from .outputs import file_of
from .settings import seconds

CONTROL = ".asktell"
_SCRIPTS = (".py", ".sh", ".jl", ".pl", ".js", ".r", ".ps1")


class Inputs:
    """What a command is given for one problem: the files in a run's folder, its arguments and its environment."""

    def __init__(self, command: Command, problem: Problem) -> None:
        self._settings, self._here, self._problem = command.settings, command.here, problem

    def check(self, local: bool = True) -> None:
        """Find what can be found wrong without running anything. Programs are looked up only if run `local`ly."""
        settings, problem = self._settings, self._problem
        for name in (*settings.templates.values(), *settings.copy, *settings.link):
            if not self._source(name).exists():
                raise AsktellError(f"{self._source(name)} does not exist")
        linked = {self._source(name).name for name in settings.link if self._source(name).is_dir()}
        for name in (*settings.templates, *self._result_files):
            parts = PurePath(name).parts
            if not parts or PurePath(name).anchor or ".." in parts or parts[0] in linked | {CONTROL}:
                raise AsktellError(f"{name!r} must be inside the run's own folder, or runs would share it")
        if settings.dakota in ("standard", "aprepro"):
            for word in (
                *problem.variable_names,
                *problem.output_names,
                *(c for v in problem.variables for c in getattr(v, "choices", ())),
            ):
                if len(str(word).split()) != 1:
                    raise AsktellError(f"Dakota's text files cannot hold {word!r}, which has a space")
        self._check_expressions()

        writer = self._writer(middle_design(problem), 0)
        for source in settings.templates.values():
            writer.check_names(self._source(source))
        for value in settings.environment.values():
            writer.argument(str(value))
        steps = self._steps(writer)
        for index, step in enumerate(steps if local else []):
            self._check_program(step, first=index == 0)

    def _check_program(self, step: list[str], first: bool) -> None:
        """After the first step, a relative path may name a file that an earlier step makes."""
        program, search = step[0], str(self._settings.environment.get("PATH", "")) or None
        made_later = not first and program != PurePath(program).name and not PurePath(program).is_absolute()
        if not (self._is_provided(program) or made_later or shutil.which(program, path=search)):
            cause = "is not executable" if (self._here / program).is_file() else "was not found"
            raise AsktellError(f"the program {program!r} {cause}; it was sought in {self._here} and on the PATH")
        for script in map(Path, step[1:2]):
            expected = script.suffix.lower() in _SCRIPTS and (first or script.is_absolute()) and script.name[0] != "-"
            if expected and not self._is_provided(step[1]) and not (self._here / script).exists():
                raise AsktellError(f"the script {self._here / script} was not found")

    def _check_expressions(self) -> None:
        problem = self._problem
        outputs, known = self._settings.outputs, [*problem.variable_names]
        from_file = self._settings.results or self._settings.dakota or set(problem.output_names) - set(outputs)
        for name, output in outputs.items():
            if output.expression is not None:
                used = Expression(output.expression, None, f"output {name!r}:").names
                for other in sorted(used - set(known)):
                    if other in outputs:
                        raise AsktellError(f"output {name!r} uses {other!r}, which must be listed before it")
                    if not from_file and any(not o.expression for o in outputs.values()):
                        raise AsktellError(f"output {name!r}: {unknown('name', other, known)}")
            known.append(name)

    def prepare(self, trial: Trial, folder: Path) -> dict[str, Any]:
        """Fill a clean folder with the design's inputs, and return the supervisor's orders."""
        settings, problem = self._settings, self._problem
        for item in folder.iterdir():
            if item.name != CONTROL:
                _remove(item)
        for name in settings.copy:
            source = self._source(name)
            if source.is_dir():  # its contents; the study's own data may lie inside it
                shutil.copytree(
                    source, folder, dirs_exist_ok=True, ignore=lambda at, names: _own_data(at, names, folder)
                )
            else:
                shutil.copy2(source, folder / source.name)
        for name in settings.link:
            _remove(folder / self._source(name).name)
            _link(self._source(name), folder / self._source(name).name)
        for name in {*self._result_files, "stdout.txt", "stderr.txt"}:
            _remove(folder / name)

        # The first pass finds how the fields round the values; the second gives every file the rounded ones.
        params = dakota.as_written(trial.params, problem, settings.dakota) if settings.dakota else trial.params
        for _ in range(2):
            writer = self._writer(params, trial.id)
            files = {name: writer.deck(self._source(source)) for name, source in settings.templates.items()}
            steps = self._steps(writer)
            environment = {name: writer.argument(str(value)) for name, value in settings.environment.items()}
            if writer.written == params:
                break
            params = writer.written
        inputs = {"params.json": json.dumps(params, indent=2) + "\n"}
        if settings.dakota:
            functions = [name for name in problem.output_names if name not in settings.outputs]
            inputs[dakota.PARAMETERS] = dakota.parameters_file(problem, params, functions, trial.id, settings.dakota)
            environment |= {"DAKOTA_PARAMETERS_FILE": dakota.PARAMETERS, "DAKOTA_RESULTS_FILE": settings.results_file}
        for name, data in ({name: text.encode() for name, text in inputs.items()} | files).items():
            _remove(folder / name)
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data)
            if name in files and os.access(self._source(settings.templates[name]), os.X_OK):
                (folder / name).chmod(0o755)
        for step in steps:
            if self._is_provided(step[0]):
                step[0] = str(folder / step[0])
        timeout = None if settings.timeout is None else seconds(settings.timeout)
        orders = {"folder": str(folder), "steps": steps, "environment": environment, "timeout": timeout}
        return {**orders, "strict": not settings.dakota, "params": params}

    @property
    def _result_files(self) -> list[str]:
        settings = self._settings
        return [settings.results_file, *(file_of(settings, o) for o in settings.outputs.values() if not o.expression)]

    def _source(self, name: str) -> Path:
        path = self._here / Path(name.replace("{here}", str(self._here))).expanduser()
        return path if path.exists() else self._here / name.replace("{here}", str(self._here)).replace("\\", "/")

    def _is_provided(self, name: str) -> bool:
        """Whether a file of this name is put into each run's folder."""
        settings, path = self._settings, PurePath(name)
        if path.anchor or not path.parts:
            return False
        copied = [self._source(item) for item in settings.copy]
        tops = [*map(PurePath, settings.templates), *(PurePath(self._source(item).name) for item in settings.link)]
        tops += [PurePath(source.name) for source in copied if source.is_file()]
        return any(path.is_relative_to(top) for top in tops) or any((source / path).is_file() for source in copied)

    def _writer(self, params: Mapping[str, Value], id: int) -> Writer:
        extra: dict[str, Any] = {"python": sys.executable, "here": str(self._here), "id": id}
        if self._settings.dakota:
            extra |= {"PARAMETERS": dakota.PARAMETERS, "RESULTS": self._settings.results_file}
        return Writer(params, [v.name for v in self._problem.variables if isinstance(v, Real)], extra)

    def _steps(self, writer: Writer) -> list[list[str]]:
        """A program, or an interpreter's script, is sought in the run's folder, then `here`, then on the PATH."""
        settings, steps = self._settings, []
        for written in settings.steps:
            step = [writer.argument(argument) for argument in written]
            for i, word in enumerate(step[:2]):
                runnable = Path(word).suffix.lower() in _SCRIPTS if i else shutil.which(str(self._here / word))
                if runnable and not self._is_provided(word) and (self._here / word).is_file():
                    step[i] = str(self._here / word)
            if settings.dakota and not settings.verbatim:
                step += [dakota.PARAMETERS, settings.results_file]
            steps.append(step)
        return steps


def middle_design(problem: Problem) -> dict[str, Value]:
    """The centre of the space or, if that breaks a rule, a design that does not."""
    space = problem.space
    X = space.from_unit(np.full((1, space.n), 0.5))
    return problem.decode(X if space.obeys_rules(X)[0] else space.anchors[:1])[0]


def _link(source: Path, target: Path) -> None:
    """A symbolic link; a copy where the user may not make one, as on Windows by default."""
    try:
        target.symlink_to(source, target_is_directory=source.is_dir())
    except OSError:
        (shutil.copytree if source.is_dir() else shutil.copy2)(source, target)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _own_data(parent: str, names: list[str], folder: Path) -> list[str]:
    return [name for name in names if name == CONTROL or folder.resolve().is_relative_to(Path(parent, name).resolve())]
