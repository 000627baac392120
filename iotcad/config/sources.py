"""The keys that every source has, whatever its driver."""

import re
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from iotcad.config.types import Duration, Many, Section, Text, Zone, matching
from iotcad.detect.records import Role, Sensor

MAX_SENSORS = 10_000  # discovered in one source
MAX_NAME = 200  # characters in the name of a sensor or field


def _pair(given: Any) -> Any:
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise ValueError("expected [lowest, highest], such as [-10, 110.5]")
    return given


def _rising(limits: tuple[float, float]) -> tuple[float, float]:
    if limits[0] >= limits[1]:
        raise ValueError("the lowest value comes first, as in [-10, 110]")
    return limits


def _hexadecimal(given: Any) -> Any:
    return int(given, 16) if isinstance(given, str) and re.fullmatch("0[xX][0-9a-fA-F]{1,16}", given) else given


Marker = Annotated[float, BeforeValidator(_hexadecimal)]


def _pattern(text: str) -> str:
    import regex

    try:
        groups = regex.compile(text).groupindex
    except (regex.error, RecursionError, OverflowError) as error:
        raise ValueError(f"expected a regular expression: {error}") from None
    if not groups:
        raise ValueError("expected a named group for each field, such as (?P<weight>[-+.0-9]+)")
    return text


Name = Annotated[str, matching(f".{{1,{MAX_NAME}}}", f"a name has 1 to {MAX_NAME} printable characters")]


class Hints(Section):
    unit: str | None = None
    range: Annotated[tuple[float, float], BeforeValidator(_pair), AfterValidator(_rising)] | None = None
    location: str | None = None
    device: str | None = None
    peers: Many[Name] = ()
    max_rate: float | None = Field(default=None, gt=0)
    role: Role | None = None
    valid_when: Name | None = None
    tolerance: float | None = Field(default=None, gt=0)
    sensitivity: float | None = Field(default=None, ge=0.01, le=100)

    def over(self, sensor: Sensor) -> Sensor:
        """The sensor with these hints in place of its own, where they are given."""
        return replace(sensor, **{key: hint for key, hint in self if hint and key in Hints.model_fields})


class SensorConfig(Hints):
    field: Text | None = None
    aliases: Many[Text] = ()
    scale: float = 1.0
    offset: float = 0.0
    missing: Many[Marker] = ()
    power_on: float | None = None
    hex: Literal["unsigned", "signed", "sign-bit"] | None = None


# Each is a module of ingest/payloads, named without its dash. `auto` tries them in this order.
LineProtocol = Literal["rflink", "prometheus", "influx", "nmea", "dsmr", "sdi-12"]


class SourceConfig(Section):
    model_config = ConfigDict(extra="allow")  # the other keys are the driver's, and it checks them

    driver: Annotated[Text, AfterValidator(str.lower)]

    format: Literal["auto", "json", "key-value", "csv", "value", LineProtocol] = "auto"
    pattern: Many[Annotated[Text, AfterValidator(_pattern)]] = ()
    columns: Many[Text] = ()
    separator: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    encoding: Text | None = None
    id_fields: Many[Text] = ()
    time_field: Text | None = None
    time_format: Text | None = None
    timezone: Zone | None = None

    sensors: dict[Name, SensorConfig] = Field(default_factory=dict)
    discover: bool | None = None
    max_sensors: int = Field(200, ge=1, le=MAX_SENSORS)
    exclude: Many[Text] = ()
    missing: Many[Marker] = ()
    location: str | None = None
    device: str | None = None

    repeat_window: Duration | None = None
    max_delay: Duration = Field(7 * 86400.0, gt=0)
    hang_after: Duration = Field(60.0, gt=0)

    @model_validator(mode="after")
    def _encoding_extends_ascii(self) -> Self:
        try:
            if self.encoding and b"1\n".decode(self.encoding) != "1\n":
                raise LookupError
        except (LookupError, ValueError):
            raise ValueError("encoding: expected one that extends ASCII, such as utf-8 or cp1252") from None
        return self

    @property
    def discovers(self) -> bool:
        return not self.sensors if self.discover is None else self.discover

    @property
    def tells_devices_apart(self) -> bool:
        """Whether ids in the messages separate devices. Only `id_fields: []` turns that off."""
        return bool(self.id_fields) or "id_fields" not in self.model_fields_set

    @property
    def listed_fields(self) -> list[str]:
        return [field for name, keys in self.sensors.items() for field in (keys.field or name, *keys.aliases)]

    def field_of(self, source: str, sensor: str) -> str:
        return self.sensors[sensor].field or sensor.removeprefix(f"{source}.")
