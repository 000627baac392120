"""Which sensors can fail together, and which can see the same event."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from iotcad.detect.features.peers import Peers
from iotcad.detect.models.groups import Groups
from iotcad.detect.models.model import Model
from iotcad.detect.records import Sensor

MOST_CHANNELS = 16  # a name prefix that more sensors share is a gateway or a site
REDUNDANT = 0.9  # the correlation of changes from which two channels of a device measure one thing
NEAREST = 4  # of a sensor's predictors, those that were chosen first are its neighbours


def devices(sensors: Sequence[Sensor]) -> dict[str, str]:
    """Each sensor's device: as configured, or else its name up to the last dot or slash, or else its own name."""
    prefixes = [re.sub(r"[./][^./]*$", "", sensor.name) for sensor in sensors]
    counts, most = Counter(prefixes), min(MOST_CHANNELS, len(sensors) - 1)
    return {
        sensor.name: sensor.device or (prefix if counts[prefix] <= most else sensor.name)
        for sensor, prefix in zip(sensors, prefixes, strict=True)
    }


def device_numbers(names: Sequence[str], sensors: Sequence[Sensor]) -> np.ndarray:
    """(names,): equal for the channels of one device. Other sensors than those named have no part in it."""
    hints = {sensor.name: sensor for sensor in sensors}
    device = devices([hints.get(name, Sensor(name)) for name in names])
    return np.asarray(np.unique([device[name] for name in names], return_inverse=True)[1])


class Relations:
    """Among a model's sensors. Every array is (sensors,), and a sensor is related to itself."""

    def __init__(self, model: Model, sensors: Sequence[Sensor]) -> None:
        location = {sensor.name: sensor.location for sensor in sensors}
        self.device = device_numbers(model.sensors, sensors)
        self.place = np.unique([location.get(name) or f"\0{name}" for name in model.sensors], return_inverse=True)[1]
        self.cluster, self._predictors = Groups(model.layout).cluster, model.virtual.predictors
        self.witness = self._witnesses(model, {sensor.name for sensor in sensors if sensor.device})

    def _witnesses(self, model: Model, with_device: set[str]) -> np.ndarray:
        """Equal for sensors that are one witness: those on a configured device, or redundant channels of any."""
        peers, witness = Peers.of(model.virtual, model.statistics.spread, self.device), np.arange(len(self.device))
        redundant = (np.abs(peers.correlation) >= REDUNDANT) & (self.device[peers.predictors] == self.device[:, None])
        for column, place in np.argwhere(redundant):
            witness[witness == witness[peers.predictors[column, place]]] = witness[column]
        return np.where([name in with_device for name in model.sensors], -1 - self.device, witness)

    def neighbours(self, column: int, predictors: int | None = NEAREST) -> np.ndarray:
        """Those on its device or in its location, its first `predictors`, and those of which it is such a predictor."""
        found = (self.device == self.device[column]) | (self.place == self.place[column])
        found[self._predictors[column, :predictors]] = True
        return np.asarray(found | (self._predictors[:, :predictors] == column).any(1))

    def neighbours_of_any(self, chosen: np.ndarray) -> np.ndarray:
        """The neighbours of all the sensors that are True in (sensors,), and those sensors themselves."""
        found, nearest = np.zeros(len(chosen), bool), self._predictors[:, :NEAREST]
        if chosen.any():
            found = np.isin(self.device, self.device[chosen]) | np.isin(self.place, self.place[chosen])
            found[nearest[chosen]] = True
            found |= chosen[nearest].any(1)
        return found

    def related(self, column: int, predictors: int | None = None) -> np.ndarray:
        """Its cluster, and its neighbours, counted over all its predictors by default."""
        return np.asarray(self.neighbours(column, predictors) | (self.cluster == self.cluster[column]))
