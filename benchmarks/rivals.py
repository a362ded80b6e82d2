"""The papers' comparisons with their rivals, through the machinery of `asktell compare`."""

import functools
import itertools

from common import CACHE, cached, drive, main, table

# isort: split
import numpy as np
from scipy.stats import mannwhitneyu

import asktell as at
from asktell.adapters.compare.comparison import Comparison
from asktell.indicators import igd
from asktell.operators.weights import even_weights


def compare(arguments, algorithms, problems, budget, seeds, indicator, batch=None):
    """Cells are the mean, then wins, losses and ties."""
    comparison = Comparison(algorithms, problems, budget, arguments.seeds or seeds, batch, CACHE)
    comparison.perform(arguments.workers, lambda run: None)
    cells = {}
    for row in comparison.table(indicator):
        cells.setdefault(row["problem"], []).append(f"{row['mean']:.3g} ({row['wins']}/{row['losses']}/{row['ties']})")
    table([f"{indicator}, {budget:,} evaluations", *algorithms], [[name, *row] for name, row in cells.items()])


def vsd(arguments):
    variation = {"crossover_index": 2.0, "mutation_index": 50.0}
    for m, problems in ((2, ["wfg8", "uf1"]), (3, ["dtlz2"])):
        probabilities = {
            "vsd-moea": 0.4,
            "cpdea": 1.0 if m == 2 else 0.6,
            "moead": 1.0,
            "r2-emoa": 1.0 if m == 2 else 0.2,
        }
        algorithms = {name: (name, variation | {"crossover_probability": p}) for name, p in probabilities.items()}
        if m == 3:
            algorithms["moead"][1]["decomposition"] = "tchebycheff"
        compare(arguments, algorithms, {name: (name, {}) for name in problems}, 250_000, 5, "hv", batch=20)


def mmea(arguments):
    size = {"population_size": 250}
    algorithms = {"mmea": ("mmea", size), "rm-meda": ("rm-meda", size | {"clusters": 10}), "omni": ("omni", size)}
    compare(arguments, algorithms, {f"F{i}": (f"mmea_f{i}", {}) for i in range(1, 6)}, 125_000, 5, "igdx")


def veda(arguments):
    algorithms = {name: (name, {}) for name in ("veda", "midea", "peda")}
    problems = {"fon2": ("fon2", {"n_variables": 3}), "kursawe": ("kursawe", {}), "deb4": ("deb4", {})}
    for budget in (1000, 4000):
        compare(arguments, algorithms, problems, budget, 11, "hv")


def epsilon(arguments):
    """Both archives on the same grid, and the plain one on a grid that is finer in every objective."""
    for m, names, capacity in ((2, ["zdt1", "zdt2", "zdt3", "deb24"], 100), (3, ["dtlz2", "dtlz7"], 100)):
        algorithms = {
            "implicit": ("epsilon-moea", {"archive": "implicit-epsilon", "archive_capacity": capacity}),
            "plain": ("epsilon-moea", {"archive": "epsilon", "archive_capacity": capacity}),
            "plain, finer": (
                "epsilon-moea",
                {"archive": "epsilon", "archive_capacity": capacity * (2 if m == 2 else 4)},
            ),
        }
        compare(arguments, algorithms, {name: (name, {}) for name in names}, 20_000, 7, "igd", batch=10)


def pymoo(arguments):
    """Median IGD of the final population."""
    from pymoo.algorithms.moo.moead import MOEAD
    from pymoo.algorithms.moo.omni import OmniOptimizer
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    def both(algorithm, name, seed):
        benchmark = at.problems.get(name)
        n, m = len(benchmark.problem.variables), len(benchmark.problem.objectives)
        ours = drive(at.create(algorithm, benchmark.problem, 15_000, seed), benchmark.evaluate).population.F
        peer = MOEAD(even_weights(100, m)) if algorithm == "moead" else OmniOptimizer()
        theirs = minimize(get_problem(name, n_var=n), peer, ("n_eval", 15_000), seed=seed).pop.get("F")
        return [igd(F, benchmark.front()) for F in (ours, theirs)]

    rows = []
    for case in itertools.product(("moead", "omni"), ("zdt1", "dtlz2")):
        seeds = range(arguments.seeds or 7)
        scores = [cached(f"pymoo-{'-'.join(case)}-{seed}", functools.partial(both, *case, seed)) for seed in seeds]
        rows.append([*case, *np.median(scores, axis=0).tolist(), float(mannwhitneyu(*np.transpose(scores)).pvalue)])
    table(["Algorithm", "Problem", "asktell", "pymoo", "Mann-Whitney p"], rows)


if __name__ == "__main__":
    main(__doc__, veda, mmea, epsilon, pymoo, vsd, workers=1, seeds=0)
