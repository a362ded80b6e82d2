"""The checks, at the start of a search, that its rules can be met."""

import ast
from collections.abc import Sequence

import numpy as np

from ..errors import Contradiction
from .linear_forms import is_continuous
from .outputs import limits_on_objectives
from .problem import Problem
from .rules import Rule
from .space import Space
from .syntax import names_in

_PROBES = 4096
_CASE_PROBES = 1000
_COMMON = 0.02  # of the designs: a case with this share would not be missed by chance
_BEYOND = 0.15  # the probes reach this far past the unit cube, so that many of their values lie on bounds


def check_can_be_met(problem: Problem) -> None:
    space = problem.space
    if space.is_accepted or not space.rules:
        return
    _refuse_nonlinear_equalities(space)
    for subspace in space.subspaces:
        if conflicting := subspace.conflicting():
            rules = list(dict.fromkeys(linear.rule for linear in conflicting))
            together = " together" if len(rules) > 1 else ""
            raise _contradiction(
                f"no design within the bounds satisfies the rules, since none meets {{}}{together}", rules
            )
    if not space.has_design:
        rules = list(space.rules)
        for rule in space.rules:
            others = [other for other in rules if other is not rule]
            if others and not space.under(others).has_design:
                rules = others
        raise _contradiction("no design within the bounds was found that satisfies the rules. Look at {}", rules)
    _refuse_unreachable_thresholds(problem)
    space.is_accepted = True


def _refuse_unreachable_thresholds(problem: Problem) -> None:
    """Those of objectives that have a formula, since that takes no simulation to find out."""
    aims = {item.name: item.threshold for item in problem.objectives if item.threshold is not None}
    aims = {name: threshold for name, threshold in aims.items() if name in problem.space.scope.formulas}
    if not aims:
        return
    limits = limits_on_objectives(problem.objectives, aims)
    space = Space(
        problem.variables, problem.rules, [*problem.objectives, *problem.constraints, *limits, *problem.outputs]
    )
    if any(subspace.conflicting() for subspace in space.subspaces) or not space.has_design:
        names = " and ".join(aims)
        message = f"no design within the bounds and rules was found that meets the threshold on {names}"
        raise Contradiction(message, [("objectives", name) for name in aims])


def excluded_cases(space: Space) -> list[str]:
    """A rule may forbid by accident that a variable is absent, since it then counts as 0."""
    if not space.is_conditional:
        return []
    rng = np.random.default_rng(0)
    by_chance = space.scope.absent(space.from_unit(rng.random((_CASE_PROBES, space.n))))
    allowed = space.scope.absent(space.sample(_CASE_PROBES, rng))
    doubts = {}
    for column, condition in space.scope.conditions.items():
        name = space.variables[column].name
        if allowed[:, column].all():
            doubts[condition.text] = f"{name} is absent from all of {_CASE_PROBES:,} random designs; look at its when"
        elif by_chance[:, column].mean() > _COMMON and not allowed[:, column].any():
            doubts[condition.text] = f"the rules seem to allow no design without {name}, which counts as 0 in a sum"
    return list(doubts.values())


def _contradiction(message: str, rules: Sequence[Rule]) -> Contradiction:
    return Contradiction(message.format(" and ".join(rule.words for rule in rules)), [rule.part for rule in rules])


def _refuse_nonlinear_equalities(space: Space) -> None:
    """Some hold by chance, such as `a * b == 0` or `floor(a) == 2`. Those are rules like any other."""
    continuous = {variable.name for variable in space.variables if is_continuous(variable)}
    for rule in space.rules:
        expression = rule.expression
        for left, op, right, _ in expression.comparisons:
            names = sorted((names_in(left) | names_in(right)) & continuous)
            if not isinstance(op, ast.Eq) or not names or (left, right) in expression.tolerances:
                continue
            U = np.random.default_rng(0).uniform(-_BEYOND, 1 + _BEYOND, (_PROBES, space.n))
            own = U[:, [space.scope.column_of[name] for name in names]]
            columns = space.scope.columns(space.in_box(U[((own > 0) & (own < 1)).any(axis=1)]))
            if not expression(columns, ast.Compare(left, [op], [right])).any():
                message = (
                    "{} is an equality that is not linear, which a search cannot hold exactly. Solve it for one of "
                    "its variables, remove that variable, and compute it in the template or as a formula. Or allow a "
                    "band, as 'abs(x * y - 5) <= 0.01' does for 'x * y == 5'"
                )
                raise _contradiction(message, [rule])
