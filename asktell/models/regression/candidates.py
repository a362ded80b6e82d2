"""The kinds of model that compete for an output. Each maps warped inputs Z to the warped, standardised output t."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from msgspec import Struct

from ..posterior import Posterior


class CandidateTuning(Struct, frozen=True):
    # A polynomial has the highest degree that gives at most this many terms, and at most this share of the rows.
    # The first bounds the time, which grows with the cube of the terms; 30 variables have 495 of degree two.
    most_terms: int = 500
    terms_per_row: float = 0.8
    highest_degree: int = 4  # beyond that, it swings wildly outside the data
    most_cells: int = 20_000_000  # rows times terms: 160 MB. Beyond that it learns from a sample
    # The ridge penalties to try, as shares of the largest eigenvalue: from an exact fit to little but the mean.
    penalties: tuple[float, ...] = (1e-12, 1e-9, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1, 1, 100)
    # Below this many rows the trees are a forest, which is checked on the rows that each tree did not see. From
    # there on they are boosted, which is quicker and finds jumps better, but needs rows set aside.
    boosting_rows: int = 250
    forest_size: int = 20  # every row is then almost sure to be unseen by several trees
    most_inputs: int = 12  # that a split of the forest chooses among, or a third of all if that is more
    set_aside: float = 0.2
    # Boosting has a round for so many rows, within these limits, and a leaf in each tree for so many.
    rows_per_round: int = 16
    rounds: tuple[int, int] = (50, 200)
    rows_per_leaf: int = 150
    leaves: tuple[int, int] = (6, 31)
    least_in_leaf: int = 5
    learning_rate: float = 0.25  # high, since the rounds are few
    rows_per_bin: int = 8  # finer bins cost time, and so few rows could not place a jump more exactly


CANDIDATES = CandidateTuning()
FOREST, BOOSTED = TREES = "random forest", "boosted trees"
_BINS = (32, 255)  # the second is scikit-learn's limit
_MOST_LEVERAGE = 1 - 1e-9


class Candidate(Struct, frozen=True):
    """
    A fitted model.

    Attributes:
        kind: Its name, as users read it.
        mean: From Z to t.
        errors: At each of the rows that judge the contest, when that row is left out. NaN where it was not.
        complete: Fits it again with any rows that were set aside.
    """

    kind: str
    mean: Callable[[np.ndarray], np.ndarray]
    errors: np.ndarray
    complete: Callable[[], Any] | None = None


def gaussian_process(posterior: Posterior) -> Candidate:
    return Candidate("Gaussian process", posterior.mean, posterior.errors()[:, 0])


class Polynomials:
    """Ridge regression on fixed inputs. One decomposition serves every output and every penalty."""

    def __init__(self, Z: np.ndarray, judges: np.ndarray) -> None:
        self._expand = _expansion(*Z.shape)
        width = self._expand(Z[:1]).shape[1]
        n_rows = min(len(Z), CANDIDATES.most_cells // width)
        self._rows = np.union1d(judges, np.linspace(0, len(Z) - 1, n_rows).astype(int))
        self._judges = self._rows.searchsorted(judges)
        terms = self._expand(Z[self._rows])
        self._centre = terms.mean(axis=0)
        terms -= self._centre
        if width <= len(terms):
            self._eigenvalues, self._axes = np.linalg.eigh(terms.T @ terms)
        else:
            _, singular_values, transposed = np.linalg.svd(terms, full_matrices=False)
            self._eigenvalues, self._axes = singular_values**2, transposed.T
        self._scores = terms @ self._axes

    def fitted(self, t: np.ndarray) -> Candidate:
        """With the penalty that has the least leave-one-out error, which is the residual over 1 - leverage."""
        t = t[self._rows]
        level, judged = t.mean(), self._scores[self._judges]
        penalties = np.array(CANDIDATES.penalties) * (self._eigenvalues.max() or 1)
        shrinkage = 1 / (self._eigenvalues.clip(0)[:, None] + penalties)  # (axes, penalties)
        coefficients = shrinkage * ((t - level) @ self._scores)[:, None]
        leverages = np.minimum(judged**2 @ shrinkage + 1 / len(t), _MOST_LEVERAGE)
        errors = (t[self._judges, None] - level - judged @ coefficients) / (1 - leverages)
        best = (errors**2).sum(axis=0).argmin()
        weights = self._axes @ coefficients[:, best]
        mean = functools.partial(_polynomial_mean, self._expand, weights, level - self._centre @ weights)
        return Candidate("polynomial", mean, errors[:, best])


def _polynomial_mean(expand: Callable, weights: np.ndarray, level: float, Z: np.ndarray) -> np.ndarray:
    return expand(Z) @ weights + level


def _expansion(rows: int, d: int) -> Callable[[np.ndarray], np.ndarray]:
    """Where not even the products of pairs can be afforded, the terms are the inputs and their squares."""
    from sklearn.preprocessing import PolynomialFeatures

    most = min(CANDIDATES.most_terms, CANDIDATES.terms_per_row * rows)
    for degree in range(CANDIDATES.highest_degree, 1, -1):
        if math.comb(d + degree, degree) - 1 <= most:
            return functools.partial(_products, PolynomialFeatures(degree, include_bias=False).fit(np.zeros((1, d))))
    return functools.partial(_powers, 2 if 2 * d <= most else 1)


def _products(features: Any, Z: np.ndarray) -> np.ndarray:
    return features.transform(2 * Z)


def _powers(degree: int, Z: np.ndarray) -> np.ndarray:
    return np.hstack([(2 * Z) ** power for power in range(1, degree + 1)])


def trees(Z: np.ndarray, t: np.ndarray, judges: np.ndarray) -> Candidate:
    return _forest(Z, t, judges) if len(Z) < CANDIDATES.boosting_rows else _boosted(Z, t, judges)


def _forest(Z: np.ndarray, t: np.ndarray, judges: np.ndarray) -> Candidate:
    from sklearn.ensemble import RandomForestRegressor

    inputs = min(max(CANDIDATES.most_inputs, Z.shape[1] // 3), Z.shape[1])
    forest = RandomForestRegressor(CANDIDATES.forest_size, max_features=inputs, random_state=0).fit(Z, t)
    guesses = np.array([tree.predict(Z) for tree in forest.estimators_])
    is_unseen = np.array([np.bincount(rows, minlength=len(Z)) == 0 for rows in forest.estimators_samples_])
    errors = t - (guesses * is_unseen).sum(axis=0) / is_unseen.sum(axis=0)  # NaN for a row that every tree saw
    return Candidate(FOREST, forest.predict, errors[judges])


def _boosted(Z: np.ndarray, t: np.ndarray, judges: np.ndarray) -> Candidate:
    from sklearn.ensemble import HistGradientBoostingRegressor

    boosting = HistGradientBoostingRegressor(
        learning_rate=CANDIDATES.learning_rate,
        max_iter=int(np.clip(len(Z) // CANDIDATES.rows_per_round, *CANDIDATES.rounds)),
        max_leaf_nodes=int(np.clip(len(Z) // CANDIDATES.rows_per_leaf, *CANDIDATES.leaves)),
        max_bins=int(np.clip(len(Z) // CANDIDATES.rows_per_bin, *_BINS)),
        min_samples_leaf=CANDIDATES.least_in_leaf,
        early_stopping=False,
        random_state=0,
    )
    count = min(round(CANDIDATES.set_aside * len(Z)), len(judges))
    aside = np.random.default_rng(0).permutation(len(judges))[:count]
    boosting.fit(np.delete(Z, judges[aside], axis=0), np.delete(t, judges[aside]))
    errors = np.full(len(judges), np.nan)
    errors[aside] = t[judges[aside]] - boosting.predict(Z[judges[aside]])
    return Candidate(BOOSTED, boosting.predict, errors, functools.partial(boosting.fit, Z, t))
