"""Image formats, and an image's place in space."""
