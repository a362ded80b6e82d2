"""What can be done about a simulation. `decide` chooses, and `CommandJob` does it."""

from msgspec import Struct

from ..supervising.records import Report
from .attempts import Notes


class Start(Struct, frozen=True):
    """Start the attempt, or submit it."""


class Wait(Struct, frozen=True):
    may_leave: bool = True  # whether a run that does not wait has learnt all that it can
    warning: str = ""  # to be repeated from time to time


class Leave(Struct, frozen=True):
    """End the call without a result."""

    cancels: bool = False


class Forget(Struct, frozen=True):
    """Remove an attempt that the queue does not have, so that it is submitted anew."""

    halt: str = ""  # the message with which the run stops
    holds_back: bool = False  # whether other submissions wait too


class Note(Struct, frozen=True):
    notes: Notes
    cancels: bool = False


class AskAccounts(Struct, frozen=True):
    """Ask the queue's accounting how the job has ended."""


class Conclude(Struct, frozen=True):
    """Write the final report of a batch job."""

    report: Report
    warning: str = ""
    abandons_node: bool = False  # whether the job is cancelled by force, and kept away from the folder


class Retry(Struct, frozen=True):
    """Note why, and go on to the next attempt."""

    notes: Notes
    delay: float = 0.0  # seconds
    licence: str = ""  # the solver's line, to be shown meanwhile
    warning: str = ""
    halt: str = ""


class Collect(Struct, frozen=True):
    """Its result or its failure counts."""


Action = Start | Wait | Leave | Forget | Note | AskAccounts | Conclude | Retry | Collect
