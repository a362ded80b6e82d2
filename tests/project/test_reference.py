"""The Python reference: the docstrings and signatures that it is made from, and the site that is built from them."""

import ast
import dataclasses
import doctest
import functools
import html
import importlib
import inspect
import pkgutil
import re
import subprocess
import sys
import textwrap
import zlib

import msgspec
import pytest
from support import ROOT

import asktell as at
from asktell.adapters import Command
from asktell.adapters.simulator.settings import CommandSettings
from asktell.core.algorithm import settings_record
from asktell.core.optimizer import CommonOptions

# Everything in the `__all__` of these modules is public.
MODULES = [
    "asktell",
    *(f"asktell.{name}" for name in ("archives", "indicators", "models", "problems", "adapters")),
    *(f"asktell.adapters.{name}" for name in ("report", "optuna", "gest", "pymoo", "openmdao")),
]
# So are the types that a public call returns, and the parts of the guide to writing an algorithm.
FURTHER_NAMES = [
    "asktell.analysis.prediction.Model",
    "asktell.analysis.prediction.Prediction",
    "asktell.analysis.pareto_set.ParetoSetModel",
    "asktell.analysis.pareto_set.Piece",
    "asktell.algorithms.generational.Generational",
    "asktell.algorithms.generational.PopulationSettings",
    "asktell.operators.crowding.crowded_order",
    "asktell.points.Points",
    "asktell.schema.Amount",
    "asktell.schema.Options",
    "asktell.threads.single_thread",
]
BETWEEN_MODULES = {"asktell.Optimizer.engine", "asktell.archives.Archive.store", "asktell.Problem.space"} | {
    f"asktell.Problem.{name}"
    for name in (
        *("simulated", "thresholds", "columns_of", "is_noisy", "known_errors"),
        *("gain_names", "estimate_names", "error_names"),
        *("defaults", "encode_own", "level_costs", "without_levels"),
        *("split", "checked", "joined", "highest_level"),
    )
}
ARGUMENTS_ONLY = {"asktell.Constraint.target", "asktell.Constraint.tolerance"}  # they become min and max
ADDED_BY_LIBRARIES = {"asktell.models.Regressor.set_score_request"}


def public_objects():
    paths = [f"{module}.{name}" for module in MODULES for name in importlib.import_module(module).__all__]
    found = {path: pkgutil.resolve_name(path) for path in paths + FURTHER_NAMES}
    return {path: value for path, value in found.items() if not inspect.ismodule(value)}


PUBLIC = public_objects()
CLASSES = {path: value for path, value in PUBLIC.items() if inspect.isclass(value)}


def fields_of(kind):
    names = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return [name for name in (*names, *getattr(kind, "__struct_fields__", ())) if not name.startswith("_")]


def members_of(path):
    """A class's public members other than its fields, without those that a public or foreign base describes."""
    kind = CLASSES[path]
    elsewhere = [base for base in kind.__mro__[1:] if base in CLASSES.values() or not base.__module__.startswith("ask")]

    def names(kind):
        return {*dir(kind), *(name for base in kind.__mro__ for name in inspect.get_annotations(base))}

    inherited = {name for base in elsewhere for name in names(base)}
    described_again = {name for name, value in vars(kind).items() if inspect.isfunction(value) and value.__doc__}
    own = (names(kind) - inherited - set(fields_of(kind))) | described_again
    return {
        f"{path}.{name}": inspect.getattr_static(kind, name, None)
        for name in sorted(own)
        if not name.startswith("_") and f"{path}.{name}" not in BETWEEN_MODULES | ARGUMENTS_ONLY | ADDED_BY_LIBRARIES
    }


MEMBERS = {member: value for path in CLASSES for member, value in members_of(path).items()}
FUNCTIONS = {
    path: function
    for path, value in (PUBLIC | MEMBERS).items()
    if inspect.isfunction(function := getattr(value, "__func__", value))
}
TYPED = {f"asktell.{kind.__name__}": kind for kind in at.ALGORITHMS.values()} | {"asktell.adapters.Command": Command}


