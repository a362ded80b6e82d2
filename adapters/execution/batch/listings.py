"""Reading what each batch system prints about its jobs. Lines that fit no pattern, such as banners, are skipped."""

import enum
import re
from collections.abc import Callable, Iterable
from typing import NamedTuple
from xml.etree import ElementTree


class Stage(enum.Enum):
    """A job may have several records, such as its components or its siblings. The stage that comes first holds."""

    RUNNING = enum.auto()
    SUSPENDED = enum.auto()
    COMPLETING = enum.auto()  # its processes have ended, but the queue has not let go of it
    QUEUED = enum.auto()
    STUCK = enum.auto()  # it could not start, and stays in the queue until it is deleted
    ENDED = enum.auto()
    UNKNOWN = enum.auto()  # the queue has lost touch with its node
    MOVED = enum.auto()  # another cluster has it

    @property
    def is_live(self) -> bool:
        """Whether the job may be running, or may yet run."""
        return self not in (Stage.STUCK, Stage.ENDED)


class JobRecord(NamedTuple):
    """One job. `words` are the queue's own: why it waits, or how it ended."""

    id: str
    name: str
    stage: Stage
    words: str = ""
    cluster: str = ""


class OldRelease(ValueError):
    """The command is too old for the format that it was asked for."""


def _stages(**states: str) -> dict[str, Stage]:
    return {state: Stage[stage.upper()] for stage, names in states.items() for state in names.split()}


# A state that is not named counts as running, so a new one never makes a job run twice.
_SLURM_STAGES = _stages(
    queued="PENDING CONFIGURING REQUEUED REQUEUE_FED REQUEUE_HOLD RESV_DEL_HOLD SPECIAL_EXIT",
    suspended="SUSPENDED STOPPED",
    completing="COMPLETING STAGE_OUT",
    ended="BOOT_FAIL CANCELLED COMPLETED DEADLINE FAILED NODE_FAIL OUT_OF_MEMORY PREEMPTED TIMEOUT",
    moved="REVOKED",  # another cluster of the federation has the job
)
_LSF_STAGES = _stages(
    queued="PEND PSUSP WAIT PROV", suspended="USUSP SSUSP", ended="DONE EXIT PDONE PERR", unknown="UNKWN ZOMBI"
)
_PBS_STAGES = _stages(queued="Q H W T", suspended="S U", completing="E", ended="F C", moved="M")
_PBS_FINISHED = "92"  # the substate of a moved job that has ended on the other server
_SGE_SIZE = r"(\d+(?:\.\d+)?)([KMGTkmgt]?)"


def number_of(id: str) -> str:
    """PBS adds its server, and not always in the same form."""
    return id.partition(".")[0]


def merged(records: Iterable[JobRecord], key: Callable[[JobRecord], str]) -> dict[str, JobRecord]:
    """For each key, the record that holds."""
    chosen: dict[str, JobRecord] = {}
    for record in sorted(records, key=_precedence):
        chosen.setdefault(key(record), record)
    return chosen


def _precedence(record: JobRecord) -> tuple[int, int, str]:
    """The lowest id is that of a heterogeneous job's leader."""
    return record.stage.value, len(record.id), record.id


def slurm(text: str) -> list[JobRecord]:
    """From squeue, with the fields id, state, reason, time of pre-emption, cluster and name."""
    if re.search(r"^\d+[A-Z_]{6}\S*N/A", text, re.MULTILINE):
        raise OldRelease("squeue puts nothing between its fields")
    records = []
    for id, state, reason, preempted_at, cluster, name in _rows(text, 6):
        record = _slurm_record(id, state, reason, name)._replace(cluster=cluster)
        # Before Slurm 24.05, a job that ends within its grace time is COMPLETED or FAILED.
        if preempted_at != "N/A" and record.stage is not Stage.QUEUED:
            record = record._replace(words=f"{record.words} PreemptTime={preempted_at}".strip())
        records.append(record)
    return records


def slurm_history(text: str) -> list[JobRecord]:
    """From sacct, with the fields id, state, exit code and name."""
    return [_slurm_record(*row) for row in _rows(text, 4)]


def _slurm_record(id: str, state: str, reason: str, name: str) -> JobRecord:
    stage = _SLURM_STAGES.get(state.partition(" ")[0], Stage.RUNNING)  # sacct writes "CANCELLED by 1000"
    reason = "" if reason == "None" else reason
    words = {Stage.RUNNING: "", Stage.QUEUED: reason}.get(stage, f"{state} {reason}".strip())
    return JobRecord(id, name, stage, words)


