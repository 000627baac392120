"""Measures: signed sizes, in spreads, of what each sensor has lately done. Each is (scored rows, sensors).

Training records what is usual for each measure at the site, and features compare a measure with that.

| name | what it measures, over its number of rows |
| --- | --- |
| change | the sensor's own change |
| residual, apart, twin | that change, less what all its predictors, those on other devices, or its twin imply |
| level, level apart | its mean distance from its virtual sensor |
| median | the same, as an interquartile mean, which bursts hardly move |
| misfit | the mean size of that distance, whatever its sign |
| slope, lag | the correlation of that distance with the virtual sensor's level, and with its movement |
| roughness | its second differences |
| gain, agreement | the log ratio of its movement to the predicted movement, and their correlation |
| shared, peer | its forecast error: the part that its cluster shows too, and the rest |
| missed | the forecast change that did not come |
| above, below | how far its level lies outside the range of the training |
| flat | the rows for which it has kept one value |
"""

from dataclasses import dataclass

import numpy as np

from iotcad.detect.features.signals import STRIDE, Signals
from iotcad.detect.features.sliding import Sliding, lagged, latest, rows_since
from iotcad.detect.models.forecast import ForecastErrors, at_most
from iotcad.detect.models.statistics import LEVEL_ROWS, SensorStatistics
from iotcad.detect.models.windows import CHECKED

CHANGE_WINDOWS = (1, 4, 16, 64, 256)
LEVEL_WINDOWS = (4, 16, 64, 256)
MEDIAN_WINDOWS, MEDIAN_SAMPLES = (64, 256), 32
ROUGHNESS_WINDOWS = (16, 64, 256)
MOVEMENT_WINDOWS = (64, 256)
LAG_ROWS = 16  # over which the movement is taken that a slow sensor lags behind
FLAT_ROWS = 256  # a flat line is compared only with those that ended at least this long ago
FORECAST_WINDOWS = tuple(CHECKED.tolist())
EXPLAINED_GAIN = 1.5  # times the expected error counts as shared, as sensors see one change with different gains

_WINDOWS = {
    ("change", "residual", "apart", "twin"): CHANGE_WINDOWS,
    ("level", "level apart"): LEVEL_WINDOWS,
    ("median",): MEDIAN_WINDOWS,
    ("roughness",): ROUGHNESS_WINDOWS,
    ("gain", "agreement", "misfit", "slope", "lag"): MOVEMENT_WINDOWS,
    ("shared", "peer", "missed"): FORECAST_WINDOWS,
    ("above", "below"): (LEVEL_ROWS,),
    ("flat",): (FLAT_ROWS,),
}
# The name of each measure, and its number of rows.
MEASURES = {f"{kind} {rows}": rows for kinds, windows in _WINDOWS.items() for kind in kinds for rows in windows}

Measures = dict[str, np.ndarray]


@dataclass(frozen=True)
class Usual:
    """What one measure has been at the site. Every array is (sensors,)."""

    median: np.ndarray  # with its sign
    high: np.ndarray  # the 99th percentile of its size
    extreme: np.ndarray  # the most that has been ordinary for the sensor, or for one like it
    scatter: np.ndarray  # the 99th percentile of its distance from the median


