"""Digests of what makes a result, so that a change to a deck, a solver or an entry among the outputs is noticed."""

import functools
import hashlib
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from asktell import Problem
from asktell.observations.estimating import Estimator
from asktell.observations.simulations import OTHER_OUTPUTS, Setup
from asktell.schema import to_plain
from asktell.storage.files import is_held_error

from . import known_messages, placing, programs
from .command import Command, source_of
from .decks import SetupFault
from .dependencies import SCRIPTS, Dependencies, words_in
from .settings import CommandSettings, Output
from .stop_conditions import names_in_conditions

_DIGITS = 8
_LARGEST_READ = 64 * 2**20  # of a larger file, such as a mesh, the size and the time count
_LITTER = re.compile(r"/(?:__pycache__|\.git)(?:/|$)|(?:\.DS_Store|\.swp|~)$")  # of Python, Git, macOS and editors
COMMAND = "the command"  # the name of that part
_PROLOGUE = "the software that the prologue loads"
_LOADS_SOFTWARE = re.compile(r"^\s*(?:module|ml|spack|conda|source|\.)\s|\bPATH=")


def setup_of(command: Command, problem: Problem, earlier: Setup, prologue: Sequence[str] = ()) -> Setup:
    """What cannot be found from here, such as a solver that only a cluster has, is taken to be as it was `earlier`."""
    settings, files = command.settings, _named_files(command)
    try:
        parts, found = stated_parts(command), _found(command, problem, files)
        copied = _copied_templates(command)
    except OSError as error:
        if is_held_error(error):
            raise
        raise SetupFault(f"cannot read {error.filename}: {error.strerror}") from None
    software = [line.strip() for line in prologue if _LOADS_SOFTWARE.search(line)]
    found[_PROLOGUE] = digest(software) if software else None
    missing = {name: earlier.parts[name] for name in files.keys() & earlier.parts.keys() - parts.keys()}
    missing = {name: part for name, part in sorted(missing.items()) if not found.get(name)}
    known = {name: part for name, part in earlier.found.items() if missing or name in found}
    known |= {name: part for name, part in found.items() if part}
    parts |= missing

    filled = {COMMAND, "the cases", *(part_name(template.source) for template in settings.template_entries.values())}
    fixed = sorted(item for item in (parts | known).items() if item[0] not in filled)
    program = digest([fixed, copied, settings.stdin, settings.dakota, settings.verbatim])
    setup = Setup(digest(sorted((known | parts).items())), parts, known, program, settings.cases)
    setup.expressions, setup.combine = settings.expressions, settings.combine
    setup.stop_if, setup.bad_messages = settings.stop_conditions, settings.bad_design.patterns
    _add_reading(setup, command, problem)
    return setup


def stated_parts(command: Command) -> dict[str, str]:
    """A digest of the command and any cases, and of each file or folder that it names and that is there."""
    settings = command.settings
    delimiters = {name: getattr(entry, "delimiters", None) for name, entry in settings.templates.items()}
    words = [settings.steps, settings.environment, settings.stdin, settings.dakota, settings.verbatim, delimiters]
    optional = {"the cases": settings.cases, "the screen": settings.screen_steps}
    parts = {COMMAND: digest(words)} | {name: digest(part) for name, part in optional.items() if part}
    for name, source in _named_files(command).items():
        if os.path.lexists(source):
            paths = _files_of(source)
            parts[name] = digest([(path.relative_to(source).as_posix(), _of_file(path)) for path in paths])
    return parts


def _named_files(command: Command) -> dict[str, Path]:
    settings = command.settings
    names = [template.source for template in settings.template_entries.values()]
    names += [*settings.copy, *([settings.stdin] if settings.stdin else [])]
    others = list(settings.link)
    for step in settings.all_steps:
        others += [*programs.spellings(step[0]), *(word for word in step[1:2] if Path(word).suffix.lower() in SCRIPTS)]
    names += [name for name in others if not os.path.isdir(source_of(command, name))]
    return {part_name(name): source_of(command, name) for name in names if not _holds_the_study_file(command, name)}


def _files_of(source: Path) -> list[Path]:
    return list(filter(_counts, placing.contents(source))) if source.is_dir() else [source]


def _counts(path: Path) -> bool:
    return not _LITTER.search(path.as_posix())


def _holds_the_study_file(command: Command, name: str) -> bool:
    """Logs and the like are written to that folder all the time."""
    source = source_of(command, name)
    return os.path.isdir(source) and command.here.resolve().is_relative_to(source.resolve())


def part_name(name: str) -> str:
    return name.replace("{here}/", "")


