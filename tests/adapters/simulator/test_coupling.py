"""Getting values into a solver and out of it."""

import json
import os
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import MIXED, NOTHING, PLANE, one_trial, python

import asktell as at
from asktell.adapters import Command, run
from asktell.adapters.simulator.decks import Writer, fixed
from asktell.adapters.simulator.outputs import read_outputs
from asktell.adapters.simulator.settings import seconds

DESIGN = {"width": 3.0123456789012345, "rate": 1e-3, "gauge": 0.3, "teeth": 20, "steel": "S355"}


@given(st.floats(allow_nan=False, allow_infinity=False, allow_subnormal=False), st.sampled_from([8, 16]))
def test_a_field_fits_or_is_refused(value, width):
    try:
        text = fixed(value, width)
    except at.AsktellError:
        assert width == 8 and not 1e-9 < abs(value) < 1e9
    else:
        assert len(text) == width and "." in text
        assert float(text) == pytest.approx(value, rel=5e-3 if width == 8 else 1e-8, abs=0)


def test_fields():
    assert [fixed(value, 8) for value in (-1 / 3, 2.5, 123456789.0, 1e-100, 17, "ab")] == [
        "-.333333",
        "     2.5",
        "1.2346E8",
        " 1.E-100",
        "      17",
        "      ab",
    ]
    assert fixed(-1.2345678901e-123, 16) == "-1.23456789E-123"
    assert [seconds(text) for text in (30, "1h30m", "2 min", "01:00:05")] == [30, 5400, 120, 3605]
    assert [seconds(text) for text in ("2d", "250ms", "1.5 sec")] == [172800, 0.25, 1.5]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", ["* Maß\r\nW={}\r\n", "* Maß\nW={}", "* Maß\r\nW={}\n\r"])
def test_a_decks_encoding_and_line_ends_are_kept(tmp_path, encoding, text):
    (tmp_path / "t").write_bytes(text.format("{{ teeth }}").encode(encoding))
    assert Writer(MIXED, DESIGN, [], {}).deck(tmp_path / "t") == text.format(20).encode(encoding)


@pytest.mark.parametrize(
    ("template", "settings", "message"),
    [
        ("{% if false %}{{ widht }}{% endif %}", {}, "Did you mean 'width'"),
        ("\n{{ width", {}, "line 2"),
        ("", {"copy": ["gone"]}, "gone does not exist"),
        ("", {"outputs": {"mass": {"file": "../common.txt", "key": "m"}}}, "inside the run's own folder"),
        ("", {"outputs": {"mass": {"expression": "life"}, "life": {"key": "l"}}}, "listed before"),
    ],
)
def test_mistakes_are_found_before_the_first_evaluation(tmp_path, template, settings, message):
    (tmp_path / "t").write_text(template)
    study = at.Study.open(tmp_path / "s", MIXED, "sobol", 1)
    with pytest.raises(at.AsktellError, match=message):
        run(study, Command(["true"], here=tmp_path, templates={"deck": "t"}, **settings))
    assert study.trials == []


def test_templates_are_sandboxed(tmp_path):
    (tmp_path / "t").write_text("{{ steel.__class__.__mro__ }}")
    with pytest.raises(at.AsktellError, match="unsafe"):
        Writer(MIXED, DESIGN, [], {}).deck(tmp_path / "t")


