"""The charts of an incident: each sensor against its expected band and its peers, over the same time."""

import json
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from iotcad.detect.records import Fault, Incident, Sensor
from iotcad.store.db.database import Db
from iotcad.store.queries.overview import Liveness
from iotcad.store.records import clusters, coverage, node
from iotcad.store.timeseries import series
from iotcad.store.timeseries.series import Series
from iotcad.web import band, charts
from iotcad.web.charts import Frame

POINTS = 500
SMALL_POINTS = 200
LEAD_IN = 45  # rows shown before an incident, at least
ONSET = 60  # rows after detection that show how a long incident began
MOST_RELATED = 16  # shown on an incident's page; a cluster has fewer
PEERS_DRAWN = 6
SPARK_ROWS, SPARK_POINTS = 90, 100


@dataclass(frozen=True)
class Chart:
    sensor: Sensor
    frame: Frame
    readings: Series
    expected: Series | None = None
    peers: tuple[Series, ...] = ()
    incidents: tuple[Incident, ...] = ()

    def hover(self) -> str:
        """What the page's script needs to read values off the chart."""
        data = {"start": self.frame.start, "end": self.frame.end, "unit": self.sensor.unit or ""}
        for key, shown in (("readings", self.readings), ("expected", self.expected)):
            if shown:
                points = np.column_stack([shown.times.round(3), shown.values])[np.isfinite(shown.values)]
                data[key] = [[time, float(f"{value:.6g}")] for time, value in points.tolist()]
        return json.dumps(data | {"low": self.frame.low, "high": self.frame.high}, separators=(",", ":"))


@dataclass(frozen=True)
class RelatedSensor:
    chart: Chart
    score: float | None  # None if it had no vote
    named: bool
    silent: bool  # it has no reading within the incident


def _last(incident: Incident, now: float) -> float:
    return max(now if incident.ended_at is None else incident.ended_at, incident.detected_at)


def is_long(incident: Incident, now: float, period: float) -> bool:
    """Whether a chart of the whole incident would shrink its onset to a few pixels."""
    return _last(incident, now) - incident.detected_at > 3 * ONSET * period


def _window(incident: Incident, now: float, period: float, whole: bool = False) -> tuple[float, float]:
    last = _last(incident, now)
    if is_long(incident, now, period) and not whole:
        last = incident.detected_at + ONSET * period
    length = last - incident.started_at
    end = min(last + max(length / 3, LEAD_IN * period / 2), max(now, last))
    return incident.started_at - max(length / 2, LEAD_IN * period), end


def _related(db: Db, incident: Incident) -> list[str]:
    """The incident's sensors, highest score first; then their peers, and then the other voters."""
    named, peers = set(incident.sensors), list(incident.votes)
    if set(peers) <= named:
        peers += [name for it in clusters.current(db) if set(it.sensors) & named for name in it.sensors]
    nearest = {peer for first in incident.sensors[:1] for peer in coverage.peers(db, first).get(first, ())}
    return sorted(
        dict.fromkeys([*incident.sensors, *peers]),
        key=lambda name: (name not in named, name not in named | nearest, -incident.votes.get(name, 0.0)),
    )


def _chart(db: Db, name: str, incident: Incident, window: tuple[float, float], points: int) -> Chart:
    readings = series.of(db, name, *window, points)
    expected = series.expected(db, name, *window, points) if name in incident.sensors else None
    frame = charts.frame_around(*window, [readings, *filter(None, [expected])])
    return Chart(node.sensor(db, name) or Sensor(name), frame, readings, expected or None, (), (incident,))


def _quantity(sensor: Sensor) -> str:
    """Without a unit, the last word of the name is the best guess: `mote7.humidity`."""
    return sensor.unit or ["", *re.findall(r"[^\W\d_]+", sensor.name.lower())][-1]


def _comparable(main: Chart, other: Chart) -> bool:
    """Can share the main chart's axis without flattening it."""
    reach, span = main.frame.high - main.frame.low, charts.extent([other.readings])
    near = span is not None and span[0] >= main.frame.low - reach / 2 and span[1] <= main.frame.high + reach / 2
    return near and _quantity(other.sensor) == _quantity(main.sensor)


def _with_peers(main: Chart, others: list[Chart]) -> Chart:
    peers = tuple(other.readings for other in others if _comparable(main, other))[:PEERS_DRAWN]
    shown = [main.readings, *filter(None, [main.expected]), *peers]
    return replace(main, peers=peers, frame=charts.frame_around(main.frame.start, main.frame.end, shown))


def preview(db: Db, incident: Incident, now: float, period: float) -> Chart | None:
    """The highest-scoring sensor with a few peers, cheap enough for the first screen."""
    window = _window(incident, now, period)
    found = [_chart(db, name, incident, window, SMALL_POINTS) for name in _related(db, incident)[:5]]
    return _with_peers(found[0], found[1:]) if found else None


def for_incident(
    db: Db, incident: Incident, now: float, period: float, whole: bool
) -> tuple[Chart | None, list[RelatedSensor], int]:
    """The main chart, the related sensors shown, and how many more there are."""
    window, related = _window(incident, now, period, whole), _related(db, incident)
    found = [
        _chart(db, name, incident, window, SMALL_POINTS if place else POINTS)
        for place, name in enumerate(related[:MOST_RELATED])
    ]
    if not found:
        return None, [], 0
    main, shown = found[0], []
    for chart in found:
        name = chart.sensor.name
        if name not in incident.sensors:  # stretched to fill its strip, a calm peer's noise would look like an event
            alike = _quantity(chart.sensor) == _quantity(main.sensor)
            least = main.frame.high - main.frame.low if alike else series.usual_range(db, name, incident.started_at)
            chart = replace(chart, frame=charts.frame_around(*window, [chart.readings], least))
        named = name in incident.sensors
        heard = series.heard(db, name, incident.started_at - period, _last(incident, now))
        silent = not heard or (named and incident.fault is Fault.DROPOUT)
        shown.append(RelatedSensor(chart, incident.votes.get(name), named, silent))
    return _with_peers(main, found[1:]), shown, len(related) - len(found)


def for_sensor(
    db: Db, folder: Path, liveness: Liveness, sensor: Sensor, start: float, end: float, incidents: list[Incident]
) -> Chart:
    """Where no model gives a band, the estimates that were stored during incidents stand in."""
    readings = series.of(db, sensor.name, start, end, POINTS)
    expected = band.of(db, folder, liveness, sensor.name, readings, POINTS)
    if expected is None and not readings.step:
        expected = series.expected(db, sensor.name, start, end, POINTS)
    frame = charts.frame_around(start, end, [readings, *filter(None, [expected])])
    return Chart(sensor, frame, readings, expected or None, (), tuple(incidents))


def sparkline(db: Db, sensor: Sensor, now: float, period: float) -> Chart:
    start = now - SPARK_ROWS * period
    readings = series.of(db, sensor.name, start, now, SPARK_POINTS)
    return Chart(sensor, charts.frame_around(start, now, [readings]), readings)
