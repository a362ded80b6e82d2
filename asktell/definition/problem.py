"""A problem: variables, objectives, constraints and rules, as plain data."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import AsktellError, finite_number, finite_rows, unknown, whole_number
from .space import Space
from .values import decode_column, encode_value
from .variables import Choice, Integer, Real, Value, Variable, assign, check_name


@dataclass(frozen=True)
class _Objective:
    name: str

    def __post_init__(self) -> None:
        check_name("objective", self.name)


class Minimize(_Objective):
    """
    An objective: an output to make small.

    Args:
        name: The output's name.

    Examples:
        >>> import asktell as at
        >>> at.Minimize("mass").name
        'mass'
    """


class Maximize(_Objective):
    """
    An objective: an output to make large.

    Args:
        name: The output's name.

    Examples:
        >>> import asktell as at
        >>> at.Maximize("life").name
        'life'
    """


@dataclass(frozen=True)
class Constraint:
    """
    A limit on an output, which is known only after an evaluation. A design that meets all limits is feasible.

    Args:
        name: The output's name. It may be an objective's too.
        min: The least value allowed.
        max: The greatest value allowed. Give `min`, `max` or both.

    Examples:
        >>> import asktell as at
        >>> at.Constraint("stress", max=1300)
        Constraint(name='stress', min=None, max=1300.0)
    """

    name: str
    _: dataclasses.KW_ONLY
    min: float | None = None
    max: float | None = None

    def __post_init__(self) -> None:
        check_name("constraint", self.name)
        what = f"constraint {self.name!r}"
        limits = {side: getattr(self, side) for side in ("min", "max") if getattr(self, side) is not None}
        if not limits:
            raise AsktellError(f"{what} needs min, max or both")
        assign(self, **{side: finite_number(f"{what}: {side}", value) for side, value in limits.items()})
        if self.min is not None and self.max is not None and self.min > self.max:
            raise AsktellError(f"{what}: min ({self.min:g}) must not be above max ({self.max:g})")


@dataclass(frozen=True)
class Problem:
    """
    What to vary and what to aim for, as plain data with no function in it.

    Args:
        variables: The `Real`, `Integer` and `Choice` variables, in the order of the columns of `X`.
        objectives: The outputs to `Minimize` or `Maximize`, in the order of the columns of `F`.
        constraints: The limits on outputs, in the order of the columns of `G`.
        rules: Conditions on the variables that no proposal breaks, such as `"height <= 5 * width"`.

    Examples:
        >>> import asktell as at
        >>> variables = [at.Integer("teeth", 17, 28), at.Choice("steel", ["S235", "S355"])]
        >>> problem = at.Problem(variables, [at.Minimize("mass")], rules=["teeth != 20"])
        >>> problem.decode([[19, 1]])
        [{'teeth': 19, 'steel': 'S355'}]
    """

    variables: Sequence[Variable]
    objectives: Sequence[Minimize | Maximize]
    constraints: Sequence[Constraint] = ()
    rules: Sequence[str] = ()

    def __post_init__(self) -> None:
        assign(
            self,
            variables=_listed("variables", self.variables, (Real, Integer, Choice)),
            objectives=_listed("objectives", self.objectives, (Minimize, Maximize)),
            constraints=_listed("constraints", self.constraints, (Constraint,)),
            rules=_listed("rules", self.rules, (str,)),
        )
        if not self.variables or not self.objectives:
            raise AsktellError("a problem needs at least one variable and one objective")
        for outputs in (self.objectives, self.constraints):
            for name, count in Counter(item.name for item in (*self.variables, *outputs)).items():
                if count > 1:
                    raise AsktellError(f"duplicate name {name!r}: only a constraint and an objective may share a name")
        self.space  # noqa: B018 - building it checks the rules

    @classmethod
    def box(
        cls, lower: ArrayLike, upper: ArrayLike, n_objectives: int, n_constraints: int = 0, integers: Iterable[int] = ()
    ) -> "Problem":
        """
        Make a problem in the textbook form: minimise f1, f2, ... over x1, x2, ... with every g at most 0.

        Args:
            lower: Each variable's least value.
            upper: Each variable's greatest value.
            n_objectives: The number of objectives.
            n_constraints: The number of constraints.
            integers: The columns, counted from 0, that take whole numbers.

        Returns:
            The problem.
        """
        low = finite_rows("lower", lower, rows=1)[0].tolist()
        high = finite_rows("upper", upper, len(low)).ravel().tolist()
        if len(high) != len(low):
            raise AsktellError(f"upper must have as many values as lower ({len(low)}), got {len(high)}")
        whole = {whole_number("a column in integers", column, 0) for column in integers}
        if whole and max(whole) >= len(low):
            raise AsktellError(f"integers names column {max(whole)}, but the last is {len(low) - 1}")
        return cls(
            [(Integer if i in whole else Real)(f"x{i + 1}", low[i], high[i]) for i in range(len(low))],
            [Minimize(f"f{i + 1}") for i in range(whole_number("n_objectives", n_objectives, 1))],
            [Constraint(f"g{i + 1}", max=0) for i in range(whole_number("n_constraints", n_constraints, 0))],
        )

    def decode(self, X: ArrayLike) -> list[dict[str, Value]]:
        """
        Turn designs from rows into maps.

        Args:
            X: The designs, a row each.

        Returns:
            A map of variable name to value for each row.
        """
        rows = finite_rows("X", X, len(self.variables))
        columns = [decode_column(variable, column) for variable, column in zip(self.variables, rows.T, strict=True)]
        names = self.variable_names
        return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]

    def encode(self, designs: Iterable[Mapping[str, Value]] | Mapping[str, Value]) -> np.ndarray:
        """
        Turn designs from maps into rows.

        Args:
            designs: A map with a value for every variable, or several.

        Returns:
            The array `X`, with a row for each design.
        """
        names, rows = self.variable_names, []
        for design in [designs] if isinstance(designs, Mapping) else designs:
            if not isinstance(design, Mapping):
                raise AsktellError(f"a design must be a map of name to value, got {design!r}")
            if foreign := design.keys() - names:
                raise unknown("variable", min(foreign, key=str), names)
            if missing := [name for name in names if name not in design]:
                raise AsktellError(f"a design has no value for variable {missing[0]!r}")
            rows.append([encode_value(variable, design[variable.name]) for variable in self.variables])
        return np.array(rows, dtype=float).reshape(-1, len(self.variables))

    def __getstate__(self) -> dict[str, Any]:
        """Without the cached space, which may list many designs and would travel with every job."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @functools.cached_property
    def space(self) -> Space:
        """The map between designs and the unit cube, for algorithms and adapters."""
        return Space(self.variables, self.rules)

    @property
    def variable_names(self) -> list[str]:
        """The names of the variables, in the order of the columns of `X`."""
        return [variable.name for variable in self.variables]

    @property
    def output_names(self) -> list[str]:
        """The names that a result must hold: the objectives, then the other constrained outputs."""
        return list(dict.fromkeys(item.name for item in (*self.objectives, *self.constraints)))

    @functools.cached_property
    def signs(self) -> np.ndarray:
        """1 for each minimised objective and -1 for each maximised one, so that `F * signs` is minimised."""
        return _read_only(np.array([-1.0 if isinstance(item, Maximize) else 1.0 for item in self.objectives]))

    @functools.cached_property
    def limits(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each limit: its column in G, its value, and +1 for a max or -1 for a min."""
        limits = [
            (column, limit, side)
            for column, constraint in enumerate(self.constraints)
            for limit, side in ((constraint.min, -1), (constraint.max, 1))
            if limit is not None
        ]
        columns, values, sides = np.array(limits, dtype=float).reshape(-1, 3).T
        return _read_only(columns.astype(int)), _read_only(values), _read_only(sides)

    def excess(self, G: np.ndarray) -> np.ndarray:
        """
        Measure results against the limits.

        Args:
            G: The constrained outputs, a row for each result.

        Returns:
            How far each result is past each of `limits`. A feasible result has no value above 0.
        """
        columns, values, sides = self.limits
        return (G.take(columns, axis=1) - values) * sides


def _read_only(array: np.ndarray) -> np.ndarray:
    """For an array that every user of the problem shares."""
    array.flags.writeable = False
    return array


def _listed(what: str, items: Any, kinds: tuple[type, ...]) -> tuple:
    if not isinstance(items, str) and isinstance(items, Iterable):
        items = tuple(items)
        if all(isinstance(item, kinds) for item in items):
            return items
    raise AsktellError(f"{what} must be a list of {' or '.join(k.__name__ for k in kinds)}, got {items!r}")
