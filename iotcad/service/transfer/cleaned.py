"""The cleaned series of a log. It follows from the readings, the verdicts and their labels, so nothing of it is stored.

A verdict's corrections are fitted on the readings around it, whatever range of time is asked for.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from iotcad.cleaning.records import Correction, Method
from iotcad.detect.records import LARGEST_READING, Fault, Incident, Role, Sensor
from iotcad.detect.rules.bounds import possible
from iotcad.store.db.database import Db
from iotcad.store.queries.quality import Flag, Quality, flag_of
from iotcad.store.records import clusters, coverage, maintenance, node, verdicts
from iotcad.store.timeseries import history, readings, series
from iotcad.store.timeseries.history import SLACK
from iotcad.store.timeseries.scored_times import within

if TYPE_CHECKING:
    from iotcad.cleaning.residuals import Site

CHECKED = np.dtype([("flag", int), ("value", float), ("method", object), ("uncertainty", float), ("verdict", int)])
BLOCK_ROWS = 4000  # verdicts within one block share the readings of three
MOST_ROWS = 40_000  # of a fault; a longer one is corrected on a coarser grid
MOST_SENSORS = 60  # that are all read; of more, only a sensor's peers and its cluster are
DIGITS = 7  # of a changed value
ALWAYS_LOST = (Fault.STUCK, Fault.SPIKE, Fault.OUT_OF_RANGE)


def unchecked(values: np.ndarray) -> np.ndarray:
    """Records of the type CHECKED for readings that stay as they are. Their verdict is 0."""
    found = np.zeros(len(values), CHECKED)
    found["value"], found["method"], found["uncertainty"] = values, None, np.nan
    return found


class Cleaner:
    def __init__(self, db: Db) -> None:
        self._db, self._quality, self._roles = db, Quality(db), node.roles(db)
        self._period, self._peers = self._quality.period, coverage.peers(db)
        self._sensors = {sensor.name: sensor for sensor in node.sensors(db, everyone=True)}
        self._site = lru_cache(4)(self._read_site)
        self._fitted: dict[str, dict[int, list[Correction]]] = {}  # by sensor and verdict, for the latest call

    def check(self, name: str, times: np.ndarray, values: np.ndarray, cleaned: bool = True) -> np.ndarray:
        """Records of the type CHECKED for one sensor's readings, which are in time order."""
        found = unchecked(values)
        found["flag"] = self._quality.flags(name, times)
        faults = self._faults(name, times[0], times[-1] + self._period) if cleaned else []
        before, self._fitted[name] = self._fitted.get(name, {}), {}
        for incident in sorted(faults, key=lambda incident: ("drift" in incident.memo, incident.id)):
            failed = within(times, self._quality.spans(incident))
            if failed.any():
                corrections = before[incident.id] if incident.id in before else self._corrections(name, incident)
                self._fitted[name][incident.id] = corrections
                for correction in corrections:
                    own = np.flatnonzero(failed & within(times, [correction.span]))
                    # A drift comes last. It is also taken off the estimates in it, which were joined to its readings.
                    given = found["value"] if "drift" in incident.memo else values
                    found[own] = _applied(correction, incident, times[own], given[own])
        return found

    def _faults(self, name: str, start: float, end: float) -> list[Incident]:
        found = verdicts.find(self._db, sensor=name, since=start, until=end)
        return [verdict.incident for verdict in found if flag_of(verdict) is Flag.FAIL]

    def _corrections(self, name: str, incident: Incident) -> list[Correction]:
        from iotcad.cleaning import correction  # loads SciPy

        spans, period = self._quality.spans(incident), self._period
        start, end = spans[0][0], min(spans[-1][1], (readings.last_time(self._db) or 0.0) + period)
        if "drift" in incident.memo:
            offset, uncertainty = incident.memo["drift"]
            ends = np.array([start, end])
            return [Correction(Method.OFFSET, (start, end), ends, np.array([0, offset]), np.array([0, uncertainty]))]
        if not self._roles.get(name, Role.MEASUREMENT).is_level:
            return [Correction.blank(start, end)]
        period *= max(math.ceil((end - start) / period / MOST_ROWS), 1)
        blocks = math.floor(start / period / BLOCK_ROWS) - 1, math.ceil(end / period / BLOCK_ROWS) + 1
        site = self._site(self._related(name), *blocks, period)
        column, failed = site.record.sensors.index(name), self._rows_in(site.record.times, spans, period)
        lost, placed = incident.fault in ALWAYS_LOST, "placed" in incident.memo or incident.fault is Fault.OUT_OF_RANGE
        found = correction.corrections(site, column, np.flatnonzero(failed), lost, placed)
        if found is None:
            return self._stored_estimates(name, start, end)
        sound = site.record.values[~site.faulty[:, column], column]
        bounds = possible(self._sensors[name], float(np.nanmin(sound, initial=np.inf)))
        return [replace(own, bounds=bounds) for own in found]

    def _stored_estimates(self, name: str, start: float, end: float) -> list[Correction]:
        """Where too few good readings are left around a fault, the estimates that were made at the time stand in."""
        stored, found = series.estimates(self._db, name, start + 10 * SLACK, end, -1), [Correction.blank(start, end)]
        if len(stored) and self._peers.get(name):
            for run in np.split(np.arange(len(stored)), np.flatnonzero(np.diff(stored.times) > 1.5 * self._period) + 1):
                times, widths = stored.times[run], (stored.high - stored.low)[run] / 2
                span = times[0] - self._period, times[-1]
                found.append(Correction(Method.VIRTUAL, span, times, stored.values[run], widths))
        return found

    def _related(self, name: str) -> tuple[str, ...]:
        if len(self._sensors) <= MOST_SENSORS:
            return tuple(self._sensors)
        nearest = [other for other, *_ in clusters.nearest(self._db, name, MOST_SENSORS // 3)]
        names = dict.fromkeys([name, self._sensors[name].valid_when, *self._peers.get(name, ()), *nearest])
        return tuple(other for other in names if other in self._sensors)

    def _read_site(self, names: tuple[str, ...], first_block: int, last_block: int, period: float) -> Site:
        from iotcad.cleaning.residuals import Site, as_models_see

        first, last = readings.span(self._db) or (0.0, 0.0)
        start, end = max(first_block * BLOCK_ROWS * period, first), min(last_block * BLOCK_ROWS * period, last + period)
        record = history.raw(self._db, names, start, end, period)
        record.values.clip(-LARGEST_READING, LARGEST_READING, out=record.values)
        faulty = np.zeros(record.values.shape, bool)
        for column, name in enumerate(names):
            faults = [incident for incident in self._faults(name, start, end) if "drift" not in incident.memo]
            spans = [span for incident in faults for span in self._quality.spans(incident)]
            spans += [(visit.start - 2 * SLACK, visit.end) for visit in maintenance.windows(self._db, name, start, end)]
            faulty[:, column] = self._rows_in(record.times, spans, period)
        sensors: list[Sensor] = [replace(self._sensors[name], role=self._roles.get(name)) for name in names]
        return Site(as_models_see(record, sensors, period), faulty)

    @staticmethod
    def _rows_in(times: np.ndarray, spans: list[tuple[float, float]], period: float) -> np.ndarray:
        """Whether each row of the grid has any time within the spans."""
        return within(times, [(start, end + period - 10 * SLACK) for start, end in spans])


def _applied(correction: Correction, incident: Incident, times: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Records of the type CHECKED for readings that fail."""
    if correction.method is Method.OFFSET:
        values = given - np.interp(times, correction.times, correction.values)
        uncertainties = np.interp(times, correction.times, correction.uncertainties)
    else:
        rows = np.searchsorted(correction.times, times - SLACK).clip(max=len(correction.times) - 1)
        values, uncertainties = correction.values[rows], correction.uncertainties[rows]
    found = np.zeros(len(times), CHECKED)
    found["flag"], found["verdict"] = Flag.FAIL, incident.id
    found["value"] = [float(f"{value:.{DIGITS}g}") for value in np.clip(values, *correction.bounds).tolist()]
    found["uncertainty"] = [float(f"{uncertainty:.2g}") for uncertainty in uncertainties.tolist()]
    found["method"] = np.where(np.isnan(values), Method.BLANK.value, correction.method.value).tolist()
    return found
