"""One batch job for each simulation, on real Slurm. Tests that are marked `alone` upset the whole cluster."""

import itertools
import json
import random
import re
import shutil
import signal
import subprocess
import time

import pytest
from rigs.batch import GRACEFUL, assert_all_true, batch_study, finished
from rigs.slurm import jobs, kill_daemon, live_jobs, slurm
from support import (
    PLANE,
    cli,
    edit,
    events,
    interrupt,
    interruptible,
    kill,
    most_at_once,
    stand_ins,
    start,
    trials_of,
    until,
)

import asktell as at
from asktell.adapters import Command, run

SBATCH, SQUEUE = shutil.which("sbatch"), shutil.which("squeue")
# Slurm lists a job for five minutes after its end. This squeue forgets it at once, as it has by the next cron run.
FORGETFUL = f'exec {SQUEUE} "${{@/--states=all/--noheader}}"'


@pytest.fixture(autouse=True)
def no_job_is_left(tmp_path):
    slurm("sinfo")
    yield
    try:
        until(lambda: not live_jobs(tmp_path), 20)
    finally:
        for id in live_jobs(tmp_path):
            slurm("scancel", id)


def test_200_simulations_with_20_kills_give_200_jobs(tmp_path):
    file, rng = batch_study(tmp_path, "time.sleep(0.2)", "workers = 8", budget=200), random.Random(1)
    # Half of the kills come as a submission begins, and half at any time.
    for number in range(20):
        before = len(list(tmp_path.glob("study.study/runs/*/.asktell/*/*.claim")))
        driver = start("run", file)
        until(lambda: len(list(tmp_path.glob("study.study/runs/*/.asktell/*/*.claim"))) > before)  # noqa: B023
        time.sleep(rng.uniform(0, 1.5 if number % 2 else 0.05))
        assert driver.poll() is None
        kill(driver)
    cli("run", file)
    assert (len(jobs(tmp_path)), live_jobs(tmp_path)) == (200, [])
    assert events(tmp_path, "start") == events(tmp_path, "end") == list(range(200))
    assert sorted(int(trial.info["job"]) for trial in trials_of(tmp_path)) == jobs(tmp_path)
    assert_all_true(tmp_path, 200)
    assert most_at_once(tmp_path) <= 8


@pytest.mark.parametrize(
    "sbatch",
    [
        "touch {here}/called; sleep 4; exec {real}",  # still on its way when the next driver looks
        "{real} >/dev/null; touch {here}/called; sleep 1",  # its answer never arrives
    ],
)
def test_a_kill_before_the_id_is_known_does_not_submit_twice(tmp_path, sbatch):
    file = batch_study(tmp_path, arguments=["--begin=now+8"], budget=1)
    driver = start("run", file, env=stand_ins(tmp_path, sbatch=sbatch.format(here=tmp_path, real=f'{SBATCH} "$@"')))
    until((tmp_path / "called").exists)
    kill(driver)
    cli("run", file)
    assert (jobs(tmp_path), events(tmp_path, "start")) == ([int(trials_of(tmp_path)[0].info["job"])], [0])


def test_a_submission_that_timed_out_but_got_through_is_not_repeated(tmp_path):
    sbatch = f'{SBATCH} "$@" >/dev/null; echo "sbatch: error: Socket timed out on send/recv operation" >&2; exit 1'
    cli("run", batch_study(tmp_path, budget=2), env=stand_ins(tmp_path, sbatch=sbatch))
    assert (len(jobs(tmp_path)), events(tmp_path, "end")) == (2, [0, 1])


def test_once_goes_on_from_cron_with_no_process_and_no_accounting(tmp_path):
    file = batch_study(tmp_path, "await_file('go')", "workers = 2", budget=5)
    env = stand_ins(tmp_path, squeue=FORGETFUL)
    for _ in range(2):
        done = cli("run", file, "--once", env=env)
        assert (done.stdout, len(jobs(tmp_path))) == ("", 2)
        assert "0 evaluations, 0 failed; 2 pending" in done.stderr
    (tmp_path / "go").touch()
    for n_jobs in (4, 5, 5):
        until(lambda: not live_jobs(tmp_path))
        done = cli("run", file, "--once", env=env)
        assert len(jobs(tmp_path)) == n_jobs
    assert done.stdout.startswith("id,")
    assert_all_true(tmp_path, 5)


