"""Maintenance windows: the times when somebody worked on a sensor, or is going to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from iotcad.errors import IotcadError
from iotcad.store.db.database import Db, NotFound, format_of
from iotcad.store.records import node
from iotcad.store.times import EARLIEST, LATEST, iso

FIRST_FORMAT = 3  # of the database; an older log has no windows
MAX_NOTE = 500  # characters
MAX_ID = 2**63 - 1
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
        select m.id, s.name, m.started_at, m.ended_at, m.calibrated, m.note, m.step
        from _maintenance m join _sensors s on s.id = m.sensor
        where s.name = coalesce(?, s.name) and m.ended_at >= ? and m.started_at <= ?
        order by m.started_at, m.id, s.name"""
    return [
        Window(number, name, first, last, bool(calibrated), note, step)
        for number, name, first, last, calibrated, note, step in db.execute(select, (sensor, start, end))
    ]


def check(start: float, end: float, note: str | None) -> None:
    """Raises IotcadError unless these can be a window's."""
    if not (EARLIEST <= start <= LATEST and EARLIEST <= end <= LATEST):
        raise IotcadError("a window must lie between the years 1900 and 2200")
    if end < start:
        raise IotcadError(f"the window ends at {iso(end)}, before it starts at {iso(start)}")
    if note and len(note) > MAX_NOTE:
        raise IotcadError(f"the note has {len(note)} characters; the limit is {MAX_NOTE}")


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
            db.execute("insert into _maintenance values (?, ?, ?, ?, ?, ?, null)", row)
            added.append(Window(number, name, start, end, calibrated, note))
    if added:
        node.set_note(db, LAST_ID, number)
    return added


def remove(db: Db, number: int) -> None:
    """Takes a visit out of the log. Its id is never used again."""
    if not (0 <= number <= MAX_ID and db.execute("delete from _maintenance where id = ?", (number,)).rowcount):
        raise NotFound(f"there is no maintenance window {number}; `iotcad maintenance list` lists them")
