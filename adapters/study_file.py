"""The study file: TOML that describes a problem, an algorithm and, if there is one, a simulator."""

import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import msgspec

import asktell as at
from asktell.algorithms.registry import named
from asktell.core.algorithm import settings_record
from asktell.definition.plain import objective
from asktell.definition.variables import Variable
from asktell.schema import Count, Options, validated
from asktell.storage.files import read_limited

from .execution.cluster import ClusterSettings
from .simulator.settings import CommandSettings
from .text import decoded

MAX_BYTES = 2**20


class VariableSettings(Options, frozen=True):
    low: float | None = None
    high: float | None = None
    log: bool = False
    step: float | None = None
    integer: bool = False
    choices: list[bool | int | float | str] | None = None


class Limits(Options, frozen=True):
    min: float | None = None
    max: float | None = None


class ArchiveSettings(Options, frozen=True):
    kind: str = "implicit-epsilon"
    capacity: Count | None = None


class SimulatorSettings(CommandSettings, frozen=True):
    workers: Count = 1
    max_failures: Count = 10


class Settings(Options, frozen=True):
    budget: int
    variables: dict[str, VariableSettings]
    objectives: dict[str, Literal["minimize", "maximize", "minimise", "maximise"]]
    algorithm: str = "auto"
    seed: int | None = None
    rules: list[str] = msgspec.field(default_factory=list)
    options: dict[str, Any] = msgspec.field(default_factory=dict)
    constraints: dict[str, Limits] = msgspec.field(default_factory=dict)
    archive: ArchiveSettings = ArchiveSettings()
    simulator: SimulatorSettings | None = None
    cluster: ClusterSettings | None = None


@dataclass(frozen=True)
class StudyFile:
    path: Path
    settings: Settings
    problem: at.Problem

    @classmethod
    def read(cls, path: Path) -> "StudyFile":
        settings = validated(Settings, _toml(path), str(path))
        try:
            problem = at.Problem(
                [_variable(name, item) for name, item in settings.variables.items()],
                [objective(name, way.replace("ise", "ize")) for name, way in settings.objectives.items()],
                [at.Constraint(name, min=item.min, max=item.max) for name, item in settings.constraints.items()],
                settings.rules,
            )
            validated(settings_record(named(settings.algorithm)), settings.options, "options")
            file = cls(path, settings, problem)
            at.create(settings.algorithm, problem, settings.budget, settings.seed, **file._options)
        except at.AsktellError as error:
            raise at.AsktellError(f"{path}: {error}") from None
        return file

    @property
    def folder(self) -> Path:
        return self.path.with_suffix(".study")

    def open(self, folder: Path, budget: int | None = None) -> at.Study:
        """Create or resume the study. A `budget` given here replaces the file's, and may lower the stored one."""
        settings = self.settings
        total = settings.budget if budget is None else budget
        study = at.Study.open(folder, self.problem, settings.algorithm, total, settings.seed, **self._options)
        if budget is not None:
            study.budget = budget
        return study

    @property
    def _options(self) -> dict[str, Any]:
        archive = self.settings.archive
        return {**self.settings.options, "archive": archive.kind, "archive_capacity": archive.capacity}


def _toml(path: Path) -> dict[str, Any]:
    # Editors and web pages slip in no-break spaces, which TOML forbids between tokens.
    text = re.sub(r"(?m)^[ \t\xa0]+|[ \t\xa0]+$|\xa0(?==)|(?<==)\xa0", " ", decoded(read_limited(path, MAX_BYTES)))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise at.AsktellError(f"{path} is nested too deeply") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:200] if place else ""
        cause = str(error).replace("Cannot overwrite a value", "duplicate name")
        hint = ""
        if "\\" in line:
            hint = "\nPut Windows paths and regular expressions in 'single quotes'."
        elif re.search("[\u201c\u201d\u2018\u2019]", line):
            hint = "\nUse straight quotes."
        quoted = f"\n  {line}" if line else ""
        raise at.AsktellError(f"{path} is not valid TOML: {cause}{quoted}{hint}") from None


def _variable(name: str, item: VariableSettings) -> Variable:
    if item.choices is not None:
        if item != VariableSettings(choices=item.choices):
            raise at.AsktellError(f"variable {name!r}: choices do not combine with low, high, log, step or integer")
        return at.Choice(name, item.choices)
    if item.low is None or item.high is None:
        raise at.AsktellError(f"variable {name!r} needs low and high, or choices")
    if not item.integer:
        return at.Real(name, item.low, item.high, item.log, item.step)
    if item.log or item.step:
        raise at.AsktellError(
            f"variable {name!r}: integer does not combine with log or step; list the values as choices"
        )
    return at.Integer(name, item.low, item.high)  # type: ignore[arg-type]
