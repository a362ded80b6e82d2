"""
The default optimizer: Bayesian optimization by expected hypervolume improvement, with trust regions and breeding.

The manual's page on the default optimizer gives the method in words. To follow the code, read in this order:

    optimizer       the hooks, with a `start` of even samples
    search          one search's state, and its plans
    strategy        what a strategy is given: the `results`, their `outputs`, and the risk of `failures`
    allocation      how the evaluations are shared among the strategies

    global_search   a fitted model of the whole space
    local_search    steps in a `trust_region`: from the front, and as restarts in other basins
    breeding        variation with no model

    guidance        with several fidelities: a second search at a cheap level, its `agreement`, and `confirming`

Each strategy with a model builds an acquisition over a `window`, and has `asktell.acquisition` maximize it.
"""

from .optimizer import Auto, Surrogate

__all__ = ["Auto", "Surrogate"]
