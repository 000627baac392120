"""Under which names a recording goes into a node's history, and what the node gains by it."""

import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from iotcad.detect.records import Sensor
from iotcad.errors import IotcadError, UsageError
from iotcad.ingest import entities, grid
from iotcad.ingest.files.recording import Recording
from iotcad.ingest.units import all_converted, conversion
from iotcad.store.db import database, lock
from iotcad.store.records import node
from iotcad.store.times import iso
from iotcad.store.timeseries import retention
from iotcad.store.timeseries.readings import Batch
from iotcad.text import counted

MAX_AHEAD = 60.0  # seconds that a logger's clock may be fast
DEFAULT_RETENTION = 90 * 86400.0  # as in the config, which takes longer to load than many files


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
    areas: dict[str, str] = field(default_factory=dict)  # of the watched sensors that have one

    @classmethod
    def of(cls, state: Path) -> "Known":
        try:
            with database.read(state) as db:
                status, sources = node.last_status(db), node.sources(db)
                watched = tuple(sensor.name for sensor in node.sensors(db))
                areas = {sensor.name: sensor.location for sensor in node.sensors(db) if sensor.location}
                units = {sensor.name: sensor.unit for sensor in node.sensors(db, everyone=True)}
        except IotcadError:  # there is no log yet, or storing will say what is wrong with it
            return cls()
        brokers = {source.name for source in (status.sources if status else ()) if source.driver == "mqtt"}
        return cls(watched, units, tuple(name for name in watched if sources.get(name) in brokers), areas)


@dataclass(frozen=True)
class DetectionStatus:
    """How far a node is from its first model."""

    running: bool
    model: int | None  # that serves already
    period: float
    rows: int  # of history that a training would have
    needed: int


def targets(sensors: Sequence[Sensor], known: Known, renames: Mapping[str, str]) -> tuple[list[Target], list[str]]:
    """A target for each sensor of a recording, and warnings. Home Assistant's entities join their live sensors.

    Values are converted to the unit that their sensor has in the log. Those that cannot be get a sensor of their own.
    """
    names = {sensor.name for sensor in sensors}
    if absent := renames.keys() - names:
        raise UsageError(f"--rename: the files have no sensor {min(absent)!r}")
    free, unknown = set(known.on_mqtt) - names - set(renames.values()), names - set(known.watched) - renames.keys()
    joined = entities.match(unknown, free, known.areas) | dict(renames)
    units = dict(known.units)
    found, notes = [], []
    for sensor in sensors:
        whole = sensor.name.removesuffix(f" ({sensor.unit})")  # the reader splits a series whose unit changes
        name = joined.get(sensor.name) or joined.get(whole) or sensor.name
        if name not in known.units and whole in names and whole in known.units:
            name = whole
        target = _target(sensor, name, units)
        units[target.name] = target.unit
        found.append(target)
        if target.name != name:
            notes.append(
                f"{sensor.name!r} does not join {name!r}, as {sensor.unit} cannot be converted to {units[name]}; "
                f"it is stored as {target.name!r}"
            )
        elif name == sensor.name and (target.scale, target.offset) != (1, 0):
            notes.append(f"{name!r} is in {sensor.unit} here but in {target.unit} in the log, and is converted")
    for entity, sensor_name in entities.similar(unknown - joined.keys(), free - set(joined.values())).items():
        notes.append(f"{entity!r} may be {sensor_name!r}; if so, give --rename {entity}={sensor_name}")
    spellings = {name.casefold(): name for name in known.units}
    for name in sorted({target.name for target in found} - known.units.keys()):
        if other := spellings.get(name.casefold()):
            notes.append(f"{name!r} is taken as another sensor than the log's {other!r}")
    return found, notes


def _target(sensor: Sensor, name: str, units: Mapping[str, str | None]) -> Target:
    """Under `name` if the units allow it, else under the sensor's own name, else with the unit after that."""
    for candidate in (name, sensor.name):
        unit = units.get(candidate) or sensor.unit
        if factors := conversion(sensor.unit, unit):
            return Target(candidate, unit, *factors)
    return Target(f"{sensor.name} ({sensor.unit})", sensor.unit)


def to_store(batch: grid.ReadingArrays, found: Sequence[Target], until: float) -> Batch:
    """The readings up to `until`, under their targets' names and in their units."""
    places: dict[str, int] = {}
    index = np.array([places.setdefault(target.name, len(places)) for target in found])
    values = batch.values.copy()
    for factors in {(target.scale, target.offset) for target in found} - {(1.0, 0.0)}:
        own = np.array([(target.scale, target.offset) == factors for target in found])[batch.sensors]
        values[own] = all_converted(values[own], *factors)
    past = int(np.searchsorted(batch.times, until, side="right"))
    return Batch(tuple(places), index[batch.sensors], batch.times, values).part(slice(past))


def readings_by_day(recording: Recording, until: float) -> Counter[int]:
    """How many readings up to `until` each day has. Days are counted from 1970."""
    counts: Counter[int] = Counter()
    for batch in recording.batches():
        days, sizes = np.unique(batch.times[batch.times <= until] // 86400, return_counts=True)
        counts.update(dict(zip(days.astype(int).tolist(), sizes.tolist(), strict=True)))
    return counts


def expiry_warning(state: Path, by_day: Counter[int], now: float) -> str | None:
    """Says how many of these readings retention will delete, if any."""
    with ExitStack() as stack:
        try:
            db = stack.enter_context(database.read(state))
        except IotcadError:  # there is no log yet, or storing will say what is wrong with it
            db = None
        policy = retention.last_policy(db) if db else None
        keep = policy.readings if policy else DEFAULT_RETENTION
        first_kept = None if keep is None else retention.expected_cutoff(db, by_day, now, keep)
    if keep is None or first_kept is None:
        return None
    if not (expired := sum(count for day, count in by_day.items() if day < first_kept)):
        return None
    return (
        f"retention {'will' if policy else 'may'} delete the {counted(expired, 'reading')} before "
        f"{iso(first_kept * 86400)[:10]}, as the daemon {'keeps' if policy else 'keeps by default'} "
        f"{counted(math.ceil(keep / 86400), 'day')} of readings. To keep them, first set `retention.readings` "
        "in the config to `forever` or a longer time"
    )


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
