"""Limits without labels: how far has this sensor, or one like it, ordinarily gone on each check?

Real errors have heavy tails, so a Gaussian's own p-value would flood. Instead the history is cut into blocks, and a
limit is a margin over the blocks' extremes.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from iotcad.detect import checks
from iotcad.detect.checks import CHECKS, bias
from iotcad.detect.checks.check import DEPTH, CheckInput
from iotcad.detect.checks.forecast_error import split
from iotcad.detect.features import CHECKED, DAY, LAGS, Scaling
from iotcad.detect.forecast import Forecaster, forecast_errors, forecasts
from iotcad.detect.gaussian import Conditional, Gaussians
from iotcad.detect.groups import Groups
from iotcad.detect.limits import Limits
from iotcad.detect.records import History
from iotcad.detect.statistics import SensorStatistics
from iotcad.train import gaussians
from iotcad.train.describe import SimilarSensors, quantiles, spaced, unchanged_rows
from iotcad.train.virtual import CHUNK_ROWS, HeldOut, settled_rows

BLOCKS = 12
FORECAST_ROWS = 3000  # on which forecasts are made, at the most; errors several rows ahead change slowly
SIMILAR_SHARE = 0.75  # the quantile over similar sensors: high, but one broken sensor must not widen all limits
ONE_OFF = 2.0  # an extreme this many times the next block's was most likely a fault or an event
OTHER_WAY = 0.5  # how much of an extreme in one direction is allowed in the other
YOUNG_ROWS = 200  # the shorter the history, the sooner its records fall: limits widen by this over its rows
# The same for the tests of a level, but squared, as a level takes several days to show its range.
SLOW_YOUNG_DAYS, SLOW_YOUNG_ROWS = 3, (1800, 3000)  # these days' rows, but within these bounds


ForecastErrors = tuple[np.ndarray, np.ndarray, np.ndarray]


def errors_of(forecaster: Forecaster, scaling: Scaling, history: History) -> ForecastErrors:
    """Some rows, and the errors and widths, each (horizons, rows, sensors), of the forecasts that were made on them."""
    rows = spaced(np.arange(len(history.times) - CHECKED[-1]), FORECAST_ROWS)
    values = np.pad(history.values, ((LAGS[0], 0), (0, 0)), constant_values=np.nan)
    found = np.empty((2, len(CHECKED), len(rows), len(history.sensors)), np.float32)
    for start in range(0, len(rows), CHUNK_ROWS):
        at = rows[start : start + CHUNK_ROWS]
        now = history.values[at]
        windows = scaling.windows(history.times[at], now, values[at[:, None] + LAGS[0] - LAGS])
        forecast = forecasts(scaling, forecaster(windows), now).transpose(1, 2, 0, 3)
        found[:, :, start : start + CHUNK_ROWS] = forecast_errors(history.values[at + CHECKED[:, None]], now, forecast)
    return rows, found[0], found[1]


def calibrate(
    values: np.ndarray,
    forecast: ForecastErrors,
    held_out: HeldOut,
    statistics: SensorStatistics,
    groups: Groups,
    similar: SimilarSensors,
    period: float,
) -> tuple[Gaussians, Limits]:
    """`values` is (rows, sensors), and `forecast` is from `errors_of`."""
    (made_at, errors, widths), spread = forecast, statistics.spread
    index = np.arange(len(values))[:, None]
    unchanged = unchanged_rows(values)
    readings, predicted, residuals = map(_pasts, (values, held_out.predicted, held_out.residuals))
    extremes = np.zeros((BLOCKS, 2, len(CHECKS), values.shape[1]))
    for (down, up), block in zip(extremes, np.array_split(index[:, 0], BLOCKS), strict=True):
        conditional = Conditional(gaussians.fit(errors[:, ~np.isin(made_at, block)], spread, groups), groups)
        for start in range(block[0], block[-1] + 1, CHUNK_ROWS):
            rows = slice(start, min(start + CHUNK_ROWS, block[-1] + 1))
            parts = np.full((2, len(CHECKED), *values[rows].shape), np.nan)
            for at in range(*np.searchsorted(made_at, [rows.start, rows.stop])):
                expected = conditional.predict(errors[:, at])
                parts[:, :, made_at[at] - start] = split(errors[:, at], widths[:, at], *expected)
            given = CheckInput(
                statistics, readings[:, rows], predicted[:, rows], residuals[:, rows], unchanged[rows], parts
            )
            sizes = checks.measure(given)
            np.maximum(up, sizes.max(1), out=up)
            np.maximum(down, -sizes.min(1), out=down)
        silent = np.isnan(values[block]).all(0)
        down[:, silent] = up[:, silent] = np.nan
    return gaussians.fit(errors, spread, groups), _limits(extremes, held_out.residuals, statistics, similar, period)


def _limits(
    extremes: np.ndarray, residuals: np.ndarray, statistics: SensorStatistics, similar: SimilarSensors, period: float
) -> Limits:
    """`extremes` is (blocks, down and up, checks, sensors), and `residuals` is (rows, sensors)."""
    spread, resolution, rows = statistics.spread, statistics.resolution, np.maximum(np.isfinite(residuals).sum(0), 1)
    young, slow, limits = (
        1 + YOUNG_ROWS / rows,
        1 + (np.clip(SLOW_YOUNG_DAYS * DAY / period, *SLOW_YOUNG_ROWS) / rows) ** 2,
        {},
    )
    for check, blocks in zip(CHECKS, np.moveaxis(extremes, (2, 1), (0, 1)), strict=True):
        least = np.maximum(np.maximum(check.least_spreads * spread, check.least_steps * resolution), check.least_size)
        ordinary = np.array([_ordinary(one_way, least, similar) for one_way in blocks])
        ordinary = np.maximum(ordinary, np.minimum(OTHER_WAY * ordinary[::-1], ordinary / OTHER_WAY))
        limits[check.name] = np.array([*ordinary * (slow if check.name == "level" else young), least])
    lasting = _ordinary_bias(residuals[: settled_rows(len(residuals))]) * slow
    least = np.maximum(bias.LEAST_SPREADS * spread, bias.LEAST_STEPS * resolution)
    return Limits(limits | {"bias": np.array([lasting, lasting, least])})


def _pasts(values: np.ndarray) -> np.ndarray:
    """(rows, sensors) to a view of (DEPTH, rows, sensors): each row's past, the latest first."""
    padded = np.pad(values, ((DEPTH - 1, 0), (0, 0)), constant_values=np.nan)
    return np.moveaxis(sliding_window_view(padded, DEPTH, axis=0), -1, 0)[::-1]


