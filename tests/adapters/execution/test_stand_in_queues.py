"""
Clusters that no rig provides: several of them, federated ones, and those with a dead node.

Each stand-in takes a job and runs nothing. What its listing prints is up to the test.
"""

import json
import os
import signal
import subprocess
import time

import psutil
import pytest
from rigs.batch import assert_all_true, batch_study
from support import cli, edit, events, processes_of, stand_ins, trials_of, until

from asktell.adapters.execution.batch import dask_workers, queue
from asktell.adapters.execution.batch.settings import ClusterSettings

COMMANDS = {
    "slurm": ("sbatch", "squeue", "scancel", "sacct"),
    "pbs": ("qsub", "qstat", "qdel"),
    "lsf": ("bsub", "bjobs", "bkill"),
    "sge": ("qsub", "qstat", "qdel", "qacct"),
}
ANSWERS = {"slurm": "echo 12", "pbs": "echo 12.head", "lsf": "echo 'Job <12> is submitted'", "sge": "echo 12"}
DAY = 86400


def listed(system, state, cluster="home"):
    """A line of bash that prints the job in this state."""
    fields = f"<JB_job_number>12</JB_job_number><JB_name>$name</JB_name><state>{state}</state>"
    text = {
        "slurm": f"12|{state}|None|N/A|{cluster}|$name",
        "pbs": f"Job Id: 12.head\n    Job_Name = $name\n    job_state = {state}",
        "lsf": f"12|{state}|-|-|$name",
        "sge": f"<job_info><job_list>{fields}</job_list></job_info>",
    }[system]
    return f'echo "{text}"'


class Cluster:
    """The commands of one batch system, and a study of one design that uses them."""

    def __init__(self, folder, system, listing, answer=None, body="", arguments=(), prologue=""):
        self.folder, self.system, self.answer = folder, system, answer or ANSWERS[system]
        settings = f"poll = 0.1\nprologue = {json.dumps(prologue.splitlines())}"
        self.file = batch_study(folder, body, "", arguments, settings, system, budget=1)
        self.lists(listing)

    def lists(self, listing):
        submit, query, *others = COMMANDS[self.system]
        scripts = dict.fromkeys(others, "") | {
            submit: f"cat >job.sh; grep -o 'asktell-0-[0-9a-f]*' <<<\"$*\" | tail -n 1 >name; {self.answer}",
            query: f"name=$(cat name 2>/dev/null); {listing}",
        }
        note = f'cd "{self.folder}"; echo "${{0##*/}} $*" >>calls'
        self.environment = stand_ins(self.folder, **{name: f"{note}; {text}" for name, text in scripts.items()})

    def asktell(self, command, *arguments, code=0, **variables):
        return cli(command, self.file, *arguments, code=code, env=self.environment | variables)

    def calls(self, command):
        return [line for line in (self.folder / "calls").read_text().splitlines() if line.startswith(command)]

    @property
    def n_submissions(self):
        return len(self.calls(COMMANDS[self.system][0]))

    def start_job(self):
        return subprocess.Popen(["bash", self.folder / "job.sh"], env=self.environment)

    def age(self, seconds):
        """As if all that the job has left had been written so long ago."""
        for path in self.folder.glob("study.study/runs/0/.asktell/*/*"):
            then = path.stat().st_mtime_ns - seconds * 10**9
            if path.read_bytes().startswith(b"{"):
                facts = json.loads(path.read_text())
                times = {
                    key: facts[key] - seconds
                    for key in ("at", "left_at", "silent_since", "last_sign", "started", "finished")
                    if key in facts
                }
                path.write_text(json.dumps(facts | times))
            os.utime(path, ns=(then, then))

    def run_for_days(self):
        """What three runs from cron say, a day apart."""
        said = ""
        for _ in range(3):
            self.age(DAY)
            said += self.asktell("run", "--once").stderr
            if self.n_submissions > 1 or trials_of(self.folder)[0].status != "pending":
                break
        return said


def only_with(word, listing):
    return f'if [[ " $* " == *" {word} "* ]]; then {listing}; fi'


# Jobs that a plain listing does not show

