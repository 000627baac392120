"""The running node: its loop, schedule, reloads and alerts."""
