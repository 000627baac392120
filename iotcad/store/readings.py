"""Readings, in and out as arrays."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from iotcad.store import node
from iotcad.store.database import FIXED_POINT, VALUE, Db
from iotcad.store.times import DAY_MS, EARLIEST, LATEST, ms

ROWS_PER_INSERT = 256  # one statement for many rows halves the time; 768 parameters suit every SQLite
ROWS_UNPACKED = 64 * ROWS_PER_INSERT  # into Python objects at a time, which bounds the memory of an insert
ROWS_PER_FETCH = 100_000  # bounds the memory of a scan
LARGEST_FIXED = 1e10  # beyond it, ten-thousandths take as many bytes as a float


@dataclass(frozen=True)
class Batch:
    """Readings in any order."""

    sensors: tuple[str, ...]
    index: np.ndarray  # (readings,), int: the place of each reading's sensor in `sensors`
    times: np.ndarray  # (readings,)
    values: np.ndarray  # (readings,)

    def __len__(self) -> int:
        return len(self.times)

    @classmethod
    def of(cls, rows: Iterable[tuple[float, str, float]]) -> Batch:
        """From (time, sensor, value) rows."""
        places: dict[str, int] = {}
        flat = np.array([(places.setdefault(name, len(places)), time, value) for time, name, value in rows], float)
        index, times, values = flat.reshape(-1, 3).T
        return cls(tuple(places), index.astype(np.int64), times, values)

    @classmethod
    def wide(cls, times: np.ndarray, sensors: Sequence[str], values: np.ndarray) -> Batch:
        """From a (rows, sensors) table, in which NaN is no reading."""
        columns, rows = np.nonzero(~np.isnan(values.T))
        return cls(tuple(sensors), columns, np.asarray(times, float)[rows], values[rows, columns])

    @classmethod
    def joined(cls, batches: Sequence[Batch]) -> Batch:
        places: dict[str, int] = {}
        index = [
            np.array([places.setdefault(name, len(places)) for name in batch.sensors], np.int64)[batch.index]
            for batch in batches
        ]
        times, values = np.concatenate([b.times for b in batches]), np.concatenate([b.values for b in batches])
        return cls(tuple(places), np.concatenate(index), times, values)

    def part(self, which: np.ndarray | slice) -> Batch:
        return Batch(self.sensors, self.index[which], self.times[which], self.values[which])

    def sound(self) -> Batch:
        """Without the readings that cannot be stored."""
        return self.part(np.isfinite(self.values) & (self.times >= EARLIEST) & (self.times < LATEST))


def insert(db: Db, batch: Batch) -> int:
    """Store a sound batch, and return how many readings were new. Of two in one millisecond, the first stays."""
    if not len(batch):
        return 0
    stamps = np.rint(np.asarray(batch.times, float) * 1000).astype(np.int64)
    order = np.lexsort((stamps, batch.index))
    index, values = batch.index[order], np.asarray(batch.values, float)[order]
    days, offsets = np.divmod(stamps[order], DAY_MS)
    starts = np.flatnonzero(np.r_[True, (np.diff(index) != 0) | (np.diff(days) != 0)])
    names = [batch.sensors[place] for place in index[starts].tolist()]
    ids = node.sensor_ids(db, names)
    summaries = zip(
        [ids[name] for name in names],
        days[starts].tolist(),
        np.logical_or.reduceat(offsets % 1000 != 0, starts).tolist(),
        np.minimum.reduceat(values, starts).tolist(),
        np.maximum.reduceat(values, starts).tolist(),
        strict=True,
    )
    day_ids = np.repeat([_day(db, *summary) for summary in summaries], np.diff(np.r_[starts, len(index)]))
    before = db.total_changes
    for first in range(0, len(values), ROWS_UNPACKED):
        part = slice(first, first + ROWS_UNPACKED)
        _insert_samples(db, day_ids[part], offsets[part], values[part])
    return db.total_changes - before


def _day(db: Db, sensor: int, day: int, fine: bool, low: float, high: float) -> int:
    known = db.execute("select id, fine, low, high, thinned from _days where sensor = ? and day = ?", (sensor, day))
    if (row := known.fetchone()) is None:
        new = "insert into _days values (null, ?, ?, date(?, 'unixepoch'), ?, ?, ?, 0)"
        return db.execute(new, (sensor, day, day * 86400, fine, low, high)).lastrowid or 0
    widened = (row[0], max(row[1], fine), min(row[2], low), max(row[3], high), 0)
    if widened != row:
        db.execute("update _days set (id, fine, low, high, thinned) = (?, ?, ?, ?, ?) where id = ?", (*widened, row[0]))
    return int(row[0])


def _insert_samples(db: Db, day_ids: np.ndarray, offsets: np.ndarray, values: np.ndarray) -> None:
    fixed = np.rint(np.clip(values, -LARGEST_FIXED, LARGEST_FIXED) * FIXED_POINT)
    exact = fixed / FIXED_POINT == values
    cells = np.empty((len(values), 3), object)
    cells[:, 0], cells[:, 1], cells[:, 2] = day_ids, offsets, values
    cells[exact, 2] = fixed[exact].astype(np.int64)
    whole = len(cells) - len(cells) % ROWS_PER_INSERT
    statement = "insert or ignore into _samples values (?, ?, ?)"
    many = statement + ", (?, ?, ?)" * (ROWS_PER_INSERT - 1)
    db.executemany(many, cells[:whole].reshape(-1, 3 * ROWS_PER_INSERT).tolist())
    db.executemany(statement, cells[whole:].tolist())


def names(db: Db) -> list[str]:
    """Every sensor that has readings, in the order of their first appearance."""
    found = db.execute("select name from _sensors s where exists (select 1 from _days where sensor = s.id) order by id")
    return [name for (name,) in found]


def _ends(db: Db, direction: str) -> dict[str, tuple[float, float]]:
    found = db.execute(
        f"""select s.name, d.day * {DAY_MS} + r.ms, {VALUE} from _sensors s
        cross join _days d on d.id = (select id from _days where sensor = s.id order by day {direction} limit 1)
        cross join _samples r on r.day_id = d.id
            and r.ms = (select ms from _samples where day_id = d.id order by ms {direction} limit 1)"""
    )
    return {name: (stamp / 1000, value) for name, stamp, value in found}


def latest(db: Db) -> dict[str, tuple[float, float]]:
    """Each sensor's last (time, value)."""
    return _ends(db, "desc")


