"""Arrays that come with names, such as a DataFrame, in the order of a problem's columns."""

from typing import Any

import numpy as np

from ..definition.problem import Problem
from ..definition.variables import Choice
from ..errors import AsktellError, as_rows
from ..units import are_the_same, without_unit

Columns = dict[str, Any]


def designs(problem: Problem, X: Any) -> Any:
    """As they are, unless they have the names of variables."""
    named = _named(problem, X)
    if not named:
        return X
    columns = _selected("X", named, problem.variable_names, problem.variable_names)
    if columns is None:
        return X
    for variable in problem.columns:
        if isinstance(variable, Choice):
            columns[variable.name] = _indices(variable, columns[variable.name])
    return _stacked("X", list(columns.values()))


def outputs(problem: Problem, F: Any, G: Any) -> tuple[Any, Any]:
    """Likewise. Where F has names, it may hold the constrained outputs too."""
    of_F, of_G = _named(problem, F), _named(problem, G)
    if not of_F and not of_G:
        return F, G
    only_constrained = {item.name for item in problem.constraints} - {item.name for item in problem.objectives}
    if G is None and not only_constrained.isdisjoint(of_F):
        of_G = of_F
    found = []
    for what, given, columns, items in (("F", F, of_F, problem.objectives), ("G", G, of_G, problem.constraints)):
        # The column of a formula may be left out.
        names = [item.name for item in items if item.formula is None or item.name in columns]
        selected = _selected(what, columns, names, problem.result_names) if names else None
        if selected is None:
            found.append(given)
        else:
            absent = np.zeros(len(selected[names[0]]))
            found.append(_stacked(what, [selected.get(item.name, absent) for item in items]))
    return found[0], found[1]


def check_same_rows(*tables: Any) -> None:
    """Rows go by position. So tables whose index shows them to be in different orders are refused."""
    indices = [list(table.index) for table in tables if hasattr(table, "iloc") and not _is_one_row(table)]
    for index in indices[1:]:
        if index != indices[0] and set(index) == set(indices[0]):
            raise AsktellError("the rows of X and of the results are in different orders; sort both by their index")


def _is_one_row(table: Any) -> bool:
    return table.ndim == 1 and all(isinstance(label, str) for label in table.index)


def _named(problem: Problem, table: Any) -> Columns:
    """Without the units in their titles. An optimizer converts nothing, so one that is not the problem's is refused."""
    columns = _columns(table)
    if not columns:
        return columns
    names, units, found = {*problem.variable_names, *problem.result_names}, problem.units, {}
    for title, column in columns.items():
        name, unit = (title, "") if title in names else without_unit(title)
        if unit and name in units and not are_the_same(unit, units[name]):
            raise AsktellError(f"the column {title!r} is in {unit}, but the problem has {units[name]}")
        found[title if name in columns or name in found else name] = column
    return found


def _columns(table: Any) -> Columns:
    """Of a DataFrame, a row or a column of one, a structured array, a map, or a list of maps. Otherwise none."""
    if isinstance(table, np.ndarray):
        return {name: np.atleast_1d(table[name]) for name in table.dtype.names or ()}
    if hasattr(table, "columns"):
        if len(set(table.columns)) < len(table.columns):
            raise AsktellError(f"a table has two columns of one name: {list(table.columns)}")
        return {name: np.asarray(table[name]) for name in table.columns if isinstance(name, str)}
    if hasattr(table, "iloc") and not _is_one_row(table):
        return {table.name: np.asarray(table)} if isinstance(table.name, str) else {}
    if hasattr(table, "items"):
        return {str(name): np.atleast_1d(values) for name, values in table.items()}
    if isinstance(table, list | tuple) and table and all(hasattr(row, "keys") for row in table):
        names = (name for name, _ in table[0].items() if isinstance(name, str))
        return {name: np.array([row.get(name) for row in table], dtype=object) for name in names}
    return {}


def _selected(what: str, columns: Columns, names: list[str], known: list[str]) -> Columns | None:
    """None if no title is a `known` name, so that only the positions can say what the columns are."""
    loosely = {title.strip().casefold(): column for title, column in columns.items()}
    if loosely.keys().isdisjoint(name.casefold() for name in known):
        return None
    selected = {name: columns.get(name, loosely.get(name.casefold())) for name in names}
    if missing := [name for name, column in selected.items() if column is None]:
        raise AsktellError(f"{what} has named columns, but none is {missing[0]!r}: {', '.join(columns)}")
    return selected


def _indices(variable: Choice, column: np.ndarray) -> np.ndarray:
    """A named column may hold the choices themselves, as `to_pandas` gives them, or their indices, as `ask` does."""
    cells, choices = column.tolist(), list(variable.choices)
    given = [cell for cell in cells if cell is not None and cell == cell]
    if not all(cell in choices for cell in given):
        return column
    indices = [choices.index(cell) for cell in given]
    if indices != given and all(not isinstance(cell, bool) and cell in range(len(choices)) for cell in given):
        raise AsktellError(
            f"the column {variable.name!r} could hold choices or their indices. Give an array without names, "
            "which holds indices; problem.encode makes one from the choices"
        )
    return np.array([choices.index(cell) if cell in choices else np.nan for cell in cells])


def _stacked(what: str, columns: list[Any]) -> np.ndarray:
    return np.hstack([as_rows(what, column, 1, len(columns[0])) for column in columns])
