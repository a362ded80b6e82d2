"""
Search quality: regret against the peers, and under slow, crashing and noisy simulators.

published/peers.csv holds earlier runs of the peers, which take hours. `convergence` and `cpu` run them again.
"""

import csv
import functools
import heapq
import time
from collections import defaultdict
from statistics import geometric_mean, median

from common import IMAGES, PUBLISHED, cached, drive, main, table

# isort: split
import numpy as np
import peers
from suite import PROBLEMS, STANDARD, WIDER, regret

import asktell as at

BATCH = {100: 5, 1000: 20, 10_000: 100}
FLOOR = 1e-3  # the accuracy of the best-known fronts
SLOW_PEER = ("welded_beam", "dtlz2", "zdt3")


def one_run(who, name, budget, seed):
    """The regret after each twentieth of the budget, and the CPU seconds. `who` is an algorithm or peer:variant."""

    def compute():
        benchmark, seen = PROBLEMS[name](), []

        def evaluate(X):
            F, G = benchmark.evaluate(X)
            seen.append(np.where((benchmark.problem.excess(G) <= 0).all(axis=1, keepdims=True), F, np.nan))
            return F, G

        start = time.process_time()
        if ":" in who:
            getattr(peers, who.split(":")[0])(benchmark, evaluate, budget, BATCH[budget], seed, who.split(":")[1])
        else:
            drive(at.create(who, benchmark.problem, budget, seed), evaluate, BATCH[budget])
        seconds, F = time.process_time() - start, np.vstack(seen)
        return [
            regret(name, F[:n][np.isfinite(F[:n]).all(axis=1)]) for n in range(budget // 20, budget + 1, budget // 20)
        ], seconds

    return cached(f"search-{who.replace(':', '-')}-{name}-{budget}-{seed}", compute)


def median_regret(who, name, budget, seeds):
    return median(one_run(who, name, budget, seed)[0][-1] for seed in range(seeds))


def ratio(a, b):
    return max(a, FLOOR) / max(b, FLOOR)


@functools.cache
def best_peer(name, budget):
    runs = defaultdict(list)
    for row in csv.DictReader((PUBLISHED / "peers.csv").open()):
        if (row["task"], int(row["budget"])) == (name, budget):
            runs[row["contender"]].append(float(row["regret"]))
    return min((median(regrets), who) for who, regrets in runs.items())


def standard(arguments):
    for budget in [arguments.budget] if arguments.budget else BATCH:
        rows = []
        for name in STANDARD:
            ours, (theirs, who) = (median_regret("auto", name, budget, arguments.seeds), best_peer(name, budget))
            rows.append([name, ours, theirs, who, ratio(ours, theirs)])
        ratios = [row[-1] for row in rows]
        last = ["Geometric mean", "", "", f"level or ahead on {sum(r <= 1 for r in ratios)}", geometric_mean(ratios)]
        table([f"{budget:,} evaluations", "`auto`", "Best peer", "Which", "Ratio"], [*rows, last])


def wider(arguments):
    contenders = ["auto", "optuna:tpe", "pymoo:nsga2"]
    names = [name for name in WIDER if name != "categorical"]  # the peers are run on boxes only
    table(
        ["100 evaluations", *contenders],
        [[name, *(median_regret(who, name, 100, 3) for who in contenders)] for name in names],
    )


def algorithms(arguments):
    """Every algorithm at its defaults: the geometric mean over the standard problems of the median regret."""
    names = ("auto", "veda", "vsd-moea", "mmea", "rm-meda", "de", "nsga2", "sobol")
    means = [
        [geometric_mean(max(median_regret(who, p, budget, 3), FLOOR) for p in STANDARD) for budget in BATCH]
        for who in names
    ]
    table(
        ["Algorithm", *(f"{budget:,}" for budget in BATCH)],
        [[f"`{who}`", *row] for who, row in zip(names, means, strict=True)],
    )


def cpu(_):
    rows = []
    for name in SLOW_PEER:
        ours, theirs = (one_run(who, name, 100, 0)[1] for who in ("auto", "optuna:gp"))
        rows.append([name, ours, theirs, f"1/{theirs / ours:.0f}"])
    table(["CPU seconds, 100 evaluations", "`auto`", "Optuna GP", "Share"], rows)


def convergence(arguments):
    import matplotlib.pyplot as plt

    styles = {"auto": "#0072B2", "optuna:gp": "#D55E00", "optuna:tpe": "#E69F00", "pymoo:nsga2": "#009E73"}
    figure, panels = plt.subplots(2, 5, figsize=(14, 5.6), sharex=True, layout="constrained")
    for panel, name in zip(panels.flat, STANDARD, strict=True):
        for who, colour in styles.items():
            seeds = arguments.seeds if who == "auto" else 3 if who != "optuna:gp" else name in SLOW_PEER
            if seeds:
                curve = np.median([one_run(who, name, 100, seed)[0] for seed in range(seeds)], axis=0)
                panel.plot(
                    range(5, 101, 5),
                    np.maximum(curve, FLOOR),
                    color=colour,
                    label=who,
                    linewidth=2.5 if who == "auto" else 1.5,
                )
        panel.plot(100, best_peer(name, 100)[0], "k*", markersize=10, label="best recorded peer")
        panel.set(title=name, yscale="log", ylim=(0.8 * FLOOR, 1.2))
    figure.supxlabel("evaluations"), figure.supylabel("regret")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    figure.savefig(IMAGES / "convergence.png", dpi=85)


def asynchronous(_):
    """Eight workers whose jobs take log-normal times, against batches of five."""

    def compute(name, seed):
        benchmark, rng, running, now = PROBLEMS[name](), np.random.default_rng(seed), [], 0.0
        optimizer = at.create("auto", benchmark.problem, 100, seed)
        while running or not optimizer.done:
            for x in optimizer.ask(8 - len(running)).tolist():
                heapq.heappush(running, (now + rng.lognormal(0, 0.5), x))
            now, x = heapq.heappop(running)
            optimizer.tell(x, *benchmark.evaluate(x))
        return regret(name, optimizer.front().F)

    rows = []
    for name in STANDARD:
        workers = median(cached(f"async-{name}-{seed}", functools.partial(compute, name, seed)) for seed in range(3))
        rows.append([name, workers, batches := median_regret("auto", name, 100, 3), ratio(workers, batches)])
    table(
        ["Regret", "8 workers", "Batches of 5", "Ratio"],
        [*rows, ["Geometric mean", "", "", geometric_mean(row[-1] for row in rows)]],
    )


def crashes(_):
    """A half-space of 30% of the volume crashes. It is turned so that it swallows part of the Pareto set."""

    def failure_rate(name, seed):
        benchmark, rng = PROBLEMS[name](), np.random.default_rng(seed)
        space = benchmark.problem.space
        optimal = space.to_unit(drive(at.create("de", benchmark.problem, 4000, 1), benchmark.evaluate).front().X)
        while True:
            normal = rng.standard_normal(space.n)
            edge = np.quantile(rng.random((20_000, space.n)) @ normal, 0.7)
            if 0.2 < (optimal @ normal > edge).mean() < 0.8:
                break

        def evaluate(X):
            F, G = benchmark.evaluate(X)
            return np.where(space.to_unit(X) @ normal[:, None] > edge, np.nan, F), G

        return float(
            (drive(at.create("auto", benchmark.problem, 100, seed), evaluate, 5).history.status[50:] == "failed").mean()
        )

    rows = []
    for name in ("welded_beam", "dtlz2", "zdt3", "rotated", "rugged"):
        rates = [cached(f"crash-{name}-{seed}", functools.partial(failure_rate, name, seed)) for seed in range(5)]
        rows.append([name, f"{np.mean(rates):.0%}", f"{max(rates):.0%}"])
    table(["Failures in the second half", "Mean of 5 regions", "Worst"], rows)


if __name__ == "__main__":
    main(__doc__, standard, wider, algorithms, cpu, convergence, asynchronous, crashes, seeds=10, budget=0)
