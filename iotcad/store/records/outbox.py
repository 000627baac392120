"""The alerts that are still to be delivered, and which routes know of which open incidents.

The daemon works on a copy in memory, so that alerts go on while the log takes no writes; `save` mirrors that copy.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from iotcad.store.db.database import Db
from iotcad.store.records import node

TOLD = "alerts told"  # a note's key


class Change(StrEnum):
    OPENED = "opened"
    CHANGED = "changed"  # its kind did
    ENDED = "ended"
    TEST = "test"
    # The rest are about a node's log or about a hub. Their `verdict` has only an explanation.
    NOT_STORING = "not storing"
    STORING = "storing"
    PROBLEM = "problem"
    NO_PROBLEM = "no problem"
    HEALTH = "health"  # the weekly digest, which also has the rows of the sensors that it names


@dataclass(frozen=True, slots=True)
class Alert:
    id: int  # rises in the order of queueing, over all routes
    change: Change
    verdict: dict[str, Any]  # as it stood then, with the columns of the `verdicts` view


@dataclass
class RouteQueue:
    """One route's part of the outbox."""

    waiting: dict[int, Alert] = field(default_factory=dict)  # by id, oldest first
    told: dict[int, str] = field(default_factory=dict)  # the kind that each open incident was last announced as


def load(db: Db) -> dict[str, RouteQueue]:
    told = node.note(db, TOLD) or {}
    queues = {route: RouteQueue(told={int(key): kind for key, kind in kinds.items()}) for route, kinds in told.items()}
    for number, route, change, verdict in db.execute("select id, route, change, verdict from _outbox order by id"):
        queues.setdefault(route, RouteQueue()).waiting[number] = Alert(number, Change(change), json.loads(verdict))
    return queues


def save(db: Db, queues: Mapping[str, RouteQueue]) -> None:
    stored = {number for (number,) in db.execute("select id from _outbox")}
    waiting = {number: route for route, queue in queues.items() for number in queue.waiting}
    db.executemany("delete from _outbox where id = ?", [(number,) for number in stored - waiting.keys()])
    for number in waiting.keys() - stored:
        alert = queues[waiting[number]].waiting[number]
        row = (number, waiting[number], alert.change, json.dumps(alert.verdict))
        db.execute("insert into _outbox values (?, ?, ?, ?)", row)
    node.set_note(db, TOLD, {route: queue.told for route, queue in queues.items() if queue.told})
