"""The SQLite file itself: its schema, its lock, opening it, and its failures."""
