"""When each sensor was in a serving model. Outside those times, only its range and its silence were watched."""

import math
from itertools import pairwise

from iotcad.store.db.database import Db
from iotcad.store.records import clusters, node

NOTE = "judged"

Span = tuple[float, float]  # after the first time, up to and including the second


def update(db: Db, status: node.NodeStatus) -> None:
    """Call it before each heartbeat is stored. A span's end is null while it lasts."""
    stored, members = _stored(db), set(_members(db) if status.generation else ())
    lasting = {name for name, spans in stored.items() if spans[-1][1] is None}
    for name in lasting - members:
        before = node.last_status(db)
        stored[name][-1][1] = (before or status).time
    for name in sorted(members - lasting):
        stored.setdefault(name, []).append([status.time, None])
    if members != lasting or node.note(db, NOTE) is None:
        node.set_note(db, NOTE, stored)


def rename(db: Db, old: str, new: str | None) -> None:
    """Gives a sensor's spans to another name, or with None forgets them."""
    stored = _stored(db)
    moved = stored.pop(old, None)
    if moved is None:
        return
    if new is not None:
        stored[new] = sorted(moved + stored.get(new, []), key=lambda span: span[0])
        for span, following in pairwise(stored[new]):
            span[1] = following[0] if span[1] is None else span[1]
    node.set_note(db, NOTE, stored)


def spans(db: Db, until: float | None = None) -> dict[str, list[Span]]:
    """A span that lasts ends at `until`, or else at the last heartbeat. The node's gaps lie within them."""
    if until is None:
        status = node.last_status(db)
        until = status.time if status else -math.inf
    return {name: [(start, until if end is None else end) for start, end in own] for name, own in _stored(db).items()}


def _members(db: Db) -> list[str]:
    return [name for cluster in clusters.current(db) for name in cluster.sensors]


def _stored(db: Db) -> dict[str, list[list]]:
    """Release 1 kept no such note. There, the sensors of the serving model count from the first model on."""
    if (noted := node.note(db, NOTE)) is not None:
        return dict(noted)
    first = db.execute("select started_at, seconds from _trainings where outcome = 'ok' order by id limit 1").fetchone()
    if first is None:
        return {}
    since = first[0] + (0 if node.note(db, "role") == "replay" else first[1] or 0)  # a replay waits for its trainings
    return {name: [[since, None]] for name in _members(db)}
