"""Infers a sensor's role from the way in which its values behave, where neither the config nor the source gives one.

Each test asks for clear evidence, because a measurement that is taken for a command would never be checked.
"""

from collections.abc import Sequence

import numpy as np

from iotcad.detect.records import History, Role, Sensor

LEAST_RISES, RISES_PER_RESET, RISES_PER_GLITCH = 10, 10, 50  # of a counter
RESET_SHARE = 0.5  # a fall to less than this share of a counter's value is a reset, and any other is a glitch
LEAST_WRAPS = 3  # crossings of north, each a step of more than three quarters of a turn
MOST_STATES, LARGEST_STATE = 3, 9  # a state has a few values, which are small whole numbers
RESTING_SHARE = 0.01  # of its readings, that a controller keeps at each end of its range
FEW_VALUES = 5
PILE_UP = 5  # times as many readings lie at such an end as at the values beside it


def roles_of(history: History, sensors: Sequence[Sensor]) -> dict[str, Role]:
    """The role of each sensor of the history that is not a plain measurement."""
    known = {sensor.name: sensor.role or sensor.declared_role for sensor in sensors}
    roles = {
        name: known.get(name) or inferred(column)
        for name, column in zip(history.sensors, history.values.T, strict=True)
    }
    return {name: role for name, role in roles.items() if role is not Role.MEASUREMENT}


def inferred(values: np.ndarray) -> Role:
    """From one sensor's (rows,), with NaN where it had no reading."""
    readings = values[np.isfinite(values)]
    (levels, counts), steps = np.unique(readings, return_counts=True), np.diff(readings)
    if len(levels) < 2:
        return Role.MEASUREMENT
    if _is_counter(readings, steps):
        return Role.COUNTER
    if _is_angle(levels, steps):
        return Role.ANGLE
    if len(levels) <= MOST_STATES and levels[0] in (0, 1) and np.isin(levels, np.arange(LARGEST_STATE + 1)).all():
        return Role.STATE
    if levels[0] >= 0 and levels[-1] == 100 and 2 * counts[-1] > len(readings):  # a valve that is mostly wide open
        return Role.COMMAND
    if _rests_at_both_ends(levels, counts):
        as_percentage = levels[0] >= 0 and (levels[-1] in (1, 100) or levels[0] < levels[-1] / 4 < 25)
        return Role.COMMAND if as_percentage else Role.SETPOINT if levels[0] > 0 else Role.MEASUREMENT
    return Role.MEASUREMENT


def _is_counter(readings: np.ndarray, steps: np.ndarray) -> bool:
    rises, resets = int(np.sum(steps > 0)), int(np.sum(readings[1:] < RESET_SHARE * readings[:-1]))
    glitches = int(np.sum(steps < 0)) - resets
    return bool(
        readings.min() >= 0 and rises >= max(LEAST_RISES, RISES_PER_RESET * resets, RISES_PER_GLITCH * glitches)
    )


def _is_angle(levels: np.ndarray, steps: np.ndarray) -> bool:
    """It fills a whole turn and no more, and steps across north more often than across half of the circle."""
    within = (levels[0] >= 0 and 340 <= levels[-1] <= 360) or (levels[0] >= -180 and 160 <= levels[-1] <= 180)
    wraps = int(np.sum(np.abs(steps) > 270))
    return bool(within and wraps >= max(LEAST_WRAPS, int(np.sum(np.abs(np.abs(steps) - 180) < 45))))


def _rests_at_both_ends(levels: np.ndarray, counts: np.ndarray) -> bool:
    """A controller's output piles up at its limits, where a measured quantity thins out.

    A few values prove nothing unless they are far apart, since a coarse instrument has only a few too.
    """
    ends = counts[[0, -1]]
    limited = np.diff(levels).min() > 1 if len(levels) <= FEW_VALUES else (ends >= PILE_UP * counts[[1, -2]]).all()
    return bool(limited and ends.min() >= RESTING_SHARE * counts.sum())
