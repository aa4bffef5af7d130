"""The ECM, and what stands in it or changes it."""
