"""The answer to "is anything wrong now?", for `iotcad status`, the dashboard and the API alike."""

import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import Any

from iotcad.detect.records import Kind, Role, Sensor
from iotcad.store.db import lock, outage
from iotcad.store.db.database import Db
from iotcad.store.queries import sensor_states
from iotcad.store.queries.sensor_states import SensorState
from iotcad.store.records import clusters, coverage, maintenance, node, trainings, verdicts
from iotcad.store.records.coverage import Judged
from iotcad.store.times import duration, iso, iso_or_none
from iotcad.store.timeseries import readings
from iotcad.text import counted, listed

STALE_AFTER = 30.0  # seconds without a heartbeat, which comes every few
DAMAGE_SHOWN_FOR = 7 * 86400.0  # seconds
GAPS_SHOWN = 5
DEFAULT_PERIOD = 60.0  # seconds; only sizes the charts of a log that no daemon has run on


class State(StrEnum):
    WATCHING = "watching"
    LEARNING = "learning"
    STARTING = "starting"
    STALLED = "stalled"  # a daemon holds the lock, but its heartbeat has stopped
    STOPPED = "stopped"
    REPLAYING = "replaying"
    REPLAYED = "replayed"


@dataclass(frozen=True)
class SensorHealth:
    sensor: Sensor
    state: SensorState
    time: float | None
    value: float | None
    source: str | None
    cluster: int | None
    alone: bool
    incident: int | None
    muted_until: float | None
    detail: str | None  # more about the state, in a few words
    role: Role

    @property
    def role_given(self) -> bool:
        """Whether the config gives the role. Otherwise it is inferred from the source, the unit or the values."""
        return self.sensor.role is not None

    @property
    def condition(self) -> str:
        """The state in release 1's words, where it has one for it."""
        if self.state is SensorState.SILENT and self.incident is not None:
            return "faulty"
        if self.state in (SensorState.SILENT, SensorState.NOT_CHECKED) and self.time is None:
            return "no data"
        return "ok" if self.state.is_normal or self.state is SensorState.NOT_CHECKED else str(self.state)

    def public(self) -> dict[str, Any]:
        described = {"sensor": self.sensor.name, "unit": self.sensor.unit, "location": self.sensor.location}
        role = {"role_given": self.role_given, "valid_when": self.sensor.valid_when}
        times = {"time": iso_or_none(self.time), "muted_until": iso_or_none(self.muted_until)}
        return vars(self) | described | role | times | {"condition": self.condition}


@dataclass(frozen=True)
class Liveness:
    state: State
    now: float  # the wall clock on a live node; else the last moment that the log knows
    pid: int | None
    status: node.NodeStatus | None
    cannot_write: outage.OutageCause | None  # why a stalled daemon cannot write, if that is its trouble

    @property
    def running(self) -> bool:
        return self.state in (State.WATCHING, State.LEARNING)

    @property
    def period(self) -> float:
        return self.status.period if self.status else DEFAULT_PERIOD


@dataclass(frozen=True)
class Overview(Liveness):
    summary: str
    open: list[verdicts.Verdict]
    sensors: list[SensorHealth]
    last_training: trainings.Training | None
    gaps: list[node.Gap]
    warnings: list[str]
    database_bytes: int

    def public(self) -> dict[str, Any]:
        """What only a running daemon can know is left empty when none runs."""
        status, live = self.status, self.status if self.running else None
        planned = live and live.next_training
        return {
            "state": self.state,
            "running": self.running,
            "summary": self.summary,
            "pid": self.pid,
            "heartbeat": status and iso(status.time),
            "started_at": live and iso(live.started_at),
            "simulated": bool(status and status.simulated),
            "period": status and status.period,
            "model": status and status.generation,
            "learning": live and live.learning and asdict(live.learning),
            "training": live and live.training and asdict(live.training),
            "next_training": planned and asdict(planned) | {"time": iso(planned.time)},
            "last_training": self.last_training and self.last_training.public(),
            "open": [verdict.public() for verdict in self.open],
            "sources": [asdict(it) | {"last_reading": iso_or_none(it.last_reading)} for it in self.sources()],
            "sensors": [health.public() for health in self.sensors],
            "counters": status.counters if status else {},
            "gaps": [
                {"started_at": iso(start), "ended_at": iso(end), "cause": cause} for start, end, cause in self.gaps
            ],
            "warnings": self.warnings,
            "database_bytes": self.database_bytes,
        }

    def sources(self) -> list[node.SourceStatus]:
        """A source's last known state is not its state once the daemon is gone."""
        known, lapsed = self.status.sources if self.status else (), "unknown" if self.pid else "stopped"
        return [source if self.running else replace(source, state=lapsed, detail="") for source in known]


