"""The charts of an incident: each sensor against its expected band and its peers, over the same time."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from iotcad.detect.incidents.departure import AUDITED, Cause
from iotcad.detect.records import Fault, Incident, Kind, Role, Sensor
from iotcad.store.db.database import Db
from iotcad.store.queries.overview import Liveness
from iotcad.store.records import clusters, coverage, node
from iotcad.store.timeseries import series
from iotcad.store.timeseries.series import Series
from iotcad.web import band, change_band, charts
from iotcad.web.charts import Frame

POINTS = 500
SMALL_POINTS = 200
LEAD_IN = 45  # rows shown before an incident, at least
ONSET = 60  # rows after detection that show how a long incident began
CLOSE_UP = 20  # rows on each side of the detection of a fast fault, so that single readings can be seen
FAST_FAULTS = (Fault.SPIKE, Fault.NOISE)
LEVEL_FAULTS = (Fault.DRIFT, Fault.OFFSET, Fault.INCONSISTENT)
# By fault: the longest incident that a preview shows whole.
WHOLE_ROWS = {Fault.DRIFT: 20_000, Fault.OFFSET: 20_000, Fault.INCONSISTENT: 20_000, None: 2000}
SMALL_SHARE = 0.4  # of the readings' axis; residuals that span less get a chart of their own
FEWEST_RESIDUALS = 5
MOST_RELATED = 16  # shown on an incident's page; a cluster has fewer
PEERS_DRAWN = 6
SPARK_ROWS, SPARK_POINTS = 90, 100


@dataclass(frozen=True)
class Chart:
    sensor: Sensor
    frame: Frame
    readings: Series
    expected: Series | None = None
    peers: tuple["Chart", ...] = ()  # drawn in this chart's frame
    incidents: tuple[Incident, ...] = ()
    residual: "Chart | None" = None  # the readings less their estimates, where only that shows the fault
    horizon: float | None = None  # if `expected` is the band of its usual change: the seconds that the change takes

    def hover(self) -> str:
        """What the page's script needs to read values off the chart."""
        frame = self.frame
        data: dict[str, Any] = {"start": frame.start, "end": frame.end, "low": frame.low, "high": frame.high}
        data |= {"unit": self.sensor.unit or "", "readings": _points(self.readings, frame)}
        data["expected"] = _points(self.expected, frame) if self.expected else []
        data["peers"] = [[peer.sensor.name, _points(peer.readings, frame)] for peer in self.peers]
        return json.dumps(data, separators=(",", ":"))


def _points(shown: Series, frame: Frame) -> list[list[float]]:
    """Pairs of time and value. The values are rounded to a ten-thousandth of the frame, however large they are."""
    decimals = 4 - math.floor(math.log10(frame.high - frame.low))
    points = np.column_stack([shown.times.round(3), shown.values])[np.isfinite(shown.values)]
    return [[time, round(value, max(decimals, 2))] for time, value in points.tolist()]


@dataclass(frozen=True)
class RelatedSensor:
    chart: Chart
    score: float | None  # None if it had no vote
    named: bool
    silent: bool  # it has no reading within the incident


def _is_suspected_drift(incident: Incident) -> bool:
    """Such a verdict has no fault, but its evidence is that of a drift."""
    return incident.kind is Kind.UNDETERMINED and incident.memo.get("cause") == Cause.BIAS


def _fault(incident: Incident) -> Fault | None:
    return Fault.DRIFT if _is_suspected_drift(incident) else incident.fault


def _last(incident: Incident, now: float) -> float:
    return max(now if incident.ended_at is None else incident.ended_at, incident.detected_at)


def _onset_end(incident: Incident, period: float) -> float:
    return incident.detected_at + (CLOSE_UP if incident.fault in FAST_FAULTS else ONSET) * period


def is_long(incident: Incident, now: float, period: float) -> bool:
    """Whether a chart of the whole incident would shrink its onset, or its single readings, to a few pixels."""
    return _last(incident, now) - incident.detected_at > 3 * (_onset_end(incident, period) - incident.detected_at)


def _window(incident: Incident, now: float, period: float, whole: bool = False) -> tuple[float, float]:
    first, last, lead_in = incident.started_at, _last(incident, now), LEAD_IN * period
    if is_long(incident, now, period) and not whole:
        last = _onset_end(incident, period)
    if incident.fault in FAST_FAULTS and not whole:
        first, lead_in = max(first, incident.detected_at - 3 * CLOSE_UP * period), CLOSE_UP * period
    length = last - first
    end = min(last + max(length / 3, lead_in / 2), max(now, last))
    return first - max(length / 2, lead_in), end


