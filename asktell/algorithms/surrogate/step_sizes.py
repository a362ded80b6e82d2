"""How far a local step from each result may go."""

from dataclasses import dataclass

import numpy as np

from ...points import no_rows
from .allocation import centre_ids
from .results import ScaledResults
from .tuning import STEPS


@dataclass
class StepSizes:
    """
    A step's length is its centre's own size times a factor that all share. Checkpoints store it.

    The own sizes tell a stalled stretch of the front from one that moves. They cannot follow the problem's scale,
    because the front's members change too quickly; the factor does that.
    """

    ids: np.ndarray = no_rows()  # of the results, ascending
    sizes: np.ndarray = no_rows()
    factor: float = 1.0

    def lengths(self, ids: np.ndarray) -> np.ndarray:
        return self.factor * self._own(ids)

    def learn(self, results: ScaledResults, n_old: int) -> None:
        """From the rows of `results` after the first `n_old`."""
        points = results.points
        sizes, succeeded = self._own(points.ids), results.gains > 0

        # A result from another source starts with the size that is usual among the parents.
        old_parents = results.parents[results.parents < n_old]
        if len(old_parents):
            sizes[n_old:] = np.median(sizes[old_parents])

        row_of = {id: row for row, id in enumerate(points.ids.tolist())}
        surplus = 0.0
        for row, centre_id in enumerate(centre_ids(points.tags[n_old:]).tolist(), n_old):
            centre = row_of.get(centre_id)
            if centre is None:
                continue
            surplus += succeeded[row] - STEPS.success_rate
            if succeeded[row]:
                sizes[row] = min(sizes[centre] * STEPS.after_success, STEPS.largest)
            else:
                sizes[row] = sizes[centre] * STEPS.after_failure
                sizes[centre] = max(sizes[centre] * STEPS.centre_after_failure, STEPS.least)

        # The success rule of evolution strategies: lengthen the steps while many succeed, and shorten them otherwise.
        change = np.clip(STEPS.factor_rate * surplus, -STEPS.largest_log_change, STEPS.largest_log_change)
        self.factor = float(np.clip(self.factor * np.exp(change), *STEPS.factor_range))
        order = points.ids.argsort()
        self.ids, self.sizes = points.ids[order], sizes[order]

    def _own(self, ids: np.ndarray) -> np.ndarray:
        if not len(self.ids):
            return np.full(len(ids), STEPS.first)
        places = np.minimum(self.ids.searchsorted(ids), len(self.ids) - 1)
        return np.where(self.ids[places] == ids, self.sizes[places], STEPS.first)
