"""The record of each training."""

import json
import math
from dataclasses import asdict, astuple, dataclass, field
from typing import Any

from iotcad.store.db.database import Db
from iotcad.store.records.node import to_json
from iotcad.store.times import iso

RUNNING = "running"


@dataclass(frozen=True)
class Training:
    id: int
    started_at: float
    kind: str  # full or partial
    trigger: str
    outcome: str = RUNNING
    seconds: float | None = None
    model: int | None = None
    detail: str = ""
    report: dict[str, float] = field(default_factory=dict)

    def public(self) -> dict[str, Any]:
        """As the `trainings` view shows it."""
        return asdict(self) | {"started_at": iso(self.started_at)}


def save(db: Db, training: Training) -> None:
    report = to_json({name: value for name, value in training.report.items() if math.isfinite(value)})
    db.execute("insert or replace into _trainings values (?,?,?,?,?,?,?,?,?)", (*astuple(training)[:-1], report))


def next_id(db: Db) -> int:
    return int(db.execute("select coalesce(max(id), 0) + 1 from _trainings").fetchone()[0])


def mark_interrupted(db: Db, before: int) -> None:
    db.execute("update _trainings set outcome = 'interrupted' where outcome = ? and id < ?", (RUNNING, before))


def recent(db: Db, limit: int = 20, outcome: str | None = None) -> list[Training]:
    """Newest first."""
    select = "select * from _trainings where outcome = coalesce(?, outcome) order by id desc limit ?"
    found = db.execute(select, (outcome, limit))
    return [Training(*row, json.loads(report)) for *row, report in found]  # type: ignore[call-arg]


def last(db: Db, outcome: str | None = None) -> Training | None:
    return next(iter(recent(db, 1, outcome)), None)
