"""
The default optimizer with each part of its method removed in turn, on problems and budgets at which that part acts.

A run's loss is its regret or, with one objective, its gap to the optimum. Each seed runs with and without the part.
"""

import contextlib
import functools
import time
from collections.abc import Callable
from typing import NamedTuple
from unittest import mock

from common import cached, drive, main, table

# isort: split
import numpy as np
from msgspec.structs import force_setattr
from one_objective import BATCH as ONE_OBJECTIVE_BATCH
from one_objective import SUMS, task_of
from runs import BATCH, FLOOR, in_parallel, with_blow_ups, with_crashes
from suite import PROBLEMS, regret, scaled

import asktell as at
from asktell.acquisition.ascent import ascend
from asktell.algorithms.surrogate.tuning import ALLOCATION, GLOBAL, RESULTS, TRUST_REGION
from asktell.models import encoding, families
from asktell.models.kernel import Covariance
from asktell.models.tuning import ENCODING, KERNEL, LOCAL, OFF, WARPS

FIRST_SEED = 200  # apart from those of tuning, and from those of the other tables
SEARCH = "asktell.algorithms.surrogate"
ASCENT = "asktell.acquisition.maximizer.ascend"
ASCENT_OF_ENDS = f"{SEARCH}.global_search.ascend"
RESAMPLES = 2000
LEAST_GAP = 1e-4
STATISTICS = {"Geometric mean": np.mean, "Median": np.median, "Worst decile": functools.partial(np.quantile, q=0.9)}
TROUBLES = {"crashes": with_crashes, "blow-ups": with_blow_ups}

SMOOTH = [(name, 100) for name in ("welded_beam", "osy", "dtlz2", "zdt3", "rotated")]
SEPARABLE = [(name, 100) for name in ("kursawe", "wfg4", "rugged")]
ROUGH = [(name, 200) for name in ("crane", "antenna", "flyby", "linkage", "lens")]
LARGE = [(name, 200) for name in ("cooling_fin", "antenna", "wall")]
CURVED = [(name, 100) for name in ("welded_beam", "truss2d", "kursawe", "rotated", "ill_conditioned")]
CURVED_AND_LONG = [(name, 1000) for name in ("truss2d", "kursawe", "rotated", "ill_conditioned")]
INTEGERS = [(name, 100) for name in ("stepped_beam", "integer_lineup", "integer_bowls", "spring")]
CRASHING = [(f"{name} with crashes", 100) for name in ("welded_beam", "zdt3", "rotated")]
UNSTABLE = [(f"{name} with blow-ups", 100) for name in ("welded_beam", "zdt3", "rotated")]
LONG = [(name, 1000) for name in ("wfg4", "flyby")]
VALLEYS = [(name, None) for name in ("f8-5", "f10-5", "f12-5", "g7")]
SOON_SOLVED = [(name, None) for name in ("f1-3", "f5-3", "g6")]
BASINS = [(name, None) for name in ("f21-3", "f22-3", "f3-2", "f20-3")]
SUMS_WITH_BASINS = [(name, None) for name in SUMS]


@contextlib.contextmanager
def retuned(record, **values):
    """In place, since many modules have imported the record."""

    def set_all(values):
        for name, value in values.items():
            force_setattr(record, name, value)
        families.trends.cache_clear()
        encoding.encoders.cache_clear()

    before = {name: getattr(record, name) for name in values}
    set_all(values)
    try:
        yield
    finally:
        set_all(before)


def idle(strategy):
    return mock.patch(f"{SEARCH}.{strategy}.propose", lambda *_: None)


def no_ascent(acquisition, region, start, steps, relaxed=False):
    return start[None]


def no_relaxed_ascent(acquisition, region, start, steps, relaxed=False):
    return start[None] if relaxed else ascend(acquisition, region, start, steps)


def no_curvature():
    as_usual = Covariance.__init__

    def without(self, pairs, parameters):
        is_curvature = np.isin(np.arange(len(parameters)) - pairs.new.dimension, [2, 3])
        as_usual(self, pairs, np.where(is_curvature, OFF, parameters))

    return mock.patch.object(Covariance, "__init__", without)


class Part(NamedTuple):
    removed: Callable  # gives a context
    cases: list
    measures: tuple = ("regret",)
    rounds: int = 1  # of the seeds, where runs scatter widely


