"""Noise test: most of the recent rows zigzag."""

import numpy as np

from iotcad.detect.checks.check import Cause, Check, CheckInput

ROWS = 10  # more than twice as many as one spike disturbs


def noise(readings: np.ndarray) -> np.ndarray:
    """The median second difference. `readings` has the latest first."""
    latest = readings[: ROWS + 2]
    steps = latest[:-1] - latest[1:]
    steps[np.isnan(steps)] = 0
    bends = np.sort(np.abs(steps[:-1] - steps[1:]), axis=0)[ROWS // 2 - 1]
    # A steep rise and fall bends too, but only noise travels further than there and back.
    detour = np.abs(steps).sum(0) - 2 * (np.fmax.reduce(latest) - np.fmin.reduce(latest))
    return np.asarray(np.minimum(bends, np.maximum(detour, 0) / 2))


def _measure(it: CheckInput) -> np.ndarray:
    """Only as much as is also left when the predictors' part is taken off."""
    own = it.readings[: ROWS + 2]
    return np.asarray(noise(np.array([own, own - it.predicted[: ROWS + 2]]).swapaxes(0, 1)).min(0))


CHECKS = [Check("noise", Cause.NOISE, _measure, margin=1.7, least_spreads=0.25, least_steps=3)]
