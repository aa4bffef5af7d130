"""Users' tables and images."""
