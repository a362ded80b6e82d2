"""
Batch queues without a real one; tests/rigs has Slurm and Grid Engine.

The stand-ins for PBS and LSF print what their manuals describe. No test here may call a queue's real commands.
"""

import json
import os
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rigs.batch import assert_all_true, batch_study
from support import PLANE, cli, events, plane, stand_ins, trials_of, until, write_study

import asktell as at
from asktell.adapters import run
from asktell.adapters.execution.batch import listings
from asktell.adapters.execution.batch.listings import JobRecord, Stage
from asktell.adapters.execution.batch.systems import SYSTEMS, Ending
from asktell.adapters.execution.supervising import restoring

# Listings


def test_slurms_listing():
    text = """\
        CLUSTER: main
        11|PENDING|ReqNodeNotAvail, UnavailableNodes:n[1-2]|N/A|main|asktell-0-a
        12|COMPLETING|None|N/A|main|a | b
        13|A_STATE_OF_TOMORROW|None|N/A|main|asktell-2-c
        14|COMPLETED|None|2026-05-01T10:00:00|main|asktell-3-d
    """
    assert listings.slurm(text) == [
        JobRecord("11", "asktell-0-a", Stage.QUEUED, "ReqNodeNotAvail, UnavailableNodes:n[1-2]", "main"),
        JobRecord("12", "a | b", Stage.COMPLETING, "COMPLETING", "main"),
        JobRecord("13", "asktell-2-c", Stage.RUNNING, "", "main"),
        JobRecord("14", "asktell-3-d", Stage.ENDED, "COMPLETED PreemptTime=2026-05-01T10:00:00", "main"),
    ]


def listing(system, states):
    """Of one job, with a record for each state. For Grid Engine, the queue's state follows a slash."""
    instance = "<state>{1}</state><job_list><state>{0}</state></job_list>"
    record = {
        "slurm": "1|{}|None|N/A|main|j\n",
        "lsf": "1|{}|-|-|j\n",
        "pbs": "Job Id: 1\n    Job_Name = j\n    job_state = {}\n    substate = {}\n",
        "sge": f"<job_info><Queue-List>{instance}</Queue-List></job_info>",
    }[system]
    return "".join(record.format(*state.split("/"), "") for state in states.split())


@pytest.mark.parametrize(
    ("system", "stages"),
    [
        ("slurm", {"SUSPENDED": "SUSPENDED", "STOPPED": "SUSPENDED", "REVOKED": "MOVED"}),
        ("slurm", {"REVOKED RUNNING": "RUNNING", "REVOKED TIMEOUT": "ENDED", "COMPLETED COMPLETING": "COMPLETING"}),
        ("lsf", {"USUSP": "SUSPENDED", "SSUSP": "SUSPENDED", "PSUSP": "QUEUED", "UNKWN": "UNKNOWN"}),
        ("lsf", {"ZOMBI": "UNKNOWN", "ZOMBI PEND": "QUEUED"}),
        ("pbs", {"S": "SUSPENDED", "U": "SUSPENDED", "E": "COMPLETING", "M/42": "MOVED", "M/92": "ENDED"}),
        ("sge", {"r/a": "RUNNING", "s": "SUSPENDED", "S/s": "SUSPENDED", "T": "SUSPENDED", "dr/au": "UNKNOWN"}),
    ],
)
def test_the_stage_of_a_job(system, stages):
    for states, stage in stages.items():
        records = SYSTEMS[system].read_listing(listing(system, states))
        [record] = listings.merged(records, lambda each: each.name).values()
        assert record.stage is Stage[stage], states


def test_a_value_that_pbs_wraps_is_joined():
    text = "Job Id: 7.head\n    Job_Name = asktell-0\n\t-abc\n    job_state = Q\n    comment = Not Running: Queue not"
    assert listings.pbs(f"{text}\n\t started.\n") == [
        JobRecord("7.head", "asktell-0-abc", Stage.QUEUED, "Not Running: Queue not started.")
    ]


@pytest.mark.parametrize(
    "text", ["", "error: commlib error", "<comunication_error><message>no qmaster</message></comunication_error>"]
)
def test_an_error_of_grid_engine_is_not_an_empty_queue(text):
    with pytest.raises(ValueError, match="not XML|no qmaster"):
        listings.sge(text)


