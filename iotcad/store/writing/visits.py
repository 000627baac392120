"""The request that logs or removes maintenance windows, and closes the verdicts in them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from iotcad.detect.findings.relations import devices
from iotcad.detect.incidents.explain import conclude
from iotcad.detect.records import Ending, Incident, Kind
from iotcad.detect.rules.maintenance import SETTLING_ROWS, ends
from iotcad.errors import UsageError
from iotcad.store.db.database import Db, NotFound
from iotcad.store.records import maintenance, node, verdicts
from iotcad.store.records.maintenance import Window
from iotcad.store.writing.inbox import Request, RequestOutcome
from iotcad.text import counted, listed, literal, wildcards


class Directory:
    """Finds the sensors of a visit among those of a log."""

    def __init__(self, db: Db) -> None:
        self._db, self._sensors = db, {sensor.name: sensor for sensor in node.sensors(db, everyone=True)}

    def visit(
        self,
        names: Sequence[str],
        device: str | None,
        location: str | None,
        start: float,
        end: float,
        calibrated: bool,
        note: str | None,
    ) -> dict[str, Any]:
        """An item for the list `add` of a request, for all these sensors together. A name may be a pattern."""
        if not (names or device or location):
            raise UsageError("name a sensor, a device or a location")
        maintenance.check(start, end, note)
        sensors = [name for word in names for name in self._named(word)]
        if device:
            sensors += self._group("device", device, devices(list(self._sensors.values())))
        if location:
            sensors += self._group("location", location, {name: own.location for name, own in self._sensors.items()})
        note = literal(note) if note else None
        return {"sensors": sensors, "start": start, "end": end, "calibrated": calibrated, "note": note}

    def _named(self, word: str) -> list[str]:
        found = [word] if word in self._sensors else list(filter(wildcards([word]).match, self._sensors))
        return found or [node.require_sensor(self._db, word).name]

    def _group(self, kind: str, word: str, groups: Mapping[str, str | None]) -> list[str]:
        pattern = wildcards([word])
        if found := [name for name, group in groups.items() if group and pattern.match(group)]:
            return found
        known = sorted(set(filter(None, groups.values())))
        hint = f"there are {listed(known, 10)}" if known else f"give sensors a `{kind}` in the config"
        raise NotFound(f"there is no {kind} {word[:200]!r}; {hint}")


def serve(db: Db, request: Request) -> RequestOutcome:
    """Serves a request with the list `add`, or with the id `remove`."""
    if (number := request.arguments.get("remove")) is not None:
        maintenance.remove(db, int(number))
        return RequestOutcome(True, f"Maintenance window {number} is removed.", {"removed": number})
    added: list[Window] = []
    for visit in request.arguments["add"]:
        span = float(visit["start"]), float(visit["end"])
        added += maintenance.add(db, list(map(str, visit["sensors"])), *span, bool(visit["calibrated"]), visit["note"])
    closed, ids = close_verdicts(db), list(dict.fromkeys(window.id for window in added))
    message = f"Logged {counted(len(ids), 'new maintenance window')}"
    message += f" for {counted(len({window.sensor for window in added}), 'sensor')}" * bool(added)
    message += f", and closed {counted(len(closed), 'verdict')}." if closed else "."
    return RequestOutcome(True, message, {"ids": ids, "closed": closed})


def close_verdicts(db: Db) -> list[int]:
    """Ends the verdicts whose sensors were all in maintenance, and returns their ids. An accepted one stays so."""
    if (status := node.last_status(db)) is None:
        return []
    by_sensor: dict[str, list[Window]] = {}
    for window in maintenance.windows(db, end=max(status.time, verdicts.last_detection(db))):
        by_sensor.setdefault(window.sensor, []).append(window)
    found: dict[int, Incident] = {}
    for name, own in by_sensor.items():
        span = own[0].start, max(window.end for window in own) + SETTLING_ROWS * status.period
        for verdict in verdicts.find(db, sensor=name, since=span[0], until=span[1]):
            found[verdict.incident.id] = verdict.incident
    closed = []
    for incident in found.values():
        causes = [_cause(incident, by_sensor.get(name, []), status.period) for name in incident.sensors]
        if all(causes) and incident.ending not in (Ending.MAINTENANCE, Ending.ACCEPTED):
            last = min(max(window.end for window in causes if window), status.time)
            ended_at = max(last, incident.detected_at) if incident.ended_at is None else incident.ended_at
            explanation = conclude(incident.explanation, Ending.MAINTENANCE)
            closed.append(replace(incident, ended_at=ended_at, ending=Ending.MAINTENANCE, explanation=explanation))
    verdicts.save(db, closed)
    return sorted(incident.id for incident in closed)


def _cause(incident: Incident, windows: Sequence[Window], period: float) -> Window | None:
    facts = incident.started_at, incident.detected_at, incident.kind is Kind.SDA, period
    during = (window for window in windows if incident.ended_at is None or window.start <= incident.ended_at)
    return next((window for window in during if ends(window.visit(), *facts)), None)
