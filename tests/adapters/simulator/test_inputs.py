"""What a solver is given, how its end is judged, and what `check` says about both."""

import json
import os
import stat
import textwrap

import pytest
from support import NOTHING, PLANE, PLANE_FILE, PRINT_FILE, cli, one_trial, posix, python, rows

import asktell as at
from asktell.adapters import Command, RunError, run
from asktell.adapters.execution.jobs.complaints import complaint
from asktell.adapters.simulator.decks import Writer

DESIGN = {"x": 0.5, "y": 0.25}
ODD = {"x": 1.5, "pipe.length": 15.0, "wing:span": 12.0, "wing": 1, "rib count": 3, "range": 7}
ODD_PROBLEM = at.Problem([at.Real(name, 0, 99) for name in ODD], [at.Minimize("a")])
BOTH = {"a": {"key": "a"}, "b": {"expression": "a"}}


def filled(folder, text, *delimiters):
    (folder / "t").write_text(text)
    writer = Writer(ODD_PROBLEM, ODD, ["x"], {})
    writer.check(folder / "t", delimiters or ("{{", "}}"))
    return writer.deck(folder / "t", delimiters or ("{{", "}}")).decode()


@pytest.mark.parametrize(
    ("template", "deck"),
    [
        ("a = {{ x }}; k = {{0.25, 4.0}}; A = {{-2.0}};", "a = 1.5; k = {{0.25, 4.0}}; A = {{-2.0}};"),
        ("{{ x }} extent={{-10,-10},{10,10}}", "1.5 extent={{-10,-10},{10,10}}"),
        ("m = {{{{ x }}, 2}, {3, 4}}", "m = {{1.5, 2}, {3, 4}}"),
        ("R2 a b {{{ x }}*1k}", "R2 a b {1.5*1k}"),
        ("${#cases[@]} at {{ x }} of ${#}", "${#cases[@]} at 1.5 of ${#}"),
        ('w {#include "w"} u {{ x }}; code #{ f(); #};', 'w {#include "w"} u 1.5; code #{ f(); #};'),
        ("a {#codeStream { code #{ {{ x }} #}; }}", "a {#codeStream { code #{ 1.5 #}; }}"),
        ("{{ x }} \\newcommand{\\v}[1]{#1}", "1.5 \\newcommand{\\v}[1]{#1}"),
        ("{#was {{ x }}\nand { a }#}{{ x }}", "1.5"),
        ("{# a remark #}{{ 2 * x }} {{ '{{' }} {{ {'k': x}['k'] }} {{- x }}", "3.0 {{ 1.51.5"),
        ("pipe.length={{ pipe.length }} {{ wing:span / 2 }} {{ wing }} {{ range }}", "pipe.length=15.0 6.0 1 7"),
        ("{% if rib count > 2 %}{{ 'rib count' }}{% endif %}", "rib count"),
        ("{% raw %}{{ pipe.length }}{% endraw %}{{ x }}", "{{ pipe.length }}1.5"),
    ],
)
def test_a_decks_own_braces_stay_and_any_name_can_be_used(tmp_path, template, deck):
    assert filled(tmp_path, template) == deck


@pytest.mark.parametrize(
    ("template", "message"),
    [
        ("k = {{x, 2.0}}", "several values.*raw"),
        ("{{ x }}\nk = {{a, b}, {c, d}}", "line 2.*delimiters"),
        ("A = {{-x}}", "drops the minus"),
        ("{{ x }}\nwall {# include } lid { code #{ 1 #}; }", "line 2: .# could start a comment"),
        ("{{ x }}\nq ${{ sqrt(2)/2 }};", "line 2.*would lose its braces"),
        ("{{ x }} {# never closed", "comment.*raw"),
        ("thickness {x};", r"same deck.*write \{\{ x \}\}"),
    ],
)
def test_braces_that_could_be_either_are_refused(tmp_path, template, message):
    with pytest.raises(at.AsktellError, match=message):
        filled(tmp_path, template)


def test_other_delimiters(tmp_path):
    assert filled(tmp_path, "{{a, b}} {#1} <<x>><<% if x > 1 %>>!<<% endif %>>", "<<", ">>") == "{{a, b}} {#1} 1.5!"
    assert filled(tmp_path, "t {x} {wing:span}", "{", "}") == "t 1.5 12.0"
    assert filled(tmp_path, "t @x@ @ 2 * x @", "@", "@") == "t 1.5 3.0"


def test_arguments_take_names_with_colons():
    writer = Writer(ODD_PROBLEM, ODD, [], {})
    assert writer.argument("{wing:span} {wing:span:.2f} {wing:02d} {pipe.length} {a:b}") == "12.0 12.00 01 15.0 {a:b}"
    for text, message in [("--l={pipe.lenght}", "Did you mean 'pipe.length'"), ("{{ x }}", r"write \{x\}")]:
        with pytest.raises(at.AsktellError, match=message):
            writer.argument(text)