def lsf(text: str) -> list[JobRecord]:
    """From bjobs, with the fields id, state, reason for waiting, reason for ending and name."""
    records = []
    for id, state, waiting, ending, name in _rows(text, 5):
        stage = _LSF_STAGES.get(state, Stage.RUNNING)
        words = {Stage.RUNNING: "", Stage.QUEUED: waiting.strip("-; "), Stage.ENDED: ending.strip("-") or state}
        records.append(JobRecord(id, name, stage, words.get(stage, state)))
    return records


def _rows(text: str, n_fields: int) -> list[list[str]]:
    """The first field is an id. The last may itself hold the separator."""
    rows = [[field.strip() for field in line.split("|", n_fields - 1)] for line in text.split("\n")]
    return [row for row in rows if len(row) == n_fields and row[0].isdecimal()]


def pbs(text: str) -> list[JobRecord]:
    """From qstat -f, which goes on with a long value after a tab."""
    if re.search(r"^Job ID +Username", text, re.MULTILINE):
        raise OldRelease("qstat prints a table, which cuts names short")
    blocks = text.replace("\n\t", "").split("Job Id: ")[1:]
    return [_pbs_record(block) for block in blocks]


def _pbs_record(block: str) -> JobRecord:
    id, fields = block.split()[0], dict(re.findall(r"^ +(\S+) = (.*)$", block, re.MULTILINE))
    name, state, comment = (fields.get(key, "").strip() for key in ("Job_Name", "job_state", "comment"))
    if state == "M" and fields.get("substate") == _PBS_FINISHED:
        return JobRecord(id, name, Stage.ENDED, f"moved to {fields.get('queue', 'another server')}")
    stage = _PBS_STAGES.get(state, Stage.RUNNING)
    ending = f"Exit_status {fields.get('Exit_status', 'none')} {comment}"
    words = {Stage.RUNNING: "", Stage.QUEUED: comment, Stage.ENDED: ending}
    return JobRecord(id, name, stage, words.get(stage, f"state {state}"))


def sge(text: str) -> list[JobRecord]:
    """From qstat -f -xml, which gives no reason for waiting. Only a queue instance shows that its host is lost."""
    try:
        answer = ElementTree.fromstring(text[max(text.find("<"), 0) :])
    except ElementTree.ParseError as error:
        raise ValueError(f"its answer is not XML: {error}") from None
    if answer.tag != "job_info":  # an error, which must not pass for an empty queue
        raise ValueError(" ".join(" ".join(answer.itertext()).split()))
    lost_queues = [queue for queue in answer.iter("Queue-List") if "u" in queue.findtext("state", "")]
    lost_jobs = {job for queue in lost_queues for job in queue.iter("job_list")}
    return [_sge_record(job, job in lost_jobs) for job in answer.iter("job_list")]


def _sge_record(job: ElementTree.Element, is_lost: bool) -> JobRecord:
    id, name, state = (job.findtext(key, "") for key in ("JB_job_number", "JB_name", "state"))
    if is_lost:
        return JobRecord(id, name, Stage.UNKNOWN, f"state {state}, in a queue with state u")
    if "E" in state:
        stage = Stage.STUCK
    elif job.get("state") == "pending":
        stage = Stage.QUEUED
    else:
        stage = Stage.SUSPENDED if re.search("[sST]", state) else Stage.RUNNING
    return JobRecord(id, name, stage, f"state {state}")


def sge_history(text: str) -> list[JobRecord]:
    """From qacct -j."""
    records = []
    for block in re.split(r"^=+$", text, flags=re.MULTILINE):
        fields = {key: " ".join(value.split()) for key, value in re.findall(r"^(\w+) +(.*)$", block, re.MULTILINE)}
        if "jobnumber" in fields:
            words = ", ".join(
                f"{key} {fields[key]}" for key in ("failed", "exit_status", "deleted_by") if key in fields
            )
            words += _sge_memory_excess(fields)
            records.append(JobRecord(fields["jobnumber"], fields.get("jobname", ""), Stage.ENDED, words))
    return records


def _sge_memory_excess(fields: dict[str, str]) -> str:
    """One code stands for the limits on both time and memory, so the memory used is compared with that asked for."""
    used = re.match(_SGE_SIZE, fields.get("maxvmem", ""))
    limit = re.search(f"h_vmem={_SGE_SIZE}", fields.get("category", ""))
    if not (used and limit and fields.get("failed", "").startswith("37")):
        return ""
    slots = int(fields.get("slots", 1))  # the limit is for each of them
    return f", maxvmem {used[0]} of h_vmem {limit[1]}{limit[2]}" if _bytes(used) >= slots * _bytes(limit) else ""


def _bytes(size: re.Match) -> float:
    """A capital stands for a power of 1024, and a small letter for one of 1000."""
    number, prefix = size.groups()
    return float(number) * (1024 if prefix.isupper() else 1000) ** " KMGT".index(prefix.upper() or " ")
