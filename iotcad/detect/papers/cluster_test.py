"""A classifier and a threshold for each cluster, and the errors that they are given.

IoT-CAD tests one row's signed forecast errors. A classifier that learns from labels is given the logarithm of each
absolute error's recent mean, with the error of the virtual sensor beside those of the forecasts.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from iotcad.context.layout import Layout
from iotcad.detect.papers import classifiers

MEAN_ROWS = 12  # over which absolute errors are averaged
LEAST_ERROR = 0.05  # of its scale: added to an error, so that its logarithm is finite


def log_mean(errors: np.ndarray) -> np.ndarray:
    """(..., MEAN_ROWS) to (...); NaN where none is known."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.log(np.nansum(np.abs(errors), -1) / np.isfinite(errors).sum(-1) + LEAST_ERROR))


def members(layout: Layout) -> np.ndarray:
    """(clusters, slots): the column of each cluster's sensors, padded with -1."""
    column = {name: index for index, name in enumerate(layout.sensors)}
    found = np.full((len(layout.clusters), max(len(it.sensors) for it in layout.clusters)), -1)
    for slots, cluster in zip(found, layout.clusters, strict=True):
        slots[: len(cluster.sensors)] = [column[name] for name in cluster.sensors]
    return found


def by_cluster(centred: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """(..., errors, sensors) to (..., clusters, attributes). An empty slot is 0."""
    grouped = np.moveaxis(np.where(slots >= 0, centred[..., slots], 0), -3, -1)
    return grouped.reshape(*grouped.shape[:-2], -1)


@dataclass(frozen=True)
class ClusterTest:
    classifier: classifiers.Classifier  # the first axis is the cluster
    centre: np.ndarray  # (errors, sensors): of normal rows
    limit: np.ndarray  # (errors, sensors): how far from the centre a sensor votes
    usual: np.ndarray  # (clusters,): the classifier's median score on normal rows
    threshold: np.ndarray  # (clusters,)

    def scores(self, errors: np.ndarray, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From (errors, sensors) to each cluster's score and each sensor's vote. 1 is the limit."""
        centred = errors - self.centre
        above = self.classifier.score(by_cluster(centred, slots)) - self.usual
        return above / (self.threshold - self.usual), np.nan_to_num(np.abs(centred) / self.limit).max(0)

    def contributions(self, errors: np.ndarray, slots: np.ndarray) -> np.ndarray:
        """From (errors, sensors) to (sensors,): how far its cluster's score falls if a sensor has usual errors.

        It is scaled so that 1 is half of the largest fall in that cluster.
        """
        centred = errors - self.centre
        without = np.tile(centred, (slots.shape[1], 1, 1))  # (slots, errors, sensors)
        for masked, columns in zip(without, slots.T, strict=True):
            masked[:, columns[columns >= 0]] *= 0  # an unknown error stays unknown
        falls = self.classifier.score(by_cluster(centred, slots)) - self.classifier.score(by_cluster(without, slots))
        falls = falls.T.clip(0)  # (clusters, slots)
        scaled = 2 * falls / falls.max(1, keepdims=True).clip(1e-9)
        found = np.zeros(errors.shape[1])
        found[slots[slots >= 0]] = scaled[slots >= 0]
        return found

    def arrays(self) -> dict[str, np.ndarray]:
        own = {"centre": self.centre, "limit": self.limit, "usual": self.usual, "threshold": self.threshold}
        return vars(self.classifier) | own

    @classmethod
    def from_arrays(
        cls, centre: np.ndarray, limit: np.ndarray, usual: np.ndarray, threshold: np.ndarray, **arrays: np.ndarray
    ) -> Self:
        return cls(classifiers.from_arrays(**arrays), centre, limit, usual, threshold)
