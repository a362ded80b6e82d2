"""
MMEA, which approximates the Pareto set as well as the front (Zhou, Zhang and Jin 2009).

Objectives are scaled by the range of the non-dominated members before the utopian simplex is built.
"""

from typing import TYPE_CHECKING, Unpack

import numpy as np

from ..core.optimizer import CommonOptions
from ..definition.problem import Problem
from ..operators.crowding import select_one_by_one
from ..operators.distance import normalised, squared_distances
from ..operators.ranking import nondominated
from ..operators.subspaces import Subspace
from ..operators.variation import repair
from ..points import Points
from ..schema import Amount, Count, Share
from .generational import Generational, PopulationSettings


class Settings(PopulationSettings, frozen=True):
    simplex_extension: Amount = 1.0
    cuboid_extension: Amount = 1.0
    variance_share: Share = 0.8
    max_subpopulations: Count = 30


class MMEA(Generational):
    """
    The algorithm of Zhou, Zhang and Jin (2009), which finds the many designs that give the same objectives.

    Args:
        problem: What to vary and what to aim for.
        budget: The total number of designs to ask.
        seed: Makes the run repeatable. By default one is drawn.
        population_size: The number of members. By default 100, or about a tenth of the budget if that is less, and
            at least 8.
        simplex_extension: The paper's alpha: the share by which the volume of the utopian simplex is grown.
        cuboid_extension: The paper's beta: the share by which the volume of each subpopulation's cuboid is grown.
        variance_share: The paper's theta: the share of a subpopulation's variance that its model's dimensions must
            hold.
        max_subpopulations: Each generation has a random number of subpopulations, up to this.
        **common: `keep_history`, `archive` and `archive_capacity`, as for `Optimizer`.

    Examples:
        >>> import asktell as at
        >>> opt = at.MMEA(at.problems.get("sch1").problem, budget=200, population_size=20)
        >>> opt.ask(5).shape
        (5, 2)
    """

    name = "mmea"
    settings: Settings

    if TYPE_CHECKING:

        def __init__(
            self,
            problem: Problem,
            budget: int,
            seed: int | None = None,
            *,
            population_size: int | None = None,
            simplex_extension: float = 1.0,
            cuboid_extension: float = 1.0,
            variance_share: float = 0.8,
            max_subpopulations: int = 30,
            **common: Unpack[CommonOptions],
        ) -> None: ...

    def _breed(self, n: int) -> np.ndarray:
        population, settings, rng = self._state.population, self.settings, self._rng
        costs = population.costs
        front = nondominated(costs)
        Z = normalised(costs, by=costs[front])
        simplex = utopian_simplex(Z[front], settings.simplex_extension)

        k = int(rng.integers(1, settings.max_subpopulations + 1))
        references = rng.dirichlet(np.ones(len(simplex)), k) @ simplex
        size = min(len(population), max(2 * len(population) // k, 3))  # fewer than three give no noise
        subpopulations = np.argsort(squared_distances(references, Z), axis=1, kind="stable")[:, :size]

        offspring = []
        for rows, count in zip(subpopulations, rng.multinomial(n, np.full(k, 1 / k)), strict=True):
            members = population.U[rows]
            box = Subspace.fit(members)
            dimension = box.dimension(settings.variance_share)
            margin = ((1 + settings.cuboid_extension) ** (1 / dimension) - 1) / 2
            drawn = box.sample(count, dimension, margin, rng)
            offspring.append(repair(drawn, members, rng))
        return rng.permutation(np.vstack(offspring))

    def _select(self, merged: Points) -> Points:
        return merged[select_one_by_one(merged.costs, self._size, self._rng)]


def utopian_simplex(front: np.ndarray, extension: float) -> np.ndarray:
    """
    Steps 1.1 to 1.3: (m, m) vertices. The simplex through each objective's worst non-dominated point is
    moved along its normal until no point lies beyond it, and its volume grown by `extension`.
    """
    m = front.shape[1]
    vertices = front[front.argmax(axis=0)]
    if m == 1:
        return vertices
    _, singular, directions = np.linalg.svd(vertices[1:] - vertices[0])
    normal = directions[-1] * np.sign(directions[-1].sum())
    if singular[-1] < 1e-9 or normal.min() < 0:  # equal vertices, or a plane that does not face the origin
        normal = np.full(m, m**-0.5)
    vertices = vertices - ((vertices @ normal).max() - (front @ normal).min()) * normal
    centre = vertices.mean(axis=0)
    return centre + (vertices - centre) * (1 + extension) ** (1 / (m - 1))
