"""The slow time scale of a fast node: the same detector on hourly means, and the assessment of health."""
