"""Deleting a sensor, or its readings of a span of time."""

from collections import deque
from dataclasses import dataclass

from iotcad.store.db.database import Db
from iotcad.store.records import clusters, node, renames, totals, verdicts
from iotcad.store.times import EARLIEST, LATEST, ms
from iotcad.store.timeseries import means, packing, readings, retention
from iotcad.store.writing import mentions
from iotcad.store.writing.inbox import Request, RequestOutcome
from iotcad.text import counted


@dataclass(frozen=True)
class Loss:
    """What a deletion takes."""

    readings: int
    verdicts: tuple[int, ...]  # the ids of those that name no other sensor, and lie within the span

    def __str__(self) -> str:
        return f"{counted(self.readings, 'reading')} and {counted(len(self.verdicts), 'verdict')}"


def loss(db: Db, name: str, since: float | None, until: float | None) -> Loss:
    """Both ends of the span are inclusive, and None leaves an end open. Raises NotFound for an unknown sensor."""
    node.require_sensor(db, name)
    reader = readings.Reader(db, name)
    count = sum(reader.extent(day)[0] for day in readings.days(db, name, since, until))
    within = []
    for verdict in verdicts.find(db, sensor=name, since=since, until=until):
        incident = verdict.incident
        starts_within = since is None or incident.started_at >= since
        ends_within = until is None or (incident.ended_at is not None and incident.ended_at <= until)
        if incident.sensors == (name,) and starts_within and ends_within:
            within.append(incident.id)
    return Loss(count, tuple(within))


def delete(db: Db, request: Request) -> RequestOutcome:
    """Serves a request with a `sensor`, and with `since` or `until` for a span."""
    name, since, until = str(request.arguments["sensor"]), request.arguments["since"], request.arguments["until"]
    lost = loss(db, name, since, until)
    for number in lost.verdicts:
        totals.note_deletion(db, number)
        verdicts.delete(db, number)
    if since is None and until is None:
        mentions.substitute(db, name, None)
        renames.forget(db, name)
        remove_rows(db, name)
    else:
        delete_span(db, name, since, until)
    result = {"sensor": name, "readings": lost.readings, "verdicts": len(lost.verdicts)}
    return RequestOutcome(True, f"Deleted {lost} of {name}.", result)


def delete_span(db: Db, name: str, since: float | None, until: float | None) -> None:
    """Deletes a sensor's readings, means and estimates, and corrects the extremes of the days that keep some."""
    sensor = node.sensor_ids(db, [name])[name]
    packing.pack_recent(db, [sensor])
    for day, midnight, first, last in readings.days(db, name, since, until):
        deque(retention.delete_readings(db, day, first, last), maxlen=0)
        left = readings.scan(db, name, midnight / 1000, midnight / 1000 + 86399.999)
        extremes = [float(extreme) for _, values in left for extreme in (values.min(), values.max())]
        if extremes:
            db.execute("update _days set low = ?, high = ? where id = ?", (min(extremes), max(extremes), day))
        else:
            db.execute("delete from _days where id = ?", (day,))
    means.delete(db, sensor, name, since, until)
    start, end = ms(EARLIEST if since is None else since), ms(LATEST if until is None else until)
    db.execute("delete from _estimates where sensor = ? and ms between ? and ?", (sensor, start, end))


def remove_rows(db: Db, name: str) -> None:
    """Deletes a sensor's own row, and every row that refers to it."""
    sensor = node.sensor_ids(db, [name])[name]
    delete_span(db, name, None, None)
    clusters.remove(db, name)
    for table in ("_involved", "_coverage", "_unscored", "_maintenance", "_health"):
        db.execute(f"delete from {table} where sensor = ?", (sensor,))
    db.execute("delete from _sensors where id = ?", (sensor,))
