"""What an external program is given, and how it is called."""

import functools
import json
import os
import shutil
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import numpy as np

from asktell import AsktellError, Problem
from asktell.core.writing import written_within_rules
from asktell.definition.expressions import Expression
from asktell.definition.variables import Value
from asktell.errors import unknown
from asktell.observations.cases import CASE, LoadCases, case_values
from asktell.observations.survey import with_sources

from . import dakota, placing, programs, run_files, versions
from .calling import why_not_callable
from .command import Command, source_of
from .decks import Compiled, SetupFault, Writer
from .dependencies import SCRIPTS
from .parameters import PARAMETERS_FILE, reads_parameters
from .precision import Precision, Rendered
from .rounding_faults import refuse_rounding_faults
from .run_files import CONTROL
from .settings import check_levels
from .stop_conditions import check_conditions

_SHELL = '["cmd", "/c", "..."]' if sys.platform == "win32" else '["sh", "-c", "..."]'
_SHELL_OPERATORS = (">", ">>", "2>", "2>&1", "|", "&&", "||", "&")


class Filled(NamedTuple):
    """A design as it is written, with all that it is written into."""

    params: dict[str, Value]
    files: dict[str, bytes]
    steps: list[list[str]]
    environment: dict[str, str]


class Call(NamedTuple):
    """How the steps are started in a folder that has their inputs. Those of the screen come first."""

    steps: list[list[str]]
    environments: list[dict[str, str]]
    stdin: str | None


