"""Users' tables in, and CSV out."""
