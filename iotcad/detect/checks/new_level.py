"""A level outside the range that the sensor has kept.

A new level lies far outside the range of the last weeks. A swing only just leaves that, but lies far outside the range
of the last day or two. Both ranges take in each level LAG_ROWS later, so a season is neither.
"""

import numpy as np

from iotcad.detect.checks.check import ROW, Cause, margin_factor
from iotcad.detect.statistics import SensorStatistics

ROWS = 16  # over which a level is averaged
LAG_ROWS = 96  # before a level enters the ranges, so that a change is not compared with its own start
MARGINS = np.array([[0.4], [1.2]])  # widths of the long and of the recent range, beyond either end
LEAST_SPREADS = 1.4, 0.9  # standard deviations, added to each margin in quadrature
RECENT_SECONDS, RECENT_ROWS = 1.5 * 86_400, 200  # the time constant with which the recent range shrinks: the longer
LONG = 10  # times that, for the long range, which so outlasts a weekend
BLAMED = 2.5  # the score from which a new level that the predictors contradict is a fault
CAUSE_ROWS = [ROW[it] for it in (Cause.NEW_LEVEL, Cause.LEVEL, Cause.FORECAST_ERROR, Cause.PEER_ERROR)]


def memory_rows(period: float) -> np.ndarray:
    """Of the long and of the recent range."""
    return np.array([LONG, 1]) * max(RECENT_SECONDS / period, RECENT_ROWS)


def mean_level(readings: np.ndarray) -> np.ndarray:
    """The interquartile mean of the first ROWS: noise averages out, and a spike does not count. NaN after a gap."""
    return np.asarray(np.sort(readings[:ROWS], axis=0)[ROWS // 4 : -ROWS // 4].sum(0) / (ROWS // 2))


def by_cause(scores: np.ndarray, contradicted: np.ndarray) -> np.ndarray:
    """Divides the scores among CAUSE_ROWS, by the share of each sensor's level that its predictors contradict."""
    (new, swing), shared = scores, 1 - contradicted
    return np.array([new * shared, new * contradicted / BLAMED, swing * shared, swing * contradicted])


class OrdinaryRanges:
    """`low` and `high` are (2, sensors): the long range, then the recent one. `readings` have the latest first."""

    def __init__(self, statistics: SensorStatistics, period: float) -> None:
        self.low, self.high = statistics.low, statistics.high
        self._least = np.array(LEAST_SPREADS)[:, None] * [statistics.level_spread, statistics.spread]
        self._rates = 1 / memory_rows(period)[:, None]

    def scores(self, readings: np.ndarray, sensitivity: float = 1.0) -> np.ndarray:
        """(new level and swing, sensors); 1 is the limit."""
        level = mean_level(readings)
        beyond = np.fmax(np.maximum(level - self.high, self.low - level), 0)
        if not beyond[0].any():
            return np.zeros_like(beyond)
        limits = np.hypot(MARGINS * margin_factor(sensitivity) * (self.high - self.low), self._least / sensitivity)
        return np.asarray(beyond * (beyond[0] > 0) / limits)

    def follow(self, readings: np.ndarray, abnormal: np.ndarray) -> None:
        """While a level is unknown or `abnormal`, the recent range returns to the long one."""
        level = np.where(abnormal, np.nan, mean_level(readings[LAG_ROWS:]))
        ends = np.array([self.low, self.high])
        low, high = ends + self._rates * (np.where(np.isnan(level), ends[:, :1], level) - ends)
        self.low, self.high = np.fmin(level, low), np.fmax(level, high)

    def include(self, readings: np.ndarray, sensors: np.ndarray) -> None:
        """Widens these sensors' ranges at once to all their levels in `readings`."""
        levels = np.where(sensors, mean_level(readings.reshape(-1, ROWS, len(sensors)).swapaxes(0, 1)), np.nan)
        self.low, self.high = np.fmin(self.low, np.fmin.reduce(levels)), np.fmax(self.high, np.fmax.reduce(levels))
