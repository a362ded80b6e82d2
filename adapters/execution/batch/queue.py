"""Talking to a batch queue. A process has one `Queue` for each cluster, so one query serves all its jobs there."""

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
from dataclasses import dataclass, field
from typing import NamedTuple

from asktell import AsktellError

from .listings import JobRecord, OldRelease, Stage, merged, number_of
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


@dataclass
class _Shared:
    """What the clusters of one batch system have in common, since a submission may go to any of them."""

    submitting: threading.Lock = field(default_factory=threading.Lock)
    refusal: str = ""
    submit_at: float = -math.inf
    back_off: float = 0.0
    had_jobs_at: float = -math.inf  # when the user was last known to have a job in the queue
    mentioned_at: dict[str, float] = field(default_factory=dict)


class Queue:
    """
    One user's view of one cluster.

    Attributes:
        submitting: Held during a submission, so that they reach the controller one by one.
        silent_at: When the latest query was made, if it has failed.
    """

    def __init__(self, kind: str, user: str, cluster: str, shared: _Shared) -> None:
        self.system, self._user, self._cluster, self._shared = SYSTEMS[kind], user, cluster, shared
        self.submitting, self._listing_lock = shared.submitting, threading.Lock()
        self.silent_at: float | None = None
        self._listing, self._asked_at = Listing(-math.inf, {}, {}), -math.inf
        self._listed_before_at = time.monotonic()
        self._listing_command = self.system.listing
        self._followed: dict[str, bool] = {}  # whether each id may still be in a queue
        self._cancellations = _Gathered(self._cancel_named)
        self._forced_cancellations = _Gathered(functools.partial(self._cancel_named, force=True))
        self._inquiries = _Gathered(self._history_of)

    @property
    def environment(self) -> dict[str, str]:
        kept = {name: value for name, value in os.environ.items() if not re.match(self.system.dropped_variables, name)}
        return kept | dict(self.system.variables)

    def mention(self, message: str) -> None:
        """Once for all jobs, and again from time to time for as long as it holds."""
        now = time.monotonic()
        if now > self._shared.mentioned_at.get(message, -math.inf) + _REMIND_EVERY:
            self._shared.mentioned_at[message] = now
            _log.warning("%s", message)

    def mention_wait(self, reason: str) -> None:
        """Some reasons, such as a wall time beyond the partition's, keep a job in the queue for ever."""
        if reason and not re.match(self.system.ordinary_waits, reason):
            self.mention(f"Jobs are waiting in the queue, which gives this reason: {reason}")

    # Looking

    def follow(self, id: str) -> None:
        """Have the listings show this job even if it moves to another cluster."""
        if self.system.lookup:
            self._followed.setdefault(id, True)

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
            records = self._listed()
            records += self._moved(records)
        except (NoAnswer, ValueError) as error:
            self.silent_at = started
            raise NoAnswer(str(error)) from None
        finally:
            self._asked_at = time.monotonic()
        self._listed_before_at = max(self._listed_before_at, self._listing.asked_at)
        by_name, by_id = merged(records, lambda each: each.name), merged(records, lambda each: each.id)
        self._listing, self.silent_at = Listing(started, by_name, by_id), None
        if any(record.stage is not Stage.ENDED for record in by_id.values()):
            self._shared.had_jobs_at = time.monotonic()

    def _listed(self) -> list[JobRecord]:
        try:
            return self.system.read_listing(self._answer(self._listing_command))
        except OldRelease:
            self._listing_command = self.system.older_listing
            return self.system.read_listing(self._answer(self._listing_command))

    def _moved(self, listed: list[JobRecord]) -> list[JobRecord]:
        """The followed jobs that are not listed, but have not ended."""
        followed = {id for id, may_be_queued in self._followed.copy().items() if may_be_queued}
        missing = _absent(followed, listed)
        records = []
        for some in _portions(missing):
            records += self.system.read_listing(self._looked_up(some))
        self._followed.update(dict.fromkeys(_absent(missing, records), False))
        return records

    def _looked_up(self, ids: Sequence[str]) -> str:
        """The command fails if any of the jobs has ended. A server that does not answer leaves that open."""
        code, output, errors = self._asked(self.system.lookup, ids, self._cluster)
        is_explained = re.search(self.system.no_such_job, errors)
        if code and (not is_explained or re.search(self.system.transient, errors)):
            raise NoAnswer(_complaint(self.system.lookup, code, errors))
        return output

    def history(self, id: str, name: str) -> JobRecord | None:
        """From the accounts, if the cluster keeps any. The name guards against an id that has been used again."""
        records = self._inquiries.add(id).result()
        return next((each for each in reversed(records) if each.name == name and each.stage is Stage.ENDED), None)

    def _history_of(self, ids: set[str]) -> list[JobRecord]:
        if not self.system.history:
            return []
        answers = (self._asked(self.system.history, some, self._cluster)[1] for some in _portions(ids))
        return [record for answer in answers for record in self.system.read_history(answer)]

    # Submitting

    @property
    def takes_jobs(self) -> bool:
        return time.monotonic() >= self._shared.submit_at

    @property
    def refusal(self) -> str:
        """Why the queue takes no jobs for now, if that is so."""
        return self._shared.refusal

    def is_transient(self, refusal: str, is_certain: bool = False) -> bool:
        """
        A limit may be a cap on all the user's jobs, or one that a job exceeds by itself.

        It is taken for a cap if the user has had jobs in the queue since the listing before the last, since those
        that filled it may have ended just after the refusal.
        """
        if re.search(self.system.transient, refusal):
            return True
        has_had_jobs = self._shared.had_jobs_at >= self._listed_before_at
        return has_had_jobs and not is_certain and bool(re.search(self.system.perhaps_cap, refusal))

    def hold_back(self, refusal: str, poll: float) -> None:
        shared = self._shared
        shared.back_off = max(min(2 * shared.back_off, _LONGEST_BACK_OFF), poll)
        shared.refusal, shared.submit_at = " ".join(refusal.split()), time.monotonic() + shared.back_off
        self.mention(f"The queue takes no job for now, and will be tried again: {shared.refusal}")

    def note_room(self) -> None:
        """A job was taken, or one has left."""
        self._shared.submit_at, self._shared.back_off = -math.inf, 0.0
        self._shared.had_jobs_at = time.monotonic()

    # Cancelling

    def cancel(self, name: str, force: bool = False) -> Future:
        """
        By name, since an id from before the controller was reset may now be another job's.

        With `force`, the queue is to drop the job without waiting for its node. A site may forbid that to its users.
        """
        return (self._forced_cancellations if force else self._cancellations).add(name)

    def _cancel_named(self, names: set[str], force: bool = False) -> list[JobRecord]:
        try:
            with self._listing_lock:
                self._refresh()
        except NoAnswer as error:
            self.mention(f"The jobs could not be cancelled, and end by themselves once they run: {error}")
            return []
        records = [each for name, each in self._listing.by_name.items() if name in names]
        ids_in: dict[str, list[str]] = {}
        for record in records:
            # Where the listing is of several clusters, an id may stand for another job in each.
            cluster = self._cluster and (record.cluster or self._cluster)
            if record.stage is not Stage.ENDED:
                ids_in.setdefault(cluster, []).append(record.id)
        for cluster, ids in ids_in.items():
            self._cancel_in(cluster, ids, force)
        return records

    def cancel_ids(self, ids: Collection[str], force: bool = False) -> None:
        self._cancel_in(self._cluster, ids, force)

    def _cancel_in(self, cluster: str, ids: Collection[str], force: bool) -> None:
        """The commands fail if one of the jobs has just ended."""
        for some in _portions(ids):
            self._asked(self.system.cancel, some, cluster)
            if force and self.system.forced_cancel:
                self._asked(self.system.forced_cancel, some, cluster)

    # Commands

    def _answer(self, template: Sequence[str]) -> str:
        code, output, errors = self._asked(template, (), self._cluster)
        if code and not re.search(self.system.no_jobs, errors + output):
            raise NoAnswer(_complaint(template, code, errors))
        return output

    def _asked(self, template: Sequence[str], ids: Sequence[str], cluster: str) -> tuple[int, str, str]:
        """The command goes to that cluster, whichever the environment names."""
        command: list[str] = []
        for word in template:
            if word == "{ids}":
                command += ids
            elif cluster or "{cluster}" not in word:
                command.append(word.format(user=self._user, ids=",".join(ids), cluster=cluster))
        return self.call(command, without=self.system.cluster_variables)

    def call(self, command: Sequence[str], given: str = "", without: Collection[str] = ()) -> tuple[int, str, str]:
        """The exit code, output and errors. Ctrl-C at the terminal does not reach the command."""
        environment = {name: value for name, value in self.environment.items() if name not in without}
        try:
            done = subprocess.run(
                command,
                input=given,
                capture_output=True,
                errors="replace",
                env=environment,
                timeout=_ANSWER_TIME,
                start_new_session=True,
            )
        except OSError as error:
            return 1, "", f"{command[0]}: {error.strerror}"
        except subprocess.TimeoutExpired:
            return -signal.SIGTERM, "", f"{command[0]} is not responding"
        return done.returncode, done.stdout, done.stderr


