"""The state folder: one SQLite database, whose tables are a stored format."""
