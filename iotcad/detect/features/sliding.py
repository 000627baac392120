"""Statistics of sliding windows over a (rows, sensors) series, read at the row indices `at`."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from iotcad.detect.features.signals import STRIDE, WINDOW_ROWS


class Sliding:
    """Means over the known values in a window. A window without any has a mean of 0."""

    def __init__(self, series: np.ndarray, at: np.ndarray) -> None:
        known = np.isfinite(series)
        self._series, self._at = series, at
        self._counts = None if known.all() else known.cumsum(0)
        self._sums = (series if self._counts is None else np.where(known, series, 0)).cumsum(0)

    def mean(self, rows: int, ago: int = 0) -> np.ndarray:
        last = self._at - ago
        count = rows if self._counts is None else np.maximum(self._counts[last] - self._counts[last - rows], 1)
        return np.asarray((self._sums[last] - self._sums[last - rows]) / count)

    def change(self, rows: int) -> np.ndarray:
        """The mean of the last `rows` less that of those before. For one row, the largest step of the last stride."""
        if rows > 1:
            return self.mean(rows) - self.mean(min(2 * rows, WINDOW_ROWS - rows), ago=rows)
        return largest(self._series - lagged(self._series, 1), self._at, STRIDE)[0]


def latest(series: np.ndarray, at: np.ndarray, rows: int) -> np.ndarray:
    """(len(at), sensors, rows): the windows that end at `at`, the oldest row first."""
    return np.asarray(sliding_window_view(series, rows, axis=0)[at - rows + 1])


def highest(series: np.ndarray, at: np.ndarray, rows: int) -> np.ndarray:
    """The maximum of each window, from those of two windows whose length is a power of two (a sparse table)."""
    maxima, width = series[at[0] + 1 - rows :], 1
    while 2 * width <= rows:
        maxima, width = np.maximum(maxima[:-width], maxima[width:]), 2 * width
    return np.asarray(np.maximum(maxima[at - at[0]], maxima[at - at[0] + rows - width]))


def largest(series: np.ndarray, at: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The entry of largest size in each window, and how many rows ago it came. Of equal ones, the latest counts."""
    backwards = np.abs(series[at[0] + 1 - rows :][::-1].T, order="C").round(9)  # so that each window is contiguous
    ago = sliding_window_view(backwards, rows, axis=1)[:, len(series) - 1 - at].argmax(-1).T
    return series[at[:, None] - ago, np.arange(series.shape[1])], ago


def lagged(series: np.ndarray, rows: int) -> np.ndarray:
    """The series `rows` earlier. Its first value stands in for those before it."""
    return np.concatenate([series[:1].repeat(rows, 0), series[:-rows]])


def rows_since(happened: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The rows since each column was last True, up to WINDOW_ROWS - 1."""
    index = np.arange(len(happened))[:, None]
    return np.asarray(np.minimum(at[:, None] - np.maximum.accumulate(index * happened, 0)[at], WINDOW_ROWS - 1))
