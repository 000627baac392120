"""One sensor of an open incident: what it should read, how far it is from that, and whether it is back."""

from dataclasses import dataclass, field

import numpy as np

from iotcad.detect.checks import bias, noise
from iotcad.detect.checks.check import DEPTH, ROW, Cause
from iotcad.detect.records import Fault, Kind
from iotcad.detect.scorer import Scorer, Scores
from iotcad.detect.virtual import SKILLED

BACK = 1 / 3  # of the largest departure: a sensor within this is back
WITHIN_BANDS = 0.7, 2.0  # a faulty sensor is back within the first in the end, and never beyond the second
ORDINARY = 0.6  # the score under which a check has nothing to report
SETTLED_ROWS = 32  # of ordinary scores, after which a real change is over wherever it has left the level
END_SHARE = 0.15  # of its length so far, for which a sensor must be back; so a fault may come and go
END_ROWS = 6, 150  # the least and the most that this can be
SPIKE_ROWS = 5  # a jump that is over within this many is a spike
DRIFT_ROWS = 32  # a departure that took this many to build up is a drift
ANCHOR_ROWS = 200  # the time constant with which an estimate moves from the last good reading to the virtual sensor
ONSET_SHARE = 0.1  # of the largest departure, up to which a reading still counts as good
NAMED_PEERS = 3

_FAULTS = {
    Cause.RANGE: Fault.OUT_OF_RANGE,
    Cause.RATE: Fault.SPIKE,
    Cause.SILENCE: Fault.DROPOUT,
    Cause.JUMP: Fault.OFFSET,
    Cause.NOISE: Fault.NOISE,
    Cause.FLAT_LINE: Fault.STUCK,
    Cause.BIAS: Fault.DRIFT,
}
_SHAPES = [ROW[it] for it in (Cause.RANGE, Cause.NOISE, Cause.FLAT_LINE, Cause.LEVEL)]
_LOOK_BACK = {Cause.BIAS: DEPTH, Cause.LEVEL: DEPTH, Cause.FORECAST_ERROR: 40, Cause.PEER_ERROR: 40}  # rows; else 24


@dataclass
class Departure:
    cause: Cause
    estimate: float | None = None  # what the sensor should read now
    latest: float = 0.0  # the latest reading, less the estimate
    peak: float = 0.0  # the largest such difference
    peak_reading: float | None = None
    rows: int = 0  # since it began
    rows_back: int = 0  # for which it has been back
    rows_ordinary: int = 0  # for which no check has had anything to report
    rows_needed: int = 0  # for which it must be back, since it has failed before
    gradual: bool = False  # whether it took DRIFT_ROWS to build up
    outside: bool = False  # whether its latest reading lay outside its bounds
    skill: float = 0.0  # of its virtual sensor
    peer_readings: dict[str, tuple[float, float]] = field(default_factory=dict)  # before it and at it

    @property
    def fault(self) -> Fault:
        if self.cause is Cause.JUMP and self.rows_back and self.rows - self.rows_back <= SPIKE_ROWS:
            return Fault.SPIKE
        return _FAULTS.get(self.cause, Fault.DRIFT if self.gradual else Fault.INCONSISTENT)

    @property
    def is_over(self) -> bool:
        if self.cause is Cause.SILENCE:
            return self.rows_back > 0
        least = bias.MEDIAN_ROWS if self.cause is Cause.BIAS else END_ROWS[0]
        return self.rows_back >= max(least, self.rows_needed, min(END_SHARE * self.rows, END_ROWS[1]))

    def observe(self, reading: float) -> None:
        if self.estimate is not None:
            self.latest = reading - self.estimate
        if self.peak_reading is None or abs(self.latest) > abs(self.peak):
            self.peak, self.peak_reading = self.latest, reading

    def follow(self, kind: Kind, scorer: Scorer, scores: Scores, column: int) -> bool | None:
        """Takes in a row. Returns whether the sensor looks healthy on it, or None without a reading."""
        near, far = (bands * float(scores.band[column]) for bands in WITHIN_BANDS)
        precise = kind is not Kind.EA and far <= BACK * abs(self.peak) and self.skill >= SKILLED
        if self.estimate is None or self.cause is Cause.BIAS or precise:
            self.estimate = float(scores.estimate[column])
        elif kind is not Kind.EA:  # an event moves the predictors too, so the level before it is the reference
            self.estimate += float(scores.change[column])
            self.estimate += (float(scores.estimate[column]) - self.estimate) / ANCHOR_ROWS
        reading, own = float(scorer.readings[0, column] + scorer.shift[column]), scores.by_cause[:, column].tolist()
        if np.isnan(reading):
            return False if own[ROW[Cause.RANGE]] else None
        self.observe(reading)
        self.rows_ordinary = (self.rows_ordinary + 1) * (max(own) < ORDINARY and own[ROW[Cause.NEW_LEVEL]] < BACK)
        if self.cause is Cause.ISOLATION_FOREST:
            return bool(own[ROW[Cause.ISOLATION_FOREST]] < 1)
        if kind is not Kind.SDA:
            back = abs(self.latest) <= BACK * abs(self.peak) and own[ROW[Cause.NEW_LEVEL]] < ORDINARY
            return back or self.rows_ordinary >= SETTLED_ROWS
        allowed = max(min(BACK * abs(self.peak), far), near * min(self.rows / ANCHOR_ROWS, 1))
        shifted = self.cause in (Cause.JUMP, Cause.LEVEL, Cause.BIAS) and abs(self.latest) > allowed
        return not shifted and max(own[it] for it in _SHAPES) < ORDINARY


