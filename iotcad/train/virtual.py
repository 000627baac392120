"""Chooses each sensor's predictors, fits its virtual sensor, and cross-validates that in blocks of time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from iotcad.detect.virtual import Regression, VirtualSensors
from iotcad.train.describe import change, deviation, winsorized

PREDICTORS = 12  # of a sensor, at the most
CANDIDATES = 64  # the most correlated sensors, among which they are chosen
CHOICE_ROWS = 96  # they are chosen on changes over this many rows: levels agree by chance, through a shared trend
CHANGE_ROWS = 24  # the changes that the second regression is fitted on
CHOICE_RIDGE, LEVEL_RIDGE, CHANGE_RIDGE = 0.1, 0.005, 0.03  # shares of each predictor's variance
FOLDS = 4
ROUNDS = 3  # of imputation
RECENT_ROWS = 500  # are not learned: a fault may have begun in them that the bias test has yet to find
CHUNK_ROWS = 256  # predicted at once; it bounds the memory


@dataclass(frozen=True)
class HeldOut:
    """Each (rows, sensors), from regressions that were fitted without the row's fold."""

    residuals: np.ndarray  # of the level, over their inflation
    predicted: np.ndarray  # the running sum of the predicted changes


def fit(values: np.ndarray, spread: np.ndarray, peers: Sequence[Sequence[int]]) -> tuple[VirtualSensors, HeldOut]:
    """`values` is (rows, sensors), NaN where unknown, and `spread` is each sensor's standard deviation.

    `peers` has, for each sensor, the columns that must be among its predictors.
    """
    levels, changes, steps = (
        winsorized(values),
        winsorized(change(values, CHANGE_ROWS)),
        np.nan_to_num(change(values, 1)),
    )
    predictors = choose(winsorized(change(values, min(CHOICE_ROWS, len(values) // 8))), peers)
    change_spread = deviation(changes) + 0.01 * spread
    all_levels = imputed(levels, spread, predictors, LEVEL_RIDGE)
    all_changes = imputed(changes, change_spread, predictors, CHANGE_RIDGE)

    def regressions(rows: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        mean = all_levels[rows].mean(0)
        of_levels = _covariances(all_levels[rows] - mean, predictors, spread, LEVEL_RIDGE)
        return mean, of_levels, _covariances(all_changes[rows], predictors, change_spread, CHANGE_RIDGE)

    errors, inflation, predicted = np.empty((3, *values.shape))
    for fold in np.array_split(np.arange(len(values)), FOLDS):
        mean, *covariances = regressions(np.delete(np.arange(len(values)), fold))
        of_levels, of_changes = (Regression(predictors, one) for one in covariances)
        for rows in _alike(np.isfinite(values), fold):
            of_levels.use(np.isfinite(values[rows.start]))
            of_changes.use(np.isfinite(values[rows.start]))
            centred = np.nan_to_num(values[rows] - mean)
            errors[rows] = values[rows] - mean - of_levels.predict(centred)
            inflation[rows], predicted[rows] = of_levels.uncertainty(centred)[0], of_changes.predict(steps[rows])
    predicted = predicted.cumsum(0)
    fitted = regressions(slice(settled_rows(len(values))))
    skills = _skill(errors, levels - fitted[0]), _skill(changes - change(predicted, CHANGE_ROWS), changes)
    return VirtualSensors(predictors, *fitted, *skills), HeldOut(errors / inflation, predicted)


def imputed(values: np.ndarray, spread: np.ndarray, predictors: np.ndarray, ridge: float) -> np.ndarray:
    """Fills each gap with a regression on the predictors plus one of its residuals (imputation by chained equations).

    Covariances over different rows for each pair would contradict each other wherever levels have a trend.
    """
    missing, mean = np.isnan(values), np.ma.masked_invalid(values).mean(0).filled(0)
    filled = np.where(missing, 0, (values - mean) / spread)
    for column in np.tile(np.flatnonzero(missing.any(0) & ~missing.all(0)), ROUNDS):
        gaps, given = missing[:, column], filled[:, predictors[column]]
        given -= given[~gaps].mean(0)
        known, target = given[~gaps], filled[~gaps, column]
        weights = np.linalg.solve(known.T @ known + ridge * len(known) * np.eye(known.shape[1]), known.T @ target)
        filled[gaps, column] = given[gaps] @ weights + np.resize(target - known @ weights, gaps.sum())
    return np.asarray(filled * spread + mean)


def settled_rows(rows: int) -> int:
    """How many of a history's first rows the virtual sensors learn from. A short one spares only an eighth."""
    return rows - min(RECENT_ROWS, rows // 8)


def choose(changes: np.ndarray, peers: Sequence[Sequence[int]]) -> np.ndarray:
    """(sensors, predictors), by forward selection: each next predictor explains most of what the others have left."""
    correlation = _products(changes / (deviation(changes) + 1e-30))
    count = len(correlation)
    chosen = np.empty((count, min(PREDICTORS, count - 1)), int)
    for sensor, own in enumerate(correlation):
        hinted = np.isin(np.arange(count), peers[sensor])
        order = np.argsort(-np.abs(own) - hinted, kind="stable")
        columns = np.append(sensor, order[order != sensor][:CANDIDATES])
        left = _definite(correlation[np.ix_(columns, columns)]) + CHOICE_RIDGE * np.eye(len(columns))
        free = columns != sensor
        for place in range(chosen.shape[1]):
            best = int(
                np.where(free, left[0] ** 2 / np.maximum(left.diagonal(), 1e-9) + 2 * hinted[columns], -1).argmax()
            )
            chosen[sensor, place], free[best] = columns[best], False
            left = left - np.outer(left[best], left[best]) / left[best, best]
    return chosen


def _products(values: np.ndarray) -> np.ndarray:
    """(sensors, sensors): the mean product of each pair, over the rows where both are known."""
    known, filled = np.isfinite(values).astype(np.float32), np.nan_to_num(values)
    return np.asarray(filled.T @ filled / np.maximum(known.T @ known, 1))


def _definite(matrices: np.ndarray) -> np.ndarray:
    """The nearest positive semi-definite matrices. Pairs that were known on different rows need not be consistent."""
    sizes, axes = np.linalg.eigh(matrices)
    return np.asarray((axes * np.maximum(sizes, 0)[..., None, :]) @ axes.swapaxes(-1, -2))


def _covariances(centred: np.ndarray, predictors: np.ndarray, spread: np.ndarray, ridge: float) -> np.ndarray:
    columns = np.column_stack([np.arange(len(predictors)), predictors])
    products = (centred.T @ centred / len(centred))[columns[:, :, None], columns[:, None]]
    return np.asarray(products + ridge * np.eye(columns.shape[1]) * spread[columns, None] ** 2)


def _alike(known: np.ndarray, rows: np.ndarray) -> Iterator[slice]:
    """Cuts consecutive rows into runs in which the same sensors are known."""
    differs = (known[rows[1:]] != known[rows[:-1]]).any(1) | (rows[1:] % CHUNK_ROWS == 0)
    edges = [rows[0], *rows[1:][differs], rows[-1] + 1]
    return map(slice, edges[:-1], edges[1:])


def _skill(errors: np.ndarray, centred: np.ndarray) -> np.ndarray:
    """R², at least 0."""
    left, total = (np.nansum(winsorized(one) ** 2, axis=0) for one in (errors, centred))
    return np.asarray(np.maximum(1 - (left + 1e-30) / (total + 1e-30), 0))
