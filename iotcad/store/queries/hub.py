"""A hub's log, as its readers see it. The hub itself writes it, through the schema in iotcad.fleet.hub."""

import json
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from iotcad.errors import IotcadError
from iotcad.store.db import database, lock
from iotcad.store.db.database import Db
from iotcad.store.queries.overview import STALE_AFTER
from iotcad.store.records.node import note
from iotcad.store.writing import inbox

NAME = "hub.db"
APPLICATION_ID = 0x494F5448  # "IOTH"
SCHEMA_VERSION = 2
ROLE = "hub"
NORMAL = "normal"  # the class of no incident
POLL = 0.02  # seconds

Record = dict[str, Any]


def version(db: Db, path: Path) -> int:
    """The schema's version, or 0 for an empty file."""
    owner, found = (db.execute(f"pragma {field}").fetchone()[0] for field in ("application_id", "user_version"))
    if owner != APPLICATION_ID and db.execute("select 1 from sqlite_master").fetchone():
        raise IotcadError(f"{path} belongs to another program; choose another folder with --state")
    if found > SCHEMA_VERSION:
        raise IotcadError(f"{path} was written by a newer iotcad (format {found}; this one knows {SCHEMA_VERSION})")
    return int(found)


def explain(error: sqlite3.Error, path: Path) -> IotcadError:
    trouble = database.explain(error, path)
    if isinstance(trouble, database.Damaged):
        return database.Damaged(f"{path} is damaged ({error}); restore a copy, or move it away to start anew")
    return trouble


@contextmanager
def read(folder: Path) -> Iterator[Db]:
    path = folder / NAME
    try:
        with closing(database.connect_read_only(path)) as db:
            version(db, path)
            db.execute("begin")  # one page shows one state
            yield db
    except sqlite3.DatabaseError as error:
        raise explain(error, path) from error


def _records(db: Db, sql: str, *parameters: object, unpack: str = "") -> list[Record]:
    found = db.execute(sql, parameters)
    names = [column[0] for column in found.description]
    return [
        {name: json.loads(value) if name == unpack else value for name, value in zip(names, row, strict=True)}
        for row in found
    ]


def status(db: Db, folder: Path) -> Record:
    """The hub's heartbeat, and whether it is current."""
    stored = note(db, "status") or {"time": 0, "model": None, "report": None, "training": False, "warnings": []}
    return stored | {"running": lock.holder(folder) is not None and abs(time.time() - stored["time"]) < STALE_AFTER}


def moment_length(db: Db) -> float:
    return float(db.execute("select length from _frame").fetchone()[0])


def nodes(db: Db) -> list[Record]:
    return _records(db, "select * from _nodes order by online, name", unpack="warnings")


def incidents(db: Db, limit: int, before: int | None = None) -> list[Record]:
    """The latest first. `before` is an id, for paging."""
    sql = """
        select i.*, (first - 1) * length as started_at, last * length as ended_at from _incidents i, _frame
        where ?1 is null or (last, id) < (select last, id from _incidents where id = ?1)
        order by last desc, id desc limit ?2"""
    return _records(db, sql, before, limit)


def verdicts(db: Db, limit: int) -> list[Record]:
    """The open ones, then the latest."""
    sql = "select * from _verdicts order by ended_at is not null, started_at desc limit ?"
    return _records(db, sql, limit, unpack="sensors")


def traffic(db: Db, moments: int) -> tuple[int, int]:
    """Of the latest moments that nodes have counted: how many there are, and how many the gate let through."""
    sql = """
        select count(*), count(m.moment) from (select distinct moment from _counts order by moment desc limit ?) c
        left join _moments m using (moment)"""
    return db.execute(sql, (moments,)).fetchone()


def label(folder: Path, incident: int, category: str | None, patience: float) -> inbox.RequestOutcome:
    """Asks the hub to record what an incident really was, or with None to forget it."""
    path = inbox.post(folder, "label", {"id": incident, "category": category})
    deadline = time.monotonic() + patience
    while (outcome := inbox.collect(path)) is None:
        if time.monotonic() > deadline:
            return inbox.RequestOutcome(False, "The label is queued, but the hub has not taken it yet.")
        time.sleep(POLL)
    return outcome