def _state_of(db: Db, folder: Path) -> tuple[State, node.NodeStatus | None, int | None]:
    """The node's state, its last heartbeat, and the daemon's process id."""
    status, holder = node.last_status(db), lock.holder(folder)
    if holder is None or holder.role not in ("daemon", "replay"):
        return State.REPLAYED if node.note(db, "role") == "replay" else State.STOPPED, status, None
    if holder.role == "replay":
        return State.REPLAYING, status, holder.pid
    locked_at = (folder / lock.NAME).stat().st_mtime
    if status is None or abs(time.time() - status.time) > STALE_AFTER:
        return State.STARTING if abs(time.time() - locked_at) < STALE_AFTER else State.STALLED, status, holder.pid
    return State.LEARNING if status.generation is None else State.WATCHING, status, holder.pid


def liveness(db: Db, folder: Path) -> Liveness:
    state, status, pid = _state_of(db, folder)
    if cause := outage.announced(folder):
        return Liveness(State.STALLED, time.time(), pid, status, cause)
    last = readings.last_time(db) if pid is None or state is State.REPLAYING else None
    return Liveness(state, time.time() if last is None else last, pid, status, None)


def sensor_health(
    db: Db, at: Liveness, open_verdicts: list[verdicts.Verdict], only: Sequence[Sensor] = ()
) -> list[SensorHealth]:
    latest, sources, muted = readings.latest(db), node.sources(db), node.muted(db, time.time())
    cluster_of = {name: cluster for cluster in clusters.current(db) for name in cluster.sensors}
    incident_of = sensor_states.most_severe(
        verdict.corrected for verdict in open_verdicts if not verdict.is_false_alarm
    )
    watched = node.sensors(db)
    names = {sensor.name for sensor in watched}
    faulty = {
        name for verdict in open_verdicts if verdict.incident.kind is Kind.SDA for name in verdict.incident.sensors
    }
    judged_of = coverage.judged(db, names - faulty) if at.status and at.status.generation else {}
    roles, visited = node.roles(db), {window.sensor for window in maintenance.windows(db, None, at.now, at.now)}
    stopped = {name for name, (_, value) in latest.items() if value <= 0 and name in names}
    found = []
    for sensor in only or watched or node.sensors(db, everyone=True):
        name = sensor.name
        incident, own, (last, value) = incident_of.get(name), cluster_of.get(name), latest.get(name, (None, None))
        judged = judged_of.get(name, Judged.NOT_YET)
        # A model knows its sensors' usual intervals, and reports their silence as a dropout.
        silent = last is None or (
            judged is Judged.NOT_YET and sensor_states.has_fallen_silent(db, name, last, at.now, at.period)
        )
        role, verdict = roles.get(name, Role.MEASUREMENT), incident.id if incident else None
        state = sensor_states.state_of(incident, judged, silent, role, sensor.valid_when in stopped, name in visited)
        # Until a node watches some sensor, those that were only imported may yet be discovered.
        if name not in names and (names or name in sources):
            state = SensorState.REMOVED
        cluster, alone = (own.id, own.alone) if own else (None, False)
        detail = _detail(sensor, state, last, at.status)
        found.append(
            SensorHealth(
                sensor, state, last, value, sources.get(name), cluster, alone, verdict, muted.get(name), detail, role
            )
        )
    return found


