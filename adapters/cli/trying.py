"""The one design that `check` simulates, with all that is written, run and read shown on the way."""

import contextlib
import difflib
import shlex
import tempfile
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from pathlib import Path
from typing import Any

from asktell import AsktellError, Problem
from asktell.core.display import brief, with_unit
from asktell.definition.variables import FIDELITY
from asktell.observations.estimating import Estimator
from asktell.observations.simulations import Entry, Failure, Kind, Observation, Setup, without_level
from asktell.study.driving import Outcome, Task
from asktell.study.telling import lacking_errors
from asktell.units import is_unit

from ..execution.jobs import submitting
from ..execution.jobs.command_job import CommandJob
from ..execution.jobs.retrying import Policy
from ..execution.jobs.verdict import error_message
from ..simulator import placing
from ..simulator.entries import Run, read_output
from ..simulator.inputs import Inputs, middle_design
from ..simulator.labels import Labels
from ..simulator.outputs import needs_of, read_outputs
from ..simulator.parameters import PARAMETERS_FILE
from ..simulator.run_files import checked_folder, run_folder
from ..simulator.sources import NotFound
from ..simulator.suggestions import advice
from ..simulator.versions import setup_of
from ..study_file import StudyFile
from ..text import decoded
from .common import indented, say

_ON_THE_CLUSTER = "To try one on the cluster, run with --budget 1."
_SHOWN_LINES = 40
_LOOK_EVERY = 0.2  # seconds
_LONGEST_COMPARED = 5000  # lines; comparing takes time that grows with their square


def try_one_design(file: StudyFile, study_folder: Path, baseline_id: int | None, again: bool) -> None:
    """There is a `baseline_id` if the study has a result for that. Unless `again`, it is not simulated twice."""
    problem, settings, command = file.problem, file.settings, file.command
    inputs = Inputs(command, problem)
    try:
        warnings = inputs.check()
    except AsktellError as error:
        if not (settings.cluster and settings.cluster.submit):
            raise
        for warning in inputs.check(local=False):
            say(f"warning: {warning}.")
        return say(f"warning: no design is tried, since {error}. {_ON_THE_CLUSTER}")
    cheapest = {FIDELITY: next(iter(problem.fidelities))} if problem.fidelities else {}
    design = middle_design(problem) | cheapest
    filled = inputs.filled(0, design)
    if settings.cluster and (launcher := submitting.launcher_in(filled.steps)):
        for warning in warnings:
            say(f"warning: {warning}.")
        return say(f"warning: no design is tried, since {launcher} would ask the queue for nodes. {_ON_THE_CLUSTER}")
    setup = setup_of(command, problem, Setup())
    entry, estimator = Entry(0, *without_level(problem, filled.params)), Estimator(problem, setup)
    folder = checked_folder(study_folder) if baseline_id is None else run_folder(study_folder, baseline_id)
    tasks = [Task(baseline_id or 0, filled.params, case) for case in estimator.cases]
    jobs = [
        CommandJob(command, problem, setup, task, folder / task.case, policy=Policy(is_patient=False)) for task in tasks
    ]
    known = [None if again else job.result_in(job.folder, job.labels) for job in jobs]
    if all(known):
        print(f"\nThe baseline has run with these very inputs, so {folder} is only read. --again simulates it anew.")
        for warning in warnings:
            say(f"warning: {warning}.")
    else:
        is_kept = problem.baseline is not None and baseline_id is None and not cheapest and _is_cleared(folder, file)
        folder = folder.absolute() if is_kept else Path(tempfile.mkdtemp(prefix="asktell-check-"))
        fate = "the run will take its result, unless the set-up changes" if is_kept else "it is not recorded"
        level = f" at the fidelity {cheapest[FIDELITY]}" if cheapest else ""
        print(f"\nTrying {'the baseline' if problem.baseline else 'one design'}{level} in {folder}; {fate}.")

    for job, outcome in zip(jobs, known, strict=True):
        case = job.task.case
        if not outcome or not all(known):
            fresh = replace(job, task=Task(0, design, case), folder=folder / case)
            outcome = _tried_aloud(fresh, None if entry.simulations else warnings)
        simulation = outcome.simulation
        entry.simulations.append(simulation)
        (verdict,) = estimator.verdicts([entry])
        seconds = simulation.observation.notes["finished"] - simulation.observation.notes["started"]
        read_in = {name: unit for name, unit in simulation.observation.units.items() if is_unit(unit)}
        units = {name: estimator.declared_unit(name, case) or read_in.get(name, "") for name in verdict.by_case[case]}
        _show_values(
            f"Read, after {seconds:.3g} s", None if case else problem, verdict.by_case[case], units, job.labels
        )
    if verdict.status != "done":
        raise AsktellError(f"the evaluation failed: {verdict.reason}")
    if setup.cases:
        combined = {name: verdict.outputs[name] for name in (*problem.output_names, *setup.combine)}
        _show_values("The cases combine to", problem, combined, problem.units, Labels())
    for name in problem.space.scope.formulas | problem.space.scope.derived:
        print(f"  {name} = {with_unit(name, brief(verdict.outputs[name]), problem.units)}  (by its formula)")
    unread = [warning for job in jobs for warning in job.labels.warnings]
    for warning in dict.fromkeys(unread + lacking_errors(problem, verdict.outputs)):
        say(f"warning: {warning}.")


