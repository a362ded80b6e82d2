import os
import re
import shutil
import subprocess
import sys
import zipfile

import pytest
from support import ROOT, rows


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder with the unpacked wheel, which must hold every file of the source."""
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    for folder in ("asktell", "adapters"):
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    expected = {path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", source], check=True, capture_output=True
    )
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info" not in name} == {
            re.sub("^adapters", "asktell/adapters", n) for n in expected
        }
        wheel.extractall(site)
    return site


@pytest.mark.slow
def test_the_wheel_runs_outside_the_checkout(site, tmp_path):
    def python(*arguments):
        return subprocess.check_output(
            [sys.executable, *arguments], cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(site)}, text=True
        )

    assert python("-c", "import asktell.adapters.cli as c; print(c.__file__)").startswith(str(site))
    assert rows(
        python("-m", "asktell", "run", ROOT / "examples/welded_beam/study.toml", "--dir", "data", "--budget", "8")
    )


USER_PROGRAM = """\
import numpy as np

import asktell as at
from asktell.adapters import Command, run

problem = at.Problem([at.Real("x", 0, 1), at.Choice("c", ["a", "b"])], [at.Minimize("f"), at.Maximize("g")])
veda = at.VEDA(problem, budget=50, seed=1, population_size=10, probes=20, archive="crowding")
X: np.ndarray = veda.ask(5)
veda.tell(X, X)
losers: at.Evaluations = veda.bad
clusters: int = veda.settings.max_clusters
threshold: float = at.VSDMOEA(problem, 50, estimator="crowding").threshold
study = at.Study.open("a.study", problem, budget=9)
chosen: at.Evaluations = at.pick(run(study, Command(["solver"], timeout="1h"), workers=2), best="f")
for trial in study.remaining(5):
    study.tell(trial.id, {"f": trial.params["x"] ** 2})
distance: float = at.indicators.igd(at.pick(study).F, at.problems.get("zdt1").front())


@at.register
class Mine(at.NSGA2):
    name = "mine"


mine: Mine = Mine(problem, 10)

at.VEDA(problem, 50, populaton_size=10)  # wrong
at.VEDA(problem, 50, probes="many")  # wrong
at.DE(problem, 50, preset="dpc")  # wrong
at.Auto(problem, 50, keep_history="no")  # wrong
at.NSGA2(problem, 50).bad  # wrong
at.VEDDA  # wrong
Command(["solver"], time_out=5)  # wrong
study.tell("3", {})  # wrong
text: str = study.progress.pending  # wrong
"""


@pytest.mark.slow
def test_a_type_checker_finds_the_mistakes_in_a_users_program_and_no_others(site, tmp_path):
    (tmp_path / "program.py").write_text(USER_PROGRAM)
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", "--strict", "--config-file=", "program.py"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(site)},  # where mypy takes it for installed, and so needs py.typed
        capture_output=True,
        text=True,
    )
    wrong = {number for number, line in enumerate(USER_PROGRAM.splitlines(), 1) if line.endswith("# wrong")}
    assert set(map(int, re.findall(r"^program.py:(\d+): error", checked.stdout, re.MULTILINE))) == wrong, checked.stdout


def test_importing_and_the_command_line_load_nothing_heavy():
    for module, absent in [("asktell", "typer subprocess asktell.adapters"), ("asktell.adapters.cli", "")]:
        loaded = subprocess.check_output(
            [sys.executable, "-c", f"import sys, {module}; print(*sys.modules)"], text=True
        ).split()
        heavy = "scipy sklearn starlette PIL moocore plotly jinja2 rich pandas optuna pymoo distributed openpyxl"
        assert set(f"{heavy} {absent}".split()).isdisjoint(loaded)
