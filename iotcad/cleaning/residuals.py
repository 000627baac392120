"""A sensor's virtual sensor, fitted on both sides of a suspected fault and without it.

It is a ridge regression on the changes of the peers over several lengths of time. A regression on levels would spend
its weights on slow trends, and would take up much of a slow fault that has yet to be found.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from iotcad.detect.incidents.tracker import TOGETHER_ROWS
from iotcad.detect.models.roles import Conversion, mean_direction
from iotcad.detect.models.windows import DAY
from iotcad.detect.records import History, Role, Sensor
from iotcad.train.describe import gaps, hold

AROUND_ROWS = 4000  # on either side of a fault, that are fitted on
MOST_PREDICTORS = 16
LEAST_KNOWN = 0.9  # of a fault's rows, on which a predictor must be sound
LEAST_GOOD = 60  # readings, without which nothing is fitted
LAGS = (4, 32, 128, 512)  # readings
SMOOTHING_ROWS = 25  # each predictor also counts as its mean over so many rows, for a sensor that is slower than it
RIDGE = 0.02
MOST_CHANGES = 1500  # for each lag
RARE = 0.998  # the quantile of a sensor's steps from which one is rare
OUTLIER = 4.0  # times the root mean square of a sensor's changes, to which they are clipped


@dataclass(frozen=True)
class Residuals:
    """Every array is (readings,), for the sensor's readings around the fault."""

    rows: np.ndarray
    readings: np.ndarray
    virtual: np.ndarray
    good: np.ndarray  # bool: in no fault, and with the predictors known
    faulty: np.ndarray  # bool: in the fault at hand
    peers: np.ndarray  # (predictors,): their columns, the most related first

    @cached_property
    def errors(self) -> np.ndarray:
        return np.asarray(self.readings - self.virtual)

    @cached_property
    def steps(self) -> np.ndarray:
        """The change of the error from the last reading, as far as the sensor itself made it."""
        own, apart = (np.diff(series, prepend=series[0]) for series in (self.readings, self.errors))
        return np.asarray(np.clip(apart, np.minimum(1.5 * own, 0), np.maximum(1.5 * own, 0)))

    @cached_property
    def resolution(self) -> float:
        """The sensor's usual smallest step. No difference below it means anything."""
        steps = np.abs(np.diff(self.readings[self.good]))
        return float(np.quantile(steps[steps > 0], 0.1)) if steps.any() else 1e-9 * (1 + abs(float(self.readings[0])))


class Site:
    """A record, and which of its readings have been found faulty so far."""

    def __init__(self, record: History, faulty: np.ndarray) -> None:
        """`faulty` is (rows, sensors), bool."""
        self.record, self.faulty = record, faulty.copy()
        sound = np.where(faulty, np.nan, record.values)
        self._known = np.isfinite(hold(sound, gaps(record.values)[0])).T.copy()  # (sensors, rows), as is the next
        self._filled = np.array([_interpolated(column) for column in sound.T])

    def company(self, column: int, row: int) -> int:
        """The number of other sensors that took one of their rare steps about that row."""
        jumped = self._jumped[:, max(row - TOGETHER_ROWS, 0) : row + TOGETHER_ROWS + 1].any(1)
        return int(np.delete(jumped, column).sum())

    @cached_property
    def _jumped(self) -> np.ndarray:
        steps = np.abs(np.diff(self._filled, prepend=self._filled[:, :1]))
        return np.asarray(steps > np.quantile(steps, RARE, axis=1, keepdims=True))

    def leave_out(self, column: int, rows: np.ndarray, estimates: np.ndarray) -> None:
        """Marks the readings on these rows as faulty. From now on the estimates stand in for them as a predictor."""
        self.faulty[rows, column] = True
        sound = np.where(self.faulty[:, column], self._filled[column], self.record.values[:, column])
        sound[rows] = estimates
        self._filled[column] = _interpolated(sound)

    def residuals(self, column: int, suspect: np.ndarray, without: Collection[int] = ()) -> Residuals | None:
        """For a fault on the `suspect` rows, which are in order. None if too few good readings lie around it.

        The sensors in `without` predict nothing.
        """
        total, start, stop = len(self.faulty), int(suspect[0]), int(suspect[-1]) + 1
        window = slice(
            max(min(start - AROUND_ROWS, total - 2 * AROUND_ROWS), 0), min(max(stop, AROUND_ROWS) + AROUND_ROWS, total)
        )
        rows = window.start + np.flatnonzero(np.isfinite(self.record.values[window, column]))
        inside = np.isin(rows, suspect, kind="table")
        kept = inside | ~self.faulty[rows, column]
        rows, inside, readings = rows[kept], inside[kept], self.record.values[rows[kept], column]
        if np.count_nonzero(~inside) < LEAST_GOOD or not inside.any():
            return None
        known = self._known[:, rows]
        sound = (known[:, inside] & ~self.faulty[rows[inside]].T).sum(1) >= LEAST_KNOWN * inside.sum()
        usable = sound & (known[:, ~inside].mean(1) >= 0.5)
        usable[[column, *without]] = False
        peers = np.flatnonzero(usable)
        peers = peers[_most_related(self._filled[:, rows][peers], readings, ~inside)]
        good = ~inside & known[peers].all(0)
        good = good if 2 * good.sum() >= np.count_nonzero(~inside) else ~inside
        predictors = _expanded(self._filled[peers, window], self.record.times[window])[:, rows - window.start]
        virtual = _weights(predictors, readings, good) @ predictors
        return Residuals(rows, readings, virtual + np.median((readings - virtual)[good]), good, inside, peers)


