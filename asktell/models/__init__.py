"""
Gaussian processes and warps, usable without an optimizer.

There is one Gaussian process: `kernel` defines its covariance, `likelihood` fits its parameters, and `posterior`
predicts. `encoding` makes its inputs, with the trends of `families`, and `warps` its outputs. `selection` chooses among
those. `model` is the interface that a search sees. `local`, `noisy` and `correction` put the process to three uses:
around one design, for outputs that scatter, and between two levels of fidelity.

`gaussian_process` is the plain way in. `regression` chooses and checks the models that users question, and `regressor`
offers those to scikit-learn.
"""

from typing import TYPE_CHECKING, Any

from .gaussian_process import GaussianProcess
from .warps import OutputWarp

if TYPE_CHECKING:
    from .regressor import Regressor

__all__ = ["GaussianProcess", "OutputWarp", "Regressor"]

if not TYPE_CHECKING:  # a type checker that saw this would accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name != "Regressor":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from .regressor import Regressor  # only now, since it imports scikit-learn

        return Regressor
