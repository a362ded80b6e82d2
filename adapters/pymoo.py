"""pymoo problems as asktell problems."""

from typing import Any

import numpy as np

import asktell as at
from asktell.definition.variables import Variable

from .extras import require

__all__ = ["from_pymoo"]


def from_pymoo(source: Any, equality_tolerance: float = 1e-4) -> at.problems.Benchmark:
    """
    Turn a pymoo problem into one for asktell.

    Args:
        source: A pymoo `Problem`, with mixed variables or without, or the name of one.
        equality_tolerance: An equality constraint becomes a band of this width on either side.

    Returns:
        A benchmark, whose `problem` goes to an optimizer and whose `evaluate` gives the results.
    """
    if isinstance(source, str):
        source = require("pymoo.problems", "pymoo").get_problem(source)
    named = getattr(source, "vars", None)
    if named:
        variables = [_variable(name, item) for name, item in named.items()]
    elif source.xl is None or source.xu is None:
        raise at.AsktellError("the pymoo problem has no bounds: give it xl and xu")
    else:
        whole = source.vtype is not None and np.dtype(source.vtype).kind in "iub"
        variables = list(at.Problem.box(source.xl, source.xu, 1, integers=range(source.n_var * whole)).variables)
    constraints = [at.Constraint(f"g{i + 1}", max=0) for i in range(source.n_ieq_constr)]
    constraints += [
        at.Constraint(f"h{i + 1}", min=-equality_tolerance, max=equality_tolerance) for i in range(source.n_eq_constr)
    ]
    problem = at.Problem(variables, [at.Minimize(f"f{i + 1}") for i in range(source.n_obj)], constraints)

    def function(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not len(X):
            return np.empty((0, source.n_obj)), np.empty((0, len(constraints)))
        designs = np.array(problem.decode(X)) if named else X.astype(source.vtype or float)
        with np.errstate(all="ignore"):
            F, G, H = source.evaluate(designs, return_values_of=["F", "G", "H"])
        return F, np.hstack([G.reshape(len(X), -1), H.reshape(len(X), -1)])

    def front(size: int) -> np.ndarray:
        known = source.pareto_front()
        if known is None:
            raise at.AsktellError("this problem's true front is not known")
        return np.asarray(known, dtype=float).reshape(-1, source.n_obj)

    return at.problems.Benchmark(problem, function, None, front)


def _variable(name: str, item: Any) -> Variable:
    kinds = require("pymoo.core.variable", "pymoo")
    if isinstance(item, kinds.Choice):
        return at.Choice(name, item.options)
    if isinstance(item, kinds.Binary):
        return at.Choice(name, [False, True])
    return (at.Integer if isinstance(item, kinds.Integer) else at.Real)(name, *item.bounds)
