"""The verdict log, the operator's labels, and the estimates that stand in for a faulty sensor."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

from iotcad.detect.incidents.normal import is_learned
from iotcad.detect.records import Ending, Estimate, Fault, Incident, Kind
from iotcad.detect.rules.maintenance import as_incident
from iotcad.errors import IotcadError, UsageError
from iotcad.store.db.database import Db, NotFound, format_of
from iotcad.store.records import maintenance, node
from iotcad.store.times import iso, iso_or_none, ms

MAX_CATEGORY = 200  # characters
MAX_ID = 2**63 - 1
HIGHEST_ID = "highest verdict"  # a note's key: the highest id at the last deletion
CONFIDENCE_FORMAT = 3  # the first format of the database that has this column

_FIXED = ("id", "detected_at")
_CHANGING = (
    *("kind", "sensors", "cluster", "fault", "started_at", "ended_at", "ending"),
    *("score", "explanation", "model", "votes", "memo", "confidence"),
)
_FIELDS = _FIXED + _CHANGING
_UPSERT = f"""
    insert into _incidents ({", ".join(_FIELDS)}) values ({", ".join(f":{name}" for name in _FIELDS)})
    on conflict (id) do update set {", ".join(f"{name} = excluded.{name}" for name in _CHANGING)}"""


class Label(StrEnum):
    CONFIRMED = "confirmed"
    FALSE_ALARM = "false alarm"
    WRONG_KIND = "wrong kind"  # something was wrong, but an EA was an SDA or the other way round


_CORRECTED_KIND = f"""case when label is not '{Label.WRONG_KIND}' then kind
    when kind = '{Kind.EA}' then '{Kind.SDA}' when kind = '{Kind.SDA}' then '{Kind.EA}' else kind end"""


@dataclass(frozen=True)
class Verdict:
    """An incident, and what the operator made of it."""

    incident: Incident
    label: Label | None = None
    category: str | None = None  # free text, such as "fire"
    labelled_at: float | None = None

    @property
    def assessment(self) -> str:
        return ": ".join(filter(None, (self.label, self.category)))

    @property
    def is_false_alarm(self) -> bool:
        return self.label is Label.FALSE_ALARM

    @property
    def corrected(self) -> Incident:
        """The incident with the other kind, if the operator has called its kind wrong."""
        other = {Kind.EA: Kind.SDA, Kind.SDA: Kind.EA}.get(self.incident.kind)
        if self.label is not Label.WRONG_KIND or other is None:
            return self.incident
        return replace(self.incident, kind=other, fault=None, confidence=None)

    def public(self) -> dict[str, Any]:
        """As the `verdicts` view shows it."""
        incident = self.incident
        return {
            "id": incident.id,
            "kind": incident.kind,
            "sensors": list(incident.sensors),
            "cluster": incident.cluster,
            "fault": incident.fault,
            "started_at": iso(incident.started_at),
            "detected_at": iso(incident.detected_at),
            "ended_at": iso_or_none(incident.ended_at),
            "score": incident.score,
            "explanation": incident.explanation,
            "model": incident.model,
            "ending": incident.ending,
            "votes": incident.votes,
            "label": self.label,
            "category": self.category,
            "labelled_at": iso_or_none(self.labelled_at),
            "confidence": _share(incident.confidence),
        }


def _finite(score: float) -> float:
    return 0.0 if math.isnan(score) else max(-1e300, min(float(score), 1e300))


def _share(confidence: float | None) -> float | None:
    return None if confidence is None or math.isnan(confidence) else max(0.0, min(float(confidence), 1.0))


def save(db: Db, incidents: Iterable[Incident]) -> None:
    """Add incidents or bring them up to date. `detected_at` and the label stay as they were."""
    for incident in incidents:
        before = db.execute("select sensors from _incidents where id = ?", (incident.id,)).fetchone()
        db.execute(_UPSERT, _cells(incident))
        for name in set(json.loads(before[0]) if before else ()) - set(incident.sensors):
            gone = "delete from _involved where incident = ? and sensor = (select id from _sensors where name = ?)"
            db.execute(gone, (incident.id, name))
        involved = [(sensor, incident.id) for sensor in node.sensor_ids(db, incident.sensors).values()]
        db.executemany("insert or ignore into _involved values (?, ?)", involved)


def _cells(incident: Incident) -> dict[str, Any]:
    return {name: getattr(incident, name) for name in _FIELDS} | {
        "sensors": node.to_json(incident.sensors),
        "cluster": None if incident.cluster is None else int(incident.cluster),
        "score": _finite(incident.score),
        "votes": node.to_json({name: _finite(score) for name, score in incident.votes.items()}),
        "memo": node.to_json(incident.memo),
        "confidence": _share(incident.confidence),
    }


def _select(db: Db) -> str:
    """The start of a query whose rows `_verdict` takes."""
    has_confidence = format_of(db) >= CONFIDENCE_FORMAT
    columns = [name if has_confidence or name != "confidence" else "null" for name in _FIELDS]
    return f"select {', '.join(columns)}, label, category, labelled_at from _incidents"


def _verdict(row: Sequence[Any]) -> Verdict:
    *stored, label, category, labelled_at = row
    cells = dict(zip(_FIELDS, stored, strict=True))
    cells |= {
        "kind": Kind(cells["kind"]),
        "sensors": tuple(json.loads(cells["sensors"])),
        "fault": cells["fault"] and Fault(cells["fault"]),
        "ending": cells["ending"] and Ending(cells["ending"]),
        "votes": json.loads(cells["votes"]),
        "memo": json.loads(cells["memo"]),
    }
    return Verdict(Incident(**cells), label and Label(label), category, labelled_at)


def get(db: Db, incident_id: int) -> Verdict | None:
    row = db.execute(f"{_select(db)} where id = ?", (incident_id,)).fetchone() if 0 <= incident_id <= MAX_ID else None
    return _verdict(row) if row else None


def require(db: Db, incident_id: int) -> Verdict:
    if (found := get(db, incident_id)) is None:
        raise NotFound(f"there is no verdict {incident_id}; `iotcad verdicts` lists them")
    return found


def require_open(db: Db, incident_id: int) -> Incident:
    if (incident := require(db, incident_id).incident).ended_at is not None:
        raise IotcadError(f"verdict {incident_id} has already ended")
    return incident


def find(
    db: Db,
    *,
    since: float | None = None,
    until: float | None = None,
    kind: str | None = None,
    corrected_kind: str | None = None,
    sensor: str | None = None,
    only_open: bool = False,
    only_labelled: bool = False,
    before: int | None = None,
    limit: int | None = None,
) -> list[Verdict]:
    """The verdicts that overlap a time, newest first. `before` is an id, for paging."""
    filters = _overlapping(since, until, sensor)
    filters |= {"kind = ?": kind, f"{_CORRECTED_KIND} = ?": corrected_kind, "id < ?": before}
    used = {test: value for test, value in filters.items() if value is not None}
    where = " and ".join([*used, "ended_at is null" if only_open else "true"])
    where += " and label is not null" * only_labelled
    found = db.execute(f"{_select(db)} where {where} order by id desc limit ?", (*used.values(), limit or -1))
    return [_verdict(row) for row in found]


def _overlapping(since: float | None, until: float | None, sensor: str | None) -> dict[str, Any]:
    """SQL tests, each with its parameter. One whose parameter is None does not apply."""
    return {
        "(ended_at is null or ended_at >= ?)": since,
        "started_at <= ?": until,
        "id in (select incident from _involved where sensor = (select id from _sensors where name = ?))": sensor,
    }


def corrected_counts(
    db: Db,
    *,
    since: float | None = None,
    until: float | None = None,
    sensor: str | None = None,
    only_open: bool = False,
    false_alarms: bool = True,
) -> Counter[str]:
    """How many of the verdicts that `find` would give are of each kind, after the operator's corrections."""
    used = {test: value for test, value in _overlapping(since, until, sensor).items() if value is not None}
    tests = [*used, "ended_at is null" if only_open else "true"]
    if not false_alarms:
        tests.append(f"label is not '{Label.FALSE_ALARM}'")
    select = f"select {_CORRECTED_KIND}, count(*) from _incidents where {' and '.join(tests)} group by 1"
    return Counter(dict(db.execute(select, tuple(used.values())).fetchall()))


