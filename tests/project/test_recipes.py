"""Each recipe of the manual reads, from its own sample, the values that its comments give."""

import re
import subprocess
import tomllib

import pytest
from support import ROOT, needs

import asktell as at
from asktell.adapters import Command
from asktell.adapters.simulator.outputs import read_outputs

PAGE = (ROOT / "docs" / "recipes.md").read_text(encoding="utf-8")
RECIPES = dict(section.split("\n", 1) for section in PAGE.split("\n## ")[1:])


def fragment_of(solver):
    return re.search(r"```toml\n(.*?)```", RECIPES[solver], re.DOTALL)[1]


def read(solver, folder):
    settings = Command(**{"command": ["solver"]} | tomllib.loads(fragment_of(solver))["simulator"]).settings
    problem = at.Problem([at.Real("x", 0, 1)], list(map(at.Minimize, settings.outputs)))
    return read_outputs(settings, problem, {}, folder)


@pytest.mark.parametrize("solver", RECIPES)
def test_a_recipe_reads_its_sample(tmp_path, solver):
    name, sample = re.search(r'```text title="(.*?)"\n(.*?)```', RECIPES[solver], re.DOTALL).groups()
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text(sample)
    promised = {name: float(value) for name, value in re.findall(r"^(\w+) = .*# (\S+)$", fragment_of(solver), re.M)}
    assert read(solver, tmp_path) == pytest.approx(promised, rel=1e-12)


@needs("ngspice")
def test_the_recipe_for_ngspice_on_the_real_program(tmp_path):
    deck = "low pass\nV1 in 0 ac 1\nR1 in out 1k\nC1 out 0 100n\n.control\nac dec 200 1 100k\n"
    deck += "meas ac cutoff when vdb(out)=-3.0103\nmeas ac peak max vm(out)\n.endc\n.end\n"
    (tmp_path / "filter.cir").write_text(deck)
    command = tomllib.loads(fragment_of("ngspice"))["simulator"]["command"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 1
    assert read("ngspice", tmp_path) == pytest.approx({"cutoff": 1591.55, "peak": 1}, rel=1e-3)


@needs("ccx")
def test_the_recipe_for_calculix_on_the_real_program(tmp_path):
    """A cube of 10 mm is pressed with 5,000 N, so it shortens by F L / (E A)."""
    corners = [(0, 0, 0), (10, 0, 0), (10, 10, 0), (0, 10, 0), (0, 0, 10), (10, 0, 10), (10, 10, 10), (0, 10, 10)]
    lines = ["*NODE", *(f"{i}, {x}, {y}, {z}" for i, (x, y, z) in enumerate(corners, 1))]
    lines += ["*ELEMENT, TYPE=C3D8, ELSET=ALL", "1, 1, 2, 3, 4, 5, 6, 7, 8"]
    lines += ["*NSET, NSET=ROOT", "1, 2, 5, 6", "*NSET, NSET=TIP", "3, 4, 7, 8"]
    lines += ["*MATERIAL, NAME=M", "*ELASTIC", "1000, 0", "*SOLID SECTION, ELSET=ALL, MATERIAL=M"]
    lines += ["*STEP", "*STATIC", "*BOUNDARY", "ROOT, 1, 3", "*CLOAD", "TIP, 2, -1250"]
    lines += ["*NODE PRINT, NSET=TIP", "U", "*NODE PRINT, NSET=ROOT, TOTALS=ONLY", "RF", "*END STEP"]
    (tmp_path / "job.inp").write_text("\n".join(lines) + "\n")
    subprocess.run(["ccx", "job"], cwd=tmp_path, capture_output=True, check=True)
    assert read("CalculiX", tmp_path) == pytest.approx({"sag": -0.5, "reaction": 5000}, rel=1e-5)
