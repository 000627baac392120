"""The period of the time grid that suits a recording."""

from collections.abc import Iterable

import numpy as np

from iotcad.ingest.grid import ReadingArrays

ENOUGH_INTERVALS = 64  # of one sensor, for a steady median; far fewer rows than training needs
MAX_READINGS = 1 << 19  # looked at, however slow most sensors are
BURST = 0.1  # an interval under this share of a sensor's long ones is a repeated radio packet
JITTER = 0.05  # how far a logger's clock and loop stray from the round period that was meant
HEARTBEAT_SHARE = 0.25  # a sensor that reports on change has at least this share of its intervals at the longest
SHORT_SHARE = 0.05  # the quantile of such a sensor's intervals that shows how often it measures
ROUND_PERIODS = np.array(
    [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.25, 0.5]
    + [unit * step for unit in (1, 60) for step in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)]
    + [3600 * step for step in (1, 2, 3, 4, 6, 8, 12, 24)]
)


def infer_period(batches: Iterable[ReadingArrays]) -> float | None:
    """The shortest period at which half the sensors report in most rows; None if no sensor reports twice.

    A sensor that reports on change counts at the rate at which it measures, not at that of its heartbeat.

    The batches come in time order. Only their start is used, so a recording that is cut short gives the same period.
    """
    head, size = [], 0
    for batch in batches:
        head.append(batch)
        size += len(batch.times)
        if size >= MAX_READINGS:
            break
    if not size:
        return None
    times, sensors, _ = map(np.concatenate, zip(*head, strict=True))
    used = 2 * ENOUGH_INTERVALS
    while True:
        intervals = _intervals(times[:used], sensors[:used])
        settled = sum(len(each) >= ENOUGH_INTERVALS for each in intervals)
        if 2 * settled >= len(intervals) or used >= min(size, MAX_READINGS):
            break
        used *= 2
    periods = sorted(_own_period(each) for each in intervals if len(each))
    return periods[(len(periods) - 1) // 2] if periods else None


def _intervals(times: np.ndarray, sensors: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(sensors, kind="stable")
    steps = (np.diff(own).round(3) for own in np.split(times[order], np.flatnonzero(np.diff(sensors[order])) + 1))
    return [each[each > 0] for each in steps]


def _own_period(intervals: np.ndarray) -> float:
    intervals = intervals[intervals >= BURST * np.quantile(intervals, 0.8, method="lower")]
    usual = float(np.quantile(intervals, SHORT_SHARE if _reports_on_change(intervals) else 0.5, method="lower"))
    if np.mean(intervals == usual) > 0.9 or usual > ROUND_PERIODS[-1]:
        return usual
    return float(ROUND_PERIODS[np.searchsorted(ROUND_PERIODS, usual * (1 - JITTER))])


def _reports_on_change(intervals: np.ndarray) -> bool:
    """Many intervals are the same longest one, a heartbeat, and more than a few are at most half as long."""
    shares = intervals / np.quantile(intervals, 0.9, method="lower")
    return bool(np.mean(np.abs(shares - 1) <= JITTER) >= HEARTBEAT_SHARE and np.mean(shares <= 0.5) >= 2 * SHORT_SHARE)