def test_bad_designs_end_inside_their_jobs_with_no_driver(tmp_path):
    body = "if id < 3: print('folded' if id == 1 else 'residual = 1e9'), await_file('never')"
    settings = "workers = 4\nscreen = ['test', '{id}', '!=', '0']\nbad_design.messages = ['folded']"
    file = batch_study(tmp_path, body, settings + "\nstop_if = ['residual > 1']\noutputs.residual.key = 'residual'")
    cli("run", file, "--once")
    until(lambda: not live_jobs(tmp_path))
    cli("run", file)
    kinds = [trial.info.get("kind") for trial in trials_of(tmp_path)]
    assert (kinds, events(tmp_path, "start")) == (["rejected", "bad design", "bad design", None, None], [1, 2, 3, 4])


def test_once_does_not_spend_the_budget_on_a_solver_that_always_fails(tmp_path):
    file = batch_study(tmp_path, "sys.exit('no mesh')", "workers = 2\nmax_failures = 4", budget=20)
    for code in (0, 0, 1, 1):
        said = cli("run", file, "--once", code=code).stderr
        until(lambda: not live_jobs(tmp_path))
    assert "4 evaluations in a row failed" in said
    assert len(jobs(tmp_path)) == 4


@pytest.mark.parametrize("changes_input", [False, True])
def test_a_requeued_job_runs_again_in_a_clean_folder(tmp_path, changes_input):
    body = ("Path('params.json').write_text('{\"x\": 7}')" if changes_input else "") + GRACEFUL
    driver = start("run", batch_study(tmp_path, body, budget=1))
    until(lambda: events(tmp_path, "waiting"))
    slurm("scontrol", "requeue", *jobs(tmp_path))
    finished(driver)
    assert_all_true(tmp_path, 1)
    assert (events(tmp_path, "start"), len(jobs(tmp_path))) == ([0, 0], 1 + changes_input)


@pytest.mark.parametrize("is_listed", [True, False])
@pytest.mark.parametrize(
    ("ending", "kind", "reason"),
    [
        ("scancel", "cancelled job", "the job was cancelled (with scancel)"),
        ("wall time", "timeout", "the job reached its wall time"),
    ],
)
def test_an_ending_is_named_and_what_the_solver_left_is_not_read(tmp_path, is_listed, ending, kind, reason):
    file = batch_study(tmp_path, GRACEFUL, "retries = 2\nworkers = 2", ["--time=10"], budget=2)
    driver = start("run", file, env=stand_ins(tmp_path, **({} if is_listed else {"squeue": FORGETFUL})))
    until(lambda: events(tmp_path, "waiting"))
    [id] = jobs(tmp_path / "study.study" / "runs" / "0")
    slurm("scancel", id) if ending == "scancel" else slurm("scontrol", "update", f"job={id}", "EndTime=now+2")
    assert f"Trial 0 failed: {reason}" in finished(driver)
    cli("reread", file)
    first = trials_of(tmp_path)[0]
    assert (first.status, first.info["kind"], events(tmp_path, "start")) == ("failed", kind, [0, 1])


@pytest.mark.parametrize("launcher", [[], ["srun"]])
@pytest.mark.parametrize("is_listed", [True, False])
def test_a_solver_killed_for_memory_gives_no_result_though_its_wrapper_ends_well(tmp_path, launcher, is_listed):
    body = f"if id == 0: subprocess.run({launcher} + [sys.executable, '-c', 'x = b\"x\" * 2**29'])"
    file = batch_study(tmp_path, body, "workers = 2", ["--mem=150M"], budget=2)
    cli("run", file, env=stand_ins(tmp_path, **({} if is_listed else {"squeue": FORGETFUL})))
    first, second = trials_of(tmp_path)
    assert (first.status, first.info["kind"], second.status) == ("failed", "out of memory", "done")
    assert first.reason.startswith("the job ran out of memory")