def measure(signals: Signals, at: np.ndarray, statistics: SensorStatistics) -> Measures:
    """All but the measures of the forecasts, for the rows `at` of the signals."""
    found: Measures = {}
    paths = {
        "change": signals.path,
        "residual": signals.residual_path,
        "apart": signals.residual_path_apart,
        "twin": signals.residual_path_twin,
    }
    for kind, path in paths.items():
        sliding = Sliding(path, at)
        found |= {f"{kind} {rows}": sliding.change(rows) for rows in CHANGE_WINDOWS}
    found[f"flat {FLAT_ROWS}"] = rows_since(signals.rows.values != lagged(signals.rows.values, 1), at)
    signals, at = signals.latest(at, max(MEASURES.values()) + LAG_ROWS)
    for kind, residual in (("level", signals.level_residual), ("level apart", signals.level_residual_apart)):
        sliding = Sliding(residual, at)
        found |= {f"{kind} {rows}": sliding.mean(rows) for rows in LEVEL_WINDOWS}
    for rows in MEDIAN_WINDOWS:
        samples = signals.level_residual[at[:, None] - np.arange(0, rows, rows // MEDIAN_SAMPLES)]
        found[f"median {rows}"] = interquartile_mean(np.nan_to_num(samples).swapaxes(1, 2))
    # The mean of square roots, squared, is hardly moved by a single jump.
    roots = Sliding(np.sqrt(np.abs(second_differences(signals.level))), at)
    found |= {f"roughness {rows}": roots.mean(rows) ** 2 for rows in ROUGHNESS_WINDOWS}
    found |= _movement(signals, at, statistics.floor) | _calibration(signals, at, statistics.floor)
    level = interquartile_mean(latest(signals.rows.values, at, LEVEL_ROWS))
    found[f"above {LEVEL_ROWS}"] = np.fmax(level - statistics.high, 0) / statistics.spread
    found[f"below {LEVEL_ROWS}"] = np.fmax(statistics.low - level, 0) / statistics.spread
    return found


def second_differences(level: np.ndarray) -> np.ndarray:
    return np.asarray(level - 2 * lagged(level, 1) + lagged(level, 2))


def interquartile_mean(windows: np.ndarray) -> np.ndarray:
    """Along the last axis: noise averages out, and a spike does not count. NaN after a gap."""
    quarter = windows.shape[-1] // 4
    return np.asarray(np.sort(windows, axis=-1)[..., quarter:-quarter].mean(-1))


def _movement(signals: Signals, at: np.ndarray, floor: np.ndarray) -> Measures:
    own = signals.path - lagged(signals.path, STRIDE)
    predicted = own - (signals.residual_path - lagged(signals.residual_path, STRIDE))
    products = [Sliding(product, at) for product in (own**2, predicted**2, own * predicted)]
    found, least = {}, (floor / 4) ** 2
    for rows in MOVEMENT_WINDOWS:
        own_power, predicted_power, cross_power = (product.mean(rows) for product in products)
        own_power, predicted_power = np.abs(own_power) + least, np.abs(predicted_power) + least
        found[f"gain {rows}"] = np.log(own_power / predicted_power)
        found[f"agreement {rows}"] = cross_power / np.sqrt(own_power * predicted_power)
    return found


def _calibration(signals: Signals, at: np.ndarray, floor: np.ndarray) -> Measures:
    """A wrong gain makes the residual follow the true level, and a slow response makes it oppose the true movement."""
    residual, known = signals.level_residual, np.isfinite(signals.level_residual)
    movement = signals.expected_level - lagged(signals.expected_level, LAG_ROWS)
    sizes, residuals, squares = (Sliding(series, at) for series in (np.abs(residual), residual, residual**2))
    found = {f"misfit {rows}": sizes.mean(rows) for rows in MOVEMENT_WINDOWS}
    for kind, series in (("slope", signals.expected_level), ("lag", movement)):
        series = np.where(known, series, np.nan)
        own, own_squares, products = (Sliding(each, at) for each in (series, series**2, series * residual))
        for rows in MOVEMENT_WINDOWS:
            mean, residual_mean = own.mean(rows), residuals.mean(rows)
            variances = own_squares.mean(rows) - mean**2, squares.mean(rows) - residual_mean**2
            scale = np.sqrt(np.prod(np.abs(variances) + floor**2, axis=0))
            found[f"{kind} {rows}"] = (products.mean(rows) - mean * residual_mean) / scale
    return found


def measure_forecasts(forecasts: ForecastErrors, expected: np.ndarray, spread: np.ndarray) -> Measures:
    """`expected` are the errors that the clusters' Gaussians imply.

    A peer error is never more than the sensor's own, so a faulty peer cannot make a steady sensor look wrong.
    """
    peer = at_most(forecasts.errors - EXPLAINED_GAIN * expected, forecasts.errors)
    parts = {"shared": forecasts.errors - peer, "peer": peer, "missed": forecasts.missed}
    return {
        f"{kind} {rows}": of_horizon
        for kind, part in parts.items()
        for rows, of_horizon in zip(FORECAST_WINDOWS, np.nan_to_num(part / forecasts.widths / spread), strict=True)
    }
