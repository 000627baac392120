"""The readings that no model scored, though they lie in a stretch that one did: imported, caught up, or too late.

A row of `_unscored` holds some of those of one sensor and day, as compressed differences of their milliseconds. It is
deleted with that day's last reading.
"""

import math
import zlib
from collections.abc import Iterator

import numpy as np

from iotcad.store.db.database import Db, format_of
from iotcad.store.records import node
from iotcad.store.times import DAY_MS
from iotcad.store.timeseries import readings
from iotcad.store.timeseries.readings import Batch
from iotcad.store.timeseries.scored_times import ScoredTimes

FIRST_FORMAT = 3  # of the database; an older log does not tell these readings from others


def mark(db: Db, batch: Batch) -> None:
    """Call it before the batch is stored. A reading that the log has already stays as it is, and so does its flag."""
    if not len(batch):
        return
    scored = ScoredTimes(db, until=math.inf)
    for name, times in _by_sensor(batch):
        stamps = np.unique(_stamps(times[scored.contains(name, times)]))
        for day in np.unique(stamps // DAY_MS).tolist():
            new = _not_stored(db, name, stamps[stamps // DAY_MS == day])
            if len(new):
                packed = zlib.compress(np.diff(new, prepend=day * DAY_MS).astype("<i4").tobytes())
                db.execute("insert into _unscored values (?, ?, ?)", (node.sensor_ids(db, [name])[name], day, packed))


def contains(db: Db, sensor: str, times: np.ndarray) -> np.ndarray:
    """For each of a sensor's readings, whether it is marked. `times` is (readings,), in order."""
    stamps, marked = _stamps(times), [np.empty(0, np.int64)]
    if format_of(db) >= FIRST_FORMAT:
        select = """select day, steps from _unscored
            where sensor = (select id from _sensors where name = ?) and day between ? and ?"""
        for day, steps in db.execute(select, (sensor, int(stamps[0] // DAY_MS), int(stamps[-1] // DAY_MS))):
            marked.append(day * DAY_MS + np.cumsum(np.frombuffer(zlib.decompress(steps), "<i4"), dtype=np.int64))
    return np.isin(stamps, np.concatenate(marked))


def _stamps(times: np.ndarray) -> np.ndarray:
    return np.rint(times * 1000).astype(np.int64)


def _by_sensor(batch: Batch) -> Iterator[tuple[str, np.ndarray]]:
    """Each sensor's times, in order."""
    order = np.lexsort((batch.times, batch.index))
    for own in np.split(order, np.flatnonzero(np.diff(batch.index[order])) + 1):
        yield batch.sensors[batch.index[own[0]]], batch.times[own]


def _not_stored(db: Db, sensor: str, stamps: np.ndarray) -> np.ndarray:
    for times, _ in readings.scan(db, sensor, stamps[0] / 1000, stamps[-1] / 1000):
        stamps = np.setdiff1d(stamps, _stamps(times), assume_unique=True)
    return stamps
