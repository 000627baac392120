"""Bounds that need no model: a configured range, a configured rate of change, and what the unit makes impossible."""

from collections.abc import Sequence
from math import inf

import numpy as np

from iotcad.detect.records import Sensor
from iotcad.detect.statistics import SensorStatistics

# A little wider than physics, since a healthy sensor at the end of its scale may read just beyond it.
POSSIBLE = {"°C": (-274, inf), "°F": (-460, inf), "%RH": (-5, 110), "pH": (-1, 15), "lx": (-10, inf)}
SIGNED = ("°C", "°F")  # units in which a sensor that has never read below 0 may well do so
FLOOR_SPREADS = 100  # below its lowest reading, a value is an error code such as -9999
ERROR_CODE_SCORE = 10.0  # a reading outside a configured range scores 1


def allowed(sensor: Sensor) -> tuple[float, float]:
    return sensor.range or POSSIBLE.get((sensor.unit or "").replace(" ", ""), (-inf, inf))


def possible(sensor: Sensor, lowest: float) -> tuple[float, float]:
    """The range to which an estimate is held. `lowest` is the sensor's lowest healthy reading so far."""
    low, high = allowed(sensor)
    low = max(low, 0.0) if lowest >= 0 and sensor.unit not in SIGNED and not sensor.range else low
    return low, min(high, 100.0) if sensor.unit in ("%", "%RH") and not sensor.range else high


def floor(statistics: SensorStatistics) -> np.ndarray:
    return statistics.lowest - FLOOR_SPREADS * statistics.spread


class Bounds:
    """Every array is (sensors,)."""

    def __init__(self, sensors: Sequence[Sensor]) -> None:
        self._low, self._high = np.array([allowed(it) for it in sensors], float).reshape(-1, 2).T
        self._rate = np.array([it.max_rate or inf for it in sensors])
        self._any_rate = bool(np.isfinite(self._rate).any())
        self._value, self._time = np.full((2, len(sensors)), np.nan)  # of the latest reading

    def outside(self, values: np.ndarray) -> np.ndarray:
        return (values < self._low) | (values > self._high)

    def too_fast(self, time: float, values: np.ndarray) -> np.ndarray:
        if not self._any_rate:
            return np.zeros(len(values), bool)
        fast, known = np.abs(values - self._value) / self._rate > np.abs(time - self._time), np.isfinite(values)
        self._value[known], self._time[known] = values[known], time
        return np.asarray(fast)
