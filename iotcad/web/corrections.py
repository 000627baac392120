"""The chart of a correction: a sensor's raw readings beside its cleaned values."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from iotcad.detect.records import Incident, Sensor
from iotcad.service.transfer.cleaned import Cleaner
from iotcad.store.db.database import Db
from iotcad.store.records import node
from iotcad.store.timeseries import readings
from iotcad.store.timeseries.series import Series
from iotcad.web import charts
from iotcad.web.evidence import LEAD_IN, Chart

POINTS = 400
RAW_REACH = 4  # times the range of the cleaned values, beyond which raw ones are cut off


@dataclass(frozen=True)
class Corrected:
    chart: Chart  # its `expected` holds the cleaned values, with their uncertainty as the band
    methods: Counter[str]  # the number of readings that each has changed
    uncertainty: float | None  # the largest


def of(db: Db, cleaner: Cleaner, name: str, incident: Incident, now: float, period: float) -> Corrected | None:
    """None if the verdict has changed none of the sensor's readings."""
    last = now if incident.ended_at is None else incident.ended_at
    margin = max((last - incident.started_at) / 3, LEAD_IN * period / 2)
    start, end = incident.started_at - margin, min(last + margin, now)
    methods, uncertainty, shown = Counter[str](), math.nan, []
    for times, values in readings.scan(db, name, start, end):
        found = cleaner.check(name, times, values)
        own = found["verdict"] == incident.id
        methods.update(found["method"][own].tolist())
        uncertainty = float(np.fmax.reduce(found["uncertainty"][own], initial=uncertainty))
        buckets = ((times - start) / max(end - start, period) * POINTS).astype(int)
        order = np.lexsort((-np.nan_to_num(np.abs(found["value"] - values), nan=np.inf), buckets))
        most_changed = order[np.unique(buckets[order], return_index=True)[1]]
        shown.append(np.array([times, values, found["value"], found["uncertainty"]])[:, most_changed])
    if not methods:
        return None
    times, raw, cleaned, widths = np.hstack(shown)
    low, high = charts.extent([Series(times, cleaned, cleaned, cleaned)]) or (raw.min(), raw.max())
    within = raw.clip(low - RAW_REACH * (high - low), high + RAW_REACH * (high - low)) if high > low else raw
    frame = charts.frame_around(start, end, [charts.levels([low, high, within.min(), within.max()])])
    widths = np.nan_to_num(widths)
    series = Series(times, raw, raw, raw), Series(times, cleaned, cleaned - widths, cleaned + widths)
    chart = Chart(node.sensor(db, name) or Sensor(name), frame, *series, (), (incident,))
    return Corrected(chart, methods, None if math.isnan(uncertainty) else uncertainty)
