"""Additions to the paper's own rules."""
