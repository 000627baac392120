"""What can be read straight off the history: each sensor's scales and habits, and which sensors are of a kind."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter

from iotcad.detect.checks import collapse, new_level
from iotcad.detect.checks.flat_line import resting
from iotcad.detect.departure import SPIKE_ROWS
from iotcad.detect.features import DAY, HORIZONS, LAGS, Scaling
from iotcad.detect.groups import Groups
from iotcad.detect.records import History, Sensor
from iotcad.detect.statistics import SensorStatistics

OUTLIER_SPREADS = 6.0  # spreads
BURST_SHARE = 0.1  # a bursty sensor reaches less than this share as far below its median as above it
SMOOTH_SHARE = 0.7  # a smooth sensor changes by less than this share of its spread in a row; white noise by 1.4
LEVEL_STRIDE = 8  # rows between two levels that are measured
LEAST_SMOOTHING = 0.2  # of the readings' standard deviation, that their levels are taken to have at the least
CLOSEST_PEERS = 6
DAYS_FOR_A_CYCLE = 3
LEAST_PATIENCE = 3  # rows; a lost packet or two leaves a reading good enough
CONSTANT_SHARE, CONSTANT_LEAST = 0.02, 0.1  # the spread assumed for a sensor that never moved: of its value, at least


class SimilarSensors(NamedTuple):
    alike: np.ndarray  # (sensors, sensors), bool: see `kinds`
    bursty: np.ndarray  # (sensors,), bool


def change(values: np.ndarray, rows: int) -> np.ndarray:
    """Each entry of (rows, sensors) less the one `rows` earlier."""
    changes = np.full_like(values, np.nan)
    changes[rows:] = values[rows:] - values[:-rows]
    return changes


def quantiles(values: np.ndarray, shares: Sequence[float]) -> np.ndarray:
    """(shares, columns), skipping NaN, and 0 for an empty column. Many times quicker than `np.nanquantile`."""
    ordered, counts = np.sort(values, axis=0), np.isfinite(values).sum(0)
    places = np.rint(np.outer(shares, np.maximum(counts - 1, 0))).astype(int)
    return np.nan_to_num(np.take_along_axis(ordered, places, 0).astype(float))


def winsorized(values: np.ndarray) -> np.ndarray:
    """Clipped to a little beyond the bulk, so that the odd fault in the history bends no mean or variance."""
    low, high = quantiles(values, [0.01, 0.99])
    return np.asarray(np.clip(values, 2 * low - high, 2 * high - low))


def deviation(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.ma.masked_invalid(winsorized(values)).std(0).filled(0))


def gaps(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per sensor, in rows: how long a reading may stand in for the next, and the longest ordinary wait for one."""
    waits = [np.diff(np.flatnonzero(np.isfinite(column))) for column in values.T]
    usual, longest = np.array([np.quantile(wait, [0.95, 0.999]) if len(wait) else (1, 1) for wait in waits]).T
    return np.maximum(2 * usual, LEAST_PATIENCE), longest


def hold(values: np.ndarray, most_rows: np.ndarray) -> np.ndarray:
    """Fill short gaps with the last reading, as the engine does."""
    rows = np.arange(len(values), dtype=np.int32)[:, None]
    latest = np.maximum.accumulate(np.where(np.isfinite(values), rows, 0), axis=0)
    return np.where(rows - latest <= most_rows, np.take_along_axis(values, latest, 0), np.nan)


def kinds(values: np.ndarray, sensors: Sequence[Sensor]) -> np.ndarray:
    """(sensors, sensors), bool: alike in level and liveliness, so probably measuring the same quantity.

    What one of them has done, another may do: a room that stood empty all week will be used one day.
    """
    level = quantiles(values, [0.5])[0]
    lively = quantiles(np.abs(change(values, 16)), [0.5])[0] + 1e-3 * np.abs(level)
    near = np.abs(level[:, None] - level) <= 0.25 * (np.abs(level[:, None]) + np.abs(level))
    similar = (lively[:, None] <= 4 * lively) & (lively <= 4 * lively[:, None])
    units = np.array([sensor.unit or "" for sensor in sensors])
    return np.asarray(near & similar & ((units[:, None] == units) | (units[:, None] == "") | (units == "")))


def shared(own: np.ndarray, alike: np.ndarray, share: float = 0.5) -> np.ndarray:
    """Each sensor's own figure, raised to a quantile of those of its kind."""
    return np.asarray(np.maximum(own, quantiles(np.where(alike, own[:, None], np.nan), [share])[0]))


def bursty(values: np.ndarray, alike: np.ndarray) -> np.ndarray:
    """(sensors,), bool: mostly at rest, far within what its kind can do, as lights and motion sensors are."""
    lowest, low, high, highest = quantiles(values, [0.001, 0.25, 0.75, 0.999])
    reach = quantiles(np.where(alike, (highest - lowest)[:, None], np.nan), [0.85])[0]
    return np.asarray(np.maximum(high - low, np.abs(high) / 2) <= 0.05 * reach)


def spreads(values: np.ndarray, alike: np.ndarray) -> np.ndarray:
    """The size of a notable change: never nothing, and never less than the sensor's resolution."""
    steps = np.abs(change(values, 1))
    resolution = quantiles(np.where(steps > 0, steps, np.nan), [0.0])[0]
    spread = shared(np.maximum(deviation(values), resolution), alike)
    assumed = np.maximum(CONSTANT_SHARE * np.abs(quantiles(values, [0.5])[0]), CONSTANT_LEAST)
    return np.where(spread > 0, spread, assumed)


