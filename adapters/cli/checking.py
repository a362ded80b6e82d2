"""`check`."""

import difflib
import shlex
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from asktell import AsktellError, Problem, Trial
from asktell.core.evaluations import brief, counted
from asktell.study.folder import is_started
from asktell.study.trials import UNREADABLE

from ..execution.cluster import job_script
from ..execution.command_job import CommandJob
from ..execution.protocol import Outcome
from ..execution.verdict import error_message
from ..simulator.command import Command
from ..simulator.inputs import Inputs, middle_design
from ..simulator.labels import Labels
from ..simulator.outputs import read_outputs
from ..simulator.settings import Output
from ..simulator.sources import NotFound, read_output
from ..simulator.suggestions import advice
from ..study_file import StudyFile
from ..text import decoded
from ..units import is_unit
from .common import File, Folder, say
from .running import command_of

_SHOWN_LINES = 40
_LONGEST_COMPARED = 5000  # lines; comparing takes time that grows with their square


def check(path: File, folder: Folder = None) -> None:
    """Validate the study file, try one design on this machine, and show what was written and read."""
    file = StudyFile.read(path)
    problem, settings = file.problem, file.settings
    consequences: Sequence[str] = ()
    if is_started(folder := file.data_folder(folder)):
        with file.previewed(folder) as preview:
            consequences = preview.consequences
    parts = zip(
        (problem.variables, problem.objectives, problem.constraints),
        ("variable", "objective", "constraint"),
        strict=True,
    )
    print(f"{path} is valid: {', '.join(counted(len(items), noun) for items, noun in parts)}.")
    if consequences:
        print(f"\nAt the next run, ask or tell:\n{_indented(list(consequences))}")
    if settings.cluster and settings.cluster.queue:
        print(f"\nThe job script for the queue:\n{_indented(job_script(settings.cluster).splitlines())}")
    if settings.simulator is None:
        print("There is no [simulator] to try; drive the study with 'asktell ask' and 'asktell tell'.")
        return

    command = command_of(file)
    inputs = Inputs(command, problem)
    warnings = inputs.check()
    trial, scratch = Trial(0, middle_design(problem)), Path(tempfile.mkdtemp(prefix="asktell-check-"))
    orders = inputs.placed(inputs.filled(trial), trial.id, scratch)
    given = [path.relative_to(scratch).as_posix() for path in scratch.rglob("*")]
    print(f"\nTrying one design in {scratch}; it is not recorded.")
    _show_inputs(inputs, "params.in" if settings.simulator.dakota else "params.json", scratch)
    fed = f", with {settings.simulator.stdin} as standard input" if settings.simulator.stdin else ""
    print(f"\nRunning{fed}:\n{_indented([shlex.join(step) for step in orders['steps']])}", flush=True)
    if inputs.writing and (precisions := inputs.precision.in_words()):
        lines = [f"{name}: {words}" for name, words in precisions.items()]
        print(f"\nThe precision with which each variable is written:\n{_indented(lines)}", flush=True)
    for warning in warnings:
        say(f"warning: {warning}.")

    labels = Labels()
    outcome = _tried(CommandJob(command, problem, trial, scratch, labels, patient=False))
    if outcome.failure:
        lines = [f"the evaluation failed: {outcome.failure}"]
        if errors := outcome.info.get("errors", "").strip("\n"):
            lines.append(f"The end of its output:\n{_indented(errors.splitlines())}")
        lines += _advice(command, problem, outcome, scratch, given)
        raise AsktellError("\n".join([*lines, f"Its folder: {scratch}"]))
    _show_outputs(file, outcome, labels)


def _tried(job: CommandJob) -> Outcome:
    job.open()
    with ThreadPoolExecutor(1) as pool:
        try:
            return pool.submit(job).result() or Outcome(failure="stopped")
        except KeyboardInterrupt:
            job.stop()
            raise


