"""The study file: TOML that describes a problem, an algorithm and, if there is one, a simulator."""

import contextlib
import logging
import os
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar

import msgspec
from msgspec.structs import asdict, replace

import asktell as at
from asktell.algorithms.registry import named
from asktell.core.algorithm import settings_record
from asktell.definition.plain import objective
from asktell.definition.variables import Variable
from asktell.errors import Contradiction
from asktell.schema import Count, Options, to_plain, validated
from asktell.storage.files import keep_as_private, read_limited
from asktell.study.folder import is_started
from asktell.study.preview import Preview

from .execution.batch.settings import ClusterSettings
from .execution.loop.stopping import StopSettings
from .simulator.command import Command
from .simulator.settings import CommandSettings
from .text import decoded
from .toml_lines import quoted_lines

MAX_BYTES = 2**20
_OWNER = "study-file.txt"  # in a study's folder: the path from there to the file that last opened it

Scalar = bool | int | float | str
Direction = Literal["minimize", "maximize", "minimise", "maximise"]
_Study = TypeVar("_Study", bound=at.Study)
_log = logging.getLogger("asktell")


class VariableSettings(Options, frozen=True):
    low: float | None = None
    high: float | None = None
    log: bool = False
    step: float | None = None
    integer: bool = False
    choices: list[bool | int | float | str] | None = None
    value: Scalar | None = None
    when: str | None = None
    size: int | None = None
    unit: str | None = None


class ObjectiveSettings(Options, frozen=True):
    direction: Direction
    formula: str | None = None
    threshold: float | None = None
    unit: str | None = None
    noisy: bool = False
    error: float | str | None = None


class Limits(Options, frozen=True):
    min: float | None = None
    max: float | None = None
    target: float | None = None
    tolerance: float | None = None
    formula: str | None = None
    unit: str | None = None
    noisy: bool = False
    error: float | str | None = None


class OutputSettings(Options, frozen=True):
    unit: str | None = None


class ArchiveSettings(Options, frozen=True):
    kind: str = "implicit-epsilon"
    capacity: Count | None = None


class SimulatorSettings(CommandSettings, frozen=True):
    workers: Count = 1
    max_failures: Count = 10


class Settings(Options, frozen=True):
    budget: int
    variables: dict[str, VariableSettings]
    objectives: dict[str, Direction | ObjectiveSettings] = msgspec.field(default_factory=dict)
    outputs: dict[str, OutputSettings] = msgspec.field(default_factory=dict)
    algorithm: str = "auto"
    seed: int | None = None
    rules: list[str] = msgspec.field(default_factory=list)
    options: dict[str, Any] = msgspec.field(default_factory=dict)
    constraints: dict[str, Limits] = msgspec.field(default_factory=dict)
    archive: ArchiveSettings = ArchiveSettings()
    simulator: SimulatorSettings | None = None
    cluster: ClusterSettings | None = None
    stop: StopSettings = StopSettings()
    renamed: dict[str, str] = msgspec.field(default_factory=dict)
    earlier: dict[str, Scalar | list[Scalar]] = msgspec.field(default_factory=dict)
    baseline: dict[str, Scalar | list[Scalar]] | None = None
    fidelities: dict[str, float] | None = None


