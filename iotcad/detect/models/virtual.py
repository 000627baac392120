"""Virtual sensors: each sensor predicted from a few others, its predictors, by ridge regression.

There is one regression on levels and one on changes. The model stores their covariances, from which the regressions on
any subset of the predictors follow.
"""

from dataclasses import dataclass

import numpy as np

USEFUL_SHARE = 0.05  # of all weights, from which a predictor is named
SKILLED = 0.5  # the held-out R² from which a sensor's predictors count as its peers


@dataclass(frozen=True)
class VirtualSensors:
    """Along the axes of length 1 + predictors, the sensor itself comes first."""

    predictors: np.ndarray  # (sensors, predictors): column numbers
    mean: np.ndarray  # (sensors,)
    levels: np.ndarray  # (sensors, 1 + predictors, 1 + predictors): covariances, with the ridge on the diagonal
    changes: np.ndarray  # the same, of changes
    level_skill: np.ndarray  # (sensors,): R² on held-out rows
    change_skill: np.ndarray

    def useful(self, column: int) -> list[int]:
        """A sensor's predictors that carry weight, the most first."""
        covariance = self.levels[column]
        weights = np.abs(np.linalg.solve(covariance[1:, 1:], covariance[1:, 0])) * np.sqrt(covariance.diagonal()[1:])
        order = np.argsort(-weights, kind="stable")
        return [int(self.predictors[column, at]) for at in order if weights[at] > USEFUL_SHARE * weights.sum()]
