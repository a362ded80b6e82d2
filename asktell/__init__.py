"""Multi-objective optimization for expensive simulations."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import archives
from .algorithms import ALGORITHMS, create, load, loads, register
from .algorithms.de import DE
from .algorithms.mmea import MMEA
from .algorithms.rivals.cpdea import CPDEA
from .algorithms.rivals.epsilon_moea import EpsilonMOEA
from .algorithms.rivals.midea import MIDEA
from .algorithms.rivals.moead import MOEAD
from .algorithms.rivals.nsga2 import NSGA2
from .algorithms.rivals.omni import Omni
from .algorithms.rivals.peda import PEDA
from .algorithms.rivals.r2_emoa import R2EMOA
from .algorithms.rivals.rm_meda import RMMEDA
from .algorithms.sobol import Sobol
from .algorithms.surrogate import Auto, Surrogate
from .algorithms.veda import VEDA
from .algorithms.vsd_moea import VSDMOEA
from .analysis.decision import pick
from .core.evaluations import Evaluations
from .core.fidelities import Level
from .core.optimizer import Optimizer
from .core.progress import Progress
from .definition.outputs import Constraint, Maximize, Minimize, Output
from .definition.problem import Problem
from .definition.variables import Choice, Integer, Real
from .errors import AsktellError, DamagedFileError
from .study import Recorded, Result, Study, Trial

if TYPE_CHECKING:
    from . import indicators, models, problems

__version__ = "0.2.0"

# Python started in a checkout imports this folder, not the installed one; there `adapters` lies beside it.
if (Path(__file__).parents[1] / "adapters" / "study_file.py").is_file():
    __path__.append(str(Path(__file__).parents[1]))

__all__ = [
    "ALGORITHMS",
    "CPDEA",
    "DE",
    "MIDEA",
    "MMEA",
    "MOEAD",
    "NSGA2",
    "PEDA",
    "R2EMOA",
    "RMMEDA",
    "VEDA",
    "VSDMOEA",
    "AsktellError",
    "Auto",
    "Choice",
    "Constraint",
    "DamagedFileError",
    "EpsilonMOEA",
    "Evaluations",
    "Integer",
    "Level",
    "Maximize",
    "Minimize",
    "Omni",
    "Optimizer",
    "Output",
    "Problem",
    "Progress",
    "Real",
    "Recorded",
    "Result",
    "Sobol",
    "Study",
    "Surrogate",
    "Trial",
    "archives",
    "create",
    "indicators",
    "load",
    "loads",
    "models",
    "pick",
    "problems",
    "register",
]

if not TYPE_CHECKING:  # a type checker that saw this would accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name in ("adapters", "indicators", "models", "problems"):  # loaded only if used
            return importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
