"""A quality flag for each reading, and a cleaned series. The flags are those of IOOS's QARTOD manuals."""

import math
from collections.abc import Iterable
from enum import IntEnum

import numpy as np

from iotcad.detect.records import Fault, Incident, Kind
from iotcad.store.db.database import Db
from iotcad.store.queries import overview
from iotcad.store.records import coverage, node, scored_spans, verdicts
from iotcad.store.records.coverage import Judged
from iotcad.store.records.verdicts import Label, Verdict
from iotcad.store.timeseries import series
from iotcad.store.timeseries.history import SLACK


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
        self._scored, self._judged = scored_spans.spans(db), coverage.judged(db)
        self._gaps = np.array([gap[:2] for gap in node.gaps(db, -1)]).reshape(-1, 2)

    def flags(self, sensor: str, times: np.ndarray) -> np.ndarray:
        gaps = self._gaps[(self._gaps[:, 1] >= times[0]) & (self._gaps[:, 0] <= times[-1])]
        checked = _within(times, self._scored.get(sensor, ())) & ~_within(times, gaps.tolist())
        flags = np.where(checked, Flag.PASS, Flag.NOT_EVALUATED)
        for verdict in verdicts.find(self._db, sensor=sensor, since=times[0], until=times[-1] + self._period):
            covered = _within(times, [self._span(verdict.incident)])
            flags[covered] = np.maximum(flags[covered], flag_of(verdict))
        return flags

    def cleaned(self, sensor: str, times: np.ndarray, values: np.ndarray, flags: np.ndarray) -> np.ndarray:
        """The values, with the virtual sensor's in place of those that fail; NaN where it has none."""
        failed = np.flatnonzero(flags == Flag.FAIL)
        cleaned = np.where(flags == Flag.FAIL, np.nan, values)
        if len(failed) and self._judged.get(sensor) is Judged.BY_PEERS:
            found = series.estimates(self._db, sensor, times[failed[0]], times[failed[-1]] + self._period, -1)
            rows = np.searchsorted(found.times, times[failed] - SLACK)
            own = np.append(found.times, math.inf)[rows] - times[failed] < self._period - SLACK
            cleaned[failed[own]] = found.values[rows[own]]
        return cleaned

    def _span(self, incident: Incident) -> scored_spans.Span:
        """From its first row to the one before that on which it ended."""
        last = math.inf if incident.ended_at is None else max(incident.ended_at - self._period, incident.started_at)
        return incident.started_at - self._period, last


def _within(times: np.ndarray, spans: Iterable[scored_spans.Span]) -> np.ndarray:
    inside = np.zeros(len(times), bool)
    for span in spans:
        inside[slice(*np.searchsorted(times, np.add(span, SLACK)))] = True
    return inside
