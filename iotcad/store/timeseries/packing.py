"""Moving readings into blocks: new ones, recent ones, and those that release 1 stored."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from iotcad.store.db.database import Db
from iotcad.store.db.reading_tables import MAX_COMMITS, MS_BITS, MS_MASK, VALUE
from iotcad.store.timeseries import blocks, recent
from iotcad.store.timeseries.blocks import Keyed

COMMITS_KEPT = 256  # in `_recent`; packing writes a few pages for each sensor, so it pays to do it seldom
ROWS_PER_BATCH = 40_000  # about 50 ms of the loop's time
SAMPLES_PER_BATCH = 16_384
DAY_COST = 64  # in samples

_SAMPLES = f"_samples as r where day_id = ?1 >> {MS_BITS} and ms between ?1 & {MS_MASK} and ?2 & {MS_MASK}"
_KEYED_SAMPLE = f"(day_id << {MS_BITS}) + ms, {VALUE}"


def merged(*parts: Keyed) -> Keyed:
    """In the order of the keys. Of two readings with one key, the first stays."""
    keys, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    order = np.argsort(keys, kind="stable")
    order = order[blocks.runs(keys[order])[0]]
    return keys[order], values[order]


def samples(db: Db, first: int, last: int, limit: int = -1, backwards: bool = False) -> Keyed:
    """Release 1's readings between two keys of one day."""
    select = f"select {_KEYED_SAMPLE} from {_SAMPLES} order by ms {'desc' if backwards else 'asc'} limit ?3"
    return recent.keyed(db.execute(select, (first, last, limit)))


def count_samples(db: Db, first: int, last: int) -> tuple[int, int, int] | None:
    """Like `blocks.extent`."""
    count, low, high = db.execute(f"select count(*), min(ms), max(ms) from {_SAMPLES}", (first, last)).fetchone()
    return (count, (first & ~MS_MASK) + low, (first & ~MS_MASK) + high) if count else None


def _ranges(keys: np.ndarray) -> list[tuple[int, int]]:
    """The first and the last of some rising keys, for each day."""
    starts, lengths = blocks.runs(keys >> MS_BITS)
    return list(zip(keys[starts].tolist(), keys[starts + lengths - 1].tolist(), strict=True))


def pack(db: Db, keys: np.ndarray, values: np.ndarray) -> int:
    """Store readings in blocks, and return how many were new. No recent reading may have one of their keys."""
    keys, values = merged((keys, values))
    stored = blocks.neighbours(db, ranges := _ranges(keys))
    new = ~np.isin(keys, stored[0], assume_unique=True)
    if db.execute("select 1 from _samples").fetchone():
        select = f"select {_KEYED_SAMPLE} from {_SAMPLES}"
        new &= ~np.isin(keys, recent.keyed(chain.from_iterable(db.execute(select, it) for it in ranges))[0])
    if new.any():
        keys, values = keys[new], values[new]
        blocks.replace(db, *merged(stored, (keys, values)))
        starts, _ = blocks.runs(keys >> MS_BITS)
        low, high = (extreme.reduceat(values, starts).tolist() for extreme in (np.minimum, np.maximum))
        db.executemany(
            "update _days set low = min(low, ?1), high = max(high, ?2) where id = ?3 and (low > ?1 or high < ?2)",
            zip(low, high, (keys[starts] >> MS_BITS).tolist(), strict=True),
        )
    return int(new.sum())


def pack_recent(db: Db, sensors: Iterable[int]) -> None:
    if recent.commits(db):
        pack(db, *recent.take(db, sensors))


def pack_due(db: Db, added: int) -> None:
    """Call it after `added` readings are appended. It packs a batch at most, unless `_recent` is at its limit."""
    most_rows = max(ROWS_PER_BATCH, 4 * added)
    if recent.commits(db) >= COMMITS_KEPT:
        pack_recent(db, recent.longest_waiting(db, most_rows))
    while recent.commits(db) >= MAX_COMMITS:
        pack_recent(db, recent.longest_waiting(db, most_rows))


def pack_samples(db: Db) -> Iterator[None]:
    """Moves one batch of release 1's readings for each `next`. Their pages are used again for the blocks."""
    while True:
        parts, room = [], SAMPLES_PER_BATCH
        while room > 0 and (found := db.execute("select day_id from _samples order by day_id limit 1").fetchone()):
            keys, values = samples(db, found[0] << MS_BITS, (found[0] << MS_BITS) + MS_MASK, room)
            db.execute(f"delete from {_SAMPLES}", (int(keys[0]), int(keys[-1])))
            parts.append((keys, values))
            room -= len(keys) + DAY_COST
        if not parts:
            return
        pack(db, *merged(*parts))
        yield
