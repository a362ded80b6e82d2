"""
Numbers that tell how a template rounds them.

A traced number acts as a float. It remembers its variable through rounding and through formulas, and notes each use.
Arithmetic on two different variables gives a plain float.
"""

import itertools
import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

Rounding = Callable[[float], float]

_MOST_STEPS = 40  # of the secant method, which takes two for a change of units
_FIRST_STEP = 1e-6
_NOISE = 1e-14  # the relative error that a formula and its inverse may leave
_SPECIFIER = re.compile(r"%(?:\((?P<key>[^)]*)\))?(?P<form>[-+ #0]*(?:\*|\d*)(?:\.(?:\*|\d*))?[hlL]?[a-zA-Z%])")


class Use(NamedTuple):
    name: str
    rounding: Rounding  # from the variable's value to the one that the use stands for
    is_direct: bool  # whether it is of the variable itself, and not of a multiple or the like
    is_printed: bool


@dataclass(frozen=True)
class _Origin:
    """The number is a smooth `formula` of the variable after its `rounding`, or without one that value itself."""

    name: str
    uses: list[Use]
    rounding: Rounding = float
    formula: Rounding | None = None

    def after(self, operation: Rounding) -> "_Origin":
        def rounding(value: float) -> float:
            value = float(self.rounding(value))
            try:
                if self.formula is None:
                    return float(operation(value))
                return _solved(self.formula, operation(self.formula(value)), near=value)
            except (ArithmeticError, ValueError, TypeError):  # the formula has no real value there
                return value

        return replace(self, rounding=rounding)

    def note(self, is_printed: bool) -> None:
        self.uses.append(Use(self.name, self.rounding, self.formula is None, is_printed))


def _solved(formula: Rounding, target: float, near: float) -> float:
    """The value with the fewest digits at which the formula gives the target, or `near` if none is found."""
    if formula(near) == target:
        return near
    before, value = near * (1 + _FIRST_STEP) or _FIRST_STEP, near
    for _ in range(_MOST_STEPS):
        miss, rise = formula(value) - target, formula(value) - formula(before)
        if not miss or not rise:
            break
        before, value = value, value - miss * (value - before) / rise
    tolerance = _NOISE * max(abs(target), abs(formula(near)))
    shortened = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    candidates = itertools.chain([0.0] if abs(value) < _NOISE * abs(near) else [], shortened)
    return next((other for other in candidates if abs(formula(other) - target) <= tolerance), near)


def smooth(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of numbers, made to pass the trace on if all that are traced come from one value."""

    def tracing(*arguments: Any) -> Any:
        result = function(*map(_plain, arguments))
        origins = {i: each._origin for i, each in enumerate(arguments) if isinstance(each, _Traced)}  # noqa: SLF001
        if len({(origin.name, origin.rounding) for origin in origins.values()}) != 1 or not isinstance(
            result, int | float
        ):
            return result

        def formula(value: float) -> float:
            inner = {i: origin.formula(value) if origin.formula else value for i, origin in origins.items()}
            return function(*(inner.get(i, each) for i, each in enumerate(arguments)))

        return _made(result, replace(next(iter(origins.values())), formula=formula))

    return tracing


def _both_ways(function: Callable[[Any, Any], Any]) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return smooth(function), smooth(lambda right, left: function(left, right))


class _Traced:
    _origin: _Origin  # the underscore hides it from templates

    __add__, __radd__ = _both_ways(operator.add)
    __sub__, __rsub__ = _both_ways(operator.sub)
    __mul__, __rmul__ = _both_ways(operator.mul)
    __truediv__, __rtruediv__ = _both_ways(operator.truediv)
    __pow__, __rpow__ = _both_ways(operator.pow)
    __neg__, __abs__ = smooth(operator.neg), smooth(abs)

    def __floordiv__(self, other: Any) -> Any:
        rounded(math.floor)(smooth(operator.truediv)(self, other))
        return _plain(self) // _plain(other)

    def __repr__(self) -> str:
        return printed(self, repr)

    __str__ = __repr__

    def __format__(self, form: str) -> str:
        return printed(self, lambda value: format(value, form))


class _TracedFloat(_Traced, float):
    pass


class _TracedInteger(_Traced, int):
    pass


def traced(name: str, value: Any, uses: list[Use]) -> Any:
    """The value of a variable, whose uses are added to the list."""
    return _made(value, _Origin(name, uses))


def _made(value: Any, origin: _Origin) -> Any:
    number = _TracedInteger(value) if isinstance(value, int) else _TracedFloat(value)
    number._origin = origin  # noqa: SLF001
    return number


def _plain(value: Any) -> Any:
    if isinstance(value, _Traced):
        return int(value) if isinstance(value, int) else float(value)  # type: ignore[arg-type]
    return value


def rounded(function: Callable[..., Any]) -> Callable[..., Any]:
    """A filter from number to number, such as `round`, made to pass the trace on."""

    def tracing(value: Any, *arguments: Any, **named: Any) -> Any:
        result = function(_plain(value), *arguments, **named)
        if not isinstance(value, _Traced) or not isinstance(result, int | float):
            return result
        origin = value._origin.after(lambda other: function(other, *arguments, **named))  # noqa: SLF001
        origin.note(is_printed=False)
        return _made(result, origin)

    return tracing


def printed(value: Any, as_text: Callable[[Any], str]) -> str:
    """The text of any value. Of a traced one, the use is noted."""
    text = as_text(_plain(value))
    if isinstance(value, _Traced):
        kind = type(_plain(value))

        def as_read(other: float) -> float:
            try:
                digits = re.sub(r"[\s,_]", "", as_text(round(other) if kind is int else other))
                return float(f"{digits[:-1]}e-2" if digits.endswith("%") else digits)
            except ValueError:
                return other

        value._origin.after(as_read).note(is_printed=True)  # noqa: SLF001
    return text


def percent(left: Any, right: Any) -> Any:
    """Python's `left % right`, which would write a float without asking it."""
    if not isinstance(left, str):
        return left % right
    if isinstance(right, Mapping):
        text, values = left % {key: _plain(value) for key, value in right.items()}, []
    else:
        values = list(right) if isinstance(right, tuple) else [right]
        text = left % tuple(map(_plain, values))
    for specifier in _SPECIFIER.finditer(left):
        form = specifier["form"]
        if form != "%" and (values or specifier["key"] is not None):
            widths = [values.pop(0) for _ in range(form.count("*"))]
            value = values.pop(0) if specifier["key"] is None else right[specifier["key"]]
            printed(value, lambda plain, form=form, widths=widths: f"%{form}" % (*widths, plain))  # type: ignore[misc]
    return text
