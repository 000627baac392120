"""Drift test: the sensor has lately moved away from its virtual sensor. Seasons move it further, but more slowly."""

import numpy as np

from iotcad.detect.checks.check import Cause, Check, at_most
from iotcad.detect.checks.level import level

ROWS = 24  # for which it must have stayed away
BEFORE = slice(96, None, 8)  # the rows whose residuals it is compared with


def drift(residuals: np.ndarray) -> np.ndarray:
    """The part of the present residual that is new. `residuals` has the latest first."""
    now, before = level(residuals[:ROWS]), residuals[BEFORE]
    return at_most(now - before.sum(0) / len(before), now)


CHECKS = [Check("drift", Cause.LEVEL, lambda it: drift(it.residuals), margin=1.45, least_spreads=0.45, least_steps=4)]
