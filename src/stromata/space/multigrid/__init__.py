"""Solve the equations of diffusion on any lattice, with work only where the solution changes."""
