"""When a run starts nothing new: by the user's wish, or because its failures point to the set-up."""

import logging
import time
from pathlib import Path
from typing import NamedTuple

from asktell import Study
from asktell.analysis.convergence import Convergence, Outlook
from asktell.core.display import counted
from asktell.core.evaluations import as_estimated, at_truth
from asktell.observations.estimating import Verdict
from asktell.observations.simulations import Failure, Kind, Setup, Simulation
from asktell.observations.table import Table
from asktell.schema import Count, Options
from asktell.study.folder import is_asked_to_stop

from ...simulator.settings import Duration, seconds

# Once something has succeeded the set-up is sound, and a search may well stray into a region that fails for a while.
PATIENCE_AFTER_SUCCESS = 3
# So many failures straight after a change are put down to it. Where 30% fail, chance gives them once in 400 times.
FAILURES_AFTER_CHANGE = 5
# A screen is cheap, and may rightly reject most designs. So many rejections in a row weigh as much as one failure.
REJECTIONS_PER_FAILURE = 5

_ON_STALLING = {
    Outlook.PROMISING: "The last %s gained nothing, but the models expect a clear gain, so the search goes on.",
    Outlook.UNKNOWN: "The search has stalled: the last %s gained nothing. Raise 'stalled' to go on.",
}

_log = logging.getLogger("asktell")


class StopSettings(Options, frozen=True):
    after: Duration | None = None
    stalled: Count | None = None

    def __post_init__(self) -> None:
        if self.after is not None:
            seconds(self.after)


class Wishes:
    """The reasons to end a run early that are no error."""

    def __init__(self, settings: StopSettings, study: Study) -> None:
        self._settings, self._study, self._start = settings, study, time.monotonic()
        self._convergence = Convergence()
        self._judged_at, self._outlook = -1, Outlook.GAINING  # the count of results at the last look, and its finding

    def reason(self) -> str:
        """Why nothing more is to be started, if that is so."""
        after = self._settings.after
        if is_asked_to_stop(self._study.path):
            return "a stop was asked for"
        if after is not None and time.monotonic() > self._start + seconds(after):
            return f"its time of {after}{'' if isinstance(after, str) else ' s'} is up"
        return ""

    def has_stalled(self) -> bool:
        """This holds back only the algorithm's own proposals, and a late result may lift it."""
        if not (window := self._settings.stalled):
            return False
        progress = self._study.progress
        if progress.done + progress.failed != self._judged_at:
            self._judged_at, earlier = progress.done + progress.failed, self._outlook
            measured = at_truth(self._study.history)
            history = as_estimated(measured, at_truth(self._study.estimates))
            self._outlook = self._convergence.stalling(history, measured, window)
            if self._outlook != earlier and self._outlook in _ON_STALLING:
                _log.warning(_ON_STALLING[self._outlook], counted(window, "result"))
        return self._outlook == Outlook.UNKNOWN


class Failed(NamedTuple):
    simulation: Simulation
    failure: Failure
    reason: str  # with its case


