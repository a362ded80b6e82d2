import shutil
import subprocess
import sys

import numpy as np
import psutil
import pytest
from scipy.integrate import trapezoid
from support import ROOT, cli, needs, path_with_asktell, rows

import asktell as at
from asktell.adapters.study_file import StudyFile

EXAMPLES = ROOT / "examples"


def evaluated(name, folder, budget):
    """On one worker, so that the seed alone decides what is found."""
    ran = cli("run", EXAMPLES / name / "study.toml", "--dir", folder, "--budget", budget, "--workers", 1)
    study = at.Study.open(folder)
    trials = study.trials
    assert len(rows(ran.stdout)) == len(study.front()) >= 3
    assert len(trials) == budget
    return [trial.params | trial.outputs for trial in trials if trial.status == "done"]


@pytest.mark.parametrize("name", ["welded_beam", "speed_reducer"])
def test_the_programs_agree_with_the_built_in_problems(tmp_path, name):
    results, benchmark = evaluated(name, tmp_path, 30), at.problems.get(name)
    problem = benchmark.problem
    F, G = benchmark.evaluate([[row[v.name] for v in problem.variables] for row in results])
    rules = {"weld_excess", "pitch_diameter", "aspect", "clearance1", "clearance2"}  # need no program
    assert len(results) == 30
    for item, column in zip([*problem.objectives, *problem.constraints], np.hstack([F, G]).T, strict=True):
        if item.name not in rules:
            assert [row[item.name] for row in results] == pytest.approx(column)


@needs("ngspice")
def test_the_filter_agrees_with_its_transfer_function(tmp_path):
    results = evaluated("filter", tmp_path, 30)
    assert len(results) == 30
    for row in results:
        s, r1, r2, c1, c2 = 2j * np.pi * 1e4 * 1e-6, *(row[name] for name in ("r1", "r2", "c1", "c2"))
        assert row["rejection"] == pytest.approx(
            20 * np.log10(abs(1 + s * c2 * (r1 + r2) + s * s * r1 * r2 * c1 * c2)), abs=2.5
        )


@needs("ccx")
def test_the_bracket_agrees_with_beam_theory(tmp_path):
    results, x = evaluated("bracket", tmp_path, 24), np.linspace(0, 200, 201)
    assert len(results) == 24
    for row in results:
        depth = np.interp(x, [0, 100, 200], [row["root"], row["middle"], row["tip"]])
        assert row["mass"] == pytest.approx(7.85e-6 * row["thickness"] * trapezoid(depth, x), rel=1e-4)
        bending = trapezoid(5000 * (200 - x) ** 2 * 12 / (210e3 * row["thickness"] * depth**3), x)
        assert 0.95 < row["deflection"] / bending < 1.3
        assert row["stress"] == pytest.approx((6 * 5000 * (200 - x) / (row["thickness"] * depth**2)).max(), rel=0.2)


@needs("ccx")
@pytest.mark.slow
def test_the_two_meshes_agree_but_for_the_stress(tmp_path):
    cli("run", EXAMPLES / "two_meshes" / "study.toml", "--dir", tmp_path, "--budget", 15)
    coarse, fine = at.Study.open(tmp_path).levels
    assert coarse.done > 15 > fine.done and coarse.failed == fine.failed == 0
    assert coarse.difference == pytest.approx({"mass": 0, "deflection": -0.02, "stress": -0.22}, abs=0.07)


@needs("ccx")
@pytest.mark.slow
def test_the_arm_agrees_with_beam_theory_in_both_cases(tmp_path):
    results, x = evaluated("arm", tmp_path, 20), np.linspace(0, 200, 2001)
    assert len(results) == 20
    for row in results:
        ends = np.cumsum([0, *(row[f"length_{i}"] for i in (1, 2, 3))])
        depth = np.interp(x, ends, [row[f"depth_{i}"] for i in (1, 2, 3, 4)])
        thickness = row["thickness"] + row.get("doubler", 0) * (x < ends[1])
        assert ends[-1] == pytest.approx(200, abs=1e-9)
        assert row["mass"] == pytest.approx(7.85e-6 * trapezoid(thickness * depth, x), rel=1e-3)
        assert (
            0.95 < row["deflection"] / trapezoid(5000 * (200 - x) ** 2 * 12 / (210e3 * thickness * depth**3), x) < 1.5
        )
        towing = 20000 / (thickness * depth) + 6 * 2000 * (200 - x) / (thickness * depth**2)
        assert 0.8 < row["stress_tow"] / towing.max() < 2  # a kink in the outline raises it
        assert row["stress"] == max(row["stress_lift"], row["stress_tow"])
    assert (at.Study.open(tmp_path).front().gains > 0).all(axis=1).any()


@needs("xfoil")
@needs("xvfb-run")
@pytest.mark.slow
def test_the_airfoil_agrees_with_thin_airfoil_theory_and_survives_xfoil(tmp_path):
    path = EXAMPLES / "airfoil" / "study.toml"
    study = StudyFile.read(path).open(tmp_path)
    # XFOIL hangs on the first, and gives up on the second at 10 degrees.
    shapes = [(9, 6, 6), (2, 4, 7), (2, 4, 12), (4, 4, 12)]
    study.enqueue([dict(zip(("camber", "position", "thickness"), shape, strict=True)) for shape in shapes])
    cli("run", path, "--dir", tmp_path, "--budget", 12)
    hung, unfinished, *cambered = study.trials[:4]
    assert hung.status == unfinished.status == "failed"
    assert "no row has alpha = 12" in unfinished.reason
    assert not [process for process in psutil.process_iter(["cwd"]) if str(tmp_path) in str(process.info["cwd"])]
    for trial in cambered:
        assert trial.outputs["moment"] == pytest.approx(-0.0265 * trial.params["camber"], rel=0.15)
        assert 1.2 < trial.outputs["lift"] < 1.6
        assert 0.005 < trial.outputs["drag"] < 0.01


def test_the_shell_loop(tmp_path):
    subprocess.run([EXAMPLES / "shell" / "loop.sh", tmp_path], env=path_with_asktell(), check=True, capture_output=True)
    history = at.Study.open(tmp_path).history
    assert len(history) == 24
    assert history.F[:, 1] == pytest.approx(np.pi * history.X[:, 0] ** 2 * history.X[:, 1])


def test_the_python_loop_resumes(tmp_path):
    shutil.copy(EXAMPLES / "python_loop" / "loop.py", tmp_path)
    first, again = (subprocess.check_output([sys.executable, "loop.py"], cwd=tmp_path, text=True) for _ in range(2))
    assert first == again
    assert first.startswith("Evaluations: 8 rows")
