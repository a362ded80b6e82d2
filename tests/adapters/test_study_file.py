import pytest
from support import MIXED, PLANE, PLANE_FILE

import asktell as at
from asktell.adapters.study_file import StudyFile

TEXT = PLANE_FILE.format(algorithm="nsga2", budget=9) + '\n[simulator]\ncommand = ["true"]\n'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("budget", "budgit", "unknown key 'budgit'. Did you mean 'budget'"),
        ("budget = 9", "", "missing required field budget"),
        ("budget = 9", 'budget = "9"', "budget: Expected int, got str"),
        ("x = { low = 0, high", "x = { low = 0, hihg", "variables: x: unknown key 'hihg'. Did you mean 'high'"),
        ("x = { low = 0,", 'x = { low = "0",', "variables: x: low: Expected float"),
        ("x = { low = 0,", "x = { low = 2,", "'x': low .2. must be below high"),
        ("x = { low = 0, high = 1 }", "x = [0, 1]", "variables: x: Expected table"),
        ("y = {", "x = {", "duplicate name(.|\n)*x = "),
        ("a = ", "x = ", "duplicate name 'x'"),
        ('"minimize"', '"min"', "objectives: a: unknown value 'min'"),
        ('"nsga2"', '"nsga"', "Did you mean 'nsga2'"),
        ("[simulator]", "[options]\npopsize = 3\n[simulator]", "options: unknown key 'popsize'"),
        ("[simulator]", "[options]\nseed = 3\n[simulator]", "options: unknown key 'seed'"),
        ('["true"]', '"solver -b deck"', "must be a list of arguments"),
        ('["true"]', '["C:\\Users\\solver.exe"]', "single quotes"),
        ('["true"]', '["true"]\ntimeout = "soon"', "not a duration"),
        ('["true"]', '["true"]\nworker = 2', "Did you mean 'workers'"),
        ('["true"]', '["true"]\noutputs.a = { regex = "a(" }', "outputs: a: .*not a regular expression"),
        ('["true"]', '["true"]\n[cluster]', "exactly one of submit, queue and address"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    (tmp_path / "s.toml").write_text(TEXT.replace(old, new))
    with pytest.raises(at.AsktellError, match=f"s.toml(.|\n)*{message}"):
        StudyFile.read(tmp_path / "s.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_on_windows(tmp_path, encoding):
    (tmp_path / "s.toml").write_bytes(("# Maße in µm\n" + TEXT).replace("\n", "\r\n").encode(encoding))
    assert StudyFile.read(tmp_path / "s.toml").problem == PLANE


def test_the_archive_can_be_chosen(tmp_path):
    (tmp_path / "s.toml").write_text(TEXT + '[archive]\nkind = "crowding"\ncapacity = 3\n')
    study = StudyFile.read(tmp_path / "s.toml").open(tmp_path / "data")
    for trial in study.ask(9):
        study.tell(trial.id, {"a": trial.id, "b": -trial.id})
    archive = at.Study.open(tmp_path / "data").archive
    assert (type(archive), archive.F[:, 0].tolist()) == (at.archives.CrowdingArchive, [0, 4, 8])


def test_every_key_reaches_the_problem(tmp_path):
    (tmp_path / "s.toml").write_text("""
        budget = 9
        rules = ["width * teeth <= 90"]
        [variables]
        width = { low = 2.6, high = 3.6 }
        rate = { low = 1e-6, high = 1e-2, log = true }
        gauge = { low = 0.1, high = 3, step = 0.1 }
        teeth = { low = 17, high = 28, integer = true }
        steel = { choices = ["S235", "S355", "S460"] }
        [objectives]
        mass = "minimise"
        life = "maximise"
        [constraints]
        stress = { min = 0, max = 40 }
    """)
    band = at.Constraint("stress", min=0, max=40)
    assert StudyFile.read(tmp_path / "s.toml").problem == at.Problem(
        MIXED.variables, MIXED.objectives, [band], MIXED.rules
    )


def test_a_message_keeps_the_words_that_it_quotes(tmp_path):
    file = tmp_path / "study.toml"
    file.write_text("budget = 5\nvariables.x = { low = 0, high = 1 }\n")
    with pytest.raises(at.AsktellError, match="one objective"):
        StudyFile.read(file)
    file.write_text(file.read_text() + "objectives = 'object'\n")
    with pytest.raises(at.AsktellError, match="objectives: Expected table, got str"):
        StudyFile.read(file)
