"""What the virtual sensors say about each sensor's peers, in units of each sensor's spread."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from iotcad.detect.models.regression import Regression
from iotcad.detect.models.virtual import VirtualSensors


@dataclass(frozen=True)
class Peers:
    columns: np.ndarray  # (sensors, 1 + predictors): the sensor itself, then its predictors
    levels: Regression
    changes: Regression
    levels_apart: Regression  # from the predictors on other devices
    changes_apart: Regression
    twin: Regression  # of changes, from the most correlated predictor on another device
    level_precision: np.ndarray  # (sensors, 1 + predictors, 1 + predictors)
    change_precision: np.ndarray
    correlation: np.ndarray  # (sensors, predictors): of changes
    twin_correlation: np.ndarray  # (sensors,)
    closeness: np.ndarray  # (sensors, predictors): weights that sum to 1, and favour the most correlated
    device: np.ndarray  # (sensors,): from 0 up, and equal for the channels of one device

    @classmethod
    def of(cls, virtual: VirtualSensors, spread: np.ndarray, device: np.ndarray) -> Self:
        """`spread` and `device` are (sensors,). A last predictor of no weight is added, so that none has none."""
        own = np.arange(len(spread))
        columns = np.column_stack([own, virtual.predictors, own])
        predictors, scale = columns[:, 1:], spread[columns]
        levels, changes = (_padded(covariance, scale) for covariance in (virtual.levels, virtual.changes))
        deviation = np.sqrt(changes.diagonal(0, 1, 2))
        correlation = changes[:, 0, 1:] / deviation[:, :1] / deviation[:, 1:]
        apart = device[predictors] != device[:, None]
        twin = (np.abs(correlation) * (apart + 1e-3)).argmax(1)
        twin_weight = np.sign(correlation[own, twin]) * deviation[:, 0] / deviation[own, 1 + twin]
        closeness = correlation**4
        return cls(
            columns=columns,
            levels=Regression.solve(predictors, levels),
            changes=Regression.solve(predictors, changes),
            levels_apart=Regression.solve(predictors, levels, apart),
            changes_apart=Regression.solve(predictors, changes, apart),
            twin=Regression(predictors[own, twin][:, None], twin_weight[:, None]),
            level_precision=np.linalg.inv(levels),
            change_precision=np.linalg.inv(changes),
            correlation=correlation,
            twin_correlation=np.abs(correlation[own, twin]),
            closeness=closeness / (closeness.sum(1, keepdims=True) + 1e-12),
            device=np.unique(device, return_inverse=True)[1],
        )

    @property
    def predictors(self) -> np.ndarray:
        return self.columns[:, 1:]

    def of_channels(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For (rows, sensors): the sum over the other channels of each sensor's device, and their number."""
        counts = np.bincount(self.device)
        sums = np.add.reduceat(values[:, np.argsort(self.device, kind="stable")], counts.cumsum() - counts, axis=1)
        return sums[:, self.device] - values, counts[self.device] - 1

    def on_device(self, values: np.ndarray) -> np.ndarray:
        """For (rows, sensors): the mean over the other channels of each sensor's device, or 0 if it has none."""
        sums, counts = self.of_channels(values)
        return np.asarray(sums / np.maximum(counts, 1))

    def elsewhere(self, values: np.ndarray) -> np.ndarray:
        """For (rows, sensors): the mean over the sensors of all other devices."""
        sums, counts = self.of_channels(values)
        return np.asarray((values.sum(1, keepdims=True) - sums - values) / np.maximum(len(counts) - 1 - counts, 1))


def _padded(covariance: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The covariances over their sensors' scales, with a last variable that is independent of the others."""
    padded = np.pad(covariance, ((0, 0), (0, 1), (0, 1))) / scale[:, :, None] / scale[:, None, :]
    padded[:, -1, -1] = 1e12
    return np.asarray(padded)
