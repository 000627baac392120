"""Deleting old readings a little at a time. Verdicts stay, with the readings around them, and hourly means."""

import json
import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

from iotcad.store.db.database import Db
from iotcad.store.db.reading_tables import LAST_MS, MS_BITS
from iotcad.store.records import node
from iotcad.store.times import DAY_MS, iso, ms
from iotcad.store.timeseries import blocks, means, packing

ROWS_PER_BATCH = 5000  # about 5 ms of the loop's time
STATEMENT_COST = 50  # in rows
LONGEST_KEPT = 86_400.0  # seconds kept at each end of an incident; one that lasts years must not fill the disk
TRAININGS_KEPT = 10_000
GAPS_KEPT = 10_000

log = logging.getLogger(__name__)

Spans = list[tuple[int, int]]  # (first, last), in ms since 1970


@dataclass(frozen=True)
class Retention:
    readings: float | None  # seconds; None keeps everything
    around: float = 3600.0  # seconds kept before and after each verdict


def cutoff(db: Db, now: float, keep: float) -> int | None:
    """The first day to keep.

    Age counts only days that have readings. A clock that leaps ten years ahead thus ages the log by one day, and
    history imported from long ago stays until as much newer history has come.
    """
    today = math.floor(now / 86400)
    found = db.execute(
        """with recursive stored(day, age) as (
            select ?1, 0 union all
            select (select max(day) from _days where day < stored.day), age + 1 from stored
            where day is not null and age < ?2
        ) select day from stored where age = ?2""",
        (today, max(math.ceil(keep / 86400), 1)),
    ).fetchone()
    return found[0] if found else None


def expected_cutoff(db: Db | None, added: Iterable[int], now: float, keep: float) -> int | None:
    """What `cutoff` will give once the log also has readings on the `added` days, counted from 1970."""
    stored = [day for (day,) in db.execute("select distinct day from _days")] if db else []
    past = sorted({day for day in (*stored, *added) if day < math.floor(now / 86400)}, reverse=True)
    age = max(math.ceil(keep / 86400), 1)
    return past[age - 1] if len(past) >= age else None


def last_policy(db: Db) -> Retention | None:
    """The policy of the last sweep. None if there has been none."""
    saved = node.note(db, "retention")
    return Retention(saved["readings"], saved["around"]) if saved else None


def sweep(db: Db, now: float, policy: Retention) -> Iterator[None]:
    """Does one small batch of deleting for each `next`. Any batch may be rolled back if the sweep is then dropped."""
    for table, kept in (("_trainings", TRAININGS_KEPT), ("_gaps", GAPS_KEPT)):
        db.execute(f"delete from {table} where rowid <= (select max(rowid) from {table}) - ?", (kept,))
    if last_policy(db) != policy:
        node.set_note(db, "retention", {"readings": policy.readings, "around": policy.around})
    yield from means.sweep(db, now)
    first_kept = None if policy.readings is None else cutoff(db, now, policy.readings)
    if first_kept is None:
        return
    expired = "select count(distinct day) from _days where thinned = 0 and day < ?"
    if (days := db.execute(expired, (first_kept,)).fetchone()[0]) > 1:  # one a day is routine
        log.warning(
            "retention deletes the readings of %d days before %s, except around verdicts (see retention.readings)",
            days,
            iso(first_kept * 86400)[:10],
        )
    work = 0
    for deleted in chain(_thin_readings(db, first_kept, policy.around), _thin_estimates(db, first_kept, policy.around)):
        if (work := work + deleted + STATEMENT_COST) >= ROWS_PER_BATCH:
            yield
            work = 0


