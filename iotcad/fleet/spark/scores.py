"""The stream's log in SQLite. Rows are keyed by what they describe, so a batch that is written twice doubles none."""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iotcad.errors import IotcadError, UsageError
from iotcad.store.times import iso

NAME = "windows.db"
FORMAT = 1
TIMEOUT = 60.0  # seconds to wait for someone else's write

_SCHEMA = f"""
pragma journal_mode = wal;
begin;
create table settings (flag text primary key, value text not null);
create table windows (
    site text, sensor text, ended_at text, score real not null, lasting real not null,
    primary key (site, sensor, ended_at)
) without rowid;
create table files (
    site text, name text, readings integer not null, late integer not null, problem text, primary key (site, name)
) without rowid;
pragma user_version = {FORMAT};
commit;
"""


@dataclass(frozen=True)
class BatchResult:
    """What one batch did at one site."""

    site: str
    files: list[tuple[str, int, int, str | None]]  # the name, its readings, how many were late, and any problem
    windows: list[tuple[str, float, float, float]]  # as `WindowScore`


def begin(folder: Path, settings: Mapping[str, Any]) -> None:
    """Makes the log, or checks that it was begun with these settings, which the checkpoint holds to."""
    with _open(folder) as db:
        found = db.execute("pragma user_version").fetchone()[0]
        if found > FORMAT:
            raise IotcadError(f"{folder / NAME} is from a newer iotcad (format {found}; this one knows {FORMAT})")
        if not found:
            db.executescript(_SCHEMA)
        elif db.execute("select 1 from settings").fetchone():  # release 1 did not have this flag
            db.execute("insert or ignore into settings values ('--multivariate', 'False')")
        for flag, value in settings.items():
            db.execute("insert or ignore into settings values (?, ?)", (flag, str(value)))
            (before,) = db.execute("select value from settings where flag = ?", (flag,)).fetchone()
            if before != str(value):
                raise UsageError(f"{flag}: {folder} was begun with {before}, not {value}; choose another --out")


def write(folder: Path, outcomes: Iterable[BatchResult]) -> None:
    with _open(folder) as db:
        for it in outcomes:
            times = {time: iso(time) for time in {window[1] for window in it.windows}}
            windows = ((it.site, sensor, times[time], *scores) for sensor, time, *scores in it.windows)
            db.executemany("insert or replace into windows values (?, ?, ?, ?, ?)", windows)
            db.executemany("insert or replace into files values (?, ?, ?, ?, ?)", ((it.site, *f) for f in it.files))


@contextmanager
def _open(folder: Path) -> Iterator[sqlite3.Connection]:
    """One transaction."""
    try:
        with closing(sqlite3.connect(folder / NAME, timeout=TIMEOUT)) as db, db:
            yield db
    except sqlite3.Error as error:
        raise IotcadError(f"{folder / NAME}: {error}") from error