def test_decks_files_arguments_and_steps(tmp_path):
    (tmp_path / "deck.j2").write_text("W={{ width | fixed(8) }} {{ width }} T={{ teeth }} G={{ gauge }}\n")
    (tmp_path / "case").mkdir()
    (tmp_path / "case" / "mesh.py").write_text(
        'import os, sys; print(*sys.argv[1:3], os.environ["GRADE"], sys.argv[3], sep="|", file=open("mesh.txt", "w"))'
    )
    (tmp_path / "big.bin").write_text("life = 9\n")
    (tmp_path / "post.py").write_text(r"print(open('big.bin').read(), 'mass = 1.5D0 kg\nstress: 2')")
    steps = [["{python}", "mesh.py", "{steel}; $(false)", "{rate:.1e}", "{print $1}{{teeth}}"], ["{python}", "post.py"]]
    settings = {
        "templates": {"in/deck": "deck.j2"},
        "copy": ["case"],
        "link": ["big.bin"],
        "environment": {"GRADE": "{steel}"},
    }
    trial, folder = one_trial(tmp_path, MIXED, DESIGN, steps, results="stdout.txt", **settings)
    assert (folder / "in" / "deck").read_text() == "W=3.012346 3.012346 T=20 G=0.3\n"
    assert (folder / "mesh.txt").read_text() == "S355; $(false)|1.0e-03|S355|{print $1}{teeth}\n"
    assert (folder / "big.bin").is_symlink() or os.name == "nt"
    assert trial.params == json.loads((folder / "params.json").read_text()) == DESIGN | {"width": 3.012346}
    assert trial.outputs == {"life": 9, "mass": 1.5, "stress": 2}


def test_the_design_and_its_derived_outputs_are_those_that_the_deck_held(tmp_path):
    (tmp_path / "t").write_text('{{ "%.2f" | format(x) }} {{ y | fixed(5) }} {{ y | fixed(8) }}')
    settings = {"templates": {"deck": "t"}, "outputs": {"a": {"expression": "x"}, "b": {"expression": "y"}}}
    trial, folder = one_trial(tmp_path, PLANE, {"x": 1 / 3, "y": 2 / 3}, NOTHING, **settings)
    assert list(map(float, (folder / "deck").read_text().split())) == [0.33, 0.6667, 0.6667]
    assert (trial.params, trial.outputs) == ({"x": 0.33, "y": 0.6667}, {"a": 0.33, "b": 0.6667})


@pytest.mark.parametrize("way", [{"copy": ["."]}, {"copy": ["results.json"]}, {"link": ["results.json"]}])
def test_a_stale_result_from_the_template_folder_is_never_read(tmp_path, way):
    (tmp_path / "results.json").write_text('{"a": 1, "b": 1}')
    trial, _ = one_trial(tmp_path, PLANE, {"x": 0, "y": 0}, NOTHING, **way)
    assert (trial.status, trial.reason) == ("failed", "the program wrote no results.json")
    assert (tmp_path / "results.json").exists()


def read(folder, name, content, **settings):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    problem = at.Problem(PLANE.variables, [at.Minimize("a")])
    return read_outputs(Command(["true"], **settings).settings, problem, {"x": 2.0, "y": 0.0}, folder)["a"]


LOG = "step 1 peak 3.0D+00\nstep 2 peak -.5d0\nstep 3 peak 3.14-114\n"


@pytest.mark.parametrize(
    ("content", "output", "value"),
    [
        *[
            (LOG, {"regex": "peak {number}", "take": take}, v)
            for take, v in [("first", 3), ("last", 3.14e-114), ("min", -0.5), ("max", 3)]
        ],
        ("t;Peak\r\n0;1,5\r\n1;0,5\r\n".encode("utf-16"), {"column": "peak", "take": "max"}, 1.5),
        ('{"modes": [{"f": 7}, {"f": 9}]}', {"json": "modes.1.f"}, 9),
        ("load = 12\u202f345.5 N\n", {"key": "load"}, 12345.5),
        ("\ufeffmax stress = 1,25 MPa\r\n", {"key": "Max Stress"}, 1.25),
    ],
)
def test_outputs(tmp_path, content, output, value):
    outputs = {"raw": {"file": "out", **output}, "a": {"expression": "raw * x"}}
    assert read(tmp_path, "out", content, outputs=outputs) == 2 * value


