"""Running simulations. `running` and `monitoring` are the driver's ways in, and `supervisor` is that of a node."""