_creating = threading.Lock()


def queue_of(kind: str, user: str | None = None, cluster: str = "") -> Queue:
    with _creating:
        return _queue_of(kind, user or own_user(), cluster)


@functools.cache
def _queue_of(kind: str, user: str, cluster: str) -> Queue:
    return Queue(kind, user, cluster, _shared_by(kind, user))


@functools.cache
def _shared_by(kind: str, user: str) -> _Shared:
    return _Shared()


def own_user() -> str:
    """The owner of this process, which $USER need not name."""
    import psutil

    return psutil.Process().username()


def check_installed(programs: Iterable[str]) -> None:
    for program in programs:
        if not shutil.which(program):
            raise AsktellError(f"[cluster]: {program} is not on the PATH; run asktell on a node that can submit jobs")


def _absent(ids: set[str], records: list[JobRecord]) -> set[str]:
    numbers = {number_of(record.id) for record in records}
    return {id for id in ids if number_of(id) not in numbers}


def _complaint(command: Sequence[str], code: int, errors: str) -> str:
    return " ".join(errors.split())[-_LONGEST_MESSAGE:] or f"{command[0]} ended with code {code}"


def _portions(ids: Collection[str]) -> list[list[str]]:
    ordered = sorted(ids)
    return [ordered[start : start + _MOST_IDS] for start in range(0, len(ordered), _MOST_IDS)]
