"""Readings: stored, packed into blocks, read back as arrays, and deleted when they are old."""