def _found(command: Command, problem: Problem, stated: Mapping[str, Path]) -> dict[str, str | None]:
    """A digest of each thing that the stated parts reach, or leave out."""
    settings, here = command.settings, command.here
    environment = {name: str(value).replace("{here}", str(here)) for name, value in settings.environment.items()}
    dependencies = Dependencies(here, (Path(os.path.normpath(path)) for path in stated.values()), environment)
    for step in settings.all_steps:
        for before, argument in zip(["", *step], step, strict=False):
            words = _with_choices([argument, *words_in(argument)], settings, problem)
            if before == "-c" and "python" in step[0]:
                dependencies.search_python(argument, here)
            else:
                dependencies.follow(word.replace("{here}", ".") for word in words)
            dependencies.follow_modules(words if before == "-m" else ())
    found = {name: path and _stamp([path]) for name, path in dependencies.files.items()}

    for name, source in stated.items():
        paths = _files_of(source)
        if large := [path for path in paths if os.path.isfile(path) and path.stat().st_size > _LARGEST_READ]:
            found[f"the date of {name}"] = _stamp(large)
    for name in settings.link:
        if source_of(command, name).is_dir() and not _holds_the_study_file(command, name):
            found[part_name(name)] = _stamp(
                sorted(path for path in source_of(command, name).rglob("*") if _counts(path))
            )
    return {name: part or None for name, part in found.items()}


def _with_choices(words: list[str], settings: CommandSettings, problem: Problem) -> list[str]:
    """A choice, a level or a case may say which program runs."""
    choices = [(variable.name, choice) for variable in problem.columns for choice in getattr(variable, "choices", ())]
    choices += [item for case, values in settings.cases.items() for item in (values | {"case": case}).items()]
    chosen = (word.replace(f"{{{name}}}", text) for word in words for name, text in choices if isinstance(text, str))
    return list(dict.fromkeys([*words, *chosen]))


def _copied_templates(command: Command) -> list[tuple[str, str]]:
    """The files in folders of templates that have no placeholder."""
    files: dict[str, placing.Placed] = {}
    for name, template in command.settings.template_entries.items():
        files |= placing.files_of(name, source_of(command, template.source), template.delimiters)
    return [
        (name, _of_file(file.source)) for name, file in files.items() if not file.delimiters and _counts(file.source)
    ]


def _add_reading(setup: Setup, command: Command, problem: Problem) -> None:
    settings, estimator = command.settings, Estimator(problem, setup)
    needed = list(dict.fromkeys(name for case in estimator.cases for name in estimator.needs(case)))
    uses = {name: sorted(each.names) for name, each in problem.space.scope.expressions(setup.expressions).items()}
    watched = names_in_conditions(settings, problem) - {*settings.outputs, *needed, *problem.variable_names}
    unlisted = [OTHER_OUTPUTS, *sorted({*needed, *problem.error_names.values()}.union(*uses.values()))]
    sources = dict.fromkeys(unlisted, digest(settings.results_file))
    for name, output in settings.outputs.items():
        used = [sources[other] for other in uses.get(name, ())] + _scripts_of(output, command)
        sources[name] = digest([_stored_form(output), used] if name in uses or used else _stored_form(output))
    setup.sources = sources
    setup.units = {name: output.unit for name, output in settings.outputs.items() if output.unit}
    judging: list[Any] = [settings.ok_exit_codes, settings.bad_design, settings.harmless, known_messages.FATAL]
    judging += sorted(watched)
    setup.reading = digest([sources, needed, settings.dakota, judging, sorted(problem.units.keys() & sources.keys())])


def _stored_form(output: Output) -> dict[str, Any]:
    """Stored results carry its digest, so a setting that is not among these counts only where it is given."""
    always = ("file", "json", "key", "column", "regex", "expression", "where", "after", "take", "last", "unit")
    given = {name: value for name, value in to_plain(output).items() if name not in always and value is not None}
    take = output.take if output.python else output.taken
    return {name: getattr(output, name) for name in always} | {"after": output.after or None, "take": take} | given


def _scripts_of(output: Output, command: Command) -> list[str]:
    """A digest of the file that has its function, and of the user's modules that it imports."""
    if not output.python:
        return []
    dependencies = Dependencies(command.here, [Path(os.path.normpath(source_of(command, output.script)))], {})
    return [_stamp([source_of(command, output.script), *filter(None, dependencies.files.values())])]


def digest(value: Any) -> str:
    return hashed(json.dumps(to_plain(value)).encode())


def _stamp(paths: list[Path]) -> str:
    """Of their contents, or of their sizes and times if that is too much to read."""
    files = {path: path.stat() for path in paths if os.path.isfile(path)}
    if sum(status.st_size for status in files.values()) > _LARGEST_READ or not all(
        os.access(p, os.R_OK) for p in files
    ):
        return digest([(path.name, status.st_size, int(status.st_mtime)) for path, status in files.items()])
    return digest([(path.name, _of_file(path)) for path in files])


def _of_file(path: Path) -> str:
    if not path.is_file():
        return ""
    status = path.stat()
    if status.st_size > _LARGEST_READ:
        return str(status.st_size)
    return _of_content(path, status.st_size, status.st_ctime_ns, status.st_mtime_ns)


@functools.lru_cache(2**16)
def _of_content(path: Path, *_stamps: int) -> str:
    return hashed(path.read_bytes())


def hashed(data: bytes) -> str:
    """It starts with a letter, so that no spreadsheet takes it for a number."""
    return "v" + hashlib.sha256(data).hexdigest()[: _DIGITS - 1]
