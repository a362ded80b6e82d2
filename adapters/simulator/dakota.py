"""Dakota's parameters and results files, so that its analysis drivers work unchanged."""

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from asktell import AsktellError, Choice, Problem, Real
from asktell.definition.values import is_numeric
from asktell.definition.variables import Value, Variable
from asktell.units import without_unit

from ..numerals import NO_VALUE, parsed_json, readings

PARAMETERS = "params.in"
_DERIVATIVES = re.compile(r"(?<!\S)\[[-+\d.eEdD\s\[\]]*\]\s*\Z")  # which some drivers write unasked
_FAILURE = re.compile(r"fail(?:ed|ure)?\W*", re.IGNORECASE)


def _group(variable: Variable) -> int:
    """Dakota lists continuous variables, then integers, strings and discrete reals."""
    if isinstance(variable, Choice):
        whole = all(isinstance(choice, int) for choice in variable.choices)
        return 1 if whole else 3 if is_numeric(variable) else 2
    return (3 if variable.step else 0) if isinstance(variable, Real) else 1


def as_written(params: Mapping[str, Value], problem: Problem, form: str) -> dict[str, Value]:
    """The text forms have 16 significant digits, one fewer than a float may need."""
    rounded = [variable.name for variable in problem.columns if _group(variable) == 0 and form != "json"]
    return {name: float(f"{value:.15e}") if name in rounded else value for name, value in params.items()}


def parameters_file(problem: Problem, params: Mapping[str, Value], functions: list[str], id: int, form: str) -> str:
    ordered = sorted((variable for variable in problem.columns if variable.name in params), key=_group)
    values = [(v.name, (float, int, str, float)[_group(v)](params[v.name])) for v in ordered]
    continuous = [variable.name for variable in ordered if _group(variable) == 0]
    if form == "json":
        document = {
            "variables": [{"label": name, "value": value} for name, value in values],
            "responses": [{"label": name, "active_set": 1} for name in functions],
            "derivative_variables": list(range(1, len(continuous) + 1)),
            "analysis_components": [],
            "eval_id": str(id),
            "metadata": [],
        }
        return json.dumps(document, indent=2) + "\n"

    aprepro = form == "aprepro"
    lines: list[tuple[str, Any]] = [("DAKOTA_VARS" if aprepro else "variables", len(values)), *values]
    lines += [("DAKOTA_FNS" if aprepro else "functions", len(functions))]
    lines += [(f"ASV_{i}:{name}", 1) for i, name in enumerate(functions, 1)]
    lines += [("DAKOTA_DER_VARS" if aprepro else "derivative_variables", len(continuous))]
    lines += [(f"DVV_{i}:{name}", i) for i, name in enumerate(continuous, 1)]
    closing = (
        ("DAKOTA_AN_COMPS", "DAKOTA_EVAL_ID", "DAKOTA_METADATA")
        if aprepro
        else ("analysis_components", "eval_id", "metadata")
    )
    lines += zip(closing, (0, id, 0), strict=True)

    def line(tag: str, value: Any) -> str:
        text = (
            f"{value:.15e}"
            if isinstance(value, float)
            else f'"{value}"'
            if aprepro and isinstance(value, str)
            else str(value)
        )
        return f"{' ' * 20}{{ {tag:<15} = {text:>22} }}\n" if aprepro else f"{text:>42} {tag}\n"

    return "".join(line(*pair) for pair in lines)


def has_asked_for(functions: Iterable[str], folder: Path) -> bool:
    """True also if the parameters file is gone."""
    path = folder / PARAMETERS
    text = path.read_text(encoding="utf-8", errors="replace") if path.is_file() else None
    return text is None or all(
        re.search(rf"ASV_\d+:{re.escape(name)}\s", text) or json.dumps(name) in text for name in functions
    )


def read_results(text: str, functions: list[str]) -> dict[str, Any] | None:
    """The values by name, or None if the driver reported a failure. As in Dakota, position decides."""
    if not text.strip():
        raise AsktellError("the file is empty")
    if text.lstrip()[:4].lower() == "fail":
        return None
    if text.lstrip().startswith("{"):
        document = parsed_json(text)
        if str(document.get("fail")).lower() == "true":
            return None
        if not isinstance(document.get("functions"), dict):
            raise AsktellError("there is no 'functions' object")
        return document["functions"]

    words = _DERIVATIVES.sub(" ", text).split()
    if any(_FAILURE.fullmatch(word) and word not in functions for word in words):
        return None
    values: list[str] = []
    labels: dict[int, str] = {}
    for word in words:
        if ("," not in word and readings(word)) or (re.fullmatch(NO_VALUE, word) and word not in functions):
            values.append(word)
        elif values and len(values) - 1 not in labels and not word.startswith("["):
            labels[len(values) - 1] = word
        else:
            raise AsktellError(
                f"it has {word[:60]!r} where a number should be; each value may have one label, after it"
            )
    if len(values) != len(functions):
        raise AsktellError(f"it has {len(values)} values, but {len(functions)} were asked for: {', '.join(functions)}")
    names = {position: without_unit(label)[0] for position, label in labels.items()}
    if any(name in functions and name != functions[position] for position, name in names.items()):
        order = ", ".join(labels.values())
        raise AsktellError(f"its labels are in the order {order}; list the study's outputs in that order")
    return dict(zip(functions, values, strict=True))
