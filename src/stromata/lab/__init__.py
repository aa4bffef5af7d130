"""All that reads or measures a user's files."""
