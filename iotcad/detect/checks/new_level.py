"""A level outside the sensor's ordinary range. The range follows slow changes, so a season is no event."""

import numpy as np

from iotcad.detect.statistics import SensorStatistics

ROWS = 6  # for which the level must have lasted
FOLLOW_ROWS = 400  # the time constant with which the range follows the readings
MARGIN = 0.5  # widths of the range, beyond either end
LEAST_SPREADS = 2.0


class OrdinaryRange:
    """Every array is (sensors,)."""

    def __init__(self, statistics: SensorStatistics) -> None:
        low, high = self._trained = statistics.low, statistics.high
        self.low, self.high = low.copy(), high.copy()
        self._limit = np.max([MARGIN * (high - low), LEAST_SPREADS * statistics.spread, statistics.burst], axis=0)

    def score(self, readings: np.ndarray) -> np.ndarray:
        """How far all of the latest ROWS lie beyond the range; 1 is the limit. `readings` has the latest first."""
        latest = readings[:ROWS]
        return np.asarray(np.fmax(np.maximum(latest.min(0) - self.high, self.low - latest.max(0)), 0) / self._limit)

    def follow(self, values: np.ndarray) -> None:
        """Moves each end towards the value if that lies beyond, or else back to where training put it."""
        rate = np.isfinite(values) / FOLLOW_ROWS
        self.low += rate * (np.fmin(values, self._trained[0]) - self.low)
        self.high += rate * (np.fmax(values, self._trained[1]) - self.high)

    def include(self, readings: np.ndarray, sensors: np.ndarray) -> None:
        """Widens these sensors' ranges at once to their (rows, sensors) readings."""
        self.low[sensors] = np.fmin(self.low, np.fmin.reduce(readings))[sensors]
        self.high[sensors] = np.fmax(self.high, np.fmax.reduce(readings))[sensors]
