"""A sensor's readings reduced to what a chart can show, at a bounded cost however long the range."""

from dataclasses import dataclass

import numpy as np

from iotcad.detect.records import Estimate
from iotcad.store import readings
from iotcad.store.database import VALUE, Db
from iotcad.store.times import DAY_MS, ms

BUDGET = 1_000_000  # readings looked at for one series: about 0.3 s, spent in SQLite and so outside Python's lock
FEWEST_DAYS = 10  # from this many, a point a day makes a chart
STEPS = [  # ms; each divides a day, so that no bucket lies in two
    *(10, 20, 50, 100, 200, 500),
    *(1000 * seconds for seconds in (1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1200, 1800, 3600, 7200, 14400, 28800)),
]

_BUCKET = f"""select avg(ms), avg(v), min(v), max(v), count(*)
    from (select ms, {VALUE} as v from _samples r where day_id = ? and ms between ? and ? order by ms limit ?)"""
_DAY = f"""
    with recursive hours(ms) as (select 0 union all select ms + 3600000 from hours where ms < 82800000)
    select (select avg((select {VALUE} from _samples r
                        where day_id = ?1 and r.ms between hours.ms and hours.ms + 3599999
                        order by r.ms limit 1)) from hours), low, high
    from _days where id = ?1"""


@dataclass(frozen=True)
class Series:
    """Each array is (points,). For single readings, `low` and `high` are the values themselves."""

    times: np.ndarray
    values: np.ndarray
    low: np.ndarray
    high: np.ndarray
    step: float = 0.0  # seconds that a point stands for; 0 for single readings
    sampled: bool = False  # too dense to look at every reading, so an extreme may be missed

    def __len__(self) -> int:
        return len(self.times)


def _series(points: list[tuple[float, ...]], step: float = 0.0, sampled: bool = False) -> Series:
    times, values, low, high = np.array(points, float).reshape(-1, 4).T
    return Series(times, values, low, high, step, sampled)


def of(db: Db, sensor: str, start: float, end: float, points: int) -> Series:
    """About `points` points at most, or one a day."""
    days = readings.days(db, sensor, start, end)
    if _count(db, days, points + 1) <= points:
        pieces = list(readings.scan(db, sensor, start, end)) or [(np.empty(0), np.empty(0))]
        times, values = (np.concatenate(arrays) for arrays in zip(*pieces, strict=True))
        return Series(times, values, values, values)
    stored = days[-1][1] + days[-1][3] - days[0][1] - days[0][2]
    step = next((step for step in STEPS if step * points >= stored), None)
    if step is None or (len(days) >= FEWEST_DAYS and _count(db, days, BUDGET) >= BUDGET):
        return _daily(db, days)
    found, most, sampled = [], BUDGET // points * 3, False
    for day, midnight, first, last in days:
        for edge in range(first - first % step, last + 1, step):
            at, *summary, count = db.execute(
                _BUCKET, (day, max(edge, first), min(edge + step - 1, last), most)
            ).fetchone()
            if count:
                found.append(((midnight + at) / 1000, *summary))
                sampled |= count == most
    return _series(found, step / 1000, sampled)


def heard(db: Db, sensor: str, start: float, end: float) -> bool:
    return bool(_count(db, readings.days(db, sensor, start, end), 1))


def _count(db: Db, days: list[tuple[int, int, int, int]], most: int) -> int:
    count, select = 0, "select count(*) from (select 1 from _samples where day_id = ? and ms between ? and ? limit ?)"
    for day, _, first, last in days:
        if (count := count + db.execute(select, (day, first, last, most - count)).fetchone()[0]) >= most:
            break
    return count


def _daily(db: Db, days: list[tuple[int, int, int, int]]) -> Series:
    """Each day's true extremes, around the mean of one reading an hour."""
    found = [
        ((midnight + (first + last) / 2) / 1000, *row)
        for day, midnight, first, last in days
        for row in db.execute(_DAY, (day,))
    ]
    return _series(found, DAY_MS / 1000)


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
    (found,) = db.execute(
        """select max(d.high - d.low) from _days d join _sensors s on s.id = d.sensor
        where s.name = ?1 and d.day between ?2 - 1 and ?2""",
        (sensor, time // 86400),
    ).fetchone()
    return float(found or 0.0)
