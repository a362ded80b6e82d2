"""Algorithms side by side on the built-in problems."""
