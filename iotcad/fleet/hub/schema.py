"""The hub's tables and views, and opening them to write."""

import sqlite3
from pathlib import Path

from iotcad.errors import UsageError
from iotcad.fleet.hub.moments import MomentGrid
from iotcad.store.db import database
from iotcad.store.db.database import Db
from iotcad.store.db.opening import require_sqlite
from iotcad.store.db.schema import Database, Migrations, _iso
from iotcad.store.queries import hub

migrations = Migrations("iotcad-hub")

TABLES = """
create table _frame (period real not null, window integer not null, length real not null);
create table _notes (key text primary key, value text not null);
create table _nodes (
    name text primary key, online integer not null, heard_at real not null,
    state text not null, model integer, sensors integer not null, open integer not null, warnings text not null,
    counted integer  -- its counts are complete up to this moment
);
create table _counts (moment integer, node text, count integer not null, primary key (moment, node)) without rowid;
-- Those that the gate let through. `nodes` is how many uploads the class rests on.
create table _moments (
    moment integer primary key, abnormal integer not null, nodes integer not null default 0,
    class text, confidence real, model integer, classed_at real, incident integer
);
create index _moments_incident on _moments (incident) where incident is not null;
-- `rows` is null while the hub waits for it.
create table _uploads (moment integer, node text, rows text, primary key (moment, node));
create index _uploads_wanted on _uploads (node, moment) where rows is null;
create table _incidents (
    id integer primary key autoincrement, class text not null, first integer not null, last integer not null,
    detected_at real not null, moments integer not null, confidence real not null, model integer not null, label text
);
create index _incidents_last on _incidents (last);
create table _verdicts (
    node text, id integer, kind text not null, fault text, sensors text not null, started_at real not null,
    detected_at real, ended_at real, explanation text not null, label text, category text,
    primary key (node, id, detected_at)  -- a node that starts a new log numbers from 1 again
);
create index _verdicts_shown on _verdicts (ended_at is not null, started_at desc);
-- What labels say of moments. One that is `assumed` is only known to lie before a labelled incident.
create table _examples (
    source text, moment integer, class text not null, assumed integer not null, primary key (source, moment)
);
create index _examples_moment on _examples (moment);
"""

VIEWS = {
    "incidents": f"""
        select id, class, {_iso("(first - 1) * length")} as started_at, {_iso("last * length")} as last_seen_at,
               {_iso("detected_at")} as detected_at, moments, confidence, model, label
        from _incidents, _frame""",
    "moments": f"""
        select {_iso("moment * length")} as time, abnormal, nodes, class, confidence, model,
               {_iso("classed_at")} as classed_at, incident
        from _moments, _frame""",
    "nodes": f"""
        select name as node, online, {_iso("heard_at")} as heard_at, state, model, sensors, open, warnings
        from _nodes""",
    "verdicts": f"""
        select node, id, kind, fault, sensors, {_iso("started_at")} as started_at, {_iso("detected_at")} as detected_at,
               {_iso("ended_at")} as ended_at, explanation, label, category
        from _verdicts""",
}


@migrations()
def first(db: Database) -> None:
    db.executescript(TABLES)
    for name, select in VIEWS.items():
        db.create_view(name, select)
    db.execute("pragma user_version = 1")


@migrations()
def alerts(db: Database) -> None:
    columns = "id integer primary key, route text not null, change text not null, verdict text not null"
    db.execute(f"create table _outbox ({columns})")
    db.execute("pragma user_version = 2")


def open_log(folder: Path, grid: MomentGrid) -> Db:
    require_sqlite()
    path = folder / hub.NAME
    try:
        db = sqlite3.connect(path, timeout=database.PATIENCE, isolation_level=None)
        if hub.version(db, path) < hub.SCHEMA_VERSION:
            db.execute(f"pragma application_id = {hub.APPLICATION_ID}")
            migrations.apply(Database(db, execute_plugins=False))
        db.execute("pragma journal_mode = wal")
        db.execute("pragma synchronous = normal")  # what a power cut takes, the nodes are asked for again
        db.isolation_level = "IMMEDIATE"
        with db:
            if not db.execute("select 1 from _counts union all select 1 from _uploads").fetchone():
                db.execute("delete from _frame where not exists (select 1 from _incidents)")
            new = "insert into _frame select ?, ?, ? where not exists (select 1 from _frame)"
            db.execute(new, (grid.period, grid.window, grid.length))
            db.execute("update _nodes set online = 0")
        stored = MomentGrid(*db.execute("select period, window from _frame").fetchone())
    except sqlite3.DatabaseError as error:
        raise hub.explain(error, path) from error
    if stored != grid:
        db.close()
        raise UsageError(
            f"{path} holds moments of {stored.window} rows of {stored.period:g} s;"
            " for another period or window, name a new folder with --state"
        )
    return db
