"""The metrics of real images."""
