"""Rounding that would coarsen the search, falsify its record or leave no design is refused before anything is paid."""

import numpy as np
import pytest
from support import PLANE, PLANE_FILE, cli

import asktell as at
from asktell.adapters import Command
from asktell.adapters.simulator.inputs import Inputs
from asktell.core.writing import worth_writing

VARIABLES = [
    at.Real("w", 2, 4.9),
    at.Real("b", 2, 6),
    at.Real("h", 4, 9),
    at.Real("length", 50, 200),
    at.Real("size", 1, 5),
    at.Real("gauge", 0.5, 3, step=0.5),
    at.Real("rate", 1e-4, 1, log=True),
    at.Integer("n", 3, 20),
    at.Choice("r", [2.2, 4.7, 10, 22]),
    at.Choice("scale", [1000]),
]
BEAM = at.Problem(VARIABLES, [at.Minimize("a")])
TENTHS = "{{ '%.1f' % x }}\n{{ '%.1f' % y }}"


def inputs(folder, template, *arguments, problem=BEAM, **settings):
    (folder / "t").write_text(template)
    return Inputs(Command(["{python}", *arguments], here=folder, templates={"deck": "t"}, **settings), problem)


def refusal(*arguments, **settings):
    with pytest.raises(at.AsktellError) as caught:
        inputs(*arguments, **settings).check()
    return str(caught.value)


def plane(*rules, constraints=()):
    return at.Problem(PLANE.variables, PLANE.objectives, constraints, rules=rules)


@pytest.mark.parametrize(
    ("coarse", "fine", "remedy"),
    [
        ("{{ w|int }}", "{{ w }}", "low = 2, high = 4, step = 1"),
        ("{{ '%.0f' % w }}", "{{ '%.1f' % w }}", "{{ w | int | aside }}"),
        ("{{ w|round(1) }}", "{{ w / 1000 }}", "step = 0.1"),
        ("{{ w|int }}", "{{ w * h }}", "only 3 of its values"),
        ("{% if r == 22 %}{{ w|int }}{% endif %}", "{{ w }}", "aside"),
        ("{{ gauge|int }}", "{{ gauge }}", "step = 1"),
        ("{{ '%.0e' % n }}", "{{ n }}", "choices = [3, 4, "),
        ("{{ '%.3f' % rate }}", "{{ rate }}", "round it alike"),
    ],
)
def test_a_field_that_coarsens_another_is_refused(tmp_path, coarse, fine, remedy):
    message = refusal(tmp_path, f"{{# a\nremark #}}\n{coarse}\n{fine}")
    assert message.startswith("line 3 of t rounds") and "line 4 of t takes it more finely" in message
    assert remedy in message


def test_so_is_an_argument_an_environment_value_or_a_load_case(tmp_path):
    assert "write {w|aside:.0f}" in refusal(tmp_path, "{{ w }}", "--title={w:.0f}")
    assert "write {w|aside:.1f}" in refusal(tmp_path, "{{ w }}", environment={"TITLE": "{w:.1f}"})
    assert "rounds w" in refusal(tmp_path, "{{ w|int if q else w }}", cases={"lift": {"q": 0}, "tow": {"q": 1}})
    assert "the parameters file takes" in refusal(tmp_path, "{{ w|int }}", dakota="standard")
    marked = inputs(tmp_path, "{{ w }}", "--title={w|aside:.0f}")
    marked.check()
    filled = marked.filled(0, {"w": 2.7})
    assert (filled.params["w"], filled.steps[0][1]) == (2.7, "--title=3")


def test_a_program_that_reads_params_json_gets_every_value(tmp_path):
    (tmp_path / "solve.py").write_text("import reading")
    (tmp_path / "reading.py").write_text("open('params.json')")
    assert "params.json, which the program reads" in refusal(tmp_path, "{{ x|round(1) }}", "solve.py", problem=PLANE)
    title, X = "{{ x|int|aside }} {{ y > 0.5 }}", np.array([[0.1, 0.1], [0.2, 0.2]])
    assert not inputs(tmp_path, title, "solve.py", problem=PLANE).writing.repeats(X[0], X[1:])
    assert inputs(tmp_path, title, problem=PLANE).writing.repeats(X[0], X[1:])


@pytest.mark.parametrize(
    "template",
    [
        "{{ (b * h)|int }}",
        "{{ (b * h)|round }}",
        "{{ b * h // 2 * 2 }}",
        "{{ 100 // (b * h) }}",
        "{{ b * h - (b * h) % 2 }}",
        "{{ '%.0e' % (b * h) }}",
        "{{ '%.0f'|format(b * h) }}",
        "{{ '{:.0f}'.format(b * h) }}",
        "{{ (100 + b * h / 10)|fixed(4) }}",
        "{{ b * h**3 }} {{ (b * h)|round }}",
        "{{ b }} {{ (b / h * 9)|int }}",
        "{{ b }} {{ h }} {{ (b / h)|round(1) }}",
        "{{ (b * h)|int }}\n# section {{ b }} by {{ h }}",
        "{% macro real(v) %}{{ '%.1f' % v }}{% endmacro %}{{ real(1e4 * b * h) }} {{ real(b / h) }}",
        "{% for i in range(20) %}{{ '%.1f' % (b * h * i / 100) }} {% endfor %}",
    ],
)
def test_a_coarsely_rounded_formula_is_refused(tmp_path, template):
    message = refusal(tmp_path, template)
    assert message.startswith("line 1 of t rounds a formula of b and h") and "| aside" in message


