"""Finding out that the log is damaged, and setting it aside."""

import logging
import sqlite3
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

from iotcad.store.db import database, disk, opening
from iotcad.store.db.database import Db

SALVAGED = (
    *("_sensors", "_incidents", "_involved", "_trainings", "_gaps", "_members", "_coverage", "_outbox", "_notes"),
    *("_maintenance", "_means"),
)
CHECKED_AT_START = 16 * 2**20  # bytes, or about 0.15 s; a larger log is checked only once a reader has reported damage

log = logging.getLogger(__name__)


def is_damaged(path: Path) -> bool:
    try:
        with closing(database.connect_read_only(path)) as db:
            database.version(db, path)  # another program's file is refused, damaged or not
            return bool(db.execute("pragma quick_check(1)").fetchone()[0] != "ok")
    except sqlite3.DatabaseError as error:
        return isinstance(database.explain(error, path), database.Damaged)


def check_if_small(path: Path) -> None:
    if path.stat().st_size <= CHECKED_AT_START and is_damaged(path):
        raise database.Damaged(f"{path} fails its integrity check")


class DamageCheck:
    """The writer touches few pages, so it is a reader that meets damage. Its report is checked off the loop."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._thread: threading.Thread | None = None
        self._confirmed = False

    def poll(self) -> bool:
        """True, once, when reported damage has been confirmed."""
        if self._thread is None and (self._folder / database.DAMAGE_REPORT).exists():
            self._thread = threading.Thread(target=self._inspect, name="damage-check", daemon=True)
            self._thread.start()
        if self._thread is None or self._thread.is_alive():
            return False
        self._thread = None
        with suppress(OSError):
            (self._folder / database.DAMAGE_REPORT).unlink()
        return self._confirmed

    def _inspect(self) -> None:
        self._confirmed = is_damaged(self._folder / database.NAME)


def set_aside(path: Path) -> Path:
    """Rename the log, with its side files, to a name that nothing has."""
    stamp, copy = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime()), 0
    while (aside := path.with_name(f"{path.name}.damaged-{stamp}{f'-{copy}' if copy else ''}")).exists():
        copy += 1
    for suffix in ("-wal", "-shm", "-journal", ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
    disk.sync(path.parent)
    return aside


def _copy_rows(old: Db, new: Db, table: str) -> None:
    """A table of an older format lacks the last columns, which stay null."""
    (width,) = new.execute("select count(*) from pragma_table_info(?)", (table,)).fetchone()
    insert = f"insert or ignore into {table} values ({', '.join('?' * width)})"
    for row in old.execute(f"select * from {table}"):
        new.execute(insert, row + (None,) * (width - len(row)))


def start_anew(path: Path, aside: Path, patience: float) -> tuple[Db, str]:
    """A new log with the verdicts that can still be read from the damaged one, and a sentence that says so."""
    db = opening.open_for_writing(path, patience)
    with suppress(sqlite3.DatabaseError, UnicodeDecodeError), db, closing(database.connect_read_only(aside)) as old:
        old.execute("pragma writable_schema = on")  # makes SQLite read what is left of a file cut short
        db.execute("begin")
        for table in SALVAGED:
            with suppress(sqlite3.DatabaseError):
                _copy_rows(old, db, table)
        db.execute("delete from _incidents where not (json_valid(sensors) and json_valid(votes) and json_valid(memo))")
        db.execute("delete from _outbox where not json_valid(verdict)")
        db.execute("delete from _coverage where not json_valid(peers)")
        db.execute("delete from _maintenance where not json_valid(settled)")
        db.execute("delete from _notes where not json_valid(value)")
        db.execute("delete from _involved where incident not in (select id from _incidents)")
        for table in ("_involved", "_members", "_coverage", "_maintenance", "_means"):
            db.execute(f"delete from {table} where sensor not in (select id from _sensors)")
    (saved,) = db.execute("select count(*) from _incidents").fetchone()
    message = f"{path} was damaged and is set aside as {aside.name}; the new log starts with {saved} of its verdicts"
    log.error("%s", message)
    return db, message
