"""What the names in a problem's formulas stand for, and which variables are present in a design."""

import graphlib
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ..errors import AsktellError, Contradiction, unknown
from .expressions import Columns, Expression
from .outputs import Criterion, Output
from .values import is_numeric
from .variables import FIDELITY, Choice, Variable
from .vectors import vectors_among


class Scope:
    """
    Attributes:
        vectors: The names of each vector's elements.
        conditions: The `when` of each conditional variable by its column, after those that it depends on.
        deciding_names: The variables that those conditions use.
        formulas: Of the outputs that are known before any simulation, by name.
        derived: The formulas that use simulated outputs, likewise.
    """

    def __init__(self, variables: Sequence[Variable], outputs: Sequence[Criterion | Output]) -> None:
        self._variables = variables
        self.column_of = {variable.name: column for column, variable in enumerate(variables)}
        self.vectors = vectors_among(list(self.column_of))
        self._choices = {
            v.name: np.array(v.choices, dtype=float if is_numeric(v) else object)
            for v in variables
            if isinstance(v, Choice)
        }
        self.formulas: dict[str, Expression] = {}
        self.derived: dict[str, Expression] = {}
        self.conditions = self._ordered_conditions()
        self.deciding_names = set[str]().union(*(condition.names for condition in set(self.conditions.values())))
        self.conditional_names = {variables[column].name for column in self.conditions}
        texts = {
            item.name: item.formula for item in outputs if not isinstance(item, Output) and item.formula is not None
        }
        simulated = dict.fromkeys(output.name for output in outputs if output.name not in texts)
        names, known = self.column_of | simulated, dict[str, Expression]()
        for name in self._ordered_formulas(texts):
            known[name] = formula = self._parsed(texts[name], f"output {name!r}: formula", names, known)
            (self.formulas if simulated.keys().isdisjoint(formula.names) else self.derived)[name] = formula

    def expressions(self, texts: Mapping[str, str]) -> dict[str, Expression]:
        """Formulas within a simulation, whose other names only that knows."""
        return {
            name: Expression(text, None, f"output {name!r}:", self.vectors, self.formulas)
            for name, text in texts.items()
        }

    def parse(self, text: str, what: str) -> Expression:
        """One that must be known before any simulation."""
        return self._parsed(text, what, self.column_of, self.formulas)

    def _parsed(self, text: str, what: str, names: Collection[str], formulas: Mapping[str, Expression]) -> Expression:
        is_level = FIDELITY in text and FIDELITY not in names and FIDELITY not in formulas
        if is_level and FIDELITY in Expression(text, None, what, self.vectors).names:
            raise AsktellError(f"{what} {text!r} uses the {FIDELITY}, but a design is the same at every level")
        expression = Expression(text, names, what, self.vectors, formulas)
        columns = sorted(self.column_of[name] for name in expression.names if name in self._choices)
        used = (self._variables[column] for column in columns)
        choices = [choice for variable in used if isinstance(variable, Choice) for choice in variable.choices]
        if foreign := expression.texts.difference(choices):
            raise AsktellError(f"{expression.label}: {unknown('choice', min(foreign), choices)}")
        expression({name: self._choices.get(name, np.ones(1))[:1] for name in expression.names})  # text as a number
        return expression

    def columns(self, X: np.ndarray) -> Columns:
        """What formulas see: a choice's value and not its index, and 0 for an absent variable."""
        absent: dict[str, np.ndarray] = {}
        columns = Columns(dict(zip(self.column_of, X.T, strict=True)), absent)
        for name, values in self._choices.items():
            columns[name] = values[np.rint(columns[name]).astype(int)]
        masks: dict[str, np.ndarray] = {}  # the elements of a vector share their condition
        for column, condition in self.conditions.items():
            if condition.text not in masks:
                masks[condition.text] = np.broadcast_to(~condition.holds(columns), len(X))
            name = self._variables[column].name
            absent[name] = masks[condition.text]
            columns[name] = np.where(absent[name], 0, columns[name])
        return columns

    def absent(self, X: np.ndarray) -> np.ndarray:
        """A mask like X."""
        mask = np.zeros(X.shape, dtype=bool)
        for name, column in self.columns(X).absent.items() if self.conditions else ():
            mask[:, self.column_of[name]] = column
        return mask

    def computed(self, X: np.ndarray) -> dict[str, np.ndarray]:
        """The value of each formula."""
        columns = self.columns(X) if self.formulas else {}
        return {name: np.broadcast_to(formula(columns), len(X)) for name, formula in self.formulas.items()}

    def _ordered_conditions(self) -> dict[int, Expression]:
        by_text: dict[str, Expression] = {}  # the elements of a vector share their condition
        for variable in self._variables:
            if variable.when is not None and variable.when not in by_text:
                by_text[variable.when] = self.parse(variable.when, f"variable {variable.name!r}: when")
        conditions = {v.name: by_text[v.when] for v in self._variables if v.when is not None}
        needed = {text: conditions.keys() & condition.names for text, condition in by_text.items()}
        needs = {name: needed[condition.text] for name, condition in conditions.items()}
        return {self.column_of[name]: conditions[name] for name in _in_order(needs, "conditions", ["variables"])}

    def _ordered_formulas(self, texts: dict[str, str]) -> list[str]:
        needs = {
            name: texts.keys() & Expression(text, None, f"output {name!r}: formula", self.vectors).names
            for name, text in texts.items()
        }
        return _in_order(needs, "formulas", ["objectives", "constraints"])


def _in_order(needs: dict[str, set[str]], what: str, sections: list[str]) -> list[str]:
    try:
        return list(graphlib.TopologicalSorter({name: sorted(of) for name, of in needs.items()}).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        message = f"the {what} form a cycle: {cycle[0]} depends on {', which depends on '.join(cycle[1:])}"
        raise Contradiction(message, [(section, name) for name in cycle[1:] for section in sections]) from None
