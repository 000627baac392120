"""Drift over months: each measurement's bias against its peers, from hourly means."""
