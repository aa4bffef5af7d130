"""Fitting a scenario to measurements."""
