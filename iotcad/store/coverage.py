"""How well each sensor is checked, kept in the log so that it can be shown without loading a model."""

import json
import math
from collections.abc import Sequence
from enum import StrEnum
from typing import Any

from iotcad.detect.records import Coverage
from iotcad.store import clusters, node
from iotcad.store.database import Db

FIRST_FORMAT = 2  # of the database; an older log has no coverage until a writer migrates it


class Judged(StrEnum):
    BY_PEERS = "by peers"
    ALONE = "alone"
    NOT_YET = "not yet"


def save(db: Db, coverage: Sequence[Coverage]) -> None:
    """Replaces all rows. A figure that is not finite is stored as null."""
    ids = node.sensor_ids(db, (it.sensor for it in coverage))
    db.execute("delete from _coverage")
    db.executemany(
        "insert into _coverage values (?, ?, ?, ?)",
        [(ids[it.sensor], node.to_json(it.peers), _finite(it.skill), _finite(it.smallest_offset)) for it in coverage],
    )


def current(db: Db) -> list[dict[str, Any]]:
    """The rows of the `coverage` view, in the config's order, with `peers` as a list."""
    columns = ("sensor", "judged", "peers", "smallest_offset", "skill", "unit")
    if db.execute("pragma user_version").fetchone()[0] < FIRST_FORMAT:
        rows = [(it.name, Judged.NOT_YET, "[]", None, None, it.unit) for it in node.sensors(db)]
    else:
        rows = db.execute(f"select {', '.join(columns)} from coverage").fetchall()
    found = [dict(zip(columns, row, strict=True)) for row in rows]
    return [row | {"peers": json.loads(str(row["peers"]))} for row in found]


def peers(db: Db) -> dict[str, list[str]]:
    """For each sensor of the serving model. Where no coverage was measured, as in release 1, its cluster stands in."""
    found = {name: [it for it in home.sensors if it != name] for home in clusters.current(db) for name in home.sensors}
    return found | {row["sensor"]: row["peers"] for row in current(db) if row["judged"] != Judged.NOT_YET}


def ways(db: Db) -> dict[str, Judged]:
    return {name: Judged.BY_PEERS if own else Judged.ALONE for name, own in peers(db).items()}


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
