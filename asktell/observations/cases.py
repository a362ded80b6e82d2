"""Load cases: what each has to give, and the formulas by which their outputs become those of the design."""

import difflib
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

from ..definition.expressions import Expression
from ..definition.outputs import Maximize
from ..definition.problem import Problem
from ..definition.syntax import CONSTANTS
from ..errors import AsktellError, unknown

CASE = "case"  # the name under which a simulation is told which case it is
WORST = "worst"
WAYS = {"mean": "sum(each) / {count}", "sum": "sum(each)", "min": "min(each)", "max": "max(each)"}
_FARTHEST = "max(each) if max(each) - {middle!r} >= {middle!r} - min(each) else min(each)"
# It names a folder on any system, and ends a name in a formula.
_NAME = re.compile(r"(?!(?i:con|prn|aux|nul|com\d|lpt\d)$)[A-Za-z0-9][A-Za-z0-9_]{0,39}")
_TAKEN = (CASE, "id", "here", "python")

Cases = Mapping[str, Mapping[str, Any]]


class LoadCases:
    """
    Attributes:
        names: Of the cases.
        formulas: For each output of the design that comes from more than one case.
        cells: The output and the case that each name in those stands for, and each output such as stress_lift.
        worst: The outputs that no further case can improve.
    """

    def __init__(self, cases: Cases, combine: Mapping[str, str], problem: Problem) -> None:
        self._problem, self.names = problem, list(cases)
        self.formulas: dict[str, Expression] = {}
        self.cells: dict[str, tuple[str, str]] = {}
        self.worst: set[str] = set()
        for name in self._outputs:
            if name in combine:
                self._add_formula(name, combine[name])
            elif not self._add_cell(name) and name in problem.output_names:
                self._add_formula(name, WORST)

    @classmethod
    def checked(cls, cases: Cases, combine: Mapping[str, str], problem: Problem) -> "LoadCases":
        """For a run. Stored cases are taken as far as they go, since the problem may have changed without them."""
        _check_cases(cases, problem)
        known = [*problem.output_names, *problem.error_names.values()]
        for name in combine:
            if name in problem.space.scope.derived:
                raise AsktellError(f"combine: {name!r} has a formula; say how to combine the outputs that it uses")
            if name in (*problem.variable_names, *problem.space.scope.formulas):
                raise AsktellError(f"combine: {name!r} is known before any simulation, so it cannot be combined")
            if name not in known:
                raise AsktellError(f"combine: {unknown('output', name, known)}")
        self = cls(cases, combine, problem)
        for output, name in problem.error_names.items():
            if name not in self.formulas and name not in self.cells:
                raise AsktellError(
                    f"{name!r} is the standard error of {output}, so say under combine how to combine it"
                )
        for name, formula in problem.space.scope.derived.items():
            for output in sorted(formula.names & self.formulas.keys() - combine.keys()):
                raise AsktellError(
                    f"the formula of {name} uses {output}, which has a value in each case. Say under combine which one "
                    f"counts, or make {name} an expression, which is worked out in each case"
                )
        if idle := [case for case in cases if not self.needs(case)]:
            raise AsktellError(f"no output uses the case {idle[0]!r}, so it would be simulated for nothing")
        return self

    @property
    def _outputs(self) -> list[str]:
        return list(dict.fromkeys([*self._problem.output_names, *self._problem.error_names.values()]))

    def needs(self, case: str) -> list[str]:
        return list(dict.fromkeys(output for output, own in self.cells.values() if own == case))

    def ambiguity(self, by_case: Cases) -> str:
        """If a case has given an output whose own name is such as stress_lift."""
        for name in (name for name in self._outputs if name in self.cells):
            if any(case and name in values for case, values in by_case.items()):
                output, case = self.cells[name]
                return f"{name!r} may mean that output, or {output} in the case {case}; say which under combine"
        return ""

    def _add_formula(self, name: str, way: str) -> None:
        if way not in (WORST, *WAYS):
            self.formulas[name] = self._parsed(name, way)
            return
        worst = self._worst(name)
        if way == WORST and not worst:
            is_judged = name in self._problem.result_names
            cause = (
                "both its largest and its least value matter" if is_judged else "it is no objective and has no limit"
            )
            raise AsktellError(f"{name!r} has no worst case, since {cause}; say under combine how to combine it")
        text = worst if way == WORST else WAYS[way].format(count=len(self.names))
        self.formulas[name] = Expression(text, None, vectors={"each": self._in_each_case(name)})
        if text == worst:
            self.worst.add(name)

    def _worst(self, name: str) -> str:
        """Its formula, if it has one."""
        aims = [item for item in self._problem.objectives if item.name == name]
        limit = next((item for item in self._problem.constraints if item.name == name), None)
        if limit and not aims and limit.min is not None and limit.max is not None:
            return _FARTHEST.format(middle=limit.min / 2 + limit.max / 2)
        ends = {"min" if isinstance(item, Maximize) else "max" for item in aims}
        ends |= {side for side in ("min", "max") if limit and getattr(limit, side) is not None}
        return WAYS[ends.pop()] if len(ends) == 1 else ""

    def _in_each_case(self, output: str) -> list[str]:
        """Under names that no other output and case can have."""
        cells = {_apart(output, case): (output, case) for case in self.names}
        self.cells |= cells
        return list(cells)

    def _parsed(self, name: str, text: str) -> Expression:
        scope, what = self._problem.space.scope, f"combine: {name!r}:"
        words = set(re.findall(r"\w+", text)) - {*scope.column_of, *scope.vectors, *scope.formulas, *CONSTANTS}
        cells = {_apart(word, case): (word, case) for word in words for case in self.names}
        vectors = {word: [_apart(word, case) for case in self.names] for word in words if not self._cases_in(word)}
        formula = Expression(text, None, what, scope.vectors | vectors, scope.formulas)
        for word in sorted(formula.names - scope.column_of.keys()):
            if word in cells:
                self.cells[word] = cells[word]
            elif not self._add_cell(word):
                raise AsktellError(f"{what} {self._mistake(name, text, word)}")
        return formula

    def _mistake(self, name: str, text: str, word: str) -> str:
        stem, _, ending = word.rpartition("_")
        if stem and (stem == name or difflib.get_close_matches(ending, self.names)):
            return str(unknown("case", ending, self.names))
        if word == text.strip() and word != name:
            return f"{unknown('way', text, [WORST, *WAYS])}. Or write a formula"
        return (
            f"{word} has a value in each case. Write {word}_{self.names[0]} for one, or min({word}), "
            f"max({word}) or sum({word})"
        )

    def _cases_in(self, name: str) -> list[str]:
        return [case for case in self.names if name[1:].endswith(f"_{case}")]

    def _add_cell(self, name: str) -> bool:
        """Whether it is such as stress_lift. If so, that case has to give the output."""
        cells = [(name.removesuffix(f"_{case}"), case) for case in self._cases_in(name)]
        if len(cells) > 1:
            cells = [cell for cell in cells if cell[0] in self._outputs] or [min(cells)]
        if len(cells) > 1:
            readings = " or ".join(f"{output} in the case {case}" for output, case in cells)
            raise AsktellError(f"{name!r} may mean {readings}; give one of those cases another name")
        self.cells.update(dict.fromkeys([name], cells[0]) if cells else {})
        return bool(cells)


