"""A change that a setpoint, command or state explains is no event."""

import numpy as np

from iotcad.detect.model import Model
from iotcad.detect.relations import Relations
from iotcad.detect.scorer import Assessment

RESPONSE_ROWS = 64  # after an input has moved, in which the sensors that depend on it follow


class Inputs:
    def __init__(self, model: Model, relations: Relations) -> None:
        statistics = model.statistics
        self._columns = [column for column, name in enumerate(model.sensors) if model.role(name).is_input]
        self._spread = statistics.spread[self._columns]
        # (inputs, sensors). An input that never moved in the history may act on any sensor.
        self._reach = np.array(
            [relations.neighbours(at) | (statistics.lowest[at] == statistics.highest[at]) for at in self._columns], bool
        ).reshape(-1, len(model.sensors))

    def explained(self, assessment: Assessment) -> np.ndarray:
        """(sensors,), bool: an input that acts on the sensor has lately moved by its standard deviation or more."""
        values = assessment.latest(assessment.context.signals.rows.values, RESPONSE_ROWS)[:, self._columns]
        moved = np.fmax.reduce(values) - np.fmin.reduce(values) >= self._spread
        return np.asarray(self._reach[moved].any(0))
