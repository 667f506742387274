"""One SQLite database, in which state and its evidence change together."""
