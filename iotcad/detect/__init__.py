"""Arrays in, verdicts out: no clock, disk or network."""
