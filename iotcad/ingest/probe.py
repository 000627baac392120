"""Runs one source by itself and stores nothing, to see what it delivers."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import yaml

from iotcad.config import Config
from iotcad.config.validation import suggest
from iotcad.detect.records import Role, Sensor
from iotcad.errors import UsageError
from iotcad.ingest import grid, plugins
from iotcad.ingest.intake import printable
from iotcad.ingest.period import MAX_READINGS, infer_period
from iotcad.ingest.records import Arrivals, Reading, SourceHealth
from iotcad.ingest.source import Source
from iotcad.ingest.supervisor import STOP_SECONDS

MAX_SHOWN = 20  # messages, and as many rejects; a flood would bury the summary
MAX_FIELDS = 1000  # discovered; more than the daemon's default, to choose from


@dataclass
class ProbedSensor:
    sensor: str
    field: str
    unit: str | None
    watched: bool  # by the config as it stands
    listed: bool
    readings: int = 0
    last: float | None = None
    lowest: float | None = None
    highest: float | None = None
    role: Role | None = None  # None if it is left to the first training
    role_given: bool = False

    def add(self, value: float) -> None:
        self.readings, self.last = self.readings + 1, value
        self.lowest = value if self.lowest is None else min(self.lowest, value)
        self.highest = value if self.highest is None else max(self.highest, value)


@dataclass
class ProbeResult:
    health: SourceHealth
    sensors: list[ProbedSensor]
    samples: dict[str, str] = field(default_factory=dict)  # the first of each reason to reject
    note: str | None = None  # where several devices send the same field
    period: float | None = None  # that suits the readings; None unless half the sensors have reported twice

    def to_paste(self) -> str:
        """The lines for `sensors:`, for each field that is not listed yet.

        Empty if devices share a field, since a daemon may have given the plain name to another of them.
        """
        new = {
            seen.sensor: {"field": seen.field} | ({"unit": seen.unit} if seen.unit else {})
            for seen in self.sensors
            if not seen.listed
        }
        text = yaml.safe_dump({"sensors": new}, allow_unicode=True, default_flow_style=None, width=1000)
        return "".join(f"    {line}\n" for line in text.splitlines()) if new and not self.note else ""


def probe(config: Config, name: str, seconds: float, show: Callable[[str, str], None]) -> ProbeResult:
    """`show` gets ("got" | "rejected" | "down", text) as things happen. Ctrl-C ends it early."""
    if name not in config.sources:
        known = suggest(name, config.sources) if config.sources else "it has none"
        raise UsageError(f"{config.document.place(())} has no source {name!r}; {known}")
    own = config.sources[name]
    discovering = own.model_copy(update={"discover": True, "max_sensors": max(own.max_sensors, MAX_FIELDS)})
    wide = config.model_copy(update={"sources": config.sources | {name: discovering}})
    source = Source(name, plugins.build(config, name), wide, {}, {})
    shown = {"got": 0, "rejected": 0, "down": 0}
    samples: dict[str, str] = {}
    lines: list[tuple[str, str]] = []  # the driver's thread only appends

    def note(kind: str, text: str) -> None:
        shown[kind] += 1
        if shown[kind] <= MAX_SHOWN:
            lines.append((kind, source.without_secrets(text)))

    def rejected(reason: str, sample: str) -> None:
        if reason not in samples:
            samples[reason] = source.without_secrets(sample)
        note("rejected", f"{reason}: {sample}" if sample else reason)

    source.tap = lambda prefix, payload: note("got", f"{printable(prefix)} {printable(payload, 200)}".strip())
    source.intake.on_reject = rejected
    by_sensor = {sensor: ProbedSensor(sensor, own.field_of(name, sensor), None, True, True) for sensor in own.sensors}
    error = None
    live: list[Reading] = []

    def entry(sensor: str) -> ProbedSensor:
        if sensor not in by_sensor:
            by_sensor[sensor] = ProbedSensor(sensor, sensor.removeprefix(f"{name}."), None, own.discovers, False)
        return by_sensor[sensor]

    def gather() -> None:
        nonlocal error
        source.intake.drain(batch := Arrivals())
        batch.acknowledge(stored=False)
        live.extend(batch.readings[: MAX_READINGS - len(live)])
        for _, sensor, value in batch.history + batch.readings:
            entry(sensor).add(value)
        if (latest := source.health().error) and latest != error:
            note("down", error := latest)
        while lines:
            show(*lines.pop(0))

    source.start()
    deadline = time.monotonic() + seconds
    with suppress(KeyboardInterrupt):
        while time.monotonic() < deadline:
            time.sleep(0.05)
            source.watch()
            gather()
    source.stop()
    source.join(STOP_SECONDS)
    gather()
    declared = {announced.name: announced.declared_role for announced in source.intake.sensors()}
    for sensor in declared:
        entry(sensor)
    for seen in by_sensor.values():
        announced_unit = source.intake.sensor_map.announced_unit(seen.field)
        seen.unit = config.sensor(seen.sensor).unit or source.intake.units.shown(seen.sensor, announced_unit)
        hinted = config.recorded(Sensor(seen.sensor, seen.unit, declared_role=declared.get(seen.sensor)))
        seen.role, seen.role_given = hinted.role or hinted.declared_role, hinted.role is not None
    several = source.intake.parser.devices.note
    sensors = sorted(by_sensor.values(), key=lambda seen: seen.sensor)
    several = several and printable(source.without_secrets(several), 600)
    return ProbeResult(source.health(), sensors, samples, several, _period(live, list(by_sensor)))


def _period(readings: list[Reading], sensors: list[str]) -> float | None:
    columns = {name: column for column, name in enumerate(sensors)}
    numbered = [(at, columns[name], value) for at, name, value in sorted(readings)]
    times, which, values = np.array(numbered).reshape(-1, 3).T
    if 2 * np.sum(np.bincount(which.astype(int)) > 1) < len(sensors):
        return None
    return infer_period([grid.ReadingArrays(times, which.astype(int), values)])
