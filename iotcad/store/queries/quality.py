"""A quality flag for each reading, and a cleaned series. The flags are those of IOOS's QARTOD manuals."""

import math
from enum import IntEnum

import numpy as np

from iotcad.detect.records import Fault, Incident, Kind
from iotcad.store.db.database import Db
from iotcad.store.queries import overview
from iotcad.store.records import coverage, node, scored_spans, verdicts
from iotcad.store.records.verdicts import Label, Verdict
from iotcad.store.timeseries import series, unscored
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
        self._db, self._period = db, status.period if status else overview.DEFAULT_PERIOD
        self._scored, self._peers = ScoredTimes(db), coverage.peers(db)

    def flags(self, sensor: str, times: np.ndarray) -> np.ndarray:
        row_ends = np.ceil((times - SLACK) / self._period) * self._period  # a row is scored only once it has ended
        checked = self._scored.contains(sensor, times) & self._scored.contains(sensor, row_ends)
        checked &= ~unscored.contains(self._db, sensor, times)
        flags = np.where(checked, Flag.PASS, Flag.NOT_EVALUATED)
        for verdict in verdicts.find(self._db, sensor=sensor, since=times[0], until=times[-1] + self._period):
            covered = within(times, [self._span(verdict.incident)])
            flags[covered] = np.maximum(flags[covered], flag_of(verdict))
        return flags

    def cleaned(self, sensor: str, times: np.ndarray, values: np.ndarray, flags: np.ndarray) -> np.ndarray:
        """The values, with the virtual sensor's in place of those that fail; NaN where it has none."""
        failed = np.flatnonzero(flags == Flag.FAIL)
        cleaned = np.where(flags == Flag.FAIL, np.nan, values)
        if len(failed) and self._peers.get(sensor):
            found = series.estimates(self._db, sensor, times[failed[0]], times[failed[-1]] + self._period, -1)
            rows = np.searchsorted(found.times, times[failed] - SLACK)
            own = np.append(found.times, math.inf)[rows] - times[failed] < self._period - SLACK
            cleaned[failed[own]] = found.values[rows[own]]
        return cleaned

    def _span(self, incident: Incident) -> scored_spans.Span:
        """From its first row to the one before that on which it ended."""
        last = math.inf if incident.ended_at is None else max(incident.ended_at - self._period, incident.started_at)
        return incident.started_at - self._period, last
