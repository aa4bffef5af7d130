"""Regions, ECM and first tumors from a lab's images and tables."""
