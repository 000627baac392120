"""What training has measured of each sensor on its own."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class SensorStatistics:
    """Every array is (sensors,), but `low` and `high`."""

    hold: np.ndarray  # rows for which a reading stands in for the next: slow sensors skip most rows
    longest_gap: np.ndarray  # rows between two readings, at the most
    longest_run: np.ndarray  # rows for which it has ordinarily kept one value, at the most
    spread: np.ndarray  # its standard deviation, or that of similar sensors if more
    bursty: np.ndarray  # bool: it rests at a floor and leaves it in bursts, as lamps, microphones and switches do
    smooth: np.ndarray  # bool: it changes little from row to row, against its spread, so a jump is unlike it
    resolution: np.ndarray  # its usual smallest step
    usual_low: np.ndarray  # its lower decile
    collapse: np.ndarray  # how deep a sudden fall below that must be to count as a collapse
    low: np.ndarray  # (2, sensors): the range of its level, a mean of several rows, in the last weeks and days
    high: np.ndarray
    level_spread: np.ndarray  # the standard deviation of that level, or more where similar sensors have had bursts
    lowest: np.ndarray  # the extremes of its healthy readings
    highest: np.ndarray
