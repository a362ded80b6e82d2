"""Keeping a study's survey up to date, at a cost that does not grow with its results where nothing is amiss."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from ..core.crash_codes import crash_codes, may_be_codes, wanted_large
from ..definition.problem import Problem
from ..units import are_the_same
from .estimating import Estimator, Verdict
from .simulations import Simulation
from .survey import Survey

_SET_ASIDE = ("withdrawn", "outdated")


class Surveyor:
    """It changes the `survey` in place, which the `estimator` reads."""

    def __init__(self, problem: Problem, survey: Survey, estimator: Estimator) -> None:
        self._survey, self._estimator, self._wanted_large = survey, estimator, wanted_large(problem)
        self._names = list(dict.fromkeys(name for case in ("", *estimator.cases) for name in estimator.needs(case)))
        self._values: dict[int, np.ndarray] | None = None  # of each trial; gathered once any may be a code

    def note_units(self, simulations: Iterable[Simulation], are_all: bool) -> bool:
        """Whether that changes anything. If they `are_all`, a unit that none of them has is forgotten."""
        before = self._survey.units
        seen: dict[tuple[str, str], None] = {}
        for simulation in (each for each in simulations if each.observation.units and not each.is_outdated):
            values = self._estimator.still_read(simulation)
            units = simulation.observation.units.items()
            seen |= {(name, unit): None for name, unit in units if name in values or not simulation.job}

        after: dict[str, list[str]] = {}
        earlier = [(name, unit) for name, units in before.items() for unit in units]
        for name, unit in [*(pair for pair in earlier if pair in seen or not are_all), *seen]:
            if not any(are_the_same(unit, other) for other in after.setdefault(name, [])):
                after[name].append(unit)
        self._survey.units = after
        return after != before

    def note_codes(self, verdicts: Sequence[Verdict], all_verdicts: Callable[[], Sequence[Verdict]]) -> bool:
        """Whether that changes which values are codes. `all_verdicts` is called once, when the first may be one."""
        if self._values is None:
            if not (self._survey.codes or may_be_codes(self._rows(verdicts)).any()):
                return False
            verdicts, self._values = all_verdicts(), {}
        self._values |= {verdict.entry.id: self._rows([verdict]) for verdict in verdicts}
        values, before = np.concatenate([self._rows([]), *self._values.values()]), self._found
        suspects = (
            (self._names[column], values[:, column]) for column in np.flatnonzero(may_be_codes(values).any(axis=0))
        )
        self._survey.codes = {name: crash_codes(own, name in self._wanted_large).tolist() for name, own in suspects}
        return self._found != before

    @property
    def _found(self) -> dict[str, list[float]]:
        return {name: codes for name, codes in self._survey.codes.items() if codes}

    def _rows(self, verdicts: Sequence[Verdict]) -> np.ndarray:
        """A row for each simulation, and a column for each output that is needed."""

        def rows() -> Iterator[list[float]]:
            for verdict in (verdict for verdict in verdicts if verdict.status not in _SET_ASIDE):
                for values in [verdict.outputs] if verdict.told else verdict.by_case.values():
                    yield [x if isinstance(x := values.get(name), int | float) else np.nan for name in self._names]

        found = list(rows())
        return np.array(found, dtype=float).reshape(len(found), len(self._names))
