import io
import itertools
import json
import zipfile

import openpyxl
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st
from support import cli

import asktell as at
from asktell.adapters.tables.importing import read_entries, tell_entries
from asktell.adapters.tables.reader import read_table
from asktell.adapters.tables.writer import every_trial, formatted

PROBLEM = at.Problem(
    [at.Real("Länge", 0, 2000), at.Choice("steel", ["S235", "=S355"])], [at.Minimize("mass"), at.Maximize("life")]
)
CLEAN = "Länge,steel,mass,life\n1.5,S235,1234.5,2\n0.25,=S355,7,3e5\n"
RECORDS = [
    {"Länge": 1.5, "steel": "S235", "mass": 1234.5, "life": 2},
    {"Länge": 0.25, "steel": "=S355", "mass": 7, "life": 3e5},
]


@pytest.fixture
def study(tmp_path):
    return at.Study.open(tmp_path / "a", PROBLEM, "nsga2", budget=20, seed=1)


def tell(study, data, encoding=None, decimal=None):
    data = data.encode() if isinstance(data, str) else data
    return tell_entries(study, *read_entries(study.problem, data, "t.csv", encoding, decimal))


def workbook(*rows):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["About this study"])
    sheet = book.create_sheet("results")
    for row in rows:
        sheet.append(row)
    book.save(data)
    return data.getvalue()


