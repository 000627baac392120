"""Bounds that need no model: a configured range, a configured rate of change, and what the unit makes impossible."""

from collections.abc import Sequence
from math import inf

import numpy as np

from iotcad.detect.records import Sensor

# A little wider than physics, since a healthy sensor at the end of its scale may read just beyond it.
POSSIBLE = {"°C": (-274, inf), "°F": (-460, inf), "%RH": (-5, 110), "pH": (-1, 15), "lx": (-10, inf)}
SIGNED = ("°C", "°F")  # units in which a sensor that has never read below 0 may well do so


def allowed(sensor: Sensor) -> tuple[float, float]:
    return sensor.range or POSSIBLE.get((sensor.unit or "").replace(" ", ""), (-inf, inf))


def possible(sensor: Sensor, lowest: float) -> tuple[float, float]:
    """The range to which an estimate is held. `lowest` is the sensor's lowest healthy reading so far."""
    low, high = allowed(sensor)
    low = max(low, 0.0) if lowest >= 0 and sensor.unit not in SIGNED and not sensor.range else low
    return low, min(high, 100.0) if sensor.unit in ("%", "%RH") and not sensor.range else high


def ranges(sensors: Sequence[Sensor]) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest reading that is allowed for each sensor."""
    low, high = np.array([allowed(sensor) for sensor in sensors], float).reshape(-1, 2).T
    return low, high


class Bounds:
    """Every array is (sensors,)."""

    _state: np.ndarray

    def __init__(self, sensors: Sequence[Sensor], before: "Bounds | None" = None) -> None:
        """It goes on from `before` for the sensors that both have."""
        self._low, self._high = ranges(sensors)
        self._rate = np.array([sensor.max_rate or inf for sensor in sensors])
        self._any_rate = bool(np.isfinite(self._rate).any())
        self._names = [sensor.name for sensor in sensors]
        known = dict(zip(before._names, before._state.T, strict=True)) if before else {}
        self._state = (
            np.array([known.get(name, [np.nan, np.nan, -inf]) for name in self._names]).reshape(-1, 3).T.copy()
        )
        self.reading, self._read_at, self.broken_at = self._state  # the latest reading, and the latest violation

    @property
    def outside(self) -> np.ndarray:
        """Whether each sensor's latest reading lay outside its range."""
        return np.asarray((self.reading < self._low) | (self.reading > self._high))

    def update(self, time: float, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Takes a row. Returns which of its readings are outside their range, and which changed too fast."""
        outside, known = (values < self._low) | (values > self._high), ~np.isnan(values)
        too_fast = np.zeros(len(values), bool)
        if self._any_rate:
            too_fast = np.abs(values - self.reading) / self._rate > np.abs(time - self._read_at)
        self.reading[known], self._read_at[known], self.broken_at[outside | too_fast] = values[known], time, time
        return outside, too_fast
