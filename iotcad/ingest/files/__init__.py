"""The reader of recordings that `import`, `replay` and `evaluate` share. Start at `reader.read`."""
