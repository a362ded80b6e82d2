"""Talking to a batch queue. All the threads of a process share one `Queue`, so one query serves all jobs."""

import functools
import logging
import math
import os
import re
import shutil
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import Future
from typing import NamedTuple

from asktell import AsktellError

from .listings import JobRecord, Stage
from .systems import SYSTEMS

LONGEST_POLL = 60.0  # seconds between queries once every job is some minutes old
_ANSWER_TIME = 60.0  # seconds after which a command that has not answered is given up
_GATHERING = 0.3  # seconds for which a request waits for others of its kind
_LONGEST_BACK_OFF = 120.0  # seconds between submissions to a queue that takes none
_REMIND_EVERY = 600.0  # seconds
_MOST_IDS = 500  # in one command
_LONGEST_MESSAGE = 1000

_log = logging.getLogger("asktell")


class NoAnswer(Exception):
    """A command of the queue has failed. The text is its own message."""


class Listing(NamedTuple):
    asked_at: float  # on the monotonic clock; a job that was submitted later may be missing
    by_name: dict[str, JobRecord]
    by_id: dict[str, JobRecord]


class _Gathered:
    """Has one call serve the names or ids that several threads ask about at nearly the same time."""

    def __init__(self, serve: Callable[[set[str]], list[JobRecord]]) -> None:
        self._serve, self._lock = serve, threading.Lock()
        self._keys: set[str] = set()
        self._answer: Future[list[JobRecord]] = Future()

    def add(self, key: str) -> Future[list[JobRecord]]:
        with self._lock:
            if not self._keys:
                timer = threading.Timer(_GATHERING, self._call)
                timer.daemon = False  # so the process does not end before it
                timer.start()
            self._keys.add(key)
            return self._answer

    def _call(self) -> None:
        with self._lock:
            keys, answer = self._keys, self._answer
            self._keys, self._answer = set(), Future()
        try:
            answer.set_result(self._serve(keys))
        except Exception as error:
            answer.set_exception(error)


