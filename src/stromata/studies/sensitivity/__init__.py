"""Which keys matter."""
