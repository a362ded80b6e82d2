"""Input decks from Jinja2 templates, and values in arguments, with a record of how they use each value."""

import bisect
import difflib
import functools
import inspect
import math
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from asktell import AsktellError, Problem
from asktell.definition.variables import Value
from asktell.errors import unknown
from asktell.storage.files import is_held_error, read_limited

from ..text import encoding_of
from . import tracing
from .templates import DEFAULT_DELIMITERS, HINT, comment_lines, prepared, restored

MAX_BYTES = 256 * 2**20
ASIDE = "aside"  # the filter that marks a title or a count, whose rounding is no part of the design
_PLACEHOLDER = re.compile(r"\{\{([^{}]+)\}\}|(?<!\$)\{([^{}]+)\}")
_MARKED_ASIDE = re.compile(rf" *\| *{ASIDE}(?=:|$)")
_FUNCTIONS = ("sqrt", "sin", "cos", "tan", "exp", "log")
_OTHER_GLOBALS = ("pi", "range", "dict", "namespace")
_COARSEST = 5e-3  # the relative error of three significant digits
_LIKENESS = 0.75  # of a word in braces to a variable's name, from which it is taken for a misspelling


class SetupFault(AsktellError):
    """The simulator's set-up is wrong for any design, so none is to blame."""


def fixed(value: Any, width: int) -> str:
    """The value right-aligned in exactly `width` columns: a real with a point and as many digits as fit."""
    text = _most_exact(float(value) + 0.0, width) if isinstance(value, float) else str(value)
    if len(text) > width:
        raise AsktellError(
            f"{value!r} does not fit {width} columns"
            + (" with three significant digits" if isinstance(value, float) else "")
        )
    return text.rjust(width)


@functools.lru_cache(
    2**16
)  # finding out how finely a deck is written fills it in many times, with mostly the same values
def _most_exact(value: float, width: int) -> str:
    """It is too long if no form fits."""
    if not math.isfinite(value):
        raise AsktellError(f"cannot write {value} into a deck")
    forms = [f"{value:#.{digits}f}" for digits in range(min(width, 20))]
    forms += [f"{mantissa}E{int(power)}" for n in range(17) for mantissa, power in [f"{value:#.{n}e}".split("e")]]
    if abs(value) < 1:
        forms += [re.sub(r"^(-?)0\.(?=\d)", r"\1.", form) for form in forms]
    errors = {form: abs(float(form) - value) for form in forms if len(form) <= width}
    fitting = [form for form, error in errors.items() if error <= _COARSEST * abs(value)]
    return min(fitting, key=lambda form: (errors[form], form.endswith(".")), default=" " * (width + 1))


def _untraced(value: Any) -> Any:
    return list(map(_untraced, value)) if isinstance(value, list) else tracing.plain(value)


def _set_aside(tree: Any) -> None:
    """Apply the filter to each name in the expression before it, so that it may stand before or after the rounding."""
    from jinja2 import nodes, visitor

    class Marker(visitor.NodeTransformer):
        def visit_Name(self, node: nodes.Name) -> nodes.Filter:
            return nodes.Filter(node, ASIDE, [], [], None, None, lineno=node.lineno, environment=node.environment)

    for node in [node for node in tree.find_all(nodes.Filter) if node.name == ASIDE and node.node]:
        node.node = Marker().visit(node.node)


def _placer(source: Path, lines: list[tuple[int, int]], comments: set[int]) -> Callable[[int], tracing.Place]:
    """`lines` pairs each line of the template with the first line of Python that is made from it."""

    @functools.cache
    def place(position: int) -> tracing.Place:
        index = bisect.bisect_right(lines, position, key=lambda pair: pair[1])
        line = lines[index - 1][0] if index else 1
        return tracing.Place(f"line {line} of {source.name}", position, line in comments)

    return place


class Compiled(NamedTuple):
    template: Any
    encoding: str
    aliases: dict[str, str]
    names: set[str]  # that it uses
    constants: list[int]  # the lines with a placeholder that uses no name
    place: Callable[[int], tracing.Place]  # of the field from which a line of Jinja2's Python was made


