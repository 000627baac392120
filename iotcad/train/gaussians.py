"""Fits the clusters' Gaussians by maximum likelihood, shrunk a little towards independence."""

import numpy as np

from iotcad.detect.models.gaussian import Gaussians
from iotcad.detect.models.groups import Groups
from iotcad.train.describe import winsorized

RIDGE = 0.1  # on each correlation matrix's diagonal: peers that agreed almost perfectly may not go on so


def fit(errors: np.ndarray, spread: np.ndarray, groups: Groups) -> Gaussians:
    """`errors` is (horizons, rows, sensors), NaN where unknown."""
    samples = np.array([winsorized(one) for one in errors])
    known = np.isfinite(samples)
    count = np.maximum(known.sum(1, keepdims=True), 1)
    mean = np.nansum(samples, axis=1, keepdims=True) / count
    centred = np.where(known, samples - mean, 0)
    deviation = np.sqrt((centred**2).sum(1, keepdims=True) / count) + 0.01 * spread
    # Dividing each column by the root of its own count keeps the matrix positive definite whatever is missing.
    scaled = (centred / deviation / np.sqrt(count))[..., groups.sensor].transpose(0, 2, 3, 1)
    correlation = (scaled @ scaled.swapaxes(2, 3)) * groups.related
    slots = np.arange(correlation.shape[-1])
    correlation[..., slots, slots] = 1 + RIDGE
    return Gaussians(mean[:, 0], deviation[:, 0], correlation)
