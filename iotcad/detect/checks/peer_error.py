"""The part of a forecast error that the errors of the cluster's other sensors do not explain."""

from functools import partial

import numpy as np

from iotcad.detect.checks.check import Cause, Check, Signals
from iotcad.detect.features import CHECKED

GAIN = 1.5  # times the expected error is explained: sensors see one change with different gains


def unexplained(own: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Never more than the sensor's own error, so that a faulty peer cannot make a steady sensor look wrong."""
    way = np.sign(own)
    return np.asarray(way * np.maximum(np.abs(own) - GAIN * np.maximum(way * expected, 0), 0))


def _measure(horizon: int, it: Signals) -> np.ndarray:
    width = it.widths[horizon] * it.peer_widths[horizon]
    return np.asarray(unexplained(it.errors[horizon], it.peer_errors[horizon]) / width)


CHECKS = [
    Check(f"peer error {rows}", Cause.PEER_ERROR, partial(_measure, horizon), 1.5, 0.5, least_steps=4)
    for horizon, rows in enumerate(CHECKED)
]