FORMS = {
    "clean": CLEAN,
    "a database's count": CLEAN + "(2 rows)\n",
    "pandas": json.dumps({name: {str(i): row[name] for i, row in enumerate(RECORDS)} for name in RECORDS[0]}),
    **{
        encoding: CLEAN.replace("\n", "\r\n").encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "cp1252", "cp850")
    },
    "tabs": CLEAN.replace(",", "\t"),
    "german": "sep=;\nLänge;steel;mass;life\n1,5;S235;1.234,5;2\n;;;\n0,25;=S355;7;3,0E+05\n",
    "title": "Results, run 3 of the mass study\n\n" + CLEAN.replace("\n", ",,\n\n"),
    "padded": ' LIFE , Mass,STEEL ,la\u0308nge\n 2 ,"1,234.5", s235 ,1.5\n3.0D+05,7,\'=S355,.25',
    "dakota": "%eval_id interface Länge steel mass life\n1  NO_ID  1.5 S235 1234.5 2\n2  NO_ID  0.25 =S355 7 3e+05\n",
    "numpy": "# Länge steel mass life\n1.5 S235 1234.5 2\n# a remark\n0.25 =S355 7 3e+05\n",
    "json": json.dumps(RECORDS, indent=1),
    "json columns": json.dumps({key: [record[key] for record in RECORDS] for key in RECORDS[0]}),
    "json lines": "\n\n".join(map(json.dumps, RECORDS)),
    "xlsx": workbook(["Title"], [], list(RECORDS[0]), [1.5, "S235", 1234.5, 2], [], [0.25, "'=S355", "7", 3e5]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_a_clean_file(study, form):
    tell(study, FORMS[form])
    assert study.history.X.tolist() == [[1.5, 0], [0.25, 1]]
    assert study.history.F.tolist() == [[1234.5, 2], [7, 3e5]]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (CLEAN + "1,S235,heavy,1\n", "row 4, column 'mass': 'heavy' is not a number"),
        (CLEAN + "1,S253,1,1\n", "row 4, column 'steel'.*Did you mean 'S235'"),
        (CLEAN + ",S235,1,1\n", "row 4, column 'Länge'.*needs a value"),
        (CLEAN + "1,5,S235,1,1\n", "row 4: .*line 4 has 5"),
        (CLEAN + "1,S235,1", "row 4: .*cut short"),
        (CLEAN + "1,S235,1\n", "row 4: .*this row has 3"),
        (CLEAN + '1,S235,1,"1\n2,S235,1,1\n', "quote is never closed"),
        ("Länge\tsteel\tmass\tlife\n1\tS235\t1,234\t1\n", "row 2, column 'mass'.*1234 or 1.234.*--decimal"),
        ("Länge;steel;mass;life\n1,5;S235;1.234;1\n", "row 2, column 'mass'.*ambiguous"),
        ("Länge,steel,mass\n1,S235,1\n", "no column 'life'"),
        ("id,mass,Mass ,mass,life\n0,1,1,1,1\n", "two columns"),
        ("id,mass,life\n0,1,1\n77,1,1\n", "row 3, column 'id': the study has no id 77"),
        ("id,mass,life\n0,1,1\n0,2,2\n", "row 3: design 0 already has"),
        ("id,Länge,mass,life\n0,-5,1,1\n", "design 0 was asked as"),
        ("1,2,3\n", "no header row"),
        ("", "it is empty"),
        (b"PK\x03\x04 junk", "not a readable .xlsx"),
        (workbook(list(RECORDS[0]), [1, "S235", "=1+1", 2]), "formula =1.1 was never calculated"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_a_bad_table_is_refused_whole(study, data, message):
    study.ask(2)
    with pytest.raises(at.AsktellError, match=message):
        tell(study, data)
    assert len(study.history) == 0


def test_the_decimal_option_settles_doubt(study):
    tell(study, "Länge\tsteel\tmass\tlife\n1\tS235\t1,234\t1.000\n", decimal=",")
    assert study.history.F.tolist() == [[1.234, 1000]]


def test_statuses_failures_and_rounded_designs(study):
    last = study.ask(6)[-1].params
    table = "id,status,Länge,mass,life,reason,note\n0,,,1,2,,007\n1,,,nan,2,,\n2,Failed,,,,mesh,\n"
    table += "3,cancelled,,,,,\n4,pending,,,,,\n"
    table += f"5,done,{last['Länge']:.0f},3,4,,\n"
    assert (tell(study, table).recorded, tell(study, table).recorded) == (4, 0)
    trials = study.trials
    assert [trial.status for trial in trials] == ["done", "failed", "failed", "cancelled", "pending", "done"]
    assert (trials[0].outputs["note"], trials[2].reason, trials[5].params["Länge"]) == (
        "007",
        "mesh",
        round(last["Länge"]),
    )


@pytest.mark.parametrize(
    ("format", "count", "seed"),
    [*itertools.product(["csv", "json"], [1, 7], [1, 2]), ("csv", 1000, 2), ("json", 1000, 1)],
)
def test_an_export_imports_into_another_study(tmp_path, format, count, seed):
    source = at.Study.open(tmp_path / "a", PROBLEM, "sobol", budget=2000, seed=1)
    results = "".join(
        f"{t.id},{t.params['Länge'] / 3},{t.params['Länge'] % 7},=x\n" for t in source.ask(count + 2)[:count]
    )
    tell(source, "id,mass,life,note\n" + results + f"{count},,,\n")
    target = at.Study.open(tmp_path / "b", PROBLEM, "sobol", budget=20, seed=seed)
    target.ask(3)
    for study in (target, target, source):
        tell(study, formatted(*every_trial(source), format))
    assert len(target.history) == len(source.history) == count + 1
    assert target.front().F.tolist() == source.front().F.tolist()
    assert target.front().X.tolist() == source.front().X.tolist()
    assert {trial.outputs.get("note") for trial in target.trials} == {"=x", None}


@given(st.text("=+-@'a1 ,\"\t\n;", min_size=1))
def test_exported_text_is_never_a_formula_and_comes_back(text):
    import csv

    written = formatted(["id", "note"], [{"id": 1, "note": text}], "csv")
    assert not list(csv.reader(io.StringIO(written)))[1][1].lstrip().startswith(tuple("=+-@"))
    if text == text.strip():
        assert read_table(written.encode(), "t", ["id", "note"]).rows[0][1]["note"] == text


def test_too_many_cells_are_refused_at_the_first_row():
    with pytest.raises(at.AsktellError, match="limit of 5,000,000 cells"):
        read_table(b"id,a\n" + b"1,2\n" * 2_500_001, "t", ["id"])


def test_an_id_beside_a_design_a_hundredth_of_the_range_away_is_refused(study):
    study.enqueue({"Länge": 1000, "steel": "S235"})
    study.ask(1)
    with pytest.raises(at.AsktellError, match="design 0 was asked as"):
        tell(study, "id,Länge,mass,life\n0,1020,1,1\n")


def test_a_numeric_choice_may_be_rounded_but_not_another_size(tmp_path):
    problem = at.Problem([at.Choice("bore", [100 / 3, 50])], [at.Minimize("mass")])
    study = at.Study.open(tmp_path, problem, "sobol", budget=1)
    tell(study, "bore,mass\n33.3333,1\n5e1,2\n")
    assert [trial.params["bore"] for trial in study.trials] == [100 / 3, 50]
    with pytest.raises(at.AsktellError, match="unknown choice '50.1'"):
        tell(study, "bore,mass\n50.1,3\n")


def test_only_a_status_of_success_makes_a_rows_numbers_a_result(study):
    meanings = {
        "done": "ok complete Completed success",
        "failed": "fail ERROR",
        "pending": "running",
        "cancelled": "canceled",
    }
    words = [(word, status) for status, spellings in meanings.items() for word in spellings.split()]
    study.ask(len(words))
    tell(study, "id,status,mass,life\n" + "".join(f"{id},{word},0,0\n" for id, (word, _) in enumerate(words)))
    assert [trial.status for trial in study.trials] == [status for _, status in words]


def test_a_further_output_does_not_replace_the_variable_of_its_name(study):
    study.add({"Länge": 1500, "steel": "S235"}, {"mass": 1, "life": 2, "Länge": 1.5, "status": "converged"})
    assert formatted(*every_trial(study), "csv") == "id,status,Länge,steel,mass,life\n0,done,1500.0,S235,1,2\n"


BEAM = at.Problem([at.Real("width", 10, 60)], [at.Minimize("mass"), at.Minimize("sag")])
TWO_RESULTS = [[20, 6, 2.5], [25, 12, 0.75]]


@pytest.fixture
def beam(tmp_path):
    return at.Study.open(tmp_path / "beam", BEAM, "sobol", budget=5)


def results_of(study):
    return [
        [*trial.params.values(), trial.outputs["mass"], trial.outputs["sag"]]
        for trial in study.trials
        if trial.status == "done"
    ]


@pytest.mark.parametrize(
    "table",
    [
        "% Model: beam\n% width (mm)   mass (kg)   sag (mm)\n20   6   2.5\n25   12   0.75\n",
        "width (mm) Load case mass [kg] sag\n---------- --------- --------- ---\n20 1 6 2.5\n25 1 12 0.75\n",
        "Width [mm],mass(kg),sag (mm),sag (std)\n20,6,2.5,1\n25,12,0.75,1\n",
        "width;mass;sag\nmm;kg;mm\n20;6;2,5\n25;12;0,75\n",
        "width,mass,sag,note\n20,6,2.5\n25,12,0.75,late\n",
        "| width | mass | sag |\n|---|---|---|\n| 20 | 6 | 2.5 |\n| 25 | 12 | 0.75 |\n",
        "a line of the log\n" * 300
        + " width mass sag\n 20 6 2.5\nWARNING: slow\n 25 12 0.75\nDone after 2 runs in all.\n",
        "width,mass,sag\n-,-,-\n20,6,2.5\n25,12,0.75\n",
        "WIDTH,MASS,SAG\n20,6,2.5\nWarning: slow, 2 restarts\n%20,1,1\n25,12,0.75\nSpread,6,1.75\n",
        "  Beam      Total    Tip\n width       mass    sag\n    mm         kg     mm\n"
        "    20          6    2.5\n    25         12   0.75\n",
        "width mass\nsag\n20 6\n2.5\n25 12\n0.75\n",
        '("width" "mass" "sag")\n20 6 2.5\n25 12 0.75\n',
        "width,mass,sag,state\n20,6,2.5,solid\n25,12,0.75,liquid\n",
    ],
    ids=range(13),
)
def test_tables_of_solvers(beam, table):
    tell(beam, table)
    assert results_of(beam) == TWO_RESULTS


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("width load case mass sag\n20 1 6 2.5\n", "cannot be paired"),
        ("width mass sag\n20 6 2.5\n25 0.75\n", "line 3 has 2"),
        ("width,u(1,2),mass,sag,note\n20,1,6,2.5,3\n", "every row has fewer"),
        ("width,mass,sag\n20,6,2.5000e-01\n21,6,1.2500e-01\n25,12,7.5", "cut off inside a number"),
        ("width,mass,sag\n20,6,2.5\nwide,6,2.5\n25,12,0.75\n", "row 3, column 'width': 'wide' is not a number"),
        ("width,mass,sag,state\n20,6,2.5,COMPLETE\n25,1,1,HALTED\n", "unknown status 'HALTED'"),
    ],
)
def test_columns_are_never_paired_off(beam, table, message):
    with pytest.raises(at.AsktellError, match=message):
        tell(beam, table)


