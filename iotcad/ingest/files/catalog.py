"""The sensors found so far, each with a number and one unit."""

import re
import unicodedata
from dataclasses import replace

from iotcad.detect.records import Sensor
from iotcad.errors import IotcadError

MAX_SENSORS = 5000
MAX_NAME = 200  # characters, as in the config
_SCALES = {"n": 1e-9, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "": 1.0, "h": 1e2, "k": 1e3, "M": 1e6, "G": 1e9}
_PREFIXED = re.compile(r"([nµμumhkMG]?)(W|Wh|V|A|VA|[vV][aA][rR]|Pa|bar|Hz|J|Ω|m|g|[lL]|s)")
_SYNONYMS = {"celsius": "c", "fahrenheit": "f", "%rh": "%", "rh%": "%", "percent": "%"}


class Catalog:
    def __init__(self) -> None:
        self.sensors: list[Sensor] = []
        self.notes: list[str] = []
        self._numbers: dict[str, int] = {}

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
        given, wanted = _PREFIXED.fullmatch(unit), _PREFIXED.fullmatch(own)
        if given and wanted and given[2] == wanted[2]:
            return number, _SCALES[given[1]] / _SCALES[wanted[1]]
        if same_unit(unit, own):
            return number, 1.0
        note = f"{name!r} comes in {own} and in {unit}, which are kept as two sensors"
        self.notes += [note] * (note not in self.notes)
        return self.find(f"{name} ({unit})", unit, place)


def same_unit(one: str, other: str) -> bool:
    return _spelled(one) == _spelled(other)


def _spelled(unit: str) -> str:
    plain = re.sub(r"deg(rees?)?(?=.)|[\s°º_.]", "", unicodedata.normalize("NFKC", unit.replace("º", "°")).lower())
    return _SYNONYMS.get(plain, plain)
