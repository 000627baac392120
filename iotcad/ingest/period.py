"""The period of the time grid that suits a recording.

Each sensor votes for the period at which it measures, and the median wins. A sensor that reports on change skips most
of its measurements, so its intervals are whole multiples of that period, up to a heartbeat if it has one. Setpoints,
switches and daily totals say nothing about how often a site measures, so they vote only if no other sensor does.
"""

from collections.abc import Iterable, Sequence
from statistics import median_low, mode
from typing import NamedTuple

import numpy as np

from iotcad.ingest.grid import ReadingArrays

ENOUGH_INTERVALS = 64  # of one sensor, for a steady median; far fewer rows than training needs
MAX_READINGS = 1 << 19  # looked at, however slow most sensors are
BURST = 0.1  # an interval under this share of a sensor's long ones is a repeated radio packet
LONGEST_BURST = 3.0  # seconds; a longer interval that fits the measuring step is a measurement
JITTER = 0.05  # how far a logger's clock and loop stray from the round period that was meant
HEARTBEAT_SHARE = 0.25  # a sensor that reports on change has at least this share of its intervals at the longest
SHORT_SHARE = 0.05  # the quantile of such a sensor's intervals that shows how often it measures
STEP_TOLERANCE = 0.1  # of a measuring step: how far an interval may lie from a whole number of steps
STEPS_TESTED = 12  # a longer interval is not tested against the step, because the step's error adds up
MOST_STEPS = 120  # in a sensor's median interval; a finer step would leave nearly every row empty
FITTING_SHARE = 0.9  # of the tested intervals, at least, are whole numbers of a true step
SETTING_LEVELS = 4  # a setpoint or a switch has at most this many values
SLOW_SETTING = 900.0  # seconds; a faster sensor with few values may be a coarse measurement
SLOW = 3600.0  # seconds; a slower sensor has no vote beside two faster ones
ROUND_PERIODS = np.array(
    [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.25, 0.5]
    + [unit * step for unit in (1, 60) for step in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)]
    + [3600 * step for step in (1, 2, 3, 4, 6, 8, 12, 24)]
)


class _Series(NamedTuple):
    """The start of one sensor's readings."""

    intervals: np.ndarray  # seconds between readings, all above 0
    values: np.ndarray


def infer_period(batches: Iterable[ReadingArrays]) -> float | None:
    """The shortest period at which half the sensors measure; None if no sensor reports twice.

    The batches come in time order. Only their start is used, so a recording that is cut short gives the same period.
    """
    sensors = [series for series in _start(batches) if len(series.intervals)]
    if not sensors:
        return None
    periods = _measuring_periods([series.intervals for series in sensors])
    votes = [period for series, period in zip(sensors, periods, strict=True) if not _is_setting(series, period)]
    fast = [period for period in votes if period <= SLOW]
    return median_low(fast if len(fast) >= 2 else votes or periods)


def _start(batches: Iterable[ReadingArrays]) -> list[_Series]:
    """Each sensor's readings, up to where half the sensors have enough of them."""
    head, size = [], 0
    for batch in batches:
        head.append(batch)
        size += len(batch.times)
        if size >= MAX_READINGS:
            break
    if not size:
        return []
    times, sensors, values = map(np.concatenate, zip(*head, strict=True))
    used = 2 * ENOUGH_INTERVALS
    while True:
        found = _by_sensor(ReadingArrays(times[:used], sensors[:used], values[:used]))
        settled = sum(len(series.intervals) >= ENOUGH_INTERVALS for series in found)
        if 2 * settled >= len(found) or used >= min(size, MAX_READINGS):
            return found
        used *= 2


def _by_sensor(readings: ReadingArrays) -> list[_Series]:
    order = np.argsort(readings.sensors, kind="stable")
    found = []
    for places in np.split(order, np.flatnonzero(np.diff(readings.sensors[order])) + 1):
        intervals = np.diff(readings.times[places]).round(3)
        found.append(_Series(intervals[intervals > 0], readings.values[places]))
    return found


