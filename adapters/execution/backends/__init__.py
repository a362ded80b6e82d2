"""The ways to evaluate a design: a Python function, or an external program."""
