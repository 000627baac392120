"""Collapse test: within a few rows, a reading loses much of its value, and lands far below its usual level.

That is how a dry probe, a broken wire or a dead channel reads.
"""

import numpy as np

from iotcad.detect.checks.check import Cause, Check, CheckInput

ROWS = 3
LEAST_SHARE = 0.3  # of its usual level
USUAL_CHANGES = 10  # times its usual change over ROWS, the 95th percentile: earlier collapses do not raise that


def collapse(readings: np.ndarray, usual_low: np.ndarray) -> np.ndarray:
    """How far it has fallen below `usual_low`, as a negative size. `readings` has the latest first."""
    return np.asarray(np.minimum(readings[0] - np.minimum(usual_low, readings[ROWS]), 0))


def _measure(it: CheckInput) -> np.ndarray:
    return np.asarray(collapse(it.readings, it.statistics.usual_low) / it.statistics.collapse)


CHECKS = [Check("collapse", Cause.JUMP, _measure, margin=0, least_size=1)]
