"""Cell types and rules for models that are written in TOML alone."""
