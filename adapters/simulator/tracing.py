"""
Numbers that tell how a template rounds them.

A traced number acts as a float. It remembers its variables through rounding and through formulas, and notes each use.
"""

import itertools
import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

Rounding = Callable[[float], float]

_MOST_STEPS = 40  # of the secant method, which takes two for a change of units
_FIRST_STEP = 1e-6
_NOISE = 1e-14  # the relative error that a formula and its inverse may leave
_NUDGES = (0, *(2.0**power for power in range(-52, -36, 2)))  # relative, from the last bit upwards
_SPECIFIER = re.compile(r"%(?:\((?P<key>[^)]*)\))?(?P<form>[-+ #0]*(?:\*|\d*)(?:\.(?:\*|\d*))?[hlL]?[a-zA-Z%])")


class Place(NamedTuple):
    """One field of a template or an argument."""

    words: str  # by which an error names it
    position: int = 0  # tells apart the fields of one line
    is_comment: bool = False
    form: str | None = None  # of a field in an argument, such as ".1f"


class Use(NamedTuple):
    """A number was rounded or printed."""

    names: frozenset[str]  # of the variables that it comes from
    rounding: Rounding | None  # from the variable's value to the one that the use stands for, if there is just one
    is_direct: bool  # whether it is of the variable itself, and not of a multiple or the like
    is_printed: bool
    place: Place
    before: float
    after: float


@dataclass
class Trace:
    locate: Callable[[], Place]  # the field that is being filled in
    uses: list[Use] = field(default_factory=list)


class _Origin(NamedTuple):
    """
    The number is a smooth `formula` of the variable after its `rounding`, or without one that value itself.

    A formula of several values stands for no one of them, and has no `rounding`.
    """

    names: frozenset[str]
    trace: Trace
    rounding: Rounding | None = float
    formula: Rounding | None = None
    is_fixed: bool = False  # whether the variable has one value, so that it is a constant in a formula of others

    def noted(self, operation: Rounding, before: float, after: float, is_printed: bool) -> "_Origin":
        """Note that the operation has turned one number into another. Returns the origin of that."""
        earlier, formula = self.rounding, self.formula

        def rounding(value: float) -> float:
            assert earlier is not None
            value = float(earlier(value))
            try:
                if formula is None:
                    return float(operation(value))
                if earlier is not float and math.isclose(operation(formula(value)), formula(value)):
                    return value  # it is rounded already, and keeps its last bits
                return _inverted(formula, operation, value)
            except (ArithmeticError, ValueError, TypeError):  # the formula has no real value there
                return value

        origin = _Origin(self.names, self.trace, rounding, formula, self.is_fixed) if earlier else self
        is_direct = earlier is not None and formula is None
        use = Use(self.names, origin.rounding, is_direct, is_printed, self.trace.locate(), before, after)
        self.trace.uses.append(use)
        return origin


def _inverted(formula: Rounding, operation: Rounding, value: float) -> float:
    """What the rounded formula stands for. As 0.29 * 100 is just under 29, its last bits may have to be raised."""
    target = operation(formula(value))
    solution = _solved(formula, target, near=value)
    nudged = (solution + math.copysign(nudge * solution, value - solution) for nudge in _NUDGES)
    return next((other for other in nudged if operation(formula(other)) == target), solution)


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
    """A function of numbers, made to pass the trace on."""

    def tracing(*arguments: Any) -> Any:
        numbers = [plain(each) for each in arguments]
        result = function(*numbers)
        origins = {i: each._origin for i, each in enumerate(arguments) if isinstance(each, _Traced)}  # noqa: SLF001
        if len(origins) > 1:
            origins = {i: origin for i, origin in origins.items() if not origin.is_fixed} or origins
        if not origins or not isinstance(result, int | float):
            return result
        first, *others = origins.values()
        if first.rounding is None or any((o.names, o.rounding) != (first.names, first.rounding) for o in others):
            names = first.names.union(*(other.names for other in others))
            return _made(result, _Origin(names, first.trace, None, None, first.is_fixed))

        def formula(value: float) -> float:
            inner = {i: origin.formula(value) if origin.formula else value for i, origin in origins.items()}
            return function(*(inner.get(i, each) for i, each in enumerate(numbers)))

        return _made(result, _Origin(first.names, first.trace, first.rounding, formula, first.is_fixed))

    return tracing


def _both_ways(function: Callable[[Any, Any], Any]) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return smooth(function), smooth(lambda right, left: function(left, right))


def _quotient(left: float, right: float) -> float:
    """One whose floor is `left // right`, although 0.5 / 0.1 is 5 and 0.5 // 0.1 is 4."""
    quotient = left / right
    return math.nextafter(quotient, -math.inf) if math.floor(quotient) > left // right else quotient


