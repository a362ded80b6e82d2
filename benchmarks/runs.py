"""Runs of an algorithm or a peer on a problem of the suite, kept in the cache."""

import csv
import functools
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from statistics import median

from common import cached, drive

# isort: split
import numpy as np
import peers
from suite import PEERS, PROBLEMS, regret

import asktell as at
from asktell.problems import Benchmark

BATCH = {100: 5, 200: 10, 1000: 20, 10_000: 100}
FLOOR = 1e-3  # the accuracy of the best-known fronts


def measure(who, name, budget, seed):
    """
    The regret after each twentieth of the budget, and the CPU seconds outside the evaluations.

    `who` is an algorithm, or a peer and its variant such as "optuna:tpe".
    """
    benchmark, seen, evaluating = PROBLEMS[name](), [], 0.0

    def evaluate(X):
        nonlocal evaluating
        start = time.process_time()
        F, G = benchmark.evaluate(X)
        seen.append(np.where((benchmark.problem.excess(G) <= 0).all(axis=1, keepdims=True), F, np.nan))
        evaluating += time.process_time() - start
        return F, G

    start = time.process_time()
    if ":" in who:
        peer, variant = who.split(":")
        getattr(peers, peer)(benchmark, evaluate, budget, BATCH[budget], seed, variant)
    else:
        drive(at.create(who, benchmark.problem, budget, seed), evaluate, BATCH[budget])
    seconds, F = time.process_time() - start - evaluating, np.vstack(seen)
    counts = range(budget // 20, budget + 1, budget // 20)
    return [regret(name, F[:n][np.isfinite(F[:n]).all(axis=1)]) for n in counts], seconds


def one_run(who, name, budget, seed):
    key = f"search-{who.replace(':', '-')}-{name}-{budget}-{seed}"
    return cached(key, functools.partial(measure, who, name, budget, seed))


def beyond_a_plane(benchmark, seed):
    """How deep designs lie in a half-space of 30% of the volume, which is turned to swallow part of the Pareto set."""
    space, rng = benchmark.problem.space, np.random.default_rng(seed)
    optimal = space.to_unit(drive(at.create("de", benchmark.problem, 4000, 1), benchmark.evaluate).front().X)
    while True:
        normal = rng.standard_normal(space.n)
        edge = np.quantile(rng.random((20_000, space.n)) @ normal, 0.7)
        if 0.2 < (optimal @ normal > edge).mean() < 0.8:
            return lambda X: np.maximum(space.to_unit(X) @ normal[:, None] - edge, 0) / np.linalg.norm(normal)


def with_crashes(name, seed):
    benchmark = PROBLEMS[name]()
    depth = beyond_a_plane(benchmark, seed)

    def evaluate(X):
        F, G = benchmark.evaluate(X)
        return np.where(depth(X) > 0, np.nan, F), G

    return Benchmark(benchmark.problem, evaluate)


def with_blow_ups(name, seed):
    """The objectives grow by a factor of e in each fiftieth of the range, as those of an unstable solver do."""
    benchmark = PROBLEMS[name]()
    depth = beyond_a_plane(benchmark, seed)

    def evaluate(X):
        F, G = benchmark.evaluate(X)
        return F + np.abs(F) * np.expm1(50 * depth(X)), G

    return Benchmark(benchmark.problem, evaluate)


def in_parallel(function, cases, workers):
    """The results for each tuple of arguments."""
    with ProcessPoolExecutor(workers) as pool:
        return list(pool.map(function, *zip(*cases, strict=True)))


def final_regrets(who, name, budget, seeds):
    return [one_run(who, name, budget, seed)[0][-1] for seed in range(seeds)]


def median_regret(who, name, budget, seeds):
    return median(final_regrets(who, name, budget, seeds))


def ratio(a, b):
    return max(a, FLOOR) / max(b, FLOOR)


@functools.cache
def best_recorded_peer(name, budget):
    """Its median regret and its name, from earlier runs on the standard problems."""
    runs = defaultdict(list)
    with PEERS.open() as file:
        for row in csv.DictReader(file):
            if (row["task"], int(row["budget"])) == (name, budget):
                runs[row["contender"]].append(float(row["regret"]))
    return min((median(regrets), who) for who, regrets in runs.items())
