"""What training has measured of each sensor on its own."""

from dataclasses import dataclass

import numpy as np

LEVEL_ROWS = 16  # over which a level is averaged


@dataclass(frozen=True)
class SensorStatistics:
    """Every array is (sensors,)."""

    rows: np.ndarray  # on which it was known
    hold: np.ndarray  # rows for which a reading stands in for the next: slow sensors skip most rows
    longest_gap: np.ndarray  # rows between two readings, at the most
    longest_run: np.ndarray  # rows for which it has kept one value, away from the ends of its range
    longest_rest: np.ndarray  # the same, at any value
    still: np.ndarray  # the share of rows on which it did not change
    zeros: np.ndarray  # the share of rows on which it read exactly 0
    spread: np.ndarray  # its standard deviation, or that of similar sensors if more
    bursty: np.ndarray  # bool: it rests at a floor and leaves it in bursts, as lamps, microphones and switches do
    resolution: np.ndarray  # its usual smallest step
    low: np.ndarray  # the range of its level
    high: np.ndarray
    level_spread: np.ndarray  # the standard deviation of that level, or more where similar sensors have had bursts
    lowest: np.ndarray  # the extremes of its healthy readings
    highest: np.ndarray
    kind: np.ndarray  # from 0 up, and equal for the sensors of one unit, or of one last part of their names

    @property
    def floor(self) -> np.ndarray:
        """In spreads: a difference that is too small to mean anything."""
        return np.asarray(0.02 + 0.5 * self.resolution / self.spread)
