"""What the search needs to know of a simulator that is not given a design exactly as it was proposed."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from ..definition.problem import Problem


class Writing(Protocol):
    """How designs reach the simulator. Its answers for one design never change."""

    @property
    def problem(self) -> Problem:
        """The problem that it was made for."""

    @property
    def grids(self) -> Mapping[int, np.ndarray]:
        """For each column that is rounded to few values, those values in ascending order."""

    def written(self, x: np.ndarray) -> np.ndarray | None:
        """The design as it would be written, or None if that lies beyond the bounds."""

    def input_key(self, x: np.ndarray) -> int:
        """A number that is the same for designs that give the same input."""
