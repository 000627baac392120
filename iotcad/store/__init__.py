"""What a node keeps: the SQLite log and the model generations."""
