"""The Omni-Optimizer."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

import numpy as np

from ...core.optimizer import CommonOptions
from ...definition.problem import Problem
from ...operators.crowding import split_at_front
from ...operators.distance import normalised, pairwise_distances, spans
from ...operators.ranking import dominance, dominates, ranks_from
from ...operators.subspaces import groups
from ...points import Points, no_rows
from ...schema import Share
from ..generational import Genetic, GeneticSettings, PopulationState


class Settings(GeneticSettings, frozen=True):
    crossover_probability: Share = 0.8
    looseness: Share = 0.001
    restricted_mating: bool = True


@dataclass
class State(PopulationState):
    crowding: np.ndarray = no_rows()


class Omni(Genetic):
    """
    The Omni-Optimizer (Deb and Tiwari 2008): NSGA-II with crowding among designs as well as objectives.

    Args:
        problem: What to vary and what to aim for.
        budget: The total number of designs to ask.
        seed: Makes the run repeatable. By default one is drawn.
        population_size: The number of members. By default 100, or about a tenth of the budget if that is less, and
            at least 8.
        crossover_probability: The chance that two parents are crossed by simulated binary crossover (SBX).
        crossover_index: The distribution index of SBX. A larger one keeps children nearer to their parents.
        mutation_index: The distribution index of polynomial mutation. A larger one gives smaller steps.
        looseness: The paper's delta: a lead smaller than this share of the range does not count as dominating.
        restricted_mating: Whether tournaments are between nearest neighbours.
        **common: `keep_history`, `archive` and `archive_capacity`, as for `Optimizer`.

    Examples:
        >>> import asktell as at
        >>> opt = at.Omni(at.problems.get("sch1").problem, budget=200, population_size=20)
        >>> opt.ask(5).shape
        (5, 2)
    """

    name = "omni"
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
            crossover_probability: float = 0.8,
            crossover_index: float = 20.0,
            mutation_index: float = 20.0,
            looseness: float = 0.001,
            restricted_mating: bool = True,
            **common: Unpack[CommonOptions],
        ) -> None: ...

    def _mates(self, pairs: int) -> tuple[np.ndarray, np.ndarray]:
        population, crowding = self._state.population, self._state.crowding
        rounds = -(-2 * pairs // (len(population) // 2))
        a, b = np.hstack([self._rivals(population.U) for _ in range(rounds)])[:, : 2 * pairs]
        costs = population.costs
        a_wins = dominates(costs[a], costs[b]) | (~dominates(costs[b], costs[a]) & (crowding[a] >= crowding[b]))
        parents = population.U[np.where(a_wins, a, b)]
        return parents[::2], parents[1::2]

    def _rivals(self, U: np.ndarray) -> np.ndarray:
        """(2, members / 2): the population, paired off."""
        order = self._rng.permutation(len(U))
        if not self.settings.restricted_mating:
            return order[: len(U) // 2 * 2].reshape(2, -1)
        distances, used = pairwise_distances(normalised(U)), np.zeros(len(U))
        pairs: list[tuple[int, int]] = []
        for first in order.tolist():
            if not used[first] and len(pairs) < len(U) // 2:
                used[first] = np.inf
                second = (distances[first] + used).argmin()
                used[second] = np.inf
                pairs.append((first, second))
        return np.array(pairs).T

    def _select(self, merged: Points) -> Points:
        costs, feasible = merged.costs, merged.feasible
        Z = costs / spans(costs[feasible] if feasible.any() else costs)
        clear = ~feasible[None, :]
        for column in Z.T:
            clear = clear | (column[:, None] + self.settings.looseness < column)
        ranks = ranks_from(dominance(costs) & clear)
        kept, last = split_at_front(ranks, self._size)
        rows = np.concatenate([kept, last])
        crowding = np.zeros(len(merged))
        for front in (rows[part] for part in groups(ranks[rows])):
            crowding[front] = omni_crowding(merged.U[front], costs[front])
        rows = np.concatenate([kept, last[np.argsort(-crowding[last], kind="stable")]])[: self._size]
        self._state.crowding = crowding[rows]
        return merged[rows]


def omni_crowding(U: np.ndarray, F: np.ndarray) -> np.ndarray:
    """The larger of a point's two crowding distances if either is above its average, otherwise the smaller."""
    if len(F) <= 2:
        return np.full(len(F), np.inf)
    in_designs, in_objectives = _mean_gaps(U), _mean_gaps(F)
    in_objectives[F.argmin(axis=0)[np.ptp(F, axis=0) > 0]] = np.inf
    average = in_objectives[np.isfinite(in_objectives)].sum() / len(F)
    above = (in_objectives > average) | (in_designs > in_designs.mean())
    return np.where(above, np.maximum(in_objectives, in_designs), np.minimum(in_objectives, in_designs))


def _mean_gaps(A: np.ndarray) -> np.ndarray:
    """The mean over columns of the gap between a row's neighbours; an end counts its one gap twice."""
    order = A.argsort(axis=0, kind="stable")
    values = np.take_along_axis(normalised(A), order, axis=0)
    gaps = np.empty(A.shape)
    between = np.vstack([2 * (values[1] - values[0]), values[2:] - values[:-2], 2 * (values[-1] - values[-2])])
    np.put_along_axis(gaps, order, between, axis=0)
    return gaps.mean(axis=1)
