"""Hooks, scenarios, the lattice, state, random streams and the step loop. No biology."""