class Failures:
    """The failures since the last success, and whether they are more than a sound set-up would give."""

    def __init__(self, most: int, is_recalled: bool) -> None:
        """Runs that are each too short to see many failures go on counting from those before, and are `recalled`."""
        self._most, self._is_recalled, self._truth = most, is_recalled, ""
        self._failed: dict[int, Failed] = {}  # by trial
        self._rejected: dict[int, Failed] = {}  # since a design last passed the screen
        self._has_any_passed = False
        self.version, self._has_succeeded, self.has_read = "", False, False
        self.follows_change = False  # whether the set-up was changed after a success, and has had none since

    def start(self, table: Table, setup: Setup) -> None:
        """Find out how far a set-up has proved itself. A success at a cheap level does not vouch for the truth."""
        self.version, self._truth, self._failed = setup.version, table.problem.truth or "", {}
        simulated = [each for each in table.standing() if each.job]
        self._rejected, self._has_any_passed = {}, not all(each.is_rejected for each in simulated)
        good = [each for each in simulated if not each.observation.failure]
        done = (entry for entry in table.entries.values() if entry.status == "done" and entry.level == self._truth)
        own = {each.trial: each for each in simulated if each.setup == setup.version}
        self._has_succeeded = any(entry.id in own or entry.told for entry in done)
        self.follows_change = bool(good) and not own
        self.has_read = any(each.folder and each.observation.sources.items() >= setup.sources.items() for each in good)
        if self.follows_change:  # where all could be read so far, the first that cannot shows the change to be at fault
            failures = (each.observation.failure for each in simulated)
            self.has_read &= any(failure and failure.kind == Kind.UNREADABLE for failure in failures)
        if not self._is_recalled:
            return
        for last in sorted(own.values(), key=lambda each: each.observation.notes.get("finished", 0)):
            if table.entries[last.trial].status == "done":
                self._forget(last.level)
                self._rejected = {}
            elif table.entries[last.trial].status == "failed":
                self.note(table.verdicts([last.trial])[0])

    def note(self, verdict: Verdict) -> None:
        if verdict.failure and verdict.failure.kind == Kind.REJECTED:
            culprit = next(each for each in verdict.simulations.values() if each.is_rejected)
            self._rejected[culprit.trial] = Failed(culprit, verdict.failure, verdict.reason)
            return
        if verdict.status in ("done", "failed"):
            self._rejected, self._has_any_passed = {}, True
        if verdict.status == "done":
            self._forget(verdict.entry.level)
            self.has_read, self.follows_change = True, False
            self._has_succeeded |= verdict.entry.level == self._truth
        elif verdict.failure and verdict.simulations:
            culprit = max(verdict.simulations.values(), key=lambda each: each.observation.failure is not None)
            self.note_failure(Failed(culprit, verdict.failure, verdict.reason))
            self.follows_change = False

    def note_failure(self, failed: Failed) -> None:
        self._failed[failed.simulation.trial] = failed

    def _forget(self, level: str) -> None:
        """After a success at that level."""
        self._failed = {id: each for id, each in self._failed.items() if each.simulation.level == self._truth != level}

    @property
    def are_too_many(self) -> bool:
        most = min(self._patience, FAILURES_AFTER_CHANGE) if self.follows_change else self._patience
        return len(self._failed) >= most or self._unread is not None or self._rejects_everything

    @property
    def _patience(self) -> int:
        return self._most * (PATIENCE_AFTER_SUCCESS if self._has_succeeded else 1)

    @property
    def _rejects_everything(self) -> bool:
        return len(self._rejected) >= REJECTIONS_PER_FAILURE * self._patience

    @property
    def doubtful_rejections(self) -> list[int]:
        """The trials of a run of rejections that points to a fault of the screen."""
        return list(self._rejected) if self._rejects_everything or not self._has_any_passed else []

    @property
    def _unread(self) -> Failed | None:
        """A table that only lacks a row shows that the entry works, and that the design did not converge there."""
        unread = (f for f in self._failed.values() if f.failure.kind == Kind.UNREADABLE and not f.failure.lacks_row)
        return None if self.has_read else next(unread, None)

    def complaint(self, study_folder: Path, is_over: bool, is_exhausted: bool) -> str:
        """At the end of a run: why it has failed, if it has. It `is_over` unless it leaves simulations running."""
        if self._rejects_everything or (self.doubtful_rejections and is_exhausted):
            return self._on_the_screen(study_folder)
        if not self.are_too_many and (self._has_succeeded or not self._failed or not is_over):
            return ""
        last, failure, reason = self._unread or list(self._failed.values())[-1]
        lines = [f"{len(self._failed)} evaluations in a row failed. The last was trial {last.trial}: {reason}"]
        if len(self._failed) == 1:
            lines = [f"trial {last.trial} failed: {reason}"]
        advice = "Once the cause is mended, 'asktell retry' or Study.retry() runs the failed designs again."
        if failure.kind == Kind.UNFINISHED:
            advice += " If it is a false alarm, add to harmless and just run again, which repeats no simulation."
        if self.follows_change and last.folder:
            lines[0] = f"every simulation since the change has failed. The last was trial {last.trial}: {reason}"
            advice = (
                "They stay pending, and have cost no budget. Mend the change and run again; "
                "if you run again as it is, they count as failures."
            )
        elif self._unread:
            lines[0] = f"trial {last.trial} ended well, but no result has been read yet, so the run stops: {reason}"
            advice = "What it returned is kept in its outputs. " + advice
            if last.folder:
                advice = (
                    "Mend the outputs and run again: the values are then taken from the folder. "
                    "If this design has no result, just run again, and consider bad_design."
                )
        if self._is_recalled and self.are_too_many and not self.follows_change:
            advice += " Until then, a run with --once starts nothing new."
        return "\n".join([*lines, *_evidence(last, failure, study_folder), advice])

    def _on_the_screen(self, study_folder: Path) -> str:
        last, failure, reason = list(self._rejected.values())[-1]
        count = counted(len(self._rejected), "design")
        which = f"the last {count}" if self._has_any_passed else f"every one of {count}"
        advice = (
            "No budget was spent on them. Check the screen and the variables' bounds, and run again. "
            "If so few designs are meant to pass, raise max_failures, or start from one that does as the baseline."
        )
        if self._is_recalled:
            advice += " Until the set-up changes or a design passes, only a run without --once starts anything."
        first = f"the screen has rejected {which}, so the run stops. The last was trial {last.trial}, {reason}"
        return "\n".join([first, *_evidence(last, failure, study_folder), advice])


def _evidence(simulation: Simulation, failure: Failure, study_folder: Path) -> list[str]:
    lines = [f"The end of its output:\n{failure.ending.rstrip()}"] if failure.ending.strip() else []
    return lines + ([f"Its folder: {study_folder / simulation.folder}"] if simulation.folder else [])
