"""What one would set up by hand, for iotcad to be measured against. Each learns from the rows before `first`."""

from collections.abc import Callable

import numpy as np

from iotcad.detect.records import History
from iotcad.evaluate.run import Alarm
from iotcad.train.describe import change, quantiles

SPARE = 0.25  # of the range seen, allowed beyond either end of it
JOIN_ROWS = 10  # flags this close together are one alarm


def level_limits(history: History, first: int) -> list[Alarm]:
    """A high and a low limit on each sensor."""
    return alarms(_beyond(history.values, first), history, first)


def jump_limits(history: History, first: int) -> list[Alarm]:
    """A limit on each sensor's change from one row to the next."""
    return alarms(_beyond(change(history.values, 1), first), history, first)


BASELINES: dict[str, Callable[[History, int], list[Alarm]]] = {"level limits": level_limits, "jump limits": jump_limits}


def alarms(flags: np.ndarray, history: History, first: int) -> list[Alarm]:
    """One alarm for each stretch of rows in which (rows, sensors) `flags` has any sensor flagged."""
    flagged = first + np.flatnonzero(flags[first:].any(1))
    stretches = np.split(flagged, np.flatnonzero(np.diff(flagged) > JOIN_ROWS) + 1) if len(flagged) else []
    names = np.array(history.sensors, object)
    return [Alarm(frozenset(names[flags[rows].any(0)]), int(rows[0]), int(rows[-1]) + 1) for rows in stretches]


def _beyond(values: np.ndarray, first: int) -> np.ndarray:
    low, high = quantiles(values[:first], [0.0002, 0.9998])
    return np.asarray((values < low - SPARE * (high - low)) | (values > high + SPARE * (high - low)))