def test_the_status_column_of_ax(beam):
    ends = ["COMPLETED,6,2.5,20", "COMPLETED,12,0.75,25", "ABANDONED,1,0.1,30", "EARLY_STOPPED,1,0.1,31", "FAILED,,,55"]
    ends += ["RUNNING,,,22", "CANDIDATE,,,23"]
    summary = tell(
        beam, ",trial_index,trial_status,mass,sag,width\n" + "".join(f"{i},{i},{end}\n" for i, end in enumerate(ends))
    )
    assert (results_of(beam), summary.failed, summary.unfinished) == (TWO_RESULTS, 1, 4)


def test_a_real_data_frame_of_optuna(beam):
    import optuna

    source = optuna.create_study(directions=["minimize"] * 2)
    source.set_metric_names(["mass", "sag"])
    states = optuna.trial.TrialState
    for width, *ending in [(20, [6, 2.5]), (25, [12, 0.75]), (30, None, states.PRUNED), (55, None, states.FAIL), (22,)]:
        source.enqueue_trial({"width": width})
        trial = source.ask({"width": optuna.distributions.FloatDistribution(10, 60)})
        if ending:
            source.tell(trial, *ending)
    source.enqueue_trial({"width": 11})
    summary = tell(beam, source.trials_dataframe().to_csv())
    assert (results_of(beam), summary.failed, summary.unfinished) == (TWO_RESULTS, 1, 3)


