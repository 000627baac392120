"""Readings, in and out as arrays."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iotcad.store.db.database import Db
from iotcad.store.db.reading_tables import (
    BLOCK_IN_DAY,
    FIRST_MS,
    LAST_MS,
    MS_BITS,
    MS_MASK,
    RECENT_IN_DAY,
    VALUE,
    block_value,
)
from iotcad.store.records import node
from iotcad.store.times import DAY_MS, EARLIEST, LATEST, ms
from iotcad.store.timeseries import blocks, packing, recent
from iotcad.store.timeseries.blocks import Keyed

ROWS_PER_FETCH = 100_000  # bounds the memory of a scan
FEWEST_HOURS = 12  # in which a block starts, for their first readings to stand for the day

Day = tuple[int, int, int, int]  # a part of a sensor's stored day: (id, midnight, first offset, last offset), in ms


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
    index, named = np.asarray(batch.index), np.flatnonzero(np.bincount(batch.index))
    ids = np.zeros(len(batch.sensors), np.int64)
    names = [batch.sensors[place] for place in named.tolist()]
    known = node.sensor_ids(db, names)
    ids[named] = [known[name] for name in names]
    stamps = np.rint(np.asarray(batch.times, float) * 1000).astype(np.int64)
    order = np.lexsort((stamps, ids[index]))
    order = order[np.r_[True, (np.diff(stamps[order]) != 0) | (np.diff(ids[index][order]) != 0)]]
    return _insert_sorted(db, ids[index][order], stamps[order], np.asarray(batch.values, float)[order])


def _insert_sorted(db: Db, sensors: np.ndarray, stamps: np.ndarray, values: np.ndarray) -> int:
    """A sensor's readings go to `_recent` if they are few and follow those of their day, and else into blocks."""
    days, offsets = np.divmod(stamps, DAY_MS)
    starts = np.flatnonzero(np.r_[True, (np.diff(sensors) != 0) | (np.diff(days) != 0)])
    fine = np.logical_or.reduceat(offsets % 1000 != 0, starts)
    found = _days_of(db, sensors[starts], days[starts], fine, values[starts])
    day_ids, last = np.repeat(found, np.diff(starts, append=len(days)), axis=0).T
    keys, new = (day_ids << MS_BITS) + offsets, offsets != last
    direct = new & (~recent.has_room(sensors) | np.isin(sensors, sensors[offsets < last]))
    added = 0
    if direct.any():
        packing.pack_recent(db, np.unique(sensors[direct]).tolist())
        added = packing.pack(db, keys[direct], values[direct])
    if count := int((appended := new & ~direct).sum()):
        recent.append(db, sensors[appended], keys[appended], values[appended])
        packing.pack_due(db, count)
    return added + count


# One statement with one row: each step of SQLite lets go of Python's lock, which a busy dashboard is slow to give back.
_DAYS = f"""select json_group_array(json(coalesce((
        select json_array(d.id, coalesce({LAST_MS}, -1), d.fine, d.thinned or d.averaged) from _days d
        where d.sensor = json_extract(j.value, '$[0]') and d.day = json_extract(j.value, '$[1]')
    ), '[-1, -1, 1, 0]'))) from json_each(?) j"""


