"""The two ways in which the ledger changes, as records: designs are asked, and rows get another state."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct


class Proposed(Struct, frozen=True):
    """New designs, to become pending."""

    ids: np.ndarray
    X: np.ndarray
    levels: np.ndarray
    designs: np.ndarray  # as in the ledger
    tags: np.ndarray
    wanted: int  # how many the algorithm was asked for
    dry: bool  # whether the space ran out of new designs
    fit_error: str | None = None  # why the algorithm had to do without its model
    dequeued: int = 0  # how many of the queue's first designs are dealt with, although rounding has changed them
    baseline: bool = False  # whether the first design is the baseline, which rounding may have changed


class Rows(Struct, frozen=True):
    """What some designs have come to. An id that the ledger does not have yet is outside data."""

    ids: np.ndarray
    X: np.ndarray
    levels: np.ndarray
    status: np.ndarray
    F: np.ndarray  # NaN where there is no value
    G: np.ndarray
    reasons: list[str]  # read for the failures only
    errors: np.ndarray | None = None  # as in the ledger
    rejected: Sequence[int] = ()  # the ids among these that a screen has turned down