def test_map_names_the_columns(beam, tmp_path):
    path = tmp_path / "points.csv"
    path.write_text("# ,P1 - width [mm],P2 - mass [kg]\n#\nName,P1,P2,sag,mass\nDP 0,20,6,2.5,0\nDP 1,25,12,0.75,0\n")
    assert "--map width=COLUMN" in cli("tell", beam.path, path, code=1).stderr
    assert "unknown column 'P7'" in cli("tell", beam.path, path, "--map", "width=P7", code=1).stderr
    assert "unknown name 'P1'" in cli("tell", beam.path, path, "--map", "P1=width", code=1).stderr
    cli("tell", beam.path, path, "--map", "width=P1", "--map", "mass=P2")
    assert results_of(beam) == TWO_RESULTS


def test_formulas_of_a_workbook_that_was_never_opened(beam):
    def written(*stored):
        data = io.BytesIO()
        with xlsxwriter.Workbook(data) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["width", "mass", "sag"])
            sheet.write_row(1, 0, [20, 0])
            sheet.write_formula(1, 2, "=A2/8", None, *stored)
        return data.getvalue()

    def with_empty_text(data):
        copy = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(copy, "w") as target:
            for name in source.namelist():
                target.writestr(name, source.read(name).replace(b"<v>text</v>", b"<v></v>"))
        return copy.getvalue()

    with pytest.raises(at.AsktellError, match="row 2, column 'sag': the formula =A2/8 was never calculated"):
        tell(beam, written())
    assert tell(beam, with_empty_text(written("text"))).failed == 1
    tell(beam, written(2.5))
    assert results_of(beam) == [[20, 0, 2.5]]


