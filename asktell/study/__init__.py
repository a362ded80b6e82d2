"""An optimizer that lives in a folder: its journal, each process's replica of it, and its trials by name."""

from .study import Study
from .trials import Recorded, Result, Trial

__all__ = ["Recorded", "Result", "Study", "Trial"]