def test_the_timeout_counts_neither_the_queue_nor_a_suspension(tmp_path):
    file = batch_study(tmp_path, "await_file('go' if id == 0 else 'never')", "timeout = 8", ["--begin=now+9"], budget=2)
    driver = start("run", file)
    until(lambda: events(tmp_path, "start"))
    slurm("scontrol", "suspend", *jobs(tmp_path))
    time.sleep(12)
    slurm("scontrol", "resume", *jobs(tmp_path))
    time.sleep(1)
    (tmp_path / "go").touch()
    finished(driver)
    assert [trial.reason for trial in trials_of(tmp_path)] == ["", "timeout after 8s"]


def test_a_refusal_stops_the_run_with_the_queues_message_and_costs_nothing(tmp_path):
    file = batch_study(tmp_path, "", "workers = 3", ["--partition=nowhere"], budget=3)
    assert "invalid partition specified: nowhere" in cli("check", file).stderr
    for once in ([], ["--once"]):
        assert "sbatch: error: invalid partition specified: nowhere" in cli("run", file, *once, code=1).stderr
    assert {trial.status for trial in trials_of(tmp_path)} == {"pending"}
    cli("run", batch_study(tmp_path, "", "workers = 3", budget=3))
    assert [trial.info["attempts"] for trial in trials_of(tmp_path)] == [1, 1, 1]


@pytest.mark.parametrize("once", [False, True])
def test_jobs_that_cannot_start_the_simulation_stop_the_run(tmp_path, once):
    file = batch_study(tmp_path, cluster='poll = 1\nprologue = ["modul load solver"]', budget=5)
    for _ in range(2 * once):
        cli("run", file, "--once")
        until(lambda: not live_jobs(tmp_path))
    said = cli("run", file, *["--once"] * once, code=1).stderr
    assert "ended before the simulation" in said and "modul: command not found" in said
    assert ([trial.status for trial in trials_of(tmp_path)], len(jobs(tmp_path))) == (["pending"], 2)


def test_jobs_that_failed_under_an_earlier_prologue_do_not_stop_the_mended_run(tmp_path):
    file = batch_study(tmp_path, cluster='poll = 1\nprologue = ["modul load solver"]', budget=1)
    for _ in range(2):
        cli("run", file, "--once")
        until(lambda: not live_jobs(tmp_path))
    assert "under the earlier arguments or prologue" in cli("run", batch_study(tmp_path, budget=1)).stderr
    assert_all_true(tmp_path, 1)


def test_a_run_says_that_queued_jobs_keep_their_arguments(tmp_path):
    cli("run", batch_study(tmp_path, arguments=["--partition=closed"], budget=1), "--once")
    assert "keep their earlier arguments" in cli("run", batch_study(tmp_path, budget=1), "--once").stderr
    cli("cancel", tmp_path / "study.toml", 0)


@pytest.mark.parametrize("command", ['["srun", "true"]', '["sh", "{here}/start.sh"]'])
def test_check_starts_no_launcher(tmp_path, command):
    (tmp_path / "start.sh").write_text(f"srun --chdir={tmp_path} true")
    file = batch_study(tmp_path)
    file.write_text(re.sub(r"(?m)^command = .*", f"command = {command}", file.read_text()))
    assert "no design is tried, since srun" in cli("check", file).stderr
    assert not jobs(tmp_path)


def test_a_cap_on_jobs_is_waited_out_without_hammering(tmp_path):
    sbatch = f"""
        echo >>{tmp_path}/calls
        if [ "$({SQUEUE} --noheader --format=%Z | grep -c {tmp_path}/)" -ge 2 ]; then
            echo "sbatch: error: QOSMaxSubmitJobPerUserLimit" >&2
            echo "sbatch: error: Batch job submission failed: Job violates accounting/QOS policy" >&2
            exit 1
        fi
        exec {SBATCH} "$@"
    """
    file = batch_study(tmp_path, "await_file('go')", "workers = 6", budget=6)
    driver = start("run", file, env=stand_ins(tmp_path, sbatch=sbatch))
    until(lambda: cli("status", file).stdout.count("not yet taken: sbatch: error: QOSMaxSubmitJobPerUserLimit") == 4)
    (tmp_path / "go").touch()
    assert finished(driver).count("The queue takes no job for now") == 1
    assert_all_true(tmp_path, 6)
    assert len(jobs(tmp_path)) == 6 and len((tmp_path / "calls").read_text()) < 20


