"""Chooses each sensor's predictors, fits its virtual sensor, and cross-validates that in blocks of time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iotcad.detect.models.regression import Regression
from iotcad.detect.models.virtual import VirtualSensors
from iotcad.train.describe import change, deviation, winsorized

PREDICTORS = 12  # of a sensor, at the most
CANDIDATES = 64  # the most correlated sensors, among which they are chosen
CHOICE_ROWS = 96  # they are chosen on changes over this many rows: levels agree by chance, through a shared trend
CHANGE_ROWS = 24  # the changes that the second regression is fitted on
CHOICE_RIDGE, LEVEL_RIDGE, CHANGE_RIDGE = 0.1, 0.005, 0.03  # shares of each predictor's variance
FOLDS = 4
ROUNDS = 3  # of imputation
RECENT_ROWS = 500  # are not learned: a fault may have begun in them that has yet to be found
LEAST_SUPPORT = 0.5  # a row counts towards a skill if this share of the weights lies on known predictors


@dataclass(frozen=True)
class Fold:
    rows: slice
    virtual: VirtualSensors  # fitted without those rows


def fit(values: np.ndarray, spread: np.ndarray, peers: Sequence[Sequence[int]]) -> tuple[VirtualSensors, list[Fold]]:
    """`values` is (rows, sensors), NaN where unknown, and `spread` is each sensor's standard deviation.

    `peers` has, for each sensor, the columns that must be among its predictors.
    """
    levels, changes = winsorized(values), winsorized(change(values, CHANGE_ROWS))
    predictors = choose(winsorized(change(values, min(CHOICE_ROWS, len(values) // 8))), peers)
    change_spread = deviation(changes) + 0.01 * spread
    all_levels = imputed(levels, spread, predictors, LEVEL_RIDGE)
    all_changes = imputed(changes, change_spread, predictors, CHANGE_RIDGE)

    def regressions(rows: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        mean = all_levels[rows].mean(0)
        of_levels = _covariances(all_levels[rows] - mean, predictors, spread, LEVEL_RIDGE)
        return mean, of_levels, _covariances(all_changes[rows], predictors, change_spread, CHANGE_RIDGE)

    folds = [slice(part[0], part[-1] + 1) for part in np.array_split(np.arange(len(values)), FOLDS)]
    without = [regressions(np.delete(np.arange(len(values)), fold)) for fold in folds]
    level_errors, change_errors = np.empty((2, *values.shape))
    for fold, (mean, of_levels, of_changes) in zip(folds, without, strict=True):
        level_errors[fold] = _errors(values[fold] - mean, predictors, of_levels, spread)
        change_errors[fold] = _errors(changes[fold], predictors, of_changes, spread)
    fitted = regressions(slice(settled_rows(len(values))))
    skills = _skill(level_errors, levels - fitted[0]), _skill(change_errors, changes)
    held_out = [Fold(fold, VirtualSensors(predictors, *own, *skills)) for fold, own in zip(folds, without, strict=True)]
    return VirtualSensors(predictors, *fitted, *skills), held_out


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


def _errors(centred: np.ndarray, predictors: np.ndarray, covariance: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """A regression's errors on (rows, sensors). NaN where the sensor or most of its predictors are unknown."""
    weights = Regression.solve(predictors, covariance).weights * spread[predictors] / spread[:, None]
    regression, scaled = Regression(predictors, weights), centred / spread
    errors = (scaled - regression.predict(regression.impute(scaled))) * spread
    return np.where(regression.support(np.isfinite(scaled)) >= LEAST_SUPPORT, errors, np.nan)


def _skill(errors: np.ndarray, centred: np.ndarray) -> np.ndarray:
    """R² on the rows with an error, and at least 0."""
    centred = np.where(np.isnan(errors), np.nan, centred)
    left, total = (np.nansum(winsorized(values) ** 2, axis=0) for values in (errors, centred))
    return np.asarray(np.maximum(1 - (left + 1e-30) / (total + 1e-30), 0))
