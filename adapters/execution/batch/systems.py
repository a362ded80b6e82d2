"""
The table of batch systems: the commands of each, and what its messages mean.

PSI/J, submitit and dask-jobqueue have such tables too. None of them finds a job whose id was never recorded, or gives
the reason why a job waits, which is most of what is needed here.
"""

import enum
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from os import devnull

from . import listings
from .listings import JobRecord

JOB_PREFIX = "asktell-"


class Ending(enum.Enum):
    """Where several fit what the queue said, the first holds."""

    MEMORY = "ran out of memory"
    WALL_TIME = "reached its wall time"
    PREEMPTED = "was pre-empted or requeued"
    NODE_FAILURE = "lost its node"
    CANCELLED = "was cancelled"
    COMPLETED = "completed"


@dataclass(frozen=True, kw_only=True)
class System:
    """In a command, `{name}`, `{log}` and `{user}` are filled in, and `{ids}` becomes the ids."""

    submit: Sequence[str]  # it reads the script from standard input. The user's arguments follow its first word
    job_id: str  # a pattern for what it prints when it has taken the job
    dry_run: str | None = None  # the argument with which it only checks a request
    log_path: Callable[[str], str]  # a path as the system has to be given it
    listing: Sequence[str]
    read_listing: Callable[[str], list[JobRecord]]
    history: Sequence[str] = ()  # for jobs that the listing has dropped
    read_history: Callable[[str], list[JobRecord]]
    cancel: Sequence[str]

    # Patterns for its messages
    no_jobs: str = "(?!)"  # a listing that fails only because it is empty
    transient: str  # a refusal that waiting cures: the controller is down, or too many jobs are queued
    perhaps_cap: str = "(?!)"  # one that may be such a cap, or may be a limit that the job exceeds
    ordinary_waits: str  # reasons for waiting that are not worth a mention
    endings: Mapping[Ending, str]  # in a record's words, or in the job's log

    # Patterns for the user's arguments, each of which is on a line of its own
    overridden: str
    refused: str  # these would make an array, block, or submit nothing
    wall_time: str
    clock: Callable[[str], float]  # the seconds in a wall time

    dropped_variables: str = "(?!)"  # environment variables that would filter a listing or change a request
    variables: Mapping[str, str] = field(default_factory=dict)

    def check_arguments(self, arguments: Sequence[str]) -> None:
        if found := re.search(f"^(?:{self.refused})", "\n".join(arguments), re.MULTILINE):
            raise ValueError(
                f"the argument {' '.join(found[0].split())!r} cannot be used, since each simulation must be one plain "
                "job in the queue that the other commands see"
            )

    def id_in(self, answer: str) -> str | None:
        found = re.search(self.job_id, answer, re.MULTILINE)
        return found[1] if found else None

    def wall_seconds(self, words: Sequence[str]) -> float | None:
        """The wall time that these arguments ask for, if they set one."""
        found = re.findall(self.wall_time, "\n".join(words), re.MULTILINE)
        return (self.clock(found[-1]) or None) if found else None

    def ending_in(self, text: str) -> Ending | None:
        return next((each for each in Ending if self.sign_of(each, text)), None)

    def sign_of(self, ending: Ending, text: str) -> str | None:
        """The part of the text that shows this ending."""
        found = re.search(self.endings.get(ending, "(?!)"), text, re.MULTILINE)
        return found[0].strip() if found else None


def _seconds(clock: str) -> float:
    """From [[hours:]minutes:]seconds."""
    return sum(int(part or 0) * 60**place for place, part in enumerate(reversed(clock.split(":"))))


def _slurm_seconds(clock: str) -> float:
    """A lone number is minutes, and what follows days starts with hours."""
    days, _, rest = clock.rpartition("-")
    if days:
        return 86400 * int(days) + _seconds(rest + ":0" * (2 - rest.count(":")))
    return _seconds(rest if ":" in rest else f"{rest}:0")


def _slurm_path(path: str) -> str:
    """A backslash anywhere turns the placeholders off, and is itself dropped unless it is doubled."""
    return path.replace("\\", "\\\\") if "\\" in path else path.replace("%", "%%")


