"""The algorithms that the five papers compare themselves with."""