def _show_inputs(inputs: Inputs, parameters: str, scratch: Path) -> None:
    print(f"\nWrote {parameters}:\n{_indented(_lines(scratch / parameters), _SHOWN_LINES)}")
    for name, template in inputs.templates.items():
        if template.delimiters:
            changes = _changes(_lines(template.source), _lines(scratch / name))
            print(f"\nWrote {name}. The lines of {template.source.name} (-) and what they became (+):")
            print(_indented(changes or ["none changed"], _SHOWN_LINES))


def _lines(path: Path) -> list[str]:
    return decoded(path.read_bytes()).splitlines()


def _changes(before: list[str], after: list[str]) -> list[str]:
    """Each with its line's number. Of a long deck, only the lines that the other side lacks are compared."""
    old, new = list(enumerate(before, 1)), list(enumerate(after, 1))
    if len(before) + len(after) > _LONGEST_COMPARED:
        common = set(before) & set(after)
        old, new = ([item for item in side if item[1] not in common][:_SHOWN_LINES] for side in (old, new))
    changes = []
    matcher = difflib.SequenceMatcher(None, [line for _, line in old], [line for _, line in new])
    for kind, old_start, old_end, new_start, new_end in matcher.get_opcodes():
        if kind != "equal":
            changes += [f"{number:>4} - {line}" for number, line in old[old_start:old_end]]
            changes += [f"{number:>4} + {line}" for number, line in new[new_start:new_end]]
    return changes


def _advice(command: Command, problem: Problem, outcome: Outcome, scratch: Path, given: list[str]) -> list[str]:
    """What would mend a failure, if it lies in how the run was read."""
    settings, code = command.settings, outcome.info.get("code")
    if outcome.info.get("kind") not in ("fault", UNREADABLE) or settings.dakota:
        return []
    if code is not None:
        try:
            outputs = read_outputs(settings, problem, outcome.params or {}, scratch)
        except AsktellError:
            return []
        if code < 0 or set(settings.outputs) - set(outputs) or error_message(scratch):
            return []
        return [f"All outputs were there. If that exit code is harmless, add ok_exit_codes = [{code}]."]

    way = "json" if settings.results_file.endswith(".json") else "key"
    lines = []
    for name in dict.fromkeys([*problem.output_names, *settings.outputs]):
        output = settings.outputs.get(name) or Output(file=settings.results_file, **{way: name})  # type: ignore[arg-type]
        try:
            if not output.expression:
                read_output(name, output, settings.file_of(output), scratch, Labels())
        except AsktellError as error:
            found = advice(name, output, settings.file_of(output), scratch, set(given) - {settings.file_of(output)})
            lines += found if isinstance(error, NotFound) or len(found) > 1 else []
    return lines


def _show_outputs(file: StudyFile, outcome: Outcome, labels: Labels) -> None:
    print(f"\nRead, after {outcome.info['finished'] - outcome.info['started']:.3g} s:")
    label_of = {label.output: label for label in labels.known}
    for name, value in outcome.outputs.items():
        label = label_of.get(name)
        unit = f" {label.unit}" if label and is_unit(label.unit) else ""
        origin = f"  (from {label.name!r})" if label and label.name not in ("", name) else ""
        print(f"  {name} = {brief(value)}{unit}{origin}{_verdict(file, name, value)}")
    if drivers := label_of.get(""):
        print(f"These are the sums over {drivers.name}.")
    for warning in dict.fromkeys(labels.warnings):
        say(f"warning: {warning}.")


def _verdict(file: StudyFile, name: str, value: Any) -> str:
    limits = file.settings.constraints.get(name)
    if limits and limits.max is not None and value > limits.max:
        return f"  (above its max of {limits.max:g})"
    return f"  (below its min of {limits.min:g})" if limits and limits.min is not None and value < limits.min else ""


def _indented(lines: list[str], most: int | None = None) -> str:
    shown = lines[:most]
    if len(shown) < len(lines):
        shown.append(f"... and {len(lines) - len(shown)} more lines")
    return "\n".join(f"  {line}" for line in shown)
