"""The run folder: write, read and resume."""