def open_incidents(db: Db) -> list[Incident]:
    return [verdict.incident for verdict in reversed(find(db, only_open=True))]


def last_detection(db: Db) -> float:
    found = db.execute("select detected_at from _incidents order by id desc limit 1").fetchone()
    return float(found[0]) if found else -math.inf


def next_id(db: Db) -> int:
    highest = db.execute("select coalesce(max(id), 0) from _incidents").fetchone()[0]
    return int(max(highest, node.note(db, HIGHEST_ID) or 0) + 1)


def delete(db: Db, incident_id: int) -> None:
    """Its id is never used again, since alerts and reports may refer to it."""
    node.set_note(db, HIGHEST_ID, next_id(db) - 1)
    involved = node.sensor_ids(db, require(db, incident_id).incident.sensors).values()
    db.executemany("delete from _involved where sensor = ? and incident = ?", [(key, incident_id) for key in involved])
    db.execute("delete from _incidents where id = ?", (incident_id,))


def counts(db: Db, since: float | None = None) -> dict[str, int]:
    """How many verdicts of each kind have started."""
    found = db.execute("select kind, count(*) from _incidents where started_at >= ? group by 1", (since or -math.inf,))
    return dict.fromkeys(map(str, Kind), 0) | dict(found.fetchall())


def categories(db: Db) -> list[str]:
    """The classes that the operator has used, the commonest first."""
    found = db.execute("select category from _incidents where category is not null group by 1 order by count(*) desc")
    return [category for (category,) in found.fetchmany(30)]