def test_a_read_only_folder_as_a_template(tmp_path):
    base = tmp_path / "base"
    for name, content in {
        "system/dict": b"a = {{ x }};\n",
        "run.sh.j2": b"echo {{ y }}",
        "mesh": b"{{\0\0\xff",
    }.items():
        (base / name).parent.mkdir(exist_ok=True, parents=True)
        (base / name).write_bytes(content)
    (base / "empty").mkdir()
    for path in [*base.rglob("*"), base]:
        path.chmod(0o555 if path.is_dir() else 0o444)
    settings = {"templates": {"case": "base"}, "copy": ["base"], "outputs": BOTH}
    trial, folder = one_trial(tmp_path, PLANE, DESIGN, [*PRINT_FILE, "case/system/dict"], **settings)
    assert trial.outputs["a"] == 0.5
    assert (folder / "case/run.sh").read_text() == "echo 0.25"
    assert (folder / "case/mesh").read_bytes() == b"{{\0\0\xff"
    assert (folder / "case/empty").is_dir()
    assert [path for path in [folder, *folder.rglob("*")] if not path.stat().st_mode & stat.S_IWUSR] == []


def test_an_input_that_fits_a_wildcard_is_kept_but_never_read(tmp_path):
    (tmp_path / "case" / "9").mkdir(parents=True)
    (tmp_path / "case" / "9" / "p").write_text("a = 1\n")
    settings = {"copy": ["case"], "outputs": BOTH | {"a": {"file": "*/p", "key": "a"}}}
    trial, _ = one_trial(
        tmp_path,
        PLANE,
        DESIGN,
        python("os.mkdir('5'); Path('5/p').write_text(Path('9/p').read_text().replace('1', '2'))"),
        **settings,
    )
    assert trial.outputs["a"] == 2


@pytest.mark.parametrize(
    ("steps", "settings", "value"),
    [
        (python("print(input())"), {"templates": {"keys": "keys"}}, 0.5),
        (python("print(input()[:3], 7)"), {}, 7),
        ([python("Path('made').write_text('a = 9')"), python("print(input())")], {"stdin": "made"}, 9),
    ],
)
def test_standard_input(tmp_path, steps, settings, value):
    (tmp_path / "keys").write_text("a = {{ x }}\n")
    assert (
        one_trial(tmp_path, PLANE, DESIGN, steps, outputs=BOTH, **{"stdin": "keys"} | settings)[0].outputs["a"] == value
    )


def test_a_redirection_is_refused():
    with pytest.raises(at.AsktellError, match="stdin = "):
        Command(["solver", "<", "keys"])


@pytest.mark.parametrize(("codes", "status"), [([1], "done"), ([2], "failed")])
def test_a_harmless_exit_code(tmp_path, codes, status):
    steps = [python("sys.exit(1)"), python("print('a = 1'); sys.exit(1)")]
    assert one_trial(tmp_path, PLANE, DESIGN, steps, outputs=BOTH, ok_exit_codes=codes)[0].status == status


@pytest.mark.parametrize(
    "script",
    [
        "Path('job.sta').write_text(' THE STEP WAS NOT COMPLETED')",
        r"filler = '123456\n' * 1500000; print(filler, 'THE STEP WAS NOT COMPLETED\n', filler)",
    ],
    ids=["in a file", "deep in the output"],
)
def test_a_verdict_is_found_wherever_it_stands(tmp_path, script):
    symptoms = {"messages": ["NOT COMPLETED"], "files": ["*.sta"]}
    trial, _ = one_trial(
        tmp_path, PLANE, DESIGN, python(f"{script}; print('a = 1')"), outputs=BOTH, bad_design=symptoms
    )
    assert trial.reason == "bad design: THE STEP WAS NOT COMPLETED"


@posix
def test_a_script_with_windows_line_ends_is_named_as_such(tmp_path):
    (tmp_path / "go.sh").write_bytes(b"#!/bin/sh\r\necho a = 1\r\n")
    (tmp_path / "go.sh").chmod(0o755)
    study = at.Study.open(tmp_path / "s", PLANE, budget=1)
    with pytest.raises(RunError, match="Windows line ends"):
        run(study, Command(["go.sh"], here=tmp_path, outputs=BOTH))


FRAMES = "".join(f"#{i}  0x7f00000010 in ???\n" for i in range(300))


@pytest.mark.parametrize(
    ("errors", "output", "said"),
    [
        (
            f"At line 4 of file io.f\nFortran runtime error: Bad real\n\nError termination. Backtrace:\n{FRAMES}",
            "",
            "Fortran runtime error: Bad real",
        ),
        (
            f"\nProgram received signal SIGFPE: Floating.\n\nBacktrace for this error:\n{FRAMES}\tat ./a/b.c:0\n",
            "",
            "Program received signal SIGFPE: Floating.",
        ),
        (
            'Traceback (most recent call last):\n  File "a.py", line 1\n    raise Error()\nKeyError: 3\nbye\n',
            "",
            "KeyError: 3",
        ),
        (
            "\n--> FOAM FATAL ERROR:\nNegative volume\n\n    From function f\n\nFOAM aborting\n",
            "",
            "--> FOAM FATAL ERROR: Negative volume",
        ),
        (
            "forrtl: severe (174): SIGSEGV\nImage   PC   Routine\nsolver   0000000000402A13  main\n",
            "",
            "forrtl: severe (174): SIGSEGV",
        ),
        (
            "-----\nMPI_ABORT was invoked on rank 0\nwith errorcode 1.\n-----\n",
            "error = 1e-3\nERROR: Lost atoms\n",
            "ERROR: Lost atoms",
        ),
        ("", "0 errors\n *ERROR in e_c3d: nonpositive jacobian\n", "*ERROR in e_c3d: nonpositive jacobian"),
        ("Warning: no font\nthe mesh is inside out\n", "", "the mesh is inside out"),
    ],
    ids=range(8),
)
def test_a_failures_reason_is_the_solvers_error(errors, output, said):
    assert complaint(errors, output, has_crashed=True) == said


