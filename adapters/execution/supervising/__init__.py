"""
What runs beside the solver, and needs no driver.

It has to start quickly. So it imports only `system` and the standard library, unless there is a `stop_if` to judge.
"""
