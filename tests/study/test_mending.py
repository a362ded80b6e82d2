"""Taking results back, and changing the problem in place."""

import shutil

import pytest
from distinct import DISTINCT_IN_SHORT_RUNS
from statements import BLEND, blend
from support import PLANE, ROOT, plane

import asktell as at
from asktell.observations.records import decoded
from asktell.storage.journal import Journal

X, Y = PLANE.variables
A, B = PLANE.objectives


def filled(folder, algorithm="nsga2", n=12):
    study = at.Study.open(folder, PLANE, algorithm, budget=60, seed=1)
    for trial in study.ask(n):
        study.tell(trial.id, plane(trial.params) | {"c": trial.id})
    return study


def reopened(study, *parts, **arguments):
    return at.Study.open(study.path, at.Problem(*parts), **arguments)


@pytest.mark.parametrize("algorithm", DISTINCT_IN_SHORT_RUNS)
@pytest.mark.parametrize("mend", ["withdraw", "replace", "rerun"])
def test_the_search_forgets_a_wrong_result_whatever_it_was(tmp_path, algorithm, mend):
    proposals = []
    for wrong in (-5, -900):
        study = filled(tmp_path / str(wrong), algorithm)
        (trial,) = study.ask(1)
        study.tell(trial.id, {"a": wrong, "b": wrong})
        assert study.front().ids.tolist() == [trial.id]
        if mend == "withdraw":
            study.withdraw(trial.id, "typo")
        elif mend == "rerun":
            study.rerun([trial.id])
        else:
            study.tell(trial.id, plane(trial.params), replace=True)
        assert min(study.front().F.min(), study.archive.F.min(), study.history.F.min()) >= 0
        proposals.append([trial.params for trial in study.ask(3)])
        records = map(decoded, Journal(study.path / "journal.msgpack").intact()[0])
        kept = [run.simulation.observation.values for record in records for run in getattr(record, "runs", ())]
        assert {"a": wrong, "b": wrong} in kept
    assert proposals[0] == proposals[1]


def test_a_withdrawn_result_comes_back_only_on_purpose(tmp_path):
    study = filled(tmp_path)
    study.add({"x": 0, "y": 0}, {"a": -1, "b": -1})
    first = study.trials[0]
    study.withdraw([0, 12], "bad mesh")
    study.tell(0, first.outputs)
    study.add({"x": 0, "y": 0}, {"a": -1, "b": -1})
    assert [(t.id, t.reason) for t in study.trials if t.status != "done"] == [(0, "bad mesh"), (12, "bad mesh")]
    assert (study.progress.withdrawn, study.progress.asked, len(study.history)) == (2, 12, 11)
    study.tell(0, first.outputs, replace=True)
    assert (study.trials[0].status, study.trials[0].outputs) == ("done", first.outputs)


def test_outside_data_is_replaced_by_its_design_and_only_once(tmp_path):
    study = filled(tmp_path, n=0)
    study.add({"x": 0, "y": 0}, {"a": 1, "b": 1})
    right = [at.Result(None, {"a": 2, "b": 2}, {"x": 0, "y": 0})]
    assert [study.record(right, replace=True).positions for _ in range(2)] == [[0], []]
    assert study.history.F.tolist() == [[2, 2]]


def test_outputs_are_added_removed_renamed_and_turned(tmp_path, caplog):
    study = filled(tmp_path)
    before = study.history.F
    assert reopened(study, [X, Y], [A, B, at.Maximize("c")]).history.F[:, 2].tolist() == list(range(12))
    assert "the objective c is new" in caplog.text and "from 12 results" in caplog.text
    assert reopened(study, [X, Y], [at.Maximize("a")]).front().F.tolist() == [[before[:, 0].max()]]
    limited = reopened(study, [X, Y], [at.Minimize("cost"), B], [at.Constraint("c", max=3)], renamed={"a": "cost"})
    assert (limited.history.F.tolist(), limited.history.feasible.sum()) == (before.tolist(), 4)
    assert at.Study.open(tmp_path, PLANE).history.F.tolist() == before.tolist()
    assert study.progress.changes == 4


