"""Rows as hourly means, and hours as days. An hour is named by its end, like any row."""

import numpy as np

from iotcad.detect.health.records import HOUR
from iotcad.detect.records import History

HOURS = 24  # in a day


def hour_numbers(times: np.ndarray) -> np.ndarray:
    """The hour that each time lies in, counted from 1970. A time on the hour belongs to the hour that it ends."""
    return np.asarray(np.ceil((times - 2e-4) / HOUR), np.int64)


def hourly(history: History) -> History:
    """The mean of each hour, NaN where it has no reading. The rows must be in order, and may have any spacing."""
    if not len(history.times):
        return history
    numbers, known = hour_numbers(history.times), np.isfinite(history.values)
    starts = np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 1))
    sums = np.add.reduceat(np.where(known, history.values, 0.0), starts)
    counts = np.add.reduceat(known.astype(int), starts)
    means = np.full((numbers[-1] - numbers[0] + 1, len(history.sensors)), np.nan)
    means[numbers[starts] - numbers[0]] = sums / np.where(counts > 0, counts, np.nan)
    return History(np.arange(numbers[0], numbers[-1] + 1) * HOUR, history.sensors, means)


def daily_medians(values: np.ndarray) -> np.ndarray:
    """(series, days) from (series, whole days of hours). NaN where a day has no value."""
    ordered = np.sort(values.reshape(len(values), -1, HOURS))
    count = np.isfinite(ordered).sum(-1, keepdims=True)
    middle = np.take_along_axis(ordered, np.concatenate([np.maximum(count - 1, 0) // 2, count // 2], -1), -1)
    return np.asarray((middle[..., 0] + middle[..., 1]) / 2)
