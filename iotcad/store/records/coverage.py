"""How well each sensor is checked, kept in the log so that it can be shown without loading a model."""

import json
import math
from collections.abc import Mapping, Sequence, Set
from enum import StrEnum
from typing import Any

from iotcad.detect.records import Coverage, Role, Sensor
from iotcad.store.db.database import Db, format_of
from iotcad.store.records import clusters, node
from iotcad.text import listed

COLUMNS = ("sensor", "judged", "peers", "smallest_offset", "skill", "unit")
FIRST_FORMAT = 2  # of the database; an older log has no coverage until a writer migrates it

_SECOND_WITNESS = {
    Role.COUNTER: "A second meter, or a sensor of the power or flow that it adds up,",
    Role.ANGLE: "Another sensor of the same direction",
}


class Judged(StrEnum):
    BY_PEERS = "by peers"
    ALONE = "alone"
    NOT_YET = "not yet"
    NOT_CHECKED = "not checked"  # a setpoint, a command or a state


def save(db: Db, coverage: Sequence[Coverage]) -> None:
    """Replaces all rows. A figure that is not finite is stored as null."""
    ids = node.sensor_ids(db, (it.sensor for it in coverage))
    db.execute("delete from _coverage")
    db.executemany(
        "insert into _coverage values (?, ?, ?, ?, ?)",
        [
            (ids[own.sensor], node.to_json(own.peers), _finite(own.skill), _finite(own.smallest_offset), own.role)
            for own in coverage
        ],
    )


def current(db: Db, only: str | None = None) -> list[dict[str, Any]]:
    """The rows of the `coverage` view, in the config's order, with `peers` as a list; or `only` that sensor's.

    A setpoint, a command or a state is not checked, whatever could predict it.
    """
    if format_of(db) < FIRST_FORMAT:
        rows = [
            (it.name, Judged.NOT_YET, "[]", None, None, it.unit) for it in node.sensors(db) if only in (None, it.name)
        ]
    else:
        select = f"select {', '.join(COLUMNS)} from coverage where sensor = coalesce(?, sensor)"
        rows = db.execute(select, (only,)).fetchall()
    found = [dict(zip(COLUMNS, row, strict=True)) for row in rows]
    inputs = {name for name, role in node.roles(db, only).items() if role.is_input}
    unchecked: dict[str, Any] = {"judged": Judged.NOT_CHECKED, "peers": [], "smallest_offset": None, "skill": None}
    return [row | (unchecked if row["sensor"] in inputs else {"peers": json.loads(str(row["peers"]))}) for row in found]


def advised(db: Db, only: str | None = None) -> list[dict[str, Any]]:
    """`current`, the least covered first, with each sensor's `location`, `role` and `advice`."""
    sensors = {it.name: it for it in node.sensors(db, everyone=True)}
    measured, roles, found = _measured_peers(db, only), node.roles(db, only), []
    for row in current(db, only):
        lost = [name for name in measured.get(row["sensor"], ()) if name not in row["peers"]]
        role = roles.get(row["sensor"], Role.MEASUREMENT)
        advice = None if role.is_input else _advice_on_lost_peers(row, lost) or _advice(row, role, sensors)
        found.append(row | {"location": sensors[row["sensor"]].location, "role": role, "advice": advice})
    order = [Judged.ALONE, Judged.NOT_YET, Judged.BY_PEERS, Judged.NOT_CHECKED]
    return sorted(found, key=lambda row: (order.index(row["judged"]), not row["advice"]))


def _advice_on_lost_peers(row: Mapping[str, Any], lost: Sequence[str]) -> str | None:
    if not lost:
        return None
    if not row["peers"]:
        return f"No sensor can confirm {row['sensor']} while its peers are silent, faulty or removed: {listed(lost)}."
    return f"It is checked less well while these peers are silent, faulty or removed: {listed(lost)}."


def _advice(row: Mapping[str, Any], role: Role, sensors: Mapping[str, Sensor]) -> str | None:
    own, others = sensors[row["sensor"]], row["peers"]
    another = _SECOND_WITNESS.get(role, "Another sensor of the same quantity nearby")
    if row["judged"] == Judged.NOT_YET:
        return "No training has measured it yet."
    if role is Role.REFERENCE:
        return None if others else f"{own.name} is a reference, but no sensor follows it, so it checks none."
    if not others:
        meanwhile = "" if own.range or not role.is_level else " A range in the config would catch gross errors."
        return f"No sensor can confirm {own.name}, so a drift would go unnoticed. {another} could.{meanwhile}"
    if len(others) == 1:
        return f"Only {others[0]} confirms it. {another} would show which of the two is wrong when they disagree."
    if own.device and all(name in sensors and sensors[name].device == own.device for name in others):
        return f"Its peers are on the same device, and may fail with it. {another} would be an independent check."
    return None


def _measured_peers(db: Db, only: str | None) -> dict[str, list[str]]:
    if format_of(db) < FIRST_FORMAT:
        return {}
    select = """select s.name, c.peers from _sensors s join _coverage c on c.sensor = s.id
        where s.position is not null and s.name = coalesce(?, s.name) order by s.position"""
    return {name: json.loads(own) for name, own in db.execute(select, (only,))}


def peers(db: Db, only: str | None = None) -> dict[str, list[str]]:
    """The peers of each sensor in the serving model, whatever their state is now.

    Where no coverage was measured, as in release 1, the sensor's cluster stands in.
    """
    found = _measured_peers(db, only)
    if only in found:
        return found
    homes = {name: home.sensors for home in clusters.current(db) for name in home.sensors if only in (None, name)}
    return {name: found[name] if name in found else [it for it in homes[name] if it != name] for name in homes | found}


def judged(db: Db, sound: Set[str]) -> dict[str, Judged]:
    """How each sensor of the serving model is judged, if only the `sound` sensors can confirm others."""
    return {name: Judged.ALONE if sound.isdisjoint(own) else Judged.BY_PEERS for name, own in peers(db).items()}


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
