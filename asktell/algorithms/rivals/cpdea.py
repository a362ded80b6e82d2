"""
CPDEA, the convergence-penalised density EA (Liu, Ishibuchi, Yen, Nojima and Masuyama 2020).

Distances are measured in the unit cube and on scaled objectives, where the authors use raw units.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

import numpy as np

from ...core.optimizer import CommonOptions
from ...definition.problem import Problem
from ...operators.distance import distances_to, normalised, pairwise_distances
from ...operators.ranking import dominance, nondominated
from ...operators.variation import tournament
from ...points import Points, no_points, no_rows
from ...schema import Amount, Count
from ..generational import GeneticSettings, PopulationState, SteadyState


class Settings(GeneticSettings, frozen=True):
    neighbours: Count = 3
    kernel_width: Amount = 2.0


@dataclass
class State(PopulationState):
    elite: Points = no_points()
    density: np.ndarray = no_rows()  # of each member; smaller is better


class CPDEA(SteadyState):
    """
    The convergence-penalised density algorithm (Liu, Ishibuchi, Yen, Nojima and Masuyama 2020).

    Its `population` is what the authors report: the algorithm's own archive of non-dominated designs.

    Args:
        problem: What to vary and what to aim for.
        budget: The total number of designs to ask.
        seed: Makes the run repeatable. By default one is drawn.
        population_size: The number of members. By default 100, or about a tenth of the budget if that is less, and
            at least 8.
        crossover_probability: The chance that two parents are crossed by simulated binary crossover (SBX).
        crossover_index: The distribution index of SBX. A larger one keeps children nearer to their parents.
        mutation_index: The distribution index of polynomial mutation. A larger one gives smaller steps.
        neighbours: The paper's K: the number of nearest designs by which density is measured.
        kernel_width: The paper's eta: how far a design's penalty on those that it dominates reaches.
        **common: `keep_history`, `archive` and `archive_capacity`, as for `Optimizer`.

    Examples:
        >>> import asktell as at
        >>> opt = at.CPDEA(at.problems.get("sch1").problem, budget=200, population_size=20)
        >>> opt.ask(5).shape
        (5, 2)
    """

    name = "cpdea"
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
            crossover_probability: float = 1.0,
            crossover_index: float = 20.0,
            mutation_index: float = 20.0,
            neighbours: int = 3,
            kernel_width: float = 2.0,
            **common: Unpack[CommonOptions],
        ) -> None: ...

    def _members(self) -> np.ndarray:
        return self._state.elite.ids if len(self._state.elite) else super()._members()

    def _held(self) -> np.ndarray:
        return np.concatenate([super()._held(), self._state.population.ids])

    def _mates(self, pairs: int) -> tuple[np.ndarray, np.ndarray]:
        state, rng = self._state, self._rng
        A, B = state.population.U[tournament(state.density, 2 * pairs, rng)].reshape(2, pairs, -1)
        if self._progress >= 0.5 and len(state.elite) > self.settings.neighbours:
            # Half of the later children come from the archive's loneliest point and one of its neighbours.
            lonely = state.elite.U[self._isolation(pairwise_distances(state.elite.U)).argmax()]
            others = np.vstack([state.elite.U, state.population.U])
            gaps = distances_to(others, lonely)
            near = np.argsort(np.where(gaps > 0, gaps, np.inf), kind="stable")[: self._space.n]
            refine = rng.random((pairs, 1)) < 0.5
            A, B = np.where(refine, lonely, A), np.where(refine, others[rng.choice(near, pairs)], B)
        return A, B

    def _advance(self, offspring: Points) -> None:
        state, size = self._state, self._size
        merged = state.population + offspring
        distances = pairwise_distances(merged.U)
        sigma = max(self.settings.kernel_width, 1e-9) * (size + 1) ** (-1 / self._space.n)
        kernel = dominance(merged.costs) * np.exp(-0.5 * (distances / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))
        members = np.arange(min(size, len(merged)))
        if len(merged) <= size:
            state.density = self._density(distances, kernel, members)
        for child in range(size, len(merged)):
            members = np.append(members, child)
            density = self._density(distances, kernel, members)
            stays = np.arange(len(members)) != density.argmax()
            members, state.density = members[stays], density[stays]
        state.population, state.elite = merged[members], self._archived(state.elite + offspring)

    def _density(self, distances: np.ndarray, kernel: np.ndarray, members: np.ndarray) -> np.ndarray:
        """Distances shrink around points that nearby points dominate, so those look crowded and go first."""
        present = np.zeros(len(kernel))
        present[members] = 1
        penalty = 0.5 + np.einsum("i,ij->j", present, kernel)[members] / 2
        return 1 / (1 + self._isolation(distances[members].take(members, axis=1) / (penalty[:, None] + penalty)))

    def _isolation(self, distances: np.ndarray) -> np.ndarray:
        """The sum of the distances to the K nearest others."""
        return np.sort(distances, axis=1)[:, : self.settings.neighbours + 1].sum(axis=1)

    def _archived(self, points: Points) -> Points:
        points = points[nondominated(points.costs)]
        if len(points) <= self._size:
            return points
        spaces = [pairwise_distances(rows) for rows in (normalised(points.F), points.U)]
        members = np.arange(len(points))
        while len(members) > self._size:
            parts = [self._isolation(distances[members].take(members, axis=1)) for distances in spaces]
            members = np.delete(members, np.argmin(sum(part / (part.mean() or 1) for part in parts)))
        return points[members]
