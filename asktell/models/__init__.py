"""
Gaussian processes and warps, usable without an optimizer.

`kernel` defines the covariance, `likelihood` fits its parameters, and `posterior` predicts. `warps` changes the
scales of inputs and outputs, and `selection` chooses among the warps. `families` finds the few directions that
matter among many like variables, and `local` is a cheap model around one design.
`gaussian_process` is the plain way in.
"""

from .gaussian_process import GaussianProcess
from .warps import OutputWarp

__all__ = ["GaussianProcess", "OutputWarp"]
