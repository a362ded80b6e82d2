"""Reading what each batch system prints about its jobs. Lines that fit no pattern, such as banners, are skipped."""

import enum
import re
from typing import NamedTuple
from xml.etree import ElementTree


class Stage(enum.Enum):
    QUEUED = enum.auto()
    RUNNING = enum.auto()  # also while it is suspended or is being tidied away
    STUCK = enum.auto()  # it could not start, and stays in the queue until it is deleted
    ENDED = enum.auto()


class JobRecord(NamedTuple):
    """One job. `words` are the queue's own: why it waits, or how it ended."""

    id: str
    name: str
    stage: Stage
    words: str = ""


# A state that is not named counts as running, so a new one never makes a job run twice.
_SLURM_ENDED = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED"),
    *("NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "REVOKED", "TIMEOUT"),
}
_SLURM_QUEUED = {"PENDING", "CONFIGURING", "REQUEUED", "REQUEUE_FED", "REQUEUE_HOLD", "RESV_DEL_HOLD", "SPECIAL_EXIT"}
_SGE_SIZE = r"(\d+(?:\.\d+)?)([KMGTkmgt]?)"


def slurm(text: str) -> list[JobRecord]:
    """From squeue or sacct, with the fields id, state, reason and name."""
    records = []
    for id, state, reason, name in _rows(text):
        reason = "" if reason == "None" else reason
        if state in _SLURM_QUEUED:
            records.append(JobRecord(id, name, Stage.QUEUED, reason))
        elif state.partition(" ")[0] in _SLURM_ENDED:  # sacct writes "CANCELLED by 1000"
            records.append(JobRecord(id, name, Stage.ENDED, f"{state} {reason}".strip()))
        else:
            records.append(JobRecord(id, name, Stage.RUNNING))
    return records


def lsf(text: str) -> list[JobRecord]:
    """From bjobs, with the fields id, state, reason for waiting, reason for ending and name."""
    records = []
    for id, state, waiting, rest in _rows(text):
        ending, _, name = rest.partition("|")
        if state in ("DONE", "EXIT", "PDONE", "PERR"):
            records.append(JobRecord(id, name, Stage.ENDED, state if ending == "-" else ending))
        elif state in ("PEND", "PSUSP", "WAIT", "PROV"):
            records.append(JobRecord(id, name, Stage.QUEUED, waiting.strip("-; ")))
        else:
            records.append(JobRecord(id, name, Stage.RUNNING))
    return records


def _rows(text: str) -> list[tuple[str, str, str, str]]:
    return re.findall(r"^ *(\d+) *\| *([^|\n]*?) *\| *([^|\n]*?) *\| *(.*?) *$", text, re.MULTILINE)


def pbs(text: str) -> list[JobRecord]:
    """From qstat -f, which goes on with a long value after a tab."""
    records = []
    for block in text.replace("\n\t", "").split("Job Id: ")[1:]:
        id, fields = block.split()[0], dict(re.findall(r"^ +(\S+) = (.*)$", block, re.MULTILINE))
        name, state, comment = (fields.get(key, "").strip() for key in ("Job_Name", "job_state", "comment"))
        if state in ("F", "C"):
            records.append(
                JobRecord(id, name, Stage.ENDED, f"Exit_status {fields.get('Exit_status', 'none')} {comment}")
            )
        elif state in ("Q", "H", "W", "T"):
            records.append(JobRecord(id, name, Stage.QUEUED, comment))
        else:
            records.append(JobRecord(id, name, Stage.RUNNING))
    return records


def sge(text: str) -> list[JobRecord]:
    """From qstat -xml, which gives no reason for waiting."""
    try:
        answer = ElementTree.fromstring(text[max(text.find("<"), 0) :])
    except ElementTree.ParseError as error:
        raise ValueError(f"its answer is not XML: {error}") from None
    if answer.tag != "job_info":  # an error, which must not pass for an empty queue
        raise ValueError(" ".join(" ".join(answer.itertext()).split()))
    records = []
    for job in answer.iter("job_list"):
        id, name, state = (job.findtext(key, "") for key in ("JB_job_number", "JB_name", "state"))
        stage = Stage.STUCK if "E" in state else Stage.QUEUED if job.get("state") == "pending" else Stage.RUNNING
        records.append(JobRecord(id, name, stage, f"state {state}"))
    return records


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
