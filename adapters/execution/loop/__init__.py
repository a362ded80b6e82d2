"""The driver's loop, which keeps the workers busy and records what they give."""
