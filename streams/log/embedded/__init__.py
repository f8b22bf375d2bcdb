"""The embedded log: one SQLite file, safe for a feeder, runners and readers at once."""
