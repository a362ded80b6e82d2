"""
Search quality: regret against the peers, and under slow, crashing and noisy simulators.

published/peers.csv holds earlier runs of the peers, which take hours, on the standard problems. The other
parts run their peers here.
"""

import functools
import heapq
from statistics import geometric_mean, median

from common import IMAGES, cached, drive, main, table

# isort: split
import numpy as np
from runs import (
    FLOOR,
    best_recorded_peer,
    final_regrets,
    in_parallel,
    measure,
    median_regret,
    one_run,
    ratio,
    with_crashes,
)
from simulators import HELD_OUT, TUNED
from suite import PROBLEMS, STANDARD, WIDER, regret

import asktell as at

SEEDS = 5
PEER_SEEDS = 3
STANDARD_SEEDS = {100: 20, 1000: 5, 10_000: 5}  # more where runs are cheap, to catch one that collapses
# TPE's time grows with the variables times the square of the results, to many minutes a run at 1,000.
SIMULATOR_PEERS = {200: ("pymoo:nsga2", "pymoo:sms", "optuna:tpe"), 1000: ("pymoo:nsga2", "pymoo:sms")}
SLOW_PEER = {"crane": 200, "welded_beam": 100, "zdt3": 100}  # where Optuna's GP sampler is timed


def prepare(contenders, names, budget, seeds, arguments):
    """Fill the cache, with several runs at a time."""
    cases = [(who, name, budget, seed) for who in contenders for name in names for seed in range(seeds)]
    in_parallel(one_run, cases, arguments.workers)


def against_peers(budget, rows):
    """Each row holds a label, our regrets, and the best peer's regret and name."""
    cells = [
        [label, median(ours), max(ours), theirs, who, ratio(median(ours), theirs)] for label, ours, theirs, who in rows
    ]
    ratios = [row[-1] for row in cells]
    last = ["Geometric mean", "", "", "", f"level or ahead on {sum(r <= 1 for r in ratios)}", geometric_mean(ratios)]
    table([f"{budget:,} evaluations", "`auto`", "Its worst seed", "Best peer", "Which", "Ratio"], [*cells, last])


def simulators(arguments):
    """Those that the method was tuned on or, with --held-out 1, the others. Look at those only when it is final."""
    names = HELD_OUT if arguments.held_out else TUNED
    for budget, peers in SIMULATOR_PEERS.items():
        prepare(["auto"], names, budget, SEEDS, arguments)
        prepare(peers, names, budget, PEER_SEEDS, arguments)
        rows = []
        for name in names:
            best = min((median_regret(who, name, budget, PEER_SEEDS), who) for who in peers)
            rows.append([name, final_regrets("auto", name, budget, SEEDS), *best])
        against_peers(budget, rows)


def standard(arguments):
    for budget, seeds in STANDARD_SEEDS.items():
        if arguments.budget in (0, budget):
            prepare(["auto"], STANDARD, budget, seeds, arguments)
            rows = [
                [name, final_regrets("auto", name, budget, seeds), *best_recorded_peer(name, budget)]
                for name in STANDARD
            ]
            against_peers(budget, rows)


def wider(arguments):
    peers, rows = ["optuna:tpe", "pymoo:nsga2"], []
    prepare(["auto", *peers], WIDER, 100, PEER_SEEDS, arguments)
    for name in WIDER:
        best = min((median_regret(who, name, 100, PEER_SEEDS), who) for who in peers)
        rows.append([name, final_regrets("auto", name, 100, PEER_SEEDS), *best])
    against_peers(100, rows)


def algorithms(arguments):
    """Every algorithm at its defaults: the geometric mean over the standard problems of the median regret."""
    names = ("auto", "veda", "vsd-moea", "mmea", "rm-meda", "de", "nsga2", "sobol")
    columns = []
    for budget in STANDARD_SEEDS:
        prepare(names, STANDARD, budget, PEER_SEEDS, arguments)
        medians = [[max(median_regret(who, name, budget, PEER_SEEDS), FLOOR) for name in STANDARD] for who in names]
        columns.append(map(geometric_mean, medians))
    table(
        ["Algorithm", *(f"{budget:,}" for budget in STANDARD_SEEDS)],
        zip((f"`{who}`" for who in names), *columns, strict=True),
    )


