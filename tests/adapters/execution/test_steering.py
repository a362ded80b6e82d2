"""Changing one's mind about a study from the command line, also while it runs."""

import json

import pytest
from support import PLANE, cli, edit, events, plane, processes_of, rows, start, until, write_study

import asktell as at
from asktell.adapters import run, situation
from asktell.adapters.study_file import StudyFile
from asktell.study.driving import Driver


def study_in(folder):
    return at.Study.open(folder / "study.study")


def status(file):
    return json.loads(cli("status", file, "--format", "json").stdout)


def finished(driver):
    said = driver.communicate(timeout=90)[1]
    assert driver.returncode == 0, said
    return said


def left_pending(file, n):
    """As by a run that was killed."""
    Driver.of(StudyFile.read(file).open(file.with_suffix(".study"))).ask_as_written(n, None)


def test_designs_settled_while_they_wait_or_run_are_not_paid_for(tmp_path):
    file = write_study(tmp_path, "if id == 0: await_file('never')", budget=5)
    left_pending(file, 5)
    driver, study = start("run", file), study_in(tmp_path)
    until(lambda: events(tmp_path, "start"))
    study.cancel(1), study.fail(2), study.tell(3, {"a": 1, "b": 1}), study.cancel(0)
    finished(driver)
    assert (events(tmp_path, "start"), events(tmp_path, "end")) == ([0, 4, 5, 6], [4, 5, 6])
    assert not processes_of(tmp_path)


def test_status_and_cancel_with_and_without_a_driver(tmp_path):
    file = write_study(tmp_path, "await_file(f'go{id}')", "workers = 2", budget=2)
    driver = start("run", file)
    until(lambda: len(events(tmp_path, "start")) == 2)
    assert f"The driver is process {driver.pid}" in (shown := cli("status", file).stdout)
    assert "Trial 1 has been running since 2" in shown
    driver.kill(), driver.communicate()
    (tmp_path / "go0").touch()
    until(lambda: situation(study_in(tmp_path)).jobs[0].state == "finished")
    assert [status(file)[key] for key in ("driver", "state", "running", "to_collect")] == [None, "idle", 1, 1]
    assert "it is" not in cli("cancel", file, 1, 7, code=1).stderr and status(file)["cancelled"] == 0
    cli("cancel", file, 1)
    until(lambda: not processes_of(tmp_path))


def test_enqueue_rerun_and_a_gentle_stop_during_a_run(tmp_path):
    file = write_study(tmp_path, "if id in (1, 2): await_file(f'go{id}')", budget=20)
    driver = start("run", file)
    until(lambda: 1 in events(tmp_path, "start"))
    assert "row 3" in cli("enqueue", file, "-", input="x,y\n0.5,0.5\n2,0\n", code=1).stderr
    assert "Enqueued 1 design" in cli("enqueue", file, "-", input="X;y;note\n0,25;0,75;mine\n").stderr
    assert "which is running the study" in cli("rerun", file, 0).stderr
    (tmp_path / "go1").touch()
    until(lambda: 2 in events(tmp_path, "start"))
    cli("stop", file)
    assert status(file)["state"] == "stopping"
    (tmp_path / "go2").touch()
    assert "a stop was asked for" in finished(driver)
    assert (events(tmp_path, "end"), study_in(tmp_path).history.X[2].tolist()) == ([0, 0, 1, 2], [0.25, 0.75])
    assert "No run is working" in cli("stop", file).stderr


def test_a_run_that_is_out_of_time_says_what_is_pending(tmp_path):
    file = write_study(tmp_path, "time.sleep(2)", budget=9)
    edit(file, "seed = 1", "seed = 1\nstop = { after = '1.5s' }")
    left_pending(file, 3)
    said = cli("run", file).stderr
    assert "time of 1.5s is up" in said and "2 designs still pending" in said and events(tmp_path, "end") == [0]


@pytest.mark.parametrize("limits", [[], [at.Constraint("a", max=-99)]])
def test_a_run_stops_once_it_has_stalled(tmp_path, limits):
    study = at.Study.open(tmp_path, at.Problem(PLANE.variables, PLANE.objectives, limits), "sobol", 99, 1)
    values = iter([*range(0, -10, -1), *[0] * 89])
    run(study, lambda _: [next(values), 0], stop={"stalled": 4})
    assert len(study.history) == 14
    study.rerun([13])
    study.enqueue({"x": 0, "y": 0})
    run(study, lambda _: [0, 0], stop={"stalled": 3})
    assert len(study.history) == 15


