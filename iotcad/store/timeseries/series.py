"""A sensor's readings reduced to what a chart can show, at a bounded cost however long the range."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

import numpy as np

from iotcad import averaging
from iotcad.detect.records import Estimate, History, Role
from iotcad.store.db.database import Db
from iotcad.store.records import node
from iotcad.store.times import DAY_MS, ms
from iotcad.store.timeseries import blocks, readings
from iotcad.store.timeseries.readings import Day, Reader

BUDGET = 1_000_000  # readings looked at for one series: about 0.2 s
FEWEST_DAYS = 10  # from this many, a point a day makes a chart
SAMPLES, SAMPLES_A_DAY = 1200, 24  # the most readings that make the daily means of an angle
STEPS = [  # ms; each divides a day, so that no bucket lies in two
    *(10, 20, 50, 100, 200, 500),
    *(1000 * seconds for seconds in (1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1200, 1800, 3600, 7200, 14400, 28800)),
]


@dataclass(frozen=True)
class Series:
    """Each array is (points,). For single readings, `low` and `high` are the values themselves."""

    times: np.ndarray
    values: np.ndarray
    low: np.ndarray
    high: np.ndarray
    step: float = 0.0  # seconds that a point stands for; 0 for single readings
    sampled: bool = False  # too dense to look at every reading, so an extreme may be missed
    circular: bool = False  # the values are angles in degrees

    def __len__(self) -> int:
        return len(self.times)


def _series(points: list[tuple[float, ...]], step: float = 0.0, sampled: bool = False) -> Series:
    times, values, low, high = np.array(points, float).reshape(-1, 4).T
    return Series(times, values, low, high, step, sampled)


def joined(*parts: Series | None) -> Series:
    """One series of single points from those that are given, which follow each other in time."""
    arrays = [(part.times, part.values, part.low, part.high) for part in (_series([]), *filter(None, parts))]
    times, values, low, high = map(np.concatenate, zip(*arrays, strict=True))
    return Series(times, values, low, high)


def of(db: Db, sensor: str, start: float, end: float, points: int) -> Series:
    """About `points` points at most, or one a day. Readings are averaged as suits the sensor's role."""
    role = node.roles(db, sensor).get(sensor)
    return replace(_reduced(db, sensor, role, start, end, points), circular=role is Role.ANGLE)


def _reduced(db: Db, sensor: str, role: Role | None, start: float, end: float, points: int) -> Series:
    reader, days = Reader(db, sensor), readings.days(db, sensor, start, end)
    if _count(reader, days, points + 1) <= points:
        times, values = _joined(readings.scan(db, sensor, start, end))
        return Series(times, values, values, values)
    stored = days[-1][1] + days[-1][3] - days[0][1] - days[0][2]
    step = next((step for step in STEPS if step * points >= stored), None)
    too_many = step is not None and _count(reader, days, BUDGET) >= BUDGET
    if step is None or (too_many and len(days) >= FEWEST_DAYS):
        return _daily(reader, days, role)
    if not too_many:
        return _buckets(*_joined(readings.scan(db, sensor, start, end)), step, role, sampled=False)
    most = BUDGET // points
    pieces = [
        reader.read((day, midnight, max(edge, first), min(edge + step - 1, last)), most)
        for day, midnight, first, last in days
        for edge in range(first - first % step, last + 1, step)
    ]
    return _buckets(*_joined(pieces), step, role, sampled=any(len(times) == most for times, _ in pieces))