def test_a_row_that_sums_up_the_others_is_no_design(study, caplog):
    tell(study, "run,Länge,steel,mass,life\na,1,S235,2,3\nb,3,S235,4,5\nAverage,2,S235,3,4\n")
    assert study.history.F.tolist() == [[2, 3], [4, 5]] and "Average" in caplog.text


@pytest.mark.parametrize("style", ["csv", "json"])
@pytest.mark.parametrize(
    "choices",
    [["# c", "d"], ["", "#"], [" a", "a", "\tb"], ["---", "nan", "Total"], ["mm", "kg"], ["=x", "'y", "a\nb"]],
)
def test_any_choice_comes_back_from_an_export(tmp_path, choices, style):
    problem = at.Problem([at.Choice("c", choices), at.Real("x", 0, 1)], [at.Minimize("f")])
    study = at.Study.open(tmp_path / "own", problem, "sobol", budget=6, seed=1)
    study.record(at.Result(trial.id, {"f": trial.params["x"]}) for trial in study.ask(6))
    columns, exported = every_trial(study)
    for first in (0, 2):  # with the id first, and with the choice
        other = at.Study.open(tmp_path / f"other{first}", problem, "sobol", budget=6)
        for target in (study, other):
            data = formatted(columns[first:], exported, style).encode()
            tell_entries(target, *read_entries(problem, data, "table", None, None))
            assert [trial.params for trial in target.trials] == [{"c": row["c"], "x": row["x"]} for row in exported]


@pytest.mark.parametrize("gap", [",", "\t", " 1"])
def test_an_endless_row_is_refused(gap):
    with pytest.raises(at.AsktellError, match="row 2: it has more than the limit of 100,000 cells"):
        read_table(f"x,f\n{gap * 200_000}\n".encode(), "table", ["x", "f"])


def test_a_symbol_in_another_case_is_another_column_unless_the_table_has_only_one_case(tmp_path):
    study = at.Study.open(tmp_path, at.Problem([at.Real("x", 0, 9)], [at.Maximize("CL")]), "sobol", budget=5)
    with pytest.raises(at.AsktellError, match="no column 'CL'.*--map CL=Cl"):
        tell(study, "x,Cl\n1,0.02\n")
    tell(study, "X,CL\n1,0.5\n")
    tell(study, f"ID,CL,Cl\n{study.ask(1)[0].id},0.75,0.02\n")
    assert study.history.F.tolist() == [[0.5], [0.75]]


@pytest.mark.parametrize("encoding", ["cp1251", "cp866", "koi8-r", "utf-8"])
def test_cyrillic_is_not_garbled(beam, encoding):
    tell(beam, "width;mass;sag;note\n20;6;2,5;расчёт завершён\n25;12;0,75;сетка слишком грубая\n".encode(encoding))
    assert [trial.outputs["note"] for trial in beam.trials] == ["расчёт завершён", "сетка слишком грубая"]


def test_a_unit_after_a_slash_is_converted_to_the_declared_one(tmp_path):
    study = at.Study.open(tmp_path, at.Problem([at.Real("x", 0, 9)], [at.Minimize("mass", unit="kg")]), "sobol", 5)
    tell_entries(study, *read_entries(study.problem, b"x,m / g\n1,2500\n", "t", None, None, {"mass": "m / g"}))
    assert study.history.F.tolist() == [[2.5]]
