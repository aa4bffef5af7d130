"""Run the paper's experiments, and set the results beside its own."""