def _daily(reader: Reader, days: list[Day], role: Role | None) -> Series:
    if role is Role.ANGLE:  # the log keeps no circular summary, so readings from all over each day stand for it
        stride = -(-DAY_MS // min(max(SAMPLES // len(days), 1), SAMPLES_A_DAY))
        pieces = [
            reader.read((day, midnight, edge, min(edge + stride - 1, last)), 1)
            for day, midnight, first, last in days
            for edge in range(first, last + 1, stride)
        ]
        return _buckets(*_joined(pieces), DAY_MS, role, sampled=True)
    points: list[tuple[float, ...]] = []
    for day in days:
        value, low, high = reader.summary(day)
        if not averaging.is_plain(role):
            value = next(iter(reader.read(day, 1, backwards=True)[1]), np.nan)
        points.append(((day[1] + (day[2] + day[3]) / 2) / 1000, value, low, high))
    return _series(points, DAY_MS / 1000)


def _joined(pieces: Iterable[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    times, values = zip((np.empty(0), np.empty(0)), *pieces, strict=True)
    return np.concatenate(times), np.concatenate(values)


def _buckets(times: np.ndarray, values: np.ndarray, step: int, role: Role | None, sampled: bool) -> Series:
    if not len(times):
        return _series([], step / 1000, sampled)
    starts, counts = blocks.runs(np.rint(times * 1000) // step)
    with np.errstate(over="ignore", invalid="ignore"):
        at, means = (np.add.reduceat(array, starts) / counts for array in (times, values))
    if not averaging.is_plain(role):
        means = averaging.by_row(np.repeat(starts, counts), times, values).values([role])
    if role is Role.ANGLE:  # the extremes lie on either side of the mean, also across north
        centres = np.repeat(means, counts)
        values = centres + (values - centres + 180) % 360 - 180
    low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    return Series(at, means, low, high, step / 1000, sampled)


def row_means(db: Db, sensor: str, times: np.ndarray, period: float) -> np.ndarray:
    """For each time, the mean of the readings in the period that ends with it, or NaN. Both arrays are (rows,)."""
    reader, means = Reader(db, sensor), np.full(len(times), np.nan)
    for row, time in enumerate(times.tolist()):
        days = readings.days(db, sensor, time - period + 0.001, time)
        values = _joined(reader.read(day, BUDGET // len(times)) for day in days)[1]
        if len(values):
            means[row] = np.sum(values / len(values))
    return means


def last_value(db: Db, sensor: str, time: float) -> float:
    """The sensor's last reading up to that time, or NaN."""
    reader = Reader(db, sensor)
    for day in reversed(readings.days(db, sensor, None, time)):
        if len(values := reader.read(day, 1, backwards=True)[1]):
            return float(values[0])
    return np.nan


def carried_in(db: Db, recent: History, names: Collection[str | None]) -> History:
    """The rows, where each named sensor starts with its last reading, however old, as one that is logged on change."""
    values = recent.values.copy()
    for column, name in enumerate(recent.sensors):
        if name in names and np.isnan(values[:1, column]).any():
            values[0, column] = last_value(db, name, recent.times[0])
    return replace(recent, values=values)


def heard(db: Db, sensor: str, start: float, end: float) -> bool:
    return any(readings.scan(db, sensor, start, end, piece=1))


def _count(reader: Reader, days: list[Day], most: int) -> int:
    """It stops with the day on which it reaches `most`."""
    count = 0
    for day in days:
        if (count := count + reader.extent(day)[0]) >= most:
            break
    return count


def estimates(db: Db, sensor: str, start: float, end: float, limit: int) -> Series:
    """The first `limit` estimates in a range, with their bands."""
    found = db.execute(
        """select ms / 1000.0, value, low, high from _estimates
        where sensor = (select id from _sensors where name = ?) and ms between ? and ? order by ms limit ?""",
        (sensor, ms(start), ms(end), limit),
    )
    return _series(found.fetchall())


def last_estimate(db: Db, sensor: str, start: float, end: float) -> Estimate | None:
    found = db.execute(
        """select ms / 1000.0, ?1, value, low, high from _estimates
        where sensor = (select id from _sensors where name = ?1) and ms between ?2 and ?3 order by ms desc limit 1""",
        (sensor, ms(start), ms(end)),
    ).fetchone()
    return Estimate(*found) if found else None


def expected(db: Db, sensor: str, start: float, end: float, points: int) -> Series:
    """At most `points` estimates, spread over a range."""
    first = estimates(db, sensor, start, end, points + 1)
    if len(first) <= points:
        return first
    step = (ms(end) - ms(first.times[0])) // points + 1
    found = db.execute(
        """with recursive edges(ms) as (select ?2 union all select ms + ?4 from edges where ms + ?4 <= ?3)
        select e.ms / 1000.0, e.value, e.low, e.high from edges cross join _sensors s on s.name = ?1
        cross join _estimates e on e.sensor = s.id and e.ms = (
            select min(ms) from _estimates
            where sensor = s.id and ms between edges.ms and min(edges.ms + ?4 - 1, ?3))""",
        (sensor, ms(first.times[0]), ms(end), step),
    )
    return _series(found.fetchall(), step / 1000)


def usual_range(db: Db, sensor: str, time: float) -> float:
    """How far the sensor moved on the day of `time` or the one before, whichever is more."""
    reader = Reader(db, sensor)
    summaries = map(reader.summary, readings.days(db, sensor, time - 86400, time))
    return max((high - low for _, low, high in summaries), default=0.0)
