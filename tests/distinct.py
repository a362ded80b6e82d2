"""The algorithms that a test of a short run has to go through."""

import asktell as at

# "surrogate" is "auto" without breeding, which starts at a hundred results. Until then the two are the same search, as
# tests/algorithms/test_contract.py checks.
DISTINCT_IN_SHORT_RUNS = [name for name in at.ALGORITHMS if name != "surrogate"]
