"""Processes that do runs, on this machine or on a cluster."""
