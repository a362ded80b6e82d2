"""The commands that read a study, and `salvage`."""

import dataclasses
import datetime
import functools
import json
import re
import time
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import asktell as at
from asktell.core.display import counted
from asktell.core.fidelities import levels_in_words
from asktell.definition.problem import unused
from asktell.observations.savings import Savings, savings_in
from asktell.study.driving import Driver
from asktell.study.folder import JOURNAL

from ..numerals import number
from ..tables.writer import every_trial
from .common import (
    RELIABILITY,
    CsvStyle,
    FileOrFolder,
    Folder,
    Format,
    Style,
    TolerancesOption,
    data_folder,
    reading,
    say,
    show,
    show_front,
    title_of,
    tolerances_in,
)

if TYPE_CHECKING:
    from ..execution.monitoring import Situation

_IN_SENTENCES = ("exhausted", "failed_fits", "driver", "state", "rejected", "stopped_early", "seconds_saved")
_ONLY_IF_ANY = ("withdrawn", "shelved", "questioned", "outdated", "queued", "running", "waiting", "to_collect")
_STATES = {"running": "", "stopping": " It starts nothing new.", "paused": " It has paused, since the disk is full."}
_DOINGS = {
    "queued": "has been queued",
    "running": "has been running",
    "waiting": "has been waiting for a licence",
    "finished": "has waited to be collected",
}


def status(
    path: FileOrFolder, folder: Folder = None, format: Annotated[Format, typer.Option("--format")] = Format.table
) -> None:
    """How far the study has come, and what is running."""
    from ..execution.monitoring import situation

    with reading(path, folder) as study:
        optimizer, now = study.snapshot(), situation(study)
        savings = Driver.of(study).look(savings_in)
    progress, history = optimizer.progress, optimizer.history
    states = Counter(job.state for job in now.jobs)
    facts = {
        "algorithm": optimizer.name,
        "budget": progress.budget,
        "left_to_ask": progress.left_to_ask,
        "pending": progress.pending,
        "done": progress.done,
        "failed": progress.failed,
        "cancelled": progress.cancelled,
        "outside": progress.outside,
        "feasible": int(history.feasible.sum()),
        "front": len(optimizer.front()),
        "exhausted": optimizer.exhausted,
        "failed_fits": progress.failed_fits,
        "withdrawn": progress.withdrawn,
        "shelved": progress.shelved,
        "questioned": progress.questioned,
        "outdated": progress.outdated,
        "driver": now.driver,
        "state": now.state,
        "queued": states["queued"],
        "running": states["running"],
        "waiting": states["waiting"],
        "to_collect": states["finished"],
        "rejected": progress.rejected,
        "stopped_early": savings.n_stopped,
        "seconds_saved": savings.seconds and round(savings.seconds, 1),
    }
    if format == Format.json:
        lists: dict[str, list] = {"jobs": now.jobs, "levels": optimizer.levels}
        print(json.dumps(facts | {key: list(map(dataclasses.asdict, items)) for key, items in lists.items()}, indent=2))
    elif format == Format.csv:
        show(list(facts), [facts], format)
    else:
        for name, value in facts.items():
            if name not in _IN_SENTENCES and (value or name not in _ONLY_IF_ANY):
                print(f"{name.replace('_', ' '):<12}{value}")
        print(
            "\n".join(
                [*levels_in_words(optimizer.levels), *_on_savings(progress.rejected, savings), *_in_sentences(now)]
            )
        )
        if optimizer.levels and (rest := round(progress.spent - sum(level.spent for level in optimizer.levels), 6)) > 0:
            print(f"Shelved runs have taken another {rest:g} of the budget.")
        if optimizer.exhausted:
            print("The space is exhausted: every design has been asked.")
        if progress.failed_fits:
            print(
                f"The model could not be fitted at {counted(progress.failed_fits, 'ask')}, whose designs were bred "
                f"from the best results instead. The last cause: {progress.fit_error}"
            )
        reasons = history.reasons[history.status == "failed"]
        causes = Counter(re.sub(r"(stop_if .*), with .*", r"\1", reason) for reason in reasons)
        for reason, count in causes.most_common(5):
            say(f"{counted(count, 'failure')}: {reason}")


def _on_savings(n_rejected: int, savings: Savings) -> list[str]:
    parts = [f"{n_rejected} rejected by the screen, at no cost in budget"] if n_rejected else []
    parts += [f"{savings.n_stopped} stopped early"] if savings.n_stopped else []
    if not parts:
        return []
    saved = "not known until a simulation has succeeded"
    if savings.seconds is not None:
        saved = f"about {datetime.timedelta(seconds=round(savings.seconds))}"
    return [f"Of the failures: {'; '.join(parts)}. Time saved: {saved}."]


