"""What training has measured of each sensor on its own."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class SensorStatistics:
    """Every array is (sensors,)."""

    hold: np.ndarray  # rows for which a reading stands in for the next: slow sensors skip most rows
    longest_gap: np.ndarray  # rows between two readings, at the most
    longest_run: np.ndarray  # rows for which it has ordinarily kept one value, at the most
    spread: np.ndarray  # its standard deviation, or that of similar sensors if more
    bursty: np.ndarray  # bool: it rests at a floor and leaves it in bursts, as lamps, microphones and switches do
    smooth: np.ndarray  # bool: it changes little from row to row, against its spread, so a jump is unlike it
    burst: np.ndarray  # the widest ordinary range among similar bursty sensors, which any of them may come to show
    resolution: np.ndarray  # its usual smallest step
    usual_low: np.ndarray  # its lower decile
    collapse: np.ndarray  # how deep a sudden fall below that must be to count as a collapse
    low: np.ndarray  # the range in which it has ordinarily stayed
    high: np.ndarray
    lowest: np.ndarray  # the extremes of its healthy readings
    highest: np.ndarray