class Writer:
    """
    Fills in one design. The uses of the `traced` variables are noted. Writers may share their `compiled` templates.

    Attributes:
        uses: How the traced variables have been written so far.
        used: The names that arguments and templates have had so far.
    """

    def __init__(
        self,
        problem: Problem,
        params: Mapping[str, Value],
        traced: Iterable[str],
        extra: Mapping[str, Any],
        compiled: dict[tuple, Compiled] | None = None,
    ) -> None:
        self._variables, self._values = problem.variable_names, {**params, **extra}
        self._absent = set(self._variables) - self._values.keys()
        self._templates = {} if compiled is None else compiled
        self._filling: tracing.Place | Compiled  # a field of an argument, or a template
        trace = tracing.Trace(self._place)
        self.uses = trace.uses
        self.used: set[str] = set()
        fixed_values = problem.defaults
        for name in set(traced) - set(extra):
            self._values[name] = tracing.traced(name, params[name], trace, name in fixed_values)
        taken = {*extra, *_FUNCTIONS, *_OTHER_GLOBALS}
        self._vectors = {stem: names for stem, names in problem.space.scope.vectors.items() if stem not in taken}
        self._lists = {
            stem: [self._values[name] for name in names if name in params] for stem, names in self._vectors.items()
        }
        self._names = [*self._variables, *self._vectors]

    def deck(self, source: Path, delimiters: tuple[str, str] = DEFAULT_DELIMITERS) -> bytes:
        """The template's own encoding, byte-order mark and line ends are kept."""
        text = restored("".join(self.pieces(source, delimiters)))
        try:
            return text.encode(self._compiled(source, delimiters).encoding, "surrogateescape")
        except UnicodeError as error:
            raise SetupFault(f"template {source.name}: {error}") from None

    def pieces(self, source: Path, delimiters: tuple[str, str]) -> tuple[str, ...]:
        """The fixed ones are the same objects each time, so even a long deck is quick to compare."""
        import jinja2

        compiled = self._compiled(source, delimiters)
        self._note_use(compiled.names)
        self._filling = compiled
        values = {compiled.aliases.get(name, name): value for name, value in (self._values | self._lists).items()}
        try:
            return tuple(compiled.template.generate(values))
        except jinja2.UndefinedError as error:
            hint = f"the variables are {', '.join(self._variables)}"
            for name in sorted(self._absent & compiled.names, reverse=True):
                if repr(compiled.aliases.get(name, name)) in str(error):
                    hint = f"it is absent from some designs, so write it inside {{% if {name} is defined %}}"
            raise SetupFault(f"template {source.name}: {error}; {hint}") from None
        except (ArithmeticError, ValueError) as error:  # such as the root of a negative value, or one that does not fit
            raise AsktellError(f"template {source.name}: {error}") from None
        except Exception as error:
            raise SetupFault(f"template {source.name}: {error}") from None

    def _place(self) -> tracing.Place:
        """Jinja2 turns each field into a line of Python, so the stack shows which is being filled in."""
        if isinstance(self._filling, tracing.Place):
            return self._filling
        frame = inspect.currentframe()
        while frame and frame.f_globals.get("__jinja_template__") is not self._filling.template:
            frame = frame.f_back
        return self._filling.place(frame.f_lineno if frame else 0)

    def _note_use(self, names: set[str]) -> None:
        self.used |= names.union(*(self._vectors.get(name, ()) for name in names))

    def check(self, source: Path, delimiters: tuple[str, str]) -> list[str]:
        """Refuse unknown names, also in branches that this design does not take. Returns warnings."""
        compiled = self._compiled(source, delimiters)
        known = dict.fromkeys([*self._names, *self._values])
        if foreign := compiled.names - known.keys():
            raise AsktellError(f"template {source.name}: {unknown('name', min(foreign), known)}. {HINT}")
        self._note_use(compiled.names)
        warnings = [
            f"template {source.name}, line {line}: a placeholder uses no variable. {HINT}"
            for line in compiled.constants[:1]
        ]
        if not compiled.names & set(self._names):
            text = read_limited(source, MAX_BYTES).decode(compiled.encoding, "replace")
            names = "|".join(map(re.escape, self._names))
            if not compiled.names and (other := re.search(rf"(?<![{{$])\{{ *({names}) *\}}", text)):
                raise AsktellError(
                    f"template {source.name} uses no variable, so every run would get the same deck. "
                    f"It has {other[0]}: write {delimiters[0]} {other[1]} {delimiters[1]}, or give it as "
                    '{ source = "...", delimiters = ["{", "}"] }'
                )
            warnings.append(f"template {source.name} uses no variable, so every run gets the same deck")
        return warnings

    def argument(self, text: str, **replacing: str) -> str:
        """Only known names are replaced, so the braces of awk or JSON pass through. {{name}} gives {name}."""
        values = dict.fromkeys(self._absent) | self._values | replacing

        def replaced(match: re.Match[str]) -> str:
            escaped, content = match.groups()
            if escaped and escaped != escaped.strip() and escaped.strip() in values:
                raise AsktellError(f"argument {text!r}: outside a template, write {{{escaped.strip()}}}")
            if escaped:
                return f"{{{escaped}}}" if escaped in values else match[0]
            content, is_aside = _MARKED_ASIDE.subn("", content)
            # A name may have colons of its own, as in {wing:span:.3f}.
            name = max((name for name in values if f"{content}:".startswith(f"{name}:")), key=len, default=None)
            if name is None:
                self._refuse_if_misspelt(content, text, is_whole=match[0] == text)
                return match[0]
            self.used.add(name)
            if name in self._absent:
                return ""  # the argument stays, so that the others keep their places
            form = content[len(name) + 1 :]
            self._filling = tracing.Place(f"{match[0]} in the command or environment", form=form)
            try:
                return format(tracing.plain(values[name]) if is_aside else values[name], form)
            except ValueError as error:
                raise AsktellError(f"argument {text!r}: {error}") from None

        return _PLACEHOLDER.sub(replaced, text)

    def _refuse_if_misspelt(self, content: str, text: str, is_whole: bool) -> None:
        if is_whole and content in self._vectors:
            raise AsktellError(f"argument {text!r}: {content} is a vector; name its elements, as in {{{content}_1}}")
        for name in (content, content.rpartition(":")[0]):
            is_close = re.fullmatch(r"[\w.:-]+", name) and difflib.get_close_matches(name, self._values, 1, _LIKENESS)
            if is_close or (is_whole and name.isidentifier()):
                raise AsktellError(f"argument {text!r}: {unknown('name', name, self._values)}")

    def _compiled(self, source: Path, delimiters: tuple[str, str]) -> Compiled:
        if (source, delimiters) not in self._templates:
            try:
                self._templates[source, delimiters] = self._compile(source, delimiters)
            except OSError as error:
                if is_held_error(error):
                    raise
                raise SetupFault(f"cannot read the template {source}: {error.strerror}") from None
            except AsktellError as error:
                raise SetupFault(str(error)) from None
        return self._templates[source, delimiters]

    def _compile(self, source: Path, delimiters: tuple[str, str]) -> Compiled:
        import jinja2
        from jinja2 import meta, nodes

        data = read_limited(source, MAX_BYTES)
        encoding = encoding_of(data)
        try:
            ready = prepared(data.decode(encoding, "surrogateescape"), self._names, delimiters)
            environment = self._environment(ready.marks)
            tree = environment.parse(ready.text)
            printed = [node for output in tree.find_all(nodes.Output) for node in output.nodes]
            for node in printed:
                if isinstance(node, nodes.Tuple):
                    raise AsktellError(f"line {node.lineno}: a placeholder holds several values. {HINT}")
            _set_aside(tree)
            template = environment.from_string(tree)
            used = meta.find_undeclared_variables(tree)
        except jinja2.TemplateSyntaxError as error:
            cause = (error.message or "").rstrip(".")
            raise AsktellError(f"template {source.name}, line {error.lineno}: {cause}. {HINT}") from None
        except AsktellError as error:
            raise AsktellError(f"template {source.name}, {error}") from None
        except RecursionError:
            raise AsktellError(f"template {source.name} is nested too deeply") from None

        def is_constant(node: Any) -> bool:
            is_text = isinstance(node, nodes.TemplateData) or isinstance(getattr(node, "value", None), str)
            return not is_text and not isinstance(node, nodes.Name) and not node.find(nodes.Name)

        name_of = {alias: name for name, alias in ready.aliases.items()}
        constants = [node.lineno for node in printed if is_constant(node)]
        names = {name_of.get(name, name) for name in used}
        place = _placer(source, template.debug_info, comment_lines(ready.text, delimiters[0]))
        return Compiled(template, encoding, ready.aliases, names, constants, place)

    def _environment(self, marks: Mapping[str, Any]) -> Any:
        import jinja2
        from jinja2 import sandbox

        environment = sandbox.SandboxedEnvironment(
            undefined=jinja2.StrictUndefined, keep_trailing_newline=True, **marks
        )
        environment.intercepted_binops = frozenset("%")
        environment.binop_table["%"] = tracing.percent
        plain_format = environment.filters["format"]

        def formatted(style: Any, *values: Any, **named: Any) -> str:
            return (
                plain_format(style, *values, **named)
                if values and named
                else tracing.percent(str(style), named or values)
            )

        def fitted(value: Any, width: int) -> str:
            return tracing.printed(value, lambda plain: fixed(plain, width))

        environment.filters |= {name: tracing.rounded(environment.filters[name]) for name in ("round", "int", "float")}
        environment.filters |= {"fixed": fitted, "format": formatted, ASIDE: _untraced}
        environment.globals |= {name: tracing.smooth(getattr(math, name)) for name in _FUNCTIONS}
        environment.globals["pi"] = math.pi
        for name in (*self._names, *self._values):  # such as a variable "range", which would otherwise seem unused
            environment.globals.pop(name, None)
        return environment
