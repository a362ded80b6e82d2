import json
import resource
import subprocess
import sys

import pytest
from support import PLANE, cli, events, plane, rows, write_study

import asktell as at


@pytest.mark.slow
def test_init_check_run_and_every_way_to_look(tmp_path):
    folder = tmp_path / "my études"
    folder.mkdir()
    cli("init", cwd=folder)
    file = folder / "study.toml"
    assert "exists already" in cli("init", cwd=folder, code=1).stderr
    assert json.loads(cli("status", file, "--format", "json").stdout)["done"] == 0
    checked = cli("check", file).stdout
    assert '"width": 35.0' in checked
    assert "mass = 6.615" in checked
    assert sorted(path.name for path in folder.iterdir()) == ["simulator.py", "study.toml"]

    front = rows(cli("run", "my études/study.toml", "--budget", 20, cwd=tmp_path).stdout)
    assert front == rows(cli("front", file).stdout)
    first, middle, last = rows(cli("front", file, "--size", 3).stdout)
    assert (first, middle in front[1:-1], last) == (front[0], True, front[-1])
    assert rows(cli("pick", file, "--best", "mass").stdout) == front[:1]
    assert rows(cli("pick", file, "--weights", "mass=0,stiffness=1").stdout) == front[-1:]
    exported = json.loads(cli("export", folder / "study.study", "--format", "json").stdout)
    assert [row["id"] for row in exported] == list(range(20))
    assert list(exported[0]) == ["id", "status", "width", "height", "metal", "mass", "stiffness", "stress"]
    cli("report", file, "-o", tmp_path / "page.html")
    assert "my études" in (tmp_path / "page.html").read_text()


def test_extending_the_budget_repeats_nothing(tmp_path):
    file = write_study(tmp_path, simulator="workers = 3", budget=4)
    for budget in ([], ["--budget", 6], ["--budget", 8], []):
        cli("run", file, *budget)
    assert events(tmp_path, "start") == list(range(8))


def test_a_process_for_every_ask_and_tell_gives_the_run_of_one_process(tmp_path):
    file, whole = (
        write_study(tmp_path, None, budget=12, algorithm="auto"),
        at.Study.open(tmp_path / "whole", PLANE, "auto", 12, 1),
    )
    while asked := json.loads(cli("ask", file, "-n", 4, "--format", "json").stdout):
        assert asked == [{"id": trial.id, **trial.params} for trial in whole.ask(4)]
        cli("tell", file, "-", input="\n".join(json.dumps({"id": row["id"], **plane(row)}) for row in asked))
        for row in asked:
            whole.tell(row["id"], plane(row))
    assert len(whole.history) == 12


def test_a_small_space_says_that_it_is_exhausted(tmp_path):
    file = write_study(tmp_path, budget=20)
    file.write_text(file.read_text().replace("high = 1 }", "high = 1, integer = true }"))
    assert "space is exhausted" in cli("run", file).stderr
    assert sorted((row["x"], row["y"]) for row in rows(cli("export", file).stdout)) == [
        (x, y) for x in "01" for y in "01"
    ]


def test_mistakes_give_one_message_and_leave_nothing(tmp_path):
    file = write_study(tmp_path)
    text = file.read_text()
    (tmp_path / "bad.csv").write_text("x,y,a,b\n0,0,1,one\n")
    for arguments, change, message in [
        (["run", file], ('"{python}"', '"no-such-solver"'), "'no-such-solver' was not found"),
        (["run", file], ("sim.py", "gone.py"), "gone.py was not found"),
        (["run", file], ("{here}", "{hree}"), "Did you mean 'here'"),
        (["run", file], ("seed = 1", 'rules = ["x > 2"]'), "satisfies the rules"),
        (["run", tmp_path / "none.toml"], ("", ""), "none.toml: No such file"),
        (["tell", file, tmp_path / "bad.csv"], ("", ""), "row 2, column 'b'"),
        (["compare", "-a", "nsga", "-p", "zdt1", "--dir", tmp_path / "runs"], ("", ""), "Did you mean"),
    ]:
        file.write_text(text.replace(*change))
        done = cli(*arguments, code=1)
        assert message in done.stderr
        assert (done.stdout, len([line for line in done.stderr.splitlines() if line[0] != " "])) == ("", 1)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bad.csv", "sim.py", "study.toml"]


