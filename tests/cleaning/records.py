"""A small record with known faults."""

import numpy as np
import pandas as pd

ROWS = 1500
OFFSET, STUCK, DRIFT, GLITCH, EVENT = slice(0, 90), slice(300, 380), slice(700, 1000), 1100, slice(1300, 1340)


def truth(rows=ROWS, seed=0):
    """Five thermometers in one room, with a fire late in the record."""
    random, row = np.random.default_rng(seed), np.arange(rows)
    room = 20 + np.sin(row / 30) + 0.3 * np.sin(row / 7)
    room[EVENT] += 8 * np.hanning(EVENT.stop - EVENT.start)
    times = pd.date_range("2026-03-01", periods=rows, freq="10min", name="time")
    return pd.DataFrame({name: random.normal(room, 0.02).round(3) for name in "abcde"}, times)


def faulty():
    """The first rows are faulty too."""
    readings = truth()
    readings.iloc[OFFSET, 0] += 3
    readings.iloc[STUCK, 1] = readings.iloc[STUCK.start - 1, 1]
    readings.iloc[DRIFT, 2] += np.linspace(0, 2, DRIFT.stop - DRIFT.start)
    readings.iloc[GLITCH, 3] = 4433
    return readings.round(3)