def test_files_that_are_slow_to_appear_are_awaited(tmp_path):
    file, env = batch_study(tmp_path, budget=1), stand_ins(tmp_path, squeue=FORGETFUL)
    cli("run", file, "--once")
    until(lambda: not live_jobs(tmp_path))
    [outcome], [results] = tmp_path.rglob("1.outcome"), tmp_path.rglob("results.json")
    report, whole = outcome.read_text(), results.read_text()
    outcome.unlink(), results.write_text(whole[:9] + ', "b": 1}')
    cli("run", file, "--once", env=env)
    driver = start("run", file, env=env)
    time.sleep(5)
    outcome.write_text(report)
    time.sleep(3)
    results.write_text(whole)
    finished(driver)
    assert_all_true(tmp_path, 1)
    assert len(jobs(tmp_path)) == 1


def test_one_query_serves_all_jobs_and_ctrl_c_cancels_only_this_studys(tmp_path):
    own, other = tmp_path / "own", tmp_path / "other"
    held = batch_study(other, arguments=["--partition=closed"], budget=1)
    assert "PartitionDown" in until(lambda: cli("run", held, "--once").stderr.partition("gives this reason")[2])
    file = batch_study(own, "await_file('go')", "workers = 6", cluster="", budget=6)
    env = stand_ins(tmp_path, squeue=f'date +%s.%N >>{tmp_path}/queries; exec {SQUEUE} "$@"')
    driver = start("run", file, env=env, preexec_fn=interruptible)
    until(lambda: len(events(own, "start")) == 6)
    slurm("scontrol", "requeuehold", jobs(own)[0])
    until(lambda: len((tmp_path / "queries").read_text().split()) > 2)
    times = [float(word) for word in (tmp_path / "queries").read_text().split()]
    assert min(later - earlier for earlier, later in itertools.pairwise(times)) >= 5

    until(lambda: jobs(own, "pending"))
    facts = json.loads(cli("status", file, "--format", "json").stdout)
    assert (facts["queued"], facts["running"]) == (1, 5)
    assert f"job {jobs(other)[0]}: PartitionDown" in cli("status", held).stdout
    interrupt(driver)
    driver.send_signal(signal.SIGINT)
    finished(driver, 130)
    until(lambda: not live_jobs(own), 20)
    assert live_jobs(other) and {trial.status for trial in trials_of(own)} == {"pending"}

    (own / "go").touch()
    cli("run", file)
    assert_all_true(own, 6)
    cli("cancel", held, 0)
    assert not live_jobs(other)


def test_a_heterogeneous_job_is_seen_and_cancelled(tmp_path):
    """It needs two nodes, and so stays in the queue."""
    file = batch_study(tmp_path, arguments=["--ntasks=1", ":", "--ntasks=2"], budget=1)
    cli("run", file, "--once")
    leader, _ = live_jobs(tmp_path)
    assert json.loads(cli("status", file, "--format", "json").stdout)["queued"] == 1
    assert slurm("scontrol", "show", "job", leader).count("/1.log") == 4
    cli("cancel", file, 0)
    assert not live_jobs(tmp_path)


def test_a_copy_of_a_study_leaves_the_originals_jobs_alone(tmp_path):
    file = batch_study(tmp_path / "original", arguments=["--hold"], budget=1)
    cli("run", file, "--once")
    shutil.copytree(file.parent, tmp_path / "copy")
    cli("cancel", tmp_path / "copy" / "study.toml", 0)
    slurm("scontrol", "release", *live_jobs(file.parent))
    cli("run", file)
    assert_all_true(file.parent, 1)


@pytest.mark.parametrize("name", ["a b%j'$(touch pwned)`touch pwned`;é", "back\\slash %j"])
def test_text_stays_text(tmp_path, name):
    comment = "--comment=$(touch pwned); `touch pwned` \n#SBATCH --partition=closed"
    file = batch_study(tmp_path / name, "await_file('go')", arguments=[comment, "--job-name=mine"], budget=1)
    assert "'--job-name=mine' has no effect" in cli("run", file, "--once").stderr
    assert "Comment=$(touch pwned); `touch pwned`" in slurm("scontrol", "show", "job", *jobs(tmp_path))
    (file.parent / "go").touch()
    cli("run", file)
    assert_all_true(file.parent, 1)
    assert (list(tmp_path.rglob("pwned")), len(list(tmp_path.rglob("1.log")))) == ([], 1)


