"""Keeps each sensor of a source in one unit, whatever unit its later values are announced or stated in."""

import logging
from collections.abc import Mapping

from iotcad.config.sources import MAX_SENSORS
from iotcad.ingest.payloads.unit_fields import is_known
from iotcad.ingest.units import conversion, same_unit, usual_spelling
from iotcad.text import one_line

log = logging.getLogger(__name__)

MAX_NOTES = 200  # changes of unit that one source reports


class SeriesUnits:
    """`first` is the attribute of an earlier run. `logged` has the units of the sensors in the log."""

    def __init__(self, first: Mapping[str, str], logged: Mapping[str, str]) -> None:
        self.first = dict(first)  # by sensor: the unit in which its raw values are taken
        self.changes = 0
        self._noted: set[tuple[str, str]] = set()  # each a sensor and a unit
        self._logged = logged

    def shown(self, sensor: str, described: str | None) -> str | None:
        """The unit to show for a sensor, given the one that its driver describes now."""
        own = self.first.get(sensor)
        if own is None:
            own = self._logged.get(sensor)
            return own if own and described and conversion(described, own) not in (None, (1, 0)) else described
        if described:
            return described if same_unit(described, own) else own
        return own if is_known(own) else None

    def factors(
        self, sensor: str, unit: str, announced: bool, label: str | None, scaled: bool
    ) -> tuple[float, float] | None:
        """The scale and offset that bring a value to the sensor's unit, or None if there are none.

        `label` is the unit in the config. It overrides an announced unit, while a unit in a message is converted to it.
        Neither it nor the log tells the unit of the raw values if the config has them `scaled`.
        """
        own = self._own(sensor, unit, announced, None if scaled else label, scaled)
        if self.first.get(sensor) != own and (sensor in self.first or len(self.first) < 2 * MAX_SENSORS):
            self.first[sensor] = own
            self.changes += 1
        found = conversion(unit, own)
        if found not in (None, (1, 0)):
            self.note(sensor, unit, f"is converted to {own}")
        return found

    def note(self, sensor: str, unit: str, outcome: str) -> None:
        """Tells the user once what happens to a sensor's values in this unit."""
        if (sensor, unit) not in self._noted and len(self._noted) < MAX_NOTES:
            self._noted.add((sensor, unit))
            log.warning("%s", one_line(f"{sensor} comes in {usual_spelling(unit)}, which {outcome}"))

    def _own(self, sensor: str, unit: str, announced: bool, label: str | None, scaled: bool) -> str:
        if label and (same_unit(unit, label) or (not announced and conversion(unit, label))):
            return label
        if sensor in self.first:
            return self.first[sensor]
        logged = None if label or scaled else self._logged.get(sensor)
        return logged if logged and conversion(unit, logged) else usual_spelling(unit)
