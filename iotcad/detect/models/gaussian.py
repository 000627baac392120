"""Each cluster's multivariate Gaussian of forecast errors (IoT-CAD, section 3.3), one for each horizon.

Conditioned on the errors of a sensor's trusted peers, it gives the error that the sensor should show.
"""

from dataclasses import dataclass

import numpy as np

from iotcad.detect.models.groups import Groups
from iotcad.detect.models.regression import Regression


@dataclass(frozen=True)
class Gaussians:
    mean: np.ndarray  # (horizons, sensors)
    deviation: np.ndarray  # (horizons, sensors)
    correlation: np.ndarray  # (horizons, groups, slots, slots), positive definite


class Conditional:
    def __init__(self, gaussians: Gaussians, groups: Groups) -> None:
        self._gaussians = gaussians
        group, slot = np.divmod(groups.slot, groups.sensor.shape[1])
        precision = np.linalg.inv(gaussians.correlation)[:, group, slot]  # (horizons, sensors, slots)
        own = slot[:, None] == np.arange(precision.shape[-1])
        weights = -precision / precision[:, own][..., None] * (groups.filled[group] & ~own)
        self._regressions = [Regression(groups.sensor[group], of_horizon) for of_horizon in weights]

    def expected(self, errors: np.ndarray) -> np.ndarray:
        """From (horizons, rows, sensors), NaN where unknown, to the errors that each sensor's cluster implies."""
        mean, deviation = self._gaussians.mean[:, None], self._gaussians.deviation[:, None]
        pairs = zip(self._regressions, (errors - mean) / deviation, strict=True)
        return np.asarray(mean + deviation * [regression.predict(regression.impute(z)) for regression, z in pairs])
