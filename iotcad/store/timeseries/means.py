"""Hourly means, which are kept for good when the readings expire.

A row of `_means` has the sums and the counts of one sensor's UTC day. An hour ends on the hour, like any row of the
grid, so a day has 25 of them: the first holds only a reading at midnight. A day that has had new readings since it was
last averaged is read from those.
"""

import math
import zlib
from collections.abc import Iterator, Sequence

import numpy as np

from iotcad.detect.health.days import HOURS, hour_numbers
from iotcad.detect.health.records import DAY, HOUR
from iotcad.detect.records import History
from iotcad.store.db.database import Db, format_of
from iotcad.store.times import DAY_MS, EARLIEST, LATEST
from iotcad.store.timeseries import readings

FIRST_FORMAT = 3  # of the database
SHAPE = (2, HOURS + 1)
READINGS_PER_BATCH, DAY_COST = 100_000, 1000  # about 40 ms of the loop's time; a day costs as much as so many readings


def read(db: Db, sensors: Sequence[str], start: float, end: float) -> History:
    """The hours that end from `start` to `end` inclusive."""
    first, last = math.ceil(start / HOUR), math.floor(end / HOUR)
    first_day = (first - 1) // HOURS
    days = max(last // HOURS - first_day + 1, 0)
    values = np.full((max(last - first + 1, 0), len(sensors)), np.nan)
    for column, name in enumerate(sensors):
        totals = np.zeros((2, days * HOURS + 1))
        for day, own in _days(db, name, first_day, last // HOURS).items():
            totals[:, (day - first_day) * HOURS :][:, : HOURS + 1] += own
        sums, counts = totals[:, first - first_day * HOURS :][:, : len(values)]
        np.divide(sums, counts, out=values[:, column], where=(counts > 0) & np.isfinite(sums))
    return History(np.arange(first, first + len(values)) * HOUR, tuple(sensors), values)


def first_time(db: Db, since: float) -> float | None:
    """The start of the first day from `since` on that has means or readings."""
    tables = ["_days", "_means"] if format_of(db) >= FIRST_FORMAT else ["_days"]
    days = [
        db.execute(f"select min(day) from {table} where day >= ?", (since // DAY,)).fetchone()[0] for table in tables
    ]
    return min((day * DAY for day in days if day is not None), default=None)


def sweep(db: Db, before: float = LATEST) -> Iterator[None]:
    """Averages the days that ended `before` that time, a batch for each `next`."""
    select = """select d.id, d.day, s.id, s.name from _days d join _sensors s on s.id = d.sensor
        where not averaged and not thinned and day < ? limit 1"""
    work, reader, reader_of = 0, None, None
    while found := db.execute(select, (before // DAY,)).fetchone():
        day_id, day, sensor, name = found
        if reader is None or reader_of != name:
            reader, reader_of = readings.Reader(db, name), name
        totals = _fuller(_stored(db, name, day, day).get(day), _of_readings(reader, day_id, day))
        db.execute("insert or replace into _means values (?, ?, ?)", (sensor, day, _packed(totals)))
        db.execute("update _days set averaged = 1 where id = ?", (day_id,))
        work += DAY_COST + int(totals[1].sum())
        if work >= READINGS_PER_BATCH:
            yield
            work, reader = 0, None


def delete(db: Db, sensor: int, name: str, since: float | None, until: float | None) -> None:
    """Forgets the hours that touch a span. What is left of them is averaged again from its readings."""
    span = np.array([EARLIEST if since is None else since, LATEST if until is None else until])
    first, last = hour_numbers(span).tolist()
    for day, totals in _stored(db, name, (first - 1) // HOURS, last // HOURS).items():
        hours = day * HOURS + np.arange(HOURS + 1)
        kept = np.where((hours < first) | (hours > last), totals, 0.0)
        db.execute("delete from _means where sensor = ? and day = ?", (sensor, day))
        db.execute("update _days set averaged = 0 where sensor = ? and day = ?", (sensor, day))
        if kept[1].any():
            db.execute("insert into _means values (?, ?, ?)", (sensor, day, _packed(kept)))


def _days(db: Db, name: str, first: int, last: int) -> dict[int, np.ndarray]:
    """A day that retention has thinned has readings only around verdicts, so those never stand for it."""
    has_means = format_of(db) >= FIRST_FORMAT
    select = f"""select d.id, day from _days d join _sensors s on s.id = d.sensor
        where s.name = ? and day between ? and ? and not thinned {"and not averaged" if has_means else ""}"""
    # The days are listed before the means are read, so that none is missed while the daemon averages.
    unaveraged, reader = db.execute(select, (name, first, last)).fetchall(), readings.Reader(db, name)
    found = _stored(db, name, first, last) if has_means else {}
    return found | {day: _fuller(found.get(day), _of_readings(reader, day_id, day)) for day_id, day in unaveraged}


def _stored(db: Db, name: str, first: int, last: int) -> dict[int, np.ndarray]:
    select = """select day, totals from _means
        where sensor = (select id from _sensors where name = ?) and day between ? and ?"""
    return {day: _unpacked(blob) for day, blob in db.execute(select, (name, first, last))}


def _of_readings(reader: readings.Reader, day_id: int, day: int) -> np.ndarray:
    totals, first = np.zeros(SHAPE), 0
    while first < DAY_MS:
        times, values = reader.read((day_id, day * DAY_MS, first, DAY_MS - 1), readings.ROWS_PER_FETCH)
        places = hour_numbers(times) - day * HOURS
        totals += [np.bincount(places, values, HOURS + 1), np.bincount(places, None, HOURS + 1)]
        if len(times) < readings.ROWS_PER_FETCH:
            break
        first = round(times[-1] * 1000) - day * DAY_MS + 1
    return totals


def _fuller(stored: np.ndarray | None, fresh: np.ndarray) -> np.ndarray:
    """Of each hour, the version with more readings. Those behind the stored one may have expired since."""
    return fresh if stored is None else np.where(stored[1] > fresh[1], stored, fresh)


def _packed(totals: np.ndarray) -> bytes:
    return zlib.compress(totals.astype("<f8").tobytes())


def _unpacked(blob: bytes) -> np.ndarray:
    try:
        return np.frombuffer(zlib.decompress(blob), "<f8").reshape(SHAPE)
    except (zlib.error, ValueError):  # a damaged day counts as one without readings
        return np.zeros(SHAPE)