class Inputs:
    """
    What a command is given for one problem: the files in a run's folder, its arguments and its environment.

    Where there are load cases, it writes `case`, or else the first. Checks and rounding go by all of them.
    """

    def __init__(self, command: Command, problem: Problem, case: str = "") -> None:
        settings = self._settings = command.settings
        self._cases = LoadCases.checked(settings.cases, settings.combine, problem) if settings.cases else None
        self._all_cases = list(settings.cases) or [""]
        self._case = case or self._all_cases[0]
        self._source, self._here, self.problem = functools.partial(source_of, command), command.here, problem
        self._compiled: dict[tuple, Compiled] = {}
        self.precision = Precision(problem, self._rendered)

    @functools.cached_property
    def templates(self) -> dict[str, placing.Placed]:
        """Each file that a template or a folder of them gives, by its name in the run's folder."""
        files: dict[str, placing.Placed] = {}
        for name, template in self._settings.template_entries.items():
            files |= placing.files_of(name, self._existing(template.source), template.delimiters)
        return files

    @functools.cached_property
    def writing(self) -> Precision | None:
        """For the search, unless no template or argument has a variable."""
        writer = self._writer(middle_design(self.problem), 0, self._case)
        for file in self.templates.values():
            if file.delimiters:
                writer.check(file.source, file.delimiters)
        self._arguments(writer)
        if writer.used.isdisjoint(self.problem.variable_names):
            return None
        given = [*(file.source for file in self.templates.values()), *map(self._source, self._settings.copy)]
        return Precision(self.problem, self._rendered, reads_parameters(self._settings.all_steps, given, self._here))

    def digest(self, program: str, id: int, params: Mapping[str, Value], case: str) -> str:
        """
        Of all that one simulation is given beside its design, wherever the study lies. With load cases, the case ""
        stands for all. It is empty for what cannot be written.
        """
        if case not in self._all_cases:
            return "" if case else versions.digest([self.digest(program, id, params, each) for each in self._all_cases])
        writer, given = (
            self._writer(params, id, case, places={"python": "{python}", "here": "{here}"}),
            self._given(case),
        )
        try:
            decks = {name: versions.hashed(deck) for name, deck in self._decks(writer).items()}
            arguments = [[writer.argument(word) for word in step] for step in self._settings.all_steps]
            environment = self._environment(writer)
        except AsktellError:
            return ""
        # What nothing here uses may be read from params.json.
        unused = given.keys() - writer.used - ({CASE} if writer.used & given.keys() else set())
        parts = [decks, environment, {name: given[name] for name in unused}]
        return versions.digest([program, arguments, *(sorted(part.items()) for part in parts)])

    def check_can_be_filled(self) -> None:
        """After one design could not be written: raise if the cause is not the design's."""
        try:
            self.check(local=False)
        except AsktellError as error:
            raise SetupFault(str(error)) from None
        errors = []
        for params in self.precision.samples():
            try:
                self._rendered(params, False)
                return
            except AsktellError as error:
                errors.append(error)
        raise SetupFault(str(errors[0]))

    def check(self, local: bool = True) -> list[str]:
        """
        Refuse what can be found wrong without running anything, and return warnings of what may be.

        Programs are looked up only if they are to be run `local`ly.
        """
        settings, problem = self._settings, self.problem
        self._check_files()
        check_levels("timeout", settings.timeout, problem)
        if settings.dakota in ("standard", "aprepro"):
            choices = [choice for variable in problem.columns for choice in getattr(variable, "choices", ())]
            for word in (*problem.variable_names, *problem.output_names, *choices):
                if len(str(word).split()) != 1:
                    raise AsktellError(f"Dakota's text files cannot hold {word!r}, which has a space")
        self._check_expressions()
        self._check_entries()
        check_conditions(settings, problem, self._given(self._case))

        writer, warnings = self._writer(middle_design(problem), 0, self._case), []
        for file in self.templates.values():
            warnings += writer.check(file.source, file.delimiters) if file.delimiters else []
        environment = self._environment(writer)
        steps = self._steps(writer)
        for index, step in enumerate(steps if local else []):
            self._check_program(step, environment, first=index == 0)

        for case in self._all_cases[1:]:
            for index, step in enumerate(self._steps(self._writer(middle_design(problem), 0, case)) if local else []):
                self._check_program(step, environment, first=index == 0)

        for word in sorted({word for step in steps for word in step} & set(_SHELL_OPERATORS)):
            warnings.append(f"no shell is used, so the program gets {word!r} as an argument; use {_SHELL}")
        # A program that is given no variable at all is one that reads params.json.
        unused = [name for name in problem.variable_names if name not in writer.used]
        reads_params = not settings.templates and len(unused) == len(problem.columns)
        if unused and not settings.dakota and not reads_params:
            warnings.append(
                f"no template, argument or environment value uses {', '.join(unused)}. "
                "Unless the program reads params.json, that has no effect on the simulation"
            )
        given = self._given(self._case)
        if given and not writer.used & given.keys() and (settings.dakota or not reads_params):
            warnings.append(
                f"no template, argument or environment value uses {' or '.join(given)}. "
                "Unless the program reads params.json, every case is the same simulation"
            )
        if self.writing:
            refuse_rounding_faults(self.writing)
        return warnings + self._doubts_of_the_baseline()

    def _check_entries(self) -> None:
        expressions = self.problem.space.scope.expressions(self._settings.expressions)
        needed = with_sources(self.problem.output_names, expressions)
        for name, output in self._settings.outputs.items():
            if output.python and (cause := why_not_callable(self._source(output.script), output.function)):
                raise AsktellError(f"output {name!r}: {cause}")
            if output.taken == "all" and name in needed:
                raise AsktellError(
                    f"output {name!r} is an array, but an objective, a limit or a formula needs a number. "
                    "Read that in an entry of its own, with another take"
                )

    def _doubts_of_the_baseline(self) -> list[str]:
        problem = self.problem
        if problem.baseline is None:
            return []
        x = written_within_rules(
            self.precision, problem.split(problem.encode(problem.baseline))[0][0], problem.highest_level
        )
        if x is None or not problem.space.obeys_rules(x[None])[0]:
            raise AsktellError("as it is written, the baseline breaks a bound or a rule; give the fields more digits")
        written = problem.decode(problem.joined(x[None]))[0]
        changes = [
            f"{name} = {written[name]}" for name, value in problem.baseline.items() if written.get(name, value) != value
        ]
        warning = f"unless its result is known, the baseline is simulated as it can be written: {', '.join(changes)}"
        return [warning] if changes else []

    def _check_files(self) -> None:
        settings = self._settings
        for name in (*settings.copy, *settings.link):
            self._existing(name)
        for name in (*self.templates, *settings.result_files):
            parts = PurePath(name).parts
            if not parts or PurePath(name).anchor or ".." in parts or parts[0] == CONTROL:
                raise AsktellError(f"{name!r} must be inside the run's own folder, or runs would share it")
            if any("**" in part and part != "**" for part in parts):
                raise AsktellError(f"{name!r}: ** stands for any number of folders, so it must stand alone")
        if settings.stdin is not None and len(settings.all_steps) == 1 and not self._is_in_folder(settings.stdin):
            self._existing(settings.stdin)

    def _check_program(self, step: list[str], environment: Mapping[str, str], first: bool) -> None:
        """After the first step, a relative path may name a file that an earlier step makes."""
        program = step[0]
        made_later = not first and program != PurePath(program).name and not PurePath(program).is_absolute()
        if not (self._is_provided(program) or made_later or programs.found(program, environment, self._here)):
            cause = "is not executable" if (self._here / program).is_file() else "was not found"
            raise AsktellError(f"the program {program!r} {cause}; it was sought in {self._here} and on the PATH")
        for script in map(Path, step[1:2]):
            expected = script.suffix.lower() in SCRIPTS and (first or script.is_absolute()) and script.name[0] != "-"
            if expected and not self._is_provided(step[1]) and not (self._here / script).exists():
                raise AsktellError(f"the script {self._here / script} was not found")

    def _check_expressions(self) -> None:
        problem = self.problem
        outputs, known = self._settings.outputs, [*problem.variable_names, *problem.space.scope.formulas]
        known += self._given(self._case)
        from_file = self._settings.results or self._settings.dakota or set(problem.output_names) - set(outputs)
        for name, output in outputs.items():
            if name in problem.space.scope.formulas | problem.space.scope.derived:
                raise AsktellError(f"output {name!r} has a formula, so it cannot be read from the simulation as well")
            if output.expression is not None:
                used = Expression(output.expression, None, f"output {name!r}:", problem.space.scope.vectors).names
                for other in sorted(used - set(known)):
                    if other in outputs:
                        raise AsktellError(f"output {name!r} uses {other!r}, which must be listed before it")
                    if not from_file and any(not o.expression for o in outputs.values()):
                        raise AsktellError(f"output {name!r}: {unknown('name', other, known)}")
            known.append(name)

    def filled(self, id: int, params: Mapping[str, Value]) -> Filled:
        """It touches no folder, so what an earlier attempt left is safe from a template that is broken."""
        settings = self._settings
        try:
            self._check_files()
        except AsktellError as error:
            raise SetupFault(str(error)) from None
        params = dakota.as_written(params, self.problem, settings.dakota) if settings.dakota else params
        written = self.precision.as_written(params)
        writer = self._writer(written, id, self._case)
        return Filled(written, self._decks(writer), self._steps(writer), self._environment(writer))

    def _decks(self, writer: Writer) -> dict[str, bytes]:
        return {name: writer.deck(f.source, f.delimiters) for name, f in self.templates.items() if f.delimiters}

    def _environment(self, writer: Writer) -> dict[str, str]:
        return {name: writer.argument(str(value)) for name, value in self._settings.environment.items()}

    def _rendered(self, params: Mapping[str, Value], is_traced: bool) -> Rendered:
        """A variable that nothing uses reaches the program in full, through its parameters file."""
        numbers = [name for name, value in params.items() if is_traced and type(value) in (int, float)]
        texts: list[object] = []
        writers = [self._writer(params, 0, case, numbers) for case in self._all_cases]
        for writer in writers:
            texts += [
                writer.pieces(file.source, file.delimiters) for file in self.templates.values() if file.delimiters
            ]
            texts += self._arguments(writer)
        unused = [name for name in params if self._settings.dakota or name not in writers[0].used]
        texts += [repr(params[name]) for name in unused]
        return Rendered(hash(tuple(texts)), [use for writer in writers for use in writer.uses], unused)

    def _arguments(self, writer: Writer) -> list[str]:
        words = [*(word for step in self._settings.all_steps for word in step), *self._settings.environment.values()]
        return [writer.argument(str(word)) for word in words]

    def placed(self, filled: Filled, id: int, folder: Path) -> Call:
        """Clear the folder and put the design's inputs into it."""
        settings, problem = self._settings, self.problem
        params, files, steps, environment = filled
        for item in folder.iterdir():
            if item.name != CONTROL:
                placing.remove(item)
        for name in settings.copy:
            source = self._source(name)
            placing.copy(source, folder if source.is_dir() else folder / source.name, folder)
        for name in settings.link:
            placing.lend(self._source(name), folder / self._source(name).name, folder)
        for name, file in self.templates.items():
            if not file.delimiters:
                placing.copy(file.source, folder / name, folder)
        for name in {*settings.result_files, *run_files.STREAMS}:
            placing.remove(folder / name)

        inputs = {PARAMETERS_FILE: json.dumps(params | self._given(self._case), indent=2) + "\n"}
        environments = [environment] * len(steps)
        if settings.dakota:
            needed = self._cases.needs(self._case) if self._cases else problem.output_names
            functions = [name for name in needed if name not in settings.outputs]
            inputs[dakota.PARAMETERS] = dakota.parameters_file(problem, params, functions, id, settings.dakota)
            environment = environment | {"DAKOTA_PARAMETERS_FILE": dakota.PARAMETERS}
            environments = [environment] * len(settings.screen_steps)
            environments += [environment | {"DAKOTA_RESULTS_FILE": file} for file in settings.driver_files]
        for name, data in ({name: text.encode() for name, text in inputs.items()} | files).items():
            placing.write(folder / name, data, name in files and os.access(self.templates[name].source, os.X_OK))
        run_files.note_inputs(folder, {PurePath(name).as_posix() for name in (*inputs, *files)})

        for step in steps:
            if self._is_provided(step[0]):
                step[0] = str(folder / step[0])
            elif sys.platform == "win32":  # which would try only .exe, and only on the PATH of the supervisor
                step[0] = programs.found(step[0], environment, folder) or step[0]
        return Call(steps, environments, self._stdin(folder))

    def _stdin(self, folder: Path) -> str | None:
        """The file in the run's folder, or else the one `here`, or else one that an earlier step is to make."""
        name = self._settings.stdin
        if name is None:
            return None
        return str(
            self._source(name) if self._source(name).exists() and not self._is_in_folder(name) else folder / name
        )

    def _existing(self, name: str) -> Path:
        if not self._source(name).exists():
            raise AsktellError(f"{self._source(name)} does not exist")
        return self._source(name)

    def _is_in_folder(self, name: str) -> bool:
        return self._is_provided(name) or name in (PARAMETERS_FILE, self._settings.dakota and dakota.PARAMETERS)

    def _is_provided(self, name: str) -> bool:
        """Whether a file of this name is put into each run's folder."""
        settings, path = self._settings, PurePath(name)
        if path.anchor or not path.parts:
            return False
        copied = [self._source(item) for item in settings.copy]
        tops = [*map(PurePath, self.templates), *(PurePath(self._source(item).name) for item in settings.link)]
        tops += [PurePath(source.name) for source in copied if source.is_file()]
        return any(path.is_relative_to(top) for top in tops) or any((source / path).is_file() for source in copied)

    def _given(self, case: str) -> dict[str, Any]:
        return case_values(self._settings.cases, case)

    def _writer(
        self, params: Mapping[str, Value], id: int, case: str, traced: Iterable[str] = (), places: dict | None = None
    ) -> Writer:
        extra = (places or {"python": sys.executable, "here": str(self._here)}) | {"id": id} | self._given(case)
        if self._settings.dakota:
            extra |= {"PARAMETERS": dakota.PARAMETERS, "RESULTS": self._settings.results_file}
        return Writer(self.problem, params, traced, extra, self._compiled)

    def _steps(self, writer: Writer) -> list[list[str]]:
        """A program, or an interpreter's script, is sought in the run's folder, then `here`, then on the PATH."""
        settings, steps = self._settings, []
        results_files = [""] * len(settings.screen_steps) + settings.driver_files
        for written, results in zip(settings.all_steps, results_files, strict=True):
            own = {"RESULTS": results} if settings.dakota and results else {}
            step = [writer.argument(argument, **own) for argument in written]
            for spelling in programs.spellings(step[0]):
                if self._is_provided(spelling) or (self._here / spelling).is_file():
                    step[0] = spelling
                    break
            for i, word in enumerate(step[:2]):
                runnable = Path(word).suffix.lower() in SCRIPTS if i else shutil.which(str(self._here / word))
                if runnable and not self._is_provided(word) and (self._here / word).is_file():
                    step[i] = str(self._here / word)
            if own and not settings.verbatim:
                step += [dakota.PARAMETERS, results]
            steps.append(step)
        return steps


def middle_design(problem: Problem) -> dict[str, Value]:
    """The baseline, or else the centre of the space or, if that breaks a rule, a design that does not."""
    if problem.baseline is not None:
        return dict(problem.baseline)
    space = problem.space
    X = space.from_unit(np.full((1, space.n), 0.5))
    return problem.decode(problem.joined(X if space.obeys_rules(X)[0] else space.anchors[:1]))[0]
