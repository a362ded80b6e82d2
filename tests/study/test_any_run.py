"""
Any order of runs, kills, edits, withdrawals and reruns, with load cases, levels and noise.

A plain model says what must be on the front, and refuses each call of the solver whose result is known already.
"""

import contextlib
import random
from dataclasses import dataclass

import pytest
from support import brute_front

import asktell as at
from asktell.adapters import Cases, RunError, run, situation

NAMES = ["cold", "warm", "hot"]


@dataclass
class Known:
    value: float
    loads: set  # for which it holds
    is_outdated: bool = False


def stress(params, load):
    return (params["x"] * load) % 7 + (params.get("fidelity") == "coarse")


class Machine:
    def __init__(self, folder, has_levels, is_noisy):
        self.folder, self.is_noisy = folder, is_noisy
        self.levels = {"coarse": 0.5, "fine": 1} if has_levels else None
        self.loads, self.used = {"cold": 1, "warm": 2, "hot": 3}, ["cold", "warm"]
        self.way, self.limit, self.budget = "worst", 9, 3
        self.known, self.designs, self.withdrawn = {}, {}, set()
        self.run()

    def opened(self):
        objectives = [at.Minimize("mass", formula="x"), at.Minimize("stress", noisy=self.is_noisy)]
        limits = [at.Constraint("stress", max=self.limit)]
        problem = at.Problem([at.Real("x", 1, 9)], objectives, limits, fidelities=self.levels)
        return at.Study.open(self.folder, problem, "sobol", self.budget, seed=1)

    def holds(self, id, case):
        return (id, case) in self.known and self.loads[case] in self.known[id, case].loads

    def run(self, calls=99):
        """Returns whether it has asked about a change. It is killed at the call after the last."""
        self.study, made = self.opened(), []
        for (id, case), known in self.known.items():
            known.is_outdated &= not (case in self.used and self.holds(id, case))

        def solve(params):
            if len(made) == calls:
                raise KeyboardInterrupt
            (job,) = situation(self.study).jobs
            made.append((job.id, job.case, self.holds(job.id, job.case) or job.id in self.withdrawn))
            self.designs[job.id] = params
            self.known[job.id, job.case] = Known(stress(params, params["load"]), {params["load"]})
            return {"stress": self.known[job.id, job.case].value}

        cases = Cases(solve, {case: {"load": self.loads[case]} for case in self.used}, {"stress": self.way})
        try:
            with contextlib.suppress(KeyboardInterrupt):
                run(self.study, cases)
                self.check_that_nothing_of_worth_is_left()
        except RunError as error:
            assert "asktell accept" in str(error) and not made
            return True
        assert not any(is_needless for _, _, is_needless in made)
        return False

    def front_of(self, ids):
        """A case that has not run counts with what it would give."""
        results = {}
        for id in ids:
            params = self.designs[id]
            each = [
                self.known[id, case].value if self.holds(id, case) else stress(params, self.loads[case])
                for case in self.used
            ]
            results[id] = (params["x"], max(each) if self.way == "worst" else sum(each) / len(each))
        ids = [id for id in ids if results[id][1] <= self.limit and self.designs[id].get("fidelity") != "coarse"]
        return {ids[row] for row in brute_front([results[id] for id in ids])}

    def with_results(self, enough):
        ids = sorted(self.designs.keys() - self.withdrawn)
        return [id for id in ids if enough(self.holds(id, case) for case in self.used)]

    def check_that_nothing_of_worth_is_left(self):
        assert self.study.done and not self.study.pending_trials
        if not self.is_noisy:
            assert set(self.study.front().ids.tolist()) == self.front_of(self.with_results(any))

    def go_on(self, calls, more):
        self.budget += more
        assert not self.run(calls)

    def try_the_cheap_level(self, x):
        self.study.enqueue({"x": x} | ({"fidelity": "coarse"} if self.levels else {}))

    def add_or_remove_a_case(self, case):
        self.used = sorted({*self.used} ^ {case}) or self.used
        if self.run(calls=0):  # a case is back whose load has changed meanwhile
            self.answer("outdate")

    def judge_in_another_way(self, way, limit):
        self.way, self.limit = way, limit
        assert not self.run(calls=0)

    def change_a_load(self, case, answer):
        before, finished = self.loads[case], set(self.study.history.ids.tolist())
        self.loads[case] += 3
        is_asked = self.run(calls=0)
        assert is_asked or not (finished and case in self.used)
        if is_asked:
            self.agrees_with_the_model()
            self.loads[case] -= 3 * (answer == "undo")
            self.answer(answer)
            assert (self.loads[case] == before) == (answer == "undo")

    def answer(self, answer):
        for (_, case), known in self.known.items():
            if case not in self.used or self.loads[case] not in known.loads:
                known.is_outdated |= answer == "outdate"
                if answer == "accept" and case in self.used and not known.is_outdated:
                    known.loads.add(self.loads[case])
        if answer != "undo":
            getattr(self.study, answer)()
        assert not self.run(calls=0)

    def take_back(self, which, call):
        ids = [trial.id for trial in self.study.trials if trial.status != "pending"]
        for id in ids[which % max(len(ids), 1) :][:1]:
            if call != "rerun what it lacks":
                self.known = {key: known for key, known in self.known.items() if key[0] != id}
            if call == "withdraw":
                self.study.withdraw(id)
                self.withdrawn.add(id)
            else:
                self.study.rerun([id], keep_cases=call != "rerun")
                self.withdrawn.discard(id)

    def lose_the_checkpoint(self):
        (self.folder / "checkpoint.msgpack").unlink(missing_ok=True)
        self.study = at.Study.open(self.folder)

    def agrees_with_the_model(self):
        complete, history = self.with_results(all), self.study.history
        assert history.ids.tolist() == complete
        for id, value in zip(complete, history.F[:, 1].tolist(), strict=True):
            each = [self.known[id, case].value for case in self.used]
            assert value == pytest.approx(max(each) if self.way == "worst" else sum(each) / len(each))
        front = set(self.study.front().ids.tolist()) if not self.is_noisy else None
        assert front in (None, self.front_of(complete))
        assert set(self.study.estimates.ids.tolist()) <= set(complete)


@pytest.mark.parametrize("seed", [2, 3, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 14))])
def test_any_order_of_runs(tmp_path, seed):
    machine, rng = Machine(tmp_path, has_levels=seed % 2 == 1, is_noisy=seed % 4 == 3), random.Random(seed)
    calls = ["withdraw", "withdraw", "rerun", "rerun what it lacks", "rerun what it lacks"]
    steps = [
        *[lambda: machine.go_on(rng.choice([1, 3, 99, 99]), more=rng.randrange(2))] * 3,
        *[lambda: machine.take_back(rng.randrange(4), rng.choice(calls))] * 2,
        lambda: machine.try_the_cheap_level(rng.uniform(1, 9)),
        lambda: machine.add_or_remove_a_case(rng.choice(NAMES)),
        lambda: machine.judge_in_another_way(rng.choice(["worst", "worst", "mean"]), rng.choice([5, 9])),
        lambda: machine.change_a_load(rng.choice(NAMES), rng.choice(["accept", "outdate", "undo"])),
        machine.lose_the_checkpoint,
    ]
    for _ in range(70):
        rng.choice(steps)()
        machine.agrees_with_the_model()
