"""One word for how each sensor is doing, for the command line, the dashboard, the API and MQTT alike."""

from collections.abc import Iterable
from enum import StrEnum

import numpy as np

from iotcad.detect.records import Fault, Incident, Kind, Role
from iotcad.store.db.database import Db
from iotcad.store.records.coverage import Judged
from iotcad.store.timeseries import readings

SILENT_ROWS, SILENT_SECONDS = 12, 10.0  # no shorter pause is a silence
SILENT_GAPS = 3.0  # times the longest of a sensor's last RECENT_READINGS pauses
RECENT_READINGS = 100


class SensorState(StrEnum):
    """The most urgent first."""

    EVENT = "event"
    FAULTY = "faulty"
    UNDETERMINED = "undetermined"
    SILENT = "silent"
    MAINTENANCE = "maintenance"
    LEARNING = "learning"
    ALONE = "judged alone"
    BY_PEERS = "judged by peers"
    OFF = "off"  # its equipment does not run
    NOT_CHECKED = "not checked"  # it is a setpoint, a command or a state
    REMOVED = "removed"

    @property
    def is_normal(self) -> bool:
        """A model checks the sensor, and finds nothing."""
        return self in (SensorState.ALONE, SensorState.BY_PEERS)

    @property
    def is_excused(self) -> bool:
        """No model checks the sensor, and that is as it should be."""
        return self in (SensorState.MAINTENANCE, SensorState.OFF, SensorState.NOT_CHECKED)


_BY_KIND = {Kind.UNDETERMINED: SensorState.UNDETERMINED, Kind.EA: SensorState.EVENT, Kind.SDA: SensorState.FAULTY}
_BY_JUDGED = {Judged.BY_PEERS: SensorState.BY_PEERS, Judged.ALONE: SensorState.ALONE}


def most_severe(incidents: Iterable[Incident]) -> dict[str, Incident]:
    """Each sensor's most severe incident: a fault, else an event, else an undetermined verdict."""
    ranked = sorted(incidents, key=lambda it: list(_BY_KIND).index(it.kind))
    return {name: incident for incident in ranked for name in incident.sensors}


def state_of(
    incident: Incident | None, judged: Judged, silent: bool, role: Role, off: bool, in_maintenance: bool
) -> SensorState:
    """An open verdict counts before `off`, so that a fault does not vanish each night."""
    if in_maintenance:
        return SensorState.MAINTENANCE
    if incident and incident.fault is not Fault.DROPOUT:
        return _BY_KIND[incident.kind]
    if role.is_input:
        return SensorState.NOT_CHECKED
    if incident:
        return SensorState.SILENT
    if off:
        return SensorState.OFF
    return SensorState.SILENT if silent else _BY_JUDGED.get(judged, SensorState.LEARNING)


def shortest_silence(period: float) -> float:
    """No shorter pause, in seconds, counts as a silence."""
    return max(SILENT_ROWS * period, SILENT_SECONDS)


def has_fallen_silent(db: Db, sensor: str, last: float, now: float, period: float) -> bool:
    """By its own recent intervals. The detector waits longer before it blames a sensor that no model knows."""
    if now - last <= shortest_silence(period):
        return False
    pauses = np.diff(readings.last_times(db, sensor, RECENT_READINGS + 1))
    return bool(now - last > SILENT_GAPS * pauses.max(initial=0))
