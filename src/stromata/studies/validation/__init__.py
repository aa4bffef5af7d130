"""The comparison with Jiao and Torquato (2011)."""