def _days_of(db: Db, sensors: np.ndarray, days: np.ndarray, fine: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(days, 2): the id of each sensor's day, and the offset of its last reading so far or -1.

    A new day starts with its first value as its extremes, which packing widens.
    """
    wanted = json.dumps(np.column_stack([sensors, days]).tolist())
    found = np.array(json.loads(db.execute(_DAYS, (wanted,)).fetchone()[0]), np.int64)
    ids, _, was_fine, swept = found.T
    for at in np.flatnonzero((fine > was_fine) | (swept > 0)):
        reopen = "update _days set fine = max(fine, ?), thinned = 0, averaged = 0 where id = ?"
        db.execute(reopen, (bool(fine[at]), int(ids[at])))
    new = "insert into _days values (null, ?1, ?2, date(?2 * 86400, 'unixepoch'), ?3, ?4, ?4, 0, 0)"
    for at in np.flatnonzero(ids < 0):
        ids[at] = db.execute(new, [array[at].item() for array in (sensors, days, fine, values)]).lastrowid
    return found[:, :2]


def names(db: Db) -> list[str]:
    """Every sensor that has readings, in the order of their first appearance."""
    found = db.execute("select name from _sensors s where exists (select 1 from _days where sensor = s.id) order by id")
    return [name for (name,) in found]


def heard(db: Db, start: float, end: float) -> set[str]:
    """The sensors that have readings on the days of a range."""
    found = db.execute(
        "select name from _sensors s where exists (select 1 from _days where sensor = s.id and day between ? and ?)",
        (max(start, EARLIEST) // 86400, min(end, LATEST) // 86400),
    )
    return {name for (name,) in found}


def _end_days(direction: str) -> str:
    """Each sensor `s` with its first or its last day `d`."""
    chosen = f"select id from _days where sensor = s.id order by day {direction} limit 1"
    return f"_sensors s cross join _days d on d.id = ({chosen})"


def latest(db: Db) -> dict[str, tuple[float, float]]:
    """Each sensor's last (time, value)."""
    tables = [  # in the order in which readings move, so that none is missed while the daemon packs
        (
            f"r.key & {MS_MASK}, {VALUE}",
            f"_recent r on r.id = (select r.id from {RECENT_IN_DAY} order by n.n, r.id desc limit 1)",
        ),
        (
            f"r.ms, {VALUE}",
            "_samples r on r.day_id = d.id and r.ms = (select max(ms) from _samples where day_id = d.id)",
        ),
        (
            f"(b.key & {MS_MASK}) + b.span, {block_value('b.count - 1')}",
            f"_blocks b on b.key = (select max(b.key) from _blocks b where {BLOCK_IN_DAY})",
        ),
    ]
    found: dict[str, tuple[float, float]] = {}
    for columns, table in tables:
        select = f"select s.name, d.day, {columns} from {_end_days('desc')} cross join {table}"
        for name, day, offset, value in db.execute(select):
            reading = ((day * DAY_MS + offset) / 1000, value)
            found[name] = max(found.get(name, reading), reading)
    return found


def last_times(db: Db, sensor: str, count: int) -> list[float]:
    """Of a sensor's last readings, in order."""
    reader, found = Reader(db, sensor), np.empty(0)
    for day in reversed(days(db, sensor, None, None)):
        if len(found) < count:
            found = np.r_[reader.read(day, count - len(found), backwards=True)[0], found]
    return list(found.tolist())


def span(db: Db, sensors: Iterable[str] | None = None) -> tuple[float, float] | None:
    """The times of the first and the last reading."""
    first, last = (
        dict(db.execute(f"select s.name, (d.day * {DAY_MS} + {offset}) / 1000.0 from {_end_days(direction)}"))
        for offset, direction in ((FIRST_MS, "asc"), (LAST_MS, "desc"))
    )
    chosen = first.keys() & last.keys() & (first.keys() if sensors is None else set(sensors))
    return (min(first[name] for name in chosen), max(last[name] for name in chosen)) if chosen else None


def _edge(db: Db, extreme: str, offset: str) -> float | None:
    (stamp,) = db.execute(
        f"select {extreme}(day * {DAY_MS} + {offset}) from _days d where day = (select {extreme}(day) from _days)"
    ).fetchone()
    return None if stamp is None else stamp / 1000


def first_time(db: Db) -> float | None:
    return _edge(db, "min", FIRST_MS)


def last_time(db: Db) -> float | None:
    return _edge(db, "max", LAST_MS)


def days(db: Db, sensor: str, start: float | None, end: float | None) -> list[Day]:
    """The stored days of a sensor that touch a range."""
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
    reader = Reader(db, sensor)
    for day, midnight, first, last in days(db, sensor, start, end):
        while first <= last:
            times, values = reader.read((day, midnight, first, last), piece)
            if len(times):
                yield times, values
            if len(times) < piece:
                break
            first = ms(times[-1]) - midnight + 1


class Reader:
    """One sensor's readings, from whichever table has them. The recent ones are read once, before all others."""

    def __init__(self, db: Db, sensor: str) -> None:
        self._db, self._sensor = db, sensor

    @cached_property
    def _all_recent(self) -> Keyed:
        found = self._db.execute("select id from _sensors where name = ?", (self._sensor,)).fetchone()
        return recent.read(self._db, found[0] if found else 0)

    @cached_property
    def _has_samples(self) -> bool:
        return self._db.execute("select 1 from _samples").fetchone() is not None

    def _recent(self, first: int, last: int) -> Keyed:
        keys, values = self._all_recent
        within = (keys >= first) & (keys <= last)
        return keys[within], values[within]

    def read(self, day: Day, limit: int, backwards: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The (times, values) of the first `limit` readings, or of the last ones; in order."""
        first, last = _keys(day)
        parts = [self._recent(first, last)]
        if self._has_samples:
            parts.append(packing.samples(self._db, first, last, limit, backwards))
        keys, values = blocks.read(self._db, first, last, limit, backwards)
        if backwards or any(len(part[0]) for part in parts):
            keys, values = packing.merged(*parts, (keys, values))
        within = np.flatnonzero((keys >= first) & (keys <= last))
        within = within[-limit:] if backwards else within[:limit]
        return (day[1] + (keys[within] & MS_MASK)) / 1000, values[within]

    def extent(self, day: Day) -> tuple[int, int]:
        """How many readings there are, and the milliseconds from the first to the last."""
        first, last = _keys(day)
        waiting = self._recent(first, last)[0]
        samples, whole = packing.count_samples(self._db, first, last), blocks.extent(self._db, first, last)
        edges = [(first, whole[1] - 1), (whole[2] + 1, last)] if whole else [(first, last)]
        parts = [it for it in (samples, whole) if it]
        for keys in (waiting, *(blocks.keys_between(self._db, *edge) for edge in edges)):
            parts += [(len(keys), int(keys.min()), int(keys.max()))] if len(keys) else []
        counts, lows, highs = zip(*parts or [(0, 0, 0)], strict=True)
        return sum(counts), max(highs) - min(lows)

    def summary(self, day: Day) -> tuple[float, float, float]:
        """Of the whole day: the mean, the lowest and the highest reading. Of many, one an hour makes the mean."""
        whole = (day[0], day[1], 0, DAY_MS - 1)
        waiting = self._recent(*_keys(whole))[1].tolist()
        mean, hours, low, high = self._db.execute(_SUMMARY, (day[0],)).fetchone() or (None, 0, math.nan, math.nan)
        if hours < FEWEST_HOURS and len(values := self.read(whole, ROWS_PER_FETCH)[1]):
            mean = sum(values.tolist()) / len(values)
        return math.nan if mean is None else float(mean), min([low, *waiting]), max([high, *waiting])


_SUMMARY = f"""
    with recursive hours(ms) as (select 0 union all select ms + 3600000 from hours where ms < 82800000),
    firsts(value) as materialized (select coalesce(
        (select (base + v0) / scale from _blocks where key
            between (?1 << {MS_BITS}) + hours.ms and (?1 << {MS_BITS}) + hours.ms + 3599999 order by key limit 1),
        (select {VALUE} from _samples r where day_id = ?1 and r.ms
            between hours.ms and hours.ms + 3599999 order by r.ms limit 1)) from hours)
    select (select avg(value) from firsts), (select count(value) from firsts), low, high from _days where id = ?1"""


def _keys(day: Day) -> tuple[int, int]:
    return (day[0] << MS_BITS) + day[2], (day[0] << MS_BITS) + day[3]
