"""The series that measures and features are read from. Every array is (rows, sensors), the oldest row first.

Levels are centred and divided by each sensor's spread. A path is the running sum of steps from row to row, and stands
still where a sensor is unknown, so that a gap is never taken for a jump. An untrusted sensor is still compared with its
peers, but they see its imputed value in place of its own.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from iotcad.detect.features.peers import Peers

WINDOW_ROWS = 640  # before a row, that its features may depend on
STRIDE = 4  # features are computed on the rows whose number is a multiple of this
FURTHEST = 1e4  # spreads; any level beyond counts as this


@dataclass(frozen=True)
class Rows:
    """Consecutive rows of the time grid. A row's number is its time over the period."""

    first: int  # the number of the first row
    values: np.ndarray  # NaN where unknown; a recent reading stands in for a missing one
    fresh: np.ndarray  # bool: a reading came on this row

    @property
    def numbers(self) -> np.ndarray:
        return self.first + np.arange(len(self.values))

    def between(self, first: int, last: int) -> "Rows":
        """The rows with these numbers, both included. Those that are not held are unknown."""
        values = np.full((last - first + 1, self.values.shape[1]), np.nan)
        fresh = np.zeros(values.shape, bool)
        start, stop = max(first, self.first), min(last + 1, self.first + len(self.values))
        if start < stop:
            source, target = slice(start - self.first, stop - self.first), slice(start - first, stop - first)
            values[target], fresh[target] = self.values[source], self.fresh[source]
        return Rows(first, values, fresh)


@dataclass(frozen=True)
class Signals:
    rows: Rows
    trusted: np.ndarray  # bool: known, and in no open fault
    level: np.ndarray  # NaN where unknown
    trusted_level: np.ndarray  # imputed where not trusted
    expected_level: np.ndarray  # by the virtual sensor
    level_residual: np.ndarray  # NaN where unknown
    level_residual_apart: np.ndarray  # against the sensors on other devices
    path: np.ndarray
    trusted_path: np.ndarray
    residual_path: np.ndarray  # of the steps, less those that the virtual sensor predicts
    residual_path_apart: np.ndarray
    residual_path_twin: np.ndarray

    def latest(self, at: np.ndarray, rows: int) -> tuple["Signals", np.ndarray]:
        """Only the part that windows of so many rows need, and the indices `at` within that part. It saves time."""
        start = int(at[0]) - rows - STRIDE
        arrays = {name: series[start:] for name, series in vars(self).items() if name != "rows"}
        part = Rows(self.rows.first + start, self.rows.values[start:], self.rows.fresh[start:])
        return Signals(part, **arrays), at - start

    @classmethod
    def of(cls, rows: Rows, untrusted: np.ndarray, peers: Peers, mean: np.ndarray, spread: np.ndarray) -> Self:
        level = np.clip((rows.values - mean) / spread, -FURTHEST, FURTHEST)
        trusted = np.isfinite(level) & ~untrusted
        given = np.where(trusted, level, np.nan)
        trusted_level = peers.levels.impute(given)
        trusted_steps = peers.changes.impute(np.diff(given, axis=0, prepend=np.nan))
        steps = np.diff(level, axis=0, prepend=np.nan)
        known = np.isfinite(steps)

        def path(expected: np.ndarray | float) -> np.ndarray:
            return np.where(known, steps - expected, 0).cumsum(0)

        expected_level = peers.levels.predict(trusted_level)
        return cls(
            rows=rows,
            trusted=trusted,
            level=level,
            trusted_level=trusted_level,
            expected_level=expected_level,
            level_residual=level - expected_level,
            level_residual_apart=level - peers.levels_apart.predict(trusted_level),
            path=path(0.0),
            trusted_path=trusted_steps.cumsum(0),
            residual_path=path(peers.changes.predict(trusted_steps)),
            residual_path_apart=path(peers.changes_apart.predict(trusted_steps)),
            residual_path_twin=path(peers.twin.predict(trusted_steps)),
        )
