"""What an assessment of health takes and gives. Times are seconds since 1970 in UTC."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import numpy as np

HOUR, DAY = 3600.0, 86400.0


class Advice(StrEnum):
    REPLACE = "replace"
    RECALIBRATE = "recalibrate"
    WATCH = "watch"
    FINE = "fine"
    CANNOT_TELL = "cannot tell"

    @property
    def is_named(self) -> bool:
        """Whether the sensor needs somebody's attention."""
        return self in (Advice.REPLACE, Advice.RECALIBRATE, Advice.WATCH)


class Visit(NamedTuple):
    """A time when somebody worked on a sensor. Both ends are inclusive."""

    sensor: str
    start: float
    end: float
    calibrated: bool = False  # the sensor is known to be right at the end
    settled_at: float | None = None  # when the engine took the sensor's level after a calibration as normal
    shift: float = 0.0  # how far that level lay from what the serving model expected


class Curve(NamedTuple):
    """A sensor's bias on each day. Every array is (days,), and NaN where it is unknown."""

    times: np.ndarray  # the middle of each day
    bias: np.ndarray
    margin: np.ndarray  # half the width of the interval


@dataclass(frozen=True)
class Health:
    """One measurement. The figures are in its unit, and None where nobody can tell."""

    sensor: str
    advice: Advice
    reason: str  # a sentence
    bias: float | None = None  # its readings less what its peers expect, now
    bias_low: float | None = None
    bias_high: float | None = None
    trend: float | None = None  # the change of the bias in a day
    due: float | None = None  # when the bias will pass the tolerance, or when it did
    peers: tuple[str, ...] = ()  # that it was compared with, the most useful first
    baseline: tuple[float, float] | None = None  # the span of time in which it is taken to have been right
    curve: Curve | None = None
    steps: dict[float, float] = field(default_factory=dict)  # the change of the bias across each visit, by its start


@dataclass(frozen=True)
class HealthSettings:
    """`benchmarks.accuracy.health` says on which sites these were chosen."""

    least_days: int = 6  # of a sensor's history
    baseline_share: float = 0.4  # of that history, from its start
    baseline_days: int = 75  # at the most
    predictors: int = 12  # at the most
    ridge: float = 0.01  # a share of each predictor's variance
    least_skill: float = 0.1  # the held-out R² from which predictors count as peers
    reference_skill: float = 0.7  # the held-out R² from which a sensor is compared with references alone
    present_days: int = 5  # the present bias is the median of so many days
    trend_share: float = 0.25  # of the history, from its end
    trend_days: int = 60  # at the most
    wander: float = 1.0  # the variance that a healthy bias gains in the length of a baseline, in that of a day
    extrapolation: float = 0.15  # the share of a predicted change since the baseline that may be wrong
    alike_extrapolation: float = 0.04  # the same, for an average of sensors that read alike
    alike_preference: float = 2.0  # that average is used unless its error is this many times the regression's
    standard_errors: float = 2.0  # in half an interval
    horizon_days: int = 730  # no later date is given
