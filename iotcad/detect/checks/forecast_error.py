"""A forecast error in two parts: the shared error, which the cluster's other sensors show too, and the peer error.

One sensor's own bursts, such as a shower in a bathroom, are not shared, so a change that many see stands out.
"""

from collections.abc import Callable

import numpy as np

from iotcad.detect.checks.check import Cause, Check, CheckInput, at_most
from iotcad.detect.features import CHECKED

MARGIN = 0.9  # below 1, as the recent peak adds to it: see adaptive.py
GAIN = 1.5  # times the expected error is explained: sensors see one change with different gains


def unexplained(own: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Never more than the sensor's own error, so that a faulty peer cannot make a steady sensor look wrong."""
    return at_most(own - GAIN * expected, own)


def split(errors: np.ndarray, widths: np.ndarray, expected: np.ndarray, widening: np.ndarray) -> np.ndarray:
    """The shared and the peer errors, over the forecasts' `widths`. `widening` is what missing peers add to those."""
    own = unexplained(errors, expected)
    return np.asarray(np.array([errors - own, own / widening]) / widths)


def _measure(part: int, horizon: int) -> Callable[[CheckInput], np.ndarray]:
    return lambda it: it.errors[part, horizon]


_PARTS = ("shared error", Cause.FORECAST_ERROR, 0.4), ("peer error", Cause.PEER_ERROR, 0.3)  # with their least spreads
CHECKS = [
    Check(f"{name} {rows}", cause, _measure(part, horizon), MARGIN, least_spreads, least_steps=3)
    for part, (name, cause, least_spreads) in enumerate(_PARTS)
    for horizon, rows in enumerate(CHECKED)
]
