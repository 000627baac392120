"""Readings in `_recent`, where they wait to be packed into blocks."""

from collections.abc import Iterable

import numpy as np

from iotcad.store.db.database import Db
from iotcad.store.db.reading_tables import (
    COMMIT_SHIFT,
    FIXED_POINT,
    NEWEST_COMMIT,
    OLDEST_COMMIT,
    PLACE_BITS,
    SENSOR_BITS,
    VALUE,
    recent_of,
)
from iotcad.store.timeseries import blocks
from iotcad.store.timeseries.blocks import Keyed

ROWS_PER_INSERT = 256  # one statement for many rows halves the time; 768 parameters suit every SQLite
ROWS_UNPACKED = 64 * ROWS_PER_INSERT  # into Python objects at a time, which bounds the memory of an insert
LARGEST_FIXED = 1e10  # beyond it, ten-thousandths take as many bytes as a float

# A sensor's rows as one text: each row that SQLite returns lets go of Python's lock, which a busy dashboard is slow to
# give back. A float would lose digits in a text, so a marker beyond any fixed-point value stands for it.
_A_FLOAT = 10**15
_AS_TEXT = f"""select group_concat(r.id || ',' || r.key || ',' ||
    case typeof(r.value) when 'integer' then r.value else {_A_FLOAT} end) from {recent_of("?1")}"""


def has_room(sensors: np.ndarray) -> np.ndarray:
    """For each reading of a commit, in the order of their sensors' ids: whether its sensor's readings fit here."""
    _, lengths = blocks.runs(sensors)
    return np.repeat(lengths <= 1 << PLACE_BITS, lengths) & (sensors < 1 << SENSOR_BITS)


def append(db: Db, sensors: np.ndarray, keys: np.ndarray, values: np.ndarray) -> None:
    """One commit's readings, in the order of sensor and time. Each is later than all that its day has so far."""
    (commit,) = db.execute(f"select coalesce({NEWEST_COMMIT} + 1, 0)").fetchone()
    places = np.arange(len(sensors)) - np.repeat(*blocks.runs(sensors))
    ids = (commit << COMMIT_SHIFT) + (sensors << PLACE_BITS) + places
    for first in range(0, len(ids), ROWS_UNPACKED):
        part = slice(first, first + ROWS_UNPACKED)
        _insert(db, ids[part], keys[part], values[part])


def _insert(db: Db, ids: np.ndarray, keys: np.ndarray, values: np.ndarray) -> None:
    fixed = np.rint(np.clip(values, -LARGEST_FIXED, LARGEST_FIXED) * FIXED_POINT)
    exact = fixed / FIXED_POINT == values
    cells = np.empty((len(values), 3), object)
    cells[:, 0], cells[:, 1], cells[:, 2] = ids, keys, values
    cells[exact, 2] = fixed[exact].astype(np.int64)
    whole = len(cells) - len(cells) % ROWS_PER_INSERT
    statement = "insert into _recent values (?, ?, ?)"
    many = statement + ", (?, ?, ?)" * (ROWS_PER_INSERT - 1)
    db.executemany(many, cells[:whole].reshape(-1, 3 * ROWS_PER_INSERT).tolist())
    db.executemany(statement, cells[whole:].tolist())


def keyed(rows: Iterable[tuple[int, float]]) -> Keyed:
    found = np.fromiter(rows, [("key", np.int64), ("value", float)])
    return found["key"], found["value"]


def read(db: Db, sensor: int) -> Keyed:
    """In no order."""
    return keyed(db.execute(f"select r.key, {VALUE} from {recent_of('?1')}", (sensor,)))


def take(db: Db, sensors: Iterable[int]) -> Keyed:
    """Read and delete. Deleting last, and in the table's order, keeps SQLite from rewriting a page many times."""
    texts = [db.execute(_AS_TEXT, (sensor,)).fetchone()[0] for sensor in sensors]
    found = np.fromstring(",".join(filter(None, texts)), np.int64, sep=",").reshape(-1, 3)
    ids, keys, fixed = found[np.argsort(found[:, 0])].T
    values, floats, listed = fixed / FIXED_POINT, fixed == _A_FLOAT, "id in (select value from json_each(?))"
    exact = db.execute(f"select value from _recent where {listed} order by id", (str(ids[floats].tolist()),))
    values[floats] = [value for (value,) in exact]
    db.execute(f"delete from _recent where {listed}", (str(ids.tolist()),))
    return keys, values


def commits(db: Db) -> int:
    """From the oldest that still has readings here to the newest."""
    return int(db.execute(f"select coalesce({NEWEST_COMMIT} - {OLDEST_COMMIT} + 1, 0)").fetchone()[0])


def longest_waiting(db: Db, most_rows: int) -> list[int]:
    """The sensors that have waited longest, as many as have about `most_rows` readings here, and at least one."""
    count = f"select count(*) from {recent_of('?1')}"
    chosen: dict[int, None] = {}
    searches = commits(db)
    for (sensor,) in db.execute(f"select id >> {PLACE_BITS} & {(1 << SENSOR_BITS) - 1} from _recent order by id"):
        if sensor not in chosen:
            chosen[sensor] = None
            most_rows -= max(db.execute(count, (sensor,)).fetchone()[0], searches // 2)
        if (most_rows := most_rows - 1) <= 0:
            break
    return list(chosen)