@pytest.mark.parametrize(
    "content",
    [
        "",
        "{}",
        '{"a": null}',
        '{"a": NaN}',
        '{"a": ********}',
        '{"a": "****"}',
        '{"a": [1]}',
        '{"a": 1',
        "[1]",
        '{"a": 1e999}',
    ],
)
def test_a_bad_result_is_a_failure_and_never_zero(tmp_path, content):
    with pytest.raises(at.AsktellError, match="results.json|'a'"):
        read(tmp_path, "results.json", content)


@pytest.mark.parametrize("take", ["last", "min", "max"])
def test_an_overflowed_last_value_is_not_replaced_by_an_earlier_one(tmp_path, take):
    outputs = {"a": {"regex": "peak {number}", "take": take}}
    with pytest.raises(at.AsktellError, match="not a finite number"):
        read(tmp_path, "stdout.txt", LOG + "step 4 peak ********\n", outputs=outputs)


def test_a_huge_result_file_is_refused_unread(tmp_path):
    sparse = python("file = open('results.json', 'wb'); file.seek(2**28); file.write(b' '); file.close()")
    trial, _ = one_trial(tmp_path, PLANE, {"x": 0, "y": 0}, sparse)
    assert "larger than the limit of 128 MiB" in trial.reason


DRIVERS = {
    "standard": """
lines = [line.split() for line in open(sys.argv[1])]
tags = "variables width rate teeth steel gauge functions ASV_1:mass ASV_2:life ASV_3:stress derivative_variables"
assert [tag for _, tag in lines] == f"{tags} DVV_1:width DVV_2:rate analysis_components eval_id metadata".split()
assert lines[1][0] == "3.012345678901235e+00"
text = f"{lines[3][0]} mass\\n2.5e+00\\n7 stress\\n"
""",
    "aprepro": """
values = dict(re.findall(r"{ (\\S+) += +(\\S+) }", open(os.environ["DAKOTA_PARAMETERS_FILE"]).read()))
assert (values["steel"], values["DAKOTA_VARS"], values["DAKOTA_FNS"]) == ('"S355"', "5", "3")
text = values["teeth"] + " 2.5 7"
""",
    "json": """
given = json.load(open(sys.argv[1]))
assert (given["variables"][2], given["eval_id"]) == ({"label": "teeth", "value": 20}, "0")
text = json.dumps({"functions": dict(zip([item["label"] for item in given["responses"]], [20, 2.5, 7]))})
""",
}


def dakota_trial(folder, form, body):
    driver = folder / "driver"
    driver.write_text(
        f"#!{sys.executable}\nimport json, os, re, sys\n{body}\nopen(sys.argv[2], 'w').write(text)\nsys.exit(3)\n"
    )
    driver.chmod(0o755)
    if os.name == "nt":
        driver.with_suffix(".bat").write_text(f'@"{sys.executable}" "{driver}" %*\n')
    return one_trial(folder, MIXED, DESIGN, ["driver"], dakota=form)[0]


@pytest.mark.parametrize("form", DRIVERS)
def test_a_dakota_driver_works_unchanged_whatever_its_exit_code(tmp_path, form):
    assert dakota_trial(tmp_path, form, DRIVERS[form]).outputs == {"mass": 20, "life": 2.5, "stress": 7}


def test_a_dakota_design_is_recorded_with_the_digits_that_its_file_held(tmp_path):
    echo = python("Path('results.out').write_text(''.join(open('params.in').readlines()[1:3]))")
    trial, _ = one_trial(tmp_path, PLANE, {"x": 0.1 + 0.2, "y": 0.5}, echo, dakota="standard")
    assert (trial.params, trial.outputs) == ({"x": 0.3, "y": 0.5}, {"a": 0.3, "b": 0.5})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" FAILED to converge", "reported a failure"),
        ('{"fail": true}', "reported a failure"),
        ('{"fail": "true"}', "reported a failure"),
        ("1 2", "2 values, but 3"),
        ("1 life 2 mass 3 stress", "in that order"),
    ],
)
def test_dakota_failures(tmp_path, text, message):
    assert message in dakota_trial(tmp_path, "standard", f"text = {text!r}").reason
