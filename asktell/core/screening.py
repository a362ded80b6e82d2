"""From an algorithm's raw proposals to designs that are new, obey the rules and avoid known failures."""

from collections.abc import Callable

import numpy as np

from ..errors import AsktellError
from ..operators.distance import squared_distances
from .ledger import DONE, FAILED, Ledger, design_keys
from .writing import PATIENCE_WITH_PROPOSALS, PATIENCE_WITH_RANDOM, Writing, worth_writing, written_within_rules

Proposal = np.ndarray | tuple[np.ndarray, np.ndarray]
_RECENT = 2000


def tagged(proposal: Proposal) -> tuple[np.ndarray, np.ndarray]:
    """Unit-cube rows with their tags, which are 0 if the algorithm gave none."""
    return proposal if isinstance(proposal, tuple) else (proposal, np.zeros(len(proposal), dtype=np.int64))


class Batch:
    """Collects up to `size` distinct designs that the ledger has not seen, or that are among the `repeatable`."""

    def __init__(self, size: int, ledger: Ledger, writing: Writing | None, repeatable: np.ndarray) -> None:
        self._problem, self._space, self._ledger, self._writing = ledger.problem, ledger.problem.space, ledger, writing
        self.repeatable = repeatable  # rows of the ledger, less those that the batch has taken
        self.missing = size
        self.X, self.designs = np.empty((2, 0, self._space.n))  # these four are as in the ledger
        self.levels, self.tags = np.empty((2, 0), dtype=np.int64)
        self.fit_error: str | None = None  # set by an algorithm that had to do without its model
        self.cheap_level: int | None = None  # while it is set, a design is usable only if it is new at that level too
        self._keys: set[int] = set()
        self._misses, self._patience = 0, PATIENCE_WITH_PROPOSALS  # designs in a row that were written in vain

    def usable(self, X: np.ndarray, level: int | None = None) -> np.ndarray:
        """A mask of the designs that `offer` would take."""
        new = [key not in self._ledger.seen and key not in self._keys for key in self._ledger.keys(X, level)]
        is_usable = self._space.obeys_rules(X) & np.array(new, dtype=bool)
        if self.cheap_level is not None:
            is_usable &= self._ledger.unseen(X, self.cheap_level)
        return is_usable

    def offer(self, proposal: Proposal, level: int | None = None) -> None:
        """Take what is usable from designs in the user's units, to run at a level, by default the highest."""
        X, tags = tagged(proposal)
        level = self._problem.highest_level if level is None else level
        if self._space.rules:
            allowed = self._space.obeys_rules(X)
            X, tags = X[allowed], tags[allowed]
        designs = X
        if self._writing:
            X, designs, tags = self._as_written(self._writing, X, tags, level)
        rows: list[int] = []
        for row, key in enumerate(self._ledger.keys(X, level)):
            if len(rows) < self.missing and key not in self._ledger.seen and key not in self._keys:
                self._keys.add(key)
                rows.append(row)
        index = np.array(rows, dtype=np.intp)
        self._add(X[index], designs[index], np.full(len(index), level), tags[index])

    def offer_again(self, rows: np.ndarray, tags: np.ndarray) -> None:
        """Take designs for another run, by their rows in the ledger."""
        kept = np.sort(np.unique(rows, return_index=True)[1])
        kept = kept[np.isin(rows[kept], self.repeatable)][: self.missing]
        X = self._ledger.X[rows[kept]]
        self._add(X, X, self._ledger.levels[rows[kept]], tags[kept])
        self.repeatable = np.setdiff1d(self.repeatable, rows[kept])

    def _add(self, X: np.ndarray, designs: np.ndarray, levels: np.ndarray, tags: np.ndarray) -> None:
        self.X, self.designs = np.concatenate([self.X, X]), np.concatenate([self.designs, designs])
        self.levels, self.tags = np.concatenate([self.levels, levels]), np.concatenate([self.tags, tags])
        self.missing -= len(X)

    def _as_written(self, writing: Writing, X: np.ndarray, tags: np.ndarray, level: int) -> tuple[np.ndarray, ...]:
        """Those that give new inputs, and obey the rules as written. Being slow, it stops once it has enough."""
        ledger, problem = self._ledger, self._problem
        simulated = ledger.X[ledger.paid & ledger.taken & (ledger.levels == level)]
        others = problem.joined(np.vstack([simulated, self.X[self.levels == level]]), level)
        found: dict[int, np.ndarray] = {}
        for row, start in worth_writing(writing, X, lambda X: self.usable(X, level)) if self.missing else ():
            self._misses += 1
            x = written_within_rules(writing, start, level)
            if x is not None and self.usable(x[None], level)[0]:
                written = problem.joined(x[None], level)
                if not writing.repeats(written[0], others):
                    found[row], others, self._misses = x, np.vstack([others, written]), 0
            if len(found) == self.missing or self._misses >= self._patience:
                break
        rounded, proposed = np.array(list(found.values())).reshape(-1, self._space.n), X[list(found)]
        known = set(design_keys(np.vstack([ledger.designs, self.designs]))) if problem.fidelities else set()
        is_twin = np.array([key in known for key in design_keys(proposed)], dtype=bool)
        return rounded, np.where(is_twin[:, None], proposed, rounded), tags[list(found)]

    def fill(self, propose: Callable[[int], Proposal], rng: np.random.Generator) -> None:
        """Ask the algorithm again for what is missing; if it keeps repeating itself, nudge its proposals."""
        for attempt in range(10):
            if not self.missing:
                return
            proposal = propose(min(self.missing << attempt, max(self.missing, 256)))
            self._check_shape(proposal[0] if isinstance(proposal, tuple) else proposal)
            U, tags = tagged(proposal)
            if attempt >= 4:
                U = self._space.jitter(U, rng)
            if self._ledger.reasons and attempt < 7:
                keep = self.clear_of_failures(U, rng)
                U, tags = U[keep], tags[keep]
            self.offer((self._space.from_unit(U), tags))

    def _check_shape(self, U: object) -> None:
        if not isinstance(U, np.ndarray) or U.ndim != 2 or U.shape[1] != self._space.n:
            got = f"shape {U.shape}" if isinstance(U, np.ndarray) else type(U).__name__
            raise AsktellError(f"an algorithm must propose an array of shape (rows, {self._space.n}), got {got}")

    def fill_at_random(self, rng: np.random.Generator) -> None:
        """The last resort. What is still missing after it means that the space has run out."""
        self._misses, self._patience = 0, PATIENCE_WITH_RANDOM
        for attempt in range(12):
            if not self.missing:
                return
            if attempt == 2 and self._space.listed is not None:
                return self.offer(rng.permutation(self._space.listed))
            self.offer(self._space.sample(max(self.missing, min(16 << attempt, 2048)), rng))

    def clear_of_failures(self, U: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A random mask that seldom keeps a row whose neighbours failed."""
        return rng.random(len(U)) < 0.03 + (1 - self._risk(U)) ** 2

    def _risk(self, U: np.ndarray) -> np.ndarray:
        """The share of failures among each row's three nearest recent results, the nearest counting most."""
        status = self._ledger.status[-_RECENT:]
        finished = (status == DONE) | (status == FAILED)
        if not (status == FAILED).any():
            return np.zeros(len(U))
        distances = squared_distances(U, self._space.to_unit(self._ledger.X[-_RECENT:][finished]))
        count = min(3, distances.shape[1])
        nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
        weights = 1 / (np.take_along_axis(distances, nearest, axis=1) + 1e-12)
        return (weights * (status[finished] == FAILED)[nearest]).sum(axis=1) / weights.sum(axis=1)
