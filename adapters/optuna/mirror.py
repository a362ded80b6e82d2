"""An optimizer that is kept in step with the trials of an Optuna study."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import optuna
from optuna.trial import FrozenTrial, TrialState

import asktell as at

from ..telling import tell_without_conflicts
from .spaces import Space, design_of, params_of, variable

PROPOSAL = "asktell:proposal"  # the system attribute that tells other processes what a running trial will evaluate
# Proposals in a row that repeat a trial, after which the optimizer has probably run out of new ones.
MOST_REPEATS = 20
RANDOM_TRIES = 200

Trials = Sequence[FrozenTrial]


def limits_of(trials: Trials) -> list[str]:
    return sorted({name for trial in trials if trial.state == TrialState.COMPLETE for name in trial.constraints})


class Mirror:
    """For one study, space and set of limits. `create` makes the optimizer for a problem."""

    def __init__(
        self, study: optuna.Study, space: Space, trials: Trials, create: Callable[[at.Problem], at.Optimizer]
    ) -> None:
        self._key = study.study_name, study.directions, space, limits_of(trials)
        self._space, self._limits = space, limits_of(trials)
        senses = [at.Maximize if way.name == "MAXIMIZE" else at.Minimize for way in study.directions]
        self.optimizer = create(
            at.Problem(
                [variable(f"x{i}", item) for i, item in enumerate(space.values())],
                [sense(f"f{i}") for i, sense in enumerate(senses)],
                [at.Constraint(f"g{i}", max=0) for i in range(len(self._limits))],
            )
        )
        self._middle = self.optimizer.problem.space.from_unit(np.full((1, len(space)), 0.5))[0]
        self._starts: dict[int, Any] = {}  # by number, of the trials that it knows; they tell one study from another
        self._pending: dict[int, np.ndarray] = {}
        self._told: set[int] = set()
        self._finished: dict[
            tuple[str, ...], dict[tuple, FrozenTrial]
        ] = {}  # by the names and the values that they had

    def fits(self, study: optuna.Study, space: Space, trials: Trials) -> bool:
        starts = {trial.number: trial.datetime_start for trial in trials}
        is_same_study = all(starts.get(number) == start for number, start in self._starts.items())
        return is_same_study and self._key == (study.study_name, study.directions, space, limits_of(trials))

    def catch_up(self, trials: Trials) -> list[int]:
        """Learn the finished trials, and take running ones for pending. Returns the numbers of those that are news."""
        results, running = [], []
        for trial in trials:
            if trial.number in self._told or trial.state == TrialState.WAITING:
                continue
            self._starts[trial.number] = trial.datetime_start
            if trial.state.is_finished():
                self._told.add(trial.number)
                x = self._evaluated(trial)
                results += [] if x is None else [(x, *self._outputs(trial, trials))]
            elif (x := self._announced(trial)) is not None and not self._is_pending_as(trial.number, x):
                self.withdraw(trial.number)
                self._hold(trial.number, x)
                running.append(trial.number)
        if results:
            self._tell(results)
        return running

    def propose(self, number: int, trials: Trials, rng: np.random.Generator) -> np.ndarray:
        """
        A design that no trial has been, if there is one. Two designs make the same trial if they differ only in
        parameters that the objective did not ask for.
        """
        self.withdraw(number)
        held, found = [], None
        for _ in range(MOST_REPEATS):
            X = self._ask()
            if not len(X) or self._is_new(X[0]):
                found = X[0] if len(X) else None
                break
            if twin := self._finished_twin(X[0]):  # its result is known without an evaluation
                self._tell([(X[0], *self._outputs(twin, trials))])
            else:
                held.append(X)  # it stays pending for now, which sends the next proposal elsewhere
        for repeat in held:
            self.optimizer.cancel(repeat)
        if found is not None:
            self._pending[number] = found
            return found

        # Optuna wants a trial even when the space is exhausted.
        candidates = self.optimizer.problem.space.sample(RANDOM_TRIES, rng)
        found = next((x for x in candidates if self._is_new(x)), candidates[-1])
        self._hold(number, found)
        return found

    def distance(self, number: int, other: int) -> float:
        """Between two running trials, as a root mean square in the unit cube; infinite if one is not running."""
        if not {number, other} <= set(self._pending):
            return math.inf
        first, second = self.optimizer.problem.space.to_unit(np.array([self._pending[number], self._pending[other]]))
        return float(np.sqrt(((first - second) ** 2).mean()))

    def _is_pending_as(self, number: int, x: np.ndarray) -> bool:
        known = self._pending.get(number)
        return known is not None and repr(params_of(self._space, known)) == repr(params_of(self._space, x))

    def withdraw(self, number: int) -> None:
        if (x := self._pending.pop(number, None)) is not None:
            with contextlib.suppress(at.AsktellError):  # it was not pending after all, being a repeat
                self.optimizer.cancel(x)

    def _tell(self, results: list[tuple[np.ndarray, list[float], list[float]]]) -> None:
        X, F, G = map(np.array, zip(*results, strict=True))
        tell_without_conflicts(self.optimizer, X, F, G)

    def _ask(self) -> np.ndarray:
        while self.optimizer.budget <= self.optimizer.progress.asked:
            self.optimizer.budget *= 2
        return self.optimizer.ask(1)

    def _hold(self, number: int, x: np.ndarray) -> None:
        """Make a design pending that the optimizer has not proposed. It may be known already, or out of bounds."""
        self._pending[number] = x
        with contextlib.suppress(at.AsktellError):
            self.optimizer.enqueue(x)
            X = self._ask()
            if not np.allclose(X, x, rtol=1e-9, atol=0):
                self.optimizer.cancel(X)

    def _finished_twin(self, x: np.ndarray) -> FrozenTrial | None:
        if self.optimizer.problem.noisy_names:  # an earlier result does not stand in for another run
            return None
        params = params_of(self._space, x)
        twins = (by_values.get(_values(params, names)) for names, by_values in self._finished.items())
        return next(filter(None, twins), None)

    def _is_new(self, x: np.ndarray) -> bool:
        params, running = params_of(self._space, x), [params_of(self._space, other) for other in self._pending.values()]
        kinds = [*self._finished, tuple(self._space)]
        is_running = any(_values(params, names) == _values(other, names) for names in kinds for other in running)
        return not is_running and not self._finished_twin(x)

    def _announced(self, trial: FrozenTrial) -> np.ndarray | None:
        params = {**trial.system_attrs.get(PROPOSAL, {}), **trial.system_attrs.get("fixed_params", {}), **trial.params}
        with contextlib.suppress(ValueError, TypeError):  # the values of another space
            return design_of(self._space, params, self._middle) if set(params) >= set(self._space) else None
        return None

    def _evaluated(self, trial: FrozenTrial) -> np.ndarray | None:
        """A finished trial's design, or None if it failed before it had one."""
        used = {name: value for name, value in trial.params.items() if name in self._space}
        asked, is_complete = self._pending.get(trial.number), trial.state == TrialState.COMPLETE
        names = tuple(sorted(used))
        # Only a trial that was offered every parameter shows which ones the objective leaves out: it may have changed.
        was_offered_all = set(self._space) <= {*names, *trial.system_attrs.get(PROPOSAL, ())}
        if names and was_offered_all and (is_complete or names in self._finished or len(names) == len(self._space)):
            self._finished.setdefault(names, {})[_values(used, names)] = trial
        if asked is not None and used.items() <= params_of(self._space, asked).items():
            return self._pending.pop(trial.number)
        self.withdraw(trial.number)  # fixed parameters have made it another design than the one that was asked
        if not is_complete and len(used) < len(self._space) and names not in self._finished:
            return None
        with contextlib.suppress(ValueError):  # a choice that the given search space lacks
            return design_of(self._space, used, self._middle)
        return None

    def _outputs(self, trial: FrozenTrial, trials: Trials) -> tuple[list[float], list[float]]:
        """F and G. A failed or pruned trial has NaN objectives."""
        F = trial.values if trial.state == TrialState.COMPLETE else [np.nan] * len(self.optimizer.problem.objectives)
        G = []
        for name in self._limits:
            value = trial.constraints.get(name, 0.0)
            if value == -math.inf:  # as safe as can be, which for a model is as safe as any other trial
                others = (other.constraints.get(name, 0.0) for other in trials)
                value = min((each for each in others if -math.inf < each < 0), default=-1.0)
            G.append(value)
        return F, G


def _values(params: dict[str, Any], names: Sequence[str]) -> tuple:
    """Choices need not be hashable, and NaN must equal itself."""
    return tuple(repr(params[name]) for name in names)
