"""
The default optimizer with each part of its method removed in turn, on problems and budgets at which that part acts.

A run's loss is its regret or, with one objective, its gap to the optimum. Each seed runs with and without the part.
"""

import contextlib
from unittest import mock

from common import cached, main, table

# isort: split
import numpy as np
from msgspec.structs import force_setattr
from one_objective import final_gap, task_of
from runs import FLOOR, in_parallel, measure
from suite import PROBLEMS

from asktell.algorithms.surrogate.tuning import ALLOCATION, GLOBAL, RESULTS, TRUST_REGION
from asktell.models import encoding, families
from asktell.models.tuning import ENCODING, KERNEL, LOCAL, WARPS

FIRST_SEED = 200  # apart from those of tuning, and from those of the other tables
SEARCH = "asktell.algorithms.surrogate"
RESAMPLES = 2000

SMOOTH = [(name, 100) for name in ("welded_beam", "osy", "dtlz2", "zdt3", "rotated")]
SEPARABLE = [(name, 100) for name in ("kursawe", "wfg4", "zdt3")]
ROUGH = [(name, 200) for name in ("crane", "antenna", "flyby", "linkage", "lens")]
LARGE = [(name, 200) for name in ("cooling_fin", "antenna", "wall")]
LONG = [(name, 1000) for name in ("kursawe", "wfg4", "flyby")]
VALLEYS = [(name, None) for name in ("f8-5", "f10-5", "f12-5", "g7")]
BASINS = [(name, None) for name in ("f21-3", "f22-3", "f3-2", "f20-3")]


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


def no_ascent(acquisition, region, start, steps):
    return start[None]


PARTS = {
    "The global search": (lambda: idle("global_search.GlobalSearch"), SMOOTH + ROUGH),
    "Local steps": (lambda: retuned(ALLOCATION, local_weight=0), SMOOTH + ROUGH + VALLEYS),
    "Restarts": (lambda: idle("local_search.Restarts"), BASINS),
    "Breeding": (lambda: retuned(ALLOCATION, breeding_weight=0), LONG),
    "Shares that follow the gains": (lambda: retuned(ALLOCATION, prior_evaluations=1e9), SMOOTH + ROUGH),
    "The metric": (lambda: retuned(LOCAL, learning_rate=0), VALLEYS),
    "The success rule": (lambda: retuned(TRUST_REGION, rate=0), ROUGH),
    "Steps in few variables": (lambda: retuned(TRUST_REGION, sparse_share=0), LARGE),
    "Families": (lambda: retuned(ENCODING, least_family=np.inf), LARGE),
    "Output warps": (lambda: retuned(WARPS, margin=1e9), SMOOTH + ROUGH),
    "The additive term": (lambda: retuned(KERNEL, most_additive=0), SEPARABLE),
    "The gradient ascent": (lambda: mock.patch("asktell.acquisition.maximizer.ascend", no_ascent), SMOOTH + VALLEYS),
    "Ways beyond the ends": (lambda: mock.patch(f"{SEARCH}.global_search.ascend", no_ascent), SMOOTH),
    "The far reference point": (lambda: retuned(RESULTS, far_share=0), SMOOTH),
    "Spacing": (lambda: retuned(GLOBAL, spacing=1e-12), SMOOTH + BASINS),
    "The failure model": (lambda: mock.patch(f"{SEARCH}.strategy.safety", lambda *_: None), [("linkage", 200)]),
}


def log_loss(part, name, budget, seed):
    """With no part named, that of the whole method."""

    def compute():
        with PARTS[part][0]() if part else contextlib.nullcontext():
            if name in PROBLEMS:
                return max(measure("auto", name, budget, seed)[0][-1], FLOOR)
            targets = task_of(name, seed).targets
            return float(np.clip(final_gap("auto", name, seed), targets[-1], targets[0]))

    return np.log(cached(f"without-{part.replace(' ', '-')}-{name}-{budget}-{seed}", compute))


def ratio_with_interval(without, whole, quantile):
    """Of a quantile over the seeds, as a geometric mean over the problems. The 95% interval resamples the seeds."""

    def ratio(seeds):
        gaps = np.quantile(without[:, seeds], quantile, axis=-1) - np.quantile(whole[:, seeds], quantile, axis=-1)
        return np.exp(gaps.mean(axis=0))

    n = whole.shape[1]
    low, high = np.quantile(ratio(np.random.default_rng(0).integers(n, size=(RESAMPLES, n))), [0.025, 0.975])
    return f"{ratio(np.arange(n)):.2f} ({low:.2f} to {high:.2f})"


def parts(arguments):
    seeds, rows = range(FIRST_SEED, FIRST_SEED + arguments.seeds), []
    for part, (_, cases) in PARTS.items():
        runs = [(removed, *case, seed) for removed in (part, "") for case in cases for seed in seeds]
        without, whole = np.reshape(in_parallel(log_loss, runs, arguments.workers), (2, len(cases), -1))
        if np.array_equal(without, whole):
            raise RuntimeError(f"removing '{part}' changed no run, so its patch no longer reaches the method")
        rows.append([part, len(cases), *(ratio_with_interval(without, whole, quantile) for quantile in (0.5, 0.9))])
    table(["Removed", "Problems", "Median loss", "Worst decile"], rows)


if __name__ == "__main__":
    main(__doc__, parts, seeds=10, workers=1)
