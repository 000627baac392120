"""Deleting old readings a little at a time. Verdicts stay, and so do the readings around them."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass

from iotcad.store import node
from iotcad.store.database import Db
from iotcad.store.times import DAY_MS, ms

ROWS_PER_BATCH = 5000  # about 5 ms of the loop's time
LONGEST_KEPT = 86_400.0  # seconds kept at each end of an incident; one that lasts years must not fill the disk
TRAININGS_KEPT = 10_000
GAPS_KEPT = 10_000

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


def sweep(db: Db, now: float, policy: Retention) -> Iterator[None]:
    """Does one small batch of deleting for each `next`. Any batch may be rolled back if the sweep is then dropped."""
    for table, kept in (("_trainings", TRAININGS_KEPT), ("_gaps", GAPS_KEPT)):
        db.execute(f"delete from {table} where rowid <= (select max(rowid) from {table}) - ?", (kept,))
    first_kept = None if policy.readings is None else cutoff(db, now, policy.readings)
    if first_kept is None:
        return
    oldest = "select min(day) from _days where thinned = 0 and day < ?"
    while (day := db.execute(oldest, (first_kept,)).fetchone()[0]) is not None:
        midnight, budget = day * DAY_MS, ROWS_PER_BATCH
        spared = _spared(db, day * 86400, policy.around)
        for day_id, sensor in db.execute(
            "select id, sensor from _days where thinned = 0 and day = ?", (day,)
        ).fetchall():
            for first, last in _between(spared.get(sensor, []), midnight, midnight + DAY_MS - 1):
                for table, key, offset in (
                    ("_samples", f"day_id = {day_id}", midnight),
                    ("_estimates", f"sensor = {sensor}", 0),
                ):
                    while (budget := budget - _delete(db, table, key, first - offset, last - offset, budget)) <= 0:
                        _settle(db, day_id, finished=False)
                        yield
                        budget = ROWS_PER_BATCH
            _settle(db, day_id, finished=True)
        yield


def _delete(db: Db, table: str, key: str, first: int, last: int, most: int) -> int:
    where = f"from {table} where {key} and ms between ?1 and"
    edge = f"coalesce((select ms {where} ?2 order by ms limit 1 offset ?3), ?2)"
    return db.execute(f"delete {where} {edge}", (first, last, most - 1)).rowcount


def _settle(db: Db, day_id: int, finished: bool) -> None:
    """A day without samples must never be seen, since each sensor's first and last reading are found through it."""
    db.execute("delete from _days where id = ?1 and not exists (select 1 from _samples where day_id = ?1)", (day_id,))
    if finished:
        db.execute("update _days set thinned = 1 where id = ?", (day_id,))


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


def _between(spans: Spans, first: int, last: int) -> Iterator[tuple[int, int]]:
    """The parts of first..last that no span covers."""
    for start, end in sorted(spans):
        if first < start and first <= last:
            yield first, min(start - 1, last)
        first = max(first, end + 1)
    if first <= last:
        yield first, last