def cpu(_):
    """Both in this process, one after the other."""
    rows = []
    for name, budget in SLOW_PEER.items():
        ours = median(measure("auto", name, budget, seed)[1] for seed in range(PEER_SEEDS))
        theirs = one_run("optuna:gp", name, budget, 0)
        rows.append([name, budget, ours, theirs[1], f"1/{theirs[1] / ours:.0f}", theirs[0][-1]])
    table(["CPU seconds", "Evaluations", "`auto`", "Optuna GP", "Share", "Its regret"], rows)


def convergence(arguments):
    import matplotlib.pyplot as plt

    budget = 200
    colours = {"auto": "#0072B2", "optuna:tpe": "#E69F00", "pymoo:nsga2": "#009E73", "pymoo:sms": "#CC79A7"}
    figure, grid = plt.subplots(3, 4, figsize=(12, 7.5), sharex=True, sharey=True, layout="constrained")
    panels, names = grid.ravel(), [*HELD_OUT, *TUNED]
    for panel in panels[len(names) :]:
        panel.set_axis_off()
    for panel, name in zip(panels, names, strict=False):
        for who, colour in colours.items():
            seeds = SEEDS if who == "auto" else PEER_SEEDS
            curve = np.median([one_run(who, name, budget, seed)[0] for seed in range(seeds)], axis=0)
            counts = np.linspace(0, budget, len(curve) + 1)[1:]
            panel.plot(
                counts, np.maximum(curve, FLOOR), color=colour, label=who, linewidth=2.5 if who == "auto" else 1.5
            )
        panel.set(title=f"{name} (held out)" if name in HELD_OUT else name, yscale="log", ylim=(0.04, 1.2))
    figure.supxlabel("evaluations"), figure.supylabel("regret")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(IMAGES / "convergence.png", dpi=85)


def regret_with_workers(name, seed):
    def compute():
        benchmark, rng, running, now = PROBLEMS[name](), np.random.default_rng(seed), [], 0.0
        optimizer = at.create("auto", benchmark.problem, 100, seed)
        while running or not optimizer.done:
            for x in optimizer.ask(8 - len(running)).tolist():
                heapq.heappush(running, (now + rng.lognormal(0, 0.5), x))
            now, x = heapq.heappop(running)
            optimizer.tell(x, *benchmark.evaluate(x))
        return regret(name, optimizer.front().F)

    return cached(f"async-{name}-{seed}", compute)


def asynchronous(arguments):
    """Eight workers whose jobs take log-normal times, against batches of five."""
    rows = []
    for name in STANDARD:
        regrets = in_parallel(regret_with_workers, [(name, seed) for seed in range(SEEDS)], arguments.workers)
        batches = median_regret("auto", name, 100, STANDARD_SEEDS[100])
        rows.append([name, median(regrets), max(regrets), batches, ratio(median(regrets), batches)])
    means = [["Geometric mean", "", "", "", geometric_mean(row[-1] for row in rows)]]
    table(["Regret", "8 workers", "Its worst seed", "Batches of 5", "Ratio"], rows + means)


def crashes(_):
    def failure_rate(name, seed):
        benchmark = with_crashes(name, seed)
        history = drive(at.create("auto", benchmark.problem, 100, seed), benchmark.evaluate, 5).history
        return float((history.status[50:] == "failed").mean())

    rows = []
    for name in ("welded_beam", "dtlz2", "zdt3", "rotated", "rugged"):
        rates = [cached(f"crash-{name}-{seed}", functools.partial(failure_rate, name, seed)) for seed in range(5)]
        rows.append([name, f"{np.mean(rates):.0%}", f"{max(rates):.0%}"])
    table(["Failures in the second half", "Mean of 5 regions", "Worst"], rows)


if __name__ == "__main__":
    main(
        __doc__,
        simulators,
        standard,
        wider,
        algorithms,
        cpu,
        convergence,
        asynchronous,
        crashes,
        budget=0,
        held_out=0,
        workers=1,
    )