def study_file(folder, simulator):
    text = PLANE_FILE.format(algorithm="sobol", budget=4) + "[simulator]\n" + textwrap.dedent(simulator)
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def command(steps):
    return f"command = {json.dumps(steps)}\n"


def checked(path, code=0):
    done = cli("check", path, code=code, env=os.environ | {"TMPDIR": str(path.parent)})
    return done.stdout + done.stderr


def test_check_shows_what_a_template_changed_and_what_reaches_no_input(tmp_path):
    (tmp_path / "deck").write_text("same\n" * 6000 + "a = {{ x }}\nk = {{1/4}}\n")
    (tmp_path / "fixed").write_text("nothing\n")
    simulator = (
        command([*PRINT_FILE, "in"])
        + """
        templates = { in = "deck", other = "fixed" }
        outputs = { a = { key = "a" }, b = { key = "k" } }
        """
    )
    shown = checked(study_file(tmp_path, simulator))
    assert "6001 - a = {{ x }}" in shown and "6001 + a = 0.5" in shown and "same\n" not in shown
    for warning in ("line 6002: a placeholder uses no variable", "fixed uses no variable", "value uses y."):
        assert warning in shown
        assert warning in cli("run", tmp_path / "study.toml").stderr


@pytest.mark.parametrize(
    ("written", "entry"),
    [
        ("Total strain enrgy = 4.5 J", '{ key = "strain energy" }'),
        ("step  energy\\n1  2.5\\n2  4.5", '{ key = "energy" }'),
        ("The energy (total) is 4.5 in all", "{ regex = 'energy: {number}' }"),
        ("energy = 4.5", '{ file = "log.txt", key = "energy" }'),
    ],
)
def test_check_suggests_an_entry_that_works(tmp_path, written, entry):
    simulator = command(python(f"Path('log1.txt').write_text('start\\n{written}\\n')"))
    simulator += "[simulator.outputs]\nb = { expression = 'x' }\n"
    shown = checked(study_file(tmp_path, f"{simulator}a = {entry}\n"), code=1)
    assert f"log1.txt: {written.partition(chr(92))[0]}" in shown
    suggestion = next(line for line in shown.splitlines() if line.startswith("  a = {"))
    assert "a = 4.5" in checked(study_file(tmp_path, f"{simulator}{suggestion}\n"))


def test_check_says_how_to_accept_an_exit_code(tmp_path):
    path = study_file(tmp_path, command(python("print('a = 1'); print('b = 2'); exit(3)")) + "results = 'stdout.txt'")
    assert "ok_exit_codes = [3]" in checked(path, code=1)
    path.write_text(path.read_text().replace("exit(3)", "print('ERROR: Lost atoms'); exit(3)"))
    assert "ok_exit_codes" not in checked(path, code=1)


def test_a_suggestion_keeps_the_choice_of_rows_and_files(tmp_path):
    simulator = (
        command(python(r"Path('log1.txt').write_text('step energy\n1 2.5\n2 4.5\n')"))
        + """
        outputs = { b = { expression = 'x' }, a = { file = "log*.txt", column = "enrgy", take = "mean" } }
        """
    )
    shown = checked(study_file(tmp_path, simulator), code=1)
    assert 'a = { file = "log*.txt", column = "energy", take = "mean" }  # 3.5 from log1.txt, lines 2 to 3' in shown


def test_a_failure_names_its_step(tmp_path):
    path = study_file(tmp_path, command([NOTHING, python("os.abort()")]))
    assert "in step 2 ({python})" in checked(path, code=1)


def test_a_unit_that_changes_between_runs_and_drivers_keeps_the_ranking(tmp_path):
    script = (
        "t = 2000 * float(sys.argv[1]); print('a =', *((t, 'ps') if t < 1000 else (t / 1000, 'ns'))); print('b = 1')"
    )
    path = study_file(tmp_path, command(python(script, "{x}")) + "results = 'stdout.txt'\nkeep = 'never'")
    for budget in (1, 2, 6):
        cli("run", path, "--budget", budget)
    results = rows(cli("export", path).stdout)
    sizes = [float(row["a"]) / float(row["x"]) for row in results]
    assert {float(row["x"]) < 0.5 for row in results} == {True, False}
    assert sizes == pytest.approx([sizes[0]] * 6, rel=1e-5)
