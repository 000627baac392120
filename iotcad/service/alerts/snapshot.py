"""The present state of a node, for a receiver that keeps it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from iotcad.detect.records import Estimate, Incident, Kind
from iotcad.store.db.database import Db
from iotcad.store.queries import overview
from iotcad.store.queries.sensor_states import SensorState
from iotcad.store.records import coverage
from iotcad.store.records.verdicts import Verdict
from iotcad.store.timeseries import series

FRESH_ROWS, FRESH_SECONDS = 2, 5.0  # an estimate older than their sum is withdrawn


@dataclass(frozen=True)
class SensorSummary:
    """Each watched sensor, as the log has it."""

    states: Mapping[str, SensorState] = field(default_factory=dict)
    units: Mapping[str, str | None] = field(default_factory=dict)
    estimable: Sequence[str] = ()  # the faulty sensors that a sound peer can still estimate
    period: float = overview.DEFAULT_PERIOD


@dataclass(frozen=True)
class Snapshot:
    sensors: Sequence[str]
    incidents: Sequence[Incident]  # those that the route has been told of, and that are open
    summary: SensorSummary
    estimates: Sequence[Estimate]


def summary(db: Db, folder: Path, incidents: Sequence[Incident]) -> SensorSummary:
    liveness = overview.liveness(db, folder)
    found = overview.sensor_health(db, liveness, [Verdict(incident) for incident in incidents])
    states = {it.sensor.name: it.state for it in found}
    sound = {name for name, state in states.items() if state.is_normal or state is SensorState.EVENT}
    faulty = [name for incident in incidents if incident.kind is Kind.SDA for name in incident.sensors]
    peers = coverage.peers(db) if faulty else {}
    estimable = [name for name in faulty if sound.intersection(peers.get(name, ()))]
    return SensorSummary(states, {it.sensor.name: it.sensor.unit for it in found}, estimable, liveness.period)


def estimates(db: Db, known: SensorSummary, now: float) -> list[Estimate]:
    since = now - FRESH_ROWS * known.period - FRESH_SECONDS
    return [found for name in known.estimable if (found := series.last_estimate(db, name, since, now))]
