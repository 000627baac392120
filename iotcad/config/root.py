"""The whole config."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Annotated
from zlib import crc32

from pydantic import Field

from iotcad.config.alerts import AlertsConfig
from iotcad.config.hub import UplinkConfig
from iotcad.config.own_topics import own_topics
from iotcad.config.sources import Hints, Name, SourceConfig
from iotcad.config.training import LengthOrOff, ModelConfig, RetentionConfig, TrainingConfig
from iotcad.config.types import Duration, FilePath, Many, matching
from iotcad.config.validation import ConfigFile
from iotcad.config.web import WebConfig
from iotcad.detect.records import Role, Sensor
from iotcad.errors import UsageError
from iotcad.text import listed, wildcards
from iotcad.unit_roles import declared_role, role_of_unit

SHORTEST_PERIOD, LONGEST_PERIOD = 0.01, 86400  # seconds

SourceName = Annotated[
    str, matching(r"\w[\w -]{0,63}", "a source's name has up to 64 letters, digits, spaces, - and _")
]


class Config(ConfigFile):
    sensitivity: float = Field(default=1.0, ge=0.01, le=100)
    """Higher finds smaller anomalies, with more false alarms."""
    new_normal_after: LengthOrOff | None = None
    """How long an event must last to be taken as the new normal, or `never`. A fault never is."""
    model: ModelConfig = Field(default_factory=ModelConfig)
    """What is trained."""
    training: TrainingConfig = Field(default_factory=TrainingConfig)
    """When it is trained."""
    retention: RetentionConfig = Field(default_factory=RetentionConfig)
    """What the log keeps."""
    period: Duration = Field(10.0, ge=SHORTEST_PERIOD, le=LONGEST_PERIOD)
    sources: dict[SourceName, SourceConfig] = Field(default_factory=dict)
    sensors: dict[Name, Hints] = Field(default_factory=dict)
    driver_folders: Many[FilePath] = ()
    web: WebConfig = Field(default_factory=WebConfig)
    alerts: AlertsConfig = Field(default_factory=AlertsConfig)
    uplink: UplinkConfig | None = None

    @cached_property
    def own_topics(self) -> re.Pattern[str]:
        return own_topics(self.alerts, self.uplink)

    def check_uplink(self) -> None:
        if self.uplink:
            with self.document.errors_at("uplink"):
                self.uplink.check()

    def sensor(self, name: str) -> Sensor:
        """The sensor of that name, with whatever hints the config has for it."""
        return self.recorded(Sensor(name))

    def recorded(self, sensor: Sensor) -> Sensor:
        """A file's sensor, with the config's hints in place of what the file says of it."""
        for source in self.sources.values():
            if sensor.name in source.sensors:
                placed = replace(sensor, location=source.location, device=source.device)
                sensor = source.sensors[sensor.name].over(placed)
        return self.hinted(sensor)

    def roles(self, sensors: Iterable[Sensor]) -> dict[str, Role]:
        """The role that each of a file's sensors has before any training."""
        return {own.name: own.role or own.declared_role or Role.MEASUREMENT for own in map(self.recorded, sensors)}

    def hinted(self, sensor: Sensor) -> Sensor:
        """Applies the hints under `sensors`: those of each pattern that matches, in order, and then the name's own.

        The unit that the sensor then has may declare its role.
        """
        by_source = None if sensor.declared_role is role_of_unit(sensor.unit) else sensor.declared_role
        for key, pattern in self.hint_patterns.items():
            if pattern.match(sensor.name):
                sensor = self.sensors[key].over(sensor)
                sensor = replace(sensor, peers=tuple(peer for peer in sensor.peers if peer != sensor.name))
        if sensor.name in self.sensors:
            sensor = self.sensors[sensor.name].over(sensor)
        return replace(sensor, declared_role=declared_role(by_source, sensor.unit))

    @property
    def roles_checksum(self) -> int:
        """Changes with any `role` or `valid_when`, as these change what a model learns. It is 0 if there are none."""
        tables: list[Mapping[str, Hints]] = [self.sensors, *(source.sensors for source in self.sources.values())]
        given = [(key, hints.role, hints.valid_when) for table in tables for key, hints in table.items()]
        return crc32("".join(f"{key} {role} {switch};" for key, role, switch in given if role or switch).encode())

    def unmatched_hints(self, names: Collection[str]) -> str | None:
        """Returns a warning if keys under `sensors`, or a `valid_when`, match none of these sensors."""
        known = set(names)
        unmatched = [
            repr(key)
            for key in self.sensors
            if key not in known and not (key in self.hint_patterns and any(map(self.hint_patterns[key].match, known)))
        ]
        switches = {self.sensor(name).valid_when for name in known}
        unknown = sorted(repr(switch) for switch in switches - known if switch)
        warnings = [f"No sensor here matches {listed(unmatched)} under `sensors`"] if unmatched else []
        if unknown:
            warnings.append(f"No sensor here is called {listed(unknown)}, so `valid_when` has no effect with it")
        return ". ".join(warnings) or None

    @cached_property
    def hint_patterns(self) -> dict[str, re.Pattern[str]]:
        """The keys under `sensors` that are patterns."""
        return {key: wildcards([key]) for key in self.sensors if "*" in key}


def load(path: Path | str | None = None) -> Config:
    """The config in a file, or the defaults for None. The keys of each driver are checked by `ingest.plugins`."""
    config = Config.load(path)
    _refuse_clashes(config)
    return config


def _refuse_clashes(config: Config) -> None:
    owners: dict[str, str] = {}
    for name, source in config.sources.items():
        readers: dict[str, str] = {}
        for sensor, keys in source.sensors.items():
            place = config.document.place(("sources", name, "sensors", sensor))
            if owners.setdefault(sensor, name) != name:
                raise UsageError(f"{place}: the source {owners[sensor]} has a sensor of this name too")
            for field in (source.field_of(name, sensor), *keys.aliases):
                if readers.setdefault(field, sensor) != sensor:
                    raise UsageError(f"{place}: {readers[field]} already reads the field {field}")