ELSEWHERE = {
    "a cluster in the environment": {
        "system": "slurm",
        "variables": {"SBATCH_CLUSTERS": "near,far"},
        "answer": "echo '12;far'",
        "listing": only_with("--clusters=far", listed("slurm", "PENDING", "far")),
        "cancel": "scancel --clusters=far 12",
    },
    "one of several clusters, with no answer": {
        "system": "slurm",
        "arguments": ["-M", "near,far"],
        "answer": "echo 'Socket timed out' >&2",
        "listing": only_with("--clusters=near,far", listed("slurm", "PENDING", "far")),
        "cancel": "scancel --clusters=far 12",
    },
    "a sibling in a federation": {
        "system": "slurm",
        "listing": listed("slurm", "REVOKED") + "; " + only_with("--sibling", listed("slurm", "PENDING", "far")),
        "cancel": "scancel 12",
    },
    "another server": {
        "system": "pbs",
        "arguments": ["-q", "long@far"],
        "listing": only_with("@far", listed("pbs", "Q")),
        "cancel": "qdel 12.head",
    },
    "a moved job": {"system": "pbs", "listing": only_with("12.head", listed("pbs", "Q")), "cancel": "qdel 12.head"},
    "an old qstat": {
        "system": "pbs",
        "listing": f'if [ "$1" = -u ]; then echo "Job ID   Username Queue"; else {listed("pbs", "Q")}; fi',
        "cancel": "qdel 12.head",
    },
    "an old squeue": {
        "system": "slurm",
        "listing": f"case $* in *--Format*) echo 12PENDINGNoneN/Ahome$name;; *) {listed('slurm', 'PENDING')};; esac",
        "cancel": "scancel 12",
    },
}
QUICK = ("a cluster in the environment", "a moved job")


def assert_is_seen_and_cancelled(folder, cancel, variables=None, is_earlier_claim=False, **settings):
    cluster = Cluster(folder, **settings)
    cluster.asktell("run", "--once", **variables or {})
    if is_earlier_claim:
        [claim] = folder.rglob("1.claim")
        facts = json.loads(claim.read_text())
        del facts["cluster"]
        claim.write_text(json.dumps(facts))
    cluster.age(DAY)
    cluster.asktell("run", "--once")
    cluster.asktell("cancel", 0)
    assert (cluster.n_submissions, cluster.calls(cancel.split()[0])) == (1, [cancel])


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=() if case in QUICK else pytest.mark.slow) for case in ELSEWHERE]
)
def test_a_job_is_submitted_once_and_cancelled_wherever_it_is(tmp_path, case):
    assert_is_seen_and_cancelled(tmp_path, **ELSEWHERE[case])


@pytest.mark.slow
@pytest.mark.parametrize("case", ["a cluster in the environment", "another server"])
def test_so_is_one_whose_claim_names_no_cluster(tmp_path, case):
    assert_is_seen_and_cancelled(tmp_path, **ELSEWHERE[case], is_earlier_claim=True)


@pytest.mark.slow
def test_the_accounts_of_the_jobs_own_cluster_are_asked(tmp_path):
    cluster = Cluster(tmp_path, "slurm", "", "echo '12;far'")
    cluster.asktell("run", "--once", SLURM_CLUSTERS="far")
    cluster.asktell("run", "--once", SLURM_CLUSTERS="other")
    assert cluster.calls("sacct")[0].startswith("sacct --clusters=far ")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "listing"),
    [
        ("slurm", listed("slurm", "REVOKED")),
        ("pbs", only_with("12.head", "echo 'qstat: cannot connect to server far (errno=111)' >&2; exit 1")),
    ],
    ids=["revoked", "moved"],
)
def test_a_job_on_a_cluster_that_does_not_answer_is_not_given_up(tmp_path, system, listing):
    cluster = Cluster(tmp_path, system, listing)
    cluster.asktell("run", "--once")
    cluster.run_for_days()
    assert cluster.n_submissions == 1


def test_a_job_that_version_2_has_queued_runs_and_keeps_its_count_of_faults(tmp_path):
    cluster = Cluster(tmp_path, "lsf", listed("lsf", "DONE"), body="sys.exit(3)")
    edit(cluster.file, "[simulator]", "[simulator]\nretries = 1")
    cluster.asktell("run", "--once")
    [claim] = tmp_path.rglob("1.claim")
    names = (
        "steps",
        "environments",
        "stdin",
        "timeout",
        "ok_codes",
        "result_files",
        "licence_messages",
        "licence_files",
    )
    orders = json.loads(claim.with_suffix(".orders").read_text())
    claim.with_suffix(".orders").write_text(
        json.dumps({name: orders[name] for name in (*names, "inputs")} | {"folder": ""})
    )
    for path in list(claim.parent.iterdir()):
        path.rename(path.with_stem("2"))
    edit(tmp_path / "job.sh", "1.claim", "2.claim")
    assert "/adapters/execution/supervisor.py " in (tmp_path / "job.sh").read_text()
    claim.with_suffix(".fault").touch()

    cluster.start_job().wait()
    cluster.asktell("run", code=1)
    assert (trials_of(tmp_path)[0].reason, cluster.n_submissions) == ("exit code 3", 1)


