"""All that is known of a simulation's latest attempt at one moment."""

import enum

from msgspec import Struct

from asktell.observations.simulations import Failure

from ..batch.listings import Stage
from ..batch.systems import Ending
from ..supervising.records import Report
from .attempts import Notes

SILENCE = 60.0  # seconds without a heartbeat, after which a process on another host may be dead


class Phase(enum.Enum):
    """
    On one machine:   NEW -> CLAIMED -> RUNNING ---------------------------------------------> FINISHED
    In a queue:       NEW -> CLAIMED -> SUBMITTING -> QUEUED -> RUNNING -> COMPLETING -> LEFT -> FINISHED

    An attempt may also end as INTERRUPTED, and a queue may send a job back to QUEUED.
    """

    NEW = enum.auto()
    CLAIMED = enum.auto()  # the claim is there, and still empty
    SUBMITTING = enum.auto()  # it is not known whether the queue has the job
    QUEUED = enum.auto()
    RUNNING = enum.auto()
    COMPLETING = enum.auto()  # the supervisor has reported, but the queue may yet kill or requeue the job
    LEFT = enum.auto()  # the job has left the queue, and it is still to be found out how
    FINISHED = enum.auto()
    INTERRUPTED = enum.auto()  # it has ended in a way that says nothing of the design


class BatchJob(Struct, frozen=True, kw_only=True):
    id: str = ""
    name: str = ""
    stage: Stage | None = None  # None if no listing since its submission has it
    words: str = ""  # the queue's, on that stage
    is_informed: bool = True  # whether there has been such a listing
    is_queue_down: bool = False
    is_submitter_alive: bool = False
    refusal: str = ""
    is_refusal_transient: bool = False
    has_started: bool = False
    is_dismissed: bool = False  # whether asktell itself has cancelled it
    is_copy: bool = False  # the job of a study that was copied belongs to the original
    request: list[list[str]] = []
    # Once it may have ended
    ending: Ending | None = None
    sign: str = ""  # what shows that ending
    log: str = ""
    late_file: str = ""  # which it has written, and this machine does not see whole


class State(Struct, frozen=True, kw_only=True):
    """Times are in seconds since 1970."""

    phase: Phase
    now: float = 0.0
    number: int = 1
    is_own: bool = False  # whether this very call has started it, and not adopted it
    is_stopped: bool = False  # whether it was asked to stop
    host: str = ""
    began: float = 0.0  # when it was started or submitted
    started: float = 0.0  # when its supervisor began
    heartbeat: float = 0.0  # the time of the last
    is_seen_alive: bool = False  # whether its supervisor is on this machine, and so needs none
    unchanged_for: float = 0.0  # seconds for which this process has seen no heartbeat, by its own clock
    report: Report | None = None  # the supervisor's, and from FINISHED or INTERRUPTED on the final one
    reported: float = 0.0  # when the supervisor's was written
    notes: Notes = Notes()
    job: BatchJob | None = None
    # Once it has been judged
    failure: Failure | None = None
    is_outdated: bool = False  # whether it would get other inputs now
    is_hit_by_reboot: bool = False

    @property
    def silent_for(self) -> float:
        return self.now - self.heartbeat

    @property
    def has_finished(self) -> bool:
        """Whether its supervisor has seen it through."""
        return self.report is not None and not self.report.is_interrupted

    @property
    def is_under_way(self) -> bool:
        """Whether it is running outside this process or has finished there, so that it need only be collected."""
        if self.phase in (Phase.NEW, Phase.CLAIMED, Phase.INTERRUPTED):
            return False
        return not (self.job and self.job.is_dismissed and self.report is None)
