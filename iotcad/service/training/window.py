"""Which stretch of the stored readings a training would use, and how many rows it has."""

from collections.abc import Sequence
from typing import NamedTuple

from iotcad.service.training.schedule import Policy
from iotcad.store.db.database import Db
from iotcad.store.timeseries import history, readings

SAMPLE = 12  # sensors that are counted first; counting a thousand would hold up the loop for seconds
LOOK_BACK = 8  # earlier stretches that are tried


class Window(NamedTuple):
    start: float
    end: float
    rows: int


def latest(db: Db, sensors: Sequence[str], end: float, policy: Policy) -> Window:
    start = end - policy.history + policy.period / 2
    rows = history.covered(db, sensors[:: len(sensors) // SAMPLE + 1], start, end, policy.period)
    if rows < policy.learn_rows and len(sensors) >= SAMPLE:
        rows = history.covered(db, sensors, start, end, policy.period)
    span = readings.span(db, sensors)
    return Window(max(start, span[0]), min(end, span[1] + policy.period / 2), rows) if span else Window(start, end, 0)


def usable(db: Db, sensors: Sequence[str], now: float, policy: Policy, needed: int) -> Window:
    """The latest window, unless it is too thin and an older one is not, as when last month's export was imported."""
    window = newest = latest(db, sensors, now, policy)
    end: float | None = now
    for _ in range(LOOK_BACK):
        if window.rows >= needed or end is None:
            break
        if (end := _last_before(db, sensors, end - policy.history)) is not None:
            window = latest(db, sensors, end, policy)
    return window if window.rows >= needed else newest


def _last_before(db: Db, sensors: Sequence[str], time: float) -> float | None:
    """The last stored day may have readings only after `time`, so the one before it is read too."""
    days = {name: [day[1] / 1000 for day in readings.days(db, name, None, time)[-2:]] for name in sensors}
    newest = sorted(filter(days.get, days), key=days.__getitem__)[-SAMPLE:]
    ends = (times[-1] for name in newest for times, _ in readings.scan(db, name, days[name][0], time))
    return max(map(float, ends), default=None)
