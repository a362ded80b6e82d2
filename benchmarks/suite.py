"""
The problems that search quality is measured on: simulators, ten standard ones, and a wider set of harder kinds.

Run as a script, it builds the best-known fronts that are missing, and again those named on the command line.
"""

import csv
import functools
import json
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from pymoo.problems import get_problem
from simulators import HELD_OUT, TUNED

import asktell as at
from asktell.indicators import hypervolume
from asktell.operators.distance import normalised
from asktell.operators.ranking import nondominated
from asktell.operators.thinning import spread_out
from asktell.problems import Benchmark

BEST_KNOWN = Path(__file__).parent / "published" / "best-known-fronts.json"
PEERS = BEST_KNOWN.with_name("peers.csv")
LONG_RUN = 60_000
POLISHED_POINTS, POLISH_STEPS = 24, 60


def box(low, high, m, function, constraints=0, integers=()) -> Benchmark:
    return Benchmark(at.Problem.box(low, high, m, constraints, integers), function)


def from_pymoo(name: str, **options: int) -> Benchmark:
    source = get_problem(name, **options)

    def function(X):
        with np.errstate(all="ignore"):
            out = source.evaluate(X, return_as_dictionary=True)
        return out["F"], out["G"] if source.n_ieq_constr else np.empty((len(X), 0))

    return box(source.xl, source.xu, source.n_obj, function, source.n_ieq_constr)


def speed_reducer() -> Benchmark:
    """With its limits as G <= 0 in the form of the implicit-epsilon paper's Table 14, as the peers were given it."""
    source = at.problems.get("speed_reducer")
    space, problem = source.problem.space, source.problem

    def function(X):
        F, G = source.evaluate(X)
        return F, np.hstack([1 / G[:, :2] - [1 / 27, 1 / 397.5], problem.excess(G)[:, 2:]])

    return box(space.low, space.high, 2, function, 11, space.discrete)


def bowls(n: int, m: int, condition: float = 1, ripple: float = 0, levels: int = 0) -> Benchmark:
    """m rotated ellipsoids with different centres, perhaps rippled, perhaps on whole numbers."""
    rng = np.random.default_rng(n * m)
    centres = rng.uniform(0.15, 0.85, (m, n))
    axes = np.linalg.qr(rng.standard_normal((m, n, n)))[0] * np.sqrt(np.geomspace(1, condition, n))

    def function(X):
        Z = np.einsum("imn,mnk->imk", (X / (levels or 1))[:, None] - centres, axes)
        return np.sqrt((Z**2 + ripple * (1 - np.cos(25 * Z))).sum(axis=2)) ** 1.5

    return box([0] * n, [levels or 1] * n, m, function, integers=range(n) if levels else ())


def disc_brake(X):
    inner, outer, force, faces = X.T
    area, cubes = outer**2 - inner**2, outer**3 - inner**3
    F = [4.9e-5 * area * (faces - 1), 9.82e6 * area / (force * faces * cubes)]
    G = [20 - outer + inner, 2.5 * (faces + 1) - 30, force / (3.14 * area) - 0.4]
    G += [2.22e-3 * force * cubes / area**2 - 1, 900 - 2.66e-2 * force * faces * cubes / area]
    return np.column_stack(F), np.column_stack(G)


def spring(X):
    coils, diameter, wire = X.T
    index = diameter / wire
    stiffness = 11.5e6 * wire**4 / (8 * coils * diameter**3)
    stress = 8000 * ((4 * index - 1) / (4 * index - 4.0001) + 0.615 / index) * diameter / (np.pi * wire**3)
    G = [stress - 189000, 1000 / stiffness + 1.05 * (coils + 2) * wire - 14, 3 - index, 1.25 - 700 / stiffness]
    return np.column_stack([np.pi**2 * diameter * wire**2 * (coils + 2) / 4, stress]), np.column_stack(G)


def stepped_beam(X):
    """Five segments with a width and a height each: volume against deflection, under stress limits."""
    width, height, arm = X[:, :5], X[:, 5:], np.arange(5, 0, -1)
    deflection = ((arm**3 - (arm - 1) ** 3) / (width * height**3)).sum(axis=1)
    return np.column_stack([(width * height).sum(axis=1), deflection]), 3e7 * arm / (width * height**2) / 14000 - 1


def lineup(X):
    """Each of twelve whole numbers buys one objective at its own price in the other, with interactions."""
    a, b = np.random.default_rng(1).uniform(0.2, 2, (2, 12))
    return np.column_stack([X**1.3 @ a + 0.3 * np.abs(np.diff(X)).sum(axis=1), 6 / (1 + X) @ b])


