"""Virtual sensors: each sensor predicted from a few others, its predictors, by ridge regression.

There is one regression on levels and one on changes. Both use only the predictors that are known and trusted on a row.
As in any prediction interval, the uncertainty grows with the leverage h, the predictors' mean squared Mahalanobis
distance from the training data: by sqrt(1 + LEVERAGE * max(h - 1, 0)).
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from iotcad.detect.model import Model

LEVERAGE = 2.0  # above the textbook weight, since a linear fit to a curved relation fails faster than its noise implies
FAULTY_PREDICTOR = 1.5  # times the effect of the worst predictor, which is added to a band
LEARNED_SPREADS, EXTRAPOLATION = 3.0, 0.3  # of the way that a prediction lies beyond so many, this share may be wrong
USEFUL_SHARE = 0.05  # of all weights, from which a predictor is named
SKILLED = 0.5  # the held-out R² from which predictors may blame a sensor


def can_contradict(level_skill: ArrayLike, change_skill: ArrayLike, bursty: ArrayLike) -> np.ndarray:
    """Whether predictors may blame a sensor for a departure of a few dozen rows: that takes skill at both scales."""
    return np.asarray((np.multiply(level_skill, change_skill) >= SKILLED**2) & np.logical_not(bursty))


@dataclass(frozen=True)
class VirtualSensors:
    """Along the axes of length 1 + predictors, the sensor itself comes first."""

    predictors: np.ndarray  # (sensors, predictors): column numbers
    mean: np.ndarray  # (sensors,)
    levels: np.ndarray  # (sensors, 1 + predictors, 1 + predictors): covariances, with the ridge on the diagonal
    changes: np.ndarray  # the same, of changes
    level_skill: np.ndarray  # (sensors,): R² on held-out rows
    change_skill: np.ndarray

    def useful(self, column: int) -> list[int]:
        """A sensor's predictors that carry weight, the most first."""
        covariance = self.levels[column]
        weights = np.abs(np.linalg.solve(covariance[1:, 1:], covariance[1:, 0])) * np.sqrt(covariance.diagonal()[1:])
        order = np.argsort(-weights, kind="stable")
        return [int(self.predictors[column, it]) for it in order if weights[it] > USEFUL_SHARE * weights.sum()]


class Regression:
    """Solves a sensor's regression again only when its known predictors change."""

    def __init__(self, predictors: np.ndarray, covariance: np.ndarray) -> None:
        self._predictors, self._covariance = predictors, covariance
        self._known = np.ones(len(predictors), bool)
        self._precision, self.weights, self._variance = _solve(covariance, np.ones(predictors.shape, bool))
        self._least_variance = self._variance.copy()
        self._learned = LEARNED_SPREADS * np.sqrt(covariance[:, 0, 0])
        self._count = np.full(len(predictors), max(predictors.shape[1], 1))
        self.widening = np.ones(len(predictors))  # of the error, for want of predictors

    def use(self, known: np.ndarray) -> None:
        """`known` is (sensors,), bool: those that may be predictors from now on."""
        differs = known != self._known
        if differs.any():
            changed, self._known, usable = differs[self._predictors].any(1), known, known[self._predictors]
            solved = _solve(self._covariance[changed], usable[changed])
            self._precision[changed], self.weights[changed], self._variance[changed] = solved
            self._count, self.widening = np.maximum(usable.sum(1), 1), np.sqrt(self._variance / self._least_variance)

    def predict(self, values: np.ndarray) -> np.ndarray:
        """(..., sensors) to the same shape. Values are centred, and 0 where unknown."""
        return np.asarray(np.vecdot(values.take(self._predictors, -1), self.weights))

    def predict_from(self, known: np.ndarray, values: np.ndarray, columns: slice) -> np.ndarray:
        """(..., sensors) to (..., columns): the predictions from the sensors that are `known`. NaN counts as 0."""
        predictors = self._predictors[columns]
        _, weights, _ = _solve(self._covariance[columns], known[predictors])
        given = values.take(predictors, -1)
        return np.asarray(np.vecdot(np.where(np.isnan(given), 0, given), weights))

    def interval(self, values: np.ndarray, band: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The prediction, and how far from it a healthy sensor may lie, if that is ordinarily `band`."""
        inflation, effect = self.uncertainty(values)
        prediction = self.predict(values)
        beyond = np.maximum(np.abs(prediction) - self._learned, 0)
        return prediction, np.hypot(band * inflation, FAULTY_PREDICTOR * effect) + EXTRAPOLATION * beyond

    def uncertainty(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How many times its ordinary size the error of `predict` may be, and what one faulty predictor may add.

        The predictor that fits the others worst may be faulty itself. It is left out of the leverage, and the change
        that leaving it out makes to the prediction is returned instead.
        """
        given = values.take(self._predictors, -1)
        scaled = (given[..., None, :] @ self._precision)[..., 0, :]
        misfits = scaled / np.maximum(self._precision.diagonal(0, 1, 2), 1e-300)
        distances = scaled * misfits
        worst = distances.max(-1, initial=0, keepdims=True)
        leverage = (np.vecdot(scaled, given) - worst[..., 0]) / self._count
        effect = np.abs(np.vecdot(misfits * (distances == worst), self.weights))
        return self.widening * np.sqrt(1 + LEVERAGE * np.maximum(leverage - 1, 0)), effect


def expected(model: "Model", values: np.ndarray, sensitivity: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """For (rows, the model's sensors), NaN where unknown: the virtual sensors' values, and their bands' half widths.

    Both are NaN for a sensor that no others can predict.
    """
    virtual, band = model.virtual, model.limits.band(sensitivity)
    regression, found = Regression(virtual.predictors, virtual.levels), np.empty((2, *values.shape))
    for row, centred in enumerate(values - virtual.mean):
        regression.use(np.isfinite(centred))
        found[:, row] = regression.interval(np.nan_to_num(centred), band)
    found[:, ~np.isfinite(values)[:, virtual.predictors].any(-1) | (virtual.level_skill < SKILLED)] = np.nan
    return found[0] + virtual.mean, found[1]


def _solve(covariance: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The predictors' precision matrices, their weights, and the variance left. Unknown predictors get zeros."""
    pairs = known[:, :, None] & known[:, None, :]
    precision = np.linalg.inv(np.where(pairs, covariance[:, 1:, 1:], np.eye(known.shape[1]))) * pairs
    weights = (precision @ covariance[:, 1:, :1])[..., 0]
    return precision, weights, covariance[:, 0, 0] - (weights * covariance[:, 0, 1:]).sum(1)
