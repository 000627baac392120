"""Fits the clusters' Gaussians by maximum likelihood, shrunk a little towards independence."""

import numpy as np

from iotcad.detect import checks as c
from iotcad.detect.gaussian import Gaussians, regression
from iotcad.detect.seating import Seating
from iotcad.train.describe import change, tamed

# Added to each correlation matrix's diagonal. Peers that agreed almost perfectly so far are not relied on to go on so.
RIDGE = np.full(c.VIEWS, 0.1)
RIDGE[[c.LEVEL_VIEW, c.MEAN_VIEW]] = 0.03
LONGEST_MEMORY = 5000.0  # rows


def views(values: np.ndarray, rows: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """(views, rows, sensors) at some rows of the history, where the networks' errors were (swings, rows, sensors)."""
    padded = np.pad(values, ((c.MEAN_ROWS, 0), (0, 0)), constant_values=np.nan)
    means = padded[rows[:, None] + c.MEAN_ROWS - np.arange(c.MEAN_ROWS)].mean(1)
    changes = [change(values, c.DRIFT_ROWS)[rows]] * c.DRIFT_PARTS
    return np.array([tamed(view) for view in (*errors, *changes, values[rows], means, changes[0])])


def fit(samples: np.ndarray, spread: np.ndarray, seating: Seating) -> Gaussians:
    """`samples` is (views, rows, sensors), NaN where unknown."""
    known = np.isfinite(samples)
    count = np.maximum(known.sum(1, keepdims=True), 1)
    mean = np.nansum(samples, axis=1, keepdims=True) / count
    centred = np.where(known, samples - mean, 0)
    deviation = np.sqrt((centred**2).sum(1, keepdims=True) / count) + 0.01 * spread
    # Dividing each column by the root of its own count keeps the matrix positive definite whatever is missing.
    scaled = (centred / deviation / np.sqrt(count))[..., seating.sensor].transpose(0, 2, 3, 1)
    correlation = (scaled @ scaled.swapaxes(2, 3)) * seating.related
    seats = np.arange(correlation.shape[-1])
    correlation[..., seats, seats] = 1 + RIDGE[:, None, None]
    mean[c.STEP_VIEW] = 0
    return Gaussians(mean[:, 0], deviation[:, 0], correlation)


def level_residuals(values: np.ndarray, gaussians: Gaussians, seating: Seating) -> np.ndarray:
    """(rows, sensors): each reading less where its peers put it, in deviations."""
    scaled = (tamed(values) - gaussians.mean[c.LEVEL_VIEW]) / gaussians.deviation[c.LEVEL_VIEW]
    weights, _ = regression(gaussians.correlation[c.LEVEL_VIEW], seating.taken)
    expected = np.einsum("gij,rgj->rgi", weights, np.nan_to_num(scaled)[:, seating.sensor], optimize=True)
    return np.asarray(scaled - seating.gather(expected))


def persistence(series: np.ndarray, rows: int) -> np.ndarray:
    """Per column, the correlation between entries `rows` apart."""
    centred = np.ma.masked_invalid(series)
    centred = centred - centred.mean(0)
    return np.asarray(((centred[rows:] * centred[:-rows]).mean(0) / (centred.var(0) + 1e-12)).filled(0))


def wandering(series: np.ndarray, rows: int) -> np.ndarray:
    """Per column, the least persistence at lags of up to `rows`: a daily cycle comes back, where a wanderer stays."""
    return np.asarray(np.min([persistence(series, rows * quarter // 4) for quarter in (1, 2, 3, 4)], axis=0))


def memory(residuals: np.ndarray) -> np.ndarray:
    """Per sensor, the rows in which an estimate gives up its anchor: thrice as long as departures tend to last."""
    rows = 2 * c.DRIFT_ROWS
    return np.asarray(
        np.minimum(-3 * rows / np.log(np.clip(persistence(residuals, rows), 0.05, 0.999)), LONGEST_MEMORY)
    )