def _related(db: Db, incident: Incident) -> list[str]:
    """The incident's sensors, its first one and then by score; then their peers, and then the other voters."""
    named, peers = set(incident.sensors), list(incident.votes)
    if set(peers) <= named:
        peers += [name for it in clusters.current(db) if set(it.sensors) & named for name in it.sensors]
    nearest = {peer for first in incident.sensors[:1] for peer in coverage.peers(db, first).get(first, ())}
    return sorted(
        dict.fromkeys([*incident.sensors, *peers]),
        key=lambda name: (
            (name,) != incident.sensors[:1],
            name not in named,
            name not in named | nearest,
            -incident.votes.get(name, 0.0),
        ),
    )


def _chart(db: Db, name: str, incident: Incident, window: tuple[float, float], points: int) -> Chart:
    readings = series.of(db, name, *window, points)
    expected = series.expected(db, name, *window, points) if name in incident.sensors else None
    frame = charts.frame_of_readings(*window, readings, expected)
    return Chart(node.sensor(db, name) or Sensor(name), frame, readings, expected or None, (), (incident,))


def _quantity(sensor: Sensor) -> str:
    """Without a unit, the last word of the name is the best guess: `mote7.humidity`."""
    return sensor.unit or ["", *re.findall(r"[^\W\d_]+", sensor.name.lower())][-1]


def _comparable(main: Chart, other: Chart) -> bool:
    """Can share the main chart's axis without flattening it."""
    reach, span = main.frame.high - main.frame.low, charts.extent([other.readings])
    near = span is not None and span[0] >= main.frame.low - reach / 2 and span[1] <= main.frame.high + reach / 2
    return near and _quantity(other.sensor) == _quantity(main.sensor)


def _with_peers(main: Chart, peers: Sequence[Chart]) -> Chart:
    frame, drawn = main.frame, tuple(peers[:PEERS_DRAWN])
    others = [peer.readings for peer in drawn]
    frame = charts.frame_of_readings(frame.start, frame.end, main.readings, main.expected, *others)
    return replace(main, peers=drawn, frame=frame)


def outside(chart: Chart, start: float = -math.inf, end: float = math.inf) -> np.ndarray:
    """For each of the chart's readings from `start` to `end` that has a band: whether it is drawn outside that."""
    shown, limits = chart.readings, chart.expected
    if not limits:
        return np.zeros(0, bool)
    low, high = (np.interp(shown.times, limits.times, edge, np.nan, np.nan) for edge in (limits.low, limits.high))
    within = (shown.times >= start) & (shown.times <= end) & np.isfinite(low) & np.isfinite(high)
    return np.asarray(((shown.low < low) | (shown.high > high))[within])


def _with_band(db: Db, chart: Chart, incident: Incident, now: float, period: float, points: int) -> Chart:
    """The chart with the band that the incident broke, from before its start.

    That is the band about its peers' estimate if a faulty sensor left it, and otherwise that of its own usual change.
    An event moves the peers too, so their estimate says nothing about it.
    """
    name, frame, stored = chart.sensor.name, chart.frame, chart.expected
    if incident.fault is Fault.DROPOUT:  # the gap is the evidence, and a band would fill it
        return replace(chart, expected=None)
    if not node.roles(db, name).get(name, Role.MEASUREMENT).is_level:
        return chart
    against_peers = incident.kind is Kind.SDA or _is_suspected_drift(incident)
    if against_peers:
        until = stored.times[0] if stored else incident.started_at
        earlier = band.before(db, incident, name, chart.readings, until, points)
        chart = replace(chart, expected=series.joined(earlier, stored) or None)
        if incident.fault is Fault.STUCK or outside(chart, incident.started_at - period, _last(incident, now)).any():
            return chart
    span = frame.start, min(frame.end, _last(incident, now) + period)
    own = change_band.of(db, name, incident, span, period, band.sensitivity(db, chart.sensor), points)
    if own and (own.is_broken or not against_peers):
        return replace(chart, expected=own.series, horizon=own.horizon)
    return chart


def _as_evidence(db: Db, charted: Sequence[Chart], incident: Incident, period: float) -> Chart:
    """The first chart, with those of the others that fit its axis, and with its residual if that shows more."""
    if incident.memo.get("cause") in AUDITED:  # it never had peers, and was compared with the sensors like it
        return beside(db, charted[0], [sensor for sensor in node.sensors(db) if sensor.name not in incident.sensors])
    main = _with_peers(charted[0], [other for other in charted[1:] if _comparable(charted[0], other)])
    if _fault(incident) not in LEVEL_FAULTS or main.horizon:
        return main
    residual = _residual(db, main, period)
    if residual is None:
        return main
    share = (residual.frame.high - residual.frame.low) / (main.frame.high - main.frame.low)
    return replace(main, residual=residual) if _fault(incident) is Fault.DRIFT or share < SMALL_SHARE else main


