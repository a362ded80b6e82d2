"""An Optuna sampler backed by any asktell algorithm."""

import secrets
import threading
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

import asktell as at
from asktell.definition.variables import Variable

__all__ = ["AsktellSampler"]

_MOST_REPEATS = 20  # in one proposal; after that, the whole numbers have probably run out


class AsktellSampler(optuna.samplers.BaseSampler):
    """
    Any asktell algorithm as a sampler of Optuna, which decides when to stop.

    The study's trials are the only record. Before each proposal the sampler learns all that it has not seen, so it
    carries on from a stored study, and from trials that other processes run.

    Args:
        algorithm: A key of `asktell.ALGORITHMS`.
        budget: The number of evaluations to pace the search for. It is doubled whenever it runs out.
        seed: Makes the run repeatable. By default one is drawn.
        search_space: The parameters to optimize. By default they are those that all completed trials share, and the
            rest are drawn at random.
        **options: The options of the algorithm's class.

    Examples:
        >>> import optuna
        >>> from asktell.adapters.optuna import AsktellSampler
        >>> study = optuna.create_study(sampler=AsktellSampler(budget=5, seed=1))
        >>> study.optimize(lambda trial: trial.suggest_float("x", 0, 1), n_trials=5)
        >>> len(study.trials)
        5
    """

    def __init__(
        self,
        algorithm: str = "auto",
        budget: int = 200,
        seed: int | None = None,
        search_space: Mapping[str, BaseDistribution] | None = None,
        **options: Any,
    ) -> None:
        at.create(algorithm, at.Problem.box([0], [1], 2), budget, seed, **options)  # refuses a mistake now
        self._algorithm, self._budget, self._options, self._search_space = (algorithm, budget, options, search_space)
        self._seed = secrets.randbits(32) if seed is None else seed
        self._lock = threading.Lock()
        self._key: tuple | None = None
        self._asked: dict[int, np.ndarray] = {}
        self._told: set[int] = set()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        space = self._search_space or optuna.search_space.intersection_search_space(study.get_trials(deepcopy=False))
        return {name: distribution for name, distribution in space.items() if not distribution.single()}

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        if not search_space:
            return {}
        with self._lock:
            optimizer = self._synchronised(study, search_space)
            X = self._ask_unrepeated(optimizer, study, search_space)
            if len(X):
                self._asked[trial.number] = X
            else:  # the space is exhausted, and Optuna wants a trial all the same
                X = optimizer.problem.space.sample(1, np.random.default_rng([self._seed, trial.number]))
        return _params(search_space, X[0])

    def _ask_unrepeated(
        self, optimizer: at.Optimizer, study: optuna.Study, space: dict[str, BaseDistribution]
    ) -> np.ndarray:
        """Whole numbers on a log scale are searched as real ones, so two designs can round to the same trial."""
        tried = []
        if any(isinstance(item, IntDistribution) and item.log for item in space.values()):
            tried = [{name: trial.params.get(name) for name in space} for trial in study.get_trials(deepcopy=False)]
            tried += [_params(space, X[0]) for X in self._asked.values()]
        repeats: list[np.ndarray] = []
        while True:
            if optimizer.done and not optimizer.exhausted:
                optimizer.budget *= 2
            X = optimizer.ask(1)
            if not len(X) or len(repeats) == _MOST_REPEATS or _params(space, X[0]) not in tried:
                break
            repeats.append(X)  # it stays pending for now, which sends the next proposal elsewhere
        for repeat in repeats:
            optimizer.cancel(repeat)
        return X

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        """
        Draw a parameter at random. Optuna calls this for those that the algorithm does not choose.

        The draw is seeded by the trial's number, so that a reloaded study does not repeat its first draws.

        Args:
            study: Optuna's study.
            trial: The trial that needs the parameter.
            param_name: The parameter's name.
            param_distribution: The values that it may take.

        Returns:
            The parameter's value.
        """
        seed = np.random.SeedSequence([self._seed, trial.number, zlib.crc32(param_name.encode())])
        sampler = optuna.samplers.RandomSampler(int(seed.generate_state(1)[0]))
        return sampler.sample_independent(study, trial, param_name, param_distribution)

    def _synchronised(self, study: optuna.Study, space: dict[str, BaseDistribution]) -> at.Optimizer:
        trials = study.get_trials(deepcopy=False)
        limits = sorted({name for trial in trials if trial.state == TrialState.COMPLETE for name in trial.constraints})
        if (key := (study.study_name, study.directions, list(space.items()), limits)) != self._key:
            problem = at.Problem(
                [_variable(f"x{i}", item) for i, item in enumerate(space.values())],
                [
                    (at.Maximize if way.name == "MAXIMIZE" else at.Minimize)(f"f{i}")
                    for i, way in enumerate(study.directions)
                ],
                [at.Constraint(f"g{i}", max=0) for i in range(len(limits))],
            )
            self._optimizer = at.create(
                self._algorithm, problem, self._budget, self._seed + len(trials), **self._options
            )
            self._key, self._asked, self._told = key, {}, set()
        rows = [self._result(t, space, limits) for t in trials if t.state.is_finished() and t.number not in self._told]
        if results := [row for row in rows if row is not None]:
            self._tell(*map(np.array, zip(*results, strict=True)))
        return self._optimizer

    def _result(self, trial: FrozenTrial, space: dict[str, BaseDistribution], limits: list[str]) -> tuple | None:
        """A finished trial as a row of X, F and G. A failed or pruned one has NaN results."""
        self._told.add(trial.number)
        asked = self._asked.pop(trial.number, None)
        x = None if asked is None else asked[0]
        used = {
            name: item.to_internal_repr(trial.params[name])
            for name, item in space.items()
            if trial.distributions.get(name) == item
        }
        # Fixed or rounded parameters make the trial another design than the one that was asked.
        if x is not None and any(
            abs(used.get(name, value) - value) > 1e-9 * abs(value) for name, value in zip(space, x, strict=True)
        ):
            self._optimizer.cancel(x)
            x = None
        if x is None and len(used) < len(space):
            return None
        complete = trial.state == TrialState.COMPLETE
        F = trial.values if complete else [np.nan] * len(self._optimizer.problem.objectives)
        return (
            [used[name] for name in space] if x is None else x,
            F,
            [trial.constraints.get(name, 0.0) for name in limits],
        )

    def _tell(self, X: np.ndarray, F: np.ndarray, G: np.ndarray) -> None:
        try:
            self._optimizer.tell(X, F, G)
        except at.AsktellError:  # a design was run twice with different results: the first stands
            for row in range(len(X)) if len(X) > 1 else ():
                self._tell(X[row : row + 1], F[row : row + 1], G[row : row + 1])


def _variable(name: str, item: Any) -> Variable:
    if isinstance(item, CategoricalDistribution):
        return at.Choice(name, [str(index) for index in range(len(item.choices))])
    return at.Real(name, item.low, item.high, log=item.log, step=None if item.log else item.step)


def _params(space: dict[str, BaseDistribution], x: np.ndarray) -> dict[str, Any]:
    return {name: _external(item, value) for (name, item), value in zip(space.items(), x.tolist(), strict=True)}


def _external(item: Any, x: float) -> Any:
    return round(x) if isinstance(item, IntDistribution) else item.to_external_repr(x)