def materials() -> Benchmark:
    """Three bars, each with a material and a size: mass against compliance, under a limit on cost."""
    density, modulus, price = np.array([[7.8, 2.7, 4.5, 1.6, 8.9], [210, 70, 115, 140, 120], [1, 3, 20, 45, 6]])
    loads = np.array([1.0, 2.0, 4.0])

    def function(X):
        kind, size = X[:, :3].astype(int), X[:, 3:]
        mass = density[kind] * size**2
        F = np.column_stack([mass.sum(axis=1), (loads / (modulus[kind] * size**3)).sum(axis=1)])
        return F, (mass * price[kind]).sum(axis=1, keepdims=True)

    variables = [at.Choice(f"material{i}", list("ABCDE")) for i in range(3)]
    variables += [at.Real(f"size{i}", 1, 3) for i in range(3)]
    objectives = [at.Minimize("mass"), at.Minimize("compliance")]
    return Benchmark(at.Problem(variables, objectives, [at.Constraint("cost", max=400)]), function)


STANDARD: dict[str, Callable[[], Benchmark]] = {
    "welded_beam": lambda: from_pymoo("welded_beam"),
    "speed_reducer": speed_reducer,
    "truss2d": lambda: from_pymoo("truss2d"),
    "carside": lambda: from_pymoo("carside"),
    "osy": lambda: from_pymoo("osy"),
    "tnk": lambda: from_pymoo("tnk"),
    "kursawe": lambda: from_pymoo("kursawe"),
    "zdt3": lambda: from_pymoo("zdt3", n_var=8),
    "dtlz2": lambda: from_pymoo("dtlz2", n_var=6, n_obj=3),
    "wfg4": lambda: from_pymoo("wfg4", n_var=8, n_obj=2, k=4),
}
WIDER: dict[str, Callable[[], Benchmark]] = {
    "disc_brake": lambda: box([55, 81, 1000, 2], [80, 110, 3000, 20], 2, disc_brake, 5, [3]),
    "spring": lambda: box([1, 0.6, 0.1], [70, 3, 0.5], 2, spring, 4, [0]),
    "stepped_beam": lambda: box([1] * 5 + [30] * 5, [5] * 5 + [65] * 5, 2, stepped_beam, 5),
    "categorical": materials,
    "integer_lineup": lambda: box([0] * 12, [7] * 12, 2, lineup, integers=range(12)),
    "integer_bowls": lambda: bowls(6, 2, condition=10, levels=15),
    "rotated": lambda: bowls(8, 2, condition=10),
    "ill_conditioned": lambda: bowls(5, 2, condition=1000),
    "rugged": lambda: bowls(4, 2, condition=4, ripple=0.03),
    "wfg9": lambda: at.problems.get("wfg9", n_variables=6, n_position=2),
    "dtlz7": lambda: at.problems.get("dtlz7", n_variables=6),
    "ctp2": lambda: from_pymoo("ctp2", n_var=3),
    "uf2": lambda: at.problems.get("uf2", n_variables=6),
    "zdt2_25": lambda: at.problems.get("zdt2", n_variables=25),
    "bowls_20": lambda: bowls(20, 2, condition=5),
    "bowls_4obj": lambda: bowls(6, 4, condition=5),
    "dtlz2_5obj": lambda: at.problems.get("dtlz2", n_objectives=5, n_variables=8),
}
SIMULATORS = TUNED | HELD_OUT
PROBLEMS = STANDARD | WIDER | SIMULATORS


@functools.cache
def _recorded_front(name: str) -> dict:
    return json.loads(BEST_KNOWN.read_text())[name]


def scaled(name: str, F: np.ndarray) -> np.ndarray:
    """So that the best-known front runs from 0 to 1."""
    best = _recorded_front(name)
    return (F - best["ideal"]) / np.subtract(best["nadir"], best["ideal"])


def regret(name: str, F: np.ndarray) -> float:
    """1 less the hypervolume of F over the best-known front's, scaled by that front, up to 1.1."""
    best = _recorded_front(name)
    return 1 - hypervolume(scaled(name, F), [1.1] * len(best["ideal"])) / best["hypervolume"]


def long_run(benchmark: Benchmark, algorithm: str, seed: int) -> at.Evaluations:
    optimizer = at.create(algorithm, benchmark.problem, LONG_RUN, seed)
    while not optimizer.done:
        X = optimizer.ask(100)
        optimizer.tell(X, *benchmark.evaluate(X))
    return optimizer.front()