def last_times(db: Db, sensor: str, count: int) -> list[float]:
    """Of a sensor's last readings, in order."""
    found = db.execute(
        f"""select d.day * {DAY_MS} + r.ms from _days d cross join _samples r on r.day_id = d.id
        where d.sensor = (select id from _sensors where name = ?) order by d.day desc, r.ms desc limit ?""",
        (sensor, count),
    )
    return [stamp / 1000 for (stamp,) in found][::-1]


def span(db: Db, sensors: Iterable[str] | None = None) -> tuple[float, float] | None:
    """The times of the first and the last reading."""
    first, last = _ends(db, "asc"), _ends(db, "desc")
    chosen = first.keys() & last.keys() & (first.keys() if sensors is None else set(sensors))
    return (min(first[name][0] for name in chosen), max(last[name][0] for name in chosen)) if chosen else None


def _edge(db: Db, extreme: str) -> float | None:
    (stamp,) = db.execute(
        f"""select {extreme}(day * {DAY_MS} + (select {extreme}(ms) from _samples where day_id = d.id))
        from _days d where day = (select {extreme}(day) from _days)"""
    ).fetchone()
    return None if stamp is None else stamp / 1000


def first_time(db: Db) -> float | None:
    return _edge(db, "min")


def last_time(db: Db) -> float | None:
    return _edge(db, "max")


def days(db: Db, sensor: str, start: float | None, end: float | None) -> list[tuple[int, int, int, int]]:
    """The stored days of a sensor that touch a range: (id, midnight, first offset, last offset), in ms."""
    low = ms(EARLIEST if start is None else max(start, EARLIEST))
    high = ms(LATEST if end is None else min(end, LATEST))
    found = db.execute(
        f"""select d.id, d.day * {DAY_MS} from _sensors s join _days d on d.sensor = s.id
        where s.name = ? and d.day between ? and ? order by d.day""",
        (sensor, math.floor(low / DAY_MS), math.floor(high / DAY_MS)),
    )
    return [(day, midnight, max(low - midnight, 0), min(high - midnight, DAY_MS - 1)) for day, midnight in found]


def scan(
    db: Db, sensor: str, start: float | None = None, end: float | None = None, piece: int = ROWS_PER_FETCH
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """A sensor's (times, values) from `start` to `end` inclusive, in order, a piece at a time."""
    select = f"select ms, {VALUE} from _samples r where day_id = ? and ms between ? and ? order by ms limit ?"
    for day, midnight, first, last in days(db, sensor, start, end):
        while first <= last:
            cells = np.fromiter(chain.from_iterable(db.execute(select, (day, first, last, piece))), float)
            if len(cells):
                yield (midnight + cells[::2]) / 1000, cells[1::2]
            if len(cells) < 2 * piece:
                break
            first = int(cells[-2]) + 1
