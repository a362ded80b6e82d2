import errno
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import warm
from support import MIXED, PLANE, ROOT, mixed, plane, posix

import asktell as at


@pytest.fixture
def study(tmp_path):
    return at.Study.open(tmp_path / "a.study", PLANE, "nsga2", budget=40, seed=1)


def finish(study, n):
    for trial in study.ask(n):
        study.tell(trial.id, plane(trial.params))


def files(study):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in study.path.iterdir()}


def test_trials_by_name(study):
    first, second, third, fourth = study.ask(4)
    study.tell(first.id, {"a": np.float32(1.5), "b": 2, "note": "kept", "curve": np.arange(2)})
    study.tell(second.id, {"a": float("nan"), "b": 2})
    study.cancel(third.id)
    trials = at.Study.open(study.path).trials
    assert [trial.status for trial in trials] == ["done", "failed", "cancelled", "pending"]
    assert trials[0].outputs == {"a": 1.5, "b": 2, "note": "kept", "curve": [0, 1]}
    assert (trials[1].reason, trials[3].params) == ("output 'a' is nan", fourth.params)
    assert study.retry() == [1]
    study.tell(third.id, {"a": 0, "b": 0})
    assert (study.pending.ids.tolist(), study.front().ids.tolist()) == ([1, 3], [2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.tell(9, {"a": 1, "b": 1}), "no trial with id 9"),
        (lambda s: s.tell(-1, {"a": 1, "b": 1}), "no trial with id -1"),
        (lambda s: s.tell(1, {"a": 1}), "no 'b'"),
        (lambda s: s.tell(1, {"a": 1, "b": "2"}), "must be a number"),
        (lambda s: s.tell(1, [1, 2]), "map of name to value"),
        (lambda s: s.tell(0, {"a": 7, "b": 7}), "already has the result"),
        (lambda s: s.record([at.Result(1, {"a": 1, "b": 1}), at.Result(0, {"a": 7, "b": 7})]), "already has"),
        (lambda s: s.record([at.Result(None, {"a": 1, "b": 1})]), "needs the id of its trial, or the params"),
        (lambda s: s.retry([0]), "not a failed trial"),
        (lambda s: at.Study.open(s.path, seed=2), "seed is 1 in the stored study"),
        (lambda s: at.Study.open(s.path, budget=99, population_size=50), "population_size is 8"),
        (lambda s: s.withdraw([0, 1]), "trial 1 has no result"),
        (lambda s: s.rerun([1]), "trial 1 has no result"),
        (lambda s: at.Study.open(s.path, at.Problem(PLANE.variables[:1], PLANE.objectives)), "'y' is missing"),
        (
            lambda s: at.Study.open(s.path, at.Problem([at.Integer("x", 0, 1), PLANE.variables[1]], PLANE.objectives)),
            "'x' changed from real",
        ),
        (
            lambda s: at.Study.open(s.path, at.Problem([at.Real("z", 0, 1), PLANE.variables[1]], PLANE.objectives)),
            "'z' is new.*If it is 'x' under a new name",
        ),
        (lambda s: at.Study.open(s.path / "nothing"), "there is no study"),
    ],
)
def test_a_refused_call_writes_nothing(study, call, message):
    finish(study, 1)
    study.ask(1)
    before = (study.path / "journal.msgpack").read_bytes()
    with pytest.raises(at.AsktellError, match=message):
        call(study)
    assert (study.path / "journal.msgpack").read_bytes() == before


@pytest.mark.parametrize("name", ["auto", "veda", "moead"])
def test_opening_anew_for_every_call_gives_the_run_of_an_optimizer(tmp_path, name):
    optimizer, steady = (at.create(name, PLANE, 30, seed=1), at.Study.open(tmp_path / "steady", PLANE, name, 30, 1))
    at.Study.open(tmp_path / "anew", PLANE, name, 30, 1)
    for step in range(10):
        if step == 6:
            (tmp_path / "anew" / "checkpoint.msgpack").unlink()
        trials = at.Study.open(tmp_path / "anew").ask(3)
        assert trials == steady.ask(3)
        assert [trial.params for trial in trials] == PLANE.decode(optimizer.ask(3))
        for trial in trials:
            at.Study.open(tmp_path / "anew").tell(trial.id, plane(trial.params))
            steady.tell(trial.id, plane(trial.params))
            optimizer.tell(PLANE.encode(trial.params), list(plane(trial.params).values()))