def check_category(category: str | None) -> None:
    if category and len(category) > MAX_CATEGORY:
        raise UsageError(f"the class has {len(category)} characters; the limit is {MAX_CATEGORY}")


def set_label(db: Db, incident_id: int, label: Label | None, category: str | None, now: float) -> None:
    """Store the operator's label, or with None take it back. A category of None leaves the one there is."""
    check_category(category)
    known = require(db, incident_id)
    category = known.category if category is None else category.strip() or None
    labelled = (label, category, now) if label else (None, None, None)
    db.execute(
        "update _incidents set (label, category, labelled_at) = (?, ?, ?) where id = ?", (*labelled, incident_id)
    )


def not_to_learn(db: Db, start: float, end: float) -> list[Incident]:
    """The incidents in a range that are not known to be normal, and one that stands for each maintenance window."""
    found = find(db, since=start, until=end)
    visits = [as_incident(window.visit()) for window in maintenance.windows(db, start=start, end=end)]
    return visits + [
        it.incident for it in found if (it.label is not Label.FALSE_ALARM if it.label else not is_learned(it.incident))
    ]


def settled(db: Db, start: float, end: float) -> list[Incident]:
    """The incidents in a range whose levels have become normal, unless the operator has confirmed them."""
    found = db.execute(
        "select id from _incidents where ended_at between ? and ? and ending in (?, ?) and coalesce(label, '') != ?",
        (start, end, Ending.ACCEPTED, Ending.NEW_NORMAL, Label.CONFIRMED),
    )
    return [require(db, incident_id).incident for (incident_id,) in found.fetchall()]


def save_estimates(db: Db, estimates: Sequence[Estimate]) -> None:
    ids = node.sensor_ids(db, (estimate.sensor for estimate in estimates))
    db.executemany(
        "insert or replace into _estimates values (?, ?, ?, ?, ?)",
        (
            (ids[it.sensor], ms(it.time), *(float(x) if math.isfinite(x) else None for x in it[2:]))
            for it in sorted(estimates, key=lambda it: ids[it.sensor])  # the table's order, so a page is written once
            if math.isfinite(it.value)
        ),
    )
