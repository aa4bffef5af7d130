"""Formulas: read from text into a list of instructions, which compiled code evaluates."""