def trace(cause: Cause, kind: Kind, scorer: Scorer, predicted: np.ndarray, column: int) -> tuple[Departure, np.ndarray]:
    """Finds where a departure began. Also returns the estimates since then, the latest first."""
    readings = scorer.readings[:, column] + scorer.shift[column]
    expected = predicted[:, column] * (kind is not Kind.EA)
    start = onset((readings - expected)[: _LOOK_BACK.get(cause, 24) + 1])
    if cause is Cause.FLAT_LINE:
        start = min(int(scorer.unchanged[column]), DEPTH - 1)
    elif cause is Cause.NOISE:
        start = 2 * noise.ROWS
    found = Departure(cause, rows=start, gradual=start >= DRIFT_ROWS)
    found.skill = float(scorer.model.virtual.level_skill[column])
    for predictor in scorer.model.virtual.useful(column)[:NAMED_PEERS] if found.skill >= SKILLED else ():
        before, now = (scorer.readings[[start, 0], predictor] + scorer.shift[predictor]).tolist()
        if np.isfinite(before + now):
            found.peer_readings[scorer.model.sensors[predictor]] = before, now
    if cause is Cause.BIAS:
        found.rows = bias.ONSET_ROWS
    if cause is Cause.BIAS or np.isnan(anchor := readings[start]):
        return found, np.empty(0)
    if cause is Cause.NEW_LEVEL:
        anchor = np.clip(anchor, scorer.ranges.low[0, column], scorer.ranges.high[0, column])
    estimates = anchor + expected[: start + 1] - expected[start]
    for reading, found.estimate in zip(readings[start::-1].tolist(), estimates[::-1].tolist(), strict=True):
        if not np.isnan(reading):
            found.observe(reading)
            found.rows_back = (found.rows_back + 1) * (
                cause is Cause.JUMP and abs(found.latest / BACK) <= abs(found.peak)
            )
    if cause is Cause.FLAT_LINE:
        found.rows = int(scorer.unchanged[column])
    return found, estimates[:start]


def onset(series: np.ndarray) -> int:
    """The index of the last row before the largest departure from the oldest eighth. `series` has the latest first."""
    known = np.flatnonzero(np.isfinite(series))
    if len(known) < 2:
        return int(known[0]) if len(known) else 0
    away = np.abs(series[known] - np.median(series[known[-max(len(known) // 8, 1) :]]))
    peak = int(away.argmax())
    near = np.flatnonzero(away[peak:] <= ONSET_SHARE * away[peak])
    return int(known[peak + near[0]] if len(near) else known[-1])
