"""The memo of an incident: JSON that lets the engine carry on after a restart.

| key | holds |
| --- | --- |
| departures | a record for each sensor that is still in an open incident; release 1 wrote `suspects` |
| spans | for each sensor, the first and the last time of its marked rows; the last is null while they go on |
| grown | the time at which an event last grew, and its sensors' peaks then |
| strength | the classifier's highest log-odds, from which the confidence follows |
| shift | the offsets that the operator accepted |
| errors | the scores that the filter of findings learns from |
| peaks, cause | each sensor's largest departure, and what opened the incident; they identify a repeat |
"""

from collections.abc import Mapping
from typing import Any

from iotcad.detect.incidents.departure import FAULTS, Cause, Departure
from iotcad.detect.records import Incident

_KEYS = {  # as stored: the field of Departure
    "since": "since",
    "found at": "found_at",
    "baseline": "baseline",
    "anchor": "anchor",
    "peak": "peak",
    "peak reading": "peak_reading",
    "flat reading": "flat_reading",
    "brief": "brief",
    "returned": "returned",
    "skill": "skill",
    "peer readings": "peer_readings",
    "reasons": "reasons",
}
_RELEASE_1_CAUSES = {
    "flat": Cause.FLAT_LINE,
    "swing": Cause.PEER_ERROR,
    "drift": Cause.LEVEL,
    "texture": Cause.ISOLATION_FOREST,
}
_LASTING = ("errors", "peaks", "cause", "spans", "strength")  # the keys that outlast the incident


def opened(incident: Incident, found: Mapping[str, Departure]) -> dict[str, Any]:
    records = {
        name: {"cause": str(departure.cause)} | {key: getattr(departure, field) for key, field in _KEYS.items()}
        for name, departure in found.items()
    }
    peaks = incident.memo.get("peaks", {}) | {name: departure.peak for name, departure in found.items()}
    kept = {key: value for key, value in incident.memo.items() if key in (*_LASTING, "grown")}
    return kept | {"departures": records, "peaks": peaks, "cause": next(iter(records.values()))["cause"]}


def ended(incident: Incident, shifts: Mapping[str, float]) -> dict[str, Any]:
    return {key: value for key, value in incident.memo.items() if key in _LASTING} | {"shift": dict(shifts)}


def departures(incident: Incident) -> dict[str, Departure]:
    """An incident without a memo is followed by what its fault says."""
    found, times = {}, {"since": incident.started_at, "found at": incident.detected_at}
    for name, record in (incident.memo.get("departures") or incident.memo.get("suspects", {})).items():
        earlier = {"peak reading": (record.get("worst") or [None])[0], "baseline": record.get("estimate")}
        fields = {_KEYS[key]: value for key, value in (times | earlier | record).items() if key in _KEYS}
        fields["reasons"] = tuple(fields.get("reasons", ()))
        fields["peer_readings"] = {peer: tuple(pair) for peer, pair in fields.get("peer_readings", {}).items()}
        found[name] = Departure(Cause(_RELEASE_1_CAUSES.get(record["cause"], record["cause"])), **fields)
    causes = (cause for cause, fault in FAULTS.items() if fault is incident.fault)
    return found or dict.fromkeys(
        incident.sensors, Departure(next(causes, Cause.LEVEL), incident.started_at, incident.detected_at)
    )


def spans(incident: Incident) -> dict[str, tuple[float, float | None]]:
    """Earlier releases stored none, so there they are the incident's own."""
    stored = incident.memo.get("spans") or dict.fromkeys(incident.sensors, (incident.started_at, None))
    return {name: (first, incident.ended_at if last is None else last) for name, (first, last) in stored.items()}
