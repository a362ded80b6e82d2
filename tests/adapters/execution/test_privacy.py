"""The user's files and secrets, out of the reach of a solver and of whoever reads a study."""

import os
import stat

import pytest
from support import PLANE, cli, posix, trials_of, write_study

import asktell as at
from asktell.adapters import run
from asktell.masking import masked

TOKEN = "tk-9f8Qe7d6c5b4A3z2x1w0"


def test_a_solver_cannot_reach_the_original_of_a_link(tmp_path):
    (tmp_path / "tables").mkdir()
    originals = [tmp_path / "mesh", tmp_path / "tables" / "steel", tmp_path / "tables" / "spared"]
    for path in originals:
        path.write_text("sound")
    body = """
    for name in ("mesh", "tables/steel"):
        assert Path(name).read_text() == "sound"
        os.chmod(name, 0o666), Path(name).write_text("spoilt")
    Path("tables/litter").touch()
    """
    file = write_study(tmp_path, body, 'link = ["mesh", "tables"]', budget=2)
    cli("check", file), cli("run", file)
    assert [trial.status for trial in trials_of(tmp_path)] == ["done", "done"]
    assert [path.read_text() for path in originals] == ["sound"] * 3 and not (tmp_path / "tables" / "litter").exists()
    folder = tmp_path / "study.study" / "runs" / "1"
    assert (folder / "tables" / "spared").is_symlink() and (folder / "mesh").read_text() == "spoilt"


def test_a_secret_that_a_solver_echoes_stays_in_its_folder(tmp_path):
    body = """
    print("\\x1b[2J\\x1b]0;title\\x07", os.environ["SOLVER_KEY"], os.environ["DB_PASSWORD"], file=sys.stderr)
    if id == 0:
        sys.exit(f"error: refused {os.environ['SOLVER_KEY']} \\x1b[1A for {os.environ['DB_PASSWORD']}")
    Path("results.json").write_text(json.dumps({"a": 1, "b": 1, "note": "\\x1b[2J" + os.environ["SOLVER_KEY"]}))
    sys.exit()
    """
    file = write_study(tmp_path, body, "environment = { DB_PASSWORD = 'open sesame' }", budget=2)
    said = cli("run", file, env={**os.environ, "SOLVER_KEY": TOKEN}).stderr
    assert "refused [hidden] for [hidden]" in " ".join(trials_of(tmp_path)[0].reason.split())

    cli("report", file, "-o", tmp_path / "report.html")
    table = cli("export", file, "--format", "table").stdout
    stored = [path.read_bytes() for path in (tmp_path / "report.html", *tmp_path.glob("study.study/*.msgpack"))]
    for data in (*stored, said.encode(), table.encode(), cli("export", file).stdout.encode()):
        assert TOKEN.encode() not in data and b"sesame" not in data
    assert "\x1b" not in table + said and len(table.splitlines()) == 3


def test_and_so_does_one_in_an_exception_or_a_told_reason(tmp_path, monkeypatch):
    monkeypatch.setenv("API_TOKEN", TOKEN)
    study = at.Study.open(tmp_path / "s", PLANE, "sobol", budget=2)
    study.fail(study.ask(1)[0].id, f"denied for {TOKEN}")
    with pytest.raises(at.AsktellError, match="hidden"):
        run(study, lambda params: float(TOKEN))
    assert TOKEN.encode() not in (study.path / "journal.msgpack").read_bytes()


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("cannot reach https://ann:s3cret@host/api", "cannot reach https://ann:[hidden]@host/api"),
        ("+ NODE_TOKEN=abcdefgh ./solver", "+ NODE_TOKEN=[hidden] ./solver"),
        ("+ solver --password hunter22 -n 2", "+ solver --password [hidden] -n 2"),
        ("Authorization: Bearer eyJhbGciOi.J9xzzq1234", "Authorization: Bearer [hidden]"),
        (f"got '{TOKEN[:15]}", "got '[hidden]"),
        ("unexpected token: 'thickness' in line 12", None),
        ("12 tokens in use; key = 1.2345678901234567e-05; pass 3 of /home/user", None),
    ],
)
def test_what_is_masked(monkeypatch, text, wanted):
    monkeypatch.setenv("SOMETHING", TOKEN), monkeypatch.setenv("PWD", "/home/user"), monkeypatch.setenv("USE_AUTH", "1")
    assert masked(text) == (wanted or text)


@posix
@pytest.mark.parametrize(("of_file", "of_folder"), [(0o600, 0o700), (0o640, 0o750), (0o644, 0o755)])
def test_the_folder_is_no_more_readable_than_the_study_file(tmp_path, of_file, of_folder):
    file = write_study(tmp_path, None)
    file.chmod(of_file)
    (tmp_path / "study.study").mkdir(), (tmp_path / "study.study").chmod(0o755)
    cli("ask", file)
    assert stat.S_IMODE((tmp_path / "study.study").stat().st_mode) == of_folder


@posix
def test_nor_where_the_file_lies_in_a_closed_folder(tmp_path):
    file = write_study(tmp_path / "home", None)
    file.parent.chmod(0o700), file.chmod(0o644)
    cli("ask", file, "--dir", tmp_path / "scratch")
    assert stat.S_IMODE((tmp_path / "scratch").stat().st_mode) == 0o700