@dataclass(frozen=True)
class StudyFile:
    path: Path
    settings: Settings
    problem: at.Problem

    @classmethod
    def read(cls, path: Path) -> "StudyFile":
        text = _text(path)
        given = _toml(path, text)
        _refuse_misplaced_partition(path, given.get("cluster"))
        settings = validated(Settings, given, str(path))
        try:
            problem = at.Problem(
                [_variable(name, item) for name, item in settings.variables.items()],
                [_objective(name, item) for name, item in settings.objectives.items()],
                [at.Constraint(name, **asdict(item)) for name, item in settings.constraints.items()],
                settings.rules,
                outputs=_outputs(settings),
                baseline=settings.baseline,
                fidelities=settings.fidelities,
            )
            validated(settings_record(named(settings.algorithm)), settings.options, "options")
            file = cls(path, settings, problem)
            at.create(settings.algorithm, problem, settings.budget, settings.seed, **file._options)
        except at.AsktellError as error:
            lines = quoted_lines(text, error.parts) if isinstance(error, Contradiction) else ""
            raise at.AsktellError(f"{path}: {error}{lines}") from None
        return file

    @classmethod
    def beside(cls, study: at.Study) -> "StudyFile | None":
        """The file whose own folder the study is, if it states the same problem."""
        with contextlib.suppress(at.AsktellError, OSError):
            file = cls.read(study.path.with_suffix(".toml"))
            if file.folder == study.path and (study.path / _OWNER).is_file() and file.problem == study.problem:
                return file
        return None

    @property
    def folder(self) -> Path:
        return self.path.with_suffix(".study")

    def data_folder(self, given: Path | None) -> Path:
        """The one that is `given`, or else its own. It refuses to start anew where the file was merely renamed."""
        if given is None and not is_started(self.folder):
            for other in sorted(self.path.parent.glob("*.study")):
                self._check_is_not_its_own(other)
        return given or self.folder

    def _check_is_not_its_own(self, other: Path) -> None:
        is_marked = (other / _OWNER).is_file()
        owner = other / (other / _OWNER).read_text(encoding="utf-8") if is_marked else other.with_suffix(".toml")
        if is_marked and owner.resolve() == self.path.resolve():
            _log.warning('There is no %s. To go on with the earlier study, add --dir "%s".', self.folder, other)
        try:
            if owner.exists():
                return
            theirs, own = set(at.Study(other).problem.variable_names), set(self.problem.variable_names)
        except at.AsktellError:
            return
        if not (theirs & own if is_marked else theirs == own):  # one that is not marked may come from Python
            return
        message = (
            f"{other} holds a study with these variables, and its file {owner.name} is not there. If that has become "
            f"{self.path.name}, rename the folder to {self.folder.name}"
        )
        if is_marked:
            raise at.AsktellError(f'{message}. To start a new study instead, add --dir "{self.folder}"')
        _log.warning("%s.", message)

    def open(self, folder: Path, budget: int | None = None) -> at.Study:
        """Create or resume the study. A `budget` given here replaces the file's, and may lower the stored one."""
        self.make_folder(folder)
        study = self._opened(at.Study, folder, self.settings.budget if budget is None else budget)
        if budget is not None:
            study.budget = budget
        with contextlib.suppress(OSError, ValueError):  # a full disk, or another drive
            owner = os.path.relpath(self.path.resolve(), folder.resolve())
            if not (folder / _OWNER).is_file() or (folder / _OWNER).read_text(encoding="utf-8") != owner:
                (folder / _OWNER).write_text(owner, encoding="utf-8")
        return study

    def make_folder(self, folder: Path) -> None:
        """Close it to all who cannot read the study file, before anything is written into it."""
        with contextlib.suppress(OSError):  # opening the study will say what is wrong, or it is another user's
            folder.mkdir(parents=True, exist_ok=True)
            keep_as_private(folder, self.path)

    def previewed(self, folder: Path) -> Preview:
        """The stored study as this file's problem would make it."""
        return self._opened(Preview, folder, None)

    @property
    def command(self) -> Command:
        if self.settings.simulator is None:
            raise at.AsktellError(
                f"{self.path} has no [simulator] table. Add one, or use 'asktell ask' and 'asktell tell'"
            )
        settings = to_plain(self.settings.simulator)
        del settings["workers"], settings["max_failures"]
        return Command(**settings, here=self.path.parent)

    def follow(self, study: at.Study) -> None:
        """Bring the study in step with the simulator, if there is one. For a preview, nothing is written."""
        if self.settings.simulator:
            from .execution.backends.command import CommandBackend
            from .execution.loop.following import follow
            from .simulator.labels import Labels

            labels = Labels.copied_from(study.path) if isinstance(study, Preview) else None
            follow(study, CommandBackend(self.command, study.path, self.settings.cluster, labels=labels), bool(labels))

    def _opened(self, kind: type[_Study], folder: Path, budget: int | None) -> _Study:
        settings = self.settings
        changes: dict[str, Any] = {"renamed": settings.renamed, "earlier": settings.earlier}
        return kind.open(folder, self.problem, settings.algorithm, budget, settings.seed, **changes, **self._options)

    @property
    def _options(self) -> dict[str, Any]:
        archive = self.settings.archive
        return {**self.settings.options, "archive": archive.kind, "archive_capacity": archive.capacity}


