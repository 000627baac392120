"""A ridge regression of one sensor on its peers, fitted once on its first days, so that it cannot follow a drift.

It is cross-validated in blocks of time. The folds give its skill, its ordinary error in a day, and a jackknife estimate
of how far its weights may be wrong. They keep their covariances, so the regression can do without any predictor.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from iotcad.detect.health.days import HOURS, daily_medians
from iotcad.detect.health.records import HealthSettings

FOLDS = 4
LEAST_HOURS = 24  # with readings, in a baseline
LEAST_OVERLAP = 0.7  # the share of those hours on which all predictors must be known too
ALIKE_CORRELATION, ALIKE_RATIO = 0.5, 3.0
OUTLYING = 3.0  # times the distance between the 5 % and the 95 % quantile: a value further beyond is not learned


class Comparison(NamedTuple):
    """A sensor against a regression on some of its predictors. The arrays over days are NaN where it is unknown."""

    peers: list[int]  # columns, the most useful first
    skill: float  # R² on held-out hours
    ordinary: float  # the root mean square of the held-out errors of whole days
    residual: np.ndarray  # (days,): its readings less the prediction
    extrapolation: np.ndarray  # (days,): the error that may come of conditions unlike those of the baseline
    jackknife: np.ndarray  # (days,): the standard error of the prediction


@dataclass(frozen=True)
class Baseline:
    """Along each axis of length 1 + predictors, the sensor itself comes first."""

    days: range
    columns: np.ndarray  # (1 + predictors,)
    rows: np.ndarray  # the hours that were learned
    means: np.ndarray  # (1 + FOLDS, 1 + predictors): of all those hours, and then without each fold
    covariances: np.ndarray  # (1 + FOLDS, 1 + predictors, 1 + predictors), with the ridge on the diagonal

    def compare(self, values: np.ndarray, trusted: Collection[int], settings: HealthSettings) -> Comparison | None:
        """`values` is (hours, sensors), and `trusted` has columns. None if no predictor is trusted."""
        places = np.array([place for place, column in enumerate(self.columns.tolist()) if place and column in trusted])
        if not len(places):
            return None
        weights = np.linalg.solve(self._among(places), self.covariances[:, places, :1])[..., 0]
        regression = self._comparison(values, places, weights, settings.extrapolation)
        if not len(alike := places[self._alike(settings)[places]]):
            return regression
        average = self._comparison(values, *self._average(alike), settings.alike_extrapolation)
        is_close = average.ordinary <= settings.alike_preference * regression.ordinary
        return average if is_close and average.skill >= settings.least_skill else regression

    def _among(self, places: np.ndarray) -> np.ndarray:
        return np.asarray(self.covariances[:, places[:, None], places])

    def _alike(self, settings: HealthSettings) -> np.ndarray:
        """(1 + predictors,), bool: it moves with the sensor, at about the same level and by about as much."""
        spreads = np.sqrt(self.covariances[0].diagonal())
        together = self.covariances[0, 0] >= ALIKE_CORRELATION * spreads[0] * spreads
        level = np.abs(self.means[0] - self.means[0, 0]) <= ALIKE_RATIO * np.maximum(spreads, spreads[0])
        return np.asarray(together & level & (np.abs(np.log(spreads / spreads[0])) <= np.log(ALIKE_RATIO)))

    def _average(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best weights that sum to 1, by a Lagrange multiplier, without the places whose weight is negative."""
        while True:
            targets = np.stack([self.covariances[:, places, 0], np.ones((1 + FOLDS, len(places)))], -1)
            free, pull = np.moveaxis(np.linalg.solve(self._among(places), targets), -1, 0)
            weights = free + pull * (1 - free.sum(1, keepdims=True)) / pull.sum(1, keepdims=True)
            if not (negative := weights[0] < 0).any():
                return places, weights
            places = places[~negative]

    def _comparison(self, values: np.ndarray, places: np.ndarray, weights: np.ndarray, doubt: float) -> Comparison:
        """`weights` is (1 + FOLDS, places). `doubt` is the share of a predicted change that may be wrong."""
        intercepts = self.means[:, 0] - (self.means[:, places] * weights).sum(1)
        own, predicted = values[:, self.columns[0]], weights @ values[:, self.columns[places]].T + intercepts[:, None]
        held_out = np.full(len(own), np.nan)
        for fold, rows in enumerate(np.array_split(self.rows, FOLDS), 1):
            held_out[rows] = own[rows] - predicted[fold, rows]
        hourly = own - predicted[0], predicted[0] - self.means[0, 0], predicted[1:].std(0), held_out
        residual, change, spread, errors = daily_medians(np.array(hourly))
        usefulness = np.abs(weights[0]) * np.sqrt(self.covariances[0].diagonal()[places])
        return Comparison(
            peers=self.columns[places[np.argsort(-usefulness, kind="stable")]].tolist(),
            skill=float(1 - np.mean(held_out[self.rows] ** 2) / own[self.rows].var()),
            ordinary=float(np.sqrt(np.nanmean(errors**2))),
            residual=residual,
            extrapolation=doubt * change,
            jackknife=spread * np.sqrt(FOLDS - 1),
        )


def fit(
    values: np.ndarray, column: int, days: range, preferred: Collection[int], settings: HealthSettings
) -> Baseline | None:
    """Fits a column of (hours, sensors) on those days. None if it has too few readings or nothing to go by there.

    The predictors are the `preferred` columns, and then those that are most correlated with it.
    """
    learned = _without_outliers(values[days.start * HOURS : days.stop * HOURS])
    rows = np.flatnonzero(np.isfinite(learned[:, column]))
    if len(rows) < LEAST_HOURS or not np.ptp(learned[rows, column]):
        return None
    learned = learned[rows]
    known = np.isfinite(learned)
    centred = np.where(known, learned - np.nansum(learned, 0) / np.maximum(known.sum(0), 1), 0)
    norms = np.linalg.norm(centred, axis=0)
    moves = np.fmax.reduce(learned) > np.fmin.reduce(learned)
    correlation = np.abs(centred[:, column] @ centred) / np.where(moves, norms * norms[column], np.inf)
    columns, complete = [column], known[:, column]
    for other in np.argsort(-correlation - np.isin(np.arange(len(norms)), list(preferred)), kind="stable").tolist():
        if len(columns) > settings.predictors:
            break
        if other != column and moves[other] and (complete & known[:, other]).mean() >= LEAST_OVERLAP:
            columns.append(other)
            complete = complete & known[:, other]
    table = learned[complete][:, columns]
    if len(columns) == 1 or not np.ptp(table[:, 0]):
        return None
    parts = [table, *(np.delete(table, fold, 0) for fold in np.array_split(np.arange(len(table)), FOLDS))]
    ridge = settings.ridge * np.diag(norms[columns] ** 2 / len(rows))
    means, covariances = [part.mean(0) for part in parts], [np.cov(part.T) + ridge for part in parts]
    hours = days.start * HOURS + rows[complete]
    return Baseline(days, np.array(columns), hours, np.array(means), np.array(covariances))


def _without_outliers(values: np.ndarray) -> np.ndarray:
    ordered, last = np.sort(values, axis=0), np.maximum(np.isfinite(values).sum(0) - 1, 0)
    low, high = np.take_along_axis(ordered, np.rint(np.outer([0.05, 0.95], last)).astype(int), 0)
    margin = np.where(high > low, OUTLYING * (high - low), np.inf)
    return np.where((values >= low - margin) & (values <= high + margin), values, np.nan)