def test_a_run_without_an_objective_stalls_once_a_design_is_feasible(tmp_path):
    study = at.Study.open(tmp_path, at.Problem(PLANE.variables, [], [at.Constraint("a", max=2)]), "sobol", 99, 1)
    run(study, lambda params: {"a": params["x"]}, stop={"stalled": 12})
    assert len(study.history) == 13


def test_a_run_goes_on_while_the_models_expect_a_clear_gain(tmp_path, caplog):
    study = at.Study.open(tmp_path, at.Problem.box([0], [1], 1), "sobol", 30, 1)
    for step in range(12):
        study.enqueue({"x1": 0.5 + step / 24})
    run(study, lambda params: [1 + params["x1"]], stop={"stalled": 11})
    assert study.front().F[0, 0] < 1.1
    assert "the models expect a clear gain" in caplog.text


def test_a_function_that_is_running_shows(tmp_path):
    study, seen = at.Study.open(tmp_path, PLANE, budget=2), []
    run(study, lambda params: seen.extend(situation(at.Study.open(tmp_path)).jobs) or plane(params))
    assert [(job.id, job.state) for job in seen] == [(0, "running"), (1, "running")]


def test_withdraw_replace_and_the_export(tmp_path):
    file = write_study(tmp_path, None)
    cli("ask", file, "-n", 3)
    cli("tell", file, "-", input="id,a,b\n0,-9,-9\n1,1,2\n2,-5,-5\n")
    assert "--replace corrects it" in cli("tell", file, "-", input="id,a,b\n2,2,1\n", code=1).stderr
    cli("tell", file, "-", "--replace", input="id,a,b\n2,2,1\n")
    cli("withdraw", file, 0, "--reason", "=wrong units")
    front = cli("front", file)
    assert [row["id"] for row in rows(front.stdout)] == ["1", "2"] and "1 result withdrawn" in front.stderr
    exported = cli("export", file).stdout
    assert [rows(exported)[0][key] for key in ("status", "reason")] == ["withdrawn", "'=wrong units"]
    cli("tell", file, "-", "--dir", tmp_path / "other", input=exported)
    assert at.Study.open(tmp_path / "other").history.F.tolist() == [[1, 2], [2, 1]]


def test_views_follow_the_file_as_it_stands_and_write_nothing(tmp_path):
    file = write_study(tmp_path, None)
    cli("tell", file, "-", input="x,y,a,b\n0.1,0,1,9\n0.5,0.9,2,8\n0.6,0,3,7\n0.7,0,4,3\n")
    journal = (tmp_path / "study.study" / "journal.msgpack").read_bytes()
    edit(file, "x = { low = 0,", "x = { low = 0.2,")
    edit(file, "seed = 1", "seed = 1\nrules = ['y <= 0.5']\nconstraints = { b = { max = 5 } }")
    left_out = "Left out: 2 results beyond the bounds or rules, 1 result beyond a limit."
    for command in (["front"], ["pick", "--best", "a"]):
        done = cli(command[0], file, *command[1:])
        assert [row["id"] for row in rows(done.stdout)] == ["3"] and left_out in done.stderr
    cli("report", file, "-o", tmp_path / "page.html")
    assert left_out in (tmp_path / "page.html").read_text()
    assert "left out of the front: 3 results" in cli("check", file).stdout
    assert (tmp_path / "study.study" / "journal.msgpack").read_bytes() == journal


def test_jobs_are_adopted_across_a_change_of_the_problem(tmp_path):
    file = write_study(tmp_path, "if id: await_file('go')", budget=2)
    driver = start("run", file)
    until(lambda: 1 in events(tmp_path, "start"))
    driver.kill(), driver.communicate()
    (tmp_path / "go").touch()
    edit(file, "[objectives]", "z = { low = 0, high = 5 }\nw = { value = 3 }\n[earlier]\nz = 2\nw = 3\n[objectives]")
    edit(file, '"nsga2"', '"de"')
    assert "the variable z is new, and was 2 so far" in cli("run", file).stderr
    assert (events(tmp_path, "start"), study_in(tmp_path).history.X[:, 2].tolist()) == ([0, 1], [2, 2])