def test_a_reason_with_undecodable_bytes_is_stored(study):
    study.fail(study.ask(1)[0].id, "no mesh in \udcff")
    finish(study, 12)
    assert study.history.reasons[0] == at.Study.open(study.path).trials[0].reason == "no mesh in ?"


def test_a_snapshot_is_a_copy(study):
    finish(study, 3)
    copy = study.snapshot()
    copy.ask(2)
    finish(study, 1)
    assert (copy.history.F.tolist(), copy.pending.ids.tolist()) == (study.history.F[:3].tolist(), [3, 4])
    assert (study.history.ids.tolist(), study.pending.ids.tolist()) == ([0, 1, 2, 3], [])


def test_reading_writes_nothing(study):
    finish(study, 9)
    with (study.path / "journal.msgpack").open("ab") as journal:
        journal.write(b"\x94\xce")
    before = files(study)
    again = at.Study.open(study.path, PLANE, "nsga2", budget=40, seed=1)
    assert [trial.outputs for trial in again.trials] == [plane(params) for params in PLANE.decode(study.history.X)]
    assert again.history.ids.tolist() == list(range(9))
    assert again.front().F.tolist() == study.front().F.tolist()
    assert files(study) == before


@pytest.mark.parametrize("name", ["auto", "nsga2"])
def test_bounds_may_change(tmp_path, name):
    def with_x(low, high):
        return at.Study.open(
            tmp_path, at.Problem([at.Real("x", low, high), PLANE.variables[1]], PLANE.objectives), name, 60, 1
        )

    finish(first := with_x(0, 1), 16)
    before = first.history.to_dicts()
    narrow = with_x(0.4, 0.5)
    assert [0.4 <= trial.params["x"] <= 0.5 for trial in narrow.ask(10)] == [True] * 10
    assert narrow.history.to_dicts() == before
    wide = with_x(2, 3)
    finish(wide, 10)
    assert at.Study.open(tmp_path).history.X[16:, 0].min() >= 2


@pytest.mark.parametrize("filler", [b"", b"\0" * 300])
def test_a_journal_cut_at_any_byte_of_its_last_record(study, filler):
    journal = study.path / "journal.msgpack"
    finish(study, 3)
    (trial,) = study.ask(1)
    start = journal.stat().st_size
    study.tell(trial.id, plane(trial.params))
    whole = journal.read_bytes()
    for cut in range(start, len(whole)):
        journal.write_bytes(whole[:cut] + filler)
        opened = at.Study.open(study.path)
        assert [t.status for t in opened.trials] == ["done"] * 3 + ["pending"]
        if cut % 16 == 0:
            opened.tell(trial.id, plane(trial.params))
            assert journal.read_bytes() == whole


def test_damage_anywhere_is_reported_and_the_rest_salvaged(study, tmp_path):
    finish(study, 4), finish(study, 4)
    whole, results = (study.path / "journal.msgpack").read_bytes(), study.history
    checkpoint = (study.path / "checkpoint.msgpack").read_bytes()
    for place in range(0, len(whole), 13):
        folder = tmp_path / str(place)
        folder.mkdir()
        (folder / "checkpoint.msgpack").write_bytes(checkpoint)
        (folder / "journal.msgpack").write_bytes(whole[:place] + bytes([whole[place] ^ 0x10]) + whole[place + 1 :])
        with pytest.raises(at.DamagedFileError, match="damaged at byte.*salvage"):
            at.Study.open(folder)
        rescued = at.Study.salvage(folder)
        assert len(rescued.history) >= 7
        assert rescued.history.F.tolist() == results.F[rescued.history.ids].tolist()
        assert len(rescued.ask(2)) == 2
        assert len(rescued.trials) == 10


def test_salvage_keeps_a_result_that_replaced_a_failure(study):
    (trial,) = study.ask(1)
    study.fail(trial.id, "licence")
    study.retry()
    journal = study.path / "journal.msgpack"
    start = journal.stat().st_size
    study.tell(trial.id, {"a": 3, "b": 4})
    study.snapshot().save(study.path / "checkpoint.msgpack")
    whole = journal.read_bytes()
    journal.write_bytes(whole[: start + 30] + bytes([whole[start + 30] ^ 1]) + whole[start + 31 :])
    (rescued,) = at.Study.salvage(study.path).trials
    assert (rescued.status, rescued.outputs) == ("done", {"a": 3, "b": 4})


