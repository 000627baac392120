"""Which sensor a field is: by the config, or discovered up to a cap."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from iotcad.config import Config
from iotcad.config.sources import MAX_NAME, MAX_SENSORS, SensorConfig
from iotcad.detect.records import Role, Sensor
from iotcad.ingest.payloads import times
from iotcad.ingest.series_units import SeriesUnits
from iotcad.text import wildcards

CONFIRMING_READINGS = 3  # a name heard once or twice is noise or a passing device, and must not cause a retrain
FORGET_SECONDS = 86400.0  # after this an unconfirmed name gives up its place; slow sensors report a few times a day
POWER_ON_REACH = 5.0  # a power-on value is real if the reading before it was this close

# A DS18B20 reads 85 °C before its first conversion, and libraries give -127 when it does not answer.
_DS18B20 = re.compile(r"ds18[bs]20|(?<![0-9a-z])28[-.][0-9a-f]{12}", re.IGNORECASE)

Remembered = Mapping[str, list[str | None]]  # field: unit, location, device, role
_UNDESCRIBED: list[str | None] = [None] * 4


@dataclass(slots=True)
class Channel:
    """One sensor, and how its raw values become readings."""

    name: str
    scale: float
    offset: float
    missing: frozenset[float]
    power_on: float | None
    hex: str | None = None  # how it holds its sign, if it is sent in hexadecimal
    label: str | None = None  # the unit in the config
    may_be_clock: bool = False  # it was discovered, under a name that a time could have
    unconfirmed: int = 0  # readings still to come before it is watched
    last: float = float("nan")
    heard_at: float = 0.0
    # Once it is watched, values of a smaller size that state this unit are stored as sent, and skip all other checks.
    plain_below: float = 0.0
    plain_unit: str | None = None

    @property
    def takes_values_as_sent(self) -> bool:
        return not (self.is_scaled or self.missing or self.hex) and self.power_on is None

    @property
    def is_scaled(self) -> bool:
        return self.scale != 1 or self.offset != 0

    def is_power_on(self, raw: float) -> bool:
        return raw == self.power_on and not abs(raw - self.last) <= POWER_ON_REACH


@dataclass
class SensorMap:
    name: str
    config: Config
    units: SeriesUnits
    described: dict[str, list[str | None]] = field(default_factory=dict)
    channels: dict[str, Channel] = field(default_factory=dict)  # by field
    changed: bool = True  # since `sensors` was last built

    def __post_init__(self) -> None:
        self.source = source = self.config.sources[self.name]
        self._taken = {sensor for each in self.config.sources.values() for sensor in each.sensors}
        self._excluded = wildcards(source.exclude)
        self._discovered: dict[str, Channel] = {}
        self._folded: dict[str, Channel] = {}
        self._patterns: list[tuple[re.Pattern[str], Channel]] = []
        self._splits: dict[str, set[str]] = {}  # by field: the fields for its values in units that do not convert
        self._swept_at = 0.0
        # The default cap guards against names from outside, not against those that the driver itself declares.
        self._most_described = source.max_sensors if "max_sensors" in source.model_fields_set else MAX_SENSORS
        for sensor, keys in source.sensors.items():
            fields = (source.field_of(self.name, sensor), *keys.aliases)
            channel = self._channel(sensor, fields[0], keys)
            self.channels |= dict.fromkeys(fields, channel)
            self._folded |= dict.fromkeys(map(str.lower, fields), channel)
            if patterns := [each for each in fields if "*" in each]:
                self._patterns.append((wildcards(patterns), channel))

    def recall(self, remembered: Remembered) -> None:
        """Take back the sensors discovered earlier, as far as the config still allows them."""
        for key, hints in remembered.items():
            if not any(hints) and times.is_clock(key, 0, 0) and not self.configured(key):
                continue
            self.described.setdefault(key, hints + _UNDESCRIBED[len(hints) :])  # an older release kept no role
            if key not in self.channels and not self.configured(key) and isinstance(new := self.discover(key), Channel):
                new.unconfirmed = 0

    def remembered(self) -> Remembered:
        confirmed = (key for key, channel in self._discovered.items() if not channel.unconfirmed)
        return {key: self.described.get(key, _UNDESCRIBED) for key in confirmed}

    def configured(self, key: str) -> Channel | None:
        """The sensor whose field is spelled in another case, or as a pattern."""
        if not self._folded:
            return None
        return self._folded.get(key.lower()) or next((each for rule, each in self._patterns if rule.match(key)), None)

    def discover(self, key: str, now: float = 0.0) -> Channel | str | None:
        """A new sensor for the field; or why there can be none; or None if the config does not want it."""
        if not self.source.discovers or self._excluded.match(key) or key.rpartition(".")[2].lower() == "id":
            return None
        name = f"{self.name}.{key}"
        if not key or len(name) > MAX_NAME or not key.isprintable():
            return "a name that is empty, too long or not printable"
        if name in self._taken:
            return "a name that another sensor has"
        room = len(self._discovered) < (self._most_described if key in self.described else self.source.max_sensors)
        if not (room or self._make_room(now)):
            return "more new sensors than max_sensors"
        channel = self.channels[key] = self._discovered[key] = self._channel(name, key, _DEFAULTS)
        channel.may_be_clock = times.may_be_clock(key) and not self.is_described(key)
        channel.unconfirmed, channel.heard_at = 1 if key in self.described else CONFIRMING_READINGS, now
        return channel

    def watch(self, key: str, wanted: bool) -> Channel | str | None:
        """Makes a field a sensor before its first value, or drops one that was discovered. Returns as `discover`."""
        if not wanted:
            for dropped in (key, *self._splits.pop(key, ())):
                if self._discovered.pop(dropped, None):
                    del self.channels[dropped]
                    self.changed = True
                self.described.pop(dropped, None)
            return self.channels.get(key)
        channel = self.channels.get(key) or self.configured(key) or self.discover(key)
        if isinstance(channel, Channel):
            self.changed |= bool(channel.unconfirmed)
            channel.unconfirmed = 0
        return channel

    def describe(self, key: str, hints: list[str | None]) -> None:
        room = len(self.described) < MAX_SENSORS or key in self.channels
        if room and self.described.get(key) != hints:
            self.described[key] = hints
            self.changed = True
            if channel := self.channels.get(key):
                channel.plain_below = 0.0

    def is_described(self, key: str) -> bool:
        return any(self.described.get(key, ()))

    def announced_unit(self, key: str) -> str | None:
        hints = self.described.get(key)
        return hints[0] if hints else None

    def split(self, key: str, channel: Channel, unit: str, now: float) -> Channel | str:
        """The sensor `FIELD (UNIT)`, for values that do not convert to the channel's unit; or why there is none."""
        field = f"{key} ({unit})"
        if self.is_described(key):
            self.describe(field, [unit, *self.described[key][1:]])
        other = self.channels.get(field) or self.configured(field) or self.discover(field, now)
        own = self.units.first.get(channel.name, "its first unit")
        if other is channel or not isinstance(other, Channel):
            self.units.note(channel.name, unit, f"cannot be converted to {own}, and is not stored")
            return "a unit that cannot be converted"
        self._splits.setdefault(key, set()).add(field)
        self.units.note(channel.name, unit, f"cannot be converted to {own}, and is stored as {other.name}")
        return other

    def sensors(self) -> tuple[Sensor, ...]:
        source = self.source
        listed = [
            keys.over(self._sensor(name, source.field_of(self.name, name))) for name, keys in source.sensors.items()
        ]
        return (*listed, *(self._sensor(f"{self.name}.{key}", key) for key in sorted(self.remembered())))

    def _sensor(self, name: str, key: str) -> Sensor:
        unit, location, device, role = self.described.get(key, _UNDESCRIBED)
        device = self.source.device or (device and f"{self.name}.{device}")
        if unit or not self.channels[key].is_scaled:  # the unit in a message is not that of a scaled value
            unit = self.units.shown(name, unit)
        declared = Role(role) if role else None
        return Sensor(name, unit, location=self.source.location or location, device=device, declared_role=declared)

    def _channel(self, name: str, key: str, keys: SensorConfig) -> Channel:
        missing, power_on = {*self.source.missing, *keys.missing}, keys.power_on
        if _DS18B20.search(f"{name} {key} {keys.device}"):
            missing, power_on = missing | {-127.0}, 85.0 if power_on is None else power_on
        return Channel(
            name, keys.scale, keys.offset, frozenset(missing), power_on, keys.hex, self.config.sensor(name).unit
        )

    def _make_room(self, now: float) -> bool:
        if abs(now - self._swept_at) > 60:  # at most once a minute, or each name of a flood would cost a scan
            self._swept_at = now
            for key, channel in list(self._discovered.items()):
                if channel.unconfirmed and now - channel.heard_at > FORGET_SECONDS:
                    del self._discovered[key], self.channels[key]
        return len(self._discovered) < self.source.max_sensors


_DEFAULTS = SensorConfig()
