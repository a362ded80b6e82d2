"""`check`: what a study file says, and what would be submitted to a queue."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from asktell.core.display import counted
from asktell.definition.contradictions import excluded_cases
from asktell.study.folder import is_started

from ..execution.batch import dask_pool
from ..execution.batch.settings import ClusterSettings
from ..execution.jobs import submitting
from ..simulator.inputs import Inputs
from ..simulator.run_files import CONTROL
from ..simulator.settings import Duration, check_levels
from ..study_file import StudyFile
from .common import File, Folder, follow_if_possible, indented, say
from .trying import try_one_design


def check(
    path: File,
    folder: Folder = None,
    again: Annotated[bool, typer.Option("--again", help="Simulate the baseline although it has run before.")] = False,
) -> None:
    """Validate the study file, try one design on this machine, and show what was written and read."""
    file = StudyFile.read(path)
    problem, settings = file.problem, file.settings
    consequences: list[str] = []
    baseline_id = None
    if is_started(folder := file.data_folder(folder)):
        preview = file.previewed(folder)
        follow_if_possible(file, preview)
        baseline_id = int(preview.baseline.ids[0]) if "done" in preview.baseline.status else None
        sentences = dict.fromkeys([*preview.consequences, *(f"{words}." for words in preview.left_out)])
        consequences = [line for words in sentences for line in words.splitlines()]
    if settings.simulator:
        Inputs(file.command, problem).check(local=False)
    if settings.cluster:
        check_levels("arguments", settings.cluster.arguments, problem)
    parts = zip(
        (problem.variables, problem.objectives, problem.constraints),
        ("variable", "objective", "constraint"),
        strict=True,
    )
    print(f"{path} is valid: {', '.join(counted(len(items), noun) for items, noun in parts)}.")
    if problem.fidelities:
        cheap = zip(list(problem.fidelities)[:-1], problem.level_costs.tolist(), strict=False)
        shares = "".join(f" A run at {name} costs {cost:.3g} of that." for name, cost in cheap)
        print(f"The truth is the dearest fidelity, {problem.truth}.{shares}")
    for doubt in excluded_cases(problem.space):
        say(f"warning: {doubt}.")
    if consequences:
        print(f"\nAt the next run, ask or tell:\n{indented(consequences)}")
    requests = _requests(file)
    for level, (cluster, timeout) in requests.items():
        if len(requests) > 1:
            print(f"\nAt the fidelity {level}:")
        _show_job(cluster, folder.absolute(), timeout)
    if settings.simulator is None:
        print("There is no [simulator] to try; drive the study with 'asktell ask' and 'asktell tell'.")
    else:
        try_one_design(file, folder, baseline_id, again)
    sys.stdout.flush()
    objections = (
        words for cluster, _ in requests.values() if cluster.submit for words in submitting.objections(cluster)
    )
    for objection in dict.fromkeys(objections):
        say(f"warning: {objection}.")  # last, where a trial that went well cannot hide it


def _requests(file: StudyFile) -> dict[str, tuple[ClusterSettings, Duration | None]]:
    """The cluster and the timeout for each level of fidelity or, where the jobs are all alike, for the truth."""
    cluster, simulator = file.settings.cluster, file.settings.simulator
    if not cluster:
        return {}
    levels = list(file.problem.fidelities or [""])
    return {
        level: (cluster.at_level(level), simulator.timeout_at(level) if simulator else None)
        for level in (levels if isinstance(cluster.arguments, dict) else levels[-1:])
    }


def _show_job(cluster: ClusterSettings, study_folder: Path, timeout: Duration | None) -> None:
    warnings = []
    if cluster.queue:
        print(f"\nThe job script for the queue:\n{indented(dask_pool.job_script(cluster).splitlines())}")
        warnings = dask_pool.wall_time_warnings(cluster, timeout)
    elif cluster.submit:
        claim, name = study_folder / "runs" / "0" / CONTROL / "KEY" / "1.claim", "asktell-0-TOKEN"
        print(f"\nEach simulation is submitted with:\n  {shlex.join(submitting.submit_command(cluster, claim, name))}")
        print(f"\nThe job script for the queue:\n{indented(submitting.job_script(cluster, claim, name).splitlines())}")
        warnings = submitting.argument_warnings(cluster, timeout)
    sys.stdout.flush()
    for warning in warnings:
        say(f"warning: {warning}.")
