import numpy as np
import pytest
from pymoo.core import variable
from pymoo.core.problem import ElementwiseProblem
from pymoo.problems import get_problem
from support import drive

import asktell as at
from asktell.adapters.pymoo import from_pymoo


@pytest.mark.parametrize("name", ["zdt1", "osy", "g3"])
def test_the_values_are_pymoos(name):
    ours, theirs = from_pymoo(name), get_problem(name)
    X = drive(at.create("nsga2", ours.problem, 30, seed=1), ours.evaluate)
    assert (
        np.hstack(ours.evaluate(X)).tolist() == np.hstack(theirs.evaluate(X, return_values_of=["F", "G", "H"])).tolist()
    )
    limits = [(None, 0)] * theirs.n_ieq_constr + [(-1e-4, 1e-4)] * theirs.n_eq_constr
    assert [(item.min, item.max) for item in ours.problem.constraints] == limits


def test_mixed_variables():
    class Mixed(ElementwiseProblem):
        def _evaluate(self, x, out):
            out["F"] = [x["n"] + x["on"] + len(x["kind"])]

    kinds = {
        "n": variable.Integer(bounds=(1, 3)),
        "on": variable.Binary(),
        "kind": variable.Choice(options=["ab", "c"]),
    }
    benchmark = from_pymoo(Mixed(vars=kinds, n_obj=1))
    optimizer = at.create("sobol", benchmark.problem, 20, seed=1)
    drive(optimizer, benchmark.evaluate)
    assert benchmark.problem.decode(optimizer.front().X) == [{"n": 1, "on": False, "kind": "c"}]
