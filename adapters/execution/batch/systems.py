"""
The table of batch systems: the commands of each, and what its messages mean.

PSI/J, submitit and dask-jobqueue have such tables too. None of them finds a job whose id was never recorded, or gives
the reason why a job waits, which is most of what is needed here.
"""

import contextlib
import enum
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from os import devnull

from . import listings
from .listings import JobRecord

JOB_PREFIX = "asktell-"
_NEVER = "(?!)"  # a pattern that matches nothing
_KILLED = (-9, 137)  # the exit codes after SIGKILL, of a program and of the shell that ran it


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
    """
    In a command, `{name}`, `{log}`, `{user}` and `{cluster}` are filled in, and `{ids}` becomes the ids.

    A cluster is what one controller or server manages. The default one has an empty name, and for it a word that has
    `{cluster}` is left out.
    """

    submit: Sequence[str]  # it reads the script from standard input. The user's arguments follow its first word
    job_id: str  # a pattern for what it prints when it has taken the job, perhaps with a group named cluster
    component_separator: str | None = None  # the argument between the parts of a heterogeneous job
    dry_run: str | None = None  # the argument with which it only checks a request
    log_path: Callable[[str], str]  # a path as the system has to be given it
    listing: Sequence[str]
    older_listing: Sequence[str] = ()  # for a release that cannot give the first
    lookup: Sequence[str] = ()  # it follows jobs that have moved to a cluster which the listing does not show
    own_record: Sequence[str] = ()  # with which a job asks about itself as it ends. `{id}` is its id
    read_listing: Callable[[str], list[JobRecord]]
    history: Sequence[str] = ()  # for jobs that the listing has dropped
    read_history: Callable[[str], list[JobRecord]]
    cancel: Sequence[str]
    forced_cancel: Sequence[str] = ()  # for a job whose node does not answer
    announces_suspension: bool = False  # with SIGUSR1 to every process of the job

    # Patterns for its messages
    no_jobs: str = _NEVER  # a listing that fails only because it is empty
    no_such_job: str = _NEVER  # what a lookup says of a job that has ended
    transient: str  # a refusal that waiting cures: the controller is down, or too many jobs are queued
    perhaps_cap: str = _NEVER  # one that may be such a cap, or may be a limit that the job exceeds
    ordinary_waits: str  # reasons for waiting that are not worth a mention
    endings: Mapping[Ending, str]  # in a record's words, or in the job's log
    memory_pressure: str = _NEVER  # the job has touched its limit, which the file cache alone can do

    # Patterns for the user's arguments, each of which is on a line of its own
    overridden: str
    refused: str  # these would make an array, block, or submit nothing
    cluster_argument: str = _NEVER
    wall_time: str
    clock: Callable[[str], float]  # the seconds in a wall time

    cluster_variables: Sequence[str] = ()  # environment variables that name a cluster. The first that is set holds
    dropped_variables: str = _NEVER  # environment variables that would filter a listing or change a request
    variables: Mapping[str, str] = field(default_factory=dict)

    def check_arguments(self, arguments: Sequence[str]) -> None:
        if found := re.search(f"^(?:{self.refused})", "\n".join(arguments), re.MULTILINE):
            raise ValueError(
                f"the argument {' '.join(found[0].split())!r} cannot be used, since each simulation must be one plain "
                "job in the queue"
            )

    def id_in(self, answer: str) -> str | None:
        found = re.search(self.job_id, answer, re.MULTILINE)
        return found[1] if found else None

    def submit_command(self, arguments: Sequence[str], name: str, log: str) -> list[str]:
        """Our arguments follow the user's, in each component of the job, so that they hold."""
        program, *own = (word.format(name=name, log=self.log_path(log)) for word in self.submit)
        command = [program]
        for word in arguments:
            command += [*own, word] if word == self.component_separator else [word]
        return command + own

    def cluster_for(self, arguments: Sequence[str], environment: Mapping[str, str]) -> str:
        """Where a submission goes. It may be a list, from which the queue will choose."""
        named = re.findall(self.cluster_argument, "\n".join(arguments), re.MULTILINE)
        if named:
            return named[-1]
        return next((environment[name] for name in self.cluster_variables if environment.get(name)), "")

    def cluster_in(self, answer: str, requested: str) -> str:
        """Where a submission has gone."""
        found = re.search(self.job_id, answer, re.MULTILINE)
        if not found or "cluster" not in found.re.groupindex:
            return requested
        return found["cluster"] or ""

    def wall_seconds(self, words: Sequence[str]) -> float | None:
        """The wall time that these arguments ask for, if they set one."""
        found = re.findall(self.wall_time, "\n".join(words), re.MULTILINE)
        return (self.clock(found[-1]) or None) if found else None

    def ending_of(self, words: str, log: str, errors: str, code: int | None, own_record: str = "") -> Ending | None:
        """
        How a job has ended, from all that is known of it.

        Args:
            words: Those of its last record. They come before the log, which may be of a start before a requeue.
            log: The end of the job's log.
            errors: The end of the command's standard error, to which a launcher writes.
            code: The command's exit code, or None if the job has left no report of an exit.
            own_record: What the job was told about itself as it ended.
        """
        output = f"{log}\n{errors}"
        was_killed = code is None or code in _KILLED
        # Where only one step ran out of memory, the job as a whole has completed.
        if self.sign_of(Ending.MEMORY, output):
            return Ending.MEMORY
        with contextlib.suppress(ValueError):
            words = "\n".join([words, *(record.words for record in self.read_listing(own_record))])
        ending = self.ending_in(words) or self.ending_in(log)
        if ending in (None, Ending.COMPLETED) and was_killed and re.search(self.memory_pressure, output):
            return Ending.MEMORY
        return ending

    def ending_in(self, text: str) -> Ending | None:
        return next((each for each in Ending if self.sign_of(each, text)), None)

    def sign_of(self, ending: Ending, text: str) -> str | None:
        """The part of the text that shows this ending."""
        found = re.search(self.endings.get(ending, _NEVER), text, re.MULTILINE)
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
    """For a system with no way to escape a character. The job's script then opens the log itself."""
    return lambda path: devnull if re.search(special, path) else path


