"""
One attempt as a batch job, followed from its claim to its report by whichever driver is running.

The supervisor's report is not final until the job has left the queue. The queue may yet start the job again, and only
the queue knows that it has killed a solver whose wrapper script went on as if all were well.
"""

import contextlib
import json
import time
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from asktell.observations.simulations import Kind
from asktell.storage.files import write_atomically

from ...simulator.decks import SetupFault
from .. import attempts, system
from ..attempts import Report, Waiting, read, report_of
from ..cluster import ClusterSettings
from ..protocol import Activity
from ..verdict import end_of, late_file
from .listings import JobRecord, Stage
from .queue import LONGEST_POLL, Listing, Queue, queue_holding
from .submitting import refusal_of, request_of
from .systems import Ending

# Seconds for which the files of a job that has left the queue are awaited. NFS caches a folder for a minute by default.
FILES_LATE = 120.0
FILES_VERY_LATE = 900.0  # if the job is known to have written them, so that giving up would waste a simulation
_LOG_LATE = 10.0  # if the queue says that the job failed, so that only its message is missing
_LOG_WRITTEN = 30.0  # seconds after the report by which the queue has added its last word to the log
_ACCOUNTS_LAG = 5.0  # seconds before the accounts are asked for the second time
_AGE_SHARE = 0.25  # a job is looked up again after this share of its age
_FILE_LOOKS = 20  # looks at its files for each look at the queue
_LONGEST_SLEEP, _SHORTEST_SLEEP = 2.0, 0.05  # seconds
_LOG_LINES = 10

_FAILURES = {Ending.WALL_TIME: Kind.TIMEOUT, Ending.MEMORY: Kind.OUT_OF_MEMORY, Ending.CANCELLED: Kind.CALLED_OFF}