def test_results_that_lack_a_new_output_are_shelved_until_they_have_it(tmp_path, caplog):
    study = reopened(filled(tmp_path), [X, Y], [A, at.Minimize("d")])
    assert "it has no number for d (12 trials)" in caplog.text and "If b has only taken another name" in caplog.text
    assert (len(study.history), study.progress.shelved, study.progress.asked) == (0, 12, 12)
    study.tell(3, {"d": 7})
    assert study.retry([4]) == [4]
    assert study.history.F.tolist() == [[study.trials[3].params["x"], 7]]
    assert len(at.Study.open(tmp_path, study.problem, renamed={"b": "d"}).history) == 11


def test_a_variable_is_freed_fixed_removed_and_freed_again(tmp_path):
    study, z = filled(tmp_path), at.Real("z", 1, 5)
    with pytest.raises(at.AsktellError, match=r"\[earlier\] z = "):
        reopened(study, [X, Y, z], [A, B])
    assert reopened(study, [X, Y, z], [A, B], earlier={"z": 2}).history.X[:, 2].tolist() == [2] * 12
    for trial in study.ask(6)[:4]:
        study.tell(trial.id, plane(trial.params))
    whole = study.history.to_dicts()
    kept = sum(row["z"] == 2 for row in whole)
    assert kept < 16
    for variables in ([X, Y, at.Choice("z", [2])], [X, Y]):
        progress = reopened(study, variables, [A, B]).progress
        assert (progress.done, progress.shelved) == (kept, 16 - kept)
    (late,) = study.ask(1)
    study.tell(late.id, plane(late.params))
    *earlier, last = reopened(study, [X, Y, z], [A, B]).history.to_dicts()
    assert (earlier, last["id"], last["z"]) == (whole, 18, 2)


def test_choices_are_removed_and_put_in_another_order(tmp_path):
    def with_choices(*choices):
        return at.Study.open(tmp_path, at.Problem([at.Choice("steel", choices)], [A]), "sobol", 9, 1)

    for value, steel in enumerate(["S235", "S355"]):
        with_choices("S235", "S355").add({"steel": steel}, {"a": value})
    fewer = with_choices("S460", "S355")
    assert (fewer.front().to_dicts()[0]["steel"], fewer.trials[0].reason) == ("S355", "steel can no longer be 'S235'")
    assert [trial.params["steel"] for trial in fewer.ask(9)] == ["S460"]
    assert with_choices("S355", "S460", "S235").front().to_dicts()[0]["steel"] == "S235"


@pytest.mark.parametrize("algorithm", sorted(at.ALGORITHMS))
def test_another_algorithm_takes_over_and_resumes_exactly(tmp_path, algorithm):
    proposals = []
    for keeps_checkpoint in (True, False):
        study = filled(tmp_path / str(keeps_checkpoint), "moead", 16)
        (pending,) = study.ask(1)
        study = reopened(study, [X, Y], [A, B, at.Maximize("c")], algorithm=algorithm)
        study.tell(pending.id, plane(pending.params) | {"c": 0})
        study.ask(2)
        if not keeps_checkpoint:
            (study.path / "checkpoint.msgpack").unlink()
        study = at.Study.open(study.path)
        proposals.append(study.ask(3))
        assert (study.snapshot().name, len(study.history)) == (algorithm, 17)
    assert proposals[0] == proposals[1]


@pytest.mark.parametrize("tighter", [([at.Real("x", 0.5, 1), Y], [A, B]), ([X, Y], [A, B], [], ["x >= 0.5"])])
def test_what_breaks_a_tightened_bound_or_rule_is_neither_offered_nor_paid_for(tmp_path, tighter):
    study = filled(tmp_path)
    study.enqueue([{"x": 0.25, "y": 0}, {"x": 0.75, "y": 0}])
    study.ask(2)
    before = study.front().ids.tolist()
    study = reopened(study, *tighter)
    assert (
        min(study.front().X[:, 0].min(), study.archive.X[:, 0].min(), at.pick(study.history, best="a").X[0, 0]) >= 0.5
    )
    assert (study.pending.X.tolist(), len(study.history)) == ([[0.75, 0]], 12)
    assert at.Study.open(tmp_path, PLANE).front().ids.tolist() == before


