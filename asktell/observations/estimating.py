"""From the observations that apply to each design's outputs, and from those to its verdict."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

from msgspec import Struct, field
from msgspec.structs import replace

from ..core.crash_codes import reason_for
from ..definition.formulas import derive
from ..definition.problem import Problem
from ..errors import AsktellError
from ..schema import is_curve
from ..units import are_at_odds, ratio, scaled
from .cases import WAYS, WORST, LoadCases, case_values, side_by_side, with_case
from .simulations import UNKNOWN_SOURCE, Entry, Failure, Kind, Setup, Simulation
from .stops import RULE_CHANGED, Stops
from .survey import Survey, limited_outputs, question_on_units, with_sources

Values = dict[str, Any]

_NUMBER = (int, float, type(None))
_NO_VALUE = "a formula has no finite value for this design"


class Verdict(Struct):
    entry: Entry
    simulations: dict[str, Simulation]  # that it rests on, by case
    told: Simulation | None
    by_case: dict[str, Values] = field(default_factory=dict)  # what each of those gave, with the expressions
    outputs: Values = field(default_factory=dict)  # of the design, with those of each case and the formulas
    stops: dict[str, Failure] = field(default_factory=dict)  # for the cases whose values meet a `stop_if`
    status: str = ""
    reason: str = ""
    failure: Failure | None = None


class Estimator:
    """For one problem and one set-up. A design that has no load cases has the one case ""."""

    def __init__(self, problem: Problem, setup: Setup, survey: Survey | None = None) -> None:
        self._problem, self._setup, self.cases = problem, setup, list(setup.cases) or [""]
        self._survey, self._declared_units = survey or Survey(), problem.units
        self._scope, self._needed = problem.space.scope, problem.output_names
        self._expressions = self._scope.expressions(setup.expressions)
        self._limited, self._result_names = limited_outputs(problem, self._expressions), problem.result_names
        self._used = with_sources(self._needed, self._expressions)
        self._output_of_error = {error: name for name, error in problem.error_names.items()}
        self._stops, self._load_cases = Stops(problem, setup), None
        with contextlib.suppress(AsktellError):  # the problem has changed, and the next set-up will say how to combine
            self._load_cases = LoadCases(setup.cases, setup.combine, problem) if setup.cases else None

    def needs(self, case: str) -> list[str]:
        """The outputs that a simulation of the case has to give."""
        return self._load_cases.needs(case) if self._load_cases and case else self._needed

    def declared_unit(self, name: str, case: str = "") -> str:
        """What a formula makes of the cases may have another unit than they."""
        units, name = self._declared_units, self._output_of_error.get(name, name)
        is_own = not case or self._setup.combine.get(name, WORST) in (WORST, *WAYS)
        return units.get(f"{name}_{case}") or (is_own and units.get(name)) or self._setup.units.get(name, "")

    def unit_of(self, name: str, case: str = "") -> str:
        """The study's one unit for it: the declared one, or else that of its first value."""
        seen = self._survey.units.get(self._output_of_error.get(name, name), [""])
        return self.declared_unit(name, case) or seen[0]

    def needs_a_unit(self, name: str) -> bool:
        """Whether a change of its unit would leave the meaning of a limit open."""
        return name in self._limited and not self.declared_unit(name, self.cases[0])

    @property
    def question(self) -> str:
        """On the unit of a limit, if that is open."""
        for name, (first, *others) in self._survey.units.items():
            if (others := [unit for unit in others if ratio(unit, first)]) and self.needs_a_unit(name):
                return question_on_units(name, [first, *others])
        return ""

    def verdicts(self, entries: Sequence[Entry]) -> list[Verdict]:
        verdicts = [Verdict(entry, self._chosen(entry), entry.told) for entry in entries]
        self._estimate(verdicts)
        is_open = bool(self.question)
        for verdict in verdicts:
            verdict.status, verdict.reason = self._judged(verdict)
            if is_open and verdict.status == "done":
                verdict.status, verdict.reason = "questioned", "the unit of a limit is not known"
        return verdicts

    def usable(self, verdict: Verdict) -> dict[str, Simulation]:
        """The simulations that need not run again, by case."""
        return {
            case: simulation
            for case, simulation in verdict.simulations.items()
            if simulation.applies
            and not self._failure_in(verdict, case)
            and _has_numbers(verdict.by_case[case], self.needs(case))
        }

    def lacking(self, verdict: Verdict) -> list[str]:
        """The cases that are still to be simulated."""
        usable = self.usable(verdict)
        return [] if "" in usable else [case for case in self.cases if case not in usable]

    def at_best(self, entries: Sequence[Entry]) -> list[Values]:
        """What designs could come to once all their cases have run. An output that could be anything is left out."""
        verdicts = [Verdict(verdict.entry, self.usable(verdict), None) for verdict in self.verdicts(entries)]
        self._estimate(verdicts)
        if cases := self._load_cases:
            # A case that gave what another has given would leave the worst as it is.
            rows = [
                {cell: _from_any_case(verdict, *place) for cell, place in cases.cells.items()} for verdict in verdicts
            ]
            derive({name: cases.formulas[name] for name in cases.worst}, rows)
            for verdict, row in zip(verdicts, rows, strict=True):
                verdict.outputs |= {name: row[name] for name in cases.worst}
        return [verdict.outputs for verdict in verdicts]

    # Estimates

    def _chosen(self, entry: Entry) -> dict[str, Simulation]:
        """Each case's latest that applies, or else its latest. One from before there were cases stands for all."""
        latest: dict[str, Simulation] = {}
        for simulation in entry.standing:
            is_better = simulation.applies or not latest.get(simulation.case, simulation).applies
            if simulation.job and is_better and not simulation.is_superseded:
                latest[simulation.case] = simulation
        chosen = {case: latest[case] for case in self.cases if case in latest}
        return chosen or ({"": latest[""]} if "" in latest else {})

    def _estimate(self, verdicts: list[Verdict]) -> None:
        """Formulas apply at three points: within a simulation, over the cases, and to the design."""
        observed = [verdict for verdict in verdicts if verdict.simulations or verdict.told]
        within = []
        for verdict in observed:
            for case, simulation in verdict.simulations.items():
                verdict.by_case[case] = self._converted(simulation, self.still_read(simulation))
                within.append((verdict, case, verdict.by_case[case]))
        if self._expressions or self._setup.stop_if:
            given = [self._given(verdict, case) for verdict, case, _ in within]
            outputs = [values for _, _, values in within]
            self._add(self._expressions, given, outputs)
            stops = self._stops.failures(given, outputs) if self._setup.stop_if else []
            for (verdict, case, _), failure in zip(within, stops, strict=False):
                verdict.stops |= {case: failure} if failure else {}

        several = [verdict for verdict in observed if verdict.by_case and "" not in verdict.by_case]
        for verdict in observed:
            verdict.outputs = dict(verdict.by_case.get("", {}))
        if self._load_cases and several:
            self._combine(self._load_cases, several)

        for verdict in observed:
            if verdict.told:
                simulated = verdict.outputs if all(each.applies for each in verdict.simulations.values()) else {}
                is_whole = verdict.told.observation.failure or self._is_told_whole(verdict)
                told = self._converted(verdict.told, verdict.told.observation.values)
                verdict.outputs = (simulated if is_whole else verdict.outputs) | told
        if formulas := self._scope.formulas | self._scope.derived:
            fitting = [verdict for verdict in observed if not verdict.entry.misfit]
            for verdict in fitting:
                verdict.outputs = {name: value for name, value in verdict.outputs.items() if name not in formulas}
            self._add(formulas, [verdict.entry.params for verdict in fitting], [each.outputs for each in fitting])

    def _given(self, verdict: Verdict, case: str) -> Values:
        return verdict.entry.params_with_level | case_values(self._setup.cases, case)

    def _converted(self, simulation: Simulation, values: Values) -> Values:
        """To the study's units, as far as that can be done."""
        converted = {}
        for name, unit in simulation.observation.units.items():
            size = ratio(unit, self.unit_of(name, simulation.case))
            if size not in (None, 1) and isinstance(values.get(name), int | float | list):
                converted[name] = _scaled(values[name], size)
        return values | converted if converted else values

    def still_read(self, simulation: Simulation) -> Values:
        """Without the values that would now be read from another place."""
        observation, sources = simulation.observation, self._setup.sources
        if observation.sources == sources or not observation.sources:
            return dict(observation.values)
        return {
            name: value
            for name, value in observation.values.items()
            if name not in sources or observation.source_of(name) in (sources[name], UNKNOWN_SOURCE)
        }

    def _combine(self, cases: LoadCases, verdicts: list[Verdict]) -> None:
        given = []
        for verdict in verdicts:
            found = ((cell, verdict.by_case.get(case, {}), output) for cell, (output, case) in cases.cells.items())
            cells = {cell: values[output] for cell, values, output in found if output in values}
            given.append(verdict.entry.params | cells)
        self._add(cases.formulas, given, [verdict.outputs for verdict in verdicts])
        own = {*cases.formulas, *self._needed}
        for verdict, cells in zip(verdicts, given, strict=True):
            verdict.outputs |= {name: cells[name] for name in self._needed if name in cases.cells and name in cells}
            verdict.outputs |= {name: x for name, x in side_by_side(verdict.by_case).items() if name not in own}
            verdict.outputs |= {n: cells[n] for n in self._problem.error_names.values() if n in cells}

    def _add(self, formulas: Mapping[str, Any], given: list[Values], outputs: list[Values]) -> None:
        rows = [known | values for known, values in zip(given, outputs, strict=True)]
        derive(formulas, rows, self._scope.conditional_names)
        for values, row in zip(outputs, rows, strict=True):
            values.update({name: row[name] for name in formulas if name in row})

    # Verdicts

    def _is_told_whole(self, verdict: Verdict) -> bool:
        return verdict.told is not None and _has_numbers(verdict.told.observation.values, self._needed)

    def _judged(self, verdict: Verdict) -> tuple[str, str]:
        """The status and its reason."""
        entry, told = verdict.entry, verdict.told
        is_awaited = entry.status in ("pending", "cancelled")
        if entry.status == "withdrawn":
            return "withdrawn", entry.withdrawal
        if entry.misfit:
            return ("cancelled", "") if is_awaited else ("shelved", entry.misfit)

        is_only_told = told is not None and (told.observation.failure is not None or self._is_told_whole(verdict))
        cases = [] if is_only_told else list(verdict.simulations)
        used = [verdict.simulations[case] for case in cases] + ([told] if told else [])
        unrun = [] if is_only_told or "" in cases else [case for case in self.cases if case not in cases]
        if any(simulation.is_outdated for simulation in used):
            if is_awaited and unrun:
                return entry.status, ""
            if all(simulation.applies or simulation.is_outdated for simulation in used):
                return "outdated", "it is from an earlier set-up"
        elif entry.status != "cancelled" and any(self._was_stopped_in_vain(verdict, case) for case in cases):
            is_rejected = any(simulation.is_rejected for simulation in used)
            return ("outdated", "the rule that rejected it has changed") if is_rejected else ("shelved", RULE_CHANGED)
        elif used and (failure := self._failure(verdict, cases)):
            if entry.status == "cancelled" and not told:
                return "cancelled", ""
            verdict.failure = failure
            return "failed", failure.reason

        if unrun and (is_awaited or entry.status == "failed"):
            return "cancelled" if entry.status == "cancelled" else "pending", ""
        if not all(simulation.applies for simulation in used):
            return "questioned", "the set-up has changed since"
        if not used:
            return "outdated", "it is from other load cases"
        if unrun and not told:
            return "shelved", f"the case {unrun[0]} has not run"
        if lacking := [name for name in self._needed if not isinstance(verdict.outputs.get(name, ""), _NUMBER)]:
            is_uncombined = self._setup.cases and not self._load_cases
            return "shelved", "its cases are yet to be combined" if is_uncombined else self._why_lacking(
                lacking[0], used
            )
        return "done", ""

    def _failure(self, verdict: Verdict, cases: list[str]) -> Failure | None:
        if verdict.told and (failure := self._failure_of(verdict.told, verdict.outputs, self._needed)):
            return failure
        for case in cases:
            if failure := self._failure_in(verdict, case):
                return replace(failure, reason=with_case(case, failure.reason))
        if self._load_cases and (doubt := self._load_cases.ambiguity(verdict.by_case)) and cases:
            return Failure(Kind.UNREADABLE, doubt)
        if not _has_numbers(verdict.outputs, self._needed):
            return None
        if failure := _no_value(verdict.outputs, self._needed):
            return failure
        values = (verdict.outputs.get(name) for name in self._result_names)
        return None if all(map(_is_finite, values)) else Failure(Kind.BAD_DESIGN, _NO_VALUE)

    def _failure_in(self, verdict: Verdict, case: str) -> Failure | None:
        failure = self._failure_of(verdict.simulations[case], verdict.by_case[case], self.needs(case))
        return failure or verdict.stops.get(case)

    def _was_stopped_in_vain(self, verdict: Verdict, case: str) -> bool:
        failure = verdict.simulations[case].observation.failure
        return failure is not None and self._stops.is_obsolete(failure, self._given(verdict, case))

    def _failure_of(self, simulation: Simulation, values: Values, needed: list[str]) -> Failure | None:
        """One that lay only in the names of its outputs ends once those are the ones that are needed."""
        failure = simulation.observation.failure
        if failure and not (failure.kind == Kind.UNREADABLE and _has_numbers(values, needed)):
            return failure
        return _no_value(values, needed) or self._foreign_unit(simulation, values) or self._crash_code(values, needed)

    def _foreign_unit(self, simulation: Simulation, values: Values) -> Failure | None:
        for name, unit in simulation.observation.units.items():
            own = self.unit_of(name, simulation.case)
            if name in self._used and name in values and not ratio(unit, own) and are_at_odds(unit, own):
                return Failure(Kind.UNREADABLE, f"output {name!r} {in_foreign_unit(unit, own)}")
        return None

    def _crash_code(self, values: Values, needed: list[str]) -> Failure | None:
        for name, codes in self._survey.codes.items():
            if isinstance(value := values.get(name), int | float) and abs(value) in codes and name in needed:
                return Failure(Kind.BAD_DESIGN, reason_for(name, value))
        return None

    @staticmethod
    def _why_lacking(name: str, used: list[Simulation]) -> str:
        if any(_has_numbers(simulation.observation.values, [name]) for simulation in used):
            return f"its {name} was read in another way"
        return f"it has no number for {name}"


