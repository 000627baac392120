"""The checks, one a file. Those listed here get their limits from the history, in train/calibration.py."""

import numpy as np

from iotcad.detect.checks import collapse, drift, flat_line, jump, level, noise, peer_error, shared_error
from iotcad.detect.checks.check import Signals

_MODULES = jump, collapse, noise, flat_line, shared_error, peer_error, level, drift  # in the order of their causes
CHECKS = [check for module in _MODULES for check in module.CHECKS]


def measure(signals: Signals) -> np.ndarray:
    """(checks, ...): each check's signed size, and 0 where it has none."""
    sizes = np.array([check.measure(signals) for check in CHECKS], float)
    sizes[np.isnan(sizes)] = 0
    return sizes
