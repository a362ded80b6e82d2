"""Stores samples of the current formats. Existing samples are promises, and are never overwritten."""

import contextlib
import dataclasses
import math
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

from statements import BLEND, blend
from support import MIXED, PLANE, mixed

import asktell as at
from asktell.adapters import Cases, RunError, run
from asktell.storage.checkpoint import VERSION

folder = Path(__file__).parent / f"v{VERSION}"
folder.mkdir(exist_ok=True)
for name in at.ALGORITHMS:
    if not (folder / f"{name}.ckpt").exists():
        optimizer = at.create(name, MIXED, 40, seed=1)
        for n in (9, 9):
            X = optimizer.ask(n)
            optimizer.tell(X, *mixed(X))
        optimizer.fail(optimizer.ask(3)[0], "mesh")
        optimizer.save(folder / f"{name}.ckpt")

if not (folder / "sample.study").exists():
    study = at.Study.open(folder / "sample.study", MIXED, "nsga2", budget=10, seed=1)
    study.enqueue({"width": 3.0, "rate": 1e-3, "gauge": 0.3, "teeth": 20, "steel": "S355"})
    for trial in study.ask(7)[:3]:
        study.tell(trial.id, {"mass": trial.id, "life": 2 + trial.id, "stress": 30, "note": "é"})
    study.fail(3, "mesh")
    study.fail(4, "licence")
    study.retry([4])
    study.cancel(5)
    study.add(trial.params | {"gauge": 3.0}, {"mass": 9, "life": 9, "stress": 99})
    narrower = at.Problem(
        [at.Real("width", 2.8, 3.6), *MIXED.variables[1:]], MIXED.objectives, MIXED.constraints, MIXED.rules
    )
    at.Study.open(study.path, narrower, budget=12)

if not (folder / "mended").exists():
    study = at.Study.open(folder / "mended", PLANE, "nsga2", budget=10, seed=1)
    for trial in study.ask(6)[:5]:
        study.tell(trial.id, {"a": trial.id, "b": -trial.id} | ({"c": 1} if trial.id != 4 else {}))
    study.withdraw(0, "typo")
    study.tell(1, {"a": 1.5, "b": -1.5, "c": 1}, replace=True)
    study.rerun([2])
    wider = at.Problem([*PLANE.variables, at.Choice("z", ["p", "q"])], [at.Minimize("cost"), at.Maximize("c")])
    at.Study.open(study.path, wider, "de", renamed={"a": "cost"}, earlier={"z": "q"}).tell(5, {"cost": 5, "c": 9})

if not (folder / "stated").exists():
    life = dataclasses.replace(BLEND.objectives[1], error="life_error")
    noisy = dataclasses.replace(BLEND, objectives=[BLEND.objectives[0], life])
    study = at.Study.open(folder / "stated", noisy, budget=20, seed=1)
    for n in (9, 3):
        for trial in study.ask(n)[:8]:
            study.tell(trial.id, blend(trial.params) | {"life_error": 0.01})
    study.snapshot().save(folder / "stated" / "alone.ckpt")

if not (folder / "levels").exists():
    study = at.Study.open(
        folder / "levels", dataclasses.replace(PLANE, fidelities={"coarse": 0.1, "fine": 1}), budget=20, seed=1
    )
    for n in (12, 6, 3):
        for trial in study.ask(n)[: n if n > 3 else 1]:
            x, y = trial.params["x"], trial.params["y"]
            study.tell(trial.id, {"a": x, "b": math.sin(9 * x * y) + 0.1 * (trial.params["fidelity"] == "coarse")})
    study.snapshot().save(folder / "levels" / "alone.ckpt")

if not (folder / "simulated").exists():
    study = at.Study.open(folder / "simulated", PLANE, "sobol", budget=2, seed=1)
    for load, answer in ((2, None), (3, study.accept), (4, study.outdate), (5, None)):
        cases = {"low": {"load": 1}, "high": {"load": load}}
        solver = Cases(lambda p: {"a": p["load"] * p["x"], "b": p["y"], "curve": [1, 2]}, cases, {"a": "sum"})
        with contextlib.suppress(RunError):
            run(study, solver)
        if answer:
            answer()
            run(study, solver)

for lock in folder.glob("*/*.lock"):
    lock.unlink()
