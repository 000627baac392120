"""The latest rows of a model's sensors, in the model's order."""

from collections.abc import Sequence

import numpy as np

from iotcad.detect.features.extractor import ONSET_ROWS
from iotcad.detect.features.peaks import BLOCK_ROWS
from iotcad.detect.features.signals import WINDOW_ROWS, Rows
from iotcad.detect.models.model import Model
from iotcad.detect.models.roles import Conversion
from iotcad.detect.records import LARGEST_READING, Sensor

KEPT_ROWS = WINDOW_ROWS + ONSET_ROWS + BLOCK_ROWS  # before the newest block; enough to measure an onset again


class RowBuffer:
    """A reading stands in for the missing ones after it, for as many rows as the sensor's `hold`."""

    def __init__(self, model: Model, sensors: Sequence[Sensor]) -> None:
        """`sensors` are the columns of the values that will be added."""
        count, self._model = len(model.sensors), model
        self.rows = Rows(0, np.empty((0, count)), np.empty((0, count), bool))
        self._reading, self._read_on = np.full(count, np.nan), np.zeros(count, int)
        self._conversion = Conversion(model.roles, model.directions, model.period)
        self.align(sensors)

    @property
    def end(self) -> int:
        """The number of the next row."""
        return self.rows.first + len(self.rows.values)

    def align(self, sensors: Sequence[Sensor]) -> None:
        """The last reading of a sensor that is no longer among `sensors` stands in no longer."""
        column = {sensor.name: index for index, sensor in enumerate(sensors)}
        self._conversion.align(sensors)
        self._order = np.array([column.get(name, -1) for name in self._model.sensors], int)
        self._reading[self._order < 0] = np.nan

    def extend(self, first: int, values: np.ndarray) -> None:
        """Adds (rows, sensors) from the row number `first` on. Rows that were skipped had no readings."""
        values = self._conversion(first, values)
        values = np.pad(values.astype(float), ((0, 0), (0, 1)), constant_values=np.nan)[:, self._order]
        if not self.rows.first < first < self.end + KEPT_ROWS:
            self.rows = Rows(first, values[:0], self.rows.fresh[:0])
        elif first < self.end:  # the clock was set back
            self.rows = self.rows.between(self.rows.first, first - 1)
        self._reading[self._read_on >= first] = np.nan
        skipped = first - self.end
        given = np.concatenate([self._reading[None], np.full((skipped, values.shape[1]), np.nan), values])
        numbers = np.arange(first - skipped - 1, first + len(values))
        fresh = ~np.isnan(given[1:])
        latest = np.maximum.accumulate(np.arange(1, len(given))[:, None] * fresh, axis=0)
        readings = np.take_along_axis(given, latest, 0).clip(-LARGEST_READING, LARGEST_READING)
        read_on = np.where(latest > 0, numbers[latest], self._read_on)
        held = np.where(numbers[1:, None] - read_on <= self._model.statistics.hold, readings, np.nan)
        self._reading, self._read_on = readings[-1], read_on[-1]
        dropped = max(len(self.rows.values) - KEPT_ROWS, 0)
        self.rows = Rows(
            self.rows.first + dropped,
            np.concatenate([self.rows.values[dropped:], held]),
            np.concatenate([self.rows.fresh[dropped:], fresh]),
        )