def qacct(failed, exit_status, maxvmem="4.793MB", category="NONE", slots=1):
    fields = {"jobname": "j", "jobnumber": 2, "slots": slots, "failed": failed, "exit_status": exit_status}
    fields |= {"maxvmem": maxvmem, "category": category}
    return "=" * 62 + "\n" + "".join(f"{key:13}{value}  \n" for key, value in fields.items())


LIMIT = "37  : qmaster enforced h_rt, h_cpu, or h_vmem limit"


@pytest.mark.parametrize(
    ("system", "history", "ending"),
    [
        ("slurm", "1|CANCELLED by 0|0:0|j", Ending.CANCELLED),
        ("slurm", "2|TIMEOUT|0:0|j", Ending.WALL_TIME),
        ("slurm", "3|OUT_OF_MEMORY|0:125|j", Ending.MEMORY),
        ("slurm", "4|FAILED|1:0|j", None),
        ("sge", qacct(0, 0), Ending.COMPLETED),
        ("sge", qacct(0, 140), Ending.CANCELLED),
        ("sge", qacct(LIMIT, 140, category="-l h_rt=4,h_vmem=1G"), Ending.WALL_TIME),
        ("sge", qacct(LIMIT, 140, "314.637MB", "-l h_vmem=300M"), Ending.MEMORY),
        ("sge", qacct(LIMIT, 140, "314.637MB", "-l h_vmem=300M", slots=4), Ending.WALL_TIME),
        ("sge", qacct(LIMIT, 140, "0.950GB", "-l h_vmem=1g"), Ending.MEMORY),
        ("sge", qacct("46  : execd enforced h_vmem limit", 137), Ending.MEMORY),
        ("pbs", listing("pbs", "M/92"), None),
        ("pbs", "Job Id: 1.a\n    job_state = F\n    Exit_status = -29\n", Ending.WALL_TIME),
        ("pbs", "Job Id: 1.a\n    job_state = F\n    Exit_status = 271\n", Ending.CANCELLED),
        ("pbs", "Job Id: 1.a\n    job_state = F\n    Exit_status = 27\n", None),
        ("lsf", "1|EXIT|-|TERM_MEMLIMIT: job killed after reaching LSF memory usage limit|j", Ending.MEMORY),
        ("lsf", "1|EXIT|-|TERM_PREEMPT: job killed after preemption|j", Ending.PREEMPTED),
        ("lsf", "1|EXIT|-|TERM_WINDOW: job killed after queue run window is closed|j", Ending.PREEMPTED),
        ("lsf", "1|EXIT|-|TERM_LOAD: job killed after load exceeds threshold|j", Ending.PREEMPTED),
        ("lsf", "1|EXIT|-|TERM_DEADLINE: job killed after deadline expires|j", Ending.WALL_TIME),
        ("lsf", "1|DONE|-|-|j", Ending.COMPLETED),
    ],
)
def test_endings_in_the_accounts(system, history, ending):
    [entry] = SYSTEMS[system].read_history(history)
    assert (entry.stage, SYSTEMS[system].ending_in(entry.words)) == (Stage.ENDED, ending)


CGROUP = "Cgroup mem limit exceeded: "


@pytest.mark.parametrize(
    ("system", "known", "ending"),
    [
        ("slurm", {"words": "FAILED NonZeroExitCode PreemptTime=10:00", "code": 143}, Ending.PREEMPTED),
        ("slurm", {"words": "TIMEOUT PreemptTime=10:00"}, Ending.WALL_TIME),
        ("slurm", {"own_record": "1|RUNNING|None|10:00|main|j"}, Ending.PREEMPTED),
        ("slurm", {"own_record": "1|RUNNING|None|N/A|main|j"}, None),
        ("slurm", {"own_record": "1RUNNINGNoneN/Amainj"}, None),
        ("pbs", {"words": "Exit_status 0", "log": f"{CGROUP}Killed process 12 (solver)"}, Ending.MEMORY),
        ("pbs", {"words": "Exit_status 0", "log": CGROUP}, Ending.COMPLETED),
        ("pbs", {"words": "Exit_status 0", "log": CGROUP, "code": 1}, Ending.COMPLETED),
        ("pbs", {"words": "Exit_status 0", "log": CGROUP, "code": -9}, Ending.MEMORY),
        ("pbs", {"words": "Exit_status 265", "log": CGROUP, "code": None}, Ending.MEMORY),
        ("pbs", {"words": "Exit_status -29", "log": CGROUP, "code": None}, Ending.WALL_TIME),
    ],
)
def test_endings_that_need_several_signs(system, known, ending):
    assert SYSTEMS[system].ending_of(**{"words": "", "log": "", "errors": "", "code": 0} | known) is ending


