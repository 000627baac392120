"""The part of a forecast error that the cluster's other sensors show too.

One sensor's own bursts, such as a shower in a bathroom, do not count here, so a change that many share stands out.
"""

from functools import partial

import numpy as np

from iotcad.detect.checks.check import Cause, Check, Signals
from iotcad.detect.checks.peer_error import unexplained
from iotcad.detect.features import CHECKED


def shared(own: np.ndarray, expected: np.ndarray) -> np.ndarray:
    return np.asarray(own - unexplained(own, expected))


def _measure(horizon: int, it: Signals) -> np.ndarray:
    return np.asarray(shared(it.errors[horizon], it.peer_errors[horizon]) / it.widths[horizon])


CHECKS = [
    Check(f"shared error {rows}", Cause.FORECAST_ERROR, partial(_measure, horizon), 1.1, 0.5, least_steps=4)
    for horizon, rows in enumerate(CHECKED)
]