def test_from_python_each_simulation_has_a_job_of_several_tasks(tmp_path):
    script = 'echo "a = $(srun printenv SLURM_PROCID | sort -u | wc -l)"; echo "b = $FROM_PROLOGUE"'
    command = Command(["sh", "-c", script], results="stdout.txt", keep="never")
    study = at.Study.open(tmp_path / "s", PLANE, "sobol", budget=2)
    cluster = {"submit": "slurm", "arguments": ["--ntasks", "3"], "prologue": ["export FROM_PROLOGUE=4"], "poll": 1}
    run(study, command, 2, cluster=cluster)
    assert (study.history.F.tolist(), list((tmp_path / "s" / "runs").iterdir())) == ([[3, 4], [3, 4]], [])


@pytest.mark.alone
@pytest.mark.parametrize("requeue", ["--requeue", "--no-requeue"])
def test_preemption_blames_no_design(tmp_path, requeue):
    driver = start("run", batch_study(tmp_path, GRACEFUL, arguments=["--partition=spare", requeue], budget=1))
    until(lambda: events(tmp_path, "waiting"))
    slurm("sbatch", "--partition=urgent", "--exclusive", "--ntasks=32", "--output=/dev/null", "--wait", "--wrap=true")
    finished(driver)
    assert_all_true(tmp_path, 1)
    assert events(tmp_path, "start") == [0, 0]


@pytest.mark.alone
def test_preemption_with_a_grace_time_gives_no_early_iterate_and_blames_no_design(tmp_path):
    """Only the steps are signalled. One solver then ends well and one dies, with and without a driver to see it."""
    body = GRACEFUL.replace("id == 0", "id < 2").replace("for number in (", "for number in () if id else (")
    files = [batch_study(tmp_path / name, body, "workers = 2", ["--partition=grace"], budget=2) for name in "ab"]
    for file in files:
        edit(file, 'command = ["{python}"', 'command = ["srun", "--error=/dev/null", "{python}"')
    driver = start("run", files[0])
    cli("run", files[1], "--once")
    until(lambda: all(len(events(file.parent, "waiting")) == 2 for file in files))
    slurm("sbatch", "--partition=urgent", "--exclusive", "--ntasks=32", "--output=/dev/null", "--wrap=true")
    until(lambda: not live_jobs(files[1].parent))
    later_driver = start("run", files[1], env=stand_ins(tmp_path, squeue=FORGETFUL))
    for file, each in zip(files, (driver, later_driver), strict=True):
        assert finished(each).count("was pre-empted") == 2
        assert_all_true(file.parent, 2)


@pytest.mark.alone
def test_a_failed_node_blames_no_design(tmp_path):
    driver = start("run", batch_study(tmp_path, GRACEFUL, arguments=["--no-requeue"], budget=1))
    until(lambda: events(tmp_path, "waiting"))
    node = slurm("sinfo", "--noheader", "--format=%N")
    slurm("scontrol", "update", f"node={node}", "state=down", "reason=test")
    slurm("scontrol", "update", f"node={node}", "state=resume")
    assert "lost its node" in finished(driver)
    assert_all_true(tmp_path, 1)


@pytest.mark.alone
def test_a_controller_that_is_down_is_waited_out(tmp_path):
    first = batch_study(tmp_path / "running", "await_file('go')", budget=2)
    second = batch_study(tmp_path / "new", budget=1)
    drivers = [start("run", first)]
    until(lambda: events(first.parent, "start"))
    kill_daemon("slurmctld")
    try:
        (first.parent / "go").touch()
        assert "Unable to contact slurm controller" in cli("run", second, "--once").stderr
        drivers.append(start("run", second))
        assert "Trial 0 has" in cli("status", first).stdout
        time.sleep(5)
    finally:
        subprocess.run(["slurmctld"], check=True)
    assert "The queue does not answer" in finished(drivers[0])
    finished(drivers[1])
    assert_all_true(first.parent, 2), assert_all_true(second.parent, 1)
    assert len(jobs(tmp_path)) == 3