@given(st.sampled_from(["slurm", "pbs", "lsf"]), st.text())
def test_a_banner_changes_no_listing(system, banner):
    [record] = SYSTEMS[system].read_listing(f"* {banner!r}\n{listing(system, 'RUN')}\n")
    assert record[:4] == ("1", "j", Stage.RUNNING, "")


# Settings


@pytest.mark.parametrize(
    ("system", "arguments", "seconds"),
    [
        ("slurm", "--time=90", 5400),
        ("slurm", "--time 1:30", 90),
        ("slurm", "-t2:00:00", 7200),
        ("slurm", "-t 1 -t 1-2", 93600),
        ("slurm", "--time=1-0:30", 88200),
        ("slurm", "--time=0", None),
        ("slurm", "--time-min=5 --mem=4", None),
        ("pbs", "-l select=2,walltime=1:00:00", 3600),
        ("lsf", "-W 1:30", 5400),
        ("lsf", "-W 10", 600),
        ("sge", "-l h_rt=1::", 3600),
    ],
)
def test_the_wall_time_is_read_as_the_queue_reads_it(system, arguments, seconds):
    assert SYSTEMS[system].wall_seconds(arguments.split()) == seconds


@pytest.mark.parametrize(
    ("cluster", "message"),
    [
        ({}, "exactly one of submit, queue and address"),
        ({"submit": "slurm", "queue": "slurm"}, "exactly one"),
        ({"submit": "torque"}, "torque"),
        ({"submit": "slurm", "jobs": 2}, "belong with queue"),
        ({"queue": "slurm", "arguments": ["-n2"]}, "belong with submit"),
        ({"submit": "slurm", "arguments": "--ntasks=2"}, "arguments"),
        ({"submit": "slurm", "poll": 0}, "above zero"),
        ({"submit": "slurm", "arguments": ["--array=1-4"]}, "'--array' cannot be used"),
        ({"submit": "slurm", "arguments": ["--wait"]}, "'--wait' cannot be used"),
        ({"submit": "pbs", "arguments": ["-W", "block=true"]}, "cannot be used"),
        ({"submit": "lsf", "arguments": ["-K"]}, "cannot be used"),
        ({"submit": "sge", "arguments": ["-sync", "y"]}, "'-sync y' cannot be used"),
        ({"submit": "slurm"}, "function"),
    ],
)
def test_wrong_settings_are_refused_before_anything_is_asked(tmp_path, cluster, message):
    study = at.Study.open(tmp_path, PLANE, budget=1)
    with pytest.raises(at.AsktellError, match=message):
        run(study, plane, cluster=cluster)
    assert not study.trials


def test_a_machine_that_cannot_submit_says_so(tmp_path):
    file = batch_study(tmp_path)
    assert "sbatch is not on the PATH" in cli("run", file, code=1, env={"PATH": ""}).stderr
    assert "sbatch is not on the PATH" in cli("check", file, env={"PATH": "", "TMPDIR": str(tmp_path)}).stderr


def test_check_shows_the_submission_and_its_doubts(tmp_path):
    arguments, cluster = ["--time=10", "--comment=a b", "-o", "mine"], "prologue = ['module load solver']"
    file = batch_study(tmp_path, "", "timeout = '1h'", arguments, cluster)
    env = stand_ins(
        tmp_path, sbatch='[ "${!#}" = --test-only ] && echo "no account" >&2; exit 1', squeue="", scancel=""
    )
    done = cli("check", file, env=env | {"TMPDIR": str(tmp_path)})
    assert "sbatch --time=10 '--comment=a b' -o mine --parsable" in done.stdout and "module load solver" in done.stdout
    for warning in ("'-o' has no effect", "1h is never reached", "could submit nothing: no account"):
        assert warning in done.stderr


# PBS and LSF, from submission to result

