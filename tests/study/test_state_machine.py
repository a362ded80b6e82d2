"""Any order of the calls on a study, from two handles, against a plain model of what they should do."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule
from support import brute_front

import asktell as at

WHICH = st.integers(0, 99)
VALUES = st.fixed_dictionaries({"a": st.integers(0, 5), "b": st.integers(0, 5)}, optional={"c": st.integers(0, 5)})
DESIGNS = st.fixed_dictionaries({"n": st.integers(0, 20), "metal": st.sampled_from(["steel", "zinc"])})


def problem(least=0, metals=("steel", "zinc"), outputs=("a", "b")):
    return at.Problem([at.Integer("n", least, 20), at.Choice("metal", metals)], list(map(at.Minimize, outputs)))


class Machine(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.problem = problem()
        self.handles = [at.Study.open(self.folder / "s", self.problem, "nsga2", 999, 1) for _ in range(2)]
        self.params, self.states, self.outputs = {}, {}, {}

    def teardown(self):
        shutil.rmtree(self.folder)

    @property
    def study(self):
        self.handles.reverse()
        return self.handles[0]

    def fits(self, params):
        return params["metal"] in self.problem.variables[1].choices

    def is_allowed(self, params):
        return self.fits(params) and params["n"] >= self.problem.variables[0].low

    def status(self, id):
        state = self.states[id]
        lacks = state == "done" and not set(self.problem.output_names) <= set(self.outputs[id])
        return "shelved" if lacks or (state in ("done", "failed") and not self.fits(self.params[id])) else state

    def one(self, which, *statuses):
        ids = [id for id in self.states if self.status(id) in statuses and self.fits(self.params[id])]
        return [ids[which % len(ids)]] if ids else []

    def complete(self, values):
        return dict.fromkeys(self.problem.output_names, 1) | values

    @rule(n=st.integers(1, 4))
    def ask(self, n):
        for trial in self.study.ask(n):
            paid = [self.params[id] for id, state in self.states.items() if state != "cancelled"]
            assert trial.id == len(self.states) and trial.params not in paid and self.is_allowed(trial.params)
            self.params[trial.id], self.states[trial.id] = trial.params, "pending"

    @rule(design=DESIGNS)
    def enqueue(self, design):
        if self.is_allowed(design):
            self.study.enqueue(design)
        else:
            with pytest.raises(at.AsktellError):
                self.study.enqueue(design)

    @rule(which=WHICH, values=VALUES)
    def tell(self, which, values):
        for id in self.one(which, "pending", "failed"):
            self.states[id], self.outputs[id] = "done", self.complete(values)
            self.study.tell(id, self.outputs[id])

    @rule(which=WHICH, values=VALUES)
    def replace(self, which, values):
        for id in self.one(which, "done", "withdrawn"):
            self.states[id], self.outputs[id] = "done", self.complete(values)
            self.study.tell(id, self.outputs[id], replace=True)

    @rule(which=WHICH, call=st.sampled_from(["fail", "cancel", "withdraw", "retry", "rerun"]))
    def change_status(self, which, call):
        before, after = {
            "fail": (["pending"], "failed"),
            "cancel": (["pending"], "cancelled"),
            "withdraw": (["done", "failed", "shelved"], "withdrawn"),
            "retry": (["failed", "shelved"], "pending"),
            "rerun": (["done", "failed", "withdrawn"], "pending"),
        }[call]
        for id in self.one(which, *before):
            getattr(self.study, call)([id] if call in ("retry", "rerun") else id)
            self.states[id] = after

    @rule(
        least=st.sampled_from([0, 8]),
        metals=st.sampled_from([("steel", "zinc"), ("zinc", "steel"), ("zinc",)]),
        outputs=st.sampled_from([("a", "b"), ("a",), ("c", "a", "b")]),
        algorithm=st.sampled_from(["nsga2", "de", "sobol"]),
    )
    def redefine(self, least, metals, outputs, algorithm):
        changes = self.study.progress.changes
        self.problem = problem(least, metals, outputs)
        self.handles[0] = at.Study.open(self.study.path, self.problem, algorithm)
        for id, state in self.states.items():
            if state == "pending" and not self.is_allowed(self.params[id]) and self.study.progress.changes > changes:
                self.states[id] = "cancelled"

    @rule(loses_checkpoint=st.booleans())
    def move(self, loses_checkpoint):
        path = self.study.path.rename(self.study.path.with_name(self.study.path.name + "s"))
        if loses_checkpoint:
            (path / "checkpoint.msgpack").unlink(missing_ok=True)
        self.handles = [at.Study.open(path) for _ in range(2)]

    @invariant()
    def agrees_with_the_model(self):
        study = self.study
        assert [(t.id, t.status, t.params) for t in study.trials] == [
            (id, self.status(id), self.params[id]) for id in self.states
        ]
        assert study.progress.asked == sum(state != "cancelled" for state in self.states.values())
        assert study.pending.ids.tolist() == [id for id in self.states if self.status(id) == "pending"]
        ids = [id for id in self.states if self.status(id) == "done" and self.is_allowed(self.params[id])]
        F = [[self.outputs[id][name] for name in study.problem.output_names] for id in ids]
        assert sorted(study.front().ids) == [ids[row] for row in brute_front(F)]
        assert all(f in F for f in np.asarray(study.archive.F).tolist())


Machine.TestCase.settings = settings(max_examples=40, stateful_step_count=40)
TestAnyOrderOfCalls = pytest.mark.slow(Machine.TestCase)
