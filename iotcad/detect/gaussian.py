"""The clusters' multivariate Gaussians (IoT-CAD, section 3.3), asked what a sensor should show given its peers.

A view is one kind of error or change, with a Gaussian of its own per cluster. Conditioning only on the sensors that
are known and trusted is what takes a faulty sensor's vote away: it can no longer frame its peers.
"""

from dataclasses import dataclass

import numpy as np

from iotcad.detect.seating import Seating


@dataclass(frozen=True)
class Gaussians:
    mean: np.ndarray  # (views, sensors)
    deviation: np.ndarray  # (views, sensors)
    correlation: np.ndarray  # (views, groups, seats, seats), positive definite


def regression(correlation: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each variable on the known others: weights (..., n, n) and the variance left (..., n), for `known` (..., n)."""
    identity = np.eye(known.shape[-1])
    pairs = known[..., :, None] & known[..., None, :]
    precision = np.linalg.inv(np.where(pairs, correlation, identity))
    of_known = identity - precision / np.diagonal(precision, axis1=-2, axis2=-1)[..., None]
    of_unknown = (correlation * known[..., None, :]) @ precision
    weights = np.where(known[..., None], of_known, of_unknown)
    return weights, np.diagonal(correlation, axis1=-2, axis2=-1) - (weights * correlation).sum(-1)


class Conditional:
    """Keeps the regressions from row to row, and works one out again only when its known sensors change."""

    def __init__(self, gaussians: Gaussians, seating: Seating) -> None:
        self._gaussians, self._seating = gaussians, seating
        self._known = np.broadcast_to(seating.taken, gaussians.correlation.shape[:-1]).copy()
        self._weights, self._variance = regression(gaussians.correlation, self._known)
        self._least_variance = self._variance.copy()
        self.doubt = np.ones_like(gaussians.mean)  # (views, sensors): how much the lost peers widen each error
        self.unknown = np.zeros_like(gaussians.mean)  # the deviation that they add to it

    def expect(self, views: np.ndarray) -> np.ndarray:
        """(views, sensors), NaN where unknown, to what each entry should be, going by the others in its cluster."""
        gaussians, seating = self._gaussians, self._seating
        scaled = ((views - gaussians.mean) / gaussians.deviation)[:, seating.sensor]
        known = np.isfinite(scaled) & seating.taken
        changed = (known != self._known).any(-1)
        if changed.any():
            self._known = known
            self._weights[changed], self._variance[changed] = regression(gaussians.correlation[changed], known[changed])
            self.doubt = seating.gather(np.sqrt(self._variance / self._least_variance))
            lost = np.maximum(self._variance - self._least_variance, 0)
            self.unknown = gaussians.deviation * seating.gather(np.sqrt(lost))
        expected = (self._weights @ np.where(known, scaled, 0)[..., None])[..., 0]
        return np.asarray(gaussians.mean + gaussians.deviation * seating.gather(expected))