def typed_signature(kind):
    """That of the `__init__` under `if TYPE_CHECKING:`, with the annotations as text."""
    body = ast.parse(textwrap.dedent(inspect.getsource(kind))).body[0].body
    guarded = [node for node in body if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"]
    assert guarded, f"{kind.__name__} has no typed signature"
    scope = {}
    exec(f"from __future__ import annotations\n{ast.unparse(guarded[0].body[0])}", scope)
    return inspect.signature(scope["__init__"])


def parameters_in(signature):
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [stars.get(p.kind, "") + name for name, p in signature.parameters.items() if name not in ("self", "cls")]


def sections_of(documented):
    """The text under each heading of an object's own docstring."""
    text = inspect.cleandoc(documented.__doc__ or "")
    # A dataclass with no docstring is given its signature for one.
    assert text and not text.startswith(f"{getattr(documented, '__name__', '')}("), "it has no docstring"
    return dict(re.findall(r"^(\w[\w ]*):\n((?:(?:    .*)?(?:\n|\Z))+)", text, re.MULTILINE))


def entries_in(section):
    return re.findall(r"^    (\*{0,2}\w+)(?: \(.*?\))?: \S", section, re.MULTILINE)


# Docstrings


@pytest.mark.parametrize("path", FUNCTIONS)
def test_a_function_describes_its_arguments_and_result(path):
    function = FUNCTIONS[path]
    sections, signature = sections_of(function), inspect.signature(function)
    assert entries_in(sections.get("Args", "")) == parameters_in(signature)
    if inspect.isgeneratorfunction(function):
        expected = {"Yields"}
    elif signature.return_annotation is None or inspect.isgeneratorfunction(inspect.unwrap(function)):
        expected = set()  # the second is a context manager
    else:
        expected = {"Returns"}
    assert {name for name in ("Returns", "Yields") if sections.get(name, "").strip()} == expected


@pytest.mark.parametrize("path", CLASSES)
def test_a_class_describes_its_arguments(path):
    kind = CLASSES[path]
    sections = sections_of(kind)
    described = entries_in(sections.get("Args", ""))
    if path in TYPED:
        assert described == parameters_in(typed_signature(kind))
    elif fields_of(kind) and not described:  # a record that users get, and do not make
        assert entries_in(sections.get("Attributes", "")) == fields_of(kind)
    elif issubclass(kind, Exception | msgspec.Struct) or path.endswith(".Generational"):  # never called by users
        assert described == []
    else:
        assert described == parameters_in(inspect.signature(kind.__init__))


def test_every_property_has_a_docstring():
    properties = {path: v for path, v in MEMBERS.items() if isinstance(v, property | functools.cached_property)}
    assert "asktell.VEDA.good" in properties
    assert [path for path, value in properties.items() if not value.__doc__] == []


def modules_with_examples():
    for folder, package in (("asktell", "asktell"), ("adapters", "asktell.adapters")):
        for path in sorted((ROOT / folder).rglob("*.py")):
            if ">>> " in path.read_text(encoding="utf-8"):
                parts = path.relative_to(ROOT / folder).with_suffix("").parts
                yield ".".join([package, *parts]).removesuffix(".__init__")


@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_the_examples_in_docstrings_pass(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module, runner, report = importlib.import_module(name), doctest.DocTestRunner(verbose=False), []
    for test in doctest.DocTestFinder().find(module, globs={}):  # an example must import what it uses
        runner.run(test, out=report.append)
    assert runner.failures == 0, "".join(report)
    assert runner.tries == len(re.findall(r"^ *>>> ", inspect.getsource(module), re.MULTILINE))


# Typed signatures


def defaults_of(record):
    return {
        field.name: field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory()
        for field in msgspec.structs.fields(record)
    }


def keyword_defaults(signature):
    return {name: p.default for name, p in signature.parameters.items() if p.kind is p.KEYWORD_ONLY}


@pytest.mark.parametrize("name", at.ALGORITHMS)
def test_an_algorithms_signature_agrees_with_its_settings(name):
    kind = at.ALGORITHMS[name]
    typed, real = typed_signature(kind), inspect.signature(at.Optimizer.__init__)
    assert keyword_defaults(typed) == defaults_of(settings_record(kind))

    def positional(signature):
        return [(p.name, p.default) for p in signature.parameters.values() if p.kind is p.POSITIONAL_OR_KEYWORD]

    assert positional(typed) == positional(real)
    assert typed.parameters["common"].annotation == "Unpack[CommonOptions]"
    assert CommonOptions.__annotations__.keys() == keyword_defaults(real).keys()


def test_the_signature_of_command_agrees_with_its_settings():
    typed, expected = keyword_defaults(typed_signature(Command)), defaults_of(CommandSettings)
    del expected["command"]
    expected |= keyword_defaults(inspect.signature(Command.__init__))
    assert typed.keys() == expected.keys()
    for name, default in typed.items():
        if default is ...:  # which stands for an empty map
            assert getattr(Command(["solver"], **{name: {}}).settings, name) == expected[name], name
        else:
            assert default == expected[name], name


# The site


def inventory_of(site):
    """The page and anchor of each object, from an inventory in Sphinx's format."""
    *_, packed = (site / "objects.inv").read_bytes().split(b"\n", 4)
    rows = [line.split() for line in zlib.decompress(packed).decode().splitlines()]
    return {name: address.replace("$", name) for name, _, _, address, _ in rows}


def options_shown(page, path):
    """The type and default of each row in the first table after an object's heading."""
    table = re.search(rf'<h2 id="{path}".*?<tbody>(.*?)</tbody>', page, re.DOTALL)[1]
    rows = [re.findall("<td>(.*?)</td>", row, re.DOTALL) for row in table.split("</tr>")[:-1]]
    cells = [[html.unescape(re.sub("<.*?>", "", cell)).strip() for cell in row] for row in rows]
    return {name: (annotation, default) for name, annotation, _, default in cells}


@pytest.mark.slow
def test_the_site(tmp_path):
    """One test, because the build takes seconds."""
    pytest.importorskip("mkdocstrings")
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(build, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    pages = {path.relative_to(tmp_path).as_posix(): path.read_text("utf-8") for path in tmp_path.rglob("*.html")}
    inventory = inventory_of(tmp_path)

    # The reference has a heading for every public name, under its public path, and for nothing else.
    headings = {address.partition("#")[2] for address in inventory.values()}
    assert headings == PUBLIC.keys() | MEMBERS.keys()
    assert not headings & BETWEEN_MODULES

    for path, kind in TYPED.items():
        shown, signature = options_shown(pages[inventory[path].partition("#")[0]], path), typed_signature(kind)
        assert list(shown) == parameters_in(signature), path
        for name, default in keyword_defaults(signature).items():
            assert shown[name][0], f"{path} shows no type for {name}"
            assert ast.literal_eval(shown[name][1]) == default, f"{path} shows another default for {name}"

    for name, page in pages.items():
        assert re.findall(r'<(?:link|script|img)\b[^>]*(?:href|src)="(?:https?:)?//[^"]*', page) == [], name
        assert "```" not in page, f"{name} has a code block that was not rendered"