def test_a_design_that_six_digits_take_past_a_rule_stays_on_the_front(tmp_path):
    study = at.Study.open(tmp_path, at.Problem([X, Y], [A, B], rules=["3 * x <= 2"]), budget=1)
    study.add({"x": 0.666667, "y": 0}, {"a": 1, "b": 1})
    study.add({"x": 0.6667, "y": 0}, {"a": 0, "b": 0})
    assert study.front().ids.tolist() == [0]


def test_damage_anywhere_in_a_changed_study_gives_no_wrong_number(tmp_path):
    study = filled(tmp_path / "whole", n=3)
    study.ask(1)
    study = reopened(study, [at.Real("z", 0, 1), Y], [B, A, at.Minimize("c")], renamed={"x": "z"})
    study.tell(3, {"a": 5, "b": 6, "c": 7})
    study.withdraw(0)
    right = {row["id"]: row for row in study.history.to_dicts()}
    whole = (study.path / "journal.msgpack").read_bytes()
    saved = (study.path / "checkpoint.msgpack").read_bytes()
    for place in range(0, len(whole), 41):
        (folder := tmp_path / str(place)).mkdir()
        (folder / "checkpoint.msgpack").write_bytes(saved)
        (folder / "journal.msgpack").write_bytes(whole[:place] + bytes([whole[place] ^ 0x10]) + whole[place + 1 :])
        rescued = [row for row in at.Study.salvage(folder).history.to_dicts() if row["id"]]
        assert len(rescued) >= 2 and all(row == right[row["id"]] for row in rescued)


def test_a_loop_is_stopped_from_outside_and_its_names_cannot_change(tmp_path):
    study = filled(tmp_path, n=0)
    assert not study.stop()
    for trial in study.remaining(4):
        with pytest.raises(at.AsktellError, match="while process .* is running"):
            reopened(study, [X, Y], [A])
        assert at.Study.open(tmp_path).stop()
        study.tell(trial.id, plane(trial.params))
    assert (len(study.history), next(study.remaining()).id) == (1, 1)


@pytest.mark.parametrize("with_checkpoint", [True, False])
@pytest.mark.parametrize("version", ["v2", "v3"])
def test_the_stored_sample_of_a_mended_study_opens_whole(tmp_path, version, with_checkpoint):
    ignored = None if with_checkpoint else shutil.ignore_patterns("checkpoint.*")
    study = at.Study.open(shutil.copytree(ROOT / f"tests/formats/{version}/mended", tmp_path / "copy", ignore=ignored))
    assert [trial.status for trial in study.trials] == ["withdrawn", "done", "pending", "done", "shelved", "done"]
    assert (study.history.F.tolist(), study.history.X[:, 2].tolist()) == ([[1.5, 1], [3, 1], [5, 9]], [1, 1, 1])
    assert [trial.id for trial in study.ask(9)] == [6, 7, 8, 9]


@pytest.mark.parametrize("source", ["study", "journal", "checkpoint"])
@pytest.mark.parametrize("version", ["v2", "v3"])
def test_the_stored_sample_of_a_full_statement_opens_whole(tmp_path, version, source):
    ignored = shutil.ignore_patterns("checkpoint.*") if source == "journal" else None
    folder = shutil.copytree(ROOT / f"tests/formats/{version}/stated", tmp_path / "copy", ignore=ignored)
    opened = at.load(folder / "alone.ckpt") if source == "checkpoint" else at.Study.open(folder)
    assert (opened.problem.baseline, opened.problem.objectives[1].error) == (BLEND.baseline, "life_error")
    assert (len(opened.history), opened.pending.ids.tolist(), opened.baseline.ids.tolist()) == (11, [8], [0])
    assert opened.history.F[:, 1] == pytest.approx([blend(params)["life"] for params in BLEND.decode(opened.history.X)])
    assert (opened.estimates.high - opened.estimates.low)[:, 1].mean() == pytest.approx(0.04, rel=0.5)
    assert len(opened.ask(2)) == 2


