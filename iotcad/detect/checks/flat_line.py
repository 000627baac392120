"""Flat line test: the very same value, although the sensor should have moved, by its predictors or by its history."""

import numpy as np

from iotcad.detect.checks.check import Cause, Check, CheckInput

LEAST_ROWS = 12  # a shorter run is chance
END_SHARE = 0.05  # of the sensor's range: this close to an end of it, lamps, valves and saturated sensors do rest


def resting(readings: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    near = END_SHARE * (highest - lowest)
    return np.asarray((readings <= lowest + near) | (readings >= highest - near))


def missed_change(predicted: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """How far the predictors say that the sensor has moved in its last `rows`. `predicted` has the latest first."""
    if not rows.any():
        return np.zeros(rows.shape)
    before = np.take_along_axis(predicted, np.minimum(rows, len(predicted) - 1)[None], 0)[0]
    return np.asarray(np.abs(predicted[0] - before))


def _unusual_run(it: CheckInput) -> np.ndarray:
    """The rows of a run that is longer than is ordinary for the sensor; 0 for any other."""
    known = it.statistics
    long = it.unchanged > np.maximum(2 * known.longest_run, LEAST_ROWS)
    return np.asarray(
        it.unchanged * (long & ~resting(it.readings[0], known.lowest, known.highest)) if long.any() else 0 * long
    )


CHECKS = [
    Check(
        "flat line",
        Cause.FLAT_LINE,
        lambda it: _unusual_run(it) / np.maximum(it.statistics.longest_run, 6),
        0,
        least_size=6,
    ),
    Check(
        "missed change",
        Cause.FLAT_LINE,
        lambda it: missed_change(it.predicted, _unusual_run(it)),
        0,
        0.3,
        least_steps=9,
    ),
]