def without_spikes(values: np.ndarray, spread: np.ndarray, spared: np.ndarray) -> np.ndarray:
    """Histories hold faults too. An outlier that is over in a few rows would otherwise set the limit for good."""
    values = values.copy()
    for column in np.flatnonzero(~spared):
        known = np.flatnonzero(np.isfinite(values[:, column]))
        series = values[known, column]
        outlying = (
            np.abs(series - median_filter(series, 2 * SPIKE_ROWS + 1, mode="mirror")) > OUTLIER_SPREADS * spread[column]
        )
        values[known[outlying], column] = np.nan
    return values


def scaling(history: History, alike: np.ndarray, groups: Groups) -> Scaling:
    values = history.values
    spread = spreads(values, alike)
    usual = {rows: shared(deviation(change(values, rows)), alike) + 0.01 * spread for rows in {*LAGS, *HORIZONS}}
    moves = np.nan_to_num(np.arcsinh(change(values, 8) / usual[8]))
    moves /= np.linalg.norm(moves, axis=0) + 1e-9
    together = (moves.T @ moves) * (groups.cluster[:, None] == groups.cluster)
    np.fill_diagonal(together, 0)
    peers = np.argsort(-np.abs(together), axis=1, kind="stable")[:, :CLOSEST_PEERS]
    blend = np.take_along_axis(together, peers, 1) ** 3  # keeps the sign, and favours the closest
    return Scaling(
        centre=quantiles(values, [0.5])[0],
        spread=spread,
        behind=np.array([usual[rows] for rows in LAGS]),
        ahead=np.array([usual[rows] for rows in HORIZONS]),
        peers=peers,
        blend=blend / (np.abs(blend).sum(1, keepdims=True) + 1e-3),
        daily=np.array(float(history.times[-1] - history.times[0] >= (DAYS_FOR_A_CYCLE - 0.1) * DAY)),
    )


def without_collapses(values: np.ndarray) -> np.ndarray:
    """Without readings far below the bulk. Healthy quantities have long upper tails; a probe that fails reads low."""
    middle, high = quantiles(values, [0.75, 0.95])
    values = np.where(values < middle - 300 * np.maximum(high - middle, resolution(values)), np.nan, values)
    low, high = quantiles(values, [0.1, 0.9])
    width = np.maximum(high - low, resolution(values))
    return np.where(values < low - OUTLIER_SPREADS / 2 * width, np.nan, values)


def resolution(values: np.ndarray) -> np.ndarray:
    """Per sensor, a small step: the lower quartile of those that are not zero. 0 if it never moved."""
    steps = np.abs(change(values, 1))
    return np.asarray(quantiles(np.where(steps > 1e-9 * np.abs(values), steps, np.nan), [0.25])[0])


def unchanged_rows(values: np.ndarray) -> np.ndarray:
    """(rows, sensors): the rows since each value last changed."""
    index = np.arange(len(values), dtype=np.int32)[:, None]
    return np.asarray(index - np.maximum.accumulate(index * (change(values, 1) != 0), axis=0))


def statistics(
    held: np.ndarray, hold: np.ndarray, longest_gap: np.ndarray, alike: np.ndarray, period: float
) -> SensorStatistics:
    lowest, low, usual_low, middle, high, highest = quantiles(held, [0, 0.005, 0.1, 0.5, 0.995, 1])
    spread, bursts = spreads(held, alike), middle - low <= BURST_SHARE * (highest - middle)
    usual_change = quantiles(np.abs(change(held, collapse.ROWS)), [0.95])[0]
    depths = collapse.LEAST_SHARE * np.abs(usual_low), collapse.USUAL_CHANGES * usual_change, spread
    levels = new_level.mean_level(np.moveaxis(sliding_window_view(held, new_level.ROWS, axis=0)[::LEVEL_STRIDE], -1, 0))
    level_low, level_high = np.stack(
        [_range(levels, int(it / LEVEL_STRIDE)) for it in new_level.memory_rows(period)], 1
    )
    smoothing = np.maximum((deviation(levels) + 1e-30) / (deviation(held) + 1e-30), LEAST_SMOOTHING)
    burst = np.where(alike & bursts & bursts[:, None], (high - low)[:, None], 0).max(0)  # may come to any of them
    return SensorStatistics(
        hold=hold,
        longest_gap=longest_gap,
        longest_run=(unchanged_rows(held) * ~resting(held, lowest, highest)).max(0),
        spread=spread,
        bursty=bursts,
        smooth=deviation(change(held, 1)) < SMOOTH_SHARE * deviation(held),
        resolution=np.where(highest > lowest, resolution(held), spread),
        usual_low=usual_low,
        collapse=np.max(depths, axis=0),
        low=level_low,
        high=level_high,
        level_spread=np.maximum(spread * smoothing, burst / new_level.LEAST_SPREADS[0]),
        lowest=lowest,
        highest=highest,
    )


def _range(levels: np.ndarray, latest: int) -> np.ndarray:
    """(low and high, sensors) of the `latest` levels, or of all where most of those are unknown."""
    whole, recent = (quantiles(it, [0.002, 0.998]) for it in (levels, levels[-latest:]))
    return np.where(np.isfinite(levels[-latest:]).mean(0) >= 0.5, recent, whole)


def spaced(rows: np.ndarray, most: int) -> np.ndarray:
    """At most that many of the rows, evenly spaced."""
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(int)]
