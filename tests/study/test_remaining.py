"""The loop that is safe to kill."""

import re
import signal
import subprocess

import pytest
import warm
from support import PLANE, ROOT, plane

import asktell as at
from asktell.adapters import run

# Kills the process just before its nth tell, after noting the design as evaluated.
SABOTAGE = """\
import sys
import asktell, psutil
real_tell, calls = asktell.Study.tell, []
def tell(study, id, outputs):
    calls.append(id)
    print(id, file=open("evaluated", "a"))
    if len(calls) == int(sys.argv[1]):
        psutil.Process().kill()
    real_tell(study, id, outputs)
asktell.Study.tell = tell
"""


@pytest.fixture
def study(tmp_path):
    return at.Study.open(tmp_path, PLANE, "sobol", budget=6, seed=1)


def test_the_readmes_loop_survives_kills_between_ask_and_tell(tmp_path):
    loop = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]

    def finish(name, *kills):
        (tmp_path / name).mkdir()
        for nth in (*kills, 0):
            done = subprocess.run([*warm.python(), "-c", SABOTAGE + loop, str(nth)], cwd=tmp_path / name)
            assert done.returncode in ((-9, signal.SIGTERM) if nth else (0,))  # the second is its code on Windows
        return at.Study.open(tmp_path / name / "beam.study")

    killed, steady = finish("killed", 2, 11, 17), finish("steady")
    assert (len(killed.history), len(killed.pending)) == (30, 0)
    assert killed.history.X.tolist() == steady.history.X.tolist()
    # Only the evaluation that each kill cut off was made again.
    assert sorted(map(int, (tmp_path / "killed" / "evaluated").read_text().split())) == sorted([*range(30), 1, 11, 27])


def test_a_second_loop_or_run_is_refused_until_the_first_has_left(study):
    for _ in study.remaining():
        with pytest.raises(at.AsktellError, match="already being run by process"):
            next(at.Study.open(study.path).remaining())
        with pytest.raises(at.AsktellError, match="already being run by process"):
            run(study, plane)
        break
    assert [trial.id for trial in study.remaining()] == list(range(6))


def test_ask_never_hands_out_a_pending_trial(study):
    study.ask(2)
    assert [trial.id for trial in at.Study.open(study.path).ask(2)] == [2, 3]


def test_what_another_process_settles_meanwhile_is_not_evaluated(study):
    other, evaluated = at.Study.open(study.path), []
    for trial in study.remaining(4):
        if not evaluated:
            other.tell(1, {"a": 1, "b": 1})
            other.cancel(2)
        evaluated.append(trial.id)
        study.tell(trial.id, plane(trial.params))
    assert evaluated == [0, 3, 4, 5, 6]


def test_a_batch_of_none_would_never_end(study):
    with pytest.raises(at.AsktellError, match="at least 1"):
        next(study.remaining(0))