@pytest.mark.parametrize("source", ["study", "journal", "checkpoint"])
@pytest.mark.parametrize("version", ["v2", "v3"])
def test_the_stored_sample_with_fidelities_opens_whole(tmp_path, version, source):
    ignored = shutil.ignore_patterns("checkpoint.*") if source == "journal" else None
    folder = shutil.copytree(ROOT / f"tests/formats/{version}/levels", tmp_path / "copy", ignore=ignored)
    opened = at.load(folder / "alone.ckpt") if source == "checkpoint" else at.Study.open(folder)
    coarse, fine = opened.levels
    assert (coarse.done, fine.done, coarse.pairs, opened.progress.spent) == (13, 6, 6, pytest.approx(7.5))
    assert (opened.pending.ids.tolist(), opened.front().ids.tolist()) == (
        [19, 20],
        {"v2": [3, 0, 5, 1], "v3": [3, 1]}[version],
    )
    assert len(opened.ask(2)) == 2


@pytest.mark.parametrize("with_checkpoint", [True, False])
def test_the_stored_sample_of_changed_cases_opens_whole(tmp_path, with_checkpoint):
    ignored = None if with_checkpoint else shutil.ignore_patterns("checkpoint.*")
    study = at.Study.open(shutil.copytree(ROOT / "tests/formats/v3/simulated", tmp_path / "copy", ignore=ignored))
    assert (study.progress.questioned, study.accept()) == (2, 2)
    for trial in study.trials:
        x = trial.params["x"]
        assert (trial.outputs["a"], trial.outputs["a_high (outdated)"]) == pytest.approx((5 * x, 2 * x))
        assert trial.outputs["curve_low"] == [1, 2]


def test_a_study_of_version_1_takes_every_change(tmp_path):
    study = at.Study.open(shutil.copytree(ROOT / "tests/formats/v1/sample.study", tmp_path / "copy"))
    study.withdraw(1)
    old = study.problem
    study = reopened(study, old.variables, [at.Minimize("kg")], old.constraints, renamed={"mass": "kg"}, algorithm="de")
    assert (study.front().ids.tolist(), study.history.ids.tolist()) == ([0], [0, 2, 3, 7])


@pytest.mark.parametrize("name", ["fidelity", "mesh"])
def test_a_choice_under_renamed_is_refused_rather_than_shelved(tmp_path, name):
    def problem(last):
        if name == "fidelity":
            return at.Problem([X, Y], [A, B], fidelities={"coarse": 0.1, last: 1})
        return at.Problem([X, Y, at.Choice(name, ["coarse", last])], [A, B])

    study = at.Study.open(tmp_path, problem("fine"), "sobol", budget=4, seed=1)
    for trial in study.ask(4):
        study.tell(trial.id, plane(trial.params))
    with pytest.raises(at.AsktellError, match=f"'fine' is a value of {name}"):
        at.Study.open(tmp_path, problem("exact"), renamed={"fine": "exact"})
    assert [trial.status for trial in at.Study.open(tmp_path).trials] == ["done"] * 4


def test_an_old_name_may_go_to_something_new_and_a_swap_is_refused(tmp_path):
    study = at.Study.open(tmp_path, PLANE, "sobol", budget=2, seed=1)
    study.add({"x": 0.25, "y": 0.5}, {"a": 1, "b": 2})
    with pytest.raises(at.AsktellError, match="Rename in two steps"):
        at.Study.open(tmp_path, PLANE, renamed={"x": "y", "y": "x"})
    reused = at.Problem([at.Real("width", 0, 1), Y, X], [A, B])
    for _ in range(2):
        study = at.Study.open(tmp_path, reused, renamed={"x": "width"}, earlier={"x": 0.75})
        assert study.trials[0].params == {"width": 0.25, "y": 0.5, "x": 0.75}


def test_a_corrected_earlier_value_reaches_only_the_results_that_were_given_it(tmp_path):
    at.Study.open(tmp_path, PLANE, "sobol", budget=2, seed=1).add({"x": 0, "y": 0}, {"a": 1, "b": 2})
    wider = at.Problem([X, Y, at.Real("z", 0, 9)], [A, B])
    at.Study.open(tmp_path, wider, earlier={"z": 2}).add({"x": 1, "y": 1, "z": 2}, {"a": 2, "b": 1})
    assert [trial.params["z"] for trial in at.Study.open(tmp_path, wider, earlier={"z": 3}).trials] == [3, 2]