def in_foreign_unit(unit: str, own: str) -> str:
    return f"comes in {unit}, but the study has it in {own}, and asktell cannot convert between those"


def _scaled(value: Any, size: Decimal) -> Any:
    """A number, each element of an array, or the second of the two lists that make a curve."""
    if not isinstance(value, list):
        return scaled(float(value), size) if isinstance(value, int | float) else value
    if is_curve(value):
        return [value[0], _scaled(value[1], size)]
    return [_scaled(each, size) for each in value]


def _has_numbers(values: Values, names: list[str]) -> bool:
    """None and NaN count. They say that the design has no value, and not that it is unknown."""
    return all(isinstance(values.get(name, ""), _NUMBER) for name in names)


def _is_finite(value: Any) -> bool:
    return value is not None and math.isfinite(value)


def _no_value(values: Values, names: list[str]) -> Failure | None:
    for name in names:
        value = values.get(name, "")
        if isinstance(value, float | None) and not _is_finite(value):
            return Failure(Kind.BAD_DESIGN, f"output {name!r} is {'null' if value is None else value}")
    return None


def _from_any_case(verdict: Verdict, output: str, case: str) -> Any:
    found = (
        values[output] for values in (verdict.by_case.get(case, {}), *verdict.by_case.values()) if output in values
    )
    return next(found, math.nan)