PARTS = {
    "The global search": Part(lambda: idle("global_search.GlobalSearch"), SMOOTH + ROUGH),
    "Local steps, on fronts": Part(lambda: retuned(ALLOCATION, local_weight=0), SMOOTH + ROUGH),
    "Local steps, in long runs": Part(lambda: retuned(ALLOCATION, local_weight=0), CURVED_AND_LONG + LONG),
    "Local steps, in valleys": Part(lambda: retuned(ALLOCATION, local_weight=0), VALLEYS),
    "Restarts, with one objective": Part(lambda: idle("local_search.Restarts"), BASINS, rounds=4),
    "Restarts, on a stalled front": Part(lambda: retuned(ALLOCATION, stalled_gain=0), [("flyby", 1000)], rounds=2),
    "Breeding": Part(lambda: retuned(ALLOCATION, local_taper_from=1e9), LONG, ("regret", "seconds")),
    "Shares that follow the gains": Part(lambda: retuned(ALLOCATION, prior_evaluations=1e9), SMOOTH + ROUGH + VALLEYS),
    "The metric": Part(lambda: retuned(LOCAL, learning_rate=0), VALLEYS),
    "The success rule": Part(
        lambda: retuned(TRUST_REGION, rate=0), [("antenna", 1000), ("linkage", 1000), *CURVED_AND_LONG, *LONG]
    ),
    "Steps from the ends": Part(lambda: retuned(TRUST_REGION, ends_share=0), CURVED_AND_LONG, ("ends",)),
    "Steps from the knee": Part(lambda: retuned(TRUST_REGION, knee_share=0), CURVED_AND_LONG, ("knee",)),
    "Ways beyond the ends": Part(lambda: mock.patch(ASCENT_OF_ENDS, no_ascent), CURVED, ("ends",), rounds=3),
    "The far reference point": Part(lambda: retuned(RESULTS, far_share=0), SMOOTH),
    "Families": Part(lambda: retuned(ENCODING, least_family=np.inf), LARGE),
    "Output warps": Part(lambda: retuned(WARPS, margin=1e9), SMOOTH + ROUGH),
    "Output warps, beside blow-ups": Part(lambda: retuned(WARPS, margin=1e9), UNSTABLE),
    "The additive term": Part(lambda: retuned(KERNEL, most_additive=0), SEPARABLE, rounds=3),
    "The additive term, on sums": Part(lambda: retuned(KERNEL, most_additive=0), SUMS_WITH_BASINS, rounds=2),
    "The terms for curvature": Part(no_curvature, SMOOTH + VALLEYS),
    "The gradient ascent": Part(lambda: mock.patch(ASCENT, no_ascent), SMOOTH + VALLEYS),
    "Integers in the ascent": Part(lambda: mock.patch(ASCENT, no_relaxed_ascent), INTEGERS),
    "Spacing": Part(lambda: retuned(GLOBAL, spacing=1e-12), SOON_SOLVED, ("repeats",)),
    "Curiosity": Part(lambda: retuned(GLOBAL, curiosity=0), SOON_SOLVED, ("repeats",)),
    "The failure model": Part(
        lambda: mock.patch(f"{SEARCH}.strategy.safety", lambda *_: None), CRASHING, ("regret", "failures")
    ),
}


def losses_with_one_objective(task, seed):
    """A design repeats an earlier one if no variable differs by a thousandth of its range."""
    history = drive(at.create("auto", task.problem, task.budget, seed), task.evaluate, ONE_OBJECTIVE_BATCH).history
    gap = history.F[history.feasible].min(initial=np.inf) - task.least
    U = task.problem.space.to_unit(history.X)
    is_repeat = np.tril(np.abs(U[:, None] - U).max(axis=2) < 1e-3, k=-1).any(axis=1)
    return {"regret": float(np.clip(gap, task.targets[-1], task.targets[0])), "repeats": max(int(is_repeat.sum()), 1)}


def losses(name, budget, seed):
    """The ends are judged by the least value of each objective, and the knee by their least sum."""
    if budget is None:
        return losses_with_one_objective(task_of(name, seed), seed)
    name, _, trouble = name.partition(" with ")
    benchmark, start = TROUBLES[trouble](name, seed) if trouble else PROBLEMS[name](), time.process_time()
    optimizer = drive(at.create("auto", benchmark.problem, budget, seed), benchmark.evaluate, BATCH[budget])
    F = optimizer.front().F
    Z = scaled(name, F)
    return {
        "regret": max(regret(name, F), FLOOR),
        "seconds": time.process_time() - start,
        "failures": max(int((optimizer.history.status == "failed").sum()), 1),
        "ends": float(Z.min(axis=0, initial=1).sum()),
        "knee": float(Z.sum(axis=1).min(initial=Z.shape[1])),
    }


def kept_losses(part, name, budget, seed):
    """With no part named, those of the whole method."""

    def compute():
        with PARTS[part].removed() if part else contextlib.nullcontext():
            return losses(name, budget, seed)

    return cached(f"without-{part}-{name}-{budget}-{seed}".replace(" ", "-"), compute)


def log_losses(part, measure, seeds, workers):
    """Without the part and with it, each as (cases, seeds). An end or a knee counts by its gap to the best run's."""
    cases = PARTS[part].cases
    runs = [(removed, *case, seed) for removed in (part, "") for case in cases for seed in seeds]
    values = np.reshape([run[measure] for run in in_parallel(kept_losses, runs, workers)], (2, len(cases), -1))
    if measure in ("ends", "knee"):
        values += LEAST_GAP - values.min(axis=(0, 2), keepdims=True)
    return np.log(values)


def ratio_with_interval(without, whole, statistic):
    """Of a statistic of the seeds, as a geometric mean over the problems. The 95% interval resamples the seeds."""

    def ratio(seeds):
        gaps = statistic(without[:, seeds], axis=-1) - statistic(whole[:, seeds], axis=-1)
        return np.exp(gaps.mean(axis=0))

    n = whole.shape[1]
    low, high = np.quantile(ratio(np.random.default_rng(0).integers(n, size=(RESAMPLES, n))), [0.025, 0.975])
    return f"{ratio(np.arange(n)):.2f} ({low:.2f} to {high:.2f})"


def parts(arguments):
    rows = []
    for part, (_, cases, measures, rounds) in PARTS.items():
        seeds = range(FIRST_SEED, FIRST_SEED + rounds * arguments.seeds)
        for measure in measures:
            without, whole = log_losses(part, measure, seeds, arguments.workers)
            if np.array_equal(without, whole):
                raise RuntimeError(f"removing '{part}' changed no run, so its patch no longer reaches the method")
            ratios = [ratio_with_interval(without, whole, statistic) for statistic in STATISTICS.values()]
            rows.append([part, measure.capitalize(), len(cases), len(seeds), *ratios])
    table(["Removed", "Loss", "Problems", "Seeds", *STATISTICS], rows)


if __name__ == "__main__":
    main(__doc__, parts, seeds=10, workers=1)
