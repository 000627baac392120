"""The whole config."""

import re
from functools import cached_property
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field

from iotcad.config.alerts import AlertsConfig
from iotcad.config.hub import UplinkConfig
from iotcad.config.own_topics import own_topics
from iotcad.config.sources import Hints, Name, SourceConfig
from iotcad.config.training import ServiceKeys
from iotcad.config.types import Duration, FilePath, Many
from iotcad.config.validation import ConfigFile
from iotcad.config.web import WebConfig
from iotcad.detect.records import Sensor
from iotcad.errors import UsageError


def _source_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w -]{0,63}", name):
        raise ValueError("a source's name has up to 64 letters, digits, spaces, - and _")
    return name


class Config(ServiceKeys, ConfigFile):
    period: Duration = Field(10.0, ge=0.01, le=86400)
    sources: dict[Annotated[str, AfterValidator(_source_name)], SourceConfig] = Field(default_factory=dict)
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
        sensor = Sensor(name)
        for source in self.sources.values():
            if name in source.sensors:
                sensor = source.sensors[name].over(Sensor(name, location=source.location, device=source.device))
        return self.sensors[name].over(sensor) if name in self.sensors else sensor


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
