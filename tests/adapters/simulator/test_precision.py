"""Whatever a deck does to a value, no input is paid for twice, and the study records what was simulated."""

import os

import pytest
from support import PLANE, PLANE_FILE, cli, python

import asktell as at
from asktell.adapters import Command, RunError, run
from asktell.adapters.simulator.inputs import Inputs
from asktell.study.driving import Driver

OUTPUTS = {"a": {"expression": "x"}, "b": {"expression": "1 - x + y"}}


def deck_command(folder, template):
    (folder / "t").write_text(template + "\n")
    step = python("open(sys.argv[1], 'a').write(Path('deck').read_text())", "{here}/calls")
    return Command(step, here=folder, templates={"deck": "t"}, outputs=OUTPUTS)


def calls(folder):
    return (folder / "calls").read_text().splitlines()


@pytest.mark.parametrize(
    ("template", "text", "recorded"),
    [
        ("{{ x|round(1) }}", "2.7", 2.7),
        ("{{ x|round(1, 'floor') }}", "2.6", 2.6),
        ("{{ x|float|round|int }}", "3", 3),
        ("{{ x|int }}", "2", 2),
        ("{{ '%.1f' % x }}", "2.7", 2.7),
        ("{{ '%d%% %*.1f' % (y, 4, x) }}", "0%  2.7", 2.7),
        ("{{ '%(v).2e' % {'v': x} }}", "2.68e+00", 2.68),
        ("{{ '{:.1f}'.format(x) }}", "2.7", 2.7),
        ("{{ '{0:.0f} {w:.1f}'.format(y, w=x) }}", "0 2.7", 2.7),
        ("{{ '%.0f %.1f'|format(y, x) }}", "0 2.7", 2.7),
        ("{{ 'w=' ~ x|round(1) }} {{ x }}", "w=2.7 2.7", 2.7),
        ("{% set w = x|round(2) %}{{ w }}", "2.68", 2.68),
        ("{{ [x, y]|map('round', 1)|join(' ') }}", "2.7 0.0", 2.7),
        ("{{ '%.4f' % (x / 1000) }}", "0.0027", 2.7),
        ("{{ (x * 4)|round / 4 }}", "2.75", 2.75),
        ("{{ (x * 100)|int }}", "267", 2.67),
        ("{{ '%.0f' % (x + 273.15) }}", "276", 2.85),
        ("{{ '%.1f' % (1 / x) }}", "0.4", 2.5),
        ("{{ (x * x / 2.25)|round(0, 'ceil') }}", "4.0", 3),
        ("{{ sqrt(x)|round(1) }}", "1.6", 2.56),
        ("{{ (x * (y + 1))|round }}", "3.0", 2.6789),
        ("{{ x // 0.5 * 0.5 }}", "2.5", 2.5),
        ("{{ x - x % 0.5 }}", "2.5", 2.5),
        ("{{ 10 // x }}", "3.0", pytest.approx(10 / 3)),
        ("{{ x|round(1) * (y + 1) }}", "2.7", 2.7),
        ("{{ '%.3f' % (x / 1000) }} {{ x|int|aside }}", "0.003 3", 3),
        ("{{ x }} {{ x|aside|int }} {{ (x // 1)|aside }} {{ '%.1f' % x|aside }}", "2.6789 2 2.0 2.7", 2.6789),
        ("{{ x }} {{ (x * 1)|int }}", "2.6789 2", 2.6789),
        ("{{ x }}{% if x|round > 2 %}!{% endif %}", "2.6789!", 2.6789),
        ("{{ x * 2 }} {{ '%.0f' % (x * 3) }}", "5.3578 8", 2.6789),
        ("{{ 7 % 4 }} {{ '%s' % x }}", "3 2.6789", 2.6789),
    ],
)
def test_the_recorded_value_is_the_one_in_the_deck(tmp_path, template, text, recorded):
    problem = at.Problem([at.Real("x", 0, 9), at.Real("y", 0, 9)], PLANE.objectives)
    filled = Inputs(deck_command(tmp_path, template), problem).filled(0, {"x": 2.6789, "y": 0.0})
    assert (filled.files["deck"].decode().rstrip(), filled.params["x"]) == (text, recorded)


@pytest.mark.parametrize(
    ("template", "x", "text"), [("{{ (x * 100)|int }}", 0.295, "29"), ("{{ x // 0.1 }}", 0.55, "5.0")]
)
def test_the_last_bit_does_not_keep_a_value_from_being_recorded_as_written(tmp_path, template, x, text):
    filled = Inputs(deck_command(tmp_path, template), PLANE).filled(0, {"x": x, "y": 0.0})
    assert filled.files["deck"].decode().rstrip() == text
    assert filled.params["x"] == pytest.approx({"29": 0.29, "5.0": 0.5}[text], rel=1e-12)


@pytest.mark.parametrize("algorithm", [pytest.param("auto", marks=pytest.mark.slow), "nsga2"])
def test_bounds_and_rules_hold_on_what_is_written_and_no_input_repeats(tmp_path, algorithm):
    variables = [at.Real("x", 0.04, 0.96), at.Real("y", 1 / 3, 1)]
    problem = at.Problem(variables, PLANE.objectives, rules=["x + y >= 0.77"])
    study = at.Study.open(tmp_path / "s", problem, algorithm, budget=30, seed=1)
    step = python("print(*sys.argv[2:], file=open(sys.argv[1], 'a'))", "{here}/calls", "{x:.1f}", "{y:.3f}")
    run(study, Command(step, here=tmp_path, outputs=OUTPUTS), workers=3)
    simulated = sorted([*map(float, line.split())] for line in calls(tmp_path))
    assert simulated == sorted(study.history.X.tolist()) and len(set(calls(tmp_path))) == 30
    assert all(0.04 <= x <= 0.96 and y >= 1 / 3 and x + y >= 0.77 for x, y in simulated)