def _residual(db: Db, chart: Chart, period: float) -> Chart | None:
    """The readings less their estimates, against the band about zero."""
    expected = chart.expected
    if not expected:
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        errors = series.row_means(db, chart.sensor.name, expected.times, period) - expected.values
        low, high = expected.low - expected.values, expected.high - expected.values
    known = np.isfinite(errors)
    if known.sum() < FEWEST_RESIDUALS:
        return None
    errors = errors[known]
    residuals = Series(expected.times[known], errors, errors, errors)
    zero = Series(expected.times, np.zeros(len(expected)), low, high)
    usual = [np.median(edge[np.isfinite(edge)]) for edge in (low, high) if np.isfinite(edge).any()]
    reach = float(np.abs(errors).max())
    band_edges = charts.levels([0.0, *np.clip(usual, -reach, reach)])
    frame = charts.frame_around(chart.frame.start, chart.frame.end, [residuals, band_edges])
    return Chart(chart.sensor, frame, residuals, zero, (), chart.incidents)


def beside(db: Db, chart: Chart, peers: Sequence[Sensor]) -> Chart:
    """The chart with the peers that measure its quantity. They were asked for, so the axis takes them all in."""
    start, end = chart.frame.start, chart.frame.end
    alike = [peer for peer in peers if _quantity(peer) == _quantity(chart.sensor)][:PEERS_DRAWN]
    drawn = tuple(Chart(peer, chart.frame, series.of(db, peer.name, start, end, SMALL_POINTS)) for peer in alike)
    own = charts.levels([chart.frame.low, chart.frame.high] if chart.readings else [])
    frame = charts.frame_around(start, end, [own, *(peer.readings for peer in drawn)])
    return replace(chart, peers=drawn, frame=frame)


def preview(db: Db, incident: Incident, now: float, period: float) -> Chart | None:
    """The incident's first sensor with a few peers, cheap enough for the first screen.

    A fault of the level or an event is shown whole where that is affordable, since its sentence tells of its peak.
    """
    rows = (_last(incident, now) - incident.started_at) / period
    window = _window(incident, now, period, whole=rows <= WHOLE_ROWS.get(_fault(incident), 0))
    found = [_chart(db, name, incident, window, SMALL_POINTS) for name in _related(db, incident)[:5]]
    if not found:
        return None
    found[0] = _with_band(db, found[0], incident, now, period, SMALL_POINTS)
    return _as_evidence(db, found, incident, period)


def main_chart(db: Db, incident: Incident, now: float, period: float, whole: bool = False) -> Chart:
    """The incident's first sensor and its band, as the incident's page draws them."""
    chart = _chart(db, incident.sensors[0], incident, _window(incident, now, period, whole), POINTS)
    return _with_band(db, chart, incident, now, period, POINTS)


def for_incident(
    db: Db, incident: Incident, now: float, period: float, whole: bool
) -> tuple[Chart | None, list[RelatedSensor], int]:
    """The main chart, the related sensors shown, and how many more there are."""
    window, related = _window(incident, now, period, whole), _related(db, incident)
    if not incident.sensors:
        return None, [], 0
    main, shown = main_chart(db, incident, now, period, whole), []
    found = [main, *(_chart(db, name, incident, window, SMALL_POINTS) for name in related[1:MOST_RELATED])]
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
    return _as_evidence(db, found, incident, period), shown, len(related) - len(found)


def for_sensor(
    db: Db, folder: Path, liveness: Liveness, sensor: Sensor, start: float, end: float, incidents: list[Incident]
) -> Chart:
    """Where no model gives a band, the estimates that were stored during incidents stand in."""
    readings = series.of(db, sensor.name, start, end, POINTS)
    expected = band.of(db, folder, liveness, sensor.name, readings, POINTS)
    if expected is None and not readings.step:
        expected = series.expected(db, sensor.name, start, end, POINTS)
    frame = charts.frame_of_readings(start, end, readings, expected)
    return Chart(sensor, frame, readings, expected or None, (), tuple(incidents))


def sparkline(db: Db, sensor: Sensor, now: float, period: float) -> Chart:
    start = now - SPARK_ROWS * period
    readings = series.of(db, sensor.name, start, now, SPARK_POINTS)
    return Chart(sensor, charts.frame_around(start, now, [readings]), readings)
