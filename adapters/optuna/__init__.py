"""An Optuna sampler backed by any asktell algorithm."""

from .sampler import AsktellSampler

__all__ = ["AsktellSampler"]