def test_integers_and_conditional_fields_are_rounded_too(tmp_path):
    problem = at.Problem([at.Integer("x", 11, 49), PLANE.variables[1]], PLANE.objectives, rules=["x <= 46"])
    study = at.Study.open(tmp_path / "s", problem, "sobol", budget=9, seed=1)
    command = deck_command(tmp_path, "{{ '%.2f' % (x / 1000) }}{% if x > 34 %} {{ y|round }}{% endif %}")
    run(study, command)
    assert sorted(calls(tmp_path)) == ["0.02", "0.03", "0.04 0.0", "0.04 1.0"]
    assert sorted(trial.params["x"] for trial in study.trials) == [20, 30, 40, 40]
    assert Inputs(command, problem).precision.in_words()["x"] == "in steps of 10, 3 values"
    words = Inputs(deck_command(tmp_path, "{{ (x * y)|round }}"), problem).precision.in_words()
    assert "mostly do nothing" in words["y"]


def test_a_deck_with_few_forms_is_exhausted_until_it_gets_more(tmp_path):
    problem = at.Problem([at.Real("x", 0, 1, step=0.1), at.Real("y", 0, 1, step=0.1)], PLANE.objectives)
    study = at.Study.open(tmp_path / "s", problem, "nsga2", budget=9, seed=1)
    run(study, deck_command(tmp_path, "{{ sqrt(x)|round }} {{ y > 0.5 }}"))
    assert (len(calls(tmp_path)), len(set(calls(tmp_path))), study.exhausted) == (4, 4, True)
    finer = deck_command(tmp_path, "{{ x }} {{ y }}")
    with pytest.raises(RunError, match="Changed: t"):
        run(study, finer)
    study.accept()
    run(study, finer)
    assert len(calls(tmp_path)) == 9


def test_designs_from_elsewhere_are_held_to_the_deck_too(tmp_path, caplog):
    problem = at.Problem(PLANE.variables, PLANE.objectives, rules=["x <= 0.58"])
    study = at.Study.open(tmp_path / "s", problem, "sobol", budget=3, seed=1)
    study.enqueue([{"x": x, "y": 0} for x in (0.21, 0.22, 0.57, 0.19, 0.41, 0.11)])
    study.ask(3)
    run(study, deck_command(tmp_path, "{{ x|round(1) }} {{ y }}"))
    assert calls(tmp_path) == ["0.2 0.0", "0.4 0.0", "0.1 0.0"]
    assert "Trial 1 is cancelled: another" in caplog.text and "Trial 2 is cancelled: as it would" in caplog.text


@pytest.mark.parametrize(
    "template", ["{{ '%.1q' % x }}", "{{ x.real.nothing }}", "{% if x > 0 %}{{ x + 'a' }}{% endif %}"]
)
def test_a_template_that_fails_for_every_design_costs_nothing(tmp_path, template):
    study = at.Study.open(tmp_path / "s", PLANE, "sobol", budget=3, seed=1)
    with pytest.raises(at.AsktellError, match="template t"):
        run(study, deck_command(tmp_path, template))
    assert len(study.history) == 0


def test_a_design_that_cannot_be_written_fails_alone(tmp_path):
    study = at.Study.open(tmp_path / "s", PLANE, "sobol", budget=2, seed=1)
    study.enqueue([{"x": 0.25, "y": 0}, {"x": 0.75, "y": 0}])
    run(study, deck_command(tmp_path, "{{ sqrt(x - 0.5) }}"))
    assert study.history.status.tolist() == ["failed", "done"]


def test_bounds_with_no_value_to_write_are_refused(tmp_path):
    study = at.Study.open(
        tmp_path / "s", at.Problem([at.Real("x", 0.1, 0.4), PLANE.variables[1]], PLANE.objectives), budget=2
    )
    with pytest.raises(at.AsktellError, match="x has no value within its bounds"):
        run(study, deck_command(tmp_path, "{{ x|int }}"))


def test_check_gives_each_precision(tmp_path):
    (tmp_path / "t").write_text("* case {{ y|int|aside }}\n{{ '%.1f' % x }} {{ y|fixed(8) }}\n")
    simulator = "[simulator]\ncommand = ['{python}', '-c', '']\ntemplates = { deck = 't' }\n"
    simulator += "outputs = { a = { expression = 'x' }, b = { expression = 'y' } }\n"
    (tmp_path / "s.toml").write_text(PLANE_FILE.format(algorithm="auto", budget=3) + simulator)
    done = cli("check", tmp_path / "s.toml", env=os.environ | {"TMPDIR": str(tmp_path)})
    assert "x: in steps of 0.1, 11 values\n  y: in steps of 1e-07" in done.stdout
    assert "warning" not in done.stderr


@pytest.mark.parametrize(
    ("template", "rules", "count"),
    [("{{ '%.1f' % x }} {{ '%.1f' % y }}", ["x + y == 0.3"], 4), ("{{ x > 0.5 }} {{ y > 0.5 }}", [], 4)],
)
def test_few_decks_are_filled_in_to_find_that_none_is_left(tmp_path, template, rules, count):
    problem = at.Problem(PLANE.variables, PLANE.objectives, rules=rules)
    study = at.Study.open(tmp_path / "s", problem, "sobol", budget=9, seed=1)
    writing, tried = Inputs(deck_command(tmp_path, template), problem).writing, []
    written = writing.written
    writing.written = lambda x: tried.append(x) or written(x)
    assert len(Driver.of(study).ask_as_written(9, writing)) == count
    assert len(tried) < 1500
