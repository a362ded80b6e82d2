"""Whether a design that breaks rules does so only as far as the rounding of its values can explain."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from .linear_forms import LinearRule
from .rules import Rule, shortfalls
from .scope import Scope

_MOST_NUMBERS = 2**22  # in the moved designs that are held at one time


def is_within_leeway(
    scope: Scope, rules: Sequence[Rule], linear: Sequence[LinearRule], X: np.ndarray, slack: np.ndarray
) -> np.ndarray:
    """A rule's leeway is the sum of what each variable's `slack` can do to its shortfall. Both arrays are alike."""
    missed = shortfalls(rules, scope.columns(X), len(X))
    leeway, forms = np.zeros(missed.shape), defaultdict(list)
    for each in linear:
        forms[each.rule].append(each)
    others, present_slack = [], slack * ~scope.absent(X)
    for index in np.flatnonzero(missed.any(axis=1)).tolist():
        match forms[rules[index]]:
            case [only] if only.is_whole_rule:
                leeway[index] = present_slack[:, only.columns] @ np.abs(only.weights)
            case _:
                others.append(index)
    if others:
        leeway[others] = _by_trial(scope, [rules[index] for index in others], X, slack, missed[others])
    return np.all(missed <= leeway, axis=0)


def _by_trial(scope: Scope, rules: Sequence[Rule], X: np.ndarray, slack: np.ndarray, missed: np.ndarray) -> np.ndarray:
    names = scope.deciding_names.union(*(rule.expression.names for rule in rules))
    used = np.flatnonzero(np.array([name in names for name in scope.column_of]) & slack.any(axis=0))
    leeway, at_once = np.zeros(missed.shape), max(_MOST_NUMBERS // (2 * X.size), 1)
    for start in range(0, len(used), at_once):
        columns = used[start : start + at_once]
        moved = np.tile(X, (2, len(columns), 1, 1))
        for side, sign in zip(moved, (1, -1), strict=True):
            side[np.arange(len(columns)), :, columns] += sign * slack[:, columns].T
        rows = moved.reshape(-1, X.shape[1])
        after = shortfalls(rules, scope.columns(rows), len(rows)).reshape(len(rules), *moved.shape[:3])
        with np.errstate(invalid="ignore"):  # a rule may fall short by infinity
            leeway += np.abs(after - missed[:, None, None]).max(axis=1).sum(axis=1)
    return leeway
