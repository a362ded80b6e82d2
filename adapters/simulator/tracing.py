"""
Numbers that tell how a template rounds them.

A traced number acts as a float. It remembers its variable through rounding and through a change of units, and notes
each use. Any other arithmetic gives a plain float.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

Rounding = Callable[[float], float]

_SOUND_DIGITS = 15  # of a value that was converted and converted back; the others are noise
_SPECIFIER = re.compile(r"%(?:\((?P<key>[^)]*)\))?(?P<form>[-+ #0]*(?:\*|\d*)(?:\.(?:\*|\d*))?[hlL]?[a-zA-Z%])")


class Use(NamedTuple):
    name: str
    rounding: Rounding  # from the variable's value to the one that the use stands for
    is_direct: bool  # whether it is of the variable itself, and not of a multiple or the like
    is_printed: bool


@dataclass(frozen=True)
class _Origin:
    """The number is `scale` times the variable after its `rounding`, plus `offset`."""

    name: str
    uses: list[Use]
    rounding: Rounding = float
    scale: float = 1.0
    offset: float = 0.0
    is_direct: bool = True

    def after(self, operation: Rounding) -> "_Origin":
        def rounding(value: float) -> float:
            if self.is_direct:
                return float(operation(self.rounding(value)))
            result = (operation(self.scale * self.rounding(value) + self.offset) - self.offset) / self.scale
            size = max(abs(result), abs(self.offset / self.scale))
            return round(result, _SOUND_DIGITS - 1 - math.floor(math.log10(size))) if size else 0.0

        return replace(self, rounding=rounding)

    def note(self, is_printed: bool) -> None:
        self.uses.append(Use(self.name, self.rounding, self.is_direct, is_printed))


class _Traced:
    _origin: _Origin  # the underscore hides it from templates

    def __repr__(self) -> str:
        return printed(self, repr)

    __str__ = __repr__

    def __format__(self, form: str) -> str:
        return printed(self, lambda value: format(value, form))

    def _scaled(self, value: Any, other: Any, scale: Callable[[], float], shift: Callable[[], float] = float) -> Any:
        if isinstance(other, _Traced) or not isinstance(other, int | float) or not scale():
            return value
        origin = self._origin
        offset = origin.offset * scale() + shift()
        return _made(value, replace(origin, scale=origin.scale * scale(), offset=offset, is_direct=False))

    def __mul__(self, other: Any) -> Any:
        return self._scaled(_plain(self) * _plain(other), other, lambda: other)

    def __truediv__(self, other: Any) -> Any:
        return self._scaled(_plain(self) / _plain(other), other, lambda: 1 / other)

    def __floordiv__(self, other: Any) -> Any:
        rounded(math.floor)(self / other)
        return _plain(self) // _plain(other)

    def __add__(self, other: Any) -> Any:
        return self._scaled(_plain(self) + _plain(other), other, lambda: 1, lambda: other)

    def __sub__(self, other: Any) -> Any:
        return self._scaled(_plain(self) - _plain(other), other, lambda: 1, lambda: -other)

    def __rsub__(self, other: Any) -> Any:
        return self._scaled(other - _plain(self), other, lambda: -1, lambda: other)

    def __neg__(self) -> Any:
        return self * -1

    __rmul__, __radd__ = __mul__, __add__


class _TracedFloat(_Traced, float):
    pass


class _TracedInteger(_Traced, int):
    pass


def traced(name: str, value: float, uses: list[Use]) -> float:
    """The value of a variable, whose uses are added to the list."""
    return _made(float(value), _Origin(name, uses))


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
