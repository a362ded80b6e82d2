"""The model of a study: the coverage of its intervals, its findings beside the truth, and its time."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import cached, drive, main, table

# isort: split
import numpy as np
import simulators

import asktell as at

SOURCES = [("sobol", 200), ("auto", 60), ("auto", 200), ("nsga2", 600)]  # the algorithm, and its results
LATER, RANDOM = 60, 300  # fresh designs: the next ones of the same search, and random ones within the bounds
MOST_OUTPUTS = 8
ISHIGAMI = np.array([0.5576, 0.4424, 0.2437])  # the exact total indices, with a = 7 and b = 0.1


def coverage_of(benchmark, algorithm, count, seed):
    """For random designs and for later ones: the share of each output's values within their intervals."""
    optimizer = at.create(algorithm, benchmark.problem, count, seed)
    model = drive(optimizer, benchmark.evaluate, 10).model()
    optimizer.budget = count + LATER
    later = drive(optimizer, benchmark.evaluate, 10).history[count:].X
    shares = []
    for X in (benchmark.problem.space.sample(RANDOM, np.random.default_rng(seed)), later):
        truth, prediction = np.hstack(benchmark.evaluate(X)), model.predict(X)
        is_inside = (prediction.low <= truth) & (truth <= prediction.high)
        shares.append(is_inside[np.isfinite(truth).all(axis=1)].mean(axis=0).tolist())
    return shares


def coverage_table(problems, seeds):
    """A run's coverage is the mean over its outputs."""
    rows = []
    for algorithm, count in SOURCES:
        runs = [
            cached(f"model-{name}-{algorithm}-{count}-{seed}", lambda: coverage_of(make(), algorithm, count, seed))  # noqa: B023
            for name, make in problems.items()
            for seed in range(seeds)
        ]
        for kind, shares in zip(("Random", "Later"), zip(*runs, strict=True), strict=True):
            means, single = (
                np.array([np.mean(run) for run in shares]),
                np.concatenate([run[:MOST_OUTPUTS] for run in shares]),
            )
            within = f"{((means >= 0.85) & (means <= 0.99)).sum()} of {len(means)}"
            figures = (means.mean(), means.min(), means.max(), (single < 0.85).mean())
            rows.append(
                [f"{count} of `{algorithm}`", kind, *(f"{x:.1%}" for x in figures[:3]), within, f"{figures[3]:.0%}"]
            )
    table(["Results", "Fresh designs", "Mean", "Least", "Most", "Runs from 85% to 99%", "Outputs below 85%"], rows)


def coverage(arguments):
    coverage_table(simulators.TUNED, arguments.seeds)


def ishigami(X):
    return np.sin(X[:, :1]) * (1 + 0.1 * X[:, 2:] ** 4) + 7 * np.sin(X[:, 1:2]) ** 2


def ishigami_coverage(count, seed):
    """Of random designs: the share within their intervals, and the median width over the output's deviation."""
    problem = at.Problem.box([-np.pi] * 3, [np.pi] * 3, 1)
    model = drive(at.create("sobol", problem, count, seed), lambda X: [ishigami(X)], 10).model()
    X = np.random.default_rng([seed, count]).uniform(-np.pi, np.pi, (2000, 3))
    truth, prediction = ishigami(X), model.predict(X)
    is_inside = (prediction.low <= truth) & (truth <= prediction.high)
    return is_inside.mean(), np.median(prediction.high - prediction.low) / truth.std()


def sobol_coverage(arguments):
    """Sobol points keep further from each other than fresh designs do from them."""
    rows = []
    for count in (64, 128, 256, 512):
        shares, widths = np.transpose([ishigami_coverage(count, seed) for seed in range(100, 120)])
        figures = (shares.mean(), shares.min(), shares.max())
        rows.append([count, *(f"{x:.1%}" for x in figures), float(np.median(widths))])
    table(["Results", "Mean", "Least", "Most", "Width"], rows)


def model_of(X, Y, low=0.0, high=1.0):
    optimizer = at.create("sobol", at.Problem.box([low] * X.shape[1], [high] * X.shape[1], Y.shape[1]), 1)
    optimizer.tell(X, Y)
    return optimizer.model()


