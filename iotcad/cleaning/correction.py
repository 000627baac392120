"""What a faulty sensor should have read, estimated as a technician would.

A healthy sensor's distance from its virtual sensor is taken to be white noise plus a few Ornstein-Uhlenbeck processes,
whose variances are fitted to its variogram. Under that covariance:

- A smooth offset is fitted to the fault by Gaussian process regression, so the steps at its ends count for most. If
  what is left behaves as the healthy sensor does, the offset is taken off, and the sensor keeps its own detail.
- Otherwise the readings are lost. The virtual sensor is joined to the good readings on both sides by kriging.

A value is changed only if the estimate is surely nearer the truth than the reading.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import lsq_linear

from iotcad.cleaning.placement import placements
from iotcad.cleaning.records import Correction, Method
from iotcad.cleaning.residuals import Residuals, Site
from iotcad.cleaning.stretches import runs, stretches
from iotcad.train.describe import winsorized

MEMORIES = np.array([1e-3, 4, 16, 64, 256, 1024])  # readings; the first process is white noise
LAGS = 2 ** np.arange(11)
NEIGHBOURS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256])  # on each side
KNOTS = 100  # readings within a fault, to which its offset is fitted
BENDS = (1e-4, 1e-2, 0.3)  # the variances of an offset's wandering that are tried, over the fault's own
LIKE_HEALTHY = 3.0  # times the healthy variance, that may be left after an offset is taken off
DEVIATIONS = 2.0  # in an uncertainty
USEFUL = 1.3  # times the sensor's standard deviation: an estimate with a greater uncertainty says too little
LOCAL_READINGS = 49  # over which the readings must lie beyond an estimate's uncertainty, to be replaced


def corrections(site: Site, column: int, rows: np.ndarray, lost: bool, placed: bool) -> list[Correction] | None:
    """For a sensor's failed rows, which are in order. None if too few good readings lie around them.

    Readings that are known to be `lost` never stay. Unless the fault is `placed` already, its start and its end are
    sought among the rows, since a live verdict lasts until the sensor has proved itself again.
    """
    residuals = site.residuals(column, rows) if len(rows) else None
    if residuals is None:
        return None
    places = np.flatnonzero(residuals.faulty)
    if not placed:
        best = max(placements(residuals), key=lambda placement: min(placement.size, 2) + placement.share_of(places))
        if best.size >= 1 and best.share_of(places) > 0:
            places, lost = best.places, best.is_lost
            good = residuals.good | residuals.faulty
            good[places] = False
            residuals = replace(residuals, good=good)
    process, times = Process(residuals), site.record.times
    found = []
    for start, stop in stretches(places):
        method, values, uncertainties, sure = _estimated(residuals, process, np.arange(start, stop), lost)
        for first, last in runs(sure):
            own = times[residuals.rows[start + first : start + last]]
            span = float(own[0] - (times[1] - times[0])), float(own[-1])
            found.append(Correction(method, span, own, values[first:last], uncertainties[first:last]))
    return found


def _estimated(
    residuals: Residuals, process: "Process", places: np.ndarray, lost: bool
) -> tuple[Method, np.ndarray, np.ndarray, np.ndarray]:
    """For consecutive readings: the method, the values, their uncertainties, and where they are surely better."""
    near = _neighbours(residuals.good, places)
    if not lost and (fitted := _offset(residuals, process, near, places)):
        offsets, uncertainties = fitted[0], DEVIATIONS * fitted[1]
        sure = np.full(len(places), np.mean(offsets**2) > np.mean(uncertainties**2))
        return Method.OFFSET, offsets, uncertainties, sure
    joined, deviations = process.kriged(near, places)
    uncertainties = DEVIATIONS * deviations
    sure = lost | (uniform_filter1d((residuals.errors[places] - joined) ** 2, LOCAL_READINGS) > uncertainties**2)
    unknown = np.where(uncertainties <= USEFUL * process.spread, 0, np.nan)
    return Method.VIRTUAL, residuals.virtual[places] + joined + unknown, uncertainties + unknown, sure


class Process:
    """The healthy sensor's distance from its virtual sensor, as a Gaussian process."""

    def __init__(self, residuals: Residuals) -> None:
        self._errors, self._variances = residuals.errors, _variances(residuals.errors, residuals.good)
        self._positions = residuals.rows / np.median(np.diff(residuals.rows))
        self._variances[0] += 1e-6 * self._variances.sum() + residuals.resolution**2 / 12
        self.spread = float(np.std(winsorized(residuals.readings[residuals.good, None])))  # of the readings

    def covariance(self, these: np.ndarray, those: np.ndarray) -> np.ndarray:
        """Between two sets of places among the readings."""
        apart = np.abs(self._positions[these, None] - self._positions[those])
        used = np.flatnonzero(self._variances)
        return np.asarray(sum(self._variances[term] * np.exp(-apart / MEMORIES[term]) for term in used))

    def kriged(self, near: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its mean and its standard deviation at `places`, given its values at `near`."""
        across = self.covariance(places, near)
        weights = np.linalg.solve(self.covariance(near, near), across.T).T
        left = np.maximum(self._variances.sum() - (weights * across).sum(1), 0)
        return weights @ self._errors[near], np.sqrt(left)


def _offset(
    residuals: Residuals, process: Process, near: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The offset at each of `places`, and its standard deviation. None if no smooth offset explains the readings."""
    if len(places) < 3:
        return None
    knots = np.unique(np.rint((len(places) - 1) * (1 - np.cos(np.linspace(0, np.pi, KNOTS))) / 2).astype(int))
    seen, count = np.concatenate([places[knots], near]), len(knots)
    errors, healthy = residuals.errors[seen], process.covariance(seen, seen)
    rows = residuals.rows[places]
    ages = (rows - rows[0] + 1) / (rows[-1] - rows[0] + 1)
    candidates = []
    for shape in _shapes(ages[knots]):
        prior = np.mean(errors[:count] ** 2) * shape
        covariance = healthy + np.pad(prior, (0, len(near)))
        inverse = np.linalg.inv(covariance)
        misfit = errors @ inverse @ errors / len(seen)
        cost = len(seen) * np.log(max(misfit, 1)) + len(seen) * min(misfit, 1) + np.linalg.slogdet(covariance)[1]
        candidates.append((cost, prior, inverse[:count]))
    _, prior, inverse = min(candidates, key=lambda candidate: candidate[0])
    offsets = np.interp(ages, ages[knots], prior @ inverse @ errors)
    variances = np.maximum((prior - prior @ inverse[:, :count] @ prior).diagonal(), 0)
    if not _is_like_healthy(residuals, residuals.errors[places] - offsets):
        return None
    return offsets, np.interp(ages, ages[knots], np.sqrt(variances))


def _shapes(ages: np.ndarray) -> list[np.ndarray]:
    """Covariances of offsets: a step, a steady drift or one that settles, each with more or less wandering."""
    trends = [ages, ages**2, *(1 - np.exp(-ages / rise) for rise in (0.02, 0.06, 0.2))]
    trends += [np.ones(len(ages)), *(np.maximum(ages - onset, 0) / (1 - onset) for onset in (0.5, 0.8))]
    return [np.outer(trend, trend) + bend * np.minimum.outer(ages, ages) for trend in trends for bend in BENDS]


def _is_like_healthy(residuals: Residuals, left: np.ndarray) -> bool:
    """Whether what is left within the fault changes no more than the healthy sensor's errors, over any time."""
    errors, good = residuals.errors, residuals.good
    for lag in LAGS[:8:2][LAGS[:8:2] <= len(left) // 3].tolist():
        healthy = (errors[lag:] - errors[:-lag])[good[lag:] & good[:-lag]]
        if len(healthy) and np.mean((left[lag:] - left[:-lag]) ** 2) > LIKE_HEALTHY * np.mean(healthy**2):
            return False
    return True


def _neighbours(good: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Good readings on both sides of the places, ever further apart."""
    sound = np.flatnonzero(good)
    following = int(np.searchsorted(sound, places[0]))
    near = np.concatenate([following - NEIGHBOURS, following - 1 + NEIGHBOURS])
    return np.asarray(sound[near[(near >= 0) & (near < len(sound))]])


def _variances(errors: np.ndarray, good: np.ndarray) -> np.ndarray:
    """One for each of MEMORIES, by non-negative least squares on the variogram's relative errors."""
    lags, halves = [], []
    for lag in LAGS[good.sum() >= 3 * LAGS].tolist():
        changes = (errors[lag:] - errors[:-lag])[good[lag:] & good[:-lag]]
        if changes.any():
            lags.append(lag)
            halves.append(max(np.mean(winsorized(changes[:, None]) ** 2), np.mean(changes**2) / 4) / 2)
    if not lags:
        return np.zeros(len(MEMORIES))
    shapes = (1 - np.exp(-np.array(lags)[:, None] / MEMORIES)) * max(halves) / np.array(halves)[:, None]
    return np.asarray(lsq_linear(shapes, np.ones(len(lags)), (0, np.inf), "bvls").x.clip(0) * max(halves))