def as_models_see(record: History, sensors: Sequence[Sensor], period: float) -> History:
    """The record with counters as rates, angles folded, inputs held, and nothing while equipment is off."""
    roles = {sensor.name: sensor.role for sensor in sensors if sensor.role}
    angles = [column for column, sensor in enumerate(sensors) if sensor.role is Role.ANGLE]
    directions = {record.sensors[column]: mean_direction(record.values[:, column]) for column in angles}
    conversion = Conversion(roles, directions, period)
    conversion.align(sensors)
    return replace(record, values=conversion(0, record.values))


def _interpolated(values: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(np.isfinite(values))
    return np.asarray(np.interp(np.arange(len(values)), known, values[known])) if len(known) else np.zeros(len(values))


def _changes(readings: np.ndarray, predictors: np.ndarray, good: np.ndarray, lag: int) -> np.ndarray:
    """(1 + predictors, changes): between good readings that lie `lag` apart, clipped."""
    places = np.flatnonzero(good[lag:] & good[:-lag])
    places = places[:: len(places) // MOST_CHANGES + 1]
    changes = np.vstack(
        [readings[places + lag] - readings[places], predictors[:, places + lag] - predictors[:, places]]
    )
    limits = OUTLIER * np.linalg.norm(changes, axis=1, keepdims=True) / np.sqrt(max(len(places), 1))
    return np.asarray(np.clip(changes, -limits, limits))


def _most_related(peers: np.ndarray, readings: np.ndarray, good: np.ndarray) -> np.ndarray:
    changes = _changes(readings, peers, good, LAGS[1])
    changes /= np.linalg.norm(changes, axis=1, keepdims=True) + 1e-30
    return np.argsort(-np.abs(changes[1:] @ changes[0]), kind="stable")[:MOST_PREDICTORS]


def _expanded(peers: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(predictors, rows): the peers, their running means, and the time of day if the times span several days."""
    phases = 2 * np.pi * times / DAY * np.arange(1, 3 if np.ptp(times) > 5 * DAY else 1)[:, None]
    return np.vstack([peers, uniform_filter1d(peers, SMOOTHING_ROWS), np.sin(phases), np.cos(phases)])


def _weights(predictors: np.ndarray, readings: np.ndarray, good: np.ndarray) -> np.ndarray:
    """Each lag counts alike, however large its changes are."""
    products = np.zeros((len(predictors) + 1, len(predictors) + 1))
    for lag in (lag for lag in LAGS if 8 * lag <= good.sum()):
        changes = _changes(readings, predictors, good, lag)
        products += changes @ changes.T / (changes[0] @ changes[0] or np.inf)
    # A predictor that has hardly moved beside the good readings must get no great weight for where it does move.
    least = 0.1 * (np.ptp(predictors, axis=1) + 1e-6 * np.abs(predictors).max(1) + 1e-30) / (np.ptp(readings) or 1)
    sizes = np.maximum(np.sqrt(products.diagonal()[1:]), least)
    correlation = products[1:, 1:] / sizes / sizes[:, None] + RIDGE * np.eye(len(sizes))
    return np.asarray(np.linalg.solve(correlation, products[1:, 0] / sizes) / sizes)
