"""What can be read straight off the history: each sensor's scales and habits, and which sensors are of a kind."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter

from iotcad.detect.features.measures import interquartile_mean
from iotcad.detect.models.groups import Groups
from iotcad.detect.models.statistics import LEVEL_ROWS, SensorStatistics
from iotcad.detect.models.windows import DAY, HORIZONS, LAGS, Scaling
from iotcad.detect.records import History, Sensor

OUTLIER_SPREADS = 6.0  # spreads
BURST_SHARE = 0.1  # a bursty sensor reaches less than this share as far below its median as above it
SPIKE_ROWS = 5  # an outlier that is over within this many is not learned
HABIT_BLOCKS, HABIT_SHARE = (4, 12), 0.05  # outliers in so many of so many blocks of time, or in this share of the rows
END_SHARE = 0.05  # of a sensor's range: this close to an end of it, lamps, valves and saturated sensors rest
BURST_DEVIATIONS = 1.4  # the height of a similar sensor's burst counts as this many deviations of the level
LEVEL_STRIDE = 8  # rows between two levels that are measured
LEAST_SMOOTHING = 0.2  # of the readings' standard deviation, that their levels are taken to have at the least
CLOSEST_PEERS = 6
DAYS_FOR_A_CYCLE = 3
LEAST_PATIENCE = 3  # rows; a lost packet or two leaves a reading good enough
CONSTANT_SHARE, CONSTANT_LEAST = 0.02, 0.1  # the spread assumed for a sensor that never moved: of its value, at least


class SimilarSensors(NamedTuple):
    alike: np.ndarray  # (sensors, sensors), bool: see `alike_sensors`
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


def alike_sensors(values: np.ndarray, sensors: Sequence[Sensor]) -> np.ndarray:
    """(sensors, sensors), bool: alike in level and liveliness, so probably measuring the same quantity.

    What one of them has done, another may do: a room that stood empty all week will be used one day.
    """
    level = quantiles(values, [0.5])[0]
    lively = quantiles(np.abs(change(values, 16)), [0.5])[0] + 1e-3 * np.abs(level)
    near = np.abs(level[:, None] - level) <= 0.25 * (np.abs(level[:, None]) + np.abs(level))
    similar = (lively[:, None] <= 4 * lively) & (lively <= 4 * lively[:, None])
    units = np.array([sensor.unit or "" for sensor in sensors])
    return np.asarray(near & similar & ((units[:, None] == units) | (units[:, None] == "") | (units == "")))


def kinds(sensors: Sequence[Sensor]) -> np.ndarray:
    """(sensors,): equal for those of one unit, or without a unit for those whose names have the same last part."""
    names = [sensor.unit or re.split(r"[./]", sensor.name)[-1] for sensor in sensors]
    return np.asarray(np.unique(names, return_inverse=True)[1])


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
    """Histories hold faults too. A rare outlier that is over in a few rows would otherwise set what is usual."""
    spikes = np.zeros(values.shape, bool)
    for column in np.flatnonzero(~spared):
        known = np.flatnonzero(np.isfinite(values[:, column]))
        series = values[known, column]
        outlying = (
            np.abs(series - median_filter(series, 2 * SPIKE_ROWS + 1, mode="mirror")) > OUTLIER_SPREADS * spread[column]
        )
        spikes[known[outlying], column] = True
    return np.where(spikes & ~_is_habit(spikes), np.nan, values)


def _is_habit(outlying: np.ndarray) -> np.ndarray:
    """From (rows, sensors) to (sensors,): whether its outliers are so many, or so regular, as to be its nature."""
    blocks = np.sum([block.any(0) for block in np.array_split(outlying, HABIT_BLOCKS[1])], axis=0)
    return np.asarray((blocks >= HABIT_BLOCKS[0]) | (outlying.mean(0) >= HABIT_SHARE))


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
    """Without readings far below the bulk. Healthy quantities have long upper tails; a probe that fails reads low.

    Equipment that is often off reads low too, but not below 0 as an error code such as -9999 does.
    """
    middle, high = quantiles(values, [0.75, 0.95])
    far = values < middle - 300 * np.maximum(high - middle, resolution(values))
    low, high = quantiles(np.where(far, np.nan, values), [0.1, 0.9])
    far |= values < low - OUTLIER_SPREADS / 2 * np.maximum(high - low, resolution(values))
    codes = far & (values < 0) & (values < low - 30 * np.maximum(high - low, resolution(values)))
    return np.where(codes | (far & ~_is_habit(far & ~codes)), np.nan, values)


def resolution(values: np.ndarray) -> np.ndarray:
    """Per sensor, a small step: the lower quartile of those that are not zero. 0 if it never moved."""
    steps = np.abs(change(values, 1))
    return np.asarray(quantiles(np.where(steps > 1e-9 * np.abs(values), steps, np.nan), [0.25])[0])


def unchanged_rows(values: np.ndarray) -> np.ndarray:
    """(rows, sensors): the rows since each value last changed."""
    index = np.arange(len(values), dtype=np.int32)[:, None]
    return np.asarray(index - np.maximum.accumulate(index * (change(values, 1) != 0), axis=0))


def statistics(
    held: np.ndarray, hold: np.ndarray, longest_gap: np.ndarray, alike: np.ndarray, kind: np.ndarray
) -> SensorStatistics:
    lowest, low, middle, high, highest = quantiles(held, [0, 0.005, 0.5, 0.995, 1])
    spread, bursts = spreads(held, alike), middle - low <= BURST_SHARE * (highest - middle)
    levels = interquartile_mean(sliding_window_view(held, LEVEL_ROWS, axis=0)[::LEVEL_STRIDE])
    level_low, level_high = np.where(np.isfinite(levels).any(0), quantiles(levels, [0.002, 0.998]), [low, high])
    smoothing = np.maximum((deviation(levels) + 1e-30) / (deviation(held) + 1e-30), LEAST_SMOOTHING)
    burst = np.where(alike & bursts & bursts[:, None], (high - low)[:, None], 0).max(0)  # may come to any of them
    rows, runs, end = np.isfinite(held).sum(0), unchanged_rows(held), END_SHARE * (highest - lowest)
    return SensorStatistics(
        rows=rows,
        hold=hold,
        longest_gap=longest_gap,
        longest_run=(runs * (held > lowest + end) * (held < highest - end)).max(0),
        longest_rest=runs.max(0),
        still=(runs > 0).sum(0) / np.maximum(rows, 1),
        zeros=(held == 0).sum(0) / np.maximum(rows, 1),
        spread=spread,
        bursty=bursts,
        resolution=np.where(highest > lowest, resolution(held), spread),
        low=level_low,
        high=level_high,
        level_spread=np.maximum(spread * smoothing, burst / BURST_DEVIATIONS),
        lowest=lowest,
        highest=highest,
        kind=kind,
    )


def spaced(rows: np.ndarray, most: int) -> np.ndarray:
    """At most that many of the rows, evenly spaced."""
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(int)]
