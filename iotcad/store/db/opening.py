"""Opening and closing the log as its writer."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from iotcad.errors import IotcadError, closed_on_error
from iotcad.store.db import database
from iotcad.store.db.database import Db
from iotcad.store.db.schema import Database, migrations

OLDEST_SQLITE = (3, 35)  # for RETURNING, and for an upsert that names no conflict target
PAGE_BYTES = 1024  # each commit rewrites a few pages, so small pages spare the disk
CACHE_KIB = 4096
WAL_BYTES = 8 * 2**20  # checkpoint at this size, and cut the file back to it


def require_sqlite() -> None:
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        needed = ".".join(map(str, OLDEST_SQLITE))
        raise IotcadError(f"iotcad needs SQLite {needed} or later, and this Python has {sqlite3.sqlite_version}")


def open_for_writing(path: Path, patience: float) -> Db:
    """Connect and migrate. A file that is not ours to change is only looked at, read-only."""
    require_sqlite()
    try:
        if path.exists() and not path.with_name(f"{path.name}-journal").exists():  # only a writer can roll one back
            with closing(database.connect_read_only(path)) as db:
                database.version(db, path)
        db = sqlite3.connect(path, timeout=database.PATIENCE, isolation_level=None, check_same_thread=False)
        with closed_on_error(db):
            _set_up(db, path, patience)
    except sqlite3.DatabaseError as error:
        raise database.explain(error, path) from error
    return db


def _set_up(db: Db, path: Path, patience: float) -> None:
    found = database.version(db, path)
    db.execute(f"pragma page_size = {PAGE_BYTES}")
    if found < database.SCHEMA_VERSION:
        migrations.apply(Database(db, execute_plugins=False))
    for setting in (
        "synchronous = full",
        "secure_delete = off",
        f"cache_size = -{CACHE_KIB}",
        f"wal_autocheckpoint = {WAL_BYTES // PAGE_BYTES}",
        f"journal_size_limit = {WAL_BYTES}",
        f"busy_timeout = {round(patience * 1000)}",
    ):
        db.execute(f"pragma {setting}")
    # Find damage now: a start reads the first and the last rows of each table.
    for (table,) in db.execute("select name from sqlite_master where type = 'table' and name glob '_*'").fetchall():
        key = "day_id" if table == "_samples" else "sensor" if table in ("_involved", "_estimates") else "rowid"
        for direction in ("asc", "desc"):
            db.execute(f'select * from "{table}" order by {key} {direction} limit 1').fetchall()


def close(db: Db) -> None:
    """Leave one plain file, which a user without write access can open; in WAL mode they would need its side files."""
    with suppress(sqlite3.DatabaseError):  # a reader is connected, so the side files stay, which serves as well
        db.execute("pragma busy_timeout = 0")
        db.execute("pragma wal_checkpoint(truncate)")
        db.execute("pragma journal_mode = delete")
    db.close()
