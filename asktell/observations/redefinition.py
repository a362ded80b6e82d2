"""
What a change of the problem does to each trial's names and design.

A record holds only the change. Its effect is worked out here whenever the journal is replayed, so these rules are
part of the format.
"""

import re
from collections.abc import Mapping
from typing import Any

from msgspec.structs import replace

from ..definition.plain import problem_from_plain
from ..definition.problem import Problem
from ..definition.values import encode_value
from ..definition.variables import FIDELITY
from ..errors import AsktellError
from .records import Redefined
from .simulations import Entry, Params, Setup, Simulation


class Redefinition:
    def __init__(self, before: Problem, record: Redefined) -> None:
        self._before, self.problem = before, problem_from_plain(record.definition.problem)
        self._names_before = {*before.variable_names, *before.result_names, *before.output_names}
        self._renamed, self._earlier, self._definition = record.renamed, record.earlier, record.definition
        self._keeps_designs = before.columns == self.problem.columns and not self._renamed and not self._earlier

    @property
    def keeps_baseline(self) -> bool:
        baseline = self._before.baseline
        return baseline is not None and self._carried(self._earlier | dict(baseline))[0] == self.problem.baseline

    def carry(self, entry: Entry) -> None:
        if not self._keeps_designs:
            self._carry_design(entry)
        for simulation in entry.simulations if self._renamed else ():
            self._rename_outputs(simulation)
        if entry.status == "pending" and (entry.misfit or not self._is_allowed(entry.params_with_level)):
            entry.status = "cancelled"

    def carried_queue(self, queue: list[Params]) -> list[Params]:
        designs = (self._carried(self._earlier | design) for design in queue)
        return [params for params, misfit in designs if not misfit and self._is_allowed(params)]

    def carried_setup(self, setup: Setup) -> Setup:
        """Its formulas go on meaning the same, until the next run brings its own."""
        names = dict(self._renamed)
        names |= {f"{was}_{case}": f"{now}_{case}" for was, now in self._renamed.items() for case in setup.cases}

        def reworded(text: str) -> str:
            return re.sub(r"\w+", lambda word: names.get(word[0], word[0]), text)

        def carried(formulas: Mapping[str, str]) -> dict[str, str]:
            return self.with_new_names({name: reworded(text) for name, text in formulas.items()})

        sources, units = self.with_new_names(setup.sources), self.with_new_names(setup.units)
        expressions, combine = carried(setup.expressions), carried(setup.combine)
        stop_if = list(map(reworded, setup.stop_if))
        return replace(setup, expressions=expressions, combine=combine, sources=sources, units=units, stop_if=stop_if)

    def _carry_design(self, entry: Entry) -> None:
        assumed = [self._renamed.get(name, name) for name in entry.assumed]
        own = self.with_new_names(entry.params_with_level)
        # Any other is the value that a variable had while it was removed.
        given = {name for name, value in self._earlier.items() if self._definition.earlier_so_far.get(name) == value}
        filled_in = {
            name: x for name, x in self._earlier.items() if name not in own or name in given.intersection(assumed)
        }
        entry.assumed = sorted({*assumed, *given.intersection(filled_in)})
        if entry.design is not None:
            design = self.with_new_names(entry.design)
            entry.design = {name: design.get(name, value) for name, value in own.items()} | filled_in
        params, entry.misfit = self._fitted(own | filled_in)
        has_level = self.problem.fidelities or (entry.misfit and entry.level)
        entry.level = params.pop(FIDELITY, "") if has_level else ""
        entry.params = params
        if entry.design is not None:
            entry.design = {name: entry.design[name] for name in params} if entry.level else None

    def _rename_outputs(self, simulation: Simulation) -> None:
        observation = simulation.observation
        observation.values = self.with_new_names(observation.values)
        observation.units = self.with_new_names(observation.units)
        observation.sources = self.with_new_names(observation.sources)

    def with_new_names(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """A further value does not take the place of one that has the new name already."""
        moving = {
            was: now
            for was, now in self._renamed.items()
            if was in values and (now not in values or was in self._names_before)
        }
        staying = {name: value for name, value in values.items() if name not in moving}
        return staying | {now: values[was] for was, now in moving.items()}

    def _carried(self, params: Params) -> tuple[Params, str]:
        return self._fitted(self.with_new_names(params))

    def _fitted(self, params: Params) -> tuple[Params, str]:
        """The design in the present variables. If they cannot express it, it stays as it is, with the reason."""
        problem = self.problem
        for variable in problem.columns:
            try:
                encode_value(variable, params.get(variable.name))
            except AsktellError:
                if variable.name not in params:
                    return params, f"it has no value for {variable.name}"
                return params, f"{variable.name} can no longer be {params[variable.name]!r}"
        for name, value in self._definition.constants.items():
            if params.get(name, value) != value:
                return params, f"{name} can no longer be {params[name]!r}"
        given = {name: params[name] for name in problem.variable_names if name in params}
        try:
            present = problem.decode(problem.encode(given))[0]
        except AsktellError as error:
            return params, str(error).replace("a design", "it", 1)
        # One that was present may have had an effect, unless it is new and has only been given an earlier value.
        if gone := [name for name in given if name not in present and name not in self._earlier]:
            return params, f"{gone[0]} is now absent from such a design"
        return present, ""

    def _is_allowed(self, params: Params) -> bool:
        X, _ = self.problem.split(self.problem.encode(params))
        return bool(self.problem.space.allows(X)[0])
