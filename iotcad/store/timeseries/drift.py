"""Assesses the health of a log's sensors from its hourly means."""

import math
from collections import deque
from collections.abc import Sequence

from iotcad.detect.health.advice import rank
from iotcad.detect.health.assess import DEFAULTS, assess
from iotcad.detect.health.records import DAY, HOUR, Health
from iotcad.detect.records import Role, Sensor
from iotcad.store.db.database import Db, format_of
from iotcad.store.records import health, maintenance, node, verdicts
from iotcad.store.timeseries import means, readings

LONGEST_HISTORY = 5 * 365 * DAY  # it bounds the memory
MOST_SENSORS = 300  # that are compared with each other; neighbours by location, and then by name, stay together


def last_hour(db: Db) -> float:
    """The end of the hour that has the last reading."""
    return math.ceil((readings.last_time(db) or 0.0) / HOUR) * HOUR


def is_due(db: Db) -> bool:
    """Whether an assessment can say anything: the history is long enough, or there is an earlier one to replace."""
    end = last_hour(db)
    length = end - (means.first_time(db, end - LONGEST_HISTORY) or end)
    return length >= (DEFAULTS.least_days - 1) * DAY or health.assessed_at(db) is not None


def of_sensors(db: Db, sensors: Sequence[Sensor], end: float) -> list[Health]:
    """Their health as of the hour that ends at `end`, the worst first."""
    start = means.first_time(db, end - LONGEST_HISTORY) or end
    roles = {}
    if format_of(db) >= node.ROLES_FORMAT:
        roles = {name: Role(role) for name, role in db.execute("select sensor, role from sensors")}
    visits = [window.visit() for window in maintenance.windows(db)]
    unended = [verdict.corrected for verdict in verdicts.find(db, only_open=True) if not verdict.is_false_alarm]
    faults = {name: incident.fault for incident in unended if incident.fault for name in incident.sensors}
    ordered, found = sorted(sensors, key=lambda sensor: (sensor.location or "", sensor.name)), []
    parts = math.ceil(len(ordered) / MOST_SENSORS)
    for part in range(parts):
        section = ordered[len(ordered) * part // parts : len(ordered) * (part + 1) // parts]
        hours = means.read(db, [sensor.name for sensor in section], start, end)
        found += assess(hours, section, roles, visits, faults)
    return sorted(found, key=rank)


def of_log(db: Db, end: float) -> list[Health]:
    """Of the watched sensors, or of all if none is watched, as in a log that has only had imports."""
    return of_sensors(db, node.sensors(db) or node.sensors(db, everyone=True), end)


def listed(db: Db, curves: bool = False) -> list[Health]:
    """The stored assessment. A log of an older format has none, and is assessed now."""
    return health.current(db, curves) if format_of(db) >= health.FIRST_FORMAT else of_log(db, last_hour(db))


def refresh(db: Db) -> None:
    """Brings the means and the stored assessment up to date at once, which takes too long for a daemon's loop."""
    if is_due(db):
        deque(means.sweep(db), maxlen=0)
        health.save(db, of_log(db, last_hour(db)), last_hour(db))
