"""Runs over a grid or a Latin hypercube."""
