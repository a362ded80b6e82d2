"""A problem: variables, objectives, constraints and rules, as plain data."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import AsktellError, Contradiction, as_rows, finite_rows, positive_number, unknown, whole_number
from .outputs import Constraint, Criterion, Maximize, Minimize, Output, sharing_details
from .space import Space
from .values import decode_column, encode_value
from .variables import FIDELITY, Choice, Integer, Real, Value, Variable, assign, check_name
from .vectors import elements_of, with_elements

IS_BASELINE = "is_baseline"  # the column that marks it
RUNS = "runs"  # the column that counts a design's results
FAR = "far_from_data"  # the column that marks a prediction as an extrapolation
LEAST_COST = 1e-3  # of a level, in runs of the truth; a budget then still means a bounded number of runs
ESTIMATE_PARTS = ("low", "high", "measured")  # each noisy output has a column for each, such as drag_low


@dataclass(frozen=True)
class Problem:
    """
    What to vary and what to aim for, as plain data with no function in it.

    Args:
        variables: The `Real`, `Integer` and `Choice` variables, in the order of the columns of `X`. Each element
            of a vector becomes a variable of its own, and all vectors together may have 20,000.
        objectives: The outputs to `Minimize` or `Maximize`, in the order of the columns of `F`. Without any,
            designs can only be sampled, with the algorithm `"sobol"`.
        constraints: The limits on outputs, in the order of the columns of `G`.
        rules: Conditions on the variables that no proposal breaks, such as `"height <= 5 * width"` or
            `"a + b + c == 1"`.
        outputs: What else every simulation gives, for formulas to use.
        baseline: Today's design, as a map with a value for every variable. It is asked first, and the front shows
            each design's gain over it.
        fidelities: The cost of each level at which a design can be simulated, by name. The dearest is the truth, and
            the budget counts in its runs. A design then names its level as `fidelity`, in a last column of `X`.

    Examples:
        >>> import asktell as at
        >>> variables = [at.Integer("teeth", 17, 28), at.Choice("steel", ["S235", "S355"])]
        >>> problem = at.Problem(variables, [at.Minimize("mass")], rules=["teeth != 20"])
        >>> problem.decode([[19, 1]])
        [{'teeth': 19, 'steel': 'S355'}]
    """

    variables: Sequence[Variable]
    objectives: Sequence[Minimize | Maximize] = ()
    constraints: Sequence[Constraint] = ()
    rules: Sequence[str] = ()
    outputs: Sequence[Output] = dataclasses.field(default=(), kw_only=True)
    baseline: Mapping[str, Any] | None = dataclasses.field(default=None, kw_only=True, hash=False)
    fidelities: Mapping[str, float] | None = dataclasses.field(default=None, kw_only=True, hash=False)

    def __post_init__(self) -> None:
        assign(
            self,
            variables=elements_of(_listed("variables", self.variables, (Real, Integer, Choice))),
            outputs=_listed("outputs", self.outputs, (Output,)),
            objectives=_listed("objectives", self.objectives, (Minimize, Maximize)),
            constraints=_listed("constraints", self.constraints, (Constraint,)),
            rules=_listed("rules", self.rules, (str,)),
        )
        if not self.variables or not (self.objectives or self.constraints or self.outputs):
            raise AsktellError("a problem needs at least one variable, and one objective or other output")
        if self.fidelities is not None:
            if any(part.name == FIDELITY for part in (*self.variables, *self._criteria, *self.outputs)):
                raise AsktellError(f"{FIDELITY!r} holds a design's level; give the variable or output another name")
            assign(self, fidelities=_by_cost(self.fidelities))
        for criteria in (self.objectives, self.constraints):
            for name, count in Counter(item.name for item in (*self.variables, *criteria, *self.outputs)).items():
                if count > 1:
                    raise AsktellError(f"duplicate name {name!r}: only a constraint and an objective may share a name")
        objectives, constraints = sharing_details(self.objectives, self.constraints)
        assign(self, objectives=objectives, constraints=constraints)
        self._spread_noise()
        self._check_names_of_noise()
        if self.baseline is not None:
            assign(self, baseline=self._checked_baseline())

    def _spread_noise(self) -> None:
        """A formula of a noisy output is noisy. Building the space checks the rules, conditions and formulas."""
        scope, noisy = self.space.scope, set(self.noisy_names)
        if exact := noisy & scope.formulas.keys():
            raise AsktellError(f"{min(exact)!r} is known exactly by its formula, so it cannot be noisy")
        affected = {name for name, formula in scope.derived.items() if formula.names & noisy}
        for group in ("objectives", "constraints") if affected else ():
            items = getattr(self, group)
            assign(self, **{group: tuple(dataclasses.replace(x, noisy=x.noisy or x.name in affected) for x in items)})

    def _check_names_of_noise(self) -> None:
        names = {*self.variable_names, *self.result_names}
        if taken := names.intersection(self.estimate_names):
            raise AsktellError(f"{min(taken)!r} is a column of the front where an output is noisy; use another name")
        for name, source in self.error_names.items():
            if source == name or source in self.space.scope.column_of or (self.fidelities and source == FIDELITY):
                raise AsktellError(f"the error of {name!r} must be a number or the name of a further output")

    def _checked_baseline(self) -> dict[str, Value]:
        if not isinstance(self.baseline, Mapping):
            raise AsktellError(f"the baseline must be a map of variable name to value, got {self.baseline!r}")
        if taken := {*self.variable_names, *self.result_names} & {*self.gain_names, IS_BASELINE}:
            raise AsktellError(f"{min(taken)!r} is a column of the front where there is a baseline; use another name")
        try:
            X, _ = self.checked(self.encode_own(self.baseline))
            self.space.check_allowed(X)
        except AsktellError as error:
            cause = str(error).removeprefix("row 0")
            parts = error.parts if isinstance(error, Contradiction) else []
            named = [("baseline", part[1]) for part in parts if not isinstance(part, str)] or [("baseline", "")]
            separator = "" if cause != str(error) else ": "
            raise Contradiction(f"the baseline{separator}{cause}", [*parts, *named]) from None
        return self.decode(self.joined(X))[0]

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
            A map of variable name to value for each row. It lacks the variables whose `when` does not hold.
        """
        rows, levels = self.split(X)
        rows = self.space.filled_in(rows)
        values = self.joined(rows, levels).T
        columns = [decode_column(variable, column) for variable, column in zip(self.columns, values, strict=True)]
        names = self.variable_names
        designs = [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
        if self.space.is_conditional:
            for row, column in np.argwhere(self.space.scope.absent(rows)).tolist():
                del designs[row][names[column]]
        return designs

    def encode(self, designs: Iterable[Mapping[str, Value]] | Mapping[str, Value]) -> np.ndarray:
        """
        Turn designs from maps into rows.

        Args:
            designs: A map with a value for every variable, or several. A vector may be given as a list, and a
                variable whose `when` does not hold may be left out.

        Returns:
            The array `X`, with a row for each design.
        """
        names, rows = self.variable_names, []
        for design in [designs] if isinstance(designs, Mapping) else designs:
            if not isinstance(design, Mapping):
                raise AsktellError(f"a design must be a map of name to value, got {design!r}")
            design = with_elements(design, self.space.scope.vectors)
            if foreign := design.keys() - names:
                raise unknown("variable", min(foreign, key=str), names)
            if missing := [v.name for v in self.columns if v.name not in design and v.when is None]:
                raise AsktellError(f"a design has no value for variable {missing[0]!r}")
            rows.append([encode_value(variable, design.get(variable.name)) for variable in self.columns])
        X, levels = self.split(np.array(rows, dtype=float).reshape(-1, len(names)))
        return self.joined(self.space.filled_in(X), levels)

    def split(self, rows: Any) -> tuple[np.ndarray, np.ndarray]:
        """A user's `X` as the variables alone, and the index of each row's level, which is 0 where there are none."""
        X = as_rows("X", rows, len(self.columns))
        if not self.fidelities:
            return X, np.zeros(len(X), dtype=np.int64)
        for row in np.flatnonzero(~np.isin(X[:, -1], range(len(self.fidelities))))[:1]:
            cause = f"must be an index from 0 to {self.highest_level}, got {X[row, -1]:.10g}"
            raise AsktellError(f"row {row}: variable {FIDELITY!r} {cause}")
        return np.ascontiguousarray(X[:, :-1]), X[:, -1].astype(np.int64)

    def checked(self, rows: Any) -> tuple[np.ndarray, np.ndarray]:
        """`split`, with the variables validated."""
        X, levels = self.split(rows)
        return self.space.checked(X), levels

    def joined(self, X: np.ndarray, levels: np.ndarray | int | None = None) -> np.ndarray:
        """The inverse of `split`. By default the level is the highest."""
        if not self.fidelities:
            return X
        return np.column_stack([X, np.broadcast_to(self.highest_level if levels is None else levels, len(X))])

    def encode_own(self, designs: Iterable[Mapping[str, Value]] | Mapping[str, Value]) -> np.ndarray:
        """`encode` for designs that have no result yet, and so may leave out the `defaults`."""
        given = [designs] if isinstance(designs, Mapping) else designs
        defaults = self.defaults
        return self.encode({**defaults, **design} if isinstance(design, Mapping) else design for design in given)

    def __getstate__(self) -> dict[str, Any]:
        """Without the cached space, which may list many designs and would travel with every job."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @functools.cached_property
    def space(self) -> Space:
        """The map between designs and the unit cube, for algorithms and adapters."""
        return Space(self.variables, self.rules, [*self._criteria, *self.outputs])

    @property
    def defaults(self) -> dict[str, Value]:
        """What a design of the user's own may leave out: a variable that has one choice, and the level."""
        fixed = {v.name: v.choices[0] for v in self.variables if isinstance(v, Choice) and len(v.choices) == 1}
        return fixed | ({FIDELITY: self.truth} if self.truth else {})

    @functools.cached_property
    def columns(self) -> tuple[Variable, ...]:
        """What the columns of `X` hold: the variables, and then any level, as a choice."""
        return (*self.variables, *([Choice(FIDELITY, list(self.fidelities))] if self.fidelities else []))

    @property
    def highest_level(self) -> int:
        """The index of the truth."""
        return len(self.level_costs) - 1

    @property
    def truth(self) -> str | None:
        """The name of the dearest fidelity, if there are any."""
        return list(self.fidelities)[-1] if self.fidelities else None

    @functools.cached_property
    def level_costs(self) -> np.ndarray:
        """Of each level, in runs of the truth."""
        costs = np.array(list(self.fidelities.values()) if self.fidelities else [1.0])
        return _read_only(costs / costs[-1])

    @functools.cached_property
    def without_levels(self) -> "Problem":
        """The problem as it is at the truth alone."""
        if not self.fidelities:
            return self
        baseline = self.baseline and {name: value for name, value in self.baseline.items() if name != FIDELITY}
        return dataclasses.replace(self, fidelities=None, baseline=baseline)

    @property
    def variable_names(self) -> list[str]:
        """The names of the columns of `X`: the variables, and then `fidelity` if there are levels."""
        return [variable.name for variable in self.columns]

    @property
    def output_names(self) -> list[str]:
        """The names that a result must hold: the objectives, the constrained outputs and the others, less formulas."""
        told = [item for item in self._criteria if item.formula is None]
        return list(dict.fromkeys(item.name for item in (*told, *self.outputs)))

    @property
    def result_names(self) -> list[str]:
        """The names of the objectives and the constrained outputs, with those that have a formula."""
        return list(dict.fromkeys(item.name for item in self._criteria))

    @property
    def gain_names(self) -> list[str]:
        """The front's column for each objective's gain over the baseline, if there is one."""
        return [f"{item.name}_gain_%" for item in self.objectives if self.baseline is not None]

    @property
    def noisy_names(self) -> list[str]:
        """The names of the outputs that are noisy."""
        return list(dict.fromkeys(item.name for item in self._criteria if item.noisy))

    @property
    def estimate_names(self) -> list[str]:
        """The front's columns for the interval and the measurement of each noisy output, and for the count of runs."""
        names = [f"{name}_{part}" for name in self.noisy_names for part in ESTIMATE_PARTS]
        return [*names, RUNS] if names else []

    @property
    def error_names(self) -> dict[str, str]:
        """For each noisy output whose standard error comes with each result, the further output that holds that."""
        return {item.name: item.error for item in self._criteria if isinstance(item.error, str)}

    @property
    def known_errors(self) -> np.ndarray:
        """For each of `noisy_names`, the standard error that all its results have, or NaN."""
        known = {item.name: item.error for item in self._criteria if isinstance(item.error, float)}
        return np.array([known.get(name, np.nan) for name in self.noisy_names])

    @property
    def is_noisy(self) -> np.ndarray:
        """For the columns of `F` and then of `G`, whether they are noisy."""
        return np.array([item.noisy for item in self._criteria], dtype=bool)

    def columns_of(self, name: str) -> list[int]:
        """
        Find an output among the columns of `F` and then of `G`.

        Args:
            name: The output's name.

        Returns:
            Its column, or two if it is both an objective and a constraint.
        """
        return list(self._columns_by_name.get(name, ()))

    @functools.cached_property
    def _columns_by_name(self) -> dict[str, list[int]]:
        columns: dict[str, list[int]] = {}
        for column, item in enumerate(self._criteria):
            columns.setdefault(item.name, []).append(column)
        return columns

    @functools.cached_property
    def units(self) -> dict[str, str]:
        """The unit of each variable and output that has one, by name."""
        parts: list[Variable | Criterion | Output] = [*self.variables, *self._criteria, *self.outputs]
        units = {item.name: item.unit for item in parts if item.unit}
        noisy = [name for name in self.noisy_names if name in units]
        return units | {f"{name}_{part}": units[name] for name in noisy for part in ESTIMATE_PARTS}

    @property
    def _criteria(self) -> list[Criterion]:
        return [*self.objectives, *self.constraints]

    @functools.cached_property
    def simulated(self) -> np.ndarray:
        """For the columns of `F` and then of `G`, whether it takes a simulation to know them."""
        return _read_only(np.array([item.name not in self.space.scope.formulas for item in self._criteria], dtype=bool))

    @functools.cached_property
    def thresholds(self) -> np.ndarray:
        """The worst value of interest in each column of `F * signs`, which is infinite where there is no threshold."""
        given = np.array([item.threshold for item in self.objectives], dtype=float)
        return _read_only(np.where(np.isnan(given), np.inf, given * self.signs))

    @functools.cached_property
    def signs(self) -> np.ndarray:
        """1 for each minimised objective and -1 for each maximised one, so that `F * signs` is minimised."""
        return _read_only(np.array([-1.0 if isinstance(item, Maximize) else 1.0 for item in self.objectives]))

    @functools.cached_property
    def limits(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each limit on a simulated output: its column in G, its value, and +1 for a max or -1 for a min."""
        limits = [
            (column, limit, side)
            for column, constraint in enumerate(self.constraints)
            for limit, side in ((constraint.min, -1), (constraint.max, 1))
            if limit is not None and constraint.name not in self.space.scope.formulas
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


def unused(title: str, problem: Problem) -> str:
    """For a further column: with underscores added while it is the name of a variable or an output."""
    while title in problem.variable_names or title in problem.result_names or title in problem.output_names:
        title += "_"
    return title


def _by_cost(fidelities: Any) -> dict[str, float]:
    """Cheapest first."""
    if not isinstance(fidelities, Mapping) or not fidelities:
        raise AsktellError(
            f"fidelities must be a map of name to cost, such as coarse = 0.1, fine = 1; got {fidelities!r}"
        )
    for name in fidelities:
        check_name("fidelity", name)
    costs = sorted((positive_number(f"the cost of {name!r}", cost), name) for name, cost in fidelities.items())
    if len(costs) > 1 and costs[-1][0] == costs[-2][0]:
        raise AsktellError(
            f"the dearest fidelity is the truth, but {costs[-2][1]!r} and {costs[-1][1]!r} cost the same"
        )
    if costs[0][0] < LEAST_COST * costs[-1][0]:
        raise AsktellError(f"{costs[0][1]!r} costs less than {LEAST_COST:g} of the truth; give it at least that")
    return {name: cost for cost, name in costs}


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