def _is_cleared(folder: Path, file: StudyFile) -> bool:
    """False if the user may not write there."""
    with contextlib.suppress(OSError):
        file.make_folder(folder.parent)
        placing.remove(folder)
        folder.mkdir()
        return True
    return False


def _tried_aloud(job: CommandJob, warnings: list[str] | None) -> Outcome:
    """Raises if it fails. `warnings` are None for a further load case, which leaves out what holds for all."""
    inputs, settings, scratch = Inputs(job.command, job.problem, job.task.case), job.command.settings, job.folder
    if job.task.case:
        print(f"\nCase {job.task.case}")
        scratch.mkdir()
    call = inputs.placed(inputs.filled(0, job.task.params), 0, scratch)
    given = [path.relative_to(scratch).as_posix() for path in scratch.rglob("*")]
    _show_inputs(inputs, "params.in" if settings.dakota else PARAMETERS_FILE, scratch)
    fed = f", with {settings.stdin} as standard input" if settings.stdin else ""
    print(f"\nRunning{fed}:\n{indented([shlex.join(step) for step in call.steps])}", flush=True)
    if warnings is not None and inputs.writing and (precisions := inputs.precision.in_words()):
        lines = [f"{name}: {words}" for name, words in precisions.items()]
        print(f"\nThe precision with which each variable is written:\n{indented(lines)}", flush=True)
    for warning in warnings or ():
        say(f"warning: {warning}.")

    outcome = _tried(job)
    if failure := outcome.simulation.observation.failure:
        lines = [f"the {f'case {job.task.case}' if job.task.case else 'evaluation'} failed: {failure.reason}"]
        if errors := failure.ending.strip("\n"):
            lines.append(f"The end of its output:\n{indented(errors.splitlines())}")
        lines += _advice(job, outcome.params, failure, given)
        raise AsktellError("\n".join([*lines, f"Its folder: {scratch}"]))
    return outcome


def _tried(job: CommandJob) -> Outcome:
    job.open()
    with ThreadPoolExecutor(1) as pool:
        try:
            future = pool.submit(job)
            while not wait([future], timeout=_LOOK_EVERY).done:  # on Windows, Ctrl-C cannot end an endless wait
                pass
            return future.result() or job.task.outcome(Observation(failure=Failure(Kind.FAULT, "stopped")), "", "")
        except KeyboardInterrupt:
            job.stop()
            raise


def _show_inputs(inputs: Inputs, parameters: str, scratch: Path) -> None:
    print(f"\nWrote {parameters}:\n{indented(_lines(scratch / parameters), _SHOWN_LINES)}")
    for name, template in inputs.templates.items():
        if template.delimiters:
            changes = _changes(_lines(template.source), _lines(scratch / name))
            print(f"\nWrote {name}. The lines of {template.source.name} (-) and what they became (+):")
            print(indented(changes or ["none changed"], _SHOWN_LINES))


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


def _advice(job: CommandJob, params: dict[str, Any], failure: Failure, given: list[str]) -> list[str]:
    """What would mend a failure, if it lies in how the run was read."""
    settings, scratch, code = job.command.settings, job.folder, failure.code
    needed, foreign = needs_of(settings, job.problem, job.task.case)
    if failure.kind not in (Kind.FAULT, Kind.UNREADABLE) or settings.dakota:
        return []
    if code is not None:
        try:
            outputs = read_outputs(settings, job.problem, params, scratch, case=job.task.case, here=job.command.here)
        except AsktellError:
            return []
        if code < 0 or settings.outputs.keys() - outputs.keys() - foreign or error_message(scratch):
            return []
        return [f"All outputs were there. If that exit code is harmless, add ok_exit_codes = [{code}]."]

    lines = []
    for name in dict.fromkeys([*needed, *(name for name in settings.outputs if name not in foreign)]):
        output = settings.entry_for(name)
        try:
            if not output.expression and not output.python:
                read_output(name, output, settings.file_of(output), Run(scratch, Labels()))
        except NotFound:
            lines += advice(name, output, settings.file_of(output), scratch, set(given) - {settings.file_of(output)})
        except AsktellError:
            continue  # the failure's own message says what is wrong
    return lines


def _show_values(
    title: str, problem: Problem | None, outputs: dict[str, Any], units: dict[str, str], labels: Labels
) -> None:
    """With a `problem`, its limits apply to them."""
    print(f"\n{title}:")
    spellings = {label.output: label.name for label in reversed(labels.known)}
    for name, value in outputs.items():
        unit = f" {units[name]}" if units.get(name) else ""
        spelling = f"{spellings[name]!r} in " if spellings.get(name, name) not in ("", name) else ""
        origin = f"  (from {spelling}{labels.origins[name]})" if name in labels.origins else ""
        print(f"  {name} = {brief(value)}{unit}{origin}{_verdict(problem, name, value) if problem else ''}")
    if drivers := spellings.get(""):
        print(f"These are the sums over {drivers}.")


def _verdict(problem: Problem, name: str, value: Any) -> str:
    limits = next((item for item in problem.constraints if item.name == name), None)
    if limits and limits.max is not None and value > limits.max:
        return f"  (above its max of {limits.max:g})"
    return f"  (below its min of {limits.min:g})" if limits and limits.min is not None and value < limits.min else ""