def _detail(sensor: Sensor, state: SensorState, last: float | None, status: node.NodeStatus | None) -> str | None:
    if state in (SensorState.SILENT, SensorState.NOT_CHECKED) and last is None:
        return "never reported"
    if state is SensorState.OFF:
        return f"until {sensor.valid_when} is above 0"
    if state is SensorState.LEARNING and status and sensor.name in status.new_sensors:
        progress = status.new_sensors[sensor.name]
        return f"{progress.rows:,} of {progress.needed:,} rows"
    return None


def _never_reported(at: Liveness, sensors: Sequence[SensorHealth]) -> list[str]:
    """A warning, once the daemon has run long enough to have heard from every sensor."""
    # A state that is logged on change may have had nothing to say, unless another sensor waits for it.
    switches = {health.sensor.valid_when for health in sensors}
    unheard = [health for health in sensors if health.time is None]
    names = [own.sensor.name for own in unheard if own.state is SensorState.SILENT or own.sensor.name in switches]
    if not (names and at.running and at.status):
        return []
    if at.now - at.status.started_at <= sensor_states.shortest_silence(at.period):
        return []
    if len(names) == 1:
        return [f"{names[0]} has never reported; check its `field` in the config against `iotcad probe`"]
    return [f"{listed(names)} have never reported; check each `field` in the config against `iotcad probe`"]


def _summary(at: Liveness, count: int) -> str:
    state, status, pid = at.state, at.status, at.pid
    sensors = counted(count, "sensor")
    last_seen = f" It was last heard from at {iso(round(status.time))}." if status else ""
    if at.cannot_write:
        return f"The daemon cannot write to its log: {at.cannot_write}. Detection and alerts go on.{last_seen}"
    if status and state is State.WATCHING:
        return f"Watching {sensors} with model {status.generation}."
    if status and state is State.LEARNING:
        if status.training:
            outlook = f"the first training is {status.training.fraction:.0%} done"
        elif status.learning and status.learning.seconds_left:
            outlook = f"about {duration(status.learning.seconds_left)} to go"
        elif status.learning and status.learning.rows < status.learning.needed:
            outlook = "waiting for readings"
        else:
            outlook = "no model yet"
        return f"Learning {sensors}: {outlook}. Dropouts and impossible values are reported already."
    return {
        State.STARTING: "The daemon is starting.",
        State.STALLED: f"The daemon (process {pid}) is stuck, or cannot write to its log.{last_seen}",
        State.STOPPED: f"The daemon is not running, so nothing is being watched.{last_seen}",
        State.REPLAYING: f"A recording of {sensors} is being replayed.",
        State.REPLAYED: f"The log of a replayed recording of {sensors}.",
    }[state]


def take(db: Db, folder: Path) -> Overview:
    it, open_verdicts = liveness(db, folder), verdicts.find(db, only_open=True)
    sensors = sensor_health(db, it, open_verdicts)
    warnings = list(it.status.warnings) if it.status and it.pid else []
    warnings += _never_reported(it, sensors)
    if (damage := node.note(db, "damage")) and time.time() - damage["time"] < DAMAGE_SHOWN_FOR:
        warnings.append(damage["message"])
    (size,) = db.execute("select page_count * page_size from pragma_page_count, pragma_page_size").fetchone()
    return Overview(
        **vars(it),
        summary=_summary(it, sum(health.state is not SensorState.REMOVED for health in sensors)),
        open=open_verdicts,
        sensors=sensors,
        last_training=trainings.last(db),
        gaps=node.gaps(db, GAPS_SHOWN),
        warnings=warnings,
        database_bytes=size,
    )