def _in_sentences(now: "Situation") -> list[str]:
    lines = [f"The driver is {now.driver}.{_STATES[now.state]}" if now.driver else "No driver is running."]
    for job in now.jobs:
        start = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(job.since))
        length = datetime.timedelta(seconds=max(round(time.time() - job.since), 0))
        detail = (
            f" {job.detail}".rstrip() + "." if job.detail.startswith("on ") or not job.detail else f": {job.detail}"
        )
        case = f", case {job.case}," if job.case else ""
        lines.append(f"Trial {job.id}{case} {_DOINGS[job.state]} since {start} ({length}){detail}")
    return lines


def front(
    path: FileOrFolder,
    size: Annotated[
        int | None, typer.Option(min=1, help="Exactly this many, well spread, if there are that many.")
    ] = None,
    folder: Folder = None,
    format: Style = None,
) -> None:
    """Print the feasible designs that no other beats in every objective."""
    with reading(path, folder) as study:
        show_front(study, study.front(size), format)


def export(path: FileOrFolder, folder: Folder = None, format: CsvStyle = Format.csv) -> None:
    """Print every evaluation: id, status, variables, outputs."""
    with reading(path, folder) as study:
        show(*every_trial(study), format, study.problem)


def pick(
    path: FileOrFolder,
    weights: Annotated[
        list[str] | None, typer.Option(metavar="NAME=WEIGHT,...", help="The best compromise under these weights.")
    ] = None,
    target: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE,...", help="The design nearest to these values.")
    ] = None,
    best: Annotated[str | None, typer.Option(metavar="NAME", help="The best design in this objective.")] = None,
    limits: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE,...", help="The worst values to accept.")
    ] = None,
    tolerances: TolerancesOption = None,
    reliability: Annotated[
        str | None, typer.Option(metavar="CHANCE", help="The least chance of meeting every limit, such as 0.95 or 95%.")
    ] = None,
    folder: Folder = None,
    format: Style = None,
) -> None:
    """Choose one design from the front: its knee, unless an option says otherwise."""
    scatter = tolerances_in(tolerances)
    if reliability is not None and scatter is None:
        raise at.AsktellError("--reliability needs --tolerances, which say how the variables scatter")
    with reading(path, folder) as study:
        names = [item.name for item in study.problem.objectives]
        choose = functools.partial(
            at.pick,
            weights=_values(weights, names),
            target=_values(target, names),
            best=best,
            limits=_values(limits, names),
        )
        if scatter is None:
            return show_front(study, choose(study), format)

        from asktell.analysis.output_models import OutputModels
        from asktell.analysis.reliability import Reliability, checked_chance, reliable_front

        wanted = None if reliability is None else checked_chance(_chance(reliability))
        judge = Reliability(OutputModels(study.history), scatter, _values(limits, names))
        chosen = choose(study if wanted is None else reliable_front(judge, study, wanted))
        chance = round(float(judge.chances(chosen.X)[0]), 4)
        show_front(study, chosen, format, {unused(RELIABILITY, study.problem): chance})


def _chance(text: str) -> float:
    return number(text.removesuffix("%")) / 100 if text.endswith("%") else number(text)


def report(
    path: FileOrFolder,
    output: Annotated[Path, typer.Option("--output", "-o", help="The page to write.")] = Path("report.html"),
    design: Annotated[
        list[int] | None, typer.Option(metavar="ID", help="A design whose slices and pictures must be in the page.")
    ] = None,
    folder: Folder = None,
) -> None:
    """Write one page, which works offline, on the study as it stands."""
    from ..report import write_report

    if output.resolve() == path.resolve():
        raise at.AsktellError(f"the report would overwrite {path}")
    with reading(path, folder) as study:
        write_report(study, output, title_of(path), designs=design or ())
    say(f"Wrote {output}.")


def salvage(path: FileOrFolder, folder: Folder = None) -> None:
    """Rebuild a damaged journal from all that is intact. The damaged file is kept beside it."""
    folder = data_folder(path, folder)
    if not any(folder.glob("*.msgpack")):
        raise at.AsktellError(f"there is no study at {folder}")
    study = at.Study.salvage(folder)
    say(f"{folder / JOURNAL} is sound: {counted(len(study.history), 'evaluation')}, {len(study.pending)} pending.")


def _values(given: list[str] | None, names: list[str]) -> dict[str, float] | None:
    """From "mass=2,life=1", or "2,1" in the order of the objectives."""
    if not given:
        return None
    pairs = [item.rpartition("=") for text in given for item in text.split(",")]
    if not any(name for name, _, _ in pairs) and len(pairs) == len(names):
        return {name: number(value) for name, (_, _, value) in zip(names, pairs, strict=True)}
    if not all(name for name, _, _ in pairs):
        raise at.AsktellError(f"expected NAME=NUMBER,... with names from {', '.join(names)}; got {','.join(given)!r}")
    return {name.strip(): number(value) for name, _, value in pairs}
