"""What only the live daemon has: its loop, clock, signals, journal and systemd's notices."""
