"""A short gradient descent on the model. Random moves alone crawl along the ridges where constraints meet."""

import contextlib
import warnings
from collections.abc import Callable

import numpy as np

from ...definition.space import Space

_PROBE = 2e-4


def descent(space: Space, start: np.ndarray, values: Callable[[np.ndarray], np.ndarray], steps: int) -> np.ndarray:
    """
    The designs that SLSQP visits from `start`, moving the continuous variables within the rules.

    `values` gives, for rows of designs, a row of costs followed by rows of margins that must not be negative.
    """
    from scipy.optimize import minimize

    free = np.flatnonzero(space.step == 0)
    visited: dict[bytes, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def at(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The design, the values there, and their slopes."""
        if x.tobytes() not in visited:
            design, probe = start.copy(), np.where(x > 1 - _PROBE, -_PROBE, _PROBE)
            design[free] = np.where(np.abs(x - 0.5) > 0.5 - 1e-9, np.rint(x), x)
            U = np.vstack([design, design + probe[:, None] * np.eye(space.n)[free]])
            rules = space.rule_margins(U)
            found = np.vstack([values(U), rules - 0.01 * np.ptp(rules, axis=1, keepdims=True)])
            if len(visited) > steps or not np.isfinite(found).all():
                raise StopIteration
            visited[x.tobytes()] = design, found[:, 0].copy(), (found[:, 1:] - found[:, :1]) / probe
        return visited[x.tobytes()]

    limits = {"type": "ineq", "fun": lambda x: at(x)[1][1:], "jac": lambda x: at(x)[2][1:]}
    with contextlib.suppress(StopIteration), warnings.catch_warnings(action="ignore"):
        if len(free):
            first = start[free].clip(0, 1)
            minimize(
                lambda x: (at(x)[1][0], at(x)[2][0].copy()),
                first,
                jac=True,
                method="SLSQP",
                bounds=[(0, 1)] * len(free),
                constraints=[limits] if len(at(first)[1]) > 1 else [],
                tol=1e-4,
            )
    return np.array([design for design, _, _ in visited.values()]).reshape(-1, space.n)
