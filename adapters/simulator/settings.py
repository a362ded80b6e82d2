"""The settings of a Command, which are also the [simulator] table of a study file."""

import math
import re
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import msgspec

from asktell import AsktellError, Problem
from asktell.errors import unknown
from asktell.schema import Count, Options

from ..reading.patterns import pattern
from ..text import check_encoding
from . import known_messages
from .templates import DEFAULT_DELIMITERS

Duration = float | str
SOURCES = ("json", "key", "column", "regex", "python", "expression")
_READS_OPERATORS = re.compile(r"\b(?:cmd|powershell|pwsh|wsl|ssh|expr|test)(?:\.exe)?$", re.IGNORECASE)
_UNITS = {"ms": 0.001, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_PART = r"(\d+\.?\d*|\.\d+)\s*(ms|sec|min|[smhd])\s*"


def seconds(duration: Duration) -> float:
    """From a number of seconds, or text such as "90s", "1h30m" or "12:00:00"."""
    text = str(duration).strip().lower()
    if re.fullmatch(f"({_PART})+", text):
        return sum(float(value) * _UNITS[unit] for value, unit in re.findall(_PART, text))
    if re.fullmatch(r"\d+:\d\d:\d\d", text):
        return sum(int(part) * scale for part, scale in zip(text.split(":"), (3600, 60, 1), strict=True))
    if re.fullmatch(r"(\d+\.?\d*|\.\d+)(e-\d+)?", text):
        return float(text)
    raise ValueError(f"{duration!r} is not a duration such as 30, '90s', '10m' or '1h30m'")


def check_levels(what: str, setting: object, problem: Problem) -> None:
    """A setting that is a table must have an entry for each level of fidelity."""
    if not isinstance(setting, dict):
        return
    if not problem.fidelities:
        raise AsktellError(f"{what} is given for each fidelity, but the problem has no fidelities")
    if foreign := setting.keys() - problem.fidelities.keys():
        raise AsktellError(f"{what}: {unknown('fidelity', min(foreign), problem.fidelities)}")
    if missing := [name for name in problem.fidelities if name not in setting]:
        raise AsktellError(f"{what} has no entry for the fidelity {missing[0]!r}")


class Range(Options, frozen=True):
    min: float = -math.inf
    max: float = math.inf


class Output(Options, frozen=True):
    """Where one output comes from."""

    file: str | None = None  # or "stdout", "stderr"
    json: str | None = None
    key: str | None = None
    column: str | Count | None = None
    regex: str | None = None
    python: str | None = None  # "script.py:function"
    expression: str | None = None
    over: str | Count | None = None
    after: str | tuple[str, ...] = ()
    where: dict[str, str | bool | float | Range | tuple[float, float]] = msgspec.field(default_factory=dict)
    take: Literal["first", "last", "min", "max", "mean", "sum", "all"] | None = None
    last: Count | None = None
    unit: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        ways = [getattr(self, name) for name in SOURCES if getattr(self, name) is not None]
        if len(ways) != 1:
            raise ValueError(f"an output needs exactly one of {', '.join(SOURCES[:-1])} and {SOURCES[-1]}")
        if not all(str(text).strip() for text in (*ways, *self.where, *self.sections, self.over)):
            raise ValueError("a name or a pattern must not be empty")
        if self.where and self.column is None:
            raise ValueError("where chooses the rows of a table, so it needs a column")
        if any(isinstance(ends, tuple) and not ends[0] <= ends[1] for ends in self.conditions.values()):
            raise ValueError("a range under where must go from its lower end to its upper")
        if self.sections and (self.json or self.python or self.expression):
            raise ValueError("after names a section of a text, so it needs a key, a column or a regex")
        if self.over is not None and (
            self.taken != "all" or not (self.column or (self.json and isinstance(self.over, str)))
        ):
            raise ValueError("over makes a curve of a whole column or a list in JSON, so leave out take")
        if self.last is not None and self.taken in ("first", "last"):
            raise ValueError('last needs take = "mean", "sum", "min", "max" or "all"')
        if self.expression is not None and (self.last is not None or self.unit is not None or self.take == "all"):
            raise ValueError('last, unit and take = "all" do not apply to an expression')
        if self.regex is not None and not pattern(self.regex).groups:
            raise ValueError(f"{self.regex!r} captures nothing: put {{number}} or a (group) where the value is")
        if self.python is not None and not (self.script and self.function.isidentifier()):
            raise ValueError(f'python must name a file and a function in it, as in "read.py:sag", not {self.python!r}')
        if self.encoding is not None:
            check_encoding(self.encoding)

    @property
    def taken(self) -> str:
        return self.take or ("last" if self.over is None else "all")

    @property
    def script(self) -> str:
        return (self.python or "").rpartition(":")[0]

    @property
    def function(self) -> str:
        return (self.python or "").rpartition(":")[2]

    @property
    def sections(self) -> list[str]:
        return [self.after] if isinstance(self.after, str) else list(self.after)

    @property
    def conditions(self) -> dict[str | int, Any]:
        """As `where`, in which a column's number has to be written as a key, with each range as its two ends."""
        return {
            int(name) if name.isdecimal() and int(name) else name: (x.min, x.max) if isinstance(x, Range) else x
            for name, x in self.where.items()
        }

    @property
    def columns(self) -> list[str | int]:
        """All that its table must have, its own first."""
        return [column for column in (self.column, self.over, *self.conditions) if column] if self.column else []


class Template(Options, frozen=True):
    """A template file, or a folder of them, and the marks around its placeholders."""

    source: str
    delimiters: tuple[str, str] = DEFAULT_DELIMITERS

    def __post_init__(self) -> None:
        if not all(re.fullmatch(r"\S+", mark) for mark in self.delimiters):
            raise ValueError('delimiters must be two marks without spaces, such as ["<<", ">>"]')


class Symptoms(Options, frozen=True):
    """Exit codes, and regular expressions for what is printed or written to `files`. Any one is enough."""

    exit_codes: tuple[int, ...] = ()
    messages: tuple[str, ...] = ()
    files: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.files and not self.all_messages:
            raise ValueError("files are where messages are sought, so give those too")
        for message in self.messages:
            pattern(message)

    @property
    def all_messages(self) -> tuple[str, ...]:
        """With those that need not be given."""
        return self.messages

    @property
    def patterns(self) -> list[str]:
        """Plain regular expressions for all messages."""
        return [pattern(message).pattern for message in self.all_messages]


class NoLicence(Symptoms, frozen=True):
    wait: Duration = 60

    @property
    def all_messages(self) -> tuple[str, ...]:
        return *self.messages, *known_messages.NO_LICENCE


CaseValues = dict[str, bool | int | float | str | list[bool | int | float | str]]


class CaseSettings(Options, frozen=True):
    cases: dict[str, CaseValues]
    combine: dict[str, str]


class CommandSettings(Options, frozen=True):
    command: Annotated[list[str | int | float | list[str | int | float]], msgspec.Meta(min_length=1)] | str
    screen: tuple[str | int | float | list[str | int | float], ...] | str = ()
    stop_if: tuple[str, ...] | str = ()
    timeout: Duration | dict[str, Duration] | None = None  # perhaps for each level of fidelity
    templates: dict[str, str | Template] = msgspec.field(default_factory=dict)  # by name in the run's folder
    stdin: str | None = None
    copy: tuple[str, ...] = ()
    link: tuple[str, ...] = ()
    environment: dict[str, str | int | float] = msgspec.field(default_factory=dict)
    results: str | None = None
    outputs: dict[str, Output] = msgspec.field(default_factory=dict)
    dakota: Literal["standard", "aprepro", "json"] | None = None
    verbatim: bool = False
    ok_exit_codes: tuple[int, ...] = ()
    retries: Annotated[int, msgspec.Meta(ge=0)] = 0
    retry_wait: Duration = 5
    bad_design: Symptoms = Symptoms()
    harmless: tuple[str, ...] = ()
    no_licence: NoLicence = NoLicence()
    licences: Count | None = None
    keep: Literal["always", "failed", "never"] = "always"
    cases: dict[str, CaseValues] = msgspec.field(default_factory=dict)
    combine: dict[str, str] = msgspec.field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, given in (("command", self.command), ("screen", self.screen)):
            if isinstance(given, str):
                raise ValueError(f"{name} must be a list of arguments, such as {given.split()}: no shell is used")
            if len({isinstance(item, list) for item in given}) > 1 or [] in given:
                raise ValueError(f"{name} must be a list of arguments, or a list of such lists")
        for step in self.all_steps:
            if "<" in step and not _READS_OPERATORS.search(step[0]):
                raise ValueError('no shell is used, so "<" has no effect; name the file with stdin = "..."')
        if any(not 0 < code < 2**32 for code in self.ok_exit_codes):
            raise ValueError("ok_exit_codes must be above zero: a program that a signal ends has not finished")
        if not all(text.strip() for text in self.harmless):
            raise ValueError("an empty text under harmless would excuse every message")
        if self.combine and not self.cases:
            raise ValueError("combine says how the outputs of load cases are combined, but there are no cases")
        seconds(self.retry_wait), seconds(self.no_licence.wait)
        timeouts = self.timeout.values() if isinstance(self.timeout, dict) else [self.timeout]
        if any(timeout is not None and not seconds(timeout) for timeout in timeouts):
            raise ValueError("timeout must be above zero")

    def timeout_at(self, level: Any) -> Duration | None:
        return self.timeout[level] if isinstance(self.timeout, dict) else self.timeout

    def seconds_allowed(self, level: Any) -> float | None:
        timeout = self.timeout_at(level)
        return None if timeout is None else seconds(timeout)

    @property
    def steps(self) -> list[list[str]]:
        return _steps_in(self.command)

    @property
    def screen_steps(self) -> list[list[str]]:
        return _steps_in(self.screen)

    @property
    def all_steps(self) -> list[list[str]]:
        return self.screen_steps + self.steps

    @property
    def stop_conditions(self) -> list[str]:
        return [self.stop_if] if isinstance(self.stop_if, str) else list(self.stop_if)

    @property
    def template_entries(self) -> dict[str, Template]:
        return {name: Template(entry) if isinstance(entry, str) else entry for name, entry in self.templates.items()}

    @property
    def expressions(self) -> dict[str, str]:
        return {name: output.expression for name, output in self.outputs.items() if output.expression}

    @property
    def results_file(self) -> str:
        return self.results or ("results.out" if self.dakota else "results.json")

    @property
    def ok_codes(self) -> list[int]:
        """The exit codes with which a step has done its work. For Dakota, only 255 is a crash."""
        return [*(range(255) if self.dakota else [0]), *self.ok_exit_codes]

    @property
    def driver_files(self) -> list[str]:
        """Where each step writes its results. As in Dakota, each of several drivers has a file of its own."""
        is_driver = [not self.verbatim or any("{RESULTS}" in word for word in step) for step in self.steps]
        if not self.dakota or sum(is_driver) < 2:
            return [self.results_file] * len(is_driver)
        return [f"{self.results_file}.{max(sum(is_driver[: i + 1]), 1)}" for i in range(len(is_driver))]

    @property
    def output_files(self) -> list[str]:
        """Those from which values are read, perhaps with wildcards."""
        listed = [self.file_of(output) for output in self.outputs.values() if not output.expression]
        return [*self.driver_files, *listed]

    @property
    def result_files(self) -> list[str]:
        """With those in which only messages are sought."""
        return [*self.output_files, *self.bad_design.files, *self.no_licence.files]

    def file_of(self, output: Output) -> str:
        name = output.file or (self.results_file if output.json else "stdout")
        return f"{name}.txt" if name in ("stdout", "stderr") else name

    def entry_for(self, name: str) -> Output:
        """An output that is not listed is in the results file, under its own name."""
        way: dict[str, Any] = {"json" if self.results_file.endswith(".json") else "key": name}
        return self.outputs.get(name) or Output(file=self.results_file, **way)


def _steps_in(command: Sequence) -> list[list[str]]:
    steps: Sequence = [step for step in command if isinstance(step, list)] or [list(command)]
    return [[str(argument) for argument in step] for step in steps if step]
