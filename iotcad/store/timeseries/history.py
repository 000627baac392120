"""Stored readings on the time grid."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from iotcad import averaging
from iotcad.detect.incidents.normal import blank, rebase
from iotcad.detect.records import History, Role
from iotcad.errors import IotcadError
from iotcad.store.db.database import Db
from iotcad.store.records import node, verdicts
from iotcad.store.times import duration, ms
from iotcad.store.timeseries import readings

MAX_CELLS = 250_000_000  # 2 GB of float64, which is more than a mini-PC can train on
MOST_COUNTED = 100  # sensors; of more, a sample is counted, so that the loop is not held up
LEAST_GAPS = 100  # between a sensor's readings, to know which of them are ordinary
SLACK = 2e-4  # seconds; below the stored millisecond, above the rounding of a time since 1970

Ranges = Mapping[str, tuple[float, float] | None]


def raw(
    db: Db,
    sensors: Sequence[str],
    start: float,
    end: float,
    period: float,
    ranges: Ranges | None = None,
    roles: Mapping[str, Role] | None = None,
) -> History:
    """The rows at the multiples of `period` from `start` to `end` inclusive, without readings outside `ranges`.

    The readings of a row are averaged as suits their sensor's role: the one in `roles`, or else the one in the log.
    """
    first, last = math.ceil((start - SLACK) / period), math.floor((end + SLACK) / period)
    rows = max(last - first + 1, 0)
    if rows * len(sensors) > MAX_CELLS:
        raise IotcadError(
            f"{duration(end - start)} of {len(sensors)} sensors at a period of {duration(period)} is more than "
            f"{MAX_CELLS:,} values; take a shorter time or a longer period"
        )
    values = np.full((rows, len(sensors)), np.nan)
    roles = {**node.roles(db), **(roles or {})}
    for column, sensor in enumerate(sensors):
        bounds = (ranges or {}).get(sensor) or (-math.inf, math.inf)
        pieces = _placed(db, sensor, range(first, last + 1), period, bounds)
        if not averaging.is_plain(roles.get(sensor)):
            cells = averaging.Sums.joined(averaging.by_row(*piece) for piece in pieces).summed()
            values[cells.rows, column] = cells.values([roles[sensor]])
            continue
        sums, counts = np.zeros(rows), np.zeros(rows)
        for places, _, found in pieces:
            part = slice(places[0], places[-1] + 1)
            sums[part] += np.bincount(places - places[0], found)
            counts[part] += np.bincount(places - places[0])
        np.divide(sums, counts, out=values[:, column], where=(counts > 0) & np.isfinite(sums))
    return History(np.arange(first, first + rows) * float(period), tuple(sensors), values)


def _placed(
    db: Db, sensor: str, numbers: range, period: float, bounds: tuple[float, float]
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Pieces of the sensor's readings within its bounds: their places among the rows `numbers`, times and values."""
    for times, values in readings.scan(db, sensor, (numbers.start - 1) * period, (numbers.stop - 1) * period):
        places = np.ceil((times - SLACK) / period).astype(np.int64) - numbers.start
        kept = (places >= 0) & (places < len(numbers)) & (values >= bounds[0]) & (values <= bounds[1])
        if kept.any():
            yield places[kept], times[kept], values[kept]


def for_training(
    db: Db,
    sensors: Sequence[str],
    start: float,
    end: float,
    period: float,
    ranges: Ranges | None = None,
    roles: Mapping[str, Role] | None = None,
) -> History:
    """Like `raw`, with NaN over each incident that must not be learned as normal, and accepted levels rebased."""
    history = raw(db, sensors, start, end, period, ranges, roles)
    blank(history, verdicts.not_to_learn(db, start - period, end))
    rebase(history, verdicts.settled(db, start, end + period))
    return history


def covered(db: Db, sensors: Sequence[str], start: float, end: float, period: float) -> int:
    """About how many rows a training would have a value for.

    These are the rows that hold a reading. Where most hold none, as with values that are logged only on change, a
    reading also counts for the rows up to the next one, as it does in training.
    """
    if len(sensors) > MOST_COUNTED:
        heard = readings.heard(db, start, end)
        sensors = [name for name in sensors if name in heard]
        sensors = sensors[:: len(sensors) // MOST_COUNTED + 1]
    rows, spanned = _with_readings(db, sensors, start, end, period)
    if 2 * rows >= spanned:
        return rows
    return max(rows, *(_held(db, sensor, start, end, period) for sensor in sensors))


def _with_readings(db: Db, sensors: Sequence[str], start: float, end: float, period: float) -> tuple[int, int]:
    """At most how many rows hold a reading, and how many lie from each day's first reading to its last."""
    filled: dict[int, int] = {}
    spanned: dict[int, int] = {}
    step = max(ms(period), 1)
    for sensor in sensors:
        reader = readings.Reader(db, sensor)
        for day, midnight, first, last in readings.days(db, sensor, start, end):
            if filled.get(midnight, 0) >= (last - first) // step + 1:
                continue
            count, length = reader.extent((day, midnight, first, last))
            span = length // step + 1
            filled[midnight] = max(filled.get(midnight, 0), min(count, span))
            spanned[midnight] = max(spanned.get(midnight, 0), span if count else 0)
    return sum(filled.values()), sum(spanned.values())


def _held(db: Db, sensor: str, start: float, end: float, period: float) -> int:
    """The rows from a sensor's first reading to its last, less the gaps that are unusually long for it."""
    times = np.concatenate([[], *(times for times, _ in readings.scan(db, sensor, start, end))])
    gaps = np.diff(np.unique(np.ceil((times - SLACK) / period)))
    if len(gaps) < LEAST_GAPS:
        return 0
    return int(np.minimum(gaps, 2 * np.quantile(gaps, 0.95)).sum()) + 1
