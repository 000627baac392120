"""Jump test: a change within one row, with none like it just before or after. The world takes several rows."""

import numpy as np

from iotcad.detect.checks.check import Cause, Check, CheckInput, at_most


def jump(readings: np.ndarray) -> np.ndarray:
    """The step one row ago, less the steps in the same direction beside it. `readings` has the latest first."""
    steps = readings[:3] - readings[1:4]
    way = np.sign(steps[1])
    beside = np.fmax(way * steps[0], 0) + np.fmax(way * steps[2], 0)
    return np.asarray(way * np.maximum(np.abs(steps[1]) - beside, 0))


def _lone(it: CheckInput) -> np.ndarray:
    """The part of a jump that the predictors do not predict."""
    own, left = jump(np.array([it.readings[:4], it.readings[:4] - it.predicted[:4]]).swapaxes(0, 1))
    return at_most(left, own)


CHECKS = [
    Check("jump", Cause.JUMP, lambda it: jump(it.readings), margin=1.35, least_spreads=0.9, least_steps=4),
    Check("lone jump", Cause.JUMP, _lone, margin=1.35, least_spreads=0.8, least_steps=4),
]
