"""The events and faults that are staged in the simulated building. Rows count from the start of the staging."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from iotcad_drivers.simulator.building import QUANTITIES, Point, normal, points, simulate, uniform

CYCLE = 600  # rows until the programme repeats, in other rooms and with other faults

# First row, rows, and what happens.
_PROGRAMME = ((75, 60, "fault"), (95, 50, "fire"), (190, 60, "fault"), (230, 50, "open window"), (400, 90, "fault"))
FIRST = _PROGRAMME[0][0]
_FAULTS = ("offset", "noise", "drift", "stuck", "dropout", "offset", "spike")
_EFFECTS = {
    "fire": {"temperature": 28.0, "humidity": -20.0, "co2": 1800.0, "light": 700.0},
    "open window": {"temperature": -6.0, "humidity": 14.0, "co2": -90.0},
}
_NEXT_DOOR = 0.3  # the share of an event that reaches the other rooms of its floor
_FAULT_SIZE = {"temperature": 6.0, "humidity": 18.0, "co2": 500.0}  # plain to see, and still a plausible reading


class Staged(NamedTuple):
    what: str  # "fire" and "open window" are events; all else is a sensor's fault
    start: int
    end: int  # the first row after it
    point: Point  # the faulty sensor, or one in the room of the event

    @property
    def is_event(self) -> bool:
        return self.what in _EFFECTS


def programme(first: int, last: int, sensors: int = 60, seed: int = 0) -> list[Staged]:
    """All that is staged in the rows from `first` up to, but not including, `last`."""
    targets = [point for point in points(sensors) if point.floor and point.quantity in _FAULT_SIZE]
    found: list[Staged] = []
    for cycle in range(max(0, first // CYCLE), last // CYCLE + 1) if targets else ():
        draw = uniform(np.array([cycle]), seed, 50)[0]
        for slot, (start, rows, what) in enumerate(_PROGRAMME):
            point = targets[int((draw + 0.4 * slot) * len(targets)) % len(targets)]  # the next one is on another floor
            kind = _FAULTS[(3 * cycle + slot // 2) % len(_FAULTS)] if what == "fault" else what
            begin = cycle * CYCLE + start
            found.append(Staged(kind, begin, begin + (2 if kind == "spike" else rows), point))
    return [staged for staged in found if staged.start < last and staged.end > first]


def stage(
    rows: int, sensors: int = 60, seed: int = 0, start: int = 0, origin: int = 0, incidents: Sequence[Staged] = ()
) -> np.ndarray:
    """Like `simulate`, with `incidents` or else the programme counted from the row `origin`. NaN is silence."""
    values, layout = simulate(rows, sensors, seed, start), points(sensors)
    row = np.arange(start, start + rows) - origin
    for staged in incidents or programme(start - origin, start - origin + rows, sensors, seed):
        during = (row >= staged.start) & (row < staged.end)
        age, length = row[during] - staged.start + 1, staged.end - staged.start
        if staged.is_event:
            strength = (1 - np.exp(-age / 3)) * np.minimum(1, (length - age) / 20)
            for index, point in enumerate(layout):
                if point.floor == staged.point.floor:
                    share = 1 if point.place == staged.point.place else _NEXT_DOOR
                    values[during, index] += share * strength * _EFFECTS[staged.what].get(point.quantity, 0)
            continue
        index, size = layout.index(staged.point), _FAULT_SIZE[staged.point.quantity]
        if staged.what == "stuck":
            values[during, index] = simulate(1, sensors, seed, origin + staged.start)[0, index]
        else:
            shapes = {"drift": age / length, "noise": normal(row[during], seed, 51) / 3, "dropout": np.nan}
            values[during, index] += size * shapes.get(staged.what, 1)
    scale = np.array([10.0 ** QUANTITIES[point.quantity][2] for point in layout])
    return np.round(values * scale) / scale
