"""What the log knows about the node itself: its sensors, its sources' cursors, its heartbeat and its gaps."""

import difflib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, NamedTuple

from iotcad.detect.records import Role, Sensor
from iotcad.store.db.database import Db, NotFound, format_of
from iotcad.unit_roles import role_of_unit

ROLES_FORMAT = 3  # of the database; an older log has only the first hints until a writer migrates it
_FIRST_HINTS = ("unit", "location", "device")
_HINTS = (*_FIRST_HINTS, "role", "declared_role", "valid_when", "tolerance", "sensitivity")


@dataclass(frozen=True)
class LearningProgress:
    rows: int
    needed: int
    seconds_left: float | None


@dataclass(frozen=True)
class TrainingProgress:
    kind: str
    fraction: float
    stage: str


@dataclass(frozen=True)
class PlannedTraining:
    time: float
    kind: str
    trigger: str


@dataclass(frozen=True)
class SourceStatus:
    name: str
    driver: str
    state: str  # such as up, down, hung or starting
    detail: str = ""
    last_reading: float | None = None
    counters: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class NodeStatus:
    """The heartbeat. In a replay, its times are the recording's."""

    time: float
    started_at: float
    period: float
    generation: int | None = None
    learning: LearningProgress | None = None
    training: TrainingProgress | None = None
    next_training: PlannedTraining | None = None
    sources: tuple[SourceStatus, ...] = ()
    counters: dict[str, int] = field(default_factory=dict)
    gauges: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    simulated: bool = False
    new_sensors: dict[str, LearningProgress] = field(default_factory=dict)  # those that the model has yet to learn


class Gap(NamedTuple):
    started_at: float
    ended_at: float
    cause: str


def to_json(value: Any) -> str:
    """Compact JSON that takes NumPy's numbers and arrays too."""
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"), default=lambda array: array.tolist())


def note(db: Db, key: str) -> Any:
    row = db.execute("select value from _notes where key = ?", (key,)).fetchone()
    return json.loads(row[0]) if row else None


def set_note(db: Db, key: str, value: Any) -> None:
    db.execute("insert into _notes values (?1, ?2) on conflict do update set value = ?2", (key, to_json(value)))


def last_status(db: Db) -> NodeStatus | None:
    if (saved := note(db, "status")) is None:
        return None
    nested = {"learning": LearningProgress, "training": TrainingProgress, "next_training": PlannedTraining}
    for key, record in nested.items():
        saved[key] = saved[key] and record(**saved[key])
    saved["sources"] = tuple(SourceStatus(**source) for source in saved["sources"])
    saved["warnings"] = tuple(saved["warnings"])
    saved["new_sensors"] = {name: LearningProgress(**own) for name, own in saved.get("new_sensors", {}).items()}
    return NodeStatus(**saved)


def cursors(db: Db) -> dict[str, Any]:
    return {source: json.loads(value) for source, value in db.execute("select source, value from _cursors")}


def set_cursors(db: Db, moved: Mapping[str, Any]) -> None:
    upsert = "insert into _cursors values (?1, ?2) on conflict do update set value = ?2 where value != ?2"
    db.executemany(upsert, [(source, to_json(cursor)) for source, cursor in moved.items()])


def sensor_ids(db: Db, names: Iterable[str]) -> dict[str, int]:
    """Each name's key, adding those that are new."""
    ids: dict[str, Any] = dict.fromkeys(names)
    plain = json.dumps([name if name.isprintable() else None for name in ids])  # SQLite's JSON cuts a text at a NUL
    select = "select json_group_array((select id from _sensors where name = j.value)) from json_each(?) j"
    ids = dict(zip(ids, json.loads(db.execute(select, (plain,)).fetchone()[0]), strict=True))
    for name in [name for name, found in ids.items() if found is None]:
        row = db.execute("select id from _sensors where name = ?", (name,)).fetchone()
        ids[name] = row[0] if row else db.execute("insert into _sensors (name) values (?)", (name,)).lastrowid
    return ids