def _text(path: Path) -> str:
    if path.is_dir():
        raise at.AsktellError(f"{path} is a folder; this command needs the study file, which has the simulator")
    if path.suffix in (".ckpt", ".msgpack"):
        raise at.AsktellError(f"{path} is a checkpoint, which Python reads; commands take a study file or its folder")
    # Editors and web pages slip in no-break spaces, which TOML forbids between tokens.
    return re.sub(r"(?m)^[ \t\xa0]+|[ \t\xa0]+$|\xa0(?==)|(?<==)\xa0", " ", decoded(read_limited(path, MAX_BYTES)))


def _toml(path: Path, text: str) -> dict[str, Any]:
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


def _refuse_misplaced_partition(path: Path, cluster: Any) -> None:
    if isinstance(cluster, dict) and "submit" in cluster and (keys := sorted(cluster.keys() & {"partition", "queue"})):
        raise at.AsktellError(
            f"{path}: cluster: {keys[0]} does not go with submit. Name the partition or queue among the arguments, "
            'as in arguments = ["--partition=long"]'
        )


def _outputs(settings: Settings) -> list[at.Output]:
    """With those of the simulator's that a formula names, and nothing else does."""
    criteria = [*settings.objectives.items(), *settings.constraints.items()]
    words = {word for _, item in criteria for word in re.findall(r"\w+", getattr(item, "formula", None) or "")}
    simulator, taken = settings.simulator, {*settings.variables, *dict(criteria)}
    listed = [*simulator.outputs, *simulator.combine] if simulator else []
    named = {name: OutputSettings() for name in listed if name in words - taken}
    return [at.Output(name, **asdict(item)) for name, item in (named | settings.outputs).items()]


def _objective(name: str, item: str | ObjectiveSettings) -> at.Minimize | at.Maximize:
    details: dict[str, Any] = {"direction": item} if isinstance(item, str) else asdict(item)
    return objective(name, details.pop("direction").replace("ise", "ize"), **details)


def _variable(name: str, item: VariableSettings) -> Variable:
    shared: dict[str, Any] = {"when": item.when, "size": item.size, "unit": item.unit}
    item = replace(item, **dict.fromkeys(shared))
    if item.value is not None:
        if item != VariableSettings(value=item.value):
            raise at.AsktellError(f"variable {name!r}: a fixed value does not combine with a range or with choices")
        return at.Choice(name, [item.value], **shared)
    if item.choices is not None:
        if item != VariableSettings(choices=item.choices):
            raise at.AsktellError(f"variable {name!r}: choices do not combine with low, high, log, step or integer")
        return at.Choice(name, item.choices, **shared)
    if item.low is None or item.high is None:
        raise at.AsktellError(f"variable {name!r} needs low and high, or choices, or a value")
    if not item.integer:
        return at.Real(name, item.low, item.high, item.log, item.step, **shared)
    if item.step:
        raise at.AsktellError(f"variable {name!r}: integer does not combine with step; list the values as choices")
    return at.Integer(name, item.low, item.high, log=item.log, **shared)  # type: ignore[arg-type]
