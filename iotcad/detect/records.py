"""What goes into the engine and what comes out. Times are seconds since 1970 in UTC."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

LARGEST_READING = 1e30  # the powers of a larger one would overflow


class Kind(StrEnum):
    EA = "EA"
    SDA = "SDA"
    UNDETERMINED = "UNDETERMINED"


class Fault(StrEnum):
    SPIKE = "spike"
    OFFSET = "offset"
    DRIFT = "drift"
    STUCK = "stuck"
    NOISE = "noise"
    DROPOUT = "dropout"
    OUT_OF_RANGE = "out of range"
    INCONSISTENT = "inconsistent"


class Ending(StrEnum):
    RECOVERED = "recovered"
    NEW_NORMAL = "new normal"  # a change of the environment lasted long enough to be learned
    ACCEPTED = "accepted"  # the operator said so
    REMOVED = "removed"  # its sensors left the config
    SUPERSEDED = "superseded"  # its sensors are now in an incident that says more
    MAINTENANCE = "maintenance"  # somebody worked on its sensors


class Role(StrEnum):
    """What a point is. Most are measurements."""

    MEASUREMENT = "measurement"
    REFERENCE = "reference"  # a measurement that is trusted not to drift
    SETPOINT = "setpoint"
    COMMAND = "command"
    STATE = "state"
    COUNTER = "counter"
    ANGLE = "angle"

    @property
    def is_input(self) -> bool:
        """It helps to predict the measurements, and is never blamed or reported for changing."""
        return self in (Role.SETPOINT, Role.COMMAND, Role.STATE)

    @property
    def is_level(self) -> bool:
        """It is judged by its readings as they are, so that an estimate of it is in its own unit."""
        return self in (Role.MEASUREMENT, Role.REFERENCE)


@dataclass(frozen=True)
class Sensor:
    """A sensor's name, and the optional hints from the config."""

    name: str
    unit: str | None = None
    range: tuple[float, float] | None = None
    location: str | None = None
    device: str | None = None
    peers: tuple[str, ...] = ()  # sensors that are known to witness the same things
    max_rate: float | None = None  # the fastest possible change, in its unit a second
    role: Role | None = None  # as the config gives it
    declared_role: Role | None = None  # as its source or its unit implies; without either, training infers one
    valid_when: str | None = None  # the sensor that reads above 0 while this one's equipment runs
    tolerance: float | None = None  # the bias, in its unit, from which it needs recalibration
    sensitivity: float | None = None  # in place of the site's


@dataclass(frozen=True)
class Settings:
    period: float  # seconds between rows
    sensitivity: float = 1.0  # higher finds more, and raises more false alarms
    new_normal_after: float | None = None  # seconds until a lasting event is normal; None: the engine's default


@dataclass(frozen=True)
class History:
    """Consecutive rows of the time grid. A row averages the readings in (time - period, time]."""

    times: np.ndarray  # (rows,), float64, evenly spaced
    sensors: tuple[str, ...]
    values: np.ndarray  # (rows, sensors); NaN where there was no reading


@dataclass(frozen=True)
class Incident:
    """One row of the verdict log. The engine hands out a new copy, with the same id, whenever it changes."""

    id: int
    kind: Kind
    sensors: tuple[str, ...]
    cluster: int | None
    fault: Fault | None
    started_at: float
    detected_at: float
    score: float  # 1 is the limit
    explanation: str
    model: int | None  # the generation that served at detection
    ended_at: float | None = None
    ending: Ending | None = None
    votes: dict[str, float] = field(default_factory=dict)  # each sensor asked, and its own score
    memo: dict[str, Any] = field(default_factory=dict)  # JSON that lets the engine carry on after a restart
    confidence: float | None = None  # of an SDA: the share of such verdicts that are right, from 0 to 1


class Estimate(NamedTuple):
    """What a sensor should have read, going by its peers, and the band that would have been ordinary."""

    time: float
    sensor: str
    value: float
    low: float
    high: float


class Step(NamedTuple):
    incidents: list[Incident]  # those that opened, changed or ended on this row
    estimates: list[Estimate]  # for the sensors of open incidents; on opening, also for the rows that led up to it


@dataclass(frozen=True)
class Coverage:
    """How well the serving model can check one sensor."""

    sensor: str
    peers: tuple[str, ...]  # the predictors that can confirm its readings, the most useful first; none if it is alone
    skill: float  # R² of its virtual sensor on held-out rows
    smallest_offset: float | None  # the smallest lasting offset that would be found, in the sensor's unit
    role: Role = Role.MEASUREMENT  # that the model has learned it in
