"""One sensor of an open incident: when it began to depart, how far it has gone, and what it should have read."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from iotcad.detect.records import Fault

ANCHOR_ROWS = 200  # the time constant with which an estimate moves from the last good reading to the virtual sensor


class Cause(StrEnum):
    """What opened an incident. The values are stored with it."""

    RANGE = "range"
    RATE = "rate"
    SILENCE = "silence"
    JUMP = "jump"
    NOISE = "noise"
    FLAT_LINE = "flat line"
    FORECAST_ERROR = "forecast error"
    NEW_LEVEL = "new level"
    PEER_ERROR = "peer error"
    LEVEL = "level"
    BIAS = "bias"
    ISOLATION_FOREST = "isolation forest"
    NEVER_MOVED = "never moved"
    ABSURD = "absurd"


FAULTS = {
    Cause.RANGE: Fault.OUT_OF_RANGE,
    Cause.RATE: Fault.SPIKE,
    Cause.SILENCE: Fault.DROPOUT,
    Cause.JUMP: Fault.OFFSET,
    Cause.NOISE: Fault.NOISE,
    Cause.FLAT_LINE: Fault.STUCK,
    Cause.BIAS: Fault.DRIFT,
    Cause.NEVER_MOVED: Fault.STUCK,
}
RULES = (Cause.RANGE, Cause.RATE, Cause.SILENCE)
AUDITED = (Cause.NEVER_MOVED, Cause.ABSURD)  # found in the first training's history


@dataclass(frozen=True)
class Departure:
    cause: Cause
    since: float  # the time of its first abnormal row
    found_at: float  # the time of the row on which it was found
    baseline: float | None = None  # its last good reading
    anchor: float = 0.0  # that reading, less its virtual sensor then
    peak: float = 0.0  # the largest difference between a reading and its estimate
    peak_reading: float | None = None
    flat_reading: float | None = None  # the value of its flat line, which it may since have left
    brief: bool = False  # whether it jumped and came straight back
    returned: bool = False  # whether it has been back since it was found
    skill: float = 0.0  # of its virtual sensor
    peer_readings: dict[str, tuple[float, float]] = field(default_factory=dict)  # before it and when it was found
    reasons: tuple[str, ...] = ()  # the groups of features that decided it

    @property
    def fault(self) -> Fault:
        return Fault.SPIKE if self.brief else FAULTS.get(self.cause, Fault.INCONSISTENT)

    def estimates(self, virtual: np.ndarray, ages: np.ndarray, faulty: bool) -> np.ndarray:
        """What it should have read on rows of these ages, given its virtual sensor's values.

        An event moves the predictors too, so there the level before it is the reference.
        """
        if faulty or self.baseline is None:
            return np.asarray(virtual + self.anchor * np.exp(-np.maximum(ages, 0) / ANCHOR_ROWS))
        return np.full(len(ages), self.baseline)
