"""The sensors found so far, each with a number and one unit."""

from dataclasses import replace

import numpy as np

from iotcad.detect.records import Role, Sensor
from iotcad.errors import IotcadError
from iotcad.ingest.units import PREFIXED, SCALES, same_unit
from iotcad.unit_roles import role_of_unit

MAX_SENSORS = 5000
MAX_NAME = 200  # characters, as in the config


class Catalog:
    def __init__(self) -> None:
        self.sensors: list[Sensor] = []
        self.notes: list[str] = []
        self._numbers: dict[str, int] = {}
        self._with_words: set[int] = set()
        self._with_numbers: set[int] = set()

    def note_cells(self, numbers: np.ndarray, is_word: np.ndarray) -> None:
        """Takes each reading's sensor, and whether it was written as a word such as `on`. Both are (readings,)."""
        self._with_words.update(np.unique(numbers[is_word]).tolist())
        self._with_numbers.update(np.flatnonzero(np.bincount(numbers[~is_word])).tolist())

    def with_roles(self) -> list[Sensor]:
        """The sensors with their declared roles. One whose readings were all words is a state."""
        states = self._with_words - self._with_numbers
        return [
            replace(sensor, declared_role=Role.STATE if number in states else role_of_unit(sensor.unit))
            for number, sensor in enumerate(self.sensors)
        ]

    def find(self, name: str, unit: str | None, place: str) -> tuple[int, float]:
        """The sensor's number, and the factor that brings readings in this unit to its own.

        Dashboards write 950 W and then 1.2 kW. Units that differ by more than a prefix make two sensors.
        """
        if name not in self._numbers:
            if len(self.sensors) >= MAX_SENSORS:
                raise IotcadError(
                    f"{place}: it has more than {MAX_SENSORS:,} sensors, which is the limit; if names such as "
                    f"{name[:60]!r} are wrong, give --sensor-column, and else --drop some"
                )
            if len(name) > MAX_NAME:
                raise IotcadError(f"{place}: the name {name[:60]!r}... is over the limit of {MAX_NAME} characters")
            self._numbers[name] = len(self.sensors)
            self.sensors.append(Sensor(name, unit))
        number = self._numbers[name]
        own = self.sensors[number].unit
        if unit and not own:
            self.sensors[number] = replace(self.sensors[number], unit=unit)
        if not unit or not own:
            return number, 1.0
        given, wanted = PREFIXED.fullmatch(unit), PREFIXED.fullmatch(own)
        if given and wanted and given[2] == wanted[2]:
            if (factor := SCALES[given[1]] / SCALES[wanted[1]]) != 1:
                self._note(f"{name!r} comes in {own} and in {unit}, which is converted to {own}")
            return number, factor
        if same_unit(unit, own):
            return number, 1.0
        self._note(f"{name!r} comes in {own} and in {unit}, which are kept as two sensors")
        return self.find(f"{name} ({unit})", unit, place)

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
