"""Do the plots make their case? `python -m benchmarks.accuracy.bands RUNS`, after `real.py --keep RUNS`.

It draws each verdict as its page does, and counts these shares:

| figure | the share of |
| --- | --- |
| left | verdicts, dropouts and flat lines aside, whose first sensor is drawn outside its band while the verdict lasts |
| left stored | the same verdicts whose first sensor leaves the band in the view `estimates` |
| left by chance | the same plots that leave their band when they are moved back to a healthy time |
| held before | healthy readings that are drawn inside the band before such a verdict |
| held elsewhere | healthy readings inside the band on a sensor's page, in a few stretches after the training part |

A reading is healthy if neither a label of the recording nor a verdict covers it. It exits with 1 if `left` or a
share that is held falls below 95 %.
"""

import csv
import json
import math
import sys
from collections import Counter, defaultdict
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from benchmarks.recordings import SHARED
from iotcad.detect.records import Fault
from iotcad.store.db import database
from iotcad.store.queries import overview
from iotcad.store.records import node, verdicts
from iotcad.store.timeseries import readings, series
from iotcad.store.timeseries.series import Series
from iotcad.web import evidence

TARGET = 0.95
STRETCHES, STRETCH_ROWS = 3, 400
REQUIRED = ("left", "held before", "held elsewhere")
FIGURES = (*REQUIRED, "left stored", "left by chance")


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def troubles(recording, incidents):
    """For each sensor, the spans of time in which it is not known to be healthy."""
    spans = defaultdict(list)
    with (recording / "labels.csv").open(encoding="utf-8") as file:
        for label in csv.DictReader(file):
            for name in label["sensors"].split("|"):
                spans[name].append((seconds(label["start"]), seconds(label["end"])))
    for incident in incidents:
        for name in incident.sensors:
            spans[name].append((incident.started_at, incident.ended_at or math.inf))
    return spans


def healthy_outside(chart, spans, end=math.inf):
    shown, healthy = chart.readings, np.ones(len(chart.readings), bool)
    for first, last in spans[chart.sensor.name]:
        healthy &= (shown.times < first - shown.step) | (shown.times > last + shown.step)
    kept = Series(*(part[healthy] for part in (shown.times, shown.values, shown.low, shown.high)))
    return evidence.outside(replace(chart, readings=kept), end=end)


def leaves(chart, incident, now, period):
    return evidence.outside(chart, incident.started_at - period, incident.ended_at or now).any()


def at_healthy_time(incident, spans, first, now, period):
    """The incident, moved back until its span is clear of trouble. None if there is no such time after `first`."""
    length = (incident.ended_at or now) - incident.started_at
    for start in np.arange(incident.started_at - length, first, -STRETCH_ROWS * period / 4).tolist():
        if all(last < start - period or began > start + length + period for began, last in spans[incident.sensors[0]]):
            detected = incident.detected_at - incident.started_at + start
            return replace(incident, started_at=start, detected_at=detected, ended_at=start + length)
    return None


def measure(state):
    recording, counts = SHARED / "data" / "real" / state.name, Counter()

    def count(figure, good):
        counts.update({figure: int(np.sum(good)), f"{figure} of": len(good)})

    with database.read(state) as db:
        liveness, incidents = overview.liveness(db, state), [verdict.incident for verdict in verdicts.find(db)]
        spans, now, period = troubles(recording, incidents), liveness.now, liveness.period
        for incident in incidents:
            if incident.fault not in (Fault.DROPOUT, Fault.STUCK):
                chart = evidence.main_chart(db, incident, now, period)
                left = leaves(chart, incident, now, period)
                count("left", [left])
                stored = series.expected(db, incident.sensors[0], chart.frame.start, chart.frame.end, evidence.POINTS)
                count("left stored", [leaves(replace(chart, expected=stored), incident, now, period)])
                if moved := at_healthy_time(incident, spans, readings.first_time(db), now, period):
                    count("left by chance", [leaves(evidence.main_chart(db, moved, now, period), moved, now, period)])
                count("held before", ~healthy_outside(chart, spans, incident.started_at))
                if not left and "--verbose" in sys.argv:
                    print(
                        f"  stays inside: {incident.id} {incident.kind} {incident.fault or ''} {incident.explanation}"
                    )
        trained = seconds(json.loads((recording / "facts.json").read_text())["train_until"])
        for sensor in node.sensors(db):
            for start in np.linspace(trained, now - STRETCH_ROWS * period, STRETCHES):
                chart = evidence.for_sensor(db, state, liveness, sensor, start, start + STRETCH_ROWS * period, [])
                count("held elsewhere", ~healthy_outside(chart, spans))
    return counts


def share(counts, figure):
    return counts[figure] / max(counts[f"{figure} of"], 1)


def show(name, counts):
    parts = (f"{figure} {share(counts, figure):6.1%} of {counts[f'{figure} of']:<7,}" for figure in FIGURES)
    print(f"{name:17}", *parts, flush=True)


def main():
    states = sorted(log.parent for log in Path(sys.argv[1]).glob("*/iotcad.db")) if sys.argv[1:] else []
    if not states:
        sys.exit("name the folder in which `real.py --keep` has left its runs")
    total = Counter()
    for state in states:
        show(state.name, counts := measure(state))
        total += counts
    show("all", total)
    return any(share(total, figure) < TARGET for figure in REQUIRED)


if __name__ == "__main__":
    sys.exit(main())
