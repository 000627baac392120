"""A quality flag for each reading. The flags are those of IOOS's QARTOD manuals."""

import math
from collections import Counter
from enum import IntEnum

import numpy as np

from iotcad.detect.records import Fault, Incident, Kind
from iotcad.store.db.database import Db
from iotcad.store.queries import overview
from iotcad.store.records import maintenance, node, scored_spans, verdicts
from iotcad.store.records.verdicts import Label, Verdict
from iotcad.store.timeseries import readings, series, unscored
from iotcad.store.timeseries.history import SLACK
from iotcad.store.timeseries.scored_times import ScoredTimes, within


class Flag(IntEnum):
    PASS = 1
    NOT_EVALUATED = 2
    SUSPECT = 3
    FAIL = 4


_BY_KIND = {Kind.EA: Flag.PASS, Kind.UNDETERMINED: Flag.SUSPECT, Kind.SDA: Flag.FAIL}
_BY_WRONG_KIND = {Kind.EA: Flag.FAIL, Kind.UNDETERMINED: Flag.SUSPECT, Kind.SDA: Flag.PASS}


def flag_of(verdict: Verdict) -> Flag:
    """For the readings within a verdict. A dropout says nothing against those that did arrive."""
    if verdict.label is Label.FALSE_ALARM or verdict.incident.fault is Fault.DROPOUT:
        return Flag.PASS
    return (_BY_WRONG_KIND if verdict.label is Label.WRONG_KIND else _BY_KIND)[verdict.incident.kind]


class Quality:
    """Its methods take one sensor's readings in time order. A reading gets the flag of its row of the time grid."""

    def __init__(self, db: Db) -> None:
        status = node.last_status(db)
        self._db, self.period = db, status.period if status else overview.DEFAULT_PERIOD
        self._scored = ScoredTimes(db)
        self._inputs = {name for name, role in node.roles(db).items() if role.is_input}
        self._switches = {sensor.name: sensor.valid_when for sensor in node.sensors(db, everyone=True)}

    def flags(self, sensor: str, times: np.ndarray) -> np.ndarray:
        row_ends = np.ceil((times - SLACK) / self.period) * self.period  # a row is scored only once it has ended
        checked = self._scored.contains(sensor, times) & self._scored.contains(sensor, row_ends)
        checked &= ~unscored.contains(self._db, sensor, times)
        checked &= (sensor not in self._inputs) & ~self._is_off(sensor, row_ends)
        visits = maintenance.windows(self._db, sensor, times[0], times[-1])
        checked &= ~within(times, [(visit.start - 2 * SLACK, visit.end) for visit in visits])
        flags = np.where(checked, Flag.PASS, Flag.NOT_EVALUATED)
        for verdict in verdicts.find(self._db, sensor=sensor, since=times[0], until=times[-1] + self.period):
            covered = within(times, self.spans(verdict.incident))
            flags[covered] = np.maximum(flags[covered], flag_of(verdict))
        return flags

    def _is_off(self, sensor: str, times: np.ndarray) -> np.ndarray:
        """Whether the last reading of the sensor's `valid_when` said that its equipment did not run."""
        if not (switch := self._switches.get(sensor)):
            return np.zeros(len(times), bool)
        before = np.array([-math.inf]), np.array([series.last_value(self._db, switch, times[0])])
        pieces = [before, *readings.scan(self._db, switch, times[0], times[-1])]
        switched_at, values = (np.concatenate(parts) for parts in zip(*pieces, strict=True))
        return np.asarray(values[np.searchsorted(switched_at, times + SLACK) - 1] <= 0)

    def counts(self, sensor: str) -> Counter[int]:
        """How many of all the sensor's readings have each flag."""
        found = Counter[int]()
        for times, _ in readings.scan(self._db, sensor):
            found.update(dict(enumerate(np.bincount(self.flags(sensor, times)).tolist())))
        return found

    def spans(self, incident: Incident) -> list[scored_spans.Span]:
        """From its first row to the one before that on which it ended, or the stretches that hindsight has placed."""
        last = math.inf if incident.ended_at is None else max(incident.ended_at - self.period, incident.started_at)
        return [(first - self.period, end) for first, end in incident.memo.get("placed", [(incident.started_at, last)])]
