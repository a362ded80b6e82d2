"""The weights of a group of linear rules, of which most may be zero."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .linear_forms import LinearRule


class RuleMatrix:
    """
    (rules, variables). It does without SciPy, which is slow to import, and without BLAS, whose rounding of one row
    depends on how many there are.

    Attributes:
        rules: The row of each weight that is not zero, ascending.
        variables: Its column.
        weights: Its value.
    """

    def __init__(self, rules: Sequence[LinearRule], columns: np.ndarray) -> None:
        counts = [len(rule.columns) for rule in rules]
        self.shape = len(rules), len(columns)
        self.rules = np.repeat(np.arange(len(rules)), counts)
        self.variables = columns.searchsorted(np.concatenate([rule.columns for rule in rules]))
        self.weights = np.concatenate([rule.weights for rule in rules])
        self._starts = np.cumsum([0, *counts[:-1]])

    def sums(self, V: np.ndarray) -> np.ndarray:
        """(rows, rules)"""
        return self.reduced(np.add, V[:, self.variables] * self.weights)

    def counts(self, mask: np.ndarray) -> np.ndarray:
        """(rows, rules): how many of each rule's variables are in a mask like V."""
        return self.reduced(np.add, mask[:, self.variables].astype(int))

    def reduced(self, operation: np.ufunc, entries: np.ndarray) -> np.ndarray:
        """A value for each rule, from one for each of the `weights`."""
        return operation.reduceat(entries, self._starts, axis=-1)

    def dense(self, rules: np.ndarray) -> np.ndarray:
        """The rows in a mask."""
        matrix, is_kept = np.zeros((rules.sum(), self.shape[1])), rules[self.rules]
        matrix[(np.cumsum(rules) - 1)[self.rules[is_kept]], self.variables[is_kept]] = self.weights[is_kept]
        return matrix

    def sparse(self, entries: np.ndarray) -> Any:
        """A SciPy array with these in place of the `weights`."""
        from scipy.sparse import csr_array

        is_kept = entries != 0
        return csr_array((entries[is_kept], (self.rules[is_kept], self.variables[is_kept])), shape=self.shape)