@pytest.mark.parametrize("content", [None, b"", b"junk" * 50])
def test_a_lost_checkpoint_loses_nothing(study, content):
    finish(study, 12)
    path, before = study.path / "checkpoint.msgpack", study.history.to_dicts()
    path.unlink() if content is None else path.write_bytes(content)
    again = at.Study.open(study.path)
    finish(again, 28)
    assert again.history[:12].to_dicts() == before
    assert len(np.unique(again.history.X, axis=0)) == 40


def test_many_processes_at_once(tmp_path):
    n = 6 if sys.platform == "win32" else 16  # under Wine, each takes seconds to start
    study = at.Study.open(tmp_path, PLANE, "de", budget=200, seed=1)
    study.ask(160)
    code = "import sys, asktell as at; s = at.Study.open(sys.argv[1])\n"
    code += f"[s.tell(i, dict(a=i, b=-i)) for i in range(int(sys.argv[2]), 160, {n})]; s.ask(1)"
    processes = [subprocess.Popen([*warm.python(), "-c", code, tmp_path, str(k)]) for k in range(n)]
    assert [process.wait() for process in processes] == [0] * n
    assert study.history.F[:, 0].tolist() == list(range(160))
    assert study.pending.ids.tolist() == list(range(160, 160 + n))
    assert len(np.unique(study.pending.X, axis=0)) == n


@posix
@pytest.mark.filterwarnings("ignore:flock not supported")
def test_without_flock_locking_falls_back(study, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", unsupported)
    for lock in study.path.glob("*.lock"):
        lock.unlink()
    finish(study, 3)
    assert [trial.status for trial in at.Study.open(study.path).trials] == ["done"] * 3


@posix
def test_a_full_disk_is_an_error_that_leaves_the_study_readable(study):
    import resource

    def tell_on_a_full_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size + 30, size + 30))
        with pytest.raises(OSError, match="nothing was recorded"):
            study.tell(0, {"a": 1, "b": 1})
        os._exit(len(study.pending))

    study.ask(2)
    size = (study.path / "journal.msgpack").stat().st_size
    child = multiprocessing.get_context("fork").Process(target=tell_on_a_full_disk)
    child.start(), child.join()
    assert (child.exitcode, (study.path / "journal.msgpack").stat().st_size) == (2, size)
    study.tell(0, {"a": 1, "b": 1})
    assert at.Study.open(study.path).history.F.tolist() == [[1, 1]]


@pytest.mark.parametrize("with_checkpoint", [True, False])
@pytest.mark.parametrize("sample", sorted(ROOT.glob("tests/formats/*/*.study")), ids=lambda path: path.parent.name)
def test_stored_studies_open_whole_and_carry_on(sample, tmp_path, with_checkpoint):
    shutil.copytree(
        sample, tmp_path / "copy", ignore=None if with_checkpoint else shutil.ignore_patterns("checkpoint.*")
    )
    study = at.Study.open(tmp_path / "copy")
    assert [trial.status for trial in study.trials] == [
        *["done"] * 3,
        "failed",
        "pending",
        "cancelled",
        "pending",
        "done",
    ]
    assert study.trials[0].params == {"width": 3.0, "rate": 1e-3, "gauge": 0.3, "teeth": 20, "steel": "S355"}
    assert study.trials[2].outputs == {"mass": 2, "life": 4, "stress": 30, "note": "é"}
    assert (study.front().ids.tolist(), study.problem.variables[0].low, study.problem.rules) == (
        [0, 1, 2],
        2.8,
        MIXED.rules,
    )
    assert [trial.id for trial in study.ask(20)] == list(range(8, 14))


def test_a_result_is_synced_before_tell_returns(study, monkeypatch):
    study.ask(1)
    journal, synced = study.path / "journal.msgpack", []
    monkeypatch.setattr(os, "fsync", lambda file: synced.append(os.fstat(file)))
    study.tell(0, {"a": 1, "b": 1})
    assert (journal.stat().st_ino, journal.stat().st_size) in [(file.st_ino, file.st_size) for file in synced]


def test_the_journal_alone_gives_back_every_bit(tmp_path):
    study = at.Study.open(tmp_path, MIXED, "sobol", budget=5, seed=1)
    X = MIXED.encode(trial.params for trial in study.ask(5))
    F, G = mixed(X)
    for id in range(5):
        study.tell(id, {"mass": F[id, 0], "life": F[id, 1], "stress": G[id, 0]})
    (tmp_path / "checkpoint.msgpack").unlink()
    history = at.Study.open(tmp_path).history
    assert np.hstack([history.X, history.F, history.G]).tolist() == np.hstack([X, F, G]).tolist()


