"""Each cluster's multivariate Gaussian of forecast errors (IoT-CAD, section 3.3), one for each horizon.

Conditioned on the errors of a sensor's trusted peers, it gives the error that the sensor should show.
"""

from dataclasses import dataclass

import numpy as np

from iotcad.detect.groups import Groups


@dataclass(frozen=True)
class Gaussians:
    mean: np.ndarray  # (horizons, sensors)
    deviation: np.ndarray  # (horizons, sensors)
    correlation: np.ndarray  # (horizons, groups, slots, slots), positive definite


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
    """Keeps the regressions from row to row, and solves one again only when its known sensors change."""

    def __init__(self, gaussians: Gaussians, groups: Groups) -> None:
        self._gaussians, self._groups = gaussians, groups
        self._known = np.broadcast_to(groups.filled, gaussians.correlation.shape[:-1]).copy()
        self._weights, self._variance = regression(gaussians.correlation, self._known)
        self._least_variance = self._variance.copy()
        self._inflation = np.ones_like(gaussians.mean)

    def predict(self, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From (horizons, sensors), NaN where unknown: the expected errors, and how much missing peers widen them."""
        gaussians, groups = self._gaussians, self._groups
        scaled = ((errors - gaussians.mean) / gaussians.deviation)[:, groups.sensor]
        known = np.isfinite(scaled) & groups.filled
        changed = (known != self._known).any(-1)
        if changed.any():
            self._known = known
            self._weights[changed], self._variance[changed] = regression(gaussians.correlation[changed], known[changed])
            self._inflation = groups.gather(np.sqrt(self._variance / self._least_variance))
        expected = (self._weights @ np.where(known, scaled, 0)[..., None])[..., 0]
        return gaussians.mean + gaussians.deviation * groups.gather(expected), self._inflation
