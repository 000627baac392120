"""The memo of an incident: JSON that lets the engine carry on after a restart.

`departures` has a record for each sensor of an open incident, with the keys below. `shift` has the offsets that the
operator accepted, and `errors` the scores that the classifier of findings learns from. `peaks` has each sensor's
largest departure and `cause` what opened the incident, by which the repeats of a false alarm are known. Release 1 wrote
`suspects` for `departures`.
"""

from collections.abc import Mapping
from typing import Any

from iotcad.detect.checks.check import Cause
from iotcad.detect.departure import Departure
from iotcad.detect.records import Fault, Incident

_KEYS = {  # as stored: the field of Departure
    "estimate": "estimate",
    "departure": "latest",
    "peak": "peak",
    "peak reading": "peak_reading",
    "rows": "rows",
    "calm": "rows_back",
    "calm needed": "rows_needed",
    "gradual": "gradual",
    "outside": "outside",
    "skill": "skill",
    "peer readings": "peer_readings",
}
_RELEASE_1_CAUSES = {
    "flat": Cause.FLAT_LINE,
    "swing": Cause.PEER_ERROR,
    "drift": Cause.LEVEL,
    "texture": Cause.ISOLATION_FOREST,
}
_CAUSES = {Fault.DROPOUT: Cause.SILENCE, Fault.OUT_OF_RANGE: Cause.RANGE, Fault.STUCK: Cause.FLAT_LINE}


def opened(incident: Incident, found: Mapping[str, Departure]) -> dict[str, Any]:
    records = {
        name: {"cause": str(it.cause)} | {key: getattr(it, field) for key, field in _KEYS.items()}
        for name, it in found.items()
    }
    peaks = incident.memo.get("peaks", {}) | {name: it.peak for name, it in found.items()}
    return _lasting(incident) | {"departures": records, "peaks": peaks, "cause": next(iter(records.values()))["cause"]}


def ended(incident: Incident, shifts: Mapping[str, float]) -> dict[str, Any]:
    return _lasting(incident) | {"shift": dict(shifts)}


def departures(incident: Incident) -> dict[str, Departure]:
    """An incident without a memo is followed by what its fault says."""
    found = {}
    for name, record in (incident.memo.get("departures") or incident.memo.get("suspects", {})).items():
        of_release_1 = {"peak reading": (record.get("worst") or [None])[0], "gradual": incident.fault is Fault.DRIFT}
        fields = {_KEYS[key]: value for key, value in (of_release_1 | record).items() if key in _KEYS}
        found[name] = Departure(Cause(_RELEASE_1_CAUSES.get(record["cause"], record["cause"])), **fields)
    cause = _CAUSES.get(incident.fault or Fault.INCONSISTENT, Cause.LEVEL)
    return found or {name: Departure(cause) for name in incident.sensors}


def _lasting(incident: Incident) -> dict[str, Any]:
    return {key: value for key, value in incident.memo.items() if key in ("errors", "peaks", "cause")}
