"""Linear regressions of each sensor on a few others, applied to many rows at once."""

from dataclasses import dataclass
from typing import Self

import numpy as np

IMPUTATION_RIDGE = 1e-4  # keeps the equations solvable when sensors that only predict each other are all unknown


@dataclass(frozen=True)
class Regression:
    predictors: np.ndarray  # (sensors, predictors): column numbers
    weights: np.ndarray  # (sensors, predictors)

    @classmethod
    def solve(cls, predictors: np.ndarray, covariance: np.ndarray, used: np.ndarray | None = None) -> Self:
        """Least squares. `covariance` is (sensors, 1 + predictors, 1 + predictors), with the sensor itself first.

        Predictors that are not `used` get no weight.
        """
        used = np.ones(predictors.shape, bool) if used is None else used
        among = np.where(used[:, :, None] & used[:, None, :], covariance[:, 1:, 1:], np.eye(predictors.shape[1]))
        return cls(predictors, np.linalg.solve(among, covariance[:, 1:, :1] * used[..., None])[..., 0])

    def matrix(self) -> np.ndarray:
        """(sensors, sensors): column j has the weights that predict sensor j."""
        count = len(self.predictors)
        dense = np.zeros((count, count))
        np.add.at(dense, (self.predictors, np.arange(count)[:, None]), self.weights)
        return dense

    def predict(self, values: np.ndarray) -> np.ndarray:
        """(rows, sensors) of centred values, without NaN, to each sensor's prediction from the others."""
        if self.weights.shape[1] == 1:
            return np.asarray(values[:, self.predictors[:, 0]] * self.weights[:, 0])
        return np.asarray(values @ self.matrix())

    def impute(self, values: np.ndarray) -> np.ndarray:
        """Replaces each NaN in (rows, sensors) by its conditional mean: the value that equals its own prediction."""
        unknown = np.isnan(values)
        filled = np.where(unknown, 0, values)
        partial = np.flatnonzero(unknown.any(1) & ~unknown.all(1))
        if not len(partial):
            return filled
        matrix = self.matrix()
        predicted, bits = filled @ matrix, np.packbits(unknown[partial], axis=1)
        patterns = np.ascontiguousarray(bits).view(f"V{bits.shape[1]}").ravel()
        order = np.argsort(patterns, kind="stable")
        for rows in np.split(partial[order], np.flatnonzero(patterns[order][1:] != patterns[order][:-1]) + 1):
            columns = np.flatnonzero(unknown[rows[0]])
            cells, identity = (rows[:, None], columns), np.eye(len(columns))
            system = identity - matrix[columns[:, None], columns]
            normal = system @ system.T + IMPUTATION_RIDGE * identity
            filled[cells] = np.linalg.solve(normal, system @ predicted[cells].T).T
        return filled

    def support(self, known: np.ndarray) -> np.ndarray:
        """For (rows, sensors) of bool: the share of each sensor's weights that lies on known predictors."""
        sizes = np.abs(self.matrix())
        return np.asarray((known @ sizes + 1e-9) / (sizes.sum(0) + 1e-9))
