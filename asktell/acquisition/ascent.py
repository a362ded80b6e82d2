"""
A short gradient ascent of an acquisition by SLSQP (Kraft 1988), within its margins, a region and the rules.

Its own variables x are those in which the region is a unit ball, so that a narrow valley costs no extra steps:
the design is `start + x @ axes`.
"""

import contextlib
import warnings

import numpy as np
from msgspec import Struct

from ..models.model import Query
from .region import Region
from .scores import Acquisition
from .tuning import MAXIMIZER

_PROBE = 1e-5  # the step of a finite difference, as a share of the region's width
_LEAST_PROBE = 1e-11
_RULE_MARGIN = 0.1  # of a rule's change over a probe, so that rounding does not break it
_ON_BOUND = 1e-10  # a value this near to a bound is put on it
_MARGIN_TOLERANCE = 1e-6


class _Finished(Exception):
    """Ends SLSQP from inside: the steps are used up, or the model gave no number."""


class _Visit(Struct, frozen=True):
    values: np.ndarray  # the cost, then the margins, then the gaps in any equalities
    slopes: np.ndarray  # (values, axes)


def ascend(
    acquisition: Acquisition, region: Region, start: np.ndarray, steps: int, relaxed: bool = False
) -> np.ndarray:
    """The designs on the way, in at most so many steps. If `relaxed`, ordered discrete variables move freely too."""
    space = region.space
    is_absent = space.scope.absent(space.in_box(start[None]))[0]
    free = np.flatnonzero((~space.unordered if relaxed else space.step == 0) & ~is_absent)
    if not len(free):
        return np.empty((0, space.n))
    ascent = _Ascent(acquisition, region, start, free, steps)
    with contextlib.suppress(_Finished), warnings.catch_warnings(action="ignore"):
        ascent.run()
    return np.array(ascent.designs)


class _Ascent:
    def __init__(
        self, acquisition: Acquisition, region: Region, start: np.ndarray, free: np.ndarray, steps: int
    ) -> None:
        self._steps = steps
        self._acquisition, self._region, self._start, self._free = acquisition, region, start, free
        self._axes = region.axes if len(free) == len(region.axes) else region.axes_along(free)
        least_probes = np.maximum(region.space.level_steps(1, start[None])[0, free], _LEAST_PROBE)
        self._probes = np.maximum(_PROBE / np.linalg.norm(region.stretch[free], axis=1), least_probes)
        self._n_equalities = len(region.space.equality_gaps(start[None]))
        self._visits: dict[bytes, _Visit] = {}
        self.designs: list[np.ndarray] = []

        # The bounds that lie within reach, each as a margin that is linear in x.
        along, centre = self._axes[:, free].T, region.centre[free]
        widths = np.tile(np.linalg.norm(along, axis=1), 2)
        is_in_reach = np.append(centre, 1 - centre) < widths
        self._bound_margins = (np.append(start[free], 1 - start[free]) / widths)[is_in_reach]
        self._bound_slopes = (np.vstack([along, -along]) / widths[:, None])[is_in_reach]

    def run(self) -> None:
        from scipy.optimize import minimize

        origin = np.zeros(len(self._free))
        first = self._visit(origin)
        # SLSQP's first step is as long as the gradient, and it has one tolerance for the cost and the margins.
        cost_scale = MAXIMIZER.first_step / max(float(np.linalg.norm(first.slopes[0])), _MARGIN_TOLERANCE)
        tolerance = MAXIMIZER.tolerance * cost_scale
        margin_scale = tolerance / _MARGIN_TOLERANCE

        def constraint(kind: str, rows: slice) -> dict:
            return {
                "type": kind,
                "fun": lambda x: margin_scale * self._visit(x).values[rows],
                "jac": lambda x: margin_scale * self._visit(x).slopes[rows],
            }

        end = len(first.values) - self._n_equalities
        equalities = [constraint("eq", slice(end, None))] if self._n_equalities else []
        minimize(
            lambda x: cost_scale * self._visit(x).values[0],
            origin,
            jac=lambda x: cost_scale * self._visit(x).slopes[0],
            method="SLSQP",
            constraints=[constraint("ineq", slice(1, end)), *equalities],
            tol=tolerance,
        )

    def _visit(self, x: np.ndarray) -> _Visit:
        """One call to the acquisition gives all values and their slopes, which SLSQP asks for one by one."""
        if x.tobytes() not in self._visits:
            if not np.isfinite(x).all():
                raise _Finished
            exact = self._start + x @ self._axes
            design = np.where(np.abs(exact - 0.5) > 0.5 - _ON_BOUND, exact > 0.5, exact)
            self.designs.append(design)
            if len(self.designs) > self._steps:
                raise _Finished
            values, slopes = self._differenced(design)

            offset = (exact - self._region.centre) @ self._region.stretch
            in_region, region_slopes = 1 - offset @ offset, -2 * self._axes @ (self._region.stretch @ offset)
            in_bounds = self._bound_margins + self._bound_slopes @ x
            self._visits[x.tobytes()] = _Visit(
                np.concatenate([values[:1], [in_region], in_bounds, values[1:]]),
                np.vstack([slopes[:1], region_slopes, self._bound_slopes, slopes[1:]]),
            )
        return self._visits[x.tobytes()]

    def _differenced(self, design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cost, the margins and the gaps, with their slopes by x. The probes go inwards, to keep to the bounds."""
        space, free = self._region.space, self._free
        probes = np.where(design[free] > 0.5, -self._probes, self._probes)
        U = np.tile(design, (len(free) + 1, 1))
        U[1 + np.arange(len(free)), free] += probes

        score = self._acquisition(Query(U, is_stencil=True))
        rules, gaps = space.rule_margins(U), space.equality_gaps(U)
        rules = rules - _RULE_MARGIN * np.ptp(rules, axis=1, keepdims=True)
        values = np.vstack([-score.log_gain, score.margins.T, rules, gaps])
        if len(gaps) != self._n_equalities or not np.isfinite(values).all():
            raise _Finished
        return values[:, 0], (values[:, 1:] - values[:, :1]) / probes @ self._axes[:, free].T
