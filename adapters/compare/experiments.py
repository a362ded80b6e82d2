"""Seeded runs of algorithms on test problems, in parallel, each kept on disk so that it is run only once."""

import hashlib
import io
import json
import multiprocessing
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import asktell as at
from asktell.storage.files import write_atomically

SNAPSHOTS = 20


@dataclass(frozen=True)
class Run:
    algorithm: str
    problem: str
    budget: int
    seed: int
    options: dict[str, Any] = field(default_factory=dict)
    sizes: dict[str, int] = field(default_factory=dict)
    batch: int | None = None

    def benchmark(self) -> at.problems.Benchmark:
        return at.problems.get(self.problem, **self.sizes)

    def optimizer(self) -> at.Optimizer:
        options = {"keep_history": self.budget <= 20_000, **self.options}
        return at.create(self.algorithm, self.benchmark().problem, self.budget, self.seed, **options)

    def path(self, folder: Path) -> Path:
        digest = hashlib.sha256(json.dumps(asdict(self), sort_keys=True).encode()).hexdigest()[:12]
        return folder / f"{self.algorithm}-{self.problem}-{self.seed}-{digest}.npz"


@dataclass(frozen=True)
class Answer:
    """The feasible designs that a run ended with, and the objectives of those that it had along the way."""

    X: np.ndarray
    F: np.ndarray
    snapshots: dict[int, np.ndarray]
    seconds: float


def perform(runs: Sequence[Run], folder: Path, workers: int, finished: Callable[[Run], object]) -> None:
    """Carry out the runs that `folder` does not hold yet."""
    folder.mkdir(parents=True, exist_ok=True)
    missing = list({run.path(folder): run for run in runs if not run.path(folder).exists()}.values())
    for run in _performed(missing, folder, workers):
        finished(run)


def answer(run: Run, folder: Path) -> Answer:
    with np.load(run.path(folder)) as stored:
        snapshots = {int(key): stored[key] for key in stored.files if key.isdigit()}
        return Answer(stored["X"], stored["F"], snapshots, float(stored["seconds"]))


def _performed(runs: list[Run], folder: Path, workers: int) -> Iterator[Run]:
    if workers == 1:
        yield from (_perform(run, folder) for run in runs)
        return
    pool = ProcessPoolExecutor(workers, mp_context=multiprocessing.get_context("spawn"))
    try:
        yield from (future.result() for future in as_completed([pool.submit(_perform, r, folder) for r in runs]))
    finally:
        pool.shutdown(cancel_futures=True)


def _perform(run: Run, folder: Path) -> Run:
    benchmark, optimizer = run.benchmark(), run.optimizer()
    snapshots: dict[str, Any] = {}
    start, count = time.process_time(), 0
    while not optimizer.done:
        X = optimizer.ask(run.batch)
        optimizer.tell(X, *benchmark.evaluate(X))
        before, count = count, count + len(X)
        if count * SNAPSHOTS // run.budget > before * SNAPSHOTS // run.budget:
            snapshots[str(count)] = _reported(optimizer).F
    final, stored = _reported(optimizer), io.BytesIO()
    np.savez(stored, X=final.X, F=final.F, seconds=time.process_time() - start, **snapshots)
    write_atomically(run.path(folder), stored.getvalue())
    return run


def _reported(optimizer: at.Optimizer) -> at.Evaluations:
    """The population, as in the papers; for an algorithm without one, the front."""
    members = optimizer.population if len(optimizer.population) else optimizer.front()
    return members[members.feasible]
