"""Which sensors can fail together, and which can see the same event."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from iotcad.detect.groups import Groups
from iotcad.detect.model import Model
from iotcad.detect.records import Sensor

MOST_CHANNELS = 8  # a name prefix that more sensors share is a gateway or a site
NEAREST = 4  # of a sensor's predictors, those that were chosen first are its neighbours


def devices(sensors: Sequence[Sensor]) -> dict[str, str]:
    """Each sensor's device: as configured, or else its name up to the last dot or slash, or else its own name."""
    prefixes = [re.sub(r"[./][^./]*$", "", sensor.name) for sensor in sensors]
    counts, most = Counter(prefixes), min(MOST_CHANNELS, len(sensors) - 1)
    return {
        sensor.name: sensor.device or (prefix if counts[prefix] <= most else sensor.name)
        for sensor, prefix in zip(sensors, prefixes, strict=True)
    }


class Relations:
    """Among a model's sensors. Every array is (sensors,), and a sensor is related to itself."""

    def __init__(self, model: Model, sensors: Sequence[Sensor]) -> None:
        device, location = devices(sensors), {sensor.name: sensor.location for sensor in sensors}
        self.device = np.unique([device.get(name, name) for name in model.sensors], return_inverse=True)[1]
        self.place = np.unique([location.get(name) or f"\0{name}" for name in model.sensors], return_inverse=True)[1]
        self._cluster, self._predictors = Groups(model.layout).cluster, model.virtual.predictors

    def neighbours(self, column: int, predictors: int | None = NEAREST) -> np.ndarray:
        """Those on its device or in its location, its first `predictors`, and those of which it is such a predictor."""
        found = (self.device == self.device[column]) | (self.place == self.place[column])
        found[self._predictors[column, :predictors]] = True
        return np.asarray(found | (self._predictors[:, :predictors] == column).any(1))

    def related(self, column: int, predictors: int | None = None) -> np.ndarray:
        """Its cluster, and its neighbours, counted over all its predictors by default."""
        return np.asarray(self.neighbours(column, predictors) | (self._cluster == self._cluster[column]))
