"""Maintenance windows: the times when somebody worked on a sensor, or is going to."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from iotcad.detect.health.records import Visit
from iotcad.detect.records import Incident
from iotcad.detect.rules.maintenance import as_incident
from iotcad.errors import UsageError
from iotcad.store.db.database import Db, NotFound, format_of
from iotcad.store.records import node
from iotcad.store.times import EARLIEST, LATEST, iso

FIRST_FORMAT = 3  # of the database; an older log has no windows
MAX_NOTE = 500  # characters
REPAIR = "Nobody logged this repair: the sensor jumped back to agreement with its peers."
LAST_ID = "last maintenance"  # a note's key


@dataclass(frozen=True)
class Window:
    """One sensor's part of a visit. Both ends are inclusive, in seconds since 1970."""

    id: int  # of the visit, which the windows of its sensors share
    sensor: str
    start: float
    end: float
    calibrated: bool = False  # the sensor is known to be right at the end
    note: str | None = None
    step: float | None = None  # by how much its readings moved against its peers, once that has been measured
    settled: Mapping[str, list[float]] = field(default_factory=dict, compare=False)  # see the table

    def visit(self, period: float = 0.0) -> Visit:
        """For the time scale of that period."""
        settled_at, shift = self.settled.get(f"{period:g}", (None, 0.0))
        return Visit(self.sensor, self.start, self.end, self.calibrated, settled_at, shift or 0.0)

    def public(self) -> dict[str, Any]:
        """As the `maintenance` view shows it."""
        return {
            "id": self.id,
            "sensor": self.sensor,
            "started_at": iso(self.start),
            "ended_at": iso(self.end),
            "calibrated": self.calibrated,
            "step": self.step,
            "note": self.note,
        }


def windows(db: Db, sensor: str | None = None, start: float = -math.inf, end: float = math.inf) -> list[Window]:
    """The windows that overlap a span of time, of one sensor or of all, the earliest first."""
    if format_of(db) < FIRST_FORMAT:
        return []
    select = """
        select m.id, s.name, m.started_at, m.ended_at, m.calibrated, m.note, m.step, m.settled
        from _maintenance m join _sensors s on s.id = m.sensor
        where s.name = coalesce(?, s.name) and m.ended_at >= ? and m.started_at <= ?
        order by m.started_at, m.id, s.name"""
    rows = db.execute(select, (sensor, start, end))
    return [
        Window(number, name, first, last, bool(calibrated), note, step, json.loads(settled))
        for number, name, first, last, calibrated, note, step, settled in rows
    ]


def latest(db: Db, sensor: str | None = None, limit: int = 50) -> list[Window]:
    """The last windows of one sensor or of all, the newest first."""
    return windows(db, sensor)[::-1][:limit]


def shifts(db: Db, period: float, start: float, end: float) -> list[Incident]:
    """The levels that calibrations have made normal on a time scale, in the form of accepted incidents."""
    visits = [window.visit(period) for window in windows(db, start=start, end=end)]
    return [as_incident(visit, period) for visit in visits if visit.shift]


def check(start: float, end: float, note: str | None) -> None:
    """Raises UsageError unless these can be a window's."""
    if not (EARLIEST <= start <= LATEST and EARLIEST <= end <= LATEST):
        raise UsageError("a window must lie between the years 1900 and 2200")
    if end < start:
        raise UsageError(f"the window ends at {iso(end)}, before it starts at {iso(start)}")
    if note and len(note) > MAX_NOTE:
        raise UsageError(f"the note has {len(note)} characters; the limit is {MAX_NOTE}")


def add(
    db: Db, sensors: Sequence[str], start: float, end: float, calibrated: bool = False, note: str | None = None
) -> list[Window]:
    """Logs a visit, and returns its new windows. A window of the same sensor and span is updated instead."""
    check(start, end, note)
    for name in sensors:
        node.require_sensor(db, name)
    number, added = (node.note(db, LAST_ID) or 0) + 1, []
    update = """update _maintenance set calibrated = ?, note = coalesce(?, note)
        where sensor = ? and started_at = ? and ended_at = ?"""
    for name, key in node.sensor_ids(db, sensors).items():
        if not db.execute(update, (calibrated, note, key, start, end)).rowcount:
            row = (number, key, start, end, calibrated, note)
            db.execute("insert into _maintenance values (?, ?, ?, ?, ?, ?, null, '{}')", row)
            added.append(Window(number, name, start, end, calibrated, note))
    if added:
        node.set_note(db, LAST_ID, number)
    return added


def settle(db: Db, visit: Visit, period: float) -> None:
    """Keeps the level that an engine has measured after a visit. One that is not in the log yet was a repair."""
    if (visit.start, visit.end) not in [(window.start, window.end) for window in windows(db, visit.sensor)]:
        add(db, [visit.sensor], visit.start, visit.end, note=REPAIR)
    update = """update _maintenance set settled = json_patch(settled, ?)
        where sensor = (select id from _sensors where name = ?) and started_at = ? and ended_at = ?"""
    settled = node.to_json({f"{period:g}": [visit.settled_at, visit.shift]})
    db.execute(update, (settled, visit.sensor, visit.start, visit.end))


def require(db: Db, number: int) -> None:
    if all(window.id != number for window in windows(db)):
        raise NotFound(f"there is no maintenance window {number}; `iotcad maintenance list` lists them")


def remove(db: Db, number: int) -> None:
    """Takes a visit out of the log. Its id is never used again."""
    require(db, number)
    db.execute("delete from _maintenance where id = ?", (number,))
