"""
How often the advice on a larger budget is right, and what follows a stop for `stalled`.

Each run is judged at several budgets, and compared with itself at three times each. The *gain* is the rise of the
hypervolume, on the scale of the longer run's front with the reference point at 1.1. With one objective it is the fall
of the best value, as a share of that value. `--tuning 1` takes the runs on which the verdict's constants were set.
"""

import functools
from collections import Counter, defaultdict
from dataclasses import replace

from common import cached, drive, main, table

# isort: split
import numpy as np
from convergence_problems import HELD_OUT, NOISE, TUNED

import asktell as at
from asktell.analysis.convergence import Convergence, Outlook
from asktell.analysis.optimum import optimum
from asktell.core.evaluations import as_estimated
from asktell.indicators import hypervolume
from asktell.operators.distance import normalised
from asktell.operators.ranking import nondominated

PROBLEMS = TUNED | HELD_OUT
BUDGETS, LONGER, BATCH = (30, 45, 60, 80), 3, 5
TUNING_SEEDS, FRESH_SEEDS = (1, 2, 3), (21, 22, 23)
MUCH, NEXT_TO_NOTHING = 0.05, 0.01  # gains
WINDOWS = (10, 20, 40)


def simulate(algorithm, name, seed, budgets):
    """The designs of a run whose budget is raised through `budgets`, and their measured objectives."""
    benchmark, rng = PROBLEMS[name](), np.random.default_rng(seed)
    scatter = NOISE if benchmark.problem.noisy_names else 0

    def evaluate(X):
        F, G = benchmark.evaluate(X)
        return F * (1 + scatter * rng.standard_normal(F.shape)), G

    optimizer = at.create(algorithm, benchmark.problem, budgets[0], seed)
    for budget in budgets:
        optimizer.budget = budget
        drive(optimizer, evaluate, BATCH)
    return optimizer.history.X.tolist(), optimizer.history.F.tolist()


def long_run(algorithm, name, seed):
    compute = functools.partial(simulate, algorithm, name, seed, (BUDGETS[0], LONGER * BUDGETS[-1]))
    return map(np.array, cached(f"convergence-{algorithm}-{name}-{seed}", compute))


def cases(arguments):
    """`auto` with each seed, and one of two simple algorithms with the first."""
    names, seeds = (TUNED, TUNING_SEEDS) if arguments.tuning else (PROBLEMS, FRESH_SEEDS)
    for number, name in enumerate(names):
        yield from (("auto", name, seed) for seed in seeds)
        yield ("nsga2", "sobol")[number % 2], name, seeds[0]


def histories(name, X, F):
    """The results with estimates for noisy values, and as they were measured."""
    benchmark = PROBLEMS[name]()
    optimizer = at.create("sobol", benchmark.problem, 1)
    optimizer.tell(X, F, benchmark.evaluate(X)[1])
    measured = replace(optimizer.history, outside=np.zeros(len(X), dtype=bool))
    return as_estimated(measured, optimizer.estimates), measured


def later_gain(name, X, count):
    """What `LONGER` times the first `count` designs gain over those, going by their values without noise."""
    benchmark = PROBLEMS[name]()
    F, G = benchmark.evaluate(X[: LONGER * count])
    feasible = np.isfinite(F).all(axis=1) & (benchmark.problem.excess(G) <= 0).all(axis=1)
    F = F * benchmark.problem.signs
    before, after = F[:count][feasible[:count]], F[feasible]
    if not len(before):
        return np.inf
    if F.shape[1] == 1:
        return (before.min() - after.min()) / abs(before.min())
    Z = normalised(after, by=after[nondominated(after)])
    corner = np.full(F.shape[1], 1.1)
    volume = hypervolume(Z[: len(before)], corner)
    return hypervolume(Z, corner) / volume - 1 if volume else np.inf


def share(flags):
    return f"{sum(flags)} of {len(flags)} ({np.mean(flags):.0%})" if len(flags) else "none"


def prefixes(_):
    """One long run stands for several short ones only if an algorithm does not depend on its budget."""
    rows = []
    for algorithm, name in (("auto", "kursawe"), ("auto", "spring"), ("nsga2", "zdt1"), ("sobol", "bowl")):
        X, _ = long_run(algorithm, name, TUNING_SEEDS[0])
        short_runs = [simulate(algorithm, name, TUNING_SEEDS[0], [budget])[0] for budget in BUDGETS]
        rows.append([algorithm, name, all(np.array_equal(short, X[: len(short)]) for short in short_runs)])
    table(["Algorithm", "Problem", "Each short run is the start of the long one"], rows)


def verdicts(arguments):
    groups, outlooks = defaultdict(list), Counter()
    for algorithm, name, seed in cases(arguments):
        X, F = long_run(algorithm, name, seed)
        labels = "all", "tuned" if name in TUNED else "held out", "one" if F.shape[1] == 1 else "several", algorithm
        for budget in BUDGETS:
            history, measured = histories(name, X[:budget], F[:budget])
            outlook = Convergence().verdict(history, measured, optimum(history)).outlook
            gain = later_gain(name, X, budget)
            outlooks[outlook, gain > MUCH] += 1
            for label in labels:
                groups[label].append((outlook == Outlook.CONVERGED, gain))
    rows = []
    for label, pairs in groups.items():
        is_said, gains = map(np.array, zip(*pairs, strict=True))
        found = [share(is_said[gains <= most]) for most in (MUCH, NEXT_TO_NOTHING)]
        rows.append([label, len(pairs), share(gains[is_said] > MUCH), *found])
    table(["Runs", "Verdicts", '"Little", then over 5%', "Said where at most 5%", "Said where at most 1%"], rows)
    rows = [[each.name.lower(), outlooks[each, False], outlooks[each, True]] for each in Outlook]
    table(["Verdict", "Then at most 5%", "Then over 5%"], rows)


def stops(arguments):
    """The first stop within the largest budget, with a look after each batch."""
    gains = defaultdict(list)
    for algorithm, name, seed in cases(arguments):
        X, F = long_run(algorithm, name, seed)
        convergence, running = Convergence(), set(WINDOWS)
        for count in range(min(WINDOWS) + BATCH, BUDGETS[-1] + 1, BATCH):
            both = histories(name, X[:count], F[:count])
            for window in [each for each in running if convergence.stalling(*both, each) == Outlook.UNKNOWN]:
                gains[window].append(later_gain(name, X, count))
                running.remove(window)
    table(["stalled", "Stops, then over 5%"], [[each, share(np.array(gains[each]) > MUCH)] for each in WINDOWS])


if __name__ == "__main__":
    main(__doc__, prefixes, verdicts, stops, tuning=0)
