"""Wins, losses and ties between algorithms, by the tests of the VSD-MOEA paper."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

LEVEL = 0.05


def hommel(p: Sequence[float]) -> np.ndarray:
    """Hommel's (1988) adjusted p-values: for each, the largest Simes p-value of any family that holds it."""
    values = np.asarray(p, dtype=float)
    adjusted = values.copy()
    for i, value in enumerate(values):
        others = np.sort(np.delete(values, i))
        for start in range(len(others)):  # the worst family of each size joins it to the largest others
            family = np.sort([value, *others[start:]])
            adjusted[i] = max(adjusted[i], (family * len(family) / np.arange(1, len(family) + 1)).min())
    return adjusted


def contest(scores: Mapping[str, Sequence[float]]) -> tuple[float, dict[str, dict[str, int]]]:
    """
    The Kruskal-Wallis p-value, and each name's wins, losses and ties. Higher scores are better.

    If that p-value is significant, every pair has a Mann-Whitney test with Hommel's correction, and a
    significant one is won by the higher mean.
    """
    from scipy import stats

    tally = {name: {"wins": 0, "losses": 0, "ties": 0} for name in scores}
    pairs = list(itertools.combinations(scores, 2))
    overall, adjusted = 1.0, np.ones(len(pairs))
    if pairs and len({value for values in scores.values() for value in values}) > 1:
        overall = float(stats.kruskal(*scores.values()).pvalue)
    if overall < LEVEL:
        adjusted = hommel(
            np.nan_to_num([stats.mannwhitneyu(scores[a], scores[b]).pvalue for a, b in pairs], nan=1).tolist()
        )
    for pair, p in zip(pairs, adjusted, strict=True):
        worse, better = sorted(pair, key=lambda name: float(np.mean(scores[name])))
        tally[better]["wins" if p < LEVEL else "ties"] += 1
        tally[worse]["losses" if p < LEVEL else "ties"] += 1
    return overall, tally
