"""Opening the log to read it, and what SQLite's failures mean."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from pathlib import Path

from iotcad.errors import IotcadError
from iotcad.store.db import reading_tables

NAME = "iotcad.db"
DAMAGE_REPORT = "inbox/damage-seen"  # left by a reader, for the daemon to look into
APPLICATION_ID = 0x494F5443  # "IOTC"
SCHEMA_VERSION = 3
PATIENCE = 10.0  # seconds that a command waits for someone else's lock

Db = sqlite3.Connection


class Damaged(IotcadError):
    """The file is not a sound SQLite database."""


class NoLog(IotcadError):
    """Nothing has been written to this state folder yet."""


class NotFound(IotcadError):
    """The log has no such verdict or sensor."""


def code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def explain(error: sqlite3.Error, path: Path) -> IotcadError:
    if code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
        return Damaged(f"{path} is damaged ({error}); restore a backup, or `iotcad run` sets it aside and starts anew")
    cause = {
        sqlite3.SQLITE_BUSY: "another program holds a lock on it",
        sqlite3.SQLITE_FULL: "the disk is full",
        sqlite3.SQLITE_IOERR: "the disk is full or failing",
        sqlite3.SQLITE_READONLY: "this user may not write to it or its folder",
        sqlite3.SQLITE_CANTOPEN: "it cannot be opened; check its permissions",
    }.get(code(error), str(error))
    return IotcadError(f"{path}: {cause}")


def version(db: Db, path: Path) -> int:
    """The schema's version, or 0 for an empty file. Refuses what this release must not touch."""
    # The header is asked first, because a newer schema may hold SQL that this SQLite takes for damage.
    owner, found = (db.execute(f"pragma {field}").fetchone()[0] for field in ("application_id", "user_version"))
    others = (
        "select 1 from sqlite_master, pragma_application_id where tbl_name not glob '_sqlite*' and not application_id"
    )
    if owner != APPLICATION_ID and (owner or db.execute(others).fetchone()):
        raise IotcadError(f"{path} belongs to another program; choose another folder with --state")
    if found > SCHEMA_VERSION:
        raise IotcadError(
            f"{path} was written by a newer iotcad (format {found}; this one knows {SCHEMA_VERSION}); upgrade iotcad"
        )
    try:
        db.execute("select 1 from sqlite_master").fetchone()
    except UnicodeDecodeError:  # of SQLite's message, which quotes the garbage that it found in the schema
        error = sqlite3.DatabaseError("malformed database schema")
        error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
        raise error from None
    return int(found)


def format_of(db: Db) -> int:
    """The format of an open log. A reader may meet an older one, since only a writer migrates."""
    return int(db.execute("pragma user_version").fetchone()[0])


def connect_read_only(path: Path, cached_statements: int = 128) -> Db:
    uri = f"{path.resolve().as_uri()}?mode=ro"
    return sqlite3.connect(uri, uri=True, timeout=PATIENCE, isolation_level=None, cached_statements=cached_statements)


@contextmanager
def _as_format_2(path: Path) -> Iterator[Db]:
    """Empty tables in memory let the queries of format 2 read format 1.

    If the log is migrated meanwhile, the real tables hide them, but only from statements that are compiled anew.
    """
    with closing(connect_read_only(path, cached_statements=0)) as db:
        db.execute("attach ':memory:' as stand_in")
        for name, columns in reading_tables.TABLES.items():
            db.execute(f"create table stand_in.{name} {columns}")
        yield db


@contextmanager
def read(folder: Path) -> Iterator[Db]:
    """A read-only connection. It needs no write access, and never stalls a running daemon."""
    path = folder / NAME
    missing = NoLog(f"there is no {NAME} in {folder.resolve()}; name the state folder with --state or $IOTCAD_STATE")
    if not path.is_file():
        raise missing
    try:
        with closing(connect_read_only(path)) as db:
            if (found := version(db, path)) == 0:
                raise missing
            with _as_format_2(path) if found == 1 else nullcontext(db) as readable:
                yield readable
    except sqlite3.DatabaseError as error:
        trouble = explain(error, path)
        if isinstance(trouble, Damaged):
            with suppress(OSError):
                (folder / DAMAGE_REPORT).touch()
        raise trouble from error
