"""Which sensors witness the same things."""
