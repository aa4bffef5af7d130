"""Run a model in a process of its own, and show it: pictures, curves, replicates and downloads."""
