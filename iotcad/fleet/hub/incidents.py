"""Groups classified moments into incidents, and makes examples of labels. Moments may come late or change class."""

import json
import logging
import math
import time

import numpy as np

from iotcad.fleet.hub import wire
from iotcad.fleet.hub.moments import MomentGrid
from iotcad.store.db.database import Db, NotFound
from iotcad.store.queries.hub import NORMAL
from iotcad.store.records.verdicts import Label
from iotcad.store.times import iso

JOIN = 3  # moments of one class that lie this near are one incident, so that a flicker does not split it
MAX_EXAMPLES = 100  # moments that one label fetches, spread over its incident

log = logging.getLogger(__name__)


def class_of(text: str) -> str:
    text = " ".join(text.split())
    return NORMAL if text.casefold() in ("", "0", NORMAL) else text


def record(db: Db, grid: MomentGrid, moment: int, name: str, confidence: float, nodes: int, model: int) -> None:
    (former,) = db.execute("select incident from _moments where moment = ?", (moment,)).fetchone()
    incident = None if name == NORMAL else _incident_for(db, grid, moment, name, model)
    db.execute(
        "update _moments set (nodes, class, confidence, model, classed_at, incident) = (?,?,?,?,?,?) where moment = ?",
        (nodes, name, confidence, model, time.time(), incident, moment),
    )
    for number in filter(None, {former, incident}):
        _refresh(db, number)


def _incident_for(db: Db, grid: MomentGrid, moment: int, name: str, model: int) -> int:
    near = "select id, label from _incidents where last >= ? and first <= ? and class = ? order by label is null, id"
    if not (found := db.execute(near, (moment - JOIN, moment + JOIN, name)).fetchall()):
        new = "insert into _incidents values (null, ?, ?, ?, ?, 0, 0, ?, null) returning id"
        found = [(db.execute(new, (name, moment, moment, time.time(), model)).fetchone()[0], None)]
        log.info("incident %d: %s, from %s", found[0][0], name, iso((moment - 1) * grid.length))
    for other, labelled in found[1:]:  # a late moment has closed the gap between them
        if not labelled:
            db.execute("update _moments set incident = ? where incident = ?", (found[0][0], other))
            db.execute("delete from _incidents where id = ?", (other,))
    return int(found[0][0])


def _refresh(db: Db, incident: int) -> None:
    facts = "select min(moment), max(moment), count(*), avg(confidence) from _moments where incident = ?"
    found = db.execute(facts, (incident,)).fetchone()
    if found[2]:
        db.execute(
            "update _incidents set (first, last, moments, confidence) = (?,?,?,?) where id = ?", (*found, incident)
        )
    else:  # late readings gave all of its moments another class
        db.execute("delete from _incidents where id = ? and label is null", (incident,))


def label(db: Db, incident: int, category: str | None) -> str:
    name = None if category is None else class_of(category)
    if not db.execute("update _incidents set label = ? where id = ?", (name, incident)).rowcount:
        raise NotFound(f"there is no incident {incident}")
    moments = [it for (it,) in db.execute("select moment from _moments where incident = ? order by 1", (incident,))]
    _set_examples(db, f"incident {incident}", name, moments)
    return f"Incident {incident} will be learned as {name}." if name else f"Incident {incident} has no label now."


def store_verdict(db: Db, grid: MomentGrid, node: str, verdict: wire.NodeVerdict) -> None:
    """A false alarm becomes an example of normal, and any other label with a class an example of that class."""
    fields = verdict.model_dump() | {"node": node, "sensors": json.dumps(verdict.sensors, ensure_ascii=False)}
    db.execute(f"replace into _verdicts ({', '.join(fields)}) values (:{', :'.join(fields)})", fields)
    named = verdict.label and verdict.category and class_of(verdict.category)
    # The moments of which it covers the greater part; if it is shorter, the one in which it began.
    start, end = verdict.started_at / grid.length, min(verdict.ended_at or math.inf, time.time()) / grid.length
    moments = range(round(start) + 1, round(end) + 1) or range(math.ceil(start), math.ceil(start) + 1)
    source = f"{node}/{verdict.id}/{verdict.detected_at}"
    _set_examples(db, source, NORMAL if verdict.label is Label.FALSE_ALARM else named or None, moments)


def _set_examples(db: Db, source: str, name: str | None, moments: range | list[int]) -> None:
    db.execute("delete from _examples where source = ?", (source,))
    if name is None or not moments:
        return
    chosen = [moments[at] for at in np.linspace(0, len(moments) - 1, min(len(moments), MAX_EXAMPLES)).astype(int)]
    # The time before an incident is taken as normal, but for its last moment, which may hold the onset.
    before = [] if name == NORMAL else range(chosen[0] - 1 - 2 * len(chosen), chosen[0] - 1)
    examples = [(it, name, False) for it in chosen] + [(it, NORMAL, True) for it in before]
    db.executemany("insert into _examples values (?, ?, ?, ?)", [(source, *it) for it in examples if it[0] > 0])
    want_examples(db)


def want_examples(db: Db) -> None:
    db.execute("insert or ignore into _uploads select distinct moment, name, null from _examples, _nodes")
