"""The band of a sensor's usual change, which is the evidence where its own past decided a verdict, as in an event.

Over a horizon of h rows, the band lies about the reading h rows earlier. Its half width is the 99th percentile of the
sensor's recent changes over h rows, with a margin. During the incident it stays about the last reading before it, which
the verdict's sentence quotes. The horizon is the shortest whose band the readings clearly leave.
"""

import math
from typing import NamedTuple

import numpy as np

from iotcad.detect.features.measures import CHANGE_WINDOWS
from iotcad.detect.models.coverage import margin
from iotcad.detect.records import Incident
from iotcad.store.db.database import Db
from iotcad.store.timeseries import history
from iotcad.store.timeseries.series import Series

PAST_ROWS = 2000  # before an incident, whose changes are the usual ones
ONSET_ROWS = 512  # from its start, in which the horizon is chosen
USUAL_SHARE = 0.99
FEWEST_CHANGES = 30
CLEARLY = 1.5  # half widths


class ChangeBand(NamedTuple):
    series: Series
    horizon: float  # seconds
    is_broken: bool  # the sensor changed by more than the half width within the horizon


def of(
    db: Db, name: str, incident: Incident, span: tuple[float, float], period: float, sensitivity: float, points: int
) -> ChangeBand | None:
    """None if the sensor has too short a past."""
    start = incident.started_at
    last = min(span[1], start + ONSET_ROWS * period)
    rows = history.raw(db, [name], start - PAST_ROWS * period, last, period)
    past = history.for_training(db, [name], start - PAST_ROWS * period, start - period / 2, period).values[:, 0]
    values, onset = rows.values[:, 0], len(past)
    held = _held(values)
    widths: dict[int, float] = {}
    excess: dict[int, float] = {}
    for horizon in CHANGE_WINDOWS:
        widths[horizon] = _usual_change(past, horizon) * float(margin(sensitivity))
        changes = np.abs(values - _centres(held, onset, horizon))[onset:]
        moved = np.abs(values - _earlier(held, horizon))[onset:]
        broken = np.minimum(changes, moved)  # so that a band which stays put is not left by an ordinary slow change
        if np.isfinite(widths[horizon]) and np.isfinite(broken).any():
            excess[horizon] = float(np.nanmax(broken)) / widths[horizon] if widths[horizon] else math.inf
    if not excess:
        return None
    horizon = max(sorted(excess), key=lambda rows: min(excess[rows], CLEARLY))
    drawn = _series(rows.times, _centres(held, onset, horizon), widths[horizon], span, period, points)
    return ChangeBand(drawn, horizon * period, excess[horizon] > 1)


def _centres(held: np.ndarray, onset: int, horizon: int) -> np.ndarray:
    rows = np.arange(len(held))
    return np.asarray(held[np.maximum(np.where(rows < onset, rows - horizon, onset - 1), 0)])


def _held(values: np.ndarray) -> np.ndarray:
    """Each row's reading, or else the last one before it."""
    return np.asarray(values[np.maximum.accumulate(np.arange(len(values)) * np.isfinite(values))])


def _earlier(values: np.ndarray, rows: int) -> np.ndarray:
    return np.r_[np.full(rows, np.nan), values][: len(values)]


def _usual_change(past: np.ndarray, horizon: int) -> float:
    """It is at least the smallest step, which a coarse instrument may take at any time. NaN if it is not known."""
    changes = np.abs(past - _earlier(_held(past), horizon))
    changes = changes[np.isfinite(changes)]
    if len(changes) < FEWEST_CHANGES:
        return np.nan
    steps = np.abs(np.diff(past[np.isfinite(past)]))
    steps = steps[steps > 0]
    return float(max(np.quantile(changes, USUAL_SHARE), steps.min() if len(steps) else 0.0))


def _series(
    times: np.ndarray, centres: np.ndarray, width: float, span: tuple[float, float], period: float, points: int
) -> Series:
    """Where a point stands for several rows, its band covers all of theirs."""
    count = int((span[1] - span[0]) / period) + 1
    stride = -(-count // points)
    first = int(np.ceil((span[0] - times[0]) / period))
    starts = np.arange(first, first + count, stride)
    starts = starts[starts >= 0]
    places = np.minimum(starts, len(centres) - 1)
    low, high = np.fmin.reduceat(centres, places), np.fmax.reduceat(centres, places)
    middles = np.minimum(times[0] + (starts + (stride - 1) / 2) * period, span[1])
    return Series(middles, (low + high) / 2, low - width, high + width)
