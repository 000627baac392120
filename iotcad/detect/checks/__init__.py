"""The checks, one a file. Those listed here get their limits from the history, in train/calibration.py."""

import numpy as np

from iotcad.detect.checks import collapse, drift, flat_line, forecast_error, jump, level, noise
from iotcad.detect.checks.check import CheckInput

_MODULES = jump, collapse, noise, flat_line, forecast_error, level, drift  # in the order of their causes
CHECKS = [check for module in _MODULES for check in module.CHECKS]


def measure(given: CheckInput) -> np.ndarray:
    """(checks, ...): each check's signed size, and 0 where it has none."""
    sizes = np.array([check.measure(given) for check in CHECKS], float)
    sizes[np.isnan(sizes)] = 0
    return sizes