_SQUEUE = ("squeue", "--clusters={cluster}", "--all", "--states=all", "--noheader")
_SQUEUE_FIELDS = "--Format=JobID:|,State:|,Reason:|,PreemptTime:|,Cluster:|,Name:"

SYSTEMS = {
    "slurm": System(
        submit=["sbatch", "--parsable", "--job-name={name}", "--output={log}", "--error={log}", "--open-mode=truncate"],
        job_id=r"^(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )(?P<cluster>\S+))?\s*$",
        component_separator=":",
        dry_run="--test-only",
        log_path=_slurm_path,
        # A job stays in this listing for some minutes after its end, even where there is no accounting.
        listing=[*_SQUEUE, "--user={user}", "--sibling", _SQUEUE_FIELDS],
        older_listing=[*_SQUEUE, "--user={user}", "--format=%A|%T|%r|N/A||%j"],
        own_record=["squeue", "--jobs={id}", "--noheader", _SQUEUE_FIELDS],
        read_listing=listings.slurm,
        history=[
            *(
                "sacct",
                "--clusters={cluster}",
                "--federation",
                "--jobs={ids}",
                "--allocations",
                "--noheader",
                "--parsable2",
            ),
            "--format=JobIDRaw,State,ExitCode,JobName",
        ],
        read_history=listings.slurm_history,
        cancel=["scancel", "--clusters={cluster}", "{ids}"],
        transient=(
            r"Unable to contact slurm controller|Socket timed out|Connection (?:refused|reset)|Zero Bytes"
            r"|temporarily (?:unable|unavailable)|standby mode|queue (?:is )?full|MaxSubmit|GrpSubmit"
        ),
        perhaps_cap=r"\A[^\n]*job submit limit",  # with no line before it to name the limit
        ordinary_waits="Priority|Resources|BeginTime|Prolog|Cleaning|Nodes required for job",
        endings={
            Ending.MEMORY: r"^OUT_OF_MEMORY|\d oom[-_]kill event|Exceeded job memory limit|task \d+: Out Of Memory",
            Ending.WALL_TIME: r"^TIMEOUT|DUE TO TIME LIMIT",
            Ending.PREEMPTED: r"^PREEMPTED|PreemptTime=|DUE TO (?:PREEMPTION|JOB REQUEUE)",
            Ending.NODE_FAILURE: r"^NODE_FAIL|^BOOT_FAIL|DUE TO NODE FAILURE",
            Ending.CANCELLED: r"^CANCELLED|\*\*\* JOB \d+ ON \S+ CANCELLED AT",
            Ending.COMPLETED: r"^COMPLETED",
        },
        overridden=r"-[Joe]|--(?:job-name|output|error|open-mode)\b",
        refused=r"-[aW]|--(?:array|wrap|test-only|wait(?!-))\b",
        cluster_argument=r"^(?:--clusters?[=\n]|-M\s?)(\S+)$",
        wall_time=r"^(?:--time[=\n]|-t\s?)((?:\d+-)?\d+(?::\d+){0,2})$",
        clock=_slurm_seconds,
        cluster_variables=["SLURM_CLUSTERS", "SBATCH_CLUSTERS"],
        # Those that start with SLURM_ describe the driver's own job, if it runs in one.
        dropped_variables=(
            r"SQUEUE_|SCANCEL_|SBATCH_(?:WAIT$|ARRAY_INX)"
            r"|SLURM_(?:JOB|STEP|N[A-Z]|MEM_|CPU|TASK|TRES|GPU|PROCID|LOCALID|GTIDS|ARRAY|SRUN|DISTRIBUTION|EXPORT)"
        ),
    ),
    "pbs": System(
        submit=["qsub", "-N", "{name}", "-o", "{log}", "-j", "oe", "-S", "/bin/bash", "-V"],
        job_id=r"^(\d+(?:\.\S+)?)\s*$",
        log_path=_unless_it_has(r":|[^!-~]"),
        listing=["qstat", "-u", "{user}", "-f", "-w", "@{cluster}"],  # in any other order, -u drops most fields
        older_listing=["qstat", "-f", "-w", "@{cluster}"],
        lookup=["qstat", "-f", "-w", "{ids}"],
        read_listing=listings.pbs,
        history=["qstat", "-x", "-f", "-w", "{ids}"],
        read_history=listings.pbs,
        cancel=["qdel", "{ids}"],
        forced_cancel=["qdel", "-W", "force", "{ids}"],
        no_such_job=r"Unknown Job Id|Job has finished",
        transient=r"cannot connect to server|Connection refused|Maximum number of jobs|would exceed .*limit(?! on res)",
        perhaps_cap=r"would exceed .*limit on resource",
        ordinary_waits="Not Running: (?:Insufficient amount|Not enough free nodes|No available resources)",
        endings={
            Ending.MEMORY: (
                r"^Exit_status -2[67]\b|PBS: job killed: v?mem "
                r"|Cgroup mem(?:sw)? limit exceeded: (?:Killed process|Task in|oom-kill)"
            ),
            Ending.WALL_TIME: r"^Exit_status -2[89]\b|exceeded resource walltime|PBS: job killed: (?:walltime|cput) ",
            Ending.PREEMPTED: r"^Exit_status -11\b",
            Ending.NODE_FAILURE: r"^Exit_status -(?:4|14|20)\b",
            Ending.CANCELLED: r"^Exit_status (?:271|none)\b|^Exit_status .* and terminated$",
            Ending.COMPLETED: r"^Exit_status 0\b",
        },
        memory_pressure=r"Cgroup mem(?:sw)? limit exceeded",
        overridden=r"-[NojS]",
        refused=r"-[IJXz]|-W\s?(?:block|interactive)=[tT]",
        cluster_argument=r"^-q\s?[^@\s]*@(\S+)$",
        wall_time=r"walltime=(\d+(?::\d+){0,2})",
        clock=_seconds,
        cluster_variables=["PBS_DEFAULT"],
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
        forced_cancel=["bkill", "-r", "{ids}"],
        no_jobs=r"No (?:unfinished )?job found",
        transient=r"not responding|LSF is down|Cannot connect to LSF|Pending job threshold reached",
        ordinary_waits="New job is waiting|.*(?:[Nn]ot enough|slot limit)",
        endings={
            Ending.MEMORY: r"^TERM_(?:MEMLIMIT|SWAP)",
            Ending.WALL_TIME: r"^TERM_(?:RUNLIMIT|CPULIMIT|DEADLINE)",
            Ending.PREEMPTED: r"^TERM_(?:PREEMPT|REQUEUE_|WINDOW|LOAD|CHKPNT|OTHER)",
            Ending.NODE_FAILURE: r"^TERM_(?:ZOMBIE|REMOVE_HUNG_JOB|RC)",
            Ending.CANCELLED: r"^TERM_(?:(?:FORCE_)?(?:OWNER|ADMIN)|BUCKET_KILL)",
            Ending.COMPLETED: r"^P?DONE|^Successfully completed",
        },
        overridden=_NEVER,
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
        listing=["qstat", "-xml", "-f", "-ne", "-u", "{user}"],
        read_listing=listings.sge,
        history=["qacct", "-o", "{user}", "-d", "30", "-j", f"{JOB_PREFIX}*"],
        read_history=listings.sge_history,
        cancel=["qdel", "{ids}"],
        forced_cancel=["qdel", "-f", "{ids}"],
        announces_suspension=True,
        transient=r"commlib error|unable to (?:contact|send message to) qmaster|jobs are allowed per",
        ordinary_waits="state R?qw?$",
        endings={
            Ending.MEMORY: r"maxvmem \S+ of h_vmem \S+|^failed 46\b.*?(?=, exit_status)",
            Ending.WALL_TIME: r"^failed (?:37|44)\b.*?(?=, exit_status)",
            Ending.PREEMPTED: r"^failed 2[45]\b",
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