def _ordinary(blocks: np.ndarray, least: np.ndarray, similar: SimilarSensors) -> np.ndarray:
    """From (blocks, sensors) extremes to how far each sensor may ordinarily go."""
    alike, bursty = similar
    ordered, usual = np.sort(np.nan_to_num(blocks), axis=0), quantiles(blocks, [0.5])[0]
    own = np.minimum(ordered[-1], ONE_OFF * np.maximum(ordered[-2], least))
    # The index-flood method of hydrology: similar sensors share how far their worst blocks lay above their usual ones.
    index = np.sqrt(usual + 0.1 * least)
    pooled = index * quantiles(np.where(alike, (own / index)[:, None], np.nan), [SIMILAR_SHARE])[0]
    bursts = np.where(alike & bursty & bursty[:, None], ordered[-1][:, None], 0).max(0)  # may come to any of them
    return np.asarray(np.max([own, pooled, bursts], axis=0))


def _ordinary_bias(residuals: np.ndarray) -> np.ndarray:
    """Per sensor, the largest median of MEDIAN_ROWS residuals, of which at least half are known."""
    largest = np.zeros(residuals.shape[1])
    for start in range(0, len(residuals) - bias.MEDIAN_ROWS + 1, bias.MEDIAN_ROWS // 6):
        window = residuals[start : start + bias.MEDIAN_ROWS]
        largest = np.maximum(largest, np.abs(quantiles(window, [0.5])[0]) * (np.isfinite(window).mean(0) >= 0.5))
    return largest
