"""The reader of recordings that `import`, `replay` and `evaluate` share. Start at `reader.read`.

bytes -> forms/ -> Table -> times/, columns, keys -> extract -> spool -> Recording
"""
