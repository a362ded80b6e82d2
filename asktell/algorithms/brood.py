"""Proposals made together and asked over several calls."""

from dataclasses import dataclass

import numpy as np

from ..core.screening import Proposal, tagged
from ..points import no_rows


@dataclass
class Brood:
    U: np.ndarray = no_rows()
    tags: np.ndarray = no_rows()

    def __len__(self) -> int:
        return len(self.U)

    def add(self, proposal: Proposal) -> None:
        U, tags = tagged(proposal)
        if len(self):
            U, tags = np.concatenate([self.U, U]), np.concatenate([self.tags, tags])
        self.U, self.tags = U, tags

    def take(self, n: int) -> tuple[np.ndarray, np.ndarray]:
        taken = self.U[:n], self.tags[:n]
        self.U, self.tags = self.U[n:], self.tags[n:]
        return taken
