"""What a supervisor is told, and what it reports. Both travel as JSON, so a new field needs a default."""

import contextlib
import json
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

HEARTBEAT = 5.0  # seconds between two touches of the claim


class Orders(NamedTuple):
    steps: list[list[str]]
    environments: list[dict[str, str]]  # for each step
    stdin: str | None
    timeout: float | None  # seconds
    ok_codes: list[int]
    result_files: list[str]  # all that the driver will read
    licence_messages: list[str]
    licence_files: list[str]
    output_files: Sequence[str] = ()  # those from which values are read
    harmless: Sequence[str] = ()
    n_screens: int = 0  # the first steps are those of the screen
    bad_messages: Sequence[str] = ()
    bad_files: Sequence[str] = ()
    stop_if: dict[str, Any] | None = None  # the plain form of the conditions, with all that they need
    announces_suspension: bool = False  # whether its queue does
    own_record: Sequence[str] = ()  # the command with which a batch job asks its queue about itself
    inputs: Mapping[str, list[int] | None] = {}  # in a batch job: the folder's contents before its first start


class Symptom(NamedTuple):
    """What has shown a design to be bad."""

    rule: str  # the pattern of a message, or a condition
    reason: str
    seen: Mapping[str, Any] = {}  # the values of the outputs that are watched


End = Literal[
    "exit",  # the steps ended by themselves
    "timeout",
    "early",  # ended by the supervisor, since the design was known to be bad
    "queue",  # ended by the queue, for a `kind` of failure that counts against the design
    "stopped",  # by request, or by a signal. This and the next two say nothing of the design
    "preempted",
    "unexplained",
]


class Report(NamedTuple):
    """How an attempt ended. For a batch job, the driver adds what the queue has said."""

    end: End
    started: float
    finished: float
    reason: str = ""
    rule: str = ""  # this and the next as in a `Symptom`
    seen: Mapping[str, Any] = {}
    kind: str = ""
    code: int = 0  # the exit code of the last step that ran
    codes: Sequence[int] = ()  # and of each
    n_screens: int = 0
    is_complete: bool = True  # whether all steps ran
    error: str = ""  # why a step could not be started
    stalled: Sequence[str] = ()  # the programs in the background that fell silent at their work
    idle: Sequence[str] = ()  # and those that were taken for helpers
    warning: str = ""
    cpu: float = 0.0  # seconds
    sizes: Mapping[str, int] = {}  # of the result files, as a batch job saw them
    is_spoilt: bool = False  # by a full disk
    was_moved: bool = False
    own_record: str = ""  # what the queue said of the job as it ended
    job: str | None = None
    host: str | None = None

    @property
    def is_interrupted(self) -> bool:
        return self.end in ("stopped", "preempted", "unexplained")

    @property
    def has_ended_in_the_screen(self) -> bool:
        return 0 < len(self.codes) <= self.n_screens


def known_fields(kind: type[Orders] | type[Report], plain: Mapping[str, Any]) -> dict[str, Any]:
    return {name: plain[name] for name in kind._fields if name in plain}


def parsed(text: str) -> dict[str, Any] | None:
    """None for a record that is still being written."""
    with contextlib.suppress(ValueError):
        return json.loads(text)
    return None
