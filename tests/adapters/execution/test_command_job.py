"""Which attempts at a command count, and which are made again."""

import contextlib
import json
import os

import pytest
from support import PLANE, given_by, opened_job, processes_of, until

import asktell as at
from asktell.adapters import Command, RunError, run
from asktell.adapters.execution.jobs import observing, waiting
from asktell.adapters.execution.system import processes as system
from asktell.study.driving import Driver

SUCCEED = """echo '{"a": 1, "b": 2}' > results.json"""


def shell(folder, script, **settings):
    """A command that adds a line to `starts` whenever it is run."""
    return Command(["sh", "-c", f'echo >> "$0/starts"; {script}', "{here}"], here=folder, **settings)


def starts(folder):
    return (folder / "starts").read_text().count("\n") if (folder / "starts").exists() else 0


def job(command, x=0.5):
    return opened_job(command, {"x": x, "y": 0.0}, command.here / "run")


@pytest.fixture
def study(tmp_path):
    return at.Study.open(tmp_path / "s", PLANE, "sobol", budget=1, seed=1)


def test_a_folder_left_by_another_design_gives_no_result(tmp_path):
    command = shell(tmp_path, "echo 'a = {x}'; echo 'b = 0'", results="stdout.txt")
    assert [given_by(job(command, x))[1]["a"] for x in (0.25, 0.75, 0.75)] == [0.25, 0.75, 0.75]
    assert starts(tmp_path) == 2


def test_a_failed_step_is_not_hidden_by_the_next(tmp_path):
    outcome = given_by(job(Command([["sh", "-c", "exit 3"], ["sh", "-c", SUCCEED]], here=tmp_path)))
    assert outcome == ("exit code 3 in step 1 (sh)", {})


@pytest.mark.parametrize(("end", "failure"), [("kill -9 $$", "killed by SIGKILL"), ("exit 255", "exit code 255")])
def test_what_a_dakota_driver_wrote_before_it_died_is_not_read(tmp_path, end, failure):
    outcome = given_by(job(shell(tmp_path, f"echo 1 2 > results.out; {end}", dakota="standard")))
    assert outcome == (failure, {})


def test_a_solver_that_waited_for_its_licence_and_succeeded_runs_once(tmp_path):
    script = f"test -e ../waited || echo 'no seats, queueing'; touch ../waited; {SUCCEED}"
    outcome = given_by(job(shell(tmp_path, script, no_licence={"messages": ["no seats"], "wait": 0})))
    assert (outcome[1], starts(tmp_path)) == ({"a": 1, "b": 2}, 1)


def test_every_attempt_starts_in_a_clean_folder(tmp_path):
    script = f"mkdir out || exit 9; test -e ../tried || exec sh -c 'touch ../tried; exit 1'; {SUCCEED}"
    outcome = given_by(job(shell(tmp_path, script, retries=1, retry_wait=0)))
    assert (*outcome, starts(tmp_path)) == (None, {"a": 1, "b": 2}, 2)


def test_results_that_a_power_cut_emptied_are_made_again(tmp_path):
    first = job(shell(tmp_path, SUCCEED))
    first()
    claim = first.attempts.control / "1.claim"
    claim.write_text(json.dumps(json.loads(claim.read_text()) | {"boot": "an earlier one"}))
    (first.folder / "results.json").write_text("")
    assert (given_by(job(first.command))[1], starts(tmp_path)) == ({"a": 1, "b": 2}, 2)


def test_a_job_on_another_host_is_awaited_while_its_heart_beats(tmp_path, monkeypatch):
    class Clock:
        """Ten seconds pass at each sleep. The other host beats at each, and finishes after five minutes."""

        now = 0

        def monotonic(self):
            return self.now

        time = monotonic

        def sleep(self, _):
            self.now += 10
            os.utime(claim, (self.now, self.now))
            if self.now == 300:
                (remote.folder / "results.json").write_text('{"a": 7, "b": 8}')
                report = {"end": "exit", "code": 0, "started": 0, "finished": 300}
                claim.with_suffix(".outcome").write_text(json.dumps(report))

    remote = job(shell(tmp_path, SUCCEED))
    claim = remote.attempts.control / "1.claim"
    claim.write_text(json.dumps(system.identity(os.getpid()) | {"host": "elsewhere"}))
    monkeypatch.setattr(observing, "time", clock := Clock())
    monkeypatch.setattr(waiting, "time", clock)
    assert (given_by(remote)[1], starts(tmp_path)) == ({"a": 7, "b": 8}, 0)


def test_every_retry_of_a_trial_runs_it_again(study, tmp_path):
    for script in ("exit 1", "exit 2", SUCCEED):
        with contextlib.suppress(RunError):
            run(study, shell(tmp_path, script))
        study.retry()
    assert (study.history.F.tolist(), starts(tmp_path)) == ([[1, 2]], 3)


def test_a_folder_is_kept_until_its_result_is_recorded(study, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    command = shell(tmp_path, SUCCEED, keep="never")
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(Driver, "observe", full)
        run(study, command)
    assert (run(study, command).F.tolist(), starts(tmp_path)) == ([[1, 2]], 1)


def test_a_supervisor_takes_the_next_simulation_and_carries_nothing_over(tmp_path, monkeypatch):
    script = 'echo "a = $PPID"; echo "b = $((LOAD))"; test {id} != 1 || sleep 600'
    study = at.Study.open(tmp_path / "s", PLANE, "sobol", budget=4)
    command = Command(["sh", "-c", script], results="stdout.txt", timeout=1)
    run(study, command, on_result=lambda trial: monkeypatch.setenv("LOAD", "7") if trial.id == 2 else None)
    (first, _), (third, _), (fourth, load) = study.history.F[[0, 2, 3]]
    assert (first == third, third == fourth, load) == (True, False, 7)
    until(lambda: not processes_of(tmp_path))
