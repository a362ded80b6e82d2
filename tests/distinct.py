"""The algorithms that a test of a short run has to go through."""

import pytest

import asktell as at

# They exist for comparison, and share most of their code with NSGA-II, which stands for them among the quick tests.
OTHER_RIVALS = {name for name, kind in at.ALGORITHMS.items() if ".rivals." in kind.__module__} - {"nsga2"}

# "surrogate" is "auto" without breeding, which starts at a hundred results. Until then the two are the same search, as
# tests/algorithms/test_contract.py checks.
DISTINCT_IN_SHORT_RUNS = [
    pytest.param(name, marks=[pytest.mark.slow] if name in OTHER_RIVALS else [])
    for name in at.ALGORITHMS
    if name != "surrogate"
]