QUEUE = """
import json, os, subprocess, sys
from pathlib import Path
folder, command, words = Path(__file__).parent, sys.argv[1], sys.argv[2:]
def after(*flags):
    return next(words[place + 1] for place, word in enumerate(words) if word in flags)
jobs = {path.stem: (path.read_text(), path.with_suffix(".end").exists()) for path in folder.glob("*.job")}
if command in ("qsub", "bsub"):
    id = str(100 + len(jobs))
    (folder / f"{id}.sh").write_text(sys.stdin.read())
    (folder / f"{id}.job").write_text(after("-N", "-J"))
    with open(after("-o", "-oo"), "w") as log:
        script = ["sh", "-c", 'bash "$0.sh"; touch "$0.end"', folder / id]
        subprocess.Popen(script, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True, cwd="/")
    print(f"{id}.head" if command == "qsub" else f"Job <{id}> is submitted to default queue <normal>.")
for id, (name, has_ended) in jobs.items():
    is_killed = name.startswith("asktell-1-")
    if command == "qstat" and (not has_ended or {"-x", f"{id}.head"} <= set(words)):
        print(f"Job Id: {id}.head\\n    Job_Name = {name}\\n    job_state = {'F' if has_ended else 'R'}")
        print(f"    Exit_status = {-29 if is_killed else 0}\\n" if has_ended else "")
    if command == "bjobs":
        ending = "EXIT|-|TERM_RUNLIMIT: job killed after reaching LSF run time limit" if is_killed else "DONE|-|-"
        print(f"{id}|{ending if has_ended else 'RUN|-|-'}|{name}")
if command == "bjobs" and not jobs:
    sys.exit("No job found")
"""


@pytest.mark.parametrize(("system", "words"), [("pbs", "Exit_status -29"), ("lsf", "TERM_RUNLIMIT")])
def test_a_study_on_a_stand_in(tmp_path, system, words):
    (tmp_path / "queue.py").write_text(QUEUE)
    names = ("qsub", "qstat", "qdel", "bsub", "bjobs", "bkill")
    env = stand_ins(tmp_path, **{name: f'exec {sys.executable} -I {tmp_path}/queue.py {name} "$@"' for name in names})
    body = "if id == 1: os.kill(os.getppid(), signal.SIGTERM)"
    file = batch_study(tmp_path, body, "workers = 3", cluster="poll = 0.2", submit=system, budget=3)
    cli("run", file, "--once", env=env)
    cli("run", file, env=env)
    assert [trial.reason for trial in trials_of(tmp_path)] == ["", f"the job reached its wall time ({words})", ""]
    assert (events(tmp_path, "start"), len(list(tmp_path.glob("*.job")))) == ([0, 1, 2], 3)


# Parts that need no queue


def test_once_on_this_machine_leaves_its_simulations_running(tmp_path):
    file = write_study(tmp_path, "await_file('go')", "workers = 2", budget=3)
    assert "0 failed; 2 pending" in cli("run", file, "--once").stderr
    until(lambda: len(events(tmp_path, "start")) == 2)
    facts = json.loads(cli("status", file, "--format", "json").stdout)
    assert (facts["running"], facts["state"]) == (2, "idle")
    (tmp_path / "go").touch()
    until(lambda: cli("run", file, "--once").stdout)
    assert_all_true(tmp_path, 3)
    assert events(tmp_path, "start") == [0, 1, 2]


@pytest.mark.parametrize("harm", [None, "changed", "removed"])
def test_a_folder_is_restored_only_if_its_inputs_are_intact(tmp_path, harm):
    folder, outside = tmp_path / "run", tmp_path / "outside"
    for path in (folder / "case" / "deck", folder / "control" / "claim", outside / "mesh"):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("1")
    inputs = restoring.contents_of(folder, "control")
    (folder / "case" / "5").mkdir()
    for name in ("case/5/p", "results", "control/log"):
        (folder / name).touch()
    (folder / "link").symlink_to(outside)
    if harm == "changed":
        os.utime(folder / "case" / "deck", (0, 0))
    if harm == "removed":
        (folder / "case" / "deck").unlink()
    assert restoring.restored(folder, "control", inputs) == (harm is None)
    left = {path.name for path in tmp_path.rglob("*")} - {"deck"}
    assert left == {"run", "case", "control", "claim", "log", "outside", "mesh"}
