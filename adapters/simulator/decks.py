"""Input decks from Jinja2 templates, and values in arguments, with a record of any rounding that they do."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from asktell import AsktellError
from asktell.definition.variables import Value
from asktell.errors import unknown
from asktell.storage.files import read_limited

from ..text import encoding_of

MAX_BYTES = 256 * 2**20
_PLACEHOLDER = re.compile(r"\{\{([^{}]+)\}\}|(?<!\$)\{([^{}:]+)(?::([^{}]*))?\}")
_RETURN = "\uf8ff"  # stands in for a carriage return in a file of mixed line ends


class _Named(float):
    """A real variable's value that remembers its name, until arithmetic makes a plain float of it."""

    _name: str  # the underscore hides it from templates

    @classmethod
    def of(cls, name: str, value: Value) -> "_Named":
        named = cls(value)
        named._name = name
        return named

    def note(self, written: dict[str, Value], rounded: float) -> None:
        """Keep in `written` whichever rounding of this variable is the coarsest."""
        earlier = float(written[self._name])
        written[self._name] = max(earlier, rounded, key=lambda value: abs(value - self))


def fixed(value: Any, width: int) -> str:
    """The value right-aligned in exactly `width` columns: a real with a point and as many digits as fit."""
    text = str(value)
    if isinstance(value, float):
        if not math.isfinite(value):
            raise AsktellError(f"cannot write {value} into a deck")
        forms = [f"{value:#.{digits}f}" for digits in range(min(width, 20))]
        forms += [re.sub(r"e\+?(-?)0*(?=\d)", r"E\1", f"{value:#.{digits}e}") for digits in range(17)]
        forms += [re.sub(r"^(-?)0\.(?=\d)", r"\1.", form) for form in forms]
        fitting = [form for form in forms if len(form) <= width and abs(float(form) - value) <= 5e-3 * abs(value)]
        text = min(fitting, key=lambda form: (abs(float(form) - value), form.endswith(".")), default=" " * (width + 1))
    if len(text) > width:
        raise AsktellError(
            f"{value!r} does not fit {width} columns"
            + (" with three significant digits" if isinstance(value, float) else "")
        )
    return text.rjust(width)


class Writer:
    """Fills in one design. `written` is the design as the coarsest field so far has rounded it."""

    def __init__(self, params: Mapping[str, Value], continuous: Iterable[str], extra: Mapping[str, Any]) -> None:
        self.written, self._params, self._values = dict(params), params, {**params, **extra}
        for name in set(continuous) - set(extra):
            self._values[name] = _Named.of(name, params[name])

    def deck(self, source: Path) -> bytes:
        """The template's own encoding, byte-order mark and line ends are kept."""
        import jinja2

        template, encoding, _ = self._compiled(source)
        try:
            return template.render(self._values).replace(_RETURN, "\r").encode(encoding, "surrogateescape")
        except jinja2.UndefinedError as error:
            raise AsktellError(
                f"template {source.name}: {error}; the variables are {', '.join(self._params)}"
            ) from None
        except Exception as error:
            raise AsktellError(f"template {source.name}: {error}") from None

    def check_names(self, source: Path) -> None:
        """Also those in branches that this design does not take."""
        if foreign := self._compiled(source)[2] - set(self._values):
            raise AsktellError(f"template {source.name}: {unknown('name', min(foreign), self._values)}")

    def argument(self, text: str) -> str:
        """Only known names are replaced, so the braces of awk or JSON pass through. {{name}} gives {name}."""

        def replaced(match: re.Match[str]) -> str:
            escaped, name, style = match.groups()
            if escaped:
                return f"{{{escaped}}}" if escaped in self._values else match[0]
            if name not in self._values:
                if name.isidentifier() and (match[0] == text or difflib.get_close_matches(name, self._values, 1, 0.75)):
                    raise AsktellError(f"argument {text!r}: {unknown('name', name, self._values)}")
                return match[0]
            try:
                return self._noted(self._values[name], format(self._values[name], style or ""))
            except ValueError as error:
                raise AsktellError(f"argument {text!r}: {error}") from None

        return _PLACEHOLDER.sub(replaced, text)

    def _noted(self, value: Any, text: str) -> str:
        if isinstance(value, _Named) and re.fullmatch(r"\s*[-+]?[\d.]+([eE][-+]?\d+)?\s*", text):
            value.note(self.written, float(text))
        return text

    def _compiled(self, source: Path) -> tuple[Any, str, set[str]]:
        import jinja2
        from jinja2 import meta, sandbox

        data = read_limited(source, MAX_BYTES)
        encoding = encoding_of(data, self._params)
        text = data.decode(encoding, "surrogateescape")
        ends = set(re.findall(r"\r\n|\r|\n", text))
        if len(ends) > 1:
            text = text.replace("\r", _RETURN)
        environment = sandbox.SandboxedEnvironment(
            undefined=jinja2.StrictUndefined,
            keep_trailing_newline=True,
            newline_sequence=ends.pop() if len(ends) == 1 else "\n",
        )
        plain_format = environment.filters["format"]

        def formatted(style: str, *values: Any, **named: Any) -> str:
            return self._noted(values[0] if len(values) == 1 else None, plain_format(style, *values, **named))

        def fitted(value: Any, width: int) -> str:
            return self._noted(value, fixed(value, width))

        environment.filters |= {"fixed": fitted, "format": formatted}
        environment.globals |= {name: getattr(math, name) for name in ("pi", "sqrt", "sin", "cos", "tan", "exp", "log")}
        try:
            tree = environment.parse(text)
            return environment.from_string(tree), encoding, meta.find_undeclared_variables(tree)
        except jinja2.TemplateSyntaxError as error:
            raise AsktellError(f"template {source.name}, line {error.lineno}: {error.message}") from None
        except RecursionError:
            raise AsktellError(f"template {source.name} is nested too deeply") from None
