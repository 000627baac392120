"""The result of sensor association."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Cluster:
    id: int
    sensors: tuple[str, ...]
    intra: float | None  # mean distance between its sensors: 0 is identical, 1 is chance; None for one sensor
    inter: float | None  # mean distance from its sensors to all others; None when there are no others

    @property
    def alone(self) -> bool:
        return len(self.sensors) == 1


@dataclass(frozen=True)
class Layout:
    sensors: tuple[str, ...]
    clusters: tuple[Cluster, ...]  # every sensor is in one; a sensor that stands alone has its own
    distances: np.ndarray  # (sensors, sensors)
    fingerprints: np.ndarray  # (sensors, bits), bool: the latest stretch, for display
