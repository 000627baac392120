"""Under which names a recording goes into a node's history, and what the node gains by it."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from iotcad.detect.records import Sensor
from iotcad.errors import IotcadError, UsageError
from iotcad.ingest import entities, grid
from iotcad.ingest.units import conversion, same_unit
from iotcad.store.db import database, lock
from iotcad.store.records import node
from iotcad.store.timeseries.readings import Batch

CONVERTED_DECIMALS = 4  # as many as the log stores compactly


class Target(NamedTuple):
    """The sensor under which a recording's series is stored."""

    name: str
    unit: str | None
    scale: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Known:
    """What a state folder holds before the import. Empty if there is no log."""

    watched: tuple[str, ...] = ()
    units: dict[str, str | None] = field(default_factory=dict)  # of every sensor in the log
    on_mqtt: tuple[str, ...] = ()

    @classmethod
    def of(cls, state: Path) -> "Known":
        try:
            with database.read(state) as db:
                status, sources = node.last_status(db), node.sources(db)
                watched = tuple(sensor.name for sensor in node.sensors(db))
                units = {sensor.name: sensor.unit for sensor in node.sensors(db, everyone=True)}
        except IotcadError:  # there is no log yet, or storing will say what is wrong with it
            return cls()
        brokers = {source.name for source in (status.sources if status else ()) if source.driver == "mqtt"}
        return cls(watched, units, tuple(name for name in watched if sources.get(name) in brokers))


@dataclass(frozen=True)
class DetectionStatus:
    """How far a node is from its first model."""

    running: bool
    model: int | None  # that serves already
    period: float
    rows: int  # of history that a training would have
    needed: int


def targets(sensors: Sequence[Sensor], known: Known, renames: Mapping[str, str]) -> tuple[list[Target], list[str]]:
    """A target for each sensor of a recording, and warnings. Home Assistant's entities join their live sensors."""
    names = {sensor.name for sensor in sensors}
    if absent := renames.keys() - names:
        raise UsageError(f"--rename: the files have no sensor {min(absent)!r}")
    free = set(known.on_mqtt) - names - set(renames.values())
    joined = entities.match(names - set(known.watched) - renames.keys(), free) | dict(renames)
    found, notes = [], []
    for sensor in sensors:
        name = joined.get(sensor.name, sensor.name)
        unit = known.units.get(name) or sensor.unit
        if name != sensor.name and (factors := conversion(sensor.unit, unit)):
            found.append(Target(name, unit, *factors))
            continue
        found.append(Target(sensor.name, sensor.unit))
        if name != sensor.name:
            notes.append(f"{sensor.name!r} does not join {name!r}, as {sensor.unit} cannot be converted to {unit}")
        elif sensor.unit and unit and not same_unit(sensor.unit, unit):
            notes.append(f"{name!r} is in {sensor.unit} here but in {unit} in the log, and is not converted")
    spellings = {name.casefold(): name for name in known.units}
    for name in sorted({target.name for target in found} - known.units.keys()):
        if other := spellings.get(name.casefold()):
            notes.append(f"{name!r} is taken as another sensor than the log's {other!r}")
    return found, notes


def to_store(batch: grid.ReadingArrays, found: Sequence[Target]) -> Batch:
    places: dict[str, int] = {}
    index = np.array([places.setdefault(target.name, len(places)) for target in found])
    values = batch.values
    if any(target[2:] != (1, 0) for target in found):
        scale, offset = np.array([target[2:] for target in found])[batch.sensors].T
        values = np.where((scale == 1) & (offset == 0), values, np.round(values * scale + offset, CONVERTED_DECIMALS))
    return Batch(tuple(places), index[batch.sensors], batch.times, values)


def detection_status(state: Path) -> DetectionStatus | None:
    """None if no node has run on this state."""
    with database.read(state) as db:
        if (status := node.last_status(db)) is None:
            return None
        from iotcad.config import load  # pydantic and APScheduler, which take longer to load than many files
        from iotcad.service.training import window
        from iotcad.service.training.schedule import Policy

        policy = Policy.of(load(), status.period)
        policy = replace(policy, learn_rows=status.learning.needed) if status.learning else policy
        names = [sensor.name for sensor in node.sensors(db)]
        rows = window.usable(db, names, time.time(), policy, policy.learn_rows).rows
    return DetectionStatus(lock.daemon_runs(state), status.generation, status.period, rows, policy.learn_rows)
