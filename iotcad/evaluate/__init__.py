"""Measures the detector on a recording, beside simple baselines."""