class Queue:
    """
    One user's view of one batch system.

    Attributes:
        submitting: Held during a submission, so that they reach the controller one by one.
        refusal: Why the queue takes no jobs for now, if that is so.
        silent_at: When the latest query was made, if it has failed.
    """

    def __init__(self, kind: str, user: str) -> None:
        self.system, self._user = SYSTEMS[kind], user
        self.submitting, self._listing_lock = threading.Lock(), threading.Lock()
        self.refusal, self._submit_at, self._back_off = "", -math.inf, 0.0
        self.silent_at: float | None = None
        self._listing, self._asked_at = Listing(-math.inf, {}, {}), -math.inf
        self._mentioned_at: dict[str, float] = {}
        self._cancellations, self._inquiries = _Gathered(self._cancel_named), _Gathered(self._history_of)

    @property
    def environment(self) -> dict[str, str]:
        kept = {name: value for name, value in os.environ.items() if not re.match(self.system.dropped_variables, name)}
        return kept | dict(self.system.variables)

    def mention(self, message: str) -> None:
        """Once for all jobs, and again from time to time for as long as it holds."""
        now = time.monotonic()
        if now > self._mentioned_at.get(message, -math.inf) + _REMIND_EVERY:
            self._mentioned_at[message] = now
            _log.warning("%s", message)

    def mention_wait(self, record: JobRecord) -> None:
        """Some reasons, such as a wall time beyond the partition's, keep a job in the queue for ever."""
        if record.stage is Stage.QUEUED and record.words and not re.match(self.system.ordinary_waits, record.words):
            self.mention(f"Jobs are waiting in the queue, which gives this reason: {record.words}")

    # Looking

    def look(self, oldest: float, is_awaited: bool = True) -> Listing:
        """The latest listing. The queue is asked again only if its last query is more than `oldest` seconds old."""
        if self._listing_lock.acquire(blocking=False):
            try:
                if time.monotonic() > self._asked_at + oldest:
                    time.sleep(_GATHERING if is_awaited else 0)
                    self._refresh()
            except NoAnswer as error:
                self.mention(f"The queue does not answer{', so the run waits for it' if is_awaited else ''}: {error}")
            finally:
                self._listing_lock.release()
        return self._listing

    def _refresh(self) -> None:
        started = time.monotonic()
        try:
            records = self.system.read_listing(self._answer(self.system.listing))
        except (NoAnswer, ValueError) as error:
            self.silent_at = started
            raise NoAnswer(str(error)) from None
        finally:
            self._asked_at = time.monotonic()
        self._listing = Listing(started, {each.name: each for each in records}, {each.id: each for each in records})
        self.silent_at = None

    def history(self, id: str, name: str) -> JobRecord | None:
        """From the accounts, if the cluster keeps any. The name guards against an id that has been used again."""
        records = self._inquiries.add(id).result()
        return next((each for each in reversed(records) if each.name == name and each.stage is Stage.ENDED), None)

    def _history_of(self, ids: set[str]) -> list[JobRecord]:
        if not self.system.history:
            return []
        answers = (self._answer(self.system.history, some, may_fail=True) for some in _portions(ids))
        return [record for answer in answers for record in self.system.read_history(answer)]

    # Submitting

    @property
    def takes_jobs(self) -> bool:
        return time.monotonic() >= self._submit_at

    def is_transient(self, refusal: str, is_certain: bool = False) -> bool:
        """A limit that is not named may be the cap on jobs, but only while the user has some in the queue."""
        has_jobs = not is_certain and any(record.stage is not Stage.ENDED for record in self._listing.by_id.values())
        return bool(
            re.search(self.system.transient, refusal) or (has_jobs and re.search(self.system.perhaps_cap, refusal))
        )

    def hold_back(self, refusal: str, poll: float) -> None:
        self._back_off = max(min(2 * self._back_off, _LONGEST_BACK_OFF), poll)
        self.refusal, self._submit_at = " ".join(refusal.split()), time.monotonic() + self._back_off
        self.mention(f"The queue takes no job for now, and will be tried again: {self.refusal}")

    def note_room(self) -> None:
        """A job was taken, or one has left."""
        self._submit_at, self._back_off = -math.inf, 0.0

    # Cancelling

    def cancel(self, name: str) -> Future:
        """By name, since an id from before the controller was reset may now be another job's."""
        return self._cancellations.add(name)

    def _cancel_named(self, names: set[str]) -> list[JobRecord]:
        try:
            with self._listing_lock:
                self._refresh()
        except NoAnswer as error:
            self.mention(f"The jobs could not be cancelled, and end by themselves once they run: {error}")
            return []
        records = [each for name, each in self._listing.by_name.items() if name in names]
        self.cancel_ids([record.id for record in records if record.stage is not Stage.ENDED])
        return records

    def cancel_ids(self, ids: Collection[str]) -> None:
        for some in _portions(ids):
            self._answer(self.system.cancel, some, may_fail=True)  # it fails if one of them has just ended

    def _answer(self, template: Sequence[str], ids: Sequence[str] = (), may_fail: bool = False) -> str:
        command: list[str] = []
        for word in template:
            command += ids if word == "{ids}" else [word.format(user=self._user, ids=",".join(ids))]
        code, output, errors = self.call(command)
        if code and not may_fail and not re.search(self.system.no_jobs, errors + output):
            raise NoAnswer(" ".join(errors.split())[-_LONGEST_MESSAGE:] or f"{command[0]} ended with code {code}")
        return output

    def call(self, command: Sequence[str], given: str = "") -> tuple[int, str, str]:
        """The exit code, output and errors. Ctrl-C at the terminal does not reach the command."""
        try:
            done = subprocess.run(
                command,
                input=given,
                capture_output=True,
                errors="replace",
                env=self.environment,
                timeout=_ANSWER_TIME,
                start_new_session=True,
            )
        except OSError as error:
            return 1, "", f"{command[0]}: {error.strerror}"
        except subprocess.TimeoutExpired:
            return -signal.SIGTERM, "", f"{command[0]} is not responding"
        return done.returncode, done.stdout, done.stderr


_creating = threading.Lock()


def queue_of(kind: str, user: str | None = None) -> Queue:
    with _creating:
        return _queue_of(kind, user or own_user())


_queue_of = functools.cache(Queue)


def own_user() -> str:
    """The owner of this process, which $USER need not name."""
    import psutil

    return psutil.Process().username()


def check_installed(programs: Iterable[str]) -> None:
    for program in programs:
        if not shutil.which(program):
            raise AsktellError(f"[cluster]: {program} is not on the PATH; run asktell on a node that can submit jobs")


def _portions(ids: Collection[str]) -> list[list[str]]:
    ordered = sorted(ids)
    return [ordered[start : start + _MOST_IDS] for start in range(0, len(ordered), _MOST_IDS)]
