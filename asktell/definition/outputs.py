"""Objectives, constraints and further outputs."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import InitVar, dataclass
from decimal import Decimal
from typing import Any

from ..errors import AsktellError, Contradiction, finite_number, positive_number
from .variables import Part, assign, check_name, check_unit, optional

_SHARED = ("formula", "unit", "noisy", "error")  # by an objective and a constraint of the same name


def _check_shared_fields(what: str, output: "_Objective | Constraint") -> None:
    check_unit(what, output.unit)
    if not isinstance(output.noisy, bool):
        raise AsktellError(f"{what}: noisy must be true or false, got {output.noisy!r}; give its size as error")
    if isinstance(output.error, str):
        check_name(f"{what}: error", output.error)
    elif output.error is not None:
        assign(output, error=positive_number(f"{what}: error", output.error))
    assign(output, noisy=output.noisy or output.error is not None)


@dataclass(frozen=True, repr=False)
class _Objective(Part):
    name: str
    formula: str | None = optional()
    threshold: float | None = optional()
    unit: str | None = optional()
    noisy: bool = optional(False)
    error: float | str | None = optional()

    def __post_init__(self) -> None:
        check_name("objective", self.name)
        what = f"objective {self.name!r}"
        _check_shared_fields(what, self)
        if self.threshold is not None:
            assign(self, threshold=finite_number(f"{what}: threshold", self.threshold))


class Minimize(_Objective):
    """
    An objective: an output to make small.

    Args:
        name: The output's name.
        formula: Its value in terms of the variables and of other outputs. It is then computed, and never told.
        threshold: The worst value that is of interest. The search and the front keep to better ones.
        unit: The unit of its values. A study converts those that come in another metric one.
        noisy: Whether its measurements scatter. The search and the front then use a model's estimates, and a design
            may be simulated more than once.
        error: The standard error of one measurement, or the name of a further output that holds it. It implies
            `noisy`. Without it, the size of the noise is estimated.

    Examples:
        >>> import asktell as at
        >>> at.Minimize("mass", threshold=40, unit="kg")
        Minimize(name='mass', threshold=40.0, unit='kg')
    """


class Maximize(_Objective):
    """
    An objective: an output to make large.

    Args:
        name: The output's name.
        formula: As for `Minimize`.
        threshold: The least value that is of interest.
        unit: As for `Minimize`.
        noisy: As for `Minimize`.
        error: As for `Minimize`.

    Examples:
        >>> import asktell as at
        >>> at.Maximize("life").name
        'life'
    """


@dataclass(frozen=True, repr=False)
class Constraint(Part):
    """
    A limit on an output. A design that meets all limits is feasible.

    Args:
        name: The output's name. It may be an objective's too.
        min: The least value allowed.
        max: The greatest value allowed. Give `min`, `max` or both.
        target: A value to meet, in place of `min` and `max`.
        tolerance: By how much the output may miss the `target`, on either side.
        formula: As for `Minimize`. If it needs no simulated output, the limit acts as a rule.
        unit: The unit of its values. A study converts those that come in another metric one.
        noisy: As for `Minimize`. A design is then feasible if its estimate meets the limit.
        error: As for `Minimize`.

    Examples:
        >>> import asktell as at
        >>> at.Constraint("stress", max=1300)
        Constraint(name='stress', min=None, max=1300.0)
        >>> at.Constraint("frequency", target=50, tolerance=0.5)
        Constraint(name='frequency', min=49.5, max=50.5)
    """

    name: str
    _: dataclasses.KW_ONLY
    min: float | None = None
    max: float | None = None
    target: InitVar[float | None] = None
    tolerance: InitVar[float | None] = None
    formula: str | None = optional()
    unit: str | None = optional()
    noisy: bool = optional(False)
    error: float | str | None = optional()

    def __post_init__(self, target: float | None, tolerance: float | None) -> None:
        check_name("constraint", self.name)
        what = f"constraint {self.name!r}"
        _check_shared_fields(what, self)
        limits = {side: getattr(self, side) for side in ("min", "max") if getattr(self, side) is not None}
        if target is not None or tolerance is not None:
            if limits or target is None or tolerance is None:
                raise AsktellError(f"{what}: give a target together with a tolerance, in place of min and max")
            limits = _band(finite_number(f"{what}: target", target), positive_number(f"{what}: tolerance", tolerance))
        if not limits:
            raise AsktellError(f"{what} needs min, max or both, or a target and a tolerance")
        assign(self, **{side: finite_number(f"{what}: {side}", value) for side, value in limits.items()})
        if self.min is not None and self.max is not None and self.min > self.max:
            message = f"{what}: min ({self.min:g}) must not be above max ({self.max:g})"
            raise Contradiction(message, [("constraints", self.name)])


@dataclass(frozen=True, repr=False)
class Output(Part):
    """
    Something that every simulation gives, and that is no objective and has no limit. Formulas may use it.

    Args:
        name: The output's name.
        unit: The unit of its values. A study converts those that come in another metric one.

    Examples:
        >>> import asktell as at
        >>> work = at.Minimize("work", formula="force * travel")
        >>> at.Problem([at.Real("travel", 1, 9)], [work], outputs=[at.Output("force")]).output_names
        ['force']
    """

    name: str
    unit: str | None = optional()

    def __post_init__(self) -> None:
        check_name("output", self.name)
        check_unit(f"output {self.name!r}", self.unit)


Criterion = Minimize | Maximize | Constraint


def limits_on_objectives(objectives: Sequence[Minimize | Maximize], worst: Mapping[str, float]) -> list[Constraint]:
    """The `worst` values that some of them may have, as constraints."""
    return [
        Constraint(item.name, min=worst[item.name], formula=item.formula)
        if isinstance(item, Maximize)
        else Constraint(item.name, max=worst[item.name], formula=item.formula)
        for item in objectives
        if item.name in worst
    ]


def _band(target: float, tolerance: float) -> dict[str, float]:
    """In decimals, so that 0.8 lies within 0.1 of 0.7."""
    middle, half = Decimal(repr(target)), Decimal(repr(tolerance))
    return {"min": float(middle - half), "max": float(middle + half)}


def sharing_details(objectives: Sequence[Any], constraints: Sequence[Constraint]) -> tuple[tuple, tuple]:
    """What is said of an output as an objective holds for it as a constraint, and the other way round."""
    aims, limits = {item.name: item for item in objectives}, {item.name: item for item in constraints}
    for name in sorted(aims.keys() & limits.keys()):
        aim, limit = aims[name], limits[name]
        parts = [("objectives", name), ("constraints", name)]
        details = {}
        for key in _SHARED:
            given = [value for item in (aim, limit) if (value := getattr(item, key))]
            if len(given) > 1 and given[0] != given[1]:
                raise Contradiction(f"{name!r} has two values for its {key}: {given[0]!r} and {given[1]!r}", parts)
            if given:
                details[key] = given[0]
        aims[name], limits[name] = dataclasses.replace(aim, **details), dataclasses.replace(limit, **details)

        best_allowed, sign = (limit.max, -1) if isinstance(aim, Maximize) else (limit.min, 1)
        if aim.threshold is not None and best_allowed is not None and sign * (best_allowed - aim.threshold) > 0:
            raise Contradiction(f"no value of {name!r} meets both its threshold and its limit", parts)
    return tuple(aims.values()), tuple(limits.values())
