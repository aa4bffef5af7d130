"""Measures beyond the paper's five."""
