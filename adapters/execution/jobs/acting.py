"""The loop of one call of a job: observe, decide, act."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future

from msgspec.structs import replace

from asktell.study.driving import Outcome

from ...simulator.decks import SetupFault
from ..batch.listings import Stage
from ..batch.queue import Queue
from ..supervising import licences
from . import local
from .actions import Action, AskAccounts, Collect, Conclude, Forget, Leave, Note, Retry, Start, Wait
from .attempts import Attempt, Notes
from .cancelling import call_off, cancel, fence_off
from .deciding import decide
from .observing import Observer, queue_for
from .retrying import Policy
from .state import Phase, State
from .waiting import Left, Waiting

# All in seconds
_LOOK = 0.1  # between looks at an attempt that was adopted
_OWN_LOOK = 1.0  # and at one whose supervisor is a child of this process, so that its end shows at once
_SHORTEST_SLEEP, _LONGEST_SLEEP = 0.05, 2.0  # for a batch job
_LONGEST_TURN = 0.2
_FILE_LOOKS = 20  # looks at its files for each look at the queue

_log = logging.getLogger("asktell")
_reading = threading.Lock()

# It gives the supervisor if that is a child of this process, or a failure if no input can be written.
Starter = Callable[[Attempt], local.LocalSupervisor | Outcome | None]
Judge = Callable[[Attempt, State], tuple[Outcome, State]]


class Follower:
    """Sees a simulation through as many attempts as it takes. `poll` is the least time between queries of a queue."""

    def __init__(
        self, waiting: Waiting, policy: Policy, poll: float, start: Starter, judge: Judge, pool: local.Pool | None
    ) -> None:
        self._attempts, self._waiting, self._policy, self._poll = waiting.attempts, waiting, policy, poll
        self._start, self._judge, self._pool = start, judge, pool
        self._observer = Observer(self._attempts, poll)
        self._own: Attempt | None = None  # the latest that this call has started
        self._supervisor: local.LocalSupervisor | None = None
        self._history: list[Notes] = []

    def outcome(self) -> Outcome:
        """Raises `Left` if the job is stopped or let go first."""
        try:
            return self._seen_through()
        finally:
            self._release_supervisor()

    def _release_supervisor(self) -> None:
        supervisor, self._supervisor = self._supervisor, None
        if supervisor and self._pool:
            self._pool.put_back(supervisor)

    def _seen_through(self) -> Outcome:
        while True:
            state, outcome = self._observer.state(), None
            attempt = self._attempts.numbered(state.number)
            state = replace(state, is_own=attempt == self._own)
            if state.phase is Phase.FINISHED:
                with _in_turn():
                    outcome, state = self._judge(attempt, state)
            self._history += self._attempts.history(len(self._history) + 1, state.number)
            action = decide(state, self._history, self._policy)

            if not isinstance(action, Collect):
                outcome = self._act(action, attempt, state)
            elif self._attempts.latest() != attempt:  # another driver has judged it, and has cleared the folder
                continue
            if outcome:
                return outcome

    def _act(self, action: Action, attempt: Attempt, state: State) -> Outcome | None:
        match action:
            case Start():
                return self._started(attempt)
            case Wait():
                self._wait(action, attempt, state)
            case Leave():
                _await(call_off(self._attempts) if action.cancels else None)
                raise Left
            case Forget():
                self._forget(action, attempt, state)
            case Note():
                _await(cancel(attempt) if action.cancels else None)
                attempt.note(action.notes)
            case AskAccounts():
                self._ask_accounts(attempt, state)
            case Conclude():
                self._conclude(action, attempt)
            case Retry():
                self._prepare_retry(action, attempt, state)
                return self._started(self._attempts.numbered(attempt.number + 1))
        return None

    def _started(self, attempt: Attempt) -> Outcome | None:
        self._release_supervisor()
        started = self._start(attempt)
        if isinstance(started, Outcome):
            return started
        self._supervisor, submission = started, attempt.submission()
        self._own = attempt if started or submission else None
        if started or (submission and _queue_of(attempt).system.id_in(attempt.answer())):
            self._waiting.sleep(0)  # a run that does not wait has no need to look
        return None

    def _wait(self, action: Wait, attempt: Attempt, state: State) -> None:
        if state.job:
            queue = _queue_of(attempt)
            if state.job.stage is Stage.QUEUED:
                queue.mention_wait(state.job.words)
            if action.warning:
                queue.mention(action.warning)
            sleep = min(max(self._observer.query_interval / _FILE_LOOKS, _SHORTEST_SLEEP), _LONGEST_SLEEP)
            self._waiting.sleep(sleep, action.may_leave)
        elif state.is_own and self._supervisor:
            self._waiting.sleep(0)
            if self._supervisor.is_done_within(_OWN_LOOK):
                self._release_supervisor()
        else:
            self._waiting.sleep(_LOOK, action.may_leave)

    def _forget(self, action: Forget, attempt: Attempt, state: State) -> None:
        """Should the job turn up after all, its supervisor finds another name in the claim, and does nothing."""
        assert state.job is not None
        queue = _queue_of(attempt)
        attempt.forget()
        if action.halt:
            raise SetupFault(action.halt)
        if action.holds_back and not queue.is_transient(state.job.refusal, is_certain=True):  # or it has done so
            queue.hold_back(state.job.refusal, self._poll)

    def _ask_accounts(self, attempt: Attempt, state: State) -> None:
        assert state.job is not None and state.notes.left_at is not None
        record = _queue_of(attempt).history(state.job.id, state.job.name)
        waited = state.now - state.notes.left_at
        attempt.note(replace(state.notes, words=record.words if record else "", accounts_asked_after=waited))

    def _conclude(self, action: Conclude, attempt: Attempt) -> None:
        if action.warning:
            _log.warning("%s", action.warning)
        if action.abandons_node:
            _await(cancel(attempt, force=True))
            fence_off(attempt)
        attempt.conclude(action.report)
        _queue_of(attempt).note_room()

    def _prepare_retry(self, action: Retry, attempt: Attempt, state: State) -> None:
        if not state.job and state.phase is not Phase.FINISHED:
            local.end_leftovers(attempt)
        if action.notes != state.notes:
            attempt.note(action.notes)
        if action.halt:
            raise SetupFault(action.halt)
        if action.warning:
            _log.warning("%s", action.warning)
        if action.licence:
            licences.post(self._attempts.licence_note, action.licence)
        end = time.monotonic() + action.delay
        while time.monotonic() < end and not self._attempts.is_stopped and attempt.folder.exists():
            self._waiting.sleep(min(_LOOK, action.delay))


@contextlib.contextmanager
def _in_turn() -> Iterator[None]:
    """Threads that read at once would share one processor and all finish late. None waits long for a slow one."""
    has_turn = _reading.acquire(timeout=_LONGEST_TURN)
    try:
        yield
    finally:
        if has_turn:
            _reading.release()


def _queue_of(attempt: Attempt) -> Queue:
    if not (submission := attempt.submission()):
        raise FileNotFoundError(f"{attempt.claim} is gone")
    return queue_for(attempt, submission)


def _await(cancelling: Future | None) -> None:
    if cancelling:
        cancelling.result()
