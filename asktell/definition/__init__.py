"""What is to be optimized, as plain data: variables, objectives, constraints and rules."""
