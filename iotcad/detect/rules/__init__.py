"""What needs no judgement: a configured range or rate, an impossible value, and silence."""