def set_sensors(db: Db, watched: Sequence[Sensor], sources: Mapping[str, str]) -> None:
    ids = sensor_ids(db, (sensor.name for sensor in watched))
    db.execute("update _sensors set position = null")
    columns = "position", "source", "low", "high", *_HINTS
    db.executemany(
        f"update _sensors set ({', '.join(columns)}) = ({', '.join('?' * len(columns))}) where id = ?",
        [
            (place, sources.get(own.name), *(own.range or (None, None)), *attrgetter(*_HINTS)(own), ids[own.name])
            for place, own in enumerate(watched)
        ],
    )


def suggest_units(db: Db, units: Mapping[str, str | None]) -> None:
    """Units found in a file, and the roles that they imply, for the sensors that have no unit."""
    upsert = """insert into _sensors (unit, declared_role, name) values (?1, ?2, ?3)
        on conflict do update set unit = ?1, declared_role = coalesce(declared_role, ?2) where unit is null"""
    db.executemany(upsert, [(unit, role_of_unit(unit), name) for name, unit in units.items() if unit])


def roles(db: Db, only: str | None = None) -> dict[str, Role]:
    """The role of each sensor that is no plain measurement, whether given, declared or inferred; or `only` one's."""
    if format_of(db) < ROLES_FORMAT:
        return {}
    select = "select sensor, role from sensors where role != 'measurement'"
    found = db.execute(select) if only is None else db.execute(f"{select} and sensor = ?", (only,))
    return {name: Role(role) for name, role in found}


def _select_sensors(db: Db, where: str, *parameters: object) -> list[Sensor]:
    keys, found = _HINTS if format_of(db) >= ROLES_FORMAT else _FIRST_HINTS, []
    select = f"select name, low, high, {', '.join(keys)} from _sensors where {where}"
    for name, low, high, *values in db.execute(f"{select} order by position is null, position, id", parameters):
        hints = dict(zip(keys, values, strict=True))
        hints |= {key: Role(hints[key]) for key in ("role", "declared_role") if hints.get(key)}
        found.append(Sensor(name, range=None if low is None else (low, high), **hints))
    return found


def sensors(db: Db, everyone: bool = False) -> list[Sensor]:
    """The sensors being watched, in the config's order; with `everyone`, then also those that only have a past."""
    return _select_sensors(db, "? or position is not null", everyone)


def sensor(db: Db, name: str) -> Sensor | None:
    return next(iter(_select_sensors(db, "name = ?", name.encode(errors="replace").decode())), None)


def require_sensor(db: Db, name: str) -> Sensor:
    if (found := sensor(db, name)) is None:
        close = difflib.get_close_matches(name[:200], [it.name for it in sensors(db, everyone=True)], n=1)
        hint = f"did you mean {close[0]!r}?" if close else "`iotcad status --sensors` lists them"
        raise NotFound(f"there is no sensor {name[:200]!r}; {hint}")
    return found


def sources(db: Db) -> dict[str, str]:
    """The source of each sensor that has one."""
    return dict(db.execute("select name, source from _sensors where source is not null").fetchall())


def muted(db: Db, now: float) -> dict[str, float]:
    return dict(db.execute("select name, muted_until from _sensors where muted_until > ?", (now,)).fetchall())


def mute(db: Db, sensor: str, until: float | None) -> None:
    require_sensor(db, sensor)
    db.execute("update _sensors set muted_until = ? where name = ?", (until, sensor))


def add_gap(db: Db, gap: Gap) -> None:
    db.execute("insert or replace into _gaps values (?, ?, ?)", gap)


def gaps(db: Db, limit: int) -> list[Gap]:
    """The latest times when the node was not watching, newest first."""
    return [Gap(*row) for row in db.execute("select * from _gaps order by rowid desc limit ?", (limit,))]
