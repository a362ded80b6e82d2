"""The manual's functions for binary files, with their real libraries, on files that those or a solver have written."""

import re
import subprocess
import tomllib

import meshio
import numpy as np
import pytest
from pyNastran.op2.op2 import OP2
from pyNastran.op2.tables.oug.oug_displacements import RealDisplacementArray
from reading import ONE
from support import ROOT, needs

from asktell.adapters import Command
from asktell.adapters.simulator.outputs import read_outputs

PAGE = (ROOT / "docs" / "own-reader.md").read_text(encoding="utf-8")
RECIPES = dict(section.split("\n", 1) for section in PAGE.split("\n## ")[1:])


def read(recipe, folder):
    code, entries = re.findall(r"```\w+\n(.*?)```", RECIPES[recipe], re.DOTALL)
    (folder / code.split()[1]).write_text(code)
    (folder / "results.json").write_text('{"a": 0}')
    settings = Command(["solver"], **tomllib.loads(entries)["simulator"]).settings
    return read_outputs(settings, ONE, {}, folder, here=folder)


def test_nastran(tmp_path):
    model, moves = OP2(debug=None, mode="msc"), np.array([[[9, 9, 0.125, 0, 0, 0], [9, 9, -0.25, 0, 0, 0]]], "float32")
    nodes = np.array([[1, 1], [2, 1]], "int32")
    model.displacements[1] = RealDisplacementArray.add_static_case("OUGV1", nodes, moves, 1)
    model.write_op2(str(tmp_path / "job.op2"), nastran_format="msc")
    assert read("Nastran", tmp_path)["sag"] == 0.25


def test_vtk(tmp_path):
    for step, peak in enumerate([310.0, 355.5, 320.0]):
        mesh = meshio.Mesh(np.eye(3), [("triangle", [[0, 1, 2]])], point_data={"T": [300.0, peak, 305.0]})
        mesh.write(tmp_path / f"step_{step}.vtu")
    assert read("VTK", tmp_path)["hottest"] == 355.5


@needs("ngspice")
def test_spice(tmp_path):
    (tmp_path / "filter.cir").write_text(
        "low pass\nV1 in 0 ac 1\nR1 in out 1k\nC1 out 0 100n\n.ac dec 5 1 100k\n.end\n"
    )
    subprocess.run(["ngspice", "-b", "-r", "filter.raw", "filter.cir"], cwd=tmp_path, capture_output=True, check=True)
    found = read("SPICE raw files", tmp_path)
    frequency, gain = np.array(found["response"])
    assert gain == pytest.approx(-10 * np.log10(1 + (2 * np.pi * frequency * 1e-4) ** 2), abs=1e-6)
    assert (len(gain), found["least_gain"]) == (26, gain[-1])