def test_a_repeat_in_a_batch_shifts_nothing_after_it(study):
    study.ask(3)
    results = [
        at.Result(0, {"a": 1, "b": 2}, info={"host": "first"}),
        at.Result(1, {}, failure="no mesh", info={"host": "second"}),
        at.Result(2, {"a": 3, "b": 4}, info={"host": "third"}),
    ]
    study.record(results[:1])
    assert study.record(results) == at.Recorded(positions=[1, 2], added_ids=[])
    assert [(trial.outputs, trial.reason, trial.info) for trial in study.trials] == [
        (result.outputs, result.failure or "", result.info) for result in results
    ]


def test_a_problem_listed_in_another_order_keeps_its_columns(study):
    study.add({"x": 0.25, "y": 0.75}, {"a": 1, "b": 2})
    again = at.Study.open(study.path, at.Problem(PLANE.variables[::-1], PLANE.objectives[::-1]))
    assert again.history.to_dicts() == [{"id": 0, "status": "done", "x": 0.25, "y": 0.75, "a": 1, "b": 2}]


def with_limit(folder, most):
    return at.Study.open(
        folder, at.Problem(PLANE.variables, PLANE.objectives, [at.Constraint("a", max=most)]), budget=9
    )


def test_a_changed_limit_judges_old_results_anew(tmp_path):
    for a in (1, 2, 3):
        with_limit(tmp_path, 5).add({"x": a / 4, "y": 0}, {"a": a, "b": -a})
    for most, kept in ((1.5, [1]), (2.5, [1, 2])):
        study = with_limit(tmp_path, most)
        assert study.front().F[:, 0].tolist() == study.archive.F[:, 0].tolist() == kept


def test_a_salvage_keeps_a_changed_problem(tmp_path):
    with_limit(tmp_path, 5).add({"x": 0, "y": 0}, {"a": 3, "b": 0})
    changed = with_limit(tmp_path, 2).problem
    with (tmp_path / "journal.msgpack").open("ab") as journal:
        journal.write(b"junk" * 50)
    rescued = at.Study.salvage(tmp_path)
    assert (rescued.problem, rescued.history.feasible.tolist()) == (changed, [False])


def whole_numbers(folder, high):
    return at.Study.open(folder, at.Problem([at.Integer("n", 0, high)], [at.Minimize("a")]), "sobol", 9, seed=1)


def test_narrowed_bounds_drop_enqueued_designs_beyond_them(tmp_path):
    whole_numbers(tmp_path, 9).enqueue([{"n": 8}, {"n": 2}])
    assert whole_numbers(tmp_path, 3).ask(1)[0].params == {"n": 2}


@pytest.mark.parametrize(
    ("meanwhile", "asked"),
    [
        pytest.param(lambda other: other.add({"n": 1}, {"a": 0}), [0, 2, 3], id="told"),
        pytest.param(lambda other: setattr(other, "budget", 3), [0, 1], id="budget"),
        pytest.param(lambda other: whole_numbers(other.path, 2), [0, 1, 2], id="bounds"),
    ],
)
def test_what_another_process_does_during_a_proposal_is_heeded(tmp_path, monkeypatch, meanwhile, asked):
    def propose(self, n):
        meanwhile(at.Study.open(tmp_path))
        return self._space.to_unit(np.arange(4.0)[:, None])

    study = whole_numbers(tmp_path, 9)
    study.enqueue({"n": 9})
    study.ask(1)
    monkeypatch.setattr(at.Sobol, "_propose", propose)
    assert [trial.params["n"] for trial in study.ask(4)] == asked


def test_changing_a_trial_changes_nothing_in_the_study(tmp_path):
    study = at.Study.open(tmp_path / "s", PLANE, "sobol", budget=2)
    for trial in study.remaining():
        trial.params["x"] = 99
        study.record([at.Result(trial.id, {"a": 1, "b": 2, "curve": [1]}, info={"tags": ["a"]})])
    before = repr(study.trials)
    for trial in study.trials:
        trial.params.clear(), trial.outputs["curve"].append(2), trial.info["tags"].append("b")
    assert repr(study.trials) == before and study.history.X.max() < 1


@pytest.mark.parametrize("results", [at.Result(0, {}), [{"a": 1}], None])
def test_what_is_no_list_of_results_is_refused(tmp_path, results):
    with pytest.raises(at.AsktellError, match="results must be a list of Result"):
        at.Study.open(tmp_path / "s", PLANE, "sobol", budget=2).record(results)
