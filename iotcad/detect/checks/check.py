"""What a check is, and what it is given."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from iotcad.detect.statistics import SensorStatistics

DEPTH = 128  # rows of the past that a check may look at
LEAST_FACTOR = 0.6  # of a margin, however high the sensitivity: what a sensor has lately done stays ordinary


class Cause(StrEnum):
    """What opened an incident. The values are stored with open incidents."""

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


ROW = {cause: row for row, cause in enumerate(Cause)}  # in arrays of (causes, sensors)


@dataclass(frozen=True)
class CheckInput:
    """One row, or many at once in calibration: `...` is (sensors,) or (rows, sensors). NaN is unknown."""

    statistics: SensorStatistics
    readings: np.ndarray  # (DEPTH, ...), the latest first
    predicted: np.ndarray  # (DEPTH, ...): the running sum of the changes that the virtual sensor predicts
    residuals: np.ndarray  # (DEPTH, ...): the readings less their virtual sensors, over the uncertainty's inflation
    unchanged: np.ndarray  # (...): rows since the reading last changed
    errors: np.ndarray  # (2, horizons, ...): of the forecasts made for this row, the shared and the peer errors


@dataclass(frozen=True)
class Check:
    """Its limit is `margin` times the most that has been ordinary, and no less than what is too small to matter."""

    name: str  # under which its limits are stored
    cause: Cause
    measure: Callable[[CheckInput], np.ndarray]  # a signed size; NaN or 0 where there is none
    margin: float
    least_spreads: float = 0.0  # the least size, in the sensor's standard deviations
    least_steps: float = 0.0  # in steps of its resolution
    least_size: float = 0.0  # for a size that has no unit


def margin_factor(sensitivity: float) -> float:
    """Below a sensitivity of 1, margins widen in proportion. Above, they shrink towards LEAST_FACTOR."""
    return max(1 / sensitivity, LEAST_FACTOR + (1 - LEAST_FACTOR) / sensitivity)


def at_most(size: np.ndarray, bound: np.ndarray) -> np.ndarray:
    """`size`, held between 0 and `bound`, which may have either sign."""
    return np.asarray(np.minimum(np.maximum(size, np.minimum(bound, 0)), np.maximum(bound, 0)))
