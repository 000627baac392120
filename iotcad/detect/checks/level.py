"""Level test: the sensor has been far from its virtual sensor on each of the last few rows."""

import numpy as np

from iotcad.detect.checks.check import Cause, Check

ROWS = 12


def level(residuals: np.ndarray) -> np.ndarray:
    """The smallest of the residuals, or 0 unless all have one sign."""
    return np.asarray(np.maximum(residuals.min(0), 0) + np.minimum(residuals.max(0), 0))


CHECKS = [Check("level", Cause.LEVEL, lambda it: level(it.residuals[:ROWS]), 1.8, least_spreads=0.65, least_steps=4)]