def noise(arguments):
    rows, rng = [], np.random.default_rng(0)
    for count, n in [(10, 3), (20, 3), (30, 10), (60, 20), (200, 5)]:
        models = [model_of(rng.random((count, n)), rng.standard_normal((count, 10))) for _ in range(10)]
        quality = [value for model in models for value in model.quality.values()]
        fooled = sum(value for model in models for value in model.predictable.values())
        rows.append([count, n, float(np.mean(quality)), max(quality), f"{fooled} of {len(quality)}"])
    table(["Results", "Variables", "Mean quality", "Highest", "Taken for predictable"], rows)


def importance(arguments):
    errors = []
    for seed in range(20):
        X = np.random.default_rng(seed).uniform(-np.pi, np.pi, (256, 3))
        found = model_of(X, ishigami(X), -np.pi, np.pi).importance["f1"]
        errors.append(np.abs(list(found.values()) - ISHIGAMI).max())
    table(["Seeds", "Largest error, median", "Worst"], [[len(errors), float(np.median(errors)), max(errors)]])


def true_chances(benchmark, X, shares, rng):
    draws = X[:, None] * (1 + shares * rng.standard_normal((len(X), 20_000, X.shape[1])))
    return np.array([(benchmark.problem.excess(benchmark.evaluate(rows)[1]) <= 0).all(axis=1).mean() for rows in draws])


def reliability(arguments):
    """On the welded beam with 2% on every variable: all feasible designs, and the cheapest that reaches 95%."""
    beam, rows, rng = at.problems.get("welded_beam"), [], np.random.default_rng(0)
    tolerances = dict.fromkeys(beam.problem.variable_names, "2%")
    for count in (40, 100):
        errors, picks = [], []
        for seed in range(10):
            optimizer = drive(at.create("auto", beam.problem, count, seed), beam.evaluate, 5)
            X = optimizer.history[optimizer.history.feasible].X
            errors += np.abs(optimizer.model().reliability(X, tolerances) - true_chances(beam, X, 0.02, rng)).tolist()
            picked = at.pick(optimizer, best="cost", reliability=0.95, tolerances=tolerances)
            picks.append(true_chances(beam, picked.X, 0.02, rng)[0])
        rows.append([count, len(errors), float(np.mean(errors)), max(errors), min(picks)])
    table(["Results", "Designs", "Mean error", "Largest error", "Least true chance of a pick"], rows)


def mixed_outputs(X, rng):
    """Smooth ones, jumps, kinks and noise, so that every kind of model is tried."""
    noisy = rng.standard_normal((2, len(X)))
    return np.column_stack(
        [
            X @ np.arange(X.shape[1]),
            ((X - 0.3) ** 2).sum(axis=1),
            np.exp(X[:, :6].sum(axis=1)),
            np.sin(5 * X[:, 0]) * X[:, 1] + X[:, 2] ** 2,
            np.sin(2 * X[:, :8].sum(axis=1)),
            3 * (X[:, 0] > 0.5) * (X[:, 3] > 0.3) + X[:, 1],
            np.floor(4 * X[:, 4]) * X[:, 5],
            np.abs(X[:, :10] - 0.5).max(axis=1),
            X[:, :3].prod(axis=1) + 0.02 * noisy[0],
            noisy[1],
        ]
    )


def seconds(arguments):
    """Of the whole commands, with 30 variables and 10 outputs. `predict` answers for 100 designs."""
    problem, rng, rows = at.Problem.box([0] * 30, [1] * 30, 2, 8), np.random.default_rng(0), []
    for count in (1000, 10_000, 100_000):
        with tempfile.TemporaryDirectory() as folder:
            study, X = at.Study.open(Path(folder, "s"), problem, "sobol", 1), rng.random((count, 30))
            outputs = (dict(zip(problem.output_names, y, strict=True)) for y in mixed_outputs(X, rng).tolist())
            study.record([at.Result(None, y, x) for x, y in zip(problem.decode(X), outputs, strict=True)])
            designs = Path(folder, "designs.csv")
            np.savetxt(
                designs, rng.random((100, 30)), delimiter=",", header=",".join(problem.variable_names), comments=""
            )
            row = [count]
            for command in (["explain", study.path], ["predict", study.path, designs]):
                start = time.perf_counter()
                subprocess.run([sys.executable, "-m", "asktell", *command], check=True, capture_output=True)
                row.append(time.perf_counter() - start)
            rows.append(row)
    table(["Results", "`explain`, seconds", "`predict`, seconds"], rows)


if __name__ == "__main__":
    main(__doc__, coverage, sobol_coverage, noise, importance, reliability, seconds, seeds=2)