# PBS


@pytest.mark.parametrize("has_other_jobs", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_limit_on_a_resource_is_waited_out_only_if_other_jobs_fill_it(tmp_path, has_other_jobs):
    refusal = 'echo "qsub: would exceed user me\'s limit on resource ncpus in complex" >&2; exit 1'
    cluster = Cluster(tmp_path, "pbs", f"name=other; {listed('pbs', 'R')}" if has_other_jobs else "", refusal)
    said = cluster.asktell("run", "--once", code=0 if has_other_jobs else 1).stderr
    assert ("takes no job for now" if has_other_jobs else "the queue refused the job") in said
    assert cluster.calls("qstat")[0] == f"qstat -u {psutil.Process().username()} -f -w"


def test_a_job_has_a_log_though_qsub_would_refuse_its_path(tmp_path):
    answer = 'if LC_ALL=C grep -q "[^ -~]" <<<"$*"; then echo "qsub: illegal -o value" >&2; else echo 12.head; fi'
    cluster = Cluster(tmp_path / "Träger", "pbs", listed("pbs", "Q"), answer, prologue="modul load solver")
    cluster.asktell("run", "--once")
    cluster.start_job().wait()
    [log] = tmp_path.rglob("1.log")
    assert "modul: command not found" in log.read_text()


# A dead node


@pytest.mark.parametrize(("state", "is_replaced"), [("UNKWN", True), ("RUN", True), ("SSUSP", False)])
def test_the_job_of_a_dask_worker_that_is_gone_is_replaced(tmp_path, monkeypatch, state, is_replaced):
    cluster = Cluster(tmp_path, "lsf", listed("lsf", state))
    monkeypatch.setenv("PATH", cluster.environment["PATH"])
    monkeypatch.setattr(queue, "_GATHERING", 0)
    monkeypatch.setattr(dask_workers.KeptWorkers, "_keep", lambda _: None)
    workers = dask_workers.KeptWorkers(None, None, ClusterSettings(queue="lsf", poll=1e-9), 1, tmp_path)
    workers._jobs["w"] = dask_workers._WorkerJob("12", "w", "", has_connected=True, heard_at=time.monotonic() - DAY)
    workers._drop_those_gone(dict(workers._jobs))
    assert (not workers._jobs, bool(cluster.calls("bkill -r 12"))) == (is_replaced, is_replaced)


def with_dead_node(folder, system, state):
    cluster = Cluster(folder, system, listed(system, state), body="await_file('never')")
    cluster.asktell("run", "--once")
    job = cluster.start_job()
    until(lambda: events(folder, "start"))
    job.kill(), job.wait()
    for process in processes_of(folder / "sim.py"):
        process.send_signal(signal.SIGKILL)
    return cluster


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "state", "cancel"),
    [
        ("lsf", "UNKWN", "bkill -r 12"),
        ("sge", "r", "qdel -f 12"),
    ],
)
def test_the_job_of_a_dead_node_is_cancelled_and_runs_again(tmp_path, system, state, cancel):
    cluster = with_dead_node(tmp_path, system, state)
    working_folder = os.open(tmp_path / "study.study" / "runs" / "0", os.O_RDONLY)
    said = cluster.run_for_days()
    assert cluster.calls(cancel) and "job 12" in said.lower()
    assert (cluster.n_submissions, trials_of(tmp_path)[0].status) == (2, "pending")
    with pytest.raises(FileNotFoundError):  # a solver that comes back to life cannot write into the new attempt
        os.open("results.json", os.O_CREAT, dir_fd=working_folder)
    os.close(working_folder)


@pytest.mark.slow
@pytest.mark.parametrize(("system", "state"), [("slurm", "SUSPENDED"), ("lsf", "SSUSP"), ("sge", "S"), ("pbs", "S")])
def test_a_suspended_job_may_be_silent_for_days(tmp_path, system, state):
    cluster = with_dead_node(tmp_path, system, state)
    cluster.run_for_days()
    assert (cluster.n_submissions, cluster.calls(COMMANDS[system][2])) == (1, [])


@pytest.mark.slow
@pytest.mark.parametrize(("system", "state"), [("slurm", "COMPLETING"), ("lsf", "UNKWN"), ("sge", "r")])
def test_a_finished_job_that_stays_listed_is_mentioned_and_collected(tmp_path, system, state):
    cluster = Cluster(tmp_path, system, listed(system, state))
    cluster.asktell("run", "--once")
    cluster.start_job().wait()
    assert "job 12" in cluster.run_for_days().lower()
    assert_all_true(tmp_path, 1)
    assert cluster.n_submissions == 1
