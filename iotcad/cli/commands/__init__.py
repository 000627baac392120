"""One module per command; each defines `command`, and `PANEL`, its group in `--help`."""
