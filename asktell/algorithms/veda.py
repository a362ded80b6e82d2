"""
VEDA, the Voronoi-based estimation of distribution algorithm (Okabe, Jin, Sendhoff and Olhofer 2004).

The paper draws its Voronoi diagram on a grid whose size is exponential in the number of variables. Here
random probes take the place of grid cells: the same model, at a cost linear in variables and in results.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Unpack

import numpy as np

from ..core.evaluations import Evaluations, joined
from ..core.ledger import DONE
from ..core.optimizer import CommonOptions
from ..definition.problem import Problem
from ..operators.crowding import crowded_order
from ..operators.distance import nearest
from ..operators.ranking import pareto_ranks
from ..operators.subspaces import Subspace, kmeans
from ..operators.variation import repair
from ..points import Points, no_rows
from ..schema import Amount, Count, Share
from .generational import Generational, PopulationSettings, PopulationState

FORGET_BEYOND = 10_000  # the size of the B database under keep_history=False


class Settings(PopulationSettings, frozen=True):
    max_clusters: Count = 10
    extension: Amount = 1.25
    shift: Amount = 0.25
    selection_probability: Share = 0.8
    probes: Count = 40


@dataclass
class State(PopulationState):
    """The population is the G database."""

    bad: np.ndarray = no_rows()  # the B database: designs that lost a selection, in the unit cube
    # Without history the ledger drops those designs, so their ids, and rows of X, F, G and `outside`, are kept here.
    bad_ids: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    bad_rows: np.ndarray = no_rows()


class VEDA(Generational):
    """
    The Voronoi-based estimation of distribution algorithm (Okabe, Jin, Sendhoff and Olhofer 2004).

    Args:
        problem: What to vary and what to aim for.
        budget: The total number of designs to ask.
        seed: Makes the run repeatable. By default one is drawn.
        population_size: The number of members. By default 100, or about a tenth of the budget if that is less, and
            at least 8.
        max_clusters: Each generation splits the population into a random number of clusters, up to this.
        extension: The factor by which a cluster's area is stretched along its principal axis.
        shift: How far that area is moved along each other axis, as a share of its width.
        selection_probability: The paper's P_G: the chance of drawing from the best rank of Voronoi cells that is
            left.
        probes: The random points for each member of a cluster, which stand in for the paper's grid.
        **common: `keep_history`, `archive` and `archive_capacity`, as for `Optimizer`.

    Examples:
        >>> import asktell as at
        >>> opt = at.VEDA(at.problems.get("sch1").problem, budget=200, population_size=20)
        >>> opt.ask(5).shape
        (5, 2)
    """

    name = "veda"
    settings: Settings
    _state: State

    if TYPE_CHECKING:

        def __init__(
            self,
            problem: Problem,
            budget: int,
            seed: int | None = None,
            *,
            population_size: int | None = None,
            max_clusters: int = 10,
            extension: float = 1.25,
            shift: float = 0.25,
            selection_probability: float = 0.8,
            probes: int = 40,
            **common: Unpack[CommonOptions],
        ) -> None: ...

    @property
    def good(self) -> Evaluations:
        """The paper's G database: the designs that survived the last selection, best first. Empty before the first."""
        return self.lookup(self._state.population.ids)

    @property
    def bad(self) -> Evaluations:
        """
        The paper's B database: the designs that lost a selection, in id order. With `keep_history=False`, the last
        10,000 of them.

        Failed designs are in neither database, and neither are results that still wait for their generation.
        """
        state, ledger = self._state, self._ledger
        if len(state.bad_ids) == len(state.bad) > 0:
            return self._remembered_bad()
        # Every result that has been through a selection and is not in G has lost one. Without history this is
        # reached only from a checkpoint that has no `bad_ids`, and gives the designs whose results it still holds.
        elsewhere = np.concatenate([state.population.ids, state.waiting.ids, state.bad_ids])
        in_ledger = ledger.view((ledger.status == DONE) & ~np.isin(ledger.ids, [*elsewhere, *self.engine.waiting]))
        return joined(in_ledger, self._remembered_bad()) if len(state.bad_ids) else in_ledger

    def _remembered_bad(self) -> Evaluations:
        ids, problem = self._state.bad_ids, self.problem
        widths = np.cumsum([len(problem.variables), len(problem.objectives), len(problem.constraints)])
        X, F, G, outside = np.split(self._state.bad_rows, widths, axis=1)
        status, reasons = np.full(len(ids), "done"), np.full(len(ids), "", dtype=object)
        return Evaluations(problem, ids, X, F, G, status, reasons, outside[:, 0] > 0)[ids.argsort()]

    def _breed(self, n: int) -> np.ndarray:
        good, rng = self._state.population, self._rng
        k = rng.integers(1, min(self.settings.max_clusters, max(len(good) // 2, 1)) + 1)
        # A single member spans no area. At least one cluster has two, since k is at most half the members.
        clusters = [good.U[rows] for rows in kmeans(good.U, int(k), rng) if len(rows) > 1]
        each = max(self.settings.probes, -(-4 * n // len(good)))
        probes = [self._probe(members, each * len(members)) for members in clusters]

        # A probe lies in the cell of its nearest stored design. All of B ranks one behind the worst of G.
        stored = np.vstack([good.U, self._state.bad.reshape(-1, self._space.n)])
        ranks = pareto_ranks(good.costs)
        ranks = np.concatenate([ranks, np.full(len(stored) - len(good), ranks.max() + 1)])
        cells = np.concatenate([nearest(part, stored) for part in probes])

        # Section III-E: a cell is drawn with probability P_G (1 - P_G)^(rank - 1), then a point inside it.
        weights = (1 - self.settings.selection_probability) ** (ranks[cells] - ranks[cells].min())
        weights = np.maximum(weights, 1e-200) / np.bincount(cells)[cells]
        return np.vstack(probes)[rng.choice(len(cells), n, replace=False, p=weights / weights.sum())]

    def _probe(self, members: np.ndarray, n: int) -> np.ndarray:
        """Uniform points in a cluster's generative area (Section III-C), repaired at the bounds."""
        box, rng = Subspace.fit(members), self._rng
        middle, width = (box.low + box.high) / 2, box.high - box.low
        middle[1:] += self.settings.shift * width[1:] * rng.choice([-1, 1], len(width) - 1)
        width[0] *= self.settings.extension
        probes = box.centre + (middle + width * (rng.random((n, len(width))) - 0.5)) @ box.axes
        return repair(probes, members, rng)

    def _select(self, merged: Points) -> Points:
        state, order = self._state, crowded_order(merged.costs)[0]
        survivors, losers = merged[order[: self._size]], merged[order[self._size :]]
        state.bad = np.vstack([state.bad.reshape(-1, self._space.n), losers.U])
        if not self.engine.keep_history:
            lost = self.lookup(losers.ids)
            rows = np.column_stack([lost.X, lost.F, lost.G, lost.outside])
            state.bad = state.bad[-FORGET_BEYOND:]
            state.bad_ids = np.concatenate([state.bad_ids, lost.ids])[-FORGET_BEYOND:]
            state.bad_rows = np.vstack([state.bad_rows.reshape(-1, rows.shape[1]), rows])[-FORGET_BEYOND:]
        return survivors