def _is_setting(series: _Series, period: float) -> bool:
    """A setpoint or a switch has few values, and is logged either rarely or only when it changes."""
    if len(np.unique(series.values)) > SETTING_LEVELS:
        return False
    return period >= SLOW_SETTING or bool(np.all(np.diff(series.values) != 0))


def _measuring_periods(sensors: Sequence[np.ndarray]) -> list[float]:
    """Takes each sensor's intervals. One that changed too rarely to show its step may share that of the others."""
    measured = [intervals[intervals >= min(_burst_limit(intervals), LONGEST_BURST)] for intervals in sensors]
    steps = [_own_step(intervals) for intervals in measured]
    on_change = [(step, _longest_usual(intervals)) for step, intervals in zip(steps, measured, strict=True) if step]
    if not on_change:
        return [_usual_period(intervals) for intervals in sensors]
    common_step = median_low(step for step, _ in on_change)
    common_heartbeat = median_low(longest for _, longest in on_change)
    periods = []
    for intervals, step in zip(measured, steps, strict=True):
        same_heartbeat = abs(_longest_usual(intervals) / common_heartbeat - 1) <= JITTER
        if (step or same_heartbeat) and _fits(intervals, common_step):
            periods.append(common_step)
        else:
            periods.append(step or _usual_period(intervals))
    return periods


def _own_step(intervals: np.ndarray) -> float | None:
    """The step of a sensor that reports on change: a short interval of which the others are various multiples."""
    usual = intervals[intervals <= _longest_usual(intervals) * (1 + JITTER)]
    for shortest in np.unique(usual)[:3]:  # the very shortest may stem from a restart
        counts = np.rint(usual / shortest)
        if len(np.unique(counts[counts > 0])) < 3:
            continue
        tested = (counts > 0) & (counts <= STEPS_TESTED)
        estimates = usual[tested] / counts[tested]
        step = float(np.quantile(estimates, 0.5, method="lower"))
        # Any fraction of the commonest interval fits that interval, so the others must fit by themselves.
        others = usual[counts != mode(counts.tolist())]
        if len(np.unique(counts[tested])) >= 3 and _fits(intervals, step) and _fits(others, step):
            return _rounded(step, estimates)
    return None


def _fits(intervals: np.ndarray, step: float) -> bool:
    """Whether the intervals are whole numbers of the step."""
    counts = intervals / step
    tested = counts[counts <= STEPS_TESTED + STEP_TOLERANCE]
    misfits = np.abs(tested - np.maximum(np.rint(tested), 1)) > STEP_TOLERANCE
    return bool(np.median(counts) <= MOST_STEPS and misfits.sum() <= (1 - FITTING_SHARE) * len(tested))


def _usual_period(intervals: np.ndarray) -> float:
    """For a sensor that shows no step: its median interval, or a short one if it has a heartbeat."""
    intervals = intervals[intervals >= _burst_limit(intervals)]
    usual = float(np.quantile(intervals, SHORT_SHARE if _has_heartbeat(intervals) else 0.5, method="lower"))
    return _rounded(usual, intervals)


def _has_heartbeat(intervals: np.ndarray) -> bool:
    """Many intervals are the same longest one, and more than a few are at most half as long."""
    shares = intervals / _longest_usual(intervals)
    return bool(np.mean(np.abs(shares - 1) <= JITTER) >= HEARTBEAT_SHARE and np.mean(shares <= 0.5) >= 2 * SHORT_SHARE)


def _rounded(period: float, measurements: np.ndarray) -> float:
    """The period itself if nearly all its measurements agree exactly, or else the next round one."""
    if np.mean(measurements == period) > 0.9 or period > ROUND_PERIODS[-1]:
        return period
    return float(ROUND_PERIODS[np.searchsorted(ROUND_PERIODS, period * (1 - JITTER))])


def _burst_limit(intervals: np.ndarray) -> float:
    return BURST * float(np.quantile(intervals, 0.8, method="lower"))


def _longest_usual(intervals: np.ndarray) -> float:
    """The heartbeat of a sensor that has one. Longer intervals are outages."""
    return float(np.quantile(intervals, 0.9, method="lower"))
