"""A generator for gest-api, the standard that libEnsemble and Xopt share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from gest_api import generator, vocs

import asktell as at
from asktell.definition.variables import Variable

__all__ = ["AsktellGenerator"]


class AsktellGenerator(generator.Generator):
    """
    Any asktell algorithm as a generator of gest-api. The caller decides when to stop.

    Args:
        vocs: The variables, objectives, constraints and constants.
        algorithm: A key of `asktell.ALGORITHMS`.
        budget: The number of evaluations to pace the search for. It is doubled whenever it runs out.
        seed: Makes the run repeatable. By default one is drawn.
        **options: The options of the algorithm's class.

    Attributes:
        optimizer (asktell.Optimizer): The whole state. It can be saved, or replaced by a loaded one.

    Examples:
        >>> from asktell.adapters.gest import AsktellGenerator
        >>> from gest_api.vocs import VOCS
        >>> generator = AsktellGenerator(VOCS(variables={"t": [0.1, 2.0]}, objectives={"mass": "MINIMIZE"}))
        >>> [point["_id"] for point in generator.suggest(2)]
        [0, 1]
    """

    returns_id = True

    def __init__(
        self, vocs: vocs.VOCS, algorithm: str = "auto", budget: int = 200, seed: int | None = None, **options: Any
    ) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        self.optimizer = at.create(algorithm, _problem(vocs), budget, seed, **options)

    def _validate_vocs(self, vocs: vocs.VOCS) -> None:
        _problem(vocs)

    def suggest(self, num_points: int | None = None) -> list[dict]:
        """
        Propose points.

        Args:
            num_points: Exactly how many; by default the algorithm's natural batch.

        Returns:
            A map for each point, with its variables, the constants and an `_id`.
        """
        optimizer = self.optimizer
        wanted = optimizer.batch_size if num_points is None else num_points
        while optimizer.budget < optimizer.progress.asked + wanted:
            optimizer.budget *= 2
        X = optimizer.ask(wanted)
        if num_points is not None and len(X) < num_points:
            optimizer.cancel(X)
            raise at.AsktellError(f"{num_points} points were asked for, but only {len(X)} are left in the space")
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        pending = optimizer.pending
        ids = pending.ids[len(pending) - len(X) :].tolist()  # the newest come last
        return [{**design, **constants, "_id": id} for id, design in zip(ids, optimizer.problem.decode(X), strict=True)]

    def ingest(self, results: list[dict]) -> None:
        """
        Record results. One that is missing, None or NaN is a failed evaluation.

        Args:
            results: The points with their outputs added. A point without `_id` is found by its values, or else
                taken as outside data.
        """
        optimizer, problem = self.optimizer, self.optimizer.problem
        ids = [int(result["_id"]) if "_id" in result else None for result in results]
        given = {id for id in ids if id is not None}
        if foreign := given.difference(optimizer.lookup(given).ids.tolist()):
            raise at.AsktellError(f"the _id {min(foreign)} was not issued by this generator")
        designs = [
            {name: np.asarray(result[name]).item() for name in problem.variable_names if name in result}
            for result in results
        ]
        F, G = _outputs(results, problem.objectives), _outputs(results, problem.constraints)
        optimizer.tell(problem.encode(designs), F, G, ids=ids)


def _outputs(results: list[dict], items: Sequence[Any]) -> np.ndarray:
    values = [[result.get(item.name) for item in items] for result in results]
    return np.array(values, dtype=float).reshape(len(results), len(items))


def _problem(given: vocs.VOCS) -> at.Problem:
    objectives: list[at.Minimize | at.Maximize] = []
    for name, objective in given.objectives.items():
        if not isinstance(objective, vocs.MinimizeObjective | vocs.MaximizeObjective):
            raise at.AsktellError(f"objective {name!r} must be MINIMIZE or MAXIMIZE")
        objectives.append((at.Minimize if isinstance(objective, vocs.MinimizeObjective) else at.Maximize)(name))
    variables = [_variable(name, item) for name, item in given.variables.items()]
    return at.Problem(variables, objectives, [_constraint(name, item) for name, item in given.constraints.items()])


def _variable(name: str, item: Any) -> Variable:
    if isinstance(item, vocs.ContextualVariable):
        raise at.AsktellError(f"variable {name!r} is contextual, which asktell does not support")
    if isinstance(item, vocs.DiscreteVariable):
        return at.Choice(name, sorted(item.values, key=lambda value: (isinstance(value, str), value)))
    whole = item.dtype is not None and np.dtype(item.dtype).kind in "iu"
    return (at.Integer if whole else at.Real)(name, *item.domain)


def _constraint(name: str, item: Any) -> at.Constraint:
    """LESS_THAN and GREATER_THAN are strict."""
    if isinstance(item, vocs.LessThanConstraint):
        return at.Constraint(name, max=math.nextafter(item.value, -math.inf))
    if isinstance(item, vocs.GreaterThanConstraint):
        return at.Constraint(name, min=math.nextafter(item.value, math.inf))
    return at.Constraint(name, min=item.range[0], max=item.range[1])
