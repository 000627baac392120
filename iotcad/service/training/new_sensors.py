"""The watched sensors that the serving model has not learned, and how many rows each has towards a full training."""

from collections.abc import Sequence
from typing import NamedTuple

from iotcad.detect.records import Kind
from iotcad.service.training.schedule import NEW_SENSOR_ROWS, Lineage
from iotcad.store.db.database import Db
from iotcad.store.queries.sensor_states import has_fallen_silent
from iotcad.store.records import clusters, verdicts
from iotcad.store.timeseries import history, readings


class NewSensor(NamedTuple):
    name: str
    since: float  # its rows count from this time
    needed: int

    def rows(self, db: Db, now: float, period: float) -> int:
        return history.covered(db, [self.name], self.since, now, period)

    def is_reporting(self, db: Db, now: float, period: float) -> bool:
        last = readings.last_times(db, self.name, 1)
        return bool(last) and not has_fallen_silent(db, self.name, last[0], now, period)


def find(db: Db, watched: Sequence[str], lineage: Lineage, start: float, now: float) -> list[NewSensor]:
    """`start` is that of the training window."""
    learnable = set(lineage.learnable)
    members = {name for cluster in clusters.current(db) for name in cluster.sensors}
    found = []
    for name in watched:
        if name not in learnable:
            found.append(NewSensor(name, start, NEW_SENSOR_ROWS))
        elif name not in members:
            found.append(_left_out(db, name, lineage, start, now))
    return found


def _left_out(db: Db, name: str, lineage: Lineage, start: float, now: float) -> NewSensor:
    """The last full training had enough rows of this sensor, but could not use them, so only later ones count.

    If a fault spoiled them, it needs enough rows after that fault. Otherwise it needs as many again as it had, so that
    a sensor which no training can use does not call for one training after another.
    """
    faults = verdicts.find(db, sensor=name, kind=Kind.SDA, limit=1)
    if faults:
        ended_at = faults[0].incident.ended_at
        if ended_at is None or ended_at > lineage.full_at:
            return NewSensor(name, now if ended_at is None else ended_at, NEW_SENSOR_ROWS)
    earlier = history.covered(db, [name], start, lineage.full_at, lineage.settings.period)
    return NewSensor(name, lineage.full_at, max(earlier, NEW_SENSOR_ROWS))