def side_by_side(values: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Each case's outputs under names such as stress_lift, or "stress (lift)" where two would have the same."""
    cells = [(output, case) for case in values for output in values[case]]
    counts = Counter(f"{output}_{case}" for output, case in cells)
    return {
        f"{output}_{case}" if counts[f"{output}_{case}"] == 1 else _apart(output, case): values[case][output]
        for output, case in cells
    }


def case_values(cases: Cases, case: str) -> dict[str, Any]:
    """What a simulation of the case is given beside the design."""
    return {**cases[case], CASE: case} if case in cases else {}


def with_case(case: str, reason: str) -> str:
    """A reason that names its load case, if there is one."""
    return f"case {case}: {reason}" if case else reason


def _apart(output: str, case: str) -> str:
    return f"{output} ({case})"


def _check_cases(cases: Cases, problem: Problem) -> None:
    taken = {*problem.variable_names, *problem.space.scope.vectors, *problem.result_names, *problem.output_names}
    if CASE in taken:
        raise AsktellError(f"{CASE!r} holds the name of the load case; give the variable or output another name")
    keys = dict.fromkeys(key for values in cases.values() for key in values)
    for case, values in cases.items():
        if not _NAME.fullmatch(case):
            raise AsktellError(f"the case {case!r} names a folder, so give it up to 40 letters, digits and _")
        if [other.lower() for other in cases].count(case.lower()) > 1:
            raise AsktellError(f"two cases are called {case.lower()!r}, apart from capitals")
        if clashes := values.keys() & {*taken, *_TAKEN}:
            raise AsktellError(f"case {case!r}: the name {min(clashes)!r} is in use already; choose another")
        if missing := [key for key in keys if key not in values]:
            raise AsktellError(f"case {case!r} has no value for {missing[0]!r}, which another case has")
        for key, value in values.items():
            if any(item != item for item in (value if isinstance(value, list) else [value])):
                raise AsktellError(f"case {case!r}: {key} is nan. If the solver needs that word, put it in quotes")