def polished(benchmark: Benchmark, front: at.Evaluations) -> np.ndarray:
    """
    The objectives of the feasible designs that SLSQP visits from points along a front. Evolution alone is far from
    converged with a hundred variables. From each start it pushes one objective alone, or all of them alike.
    """
    from scipy.optimize import minimize

    space, scale, found = benchmark.problem.space, np.ptp(front.F, axis=0), [front.F]
    free, m, probe = np.flatnonzero(space.step == 0), len(scale), 1e-6

    def polish(start, direction):
        level = benchmark.evaluate(space.from_unit(start[None]))[0][0]

        @functools.lru_cache(1)
        def margins(*z):
            """z is the free variables and the progress along `direction`. Each margin, and its slopes."""
            U = np.tile(start, (len(free) + 1, 1))
            probes = np.where(np.array(z[:-1]) > 0.5, -probe, probe)
            U[:, free] = np.vstack([z[:-1], z[:-1] + np.diag(probes)])
            F, G = benchmark.evaluate(space.from_unit(U))
            if (G[0] <= 0).all() and np.isfinite(F[0]).all():
                found.append(F[:1])
            room = np.hstack([(level - F) / scale - z[-1] * direction, -G - 1e-4])
            room = np.nan_to_num(room, nan=-1e3).clip(-1e3, 1e3)
            slopes = np.vstack([(room[1:] - room[0]) / probes[:, None], np.pad(-direction, (0, G.shape[1]))])
            kept = np.append(direction > 0, np.ones(G.shape[1], dtype=bool))
            return room[0, kept], slopes.T[kept]

        minimize(
            lambda z: (-z[-1], -np.eye(len(z))[-1]),
            np.append(start[free], 0),
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(free) + [(None, None)],
            constraints={"type": "ineq", "fun": lambda z: margins(*z)[0], "jac": lambda z: margins(*z)[1]},
            options={"maxiter": POLISH_STEPS},
        )

    U = space.to_unit(front.X)
    for row in spread_out(front.F, POLISHED_POINTS):
        polish(U[row], np.ones(m))
    for objective, row in enumerate(front.F.argmin(axis=0)):
        polish(U[row], np.eye(m)[objective])
    return np.vstack(found)


def best_known(name: str, old: dict | None) -> dict:
    """
    The true front where there is one; otherwise the union of long runs, with seeds that nothing else uses.

    A front that is built again keeps its `old` scale, so that recorded regrets can be converted exactly.
    """
    benchmark = PROBLEMS[name]()
    try:
        F = benchmark.front(5000)
    except at.AsktellError:
        # The simulators' fronts owe nothing to the default optimizer, which some of them are held out from.
        algorithms = ["de", "nsga2", "vsd-moea"] + ([] if name in SIMULATORS else ["auto"] * 3)
        fronts = [long_run(benchmark, algorithm, 999 - i) for i, algorithm in enumerate(algorithms)]
        F = np.vstack([front.F for front in fronts])
        if name in SIMULATORS:
            union = at.create("sobol", benchmark.problem, 1)
            for front in fronts:
                union.tell(front.X, front.F, front.G)
            F = polished(benchmark, union.front())
        F = F[nondominated(F)]
        if name in SIMULATORS:  # a point that gains a thousandth in one objective for all of another sets no scale
            Z = normalised(F)
            core = F[nondominated(Z + 0.001 * Z.sum(axis=1, keepdims=True))]
            old = old or {"ideal": core.min(axis=0), "nadir": core.max(axis=0)}
    ideal, nadir = np.array([old["ideal"], old["nadir"]] if old else [F.min(axis=0), F.max(axis=0)])
    volume = hypervolume((F - ideal) / (nadir - ideal), [1.1] * F.shape[1])
    return {"ideal": ideal.tolist(), "nadir": nadir.tolist(), "hypervolume": volume}


def convert_peers(name: str, old_over_new: float) -> None:
    """Put the peers' recorded regrets on the footing of a front with another hypervolume."""
    with PEERS.open() as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        if row["task"] == name:
            row["regret"] = f"{1 - (1 - float(row['regret'])) * old_over_new:.5f}"
    with PEERS.open("w") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


if __name__ == "__main__":
    known = json.loads(BEST_KNOWN.read_text())
    for name in PROBLEMS:
        if name not in known or name in sys.argv[1:]:
            old, new = known.get(name), best_known(name, known.get(name))
            if old is None or new["hypervolume"] > old["hypervolume"]:
                known[name] = new
                if old:
                    convert_peers(name, old["hypervolume"] / new["hypervolume"])
    BEST_KNOWN.write_text(json.dumps(known, indent=1))