def test_the_study_file_may_narrow_bounds_but_not_change_the_seed(tmp_path):
    file = write_study(tmp_path, None, budget=30)
    cli("ask", file, "-n", 4)
    file.write_text(file.read_text().replace("x = { low = 0,", "x = { low = 0.9,"))
    assert min(float(row["x"]) for row in rows(cli("ask", file, "-n", 9).stdout)) >= 0.9
    assert len(rows(cli("ask", file, "--pending").stdout)) == 9
    file.write_text(file.read_text().replace("seed = 1", "seed = 2"))
    assert "seed is 1 in the stored study" in cli("ask", file, code=1).stderr


def test_salvage(tmp_path):
    file = write_study(tmp_path, None)
    cli("tell", file, "-", input="x,y,a,b\n0,0,1,1\n")
    (tmp_path / "study.study" / "journal.msgpack").unlink()
    assert "salvage" in cli("status", file, code=1).stderr
    assert "1 evaluation" in cli("salvage", file).stderr
    assert at.Study.open(tmp_path / "study.study").trials == [at.Trial(0, {"x": 0, "y": 0}, {"a": 1, "b": 1}, "done")]


def test_the_options_of_tell_pick_and_retry_and_the_counts_of_status(tmp_path):
    file = write_study(tmp_path, None, budget=9)
    file.write_text(file.read_text() + "[constraints]\na = { max = 2000 }\n")
    cli("ask", file, "-n", 7)
    table = "id\ta\tb\n0\t1.000\t9\n1\t2.000\t5\n2\t3.000\t1\n3\tnan\t1\n4\tnan\t1\n5\tnan\t1\n"
    cli("tell", file, "-", "--decimal", ",", input=table)
    assert [(row["id"], row["a"]) for row in rows(cli("pick", file, "--weights", "0,1").stdout)] == [("1", "2000.0")]
    cli("retry", file, 4)
    status = json.loads(cli("status", file, "--format", "json").stdout)
    counts = {"left_to_ask": 2, "pending": 2, "done": 3, "failed": 2, "feasible": 2, "front": 2}
    assert {name: status[name] for name in counts} == counts


def test_compare_tests_the_difference_and_resumes(tmp_path):
    arguments = [
        "compare",
        "-a",
        "sobol",
        "-a",
        "nsga2:population_size=20",
        "-p",
        "zdt1:n_variables=4",
        "--budget",
        600,
        "--seeds",
        5,
    ]
    first = cli(*arguments, "--workers", 2, "--format", "csv", "--plot", "plot.html", cwd=tmp_path)
    assert [(row["wins"], row["losses"]) for row in rows(first.stdout)] == [("0", "1"), ("1", "0")] * 2
    again = cli(*arguments, "--format", "csv", cwd=tmp_path)
    assert (first.stderr.count("finished"), again.stderr.count("finished"), again.stdout) == (10, 0, first.stdout)
    assert "hypervolume ratio" in (tmp_path / "plot.html").read_text()


@pytest.mark.parametrize("what", ["table", "study file", "checkpoint"])
def test_input_past_a_limit_is_refused_under_a_memory_cap(tmp_path, what):
    file, huge = write_study(tmp_path, None), tmp_path / "huge"
    with huge.open("wb") as sparse:
        sparse.truncate(2**33)
    arguments = {
        "table": ["-m", "asktell", "tell", file, huge],
        "study file": ["-m", "asktell", "status", huge],
        "checkpoint": ["-c", f"import asktell; asktell.load({str(huge)!r})"],
    }[what]
    done = subprocess.run(
        [sys.executable, *arguments],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30)),
    )
    assert "larger than the limit" in done.stderr
