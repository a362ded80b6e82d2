"""
The default optimizer: Bayesian optimization by expected hypervolume improvement, mixed with breeding.

The manual's page on the default optimizer gives the method in words. To follow the code, read in this order:

    optimizer     the loop: a Sobol start, then plans of designs that the model picks or that are bred
    results       the results on the scale of their front, and the parents among them
    picking       the picks of one model, step by step
    focus         which results that model learns from, and where improvement counts
    model         a Gaussian process for each objective and limit
    failures      one more, for where evaluations fail
    acquisition   the expected hypervolume improvement
    search        maximising it, with `descent` for the last stretch
    breeding      five ways to vary good designs
    allocation    how evaluations are shared between the model and those five

`tuning` has every value that the method depends on, each with its reason.
"""

from .optimizer import Auto, Surrogate

__all__ = ["Auto", "Surrogate"]
