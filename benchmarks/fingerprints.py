"""
A digest of every algorithm's proposals, for showing that a change to the code left the search as it was.

Run it before and after the change on one machine, and compare the two outputs with `diff`. The digests depend on
the processor and on the versions of NumPy and SciPy, which is why they are not kept as a test. Words on the command
line pick the cases whose names contain one of them.
"""

import hashlib
import sys
import tempfile
from functools import partial

import common  # noqa: F401 - pins linear algebra to one thread

# isort: split
import numpy as np

import asktell as at

VARIABLES = [
    at.Real("width", 2.6, 3.6),
    at.Real("rate", 1e-6, 1e-2, log=True),
    at.Real("gauge", 0.1, 3.0, step=0.1),
    at.Integer("teeth", 17, 28),
    at.Choice("steel", ["S235", "S355", "S460"]),
    at.Choice("module", [1, 2.5, 4]),
]
MIXED = at.Problem(
    VARIABLES,
    [at.Minimize("mass"), at.Maximize("life")],
    [at.Constraint("stress", max=40), at.Constraint("life", min=1)],
    ["width * teeth <= 90"],
)


def mixed(X):
    """Thick gauges with few teeth crash."""
    width, rate, gauge, teeth, steel, module = X.T
    life = width * gauge * (1 + steel) + np.log10(rate) / 10 + module / 7
    F = np.column_stack([width * teeth * gauge + steel + module, life])
    F[(gauge > 2.3) & (teeth < 21)] = np.nan
    return F, np.column_stack([1000 / (teeth * gauge), life])


def poles(X):
    """A limit that no model can predict, and a corner that reports a crash as a huge value."""
    gap = X[:, 1:] - 0.5 + 0.3 * X[:, :1]
    F = np.column_stack([X[:, 0], X[:, 1] - X[:, 0]])
    F[X.sum(axis=1) > 1.6] = 1e30
    with np.errstate(divide="ignore"):
        return F, np.where(gap > 0, -gap, 1 / np.sin(90 * X[:, :1]) ** 2)


def needle(X):
    """Almost nothing is feasible."""
    return X[:, :2] * [1, -1], ((X - 0.7) ** 2).sum(axis=1, keepdims=True) - 0.004


def stumbling(name, problem, evaluate, budget, largest_batch=12, **options):
    """Batches of random size, told late and out of order, with random failures and a resume now and then."""
    optimizer, rng, asked = at.create(name, problem, budget, seed=3, **options), np.random.default_rng(0), []
    while not optimizer.done:
        asked.append(optimizer.ask(int(rng.integers(3, largest_batch))))
        X = rng.permutation(optimizer.pending.X)[:-2]
        F, G = evaluate(X)
        F[rng.random(len(X)) < 0.03] = np.nan
        optimizer.tell(X, F, G)
        if rng.random() < 0.2:
            optimizer = at.loads(optimizer.dumps())
    return [*asked, optimizer.front().F, optimizer.archive.F, optimizer.population.X]


def built_in(name, problem, budget, largest_batch=12, **sizes):
    benchmark = at.problems.get(problem, **sizes)
    return stumbling(name, benchmark.problem, benchmark.evaluate, budget, largest_batch)


def changing_study(name):
    """Every kind of journal record, a lost checkpoint, and a study that is opened anew for each ask."""
    narrower = at.Problem([at.Real("width", 2.8, 3.6), *VARIABLES[1:]], MIXED.objectives, MIXED.constraints)
    design = {"width": 3.0, "rate": 1e-3, "gauge": 2.0, "teeth": 24, "steel": "S355", "module": 4}
    with tempfile.TemporaryDirectory() as folder:
        at.Study.open(folder, MIXED, name, 40, seed=3).enqueue(design)
        for step in range(12):
            study = at.Study.open(folder, narrower if step > 6 else MIXED, budget=40 + 2 * step)
            for trial in study.ask(5):
                ((mass, life),), ((stress, _),) = mixed(MIXED.encode(trial.params))
                if trial.id % 13 == 5:
                    study.cancel(trial.id)
                else:
                    study.tell(trial.id, {"mass": mass, "life": life, "stress": stress})
            if step == 4:
                study.add(design | {"teeth": 25}, {"mass": 150, "life": 12, "stress": 20})
                study.retry()
                (study.path / "checkpoint.msgpack").unlink()
        return [study.history.X, study.pending.X]


CASES = {
    **{f"{name} mixed": partial(stumbling, name, MIXED, mixed, 560) for name in at.ALGORITHMS},
    **{
        f"{name} without history": partial(stumbling, name, MIXED, mixed, 6000, 200, keep_history=False)
        for name in ("veda", "nsga2", "cpdea", "epsilon-moea")
    },
    **{f"{name} study": partial(changing_study, name) for name in ("auto", "veda", "moead")},
    "auto welded beam": partial(built_in, "auto", "welded_beam", 120),
    "auto long front": partial(built_in, "auto", "zdt1", 2500, 120, n_variables=4),
    "auto three objectives": partial(built_in, "auto", "dtlz2", 700, 60, n_variables=5),
    "auto five objectives": partial(built_in, "auto", "dtlz2", 900, 70, n_variables=7, n_objectives=5),
    "auto one objective": partial(
        stumbling,
        "auto",
        at.Problem.box([0, 0], [1, 1], 1, 1),
        lambda X: (((X - 0.3) ** 2).sum(axis=1, keepdims=True), X[:, :1] - 0.9),
        60,
    ),
    "auto poles": partial(stumbling, "auto", at.Problem.box([0, 0], [1, 1], 2, 1), poles, 130),
    "auto needle": partial(stumbling, "auto", at.Problem.box([0] * 5, [1] * 5, 2, 1), needle, 60),
}

if __name__ == "__main__":
    for label, case in CASES.items():
        if not sys.argv[1:] or any(word in label for word in sys.argv[1:]):
            digest = hashlib.sha256(b"".join(np.ascontiguousarray(part).tobytes() for part in case()))
            print(f"{digest.hexdigest()[:16]}  {label}", flush=True)