def test_so_is_any_other_field_that_misstates_the_design(tmp_path):
    assert "line 2 of t rounds a formula of w" in refusal(tmp_path, "Beam {{ w }}\n{{ '%.3f' % (w / 1000) }}")
    assert "writes the choice 2.2 of r as 2," in refusal(tmp_path, "{{ r }} {{ '%.0f' % r }}")
    assert "write {r|aside:.0f}" in refusal(tmp_path, "{{ w }}", "{r:.0f}")


@pytest.mark.parametrize(
    "template",
    [
        "{{ w|fixed(8) }} {{ w }} {{ '%.3f' % b }} {{ b }}",
        "{{ '%.1f' % gauge }} {{ gauge }} {{ '%.1f' % (gauge * n) }} {{ '%02d' % n }} {{ n // 2 }}",
        "{{ w|int }} {{ '%.0f' % w }} {% if w > 2.5 %}wide{% endif %}",
        "{% set w = w|round(1) %}{{ w }} {{ w * h }}",
        "{{ '%.3f' % (w / scale) }}",
        "{{ w|int|aside }} {{ ('%.1f' % w)|aside }} {{ '%.1f' % (w * 1) }} {{ w * h }}",
        "{{ length }} {{ size / 1000 }} {{ (length / size)|int }} {{ length / (length // size) }}",
        "{{ length }} {% set count = (length // size)|aside %}{{ count }}",
        "{{ b * h }} {{ (b * h)|int }}\n** ratio {{ '%.1f' % (b / h) }}",
        "{{ (b * h)|fixed(8) }} {{ '%.2f' % (b - h) }} {{ '%.3e' % (rate * b) }} {{ '%.6f' % (b * h * cos(pi / 2)) }}",
        "{% for i in range(20) %}{{ '%.4f' % (1 + b * h * exp(-i)) }} {% endfor %}",
        "{{ r }}k {{ '%.1f' % r }} {{ length % 30 }}",
    ],
)
def test_harmless_rounding_passes_without_a_word(tmp_path, template):
    warnings = inputs(tmp_path, template).check()
    assert [warning for warning in warnings if not warning.startswith("no template, argument")] == []


@pytest.mark.parametrize(
    ("problem", "named"),
    [
        (plane("x <= 0.9", "x + y == 1.05"), "meets the rule 'x + y == 1.05' as"),
        (plane("abs(x * y - 0.435) <= 0.001"), "the rule 'abs(x * y - 0.435) <= 0.001'"),
        (plane(constraints=[at.Constraint("m", min=1.02, max=1.08, formula="x + y")]), "the limit m >= 1.02"),
    ],
)
def test_rules_that_no_written_design_meets_are_refused(tmp_path, problem, named):
    message = refusal(tmp_path, TENTHS, problem=problem)
    assert named in message and "x by line 1 of t and y by line 2 of t" in message


@pytest.mark.parametrize(
    ("template", "rule"),
    [
        ("{{ '%.1f' % x }} {{ y }}", "x + y == 1.05"),
        (TENTHS.replace(".1f", ".2f"), "abs(x * y - 0.4331) <= 1e-5"),
        (TENTHS.replace(".1f", ".3f"), "0.37 * x + 0.91 * y == 0.5"),
    ],
)
def test_rules_that_few_written_designs_meet_pass(tmp_path, template, rule):
    assert inputs(tmp_path, template, problem=plane(rule)).check() == []


def test_of_many_designs_only_the_few_that_differ_as_written_are_filled_in(tmp_path):
    problem = plane("x + y == 1")
    X = problem.space.sample(2000, np.random.default_rng(0))
    _, *found = worth_writing(inputs(tmp_path, TENTHS, problem=problem).writing, X, problem.space.obeys_rules)
    assert sorted(x.tolist() for _, x in found) == [[i / 10, (10 - i) / 10] for i in range(11)]


def test_check_and_run_refuse_before_anything_is_simulated(tmp_path):
    (tmp_path / "t").write_text(TENTHS)
    simulator = "[simulator]\ncommand = ['{python}', '-c', '']\ntemplates = { deck = 't' }\n"
    text = "rules = ['x + y == 1.05']\n" + PLANE_FILE.format(algorithm="auto", budget=3) + simulator
    (tmp_path / "s.toml").write_text(text)
    for command in ("check", "run"):
        assert "meets the rule 'x + y == 1.05'" in cli(command, tmp_path / "s.toml", code=1, timeout=60).stderr
    assert not list(tmp_path.glob("s.study/runs/*"))
