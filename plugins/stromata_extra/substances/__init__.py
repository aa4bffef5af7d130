"""Substances that diffuse, and the vessels that supply them."""
