"""Finds the measurements that were broken throughout the history, which training would otherwise learn as normal.

A sensor is compared with its like: the others of its unit, or without a unit those whose names end as its own does.
"""

from collections.abc import Sequence

import numpy as np

from iotcad.detect.models.model import Broken
from iotcad.detect.records import History, Sensor
from iotcad.train.describe import hold, kinds, quantiles, unchanged_rows

LEAST_LIKE = 2  # sensors that move, against which another can be judged
LONGEST_REST = 0.1  # of the history: a sensor that has never kept one value for longer moves
ABSURD = 3.0  # times the level and the range of its like, by which an absurd sensor lies from them
PINNED = 0.01  # of that distance: the most that it varies. A freezer or a flue is far from the others too, but lives.


def audit(history: History, sensors: Sequence[Sensor]) -> dict[str, Broken]:
    """`sensors` are the measurements among those of the history."""
    column, kind = {name: index for index, name in enumerate(history.sensors)}, kinds(sensors)
    measured = np.array([column[sensor.name] for sensor in sensors], int)
    lowest, low, level, high, highest = quantiles(history.values, [0, 0.01, 0.5, 0.99, 1])
    rows, found = len(history.times), {}
    moves = unchanged_rows(hold(history.values, np.array(rows))).max(0) <= LONGEST_REST * rows
    for columns in (measured[kind == number] for number in np.unique(kind)):
        like = columns[moves[columns]]
        if len(like) < max(LEAST_LIKE, len(columns) / 2):
            continue
        usual = float(np.median(level[like]))
        reach = ABSURD * max(abs(usual), np.median((high - low)[like]), np.median(np.abs(level[like] - usual)))
        for own in columns.tolist():
            distance = abs(level[own] - usual)
            absurd = bool(distance > reach and high[own] - low[own] <= PINNED * distance)
            if absurd or lowest[own] == highest[own]:
                found[history.sensors[own]] = Broken(float(history.times[0]), float(level[own]), usual, absurd)
    return found
