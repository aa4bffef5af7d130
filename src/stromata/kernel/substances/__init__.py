"""Declared substances advance together, in sub-steps that an error estimate chooses."""