def _floor_divided(left: Any, right: Any) -> Any:
    whole = plain(left) // plain(right)
    return rounded(lambda quotient: type(whole)(math.floor(quotient)))(smooth(_quotient)(left, right))


def _remainder(left: Any, right: Any) -> Any:
    result = smooth(operator.mod)(left, right)
    if isinstance(result, _Traced):
        result._origin, result._division = result._origin._replace(rounding=None), (left, right)  # noqa: SLF001
    return result


class _Traced:
    _origin: _Origin  # the underscore hides it from templates
    _division: tuple[Any, Any] | None = None  # of which it is the remainder

    __add__, __radd__ = _both_ways(operator.add)
    _minus, __rsub__ = _both_ways(operator.sub)
    __mul__, __rmul__ = _both_ways(operator.mul)
    __truediv__, __rtruediv__ = _both_ways(operator.truediv)
    __pow__, __rpow__ = _both_ways(operator.pow)
    __neg__, __pos__, __abs__ = smooth(operator.neg), smooth(operator.pos), smooth(abs)
    __floordiv__ = _floor_divided

    def __rfloordiv__(self, other: Any) -> Any:
        return _floor_divided(other, self)

    def __sub__(self, other: Any) -> Any:
        """To take off a remainder, as in `x - x % 0.5`, is to round."""
        if isinstance(other, _Traced) and other._division and other._division[0] == self:
            _floor_divided(*other._division)
        return self._minus(other)

    def __repr__(self) -> str:
        return printed(self, repr)

    __str__ = __repr__

    def __format__(self, form: str) -> str:
        return printed(self, lambda value: format(value, form))


class _TracedFloat(_Traced, float):
    pass


class _TracedInteger(_Traced, int):
    pass


def traced(name: str, value: Any, trace: Trace, is_fixed: bool) -> Any:
    """The value of a variable, whose uses are added to the trace."""
    return _made(value, _Origin(frozenset([name]), trace, is_fixed=is_fixed))


def _made(value: Any, origin: _Origin) -> Any:
    number = _TracedInteger(value) if isinstance(value, int) else _TracedFloat(value)
    number._origin = origin  # noqa: SLF001
    return number


def plain(value: Any) -> Any:
    """Without its trace."""
    if isinstance(value, _Traced):
        return int(value) if isinstance(value, int) else float(value)  # type: ignore[arg-type]
    return value


def rounded(function: Callable[..., Any]) -> Callable[..., Any]:
    """A filter from number to number, such as `round`, made to pass the trace on."""

    def tracing(value: Any, *arguments: Any, **named: Any) -> Any:
        result = function(plain(value), *arguments, **named)
        if not isinstance(value, _Traced) or not isinstance(result, int | float):
            return result

        def operation(other: float) -> float:
            return function(other, *arguments, **named)

        origin = value._origin.noted(operation, plain(value), result, is_printed=False)  # noqa: SLF001
        return _made(result, origin)

    return tracing


def printed(value: Any, as_text: Callable[[Any], str]) -> str:
    """The text of any value. Of a traced one, the use is noted."""
    text = as_text(plain(value))
    if isinstance(value, _Traced):
        kind = type(plain(value))

        def as_read(other: float) -> float:
            try:
                return _read(as_text(round(other) if kind is int else other), other)
            except ValueError:
                return other

        value._origin.noted(as_read, plain(value), _read(text, plain(value)), is_printed=True)  # noqa: SLF001
    return text


def _read(text: str, otherwise: float) -> float:
    digits = "".join(text.split()).replace(",", "").replace("_", "")
    try:
        return float(f"{digits[:-1]}e-2" if digits.endswith("%") else digits)
    except ValueError:
        return otherwise


def percent(left: Any, right: Any) -> Any:
    """Python's `left % right`, which would write a float without asking it."""
    if not isinstance(left, str):
        return _remainder(left, right)
    if isinstance(right, Mapping):
        text, values = left % {key: plain(value) for key, value in right.items()}, []
    else:
        values = list(right) if isinstance(right, tuple) else [right]
        text = left % tuple(map(plain, values))
    for specifier in _SPECIFIER.finditer(left):
        form = specifier["form"]
        if form != "%" and (values or specifier["key"] is not None):
            widths = [values.pop(0) for _ in range(form.count("*"))]
            value = values.pop(0) if specifier["key"] is None else right[specifier["key"]]
            printed(value, lambda each, form=form, widths=widths: f"%{form}" % (*widths, each))  # type: ignore[misc]
    return text
