"""
One objective: how precisely a run ends, beside SciPy's COBYQA and lq-CMA-ES, and whether "converged" can be believed.

The problems are COCO's BBOB functions, named by number and variables, and five of the constrained ones of CEC 2006.
Each seed has a BBOB instance of its own. The sums of one term for each variable serve the ablation alone.
"""

import contextlib
import warnings
from collections.abc import Callable
from typing import NamedTuple

from common import cached, drive, main, table

# isort: split
import numpy as np
from runs import in_parallel

import asktell as at
from asktell.analysis.optimum import optimum

VALLEYS = ["f2-5", "f6-5", "f8-5", "f10-5", "f12-5", "f13-5", "f14-5", "f8-10", "f10-10"]
EASY = ["f5-5", "f1-10"]
RUGGED = ["f7-5", "f15-5", "f17-5", "f20-5", "f21-5"]
CONSTRAINED = ["g1", "g6", "g7", "g9", "g10"]
BATCH, MOST_EVALUATIONS = 2, 300


class Task(NamedTuple):
    problem: at.Problem
    evaluate: Callable  # rows to F and G
    least: float
    targets: np.ndarray  # gaps to the least value
    budget: int


def styblinski_tang(X):
    return (X**4 - 16 * X**2 + 5 * X) / 2


def michalewicz(X):
    orders = np.arange(1, X.shape[1] + 1)
    return -np.sin(X) * np.sin(orders * X**2 / np.pi) ** 20


def schwefel(X):
    return -X * np.sin(np.sqrt(np.abs(X)))


SUMS = {
    "styblinski_tang": (styblinski_tang, -5, 5),
    "michalewicz": (michalewicz, 0, np.pi),
    "schwefel": (schwefel, -500, 500),
}


def sum_of(terms, low, high, n=8):
    """Each term's least value is found on a fine grid."""
    least = terms(np.linspace([low] * n, [high] * n, 100_001)).min(axis=0).sum()
    return Task(
        at.Problem.box([low] * n, [high] * n, 1),
        lambda X: (terms(X).sum(axis=1, keepdims=True), np.empty((len(X), 0))),
        least,
        abs(least) * np.logspace(0, -3, 11),
        20 * n,
    )


def task_of(name, seed):
    if name in SUMS:
        return sum_of(*SUMS[name])
    if name in CONSTRAINED:
        from pymoo.problems import get_problem

        source = get_problem(name)
        least = source.pareto_front().item()
        return Task(
            at.Problem.box(source.xl, source.xu, 1, source.n_ieq_constr),
            lambda X: source.evaluate(X, return_values_of=["F", "G"]),
            least,
            abs(least) * np.logspace(0, -5, 11),
            min(40 + 20 * source.n_var, MOST_EVALUATIONS),
        )
    import cocoex

    number, n = map(int, name.removeprefix("f").split("-"))
    function = cocoex.BareProblem("bbob", number, n, seed + 1)
    return Task(
        at.Problem.box([-5] * n, [5] * n, 1),
        lambda X: (np.array([[function(x)] for x in X]), np.empty((len(X), 0))),
        function.best_value(),
        np.logspace(2, -3, 11),
        min(40 * n, MOST_EVALUATIONS),
    )


class BudgetSpent(Exception):
    pass


def auto(task, evaluate, seed):
    drive(at.create("auto", task.problem, task.budget, seed), evaluate, BATCH)


def cobyqa(task, evaluate, seed):
    """Again and again from random starts. It ends a hair outside its limits, so those are tightened by as much."""
    from scipy.optimize import NonlinearConstraint, minimize

    space, rng, known = task.problem.space, np.random.default_rng(seed), {}

    def outputs(u):
        if tuple(u) not in known:
            known[tuple(u)] = np.hstack(evaluate(space.from_unit(u[None])))[0]
        return known[tuple(u)]

    limits = NonlinearConstraint(lambda u: outputs(u)[1:], -np.inf, -1e-7) if task.problem.constraints else ()
    options = {"initial_tr_radius": 0.2, "final_tr_radius": 1e-7}
    while True:
        start, bounds = rng.uniform(0.1, 0.9, space.n), [(0, 1)] * space.n
        minimize(lambda u: outputs(u)[0], start, method="COBYQA", bounds=bounds, constraints=limits, options=options)


