"""Gaussian processes and warps."""