def _thin_readings(db: Db, first_kept: int, around: float) -> Iterator[int]:
    oldest = "select min(day) from _days where thinned = 0 and day < ?"
    emptied = f"delete from _days as d where id = ? and {LAST_MS} is null"
    while (day := db.execute(oldest, (first_kept,)).fetchone()[0]) is not None:
        midnight, spared = day * DAY_MS, _spared(db, day * 86400, around)
        whole = "select id, sensor from _days where thinned = 0 and day = ? limit 1"
        while found := db.execute(whole, (day,)).fetchone():
            day_id, sensor = found
            packing.pack_recent(db, [sensor])
            for first, last in _between(spared.get(sensor, []), midnight):
                for deleted in delete_readings(db, day_id, first - midnight, last - midnight):
                    db.execute(emptied, (day_id,))  # at once: a sensor's first and last reading are found by its days
                    yield deleted
            db.execute("update _days set thinned = 1 where id = ?", (day_id,))


def _thin_estimates(db: Db, first_kept: int, around: float) -> Iterator[int]:
    """Apart from the readings, because a sensor that has gone silent has estimates on days without any."""
    next_of_each = "select id, (select min(ms) from _estimates where sensor = s.id and ms >= ?) from _sensors s"
    while True:
        found = db.execute(next_of_each, (node.note(db, "estimates thinned") or -math.inf,))
        days = {sensor: stamp // DAY_MS for sensor, stamp in found if stamp is not None}
        if (day := min(days.values(), default=first_kept)) >= first_kept:
            return
        spared = _spared(db, day * 86400, around)
        for sensor in (sensor for sensor in days if days[sensor] == day):
            for first, last in _between(spared.get(sensor, []), day * DAY_MS):
                yield from _delete(db, f"_estimates where sensor = {sensor}", "ms", first, last)
        node.set_note(db, "estimates thinned", (day + 1) * DAY_MS)
        yield 0


def delete_readings(db: Db, day_id: int, first: int, last: int) -> Iterator[int]:
    """Deletes a day's packed readings between two of its milliseconds, and yields the size of each piece."""
    yield from _delete(db, f"_samples where day_id = {day_id}", "ms", first, last)
    first, last = (day_id << MS_BITS) + first, (day_id << MS_BITS) + last
    pieces = _delete(db, "_blocks where true", "key", first, last)
    while True:
        for edge in (first, last + 1):  # before each piece, since an import in between may join the blocks again
            blocks.split(db, edge)
        yield (deleted := next(pieces))
        if deleted < ROWS_PER_BATCH:
            return


def _delete(db: Db, rows: str, column: str, first: int, last: int) -> Iterator[int]:
    """Delete a range a piece at a time, and yield the size of each."""
    within = f"from {rows} and {column} between ?1 and"
    statement = f"delete {within} coalesce((select {column} {within} ?2 order by {column} limit 1 offset ?3), ?2)"
    deleted = ROWS_PER_BATCH
    while deleted == ROWS_PER_BATCH:
        yield (deleted := db.execute(statement, (first, last, ROWS_PER_BATCH - 1)).rowcount)


def _spared(db: Db, midnight: float, around: float) -> dict[int, Spans]:
    """What to keep of a day for each sensor: the incidents in which it was named or voted."""
    spans: dict[int, Spans] = {}
    for sensors, votes, start, end in db.execute(
        "select sensors, votes, started_at, ended_at from _incidents"
        " where started_at <= ? and (ended_at is null or ended_at >= ?)",
        (midnight + 86400 + around, midnight - around),
    ).fetchall():
        kept = [(start - around, min(start + LONGEST_KEPT, math.inf if end is None else end + around))]
        if end is not None:
            kept.append((max(start, end - LONGEST_KEPT), end + around))
        for sensor in node.sensor_ids(db, [*json.loads(sensors), *json.loads(votes)]).values():
            spans.setdefault(sensor, []).extend((ms(first), ms(last)) for first, last in kept)
    return spans


def _between(spans: Spans, midnight: int) -> Iterator[tuple[int, int]]:
    """The parts of a day that no span covers."""
    first, last = midnight, midnight + DAY_MS - 1
    for start, end in sorted(spans):
        if first < start and first <= last:
            yield first, min(start - 1, last)
        first = max(first, end + 1)
    if first <= last:
        yield first, last
