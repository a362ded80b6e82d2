"""The built-in algorithms: the default, the papers' methods and their rivals."""

from .de import DE
from .mmea import MMEA
from .registry import ALGORITHMS, create, load, loads, register
from .rivals.cpdea import CPDEA
from .rivals.epsilon_moea import EpsilonMOEA
from .rivals.midea import MIDEA
from .rivals.moead import MOEAD
from .rivals.nsga2 import NSGA2
from .rivals.omni import Omni
from .rivals.peda import PEDA
from .rivals.r2_emoa import R2EMOA
from .rivals.rm_meda import RMMEDA
from .sobol import Sobol
from .surrogate import Auto, Surrogate
from .veda import VEDA
from .vsd_moea import VSDMOEA

__all__ = ["ALGORITHMS", "create", "load", "loads", "register"]

for _algorithm in (
    *(Auto, Surrogate, VEDA, VSDMOEA, MMEA, RMMEDA, DE, NSGA2, Sobol),
    *(MOEAD, R2EMOA, CPDEA, Omni, MIDEA, PEDA, EpsilonMOEA),
):
    register(_algorithm)
