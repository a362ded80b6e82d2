"""What a user reads from a search, whether that is an optimizer or a study."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..archives import Archive
from ..archives.kinds import archive_for
from ..errors import whole_number
from ..operators.ranking import nondominated, total_violation
from ..operators.thinning import spread_out
from .engine import Engine
from .evaluations import Evaluations, at_truth, of_interest
from .fidelities import Level, levels_in
from .ledger import DONE, PENDING
from .matching import as_ids
from .progress import Progress, progress_of
from .repeats import estimated_designs

if TYPE_CHECKING:
    from ..analysis.pareto_set import ParetoSetModel
    from ..analysis.prediction import Model


class Search:
    def _reading(self) -> AbstractContextManager[Engine]:
        """The engine, up to date, and left alone by other threads meanwhile."""
        raise NotImplementedError

    def _mention_question(self) -> None:
        """Before a front is shown."""

    @property
    def done(self) -> bool:
        """Whether nothing is left to ask. `pending` holds what is still out."""
        with self._reading() as engine:
            return not engine.left_to_ask

    @property
    def exhausted(self) -> bool:
        """Whether every design of a finite space has been asked."""
        with self._reading() as engine:
            return engine.exhausted

    @property
    def progress(self) -> Progress:
        """The counts of designs by status, and of failed model fits."""
        with self._reading() as engine:
            return progress_of(engine)

    @property
    def levels(self) -> list[Level]:
        """The levels of fidelity, cheapest first: what each has cost, and how well it agrees with the truth."""
        with self._reading() as engine:
            return levels_in(engine.problem, engine.ledger, engine.hooks.level_in_use(), engine.hooks.why_not_in_use)

    @property
    def history(self) -> Evaluations:
        """Every finished evaluation, done or failed, in id order."""
        with self._reading() as engine:
            return engine.ledger.view(_shown(engine) & engine.ledger.finished)

    @property
    def estimates(self) -> Evaluations:
        """
        Where an output is noisy, each design that has a result, once, with estimates in `F` and `G` and intervals.

        Otherwise it is the evaluations that are done, at the truth. The front is drawn from these.
        """
        with self._reading() as engine:
            return _estimates(engine)

    @property
    def unconfirmed(self) -> Evaluations:
        """The runs with a wild value in a noisy output, which is not believed until the next ask has repeated it."""
        with self._reading() as engine:
            return _with_ids(engine, engine.estimates.unconfirmed.tolist() if engine.problem.noisy_names else [])

    @property
    def pending(self) -> Evaluations:
        """The designs that were asked and have no result yet, in id order."""
        with self._reading() as engine:
            return engine.ledger.view(engine.ledger.status == PENDING)

    @property
    def population(self) -> Evaluations:
        """The current population; empty for algorithms that keep none."""
        with self._reading() as engine:
            return engine.ledger.view(engine.ledger.rows(engine.hooks.members()))

    @property
    def baseline(self) -> Evaluations:
        """The problem's baseline as it was asked or told, whatever its status. Until then, it has no rows."""
        with self._reading() as engine:
            return _baseline(engine)

    @property
    def archive(self) -> Archive:
        """A bounded, well-spread set of the feasible results."""
        with self._reading() as engine:
            if not engine.problem.noisy_names:
                return engine.archive
            archive, designs = archive_for(engine.archive, None, engine.problem.signs), _estimates(engine)
        designs = designs[designs.feasible & of_interest(designs)]
        archive.store.take(designs.F * designs.problem.signs, designs.X, designs.ids)
        return archive

    def lookup(self, ids: Iterable[int]) -> Evaluations:
        """
        Find designs by id, whatever their status.

        Args:
            ids: The ids to look for.

        Returns:
            A row for each id that is known, in the order given.
        """
        with self._reading() as engine:
            return _with_ids(engine, ids)

    def front(self, size: int | None = None) -> Evaluations:
        """
        The best trade-offs so far: the feasible evaluations that no other beats in every objective.

        Those that miss a threshold are left out, unless all do. Where there is a baseline, the rows have their gains.
        Where an output is noisy, they are `estimates`.

        Args:
            size: Return exactly this many if there are as many, well spread and with each objective's best.

        Returns:
            The evaluations, best in the first objective first.
        """
        with self._reading() as engine:
            self._mention_question()
            designs, problem = _estimates(engine), engine.problem
            baseline = None if problem.baseline is None else _baseline(engine)
        if not problem.objectives:
            return designs[:0]
        rows = np.flatnonzero(designs.feasible)
        is_of_interest = of_interest(designs)[rows]
        rows = rows[is_of_interest] if is_of_interest.any() else rows
        rows = rows[nondominated(designs.F[rows] * problem.signs)]
        F = designs.F[rows] * problem.signs
        order = np.lexsort(F.T[::-1])
        if size is not None:
            order = order[spread_out(F[order], whole_number("size", size, 1))]
        return replace(designs[rows[order]], baseline=baseline)

    def least_violating(self, n: int = 1) -> Evaluations:
        """
        The evaluations that come nearest to feasible. Each violation counts as a share of that limit's worst.

        Args:
            n: How many to return.

        Returns:
            The evaluations, nearest first.
        """
        designs = self.estimates
        designs = designs[designs.problem.space.allows(at_truth(designs).X)]
        violation = total_violation(designs.problem.excess(designs.G))
        return designs[np.argsort(violation, kind="stable")[: whole_number("n", n, 1)]]

    def pareto_set_model(self, pieces: int | None = None) -> "ParetoSetModel":
        """
        Describe the designs on the front as a few flat pieces.

        Args:
            pieces: How many pieces to fit; by default the fewest that fit well.

        Returns:
            The pieces, and the variables that stay fixed along the front.
        """
        from ..analysis.pareto_set import fit_pareto_set

        return fit_pareto_set(at_truth(self.front()), pieces)

    def model(self) -> "Model":
        """
        Model the outputs from all results so far, to predict them and to see what matters. The search is not changed.

        Returns:
            The model. It does not follow later results.
        """
        from ..analysis.prediction import Model

        return Model(self.history, self.levels)


def _estimates(engine: Engine) -> Evaluations:
    ledger = engine.ledger
    if engine.problem.noisy_names:
        return estimated_designs(engine.problem, ledger, engine.estimates)
    return ledger.view(_shown(engine) & (ledger.status == DONE) & ledger.is_truth)


def _baseline(engine: Engine) -> Evaluations:
    baseline = _with_ids(engine, [] if engine.baseline_id is None else [engine.baseline_id])
    if not engine.problem.noisy_names or "done" not in baseline.status:
        return baseline
    designs = _estimates(engine)
    return designs[(designs.X == baseline.X).all(axis=1)]


def _with_ids(engine: Engine, ids: Iterable[int]) -> Evaluations:
    rows = engine.ledger.rows(as_ids(ids))
    return engine.ledger.view(rows[rows >= 0])


def _shown(engine: Engine) -> np.ndarray:
    """A mask of the ledger's rows. Without history, those that merely await dropping are hidden."""
    if engine.keep_history:
        return np.ones(len(engine.ledger), dtype=bool)
    ids = np.concatenate([engine.hooks.members(), engine.archive.store.members().ids, _baseline(engine).ids])
    return np.isin(engine.ledger.ids, ids)