def _unless_it_has(special: str) -> Callable[[str], str]:
    """For a system with no way to escape a character. The job then goes without a log."""
    return lambda path: devnull if re.search(special, path) else path


SYSTEMS = {
    "slurm": System(
        submit=["sbatch", "--parsable", "--job-name={name}", "--output={log}", "--error={log}", "--open-mode=truncate"],
        job_id=r"^(?:Submitted batch job )?(\d+)(?:;\S+| on cluster \S+)?\s*$",
        dry_run="--test-only",
        log_path=_slurm_path,
        # A job stays in this listing for some minutes after its end, even where there is no accounting.
        listing=["squeue", "--user={user}", "--all", "--states=all", "--noheader", "--format=%i|%T|%r|%j"],
        read_listing=listings.slurm,
        history=[
            *("sacct", "--jobs={ids}", "--allocations", "--noheader", "--parsable2"),
            "--format=JobIDRaw,State,ExitCode,JobName",
        ],
        read_history=listings.slurm,
        cancel=["scancel", "{ids}"],
        transient=(
            r"Unable to contact slurm controller|Socket timed out|Connection (?:refused|reset)|Zero Bytes"
            r"|temporarily (?:unable|unavailable)|standby mode|queue (?:is )?full|MaxSubmit|GrpSubmit"
        ),
        perhaps_cap=r"\A[^\n]*job submit limit",  # with no line before it to name the limit
        ordinary_waits="Priority|Resources|BeginTime|Prolog|Cleaning|Nodes required for job",
        endings={
            Ending.MEMORY: r"^OUT_OF_MEMORY|\d oom[-_]kill event|Exceeded job memory limit|task \d+: Out Of Memory",
            Ending.WALL_TIME: r"^TIMEOUT|DUE TO TIME LIMIT",
            Ending.PREEMPTED: r"^PREEMPTED|DUE TO (?:PREEMPTION|JOB REQUEUE)",
            Ending.NODE_FAILURE: r"^NODE_FAIL|^BOOT_FAIL|DUE TO NODE FAILURE",
            Ending.CANCELLED: r"^CANCELLED|\*\*\* JOB \d+ ON \S+ CANCELLED AT",
            Ending.COMPLETED: r"^COMPLETED",
        },
        overridden=r"-[Joe]|--(?:job-name|output|error|open-mode)\b",
        refused=r"-[aWM]|--(?:array|wrap|test-only|clusters?|wait(?!-))\b",
        wall_time=r"^(?:--time[=\n]|-t\s?)((?:\d+-)?\d+(?::\d+){0,2})$",
        clock=_slurm_seconds,
        # Those that start with SLURM_ describe the driver's own job, if it runs in one.
        dropped_variables=(
            r"SQUEUE_|SCANCEL_|SBATCH_(?:WAIT$|ARRAY_INX)"
            r"|SLURM_(?:JOB|STEP|N[A-Z]|MEM_|CPU|TASK|TRES|GPU|PROCID|LOCALID|GTIDS|ARRAY|SRUN|DISTRIBUTION|EXPORT)"
        ),
    ),
    "pbs": System(
        submit=["qsub", "-N", "{name}", "-o", "{log}", "-j", "oe", "-S", "/bin/bash", "-V"],
        job_id=r"^(\d+(?:\.\S+)?)\s*$",
        log_path=_unless_it_has(r"[:\s]"),
        listing=["qstat", "-f", "-w"],  # with -u it would print a table that cuts names short
        read_listing=listings.pbs,
        history=["qstat", "-x", "-f", "-w", "{ids}"],
        read_history=listings.pbs,
        cancel=["qdel", "{ids}"],
        transient=r"cannot connect to server|Connection refused|Maximum number of jobs|would exceed .*limit(?! on res)",
        ordinary_waits="Not Running: (?:Insufficient amount|Not enough free nodes|No available resources)",
        endings={
            Ending.MEMORY: r"^Exit_status -2[67]\b|PBS: job killed: v?mem ",
            Ending.WALL_TIME: r"^Exit_status -2[89]\b|exceeded resource walltime|PBS: job killed: (?:walltime|cput) ",
            Ending.PREEMPTED: r"^Exit_status -11\b",
            Ending.NODE_FAILURE: r"^Exit_status -(?:4|14|20)\b",
            Ending.CANCELLED: r"^Exit_status (?:271|none)\b|^Exit_status .* and terminated$",
            Ending.COMPLETED: r"^Exit_status 0\b",
        },
        overridden=r"-[NojS]",
        refused=r"-[IJXz]|-W\s?(?:block|interactive)=[tT]",
        wall_time=r"walltime=(\d+(?::\d+){0,2})",
        clock=_seconds,
    ),
    "lsf": System(
        submit=["bsub", "-J", "{name}", "-oo", "{log}"],
        job_id=r"^Job <(\d+)> is submitted",
        log_path=_unless_it_has("%"),
        listing=[
            *("bjobs", "-a", "-u", "{user}", "-noheader"),
            *("-o", "jobid stat pend_reason exit_reason job_name delimiter='|'"),
        ],
        read_listing=listings.lsf,
        read_history=listings.lsf,
        cancel=["bkill", "{ids}"],
        no_jobs=r"No (?:unfinished )?job found",
        transient=r"not responding|LSF is down|Cannot connect to LSF|Pending job threshold reached",
        ordinary_waits="New job is waiting|.*(?:[Nn]ot enough|slot limit)",
        endings={
            Ending.MEMORY: r"^TERM_(?:MEMLIMIT|SWAP)",
            Ending.WALL_TIME: r"^TERM_(?:RUN|CPU)LIMIT",
            Ending.PREEMPTED: r"^TERM_(?:PREEMPT|REQUEUE_)",
            Ending.NODE_FAILURE: r"^TERM_(?:ZOMBIE|REMOVE_HUNG_JOB|RC)",
            Ending.CANCELLED: r"^TERM_(?:(?:FORCE_)?(?:OWNER|ADMIN)|BUCKET_KILL)",
            Ending.COMPLETED: r"^P?DONE|^Successfully completed",
        },
        overridden="(?!)",
        refused=r"-(?:K|I\w*|J|oo?)$",  # its manual does not say which of two names or logs holds
        wall_time=r"^-W\s(\d+(?::\d+)?)",
        clock=lambda clock: 60 * _seconds(clock),
        variables={"LSB_NTRIES": "1"},  # or its commands would wait for ever while it is down
    ),
    "sge": System(
        # With -notify, a signal that can be caught comes before the one that kills.
        submit=["qsub", "-terse", "-N", "{name}", "-o", "{log}", "-j", "y", "-S", "/bin/bash", "-V", "-notify"],
        job_id=r"^(?:Your job )?(\d+)(?: .*submitted)?\s*$",
        log_path=_unless_it_has(r"[:,$\s]"),
        listing=["qstat", "-xml", "-u", "{user}"],
        read_listing=listings.sge,
        history=["qacct", "-o", "{user}", "-d", "30", "-j", f"{JOB_PREFIX}*"],
        read_history=listings.sge_history,
        cancel=["qdel", "{ids}"],
        transient=r"commlib error|unable to (?:contact|send message to) qmaster|jobs are allowed per",
        ordinary_waits="state R?qw?$",
        endings={
            Ending.MEMORY: r"maxvmem \S+ of h_vmem \S+",
            Ending.WALL_TIME: r"^failed (?:37|44)\b.*?(?=, exit_status)",
            Ending.PREEMPTED: r"^failed 25\b",
            Ending.NODE_FAILURE: r"^failed 19\b",
            Ending.CANCELLED: r"deleted_by (?!NONE)|exit_status 140\b",  # that of the signal which announces it
            Ending.COMPLETED: r"^failed 0, exit_status 0",
        },
        overridden=r"-[NojS]$",
        refused=r"-(?:t|verify)$|-(?:sync|now|b)\sy",
        wall_time=r"h_rt=(\d*(?::\d*){0,2})",
        clock=_seconds,
    ),
}
