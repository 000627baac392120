"""What the models are shown of each sensor, which depends on its role.

| role | the models see |
| --- | --- |
| counter | its rise an hour; a fall is a reset or a wrap, and is unknown |
| angle | its distance from its mean direction, folded back beyond 90° so that no direction is a jump |
| setpoint, command, state | its last value, for as long as no other comes |
| any, with `valid_when` | nothing while its equipment is off |
"""

from collections.abc import Mapping, Sequence

import numpy as np

from iotcad.detect.records import Role, Sensor

HOUR = 3600.0


class Conversion:
    """Takes blocks of consecutive rows in order, and remembers each sensor's last reading between them."""

    def __init__(self, roles: Mapping[str, Role], directions: Mapping[str, float], period: float) -> None:
        """`roles` leaves out the measurements. `directions` has the mean direction of each angle, in degrees."""
        self._roles, self._directions, self._period = roles, directions, period
        self._names: list[str] = []
        self._last = np.empty((2, 0))  # each sensor's last reading, and the number of its row

    def align(self, sensors: Sequence[Sensor]) -> None:
        """Takes the sensors that are the columns of the values from now on."""
        known = dict(zip(self._names, self._last.T, strict=True))
        self._names = [sensor.name for sensor in sensors]
        self._last = np.array([known.get(name, (np.nan, np.nan)) for name in self._names]).reshape(-1, 2).T
        column = {name: index for index, name in enumerate(self._names)}
        self._switches = {
            column[sensor.name]: column[sensor.valid_when] for sensor in sensors if sensor.valid_when in column
        }
        self._converted = {column[name]: role for name, role in self._roles.items() if name in column}

    def __call__(self, first: int, values: np.ndarray) -> np.ndarray:
        """Converts (rows, sensors) from the row number `first` on. NaN stands where there is nothing to judge."""
        if not (self._converted or self._switches):
            return values
        given = np.concatenate([self._last[:1], values])
        latest = np.maximum.accumulate(np.arange(len(given))[:, None] * np.isfinite(given), axis=0)
        readings, numbers = np.take_along_axis(given, latest, 0), np.where(latest, first - 1 + latest, self._last[1])
        self._last, converted = np.array([readings[-1], numbers[-1]]), values.astype(float)
        for column, role in self._converted.items():
            if role is Role.COUNTER:
                rise, hours = np.diff(readings[:, column]), np.diff(numbers[:, column]) * self._period / HOUR
                converted[:, column] = rise / np.where((rise >= 0) & (hours > 0), hours, np.nan)
            elif role is Role.ANGLE:
                turned = np.radians(values[:, column] - self._directions[self._names[column]])
                converted[:, column] = np.degrees(np.arcsin(np.sin(turned)))
            elif role.is_input:
                converted[:, column] = readings[1:, column]
        for column, switch in self._switches.items():
            converted[readings[1:, switch] <= 0, column] = np.nan
        return converted


def mean_direction(degrees: np.ndarray) -> float:
    """The circular mean of those angles that are known, from 0 to 360."""
    radians = np.radians(degrees[np.isfinite(degrees)])
    return float(np.degrees(np.arctan2(np.sin(radians).sum(), np.cos(radians).sum())) % 360)
