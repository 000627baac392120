"""Readings in `_blocks`, by frame-of-reference coding. The blocks of a day never overlap.

Readings come and go as two arrays of the shape (readings,): keys, which are int64, and values.
"""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from iotcad.store.db.database import Db
from iotcad.store.db.reading_tables import BLOCK, MS_BITS, MS_MASK, TIME_COLUMNS, VALUE_COLUMNS

MOST_DECIMALS = 9
MANTISSA_BITS = (28, 53)  # enough for single-precision values that differ up to 16-fold, and for doubles
BLOCKS_UNPACKED = 256  # into Python objects at a time, which bounds the memory of a write

Keyed = tuple[np.ndarray, np.ndarray]

_PLACES = np.arange(BLOCK)
_SELECT = f"select key >> {MS_BITS}, key & {MS_MASK}, span, count, base, scale, {TIME_COLUMNS}, {VALUE_COLUMNS}"
_WIDTH = 6 + 2 * BLOCK
# From the last block of the day that starts at the key ?1 or before it, to the key ?2.
_AROUND = f"""from _blocks where key between
    coalesce((select max(key) from _blocks where key between ?1 & ~{MS_MASK} and ?1), ?1) and ?2"""


def runs(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of equal labels starts, and its length."""
    starts = np.flatnonzero(np.diff(labels, prepend=labels[:1] - 1))
    return starts, np.diff(starts, append=len(labels))


def write(db: Db, keys: np.ndarray, values: np.ndarray) -> None:
    """The keys rise. No stored block may lie between the first and the last of them on any day."""
    days, lengths = runs(keys >> MS_BITS)
    starts = np.flatnonzero((np.arange(len(keys)) - np.repeat(days, lengths)) % BLOCK == 0)
    counts = np.diff(starts, append=len(keys))
    insert = f"insert into _blocks values ({', '.join('?' * (5 + 2 * BLOCK))})"
    for first in range(0, len(starts), BLOCKS_UNPACKED):
        part = slice(first, first + BLOCKS_UNPACKED)
        places = starts[part, None] + np.minimum(_PLACES, counts[part, None] - 1)
        db.executemany(insert, _encode(keys[places], values[places], counts[part]))


def _encode(keys: np.ndarray, values: np.ndarray, counts: np.ndarray) -> list[list]:
    """Keys and values are (blocks, BLOCK). A block that is not full repeats its last reading."""
    used, spans, scales = counts[:, None] > _PLACES, keys[:, -1] - keys[:, 0], _scales(values)
    whole = np.rint(values * scales[:, None]).astype(np.int64)
    lags = keys - keys[:, :1] - _even_steps(spans, counts)
    head = [keys[:, 0], spans, counts, whole[:, 0], np.zeros_like(counts)]
    rows = np.column_stack([*head, lags * used, (whole - whole[:, :1]) * used]).tolist()
    for row, scale, own, count in zip(rows, scales.tolist(), values, counts.tolist(), strict=True):
        row[4] = scale or 1.0
        if not scale:
            row[5 + BLOCK : 5 + BLOCK + count] = own[:count].tolist()
    return list(rows)


def _even_steps(spans: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return _PLACES * spans[:, None] // np.maximum(counts - 1, 1)[:, None]


def _scales(values: np.ndarray) -> np.ndarray:
    """For each block, a factor that turns all its values into integers without loss, or else 0."""
    scales, exponents = np.zeros(len(values)), np.frexp(np.abs(values).max(axis=1))[1]
    with np.errstate(all="ignore"):
        decimal = (np.full(len(values), float(10**decimals)) for decimals in range(MOST_DECIMALS + 1))
        for candidates in chain(decimal, (np.ldexp(1.0, bits - exponents) for bits in MANTISSA_BITS)):
            if not len(left := np.flatnonzero(scales == 0)):
                break
            whole = np.rint(values[left] * candidates[left, None])
            small = np.maximum(np.abs(whole), np.abs(whole - whole[:, :1])) < 2**53
            exact = left[(small & (whole / candidates[left, None] == values[left])).all(axis=1)]
            scales[exact] = candidates[exact]
    return scales


def _decode(rows: Iterable[tuple]) -> Keyed:
    cells = np.fromiter(chain.from_iterable(rows), float).reshape(-1, _WIDTH)
    day, ms, spans, counts = cells[:, :4].astype(np.int64).T
    keys = ((day << MS_BITS) + ms)[:, None] + _even_steps(spans, counts) + cells[:, 6:-BLOCK].astype(np.int64)
    used = counts[:, None] > _PLACES
    return keys[used], ((cells[:, 4:5] + cells[:, -BLOCK:]) / cells[:, 5:6])[used]


def _until(rows: Iterable[tuple], count: int) -> Iterator[tuple]:
    for row in rows:
        yield row
        if (count := count - row[3]) <= 0:
            return


def read(db: Db, first: int, last: int, limit: int, backwards: bool = False) -> Keyed:
    """Whole blocks that hold the first `limit` readings between two keys of one day, or the last ones."""
    found = db.execute(f"{_SELECT} {_AROUND} order by key {'desc' if backwards else 'asc'}", (first, last))
    return _decode(_until(found, limit + BLOCK))


def keys_between(db: Db, first: int, last: int) -> np.ndarray:
    found = db.execute(f"{_SELECT} {_AROUND} and ?1 <= ?2 and key + span >= ?1", (first, last)).fetchall()
    keys = _decode(found)[0] if found else np.empty(0, np.int64)
    return keys[(keys >= first) & (keys <= last)]


def extent(db: Db, first: int, last: int) -> tuple[int, int, int] | None:
    """Of the blocks that lie wholly between two keys: how many readings they hold, their first key and their last."""
    select = (
        "select sum(count), min(key), max(key + span) from _blocks where key between ?1 and ?2 and key + span <= ?2"
    )
    found = db.execute(select, (first, last)).fetchone()
    return found if found[0] else None


def neighbours(db: Db, ranges: Iterable[tuple[int, int]]) -> Keyed:
    """The blocks that new readings in these ranges of keys must be merged with. Each range lies within a day."""
    select = f"{_SELECT} {_AROUND} and (key + span >= ?1 or count < {BLOCK})"
    return _decode(chain.from_iterable(db.execute(select, bounds) for bounds in ranges))


def replace(db: Db, keys: np.ndarray, values: np.ndarray) -> None:
    """Like `write`, after deleting the blocks that are in the way."""
    starts, lengths = runs(keys >> MS_BITS)
    ranges = np.column_stack([keys[starts], keys[starts + lengths - 1]]).tolist()
    db.executemany("delete from _blocks where key between ? and ?", ranges)
    write(db, keys, values)


def split(db: Db, key: int) -> None:
    """Cut in two the block that has readings both before this key and from it on, if there is one."""
    if found := db.execute(f"{_SELECT} {_AROUND} and key < ?1 and key + span >= ?1", (key, key)).fetchall():
        keys, values = _decode(found)
        for part in (keys < key, keys >= key):
            replace(db, keys[part], values[part])