def lq_cma(task, evaluate, seed):
    import cma

    rng, n = np.random.default_rng(seed), task.problem.space.n
    options = {"seed": seed + 1, "verbose": -9}
    cma.fmin_lq_surr2(
        lambda x: evaluate(np.array([x]))[0].item(), lambda: rng.uniform(-4, 4, n), 2, options, restarts=9
    )


CONTENDERS = {"auto": auto, "COBYQA": cobyqa, "lq-CMA-ES": lq_cma}


def final_gap(who, name, seed):
    """That of the best feasible design."""
    task, values = task_of(name, seed), []

    def evaluate(X):
        if len(values) >= task.budget:
            raise BudgetSpent
        F, G = task.evaluate(X)
        values.extend(np.where((G <= 0).all(axis=1), F[:, 0], np.inf))
        return F, G

    with contextlib.suppress(BudgetSpent), warnings.catch_warnings(action="ignore"):
        CONTENDERS[who](task, evaluate, seed)
    return float(min(values) - task.least)


def kept_gap(who, name, seed):
    return cached(f"one-{who}-{name}-{seed}", lambda: final_gap(who, name, seed))


def precision(arguments):
    """The share of eleven targets that a run reaches, over the seeds. lq-CMA-ES takes no constraints."""
    rows = []
    for label, names in {"Easy": EASY, "Valleys": VALLEYS, "Rugged": RUGGED, "Constrained": CONSTRAINED}.items():
        shares = []
        for who in list(CONTENDERS)[: 2 if names is CONSTRAINED else None]:
            cases = [(who, name, seed) for name in names for seed in range(arguments.seeds)]
            gaps = in_parallel(kept_gap, cases, arguments.workers)
            reached = [gap <= task_of(*case[1:]).targets for gap, case in zip(gaps, cases, strict=True)]
            shares.append(float(np.mean(reached)))
        rows.append([label, ", ".join(names), *shares, *[""] * (len(CONTENDERS) - len(shares))])
    table(["Kind", "Problems", *CONTENDERS], rows)


def claims_in(name, seed):
    """At each eighth of the budget: whether the run is said to have converged, and its gap over the last target."""

    def compute():
        task = task_of(name, seed)
        history = drive(at.create("auto", task.problem, task.budget, seed), task.evaluate, BATCH).history
        claims = []
        for count in np.linspace(0, task.budget, 9)[1:].astype(int):
            so_far = history[:count]
            found, gap = optimum(so_far), so_far.F[so_far.feasible].min(initial=np.inf) - task.least
            claims.append([bool(found and found.is_converged), float(gap / task.targets[-1])])
        return claims

    return cached(f"one-claims-{name}-{seed}", compute)


def verdicts(arguments):
    """On problems with one basin, where a local optimum is the optimum. Rosenbrock's and g1 have others."""
    names = [name for name in EASY + VALLEYS + CONSTRAINED if not name.startswith("f8") and name != "g1"]
    cases = [(name, seed) for name in names for seed in range(arguments.seeds)]
    claims = np.array(in_parallel(claims_in, cases, arguments.workers)).reshape(len(names), -1, 2)
    rows = []
    for name, (is_said, gaps) in zip(names, claims.transpose(0, 2, 1), strict=True):
        is_said, is_there = is_said > 0, gaps <= 1
        rows.append([name, is_said.sum(), (is_said & (gaps > 10)).sum(), is_there.sum(), (is_said & is_there).sum()])
    table(["Problem", "Said", "Ten times short of the last target", "At that target", "And said"], rows)


if __name__ == "__main__":
    main(__doc__, precision, verdicts, seeds=5, workers=1)