class Submission:
    def __init__(self, claim: Path, holder: dict[str, Any]) -> None:
        self._claim, self._holder, self._name = claim, holder, holder["name"]
        self._known_queue: Queue | None = None
        self._inquiry_due = 0.0  # seconds after the job was seen to have left

    @classmethod
    def of(cls, claim: Path) -> "Submission | None":
        """None unless the attempt is a batch job."""
        holder = read(claim)
        return cls(claim, holder) if holder and "queue" in holder else None

    def _file(self, suffix: str) -> Path:
        return self._claim.with_suffix(f".{suffix}")

    @property
    def _queue(self) -> Queue:
        """The submission's answer, which may be yet to come, says which of several clusters has the job."""
        if self._known_queue:
            return self._known_queue
        answer = end_of(self._file("answer"))
        queue = queue_holding(self._holder, answer, (read(self._file("found")) or {}).get("id"))
        if queue.system.id_in(answer):
            self._known_queue = queue
        return queue

    @property
    def id(self) -> str | None:
        found = self._queue.system.id_in(end_of(self._file("answer")))
        return found or (read(self._file("found")) or {}).get("id")

    @property
    def _refusal(self) -> str:
        return refusal_of(self._claim)

    @property
    def _has_finished(self) -> bool:
        return (read(self._file("outcome")) or {"end": "stopped"})["end"] != "stopped"

    @property
    def _is_copy(self) -> bool:
        """The job of a study that was copied belongs to the original."""
        original = Path(self._holder["path"])
        return read(original) == self._holder and not original.samefile(self._claim)

    def is_outdated(self, settings: ClusterSettings | None) -> bool:
        """Whether it was submitted with other arguments or another prologue."""
        return settings is not None and self._holder["request"] != request_of(settings)

    def mention_outdated(self) -> None:
        if not any(self._file(suffix).exists() for suffix in ("started", "ended", "dismissed")):
            self._queue.mention(
                "Jobs that are in the queue already keep their earlier arguments and prologue. "
                "To submit them anew, press Ctrl-C in a run without --once, and run again."
            )

    def cancel(self) -> Future | None:
        if self._has_finished or self._file("ended").exists() or self._is_copy:
            return None
        with contextlib.suppress(OSError):
            self._file("dismissed").touch()
        return self._queue.cancel(self._name)

    # From the claim to the queue

    def is_accepted(self, waiting: Waiting, poll: float, is_new: bool) -> bool:
        """
        Whether the queue has it. If not, the attempt's files are removed, so that it can be made anew.

        A submission may have got through although its answer did not, so the queue is searched for the job's name.
        """
        self._await_submitter(waiting)
        since = time.monotonic()
        while not (self.id or self._file("started").exists() or waiting.is_stopped):
            listing, refusal = self._queue.look(poll), self._refusal
            if entry := listing.by_name.get(self._name):
                self._note_id(entry)
                break
            is_silent = (self._queue.silent_at or 0) > since
            is_final = is_new and not self._queue.is_transient(refusal)
            if listing.asked_at > since or (is_silent and is_final):
                # Should the job turn up after all, its supervisor finds another name in the claim, and does nothing.
                attempts.forget(self._claim)
                if is_final:
                    cause = refusal or f"{self._queue.system.submit[0]} gave no job id"
                    raise SetupFault(f"the queue refused the job:\n{cause}")
                if is_new and not self._queue.is_transient(refusal, is_certain=True):
                    self._queue.hold_back(refusal, poll)
                return False
            waiting.sleep(_SHORTEST_SLEEP, may_leave=is_silent)
        return True

    def _note_id(self, entry: JobRecord) -> None:
        """For a job whose submission gave no answer. Without its id, the accounts could not say how it has ended."""
        if not self.id:
            write_atomically(self._file("found"), json.dumps({"id": entry.id}).encode())

    def _await_submitter(self, waiting: Waiting) -> None:
        submitter, deadline = self._holder["submitter"], time.monotonic() + attempts.SILENCE
        while submitter and not self.id and not waiting.is_stopped:
            if attempts.is_local(submitter):
                if not system.is_alive(submitter):
                    return
            elif self._refusal or time.time() > self._claim.stat().st_mtime + attempts.SILENCE:
                return
            waiting.sleep(_SHORTEST_SLEEP, may_leave=time.monotonic() > deadline)

    # From the queue to the report

    def awaited(self, waiting: Waiting, poll: float, is_new: bool) -> Report | None:
        """The final report. If there is none yet, `waiting` may end the call."""
        since, is_informed = time.monotonic(), False
        while not self._file("ended").exists():
            if waiting.is_stopped and not self._has_finished:
                if cancelling := self.cancel():
                    cancelling.result()
                raise attempts.Left
            if self._is_copy and not self._has_finished:
                self._conclude({"end": "stopped"})
                break
            if is_new:
                waiting.sleep(0)
            oldest = self._interval(poll) if is_informed else poll
            listing = self._queue.look(oldest)
            entry, is_silent = listing.by_name.get(self._name), (self._queue.silent_at or 0) > since
            is_informed = listing.asked_at > since
            if entry:
                self._note_id(entry)
            if entry and entry.stage is Stage.STUCK:
                self._queue.cancel(self._name).result()
            if is_informed and entry and entry.stage.is_live:
                self._queue.mention_wait(entry)
                self._file("left").unlink(missing_ok=True)
                has_left = is_silent and self._finished_long_ago
            else:
                has_left = is_informed or (is_silent and self._finished_long_ago)
            if has_left and self._settle(entry if is_informed else None):
                self._queue.note_room()
                break
            if waiting.is_stopped and (is_informed or is_silent):
                raise attempts.Left
            sleep = min(max(oldest / _FILE_LOOKS, _SHORTEST_SLEEP), _LONGEST_SLEEP)
            waiting.sleep(sleep, may_leave=is_informed or is_silent)
        return report_of(self._claim)

    def _interval(self, poll: float) -> float:
        """The seconds between queries that this job asks for."""
        if self._file("outcome").exists():
            return poll
        age = time.time() - self._file("params").stat().st_mtime
        return max(min(_AGE_SHARE * age, LONGEST_POLL), poll)

    @property
    def _finished_long_ago(self) -> bool:
        """Its log then says all that the queue would, so a controller that is down need not hold the result back."""
        return self._has_finished and time.time() > self._file("outcome").stat().st_mtime + _LOG_WRITTEN

    def _settle(self, entry: JobRecord | None) -> bool:
        """For a job that has left the queue. False while its files are still awaited."""
        own = read(self._file("outcome")) or {}
        words, waited = self._last_words(entry, has_succeeded=own.get("end") == "exit" and not own["code"])
        log = end_of(self._file("log"))
        errors = end_of(self._claim.parents[2] / "stderr.txt")
        code = own["code"] if own.get("end") == "exit" else None
        ending = self._queue.system.ending_of(words, log, errors, code, own.get("own_record", ""))
        job = f"job {self.id or self._name}"
        is_dismissed = self._file("dismissed").exists()
        if is_dismissed and ending is Ending.CANCELLED:
            ending = None

        if ending in _FAILURES:
            said = self._queue.system.sign_of(ending, words) or "says its log"
            if ending is Ending.CANCELLED:
                said = f"with {self._queue.system.cancel[0]}"
            self._conclude({"end": "queue", "kind": _FAILURES[ending], "reason": f"the job {ending.value} ({said})"})
        elif ending in (Ending.PREEMPTED, Ending.NODE_FAILURE):
            self._conclude({"end": "stopped", "excuse": f"{job} {ending.value}"})
        elif self._has_finished:
            if late_file(self._claim.parents[2], own) and waited < FILES_VERY_LATE:
                return False
            self._conclude({})
        elif own.get("is_requeued"):
            self._conclude({"end": "stopped", "excuse": f"{job} was requeued after it had changed its input files"})
        elif own.get("met_suspension"):
            self._conclude({"end": "stopped", "excuse": f"{job} ended as the queue was about to suspend it"})
        elif is_dismissed and (own or ending is not Ending.COMPLETED):
            self._conclude({"end": "stopped"})
        else:
            has_started = self._file("started").exists()
            if ending is Ending.COMPLETED:
                patience = 0.0 if own else FILES_VERY_LATE
            elif words:
                patience = 0.0 if log.strip() else _LOG_LATE
            else:
                patience = FILES_LATE
            if waited < patience or (not words and self._is_beating):
                return False
            riddle = f"{job} ended {'during' if has_started else 'before'} the simulation"
            riddle += f" ({words})" if words else ", and the queue does not say why"
            if lines := log.strip().splitlines()[-_LOG_LINES:]:
                riddle += ". Its log ends:\n" + "\n".join(lines)
            elif not has_started:
                riddle += f". It left no log: can the nodes reach {self._claim.parents[2]}?"
            self._conclude({"end": "stopped", "riddle": riddle})
        return True

    def _last_words(self, entry: JobRecord | None, has_succeeded: bool) -> tuple[str, float]:
        """What the queue said of the ending, and the seconds since it was seen. Both are kept for later drivers."""
        noted = read(self._file("left"))
        note = noted or {"at": time.time(), "words": ""}
        waited = time.time() - note["at"]
        if not entry and not note["words"] and not has_succeeded and waited >= self._inquiry_due and self.id:
            entry = self._queue.history(self.id, self._name)
            # Accounts lag behind the queue, so they are asked again, and once more before the job is given up.
            self._inquiry_due = min(2 * waited + _ACCOUNTS_LAG, FILES_LATE)
        words = entry.words if entry and entry.stage in (Stage.ENDED, Stage.STUCK) else note["words"]
        if not noted or words != note["words"]:
            write_atomically(self._file("left"), json.dumps(note | {"words": words}).encode())
        return words, waited

    @property
    def _is_beating(self) -> bool:
        """Whether the supervisor is alive, whatever the queue says."""
        is_running = self._file("started").exists() and not self._file("outcome").exists()
        return is_running and time.time() < self._claim.stat().st_mtime + attempts.SILENCE

    def _conclude(self, findings: Report) -> None:
        now, started = time.time(), read(self._file("started")) or {}
        known = {"started": started.get("at", now), "finished": now, "code": 0} | (read(self._file("outcome")) or {})
        report = known | {"job": self.id, "host": started.get("host")} | findings
        write_atomically(self._file("ended"), json.dumps(report).encode())

    # For anyone who asks

    def _should_be_listed(self, listing: Listing) -> bool:
        """Not in a listing from before the queue took it."""
        if self._queue.silent_at is not None or not self.id:
            return False
        return time.time() - self._file("answer").stat().st_mtime > time.monotonic() - listing.asked_at

    def activity(self, trial_id: int, oldest: float) -> Activity | None:
        """It changes no file."""
        job, started = f"job {self.id or self._name}", read(self._file("started"))
        if ended := read(self._file("ended")):
            return None if ended["end"] == "stopped" else Activity(trial_id, "finished", ended["finished"], job)
        listing, submitted = self._queue.look(oldest, is_awaited=False), self._file("params").stat().st_mtime
        entry = listing.by_name.get(self._name)
        if entry and entry.stage in (Stage.QUEUED, Stage.STUCK):
            return Activity(trial_id, "queued", submitted, f"{job}: {entry.words}" if entry.words else job)
        has_left = entry.stage is Stage.ENDED if entry else self._should_be_listed(listing)
        if self._has_finished or has_left:
            if self._file("dismissed").exists() and not self._has_finished:
                return None
            finished = (read(self._file("outcome")) or {}).get("finished", self._claim.stat().st_mtime)
            return Activity(trial_id, "finished", finished, f"{job}: {entry.words}" if entry and entry.words else job)
        if started:
            return Activity(trial_id, "running", started["at"], f"{job} on {started['host']}")
        return Activity(trial_id, "running" if entry else "queued", submitted, job)
