"""Which incidents of the two time scales become verdicts, so that one fault is one verdict.

The scale that names a sensor first keeps it until that verdict ends. The slow scale reports only the classifier's
lasting faults. The fast scale cannot know how far a sensor parts from its peers in an ordinary day or week, so it
leaves a gradual fault to the slow scale unless it is clearly larger than the sensor's departures in the last months.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from iotcad.detect.records import Fault, Incident, Kind, Step

SCALE = {"scale": "slow"}  # in the memo of each incident of the slow scale
GRADUAL = (Fault.DRIFT, Fault.INCONSISTENT)
UNPRECEDENTED = 1.5  # times the largest hourly departure; single rows scatter more than their means


def is_slow(incident: Incident) -> bool:
    return SCALE.items() <= incident.memo.items()


class Merger:
    def __init__(self, logged: Iterable[Incident], precedents: Mapping[str, float]) -> None:
        """`precedents` has each sensor's largest hourly departure, and is kept up to date by the slow scale."""
        self._precedents = precedents
        self._limits: dict[int, dict[str, float]] = {}  # by incident, as they were when it took in each sensor
        self.logged = {incident.id: incident for incident in logged if incident.ended_at is None}
        self.held: dict[int, Incident] = {}  # the open incidents that are not in the log as they now stand

    def apply(self, step: Step, slow: bool, now: float) -> Step:
        """The part of a scale's step that goes into the log."""
        changed = [replace(incident, memo=incident.memo | SCALE) if slow else incident for incident in step.incidents]
        reported = [found for incident in changed if (found := self._report(incident, now))]
        if not (slow or self.held or len(reported) < len(changed)):
            return Step(reported, step.estimates)
        own = [incident for incident in (*self.logged.values(), *reported) if is_slow(incident) == slow]
        named = {name for incident in own for name in incident.sensors}
        return Step(reported, [estimate for estimate in step.estimates if estimate.sensor in named])

    def twins(self, incident: Incident) -> list[Incident]:
        """The held incidents of the other scale that name only its sensors."""
        others = [other for other in self.held.values() if is_slow(other) != is_slow(incident)]
        return [other for other in others if set(other.sensors) <= set(incident.sensors)]

    def _report(self, incident: Incident, now: float) -> Incident | None:
        logged, was_held = self.logged.pop(incident.id, None), self.held.pop(incident.id, None) is not None
        is_open, found = incident.ended_at is None, None
        if logged and (logged.kind is Kind.SDA or incident.kind is not Kind.SDA):  # only new blame may be held back
            found = replace(incident, detected_at=logged.detected_at)
        elif (is_open or not was_held) and self._may_claim(incident) and not self._is_taken(incident):
            first_reported = now if was_held or is_slow(incident) else incident.detected_at
            found = replace(incident, detected_at=logged.detected_at if logged else first_reported)
        elif logged and not is_open:
            found = replace(logged, ended_at=incident.ended_at, ending=incident.ending)
        if not is_open:
            self._limits.pop(incident.id, None)
        if found and found.ended_at is not None:
            return replace(found, ended_at=max(found.ended_at, found.detected_at))
        if is_open and (standing := found or logged):
            self.logged[incident.id] = standing
        if is_open and not found:
            self.held[incident.id] = incident
        return found

    def _may_claim(self, incident: Incident) -> bool:
        by_classifier = incident.kind is Kind.SDA and "strength" in incident.memo
        if is_slow(incident):
            return by_classifier and incident.fault is not Fault.SPIKE
        if not by_classifier or incident.fault not in GRADUAL:
            return True
        peaks, limits = incident.memo["peaks"], self._limits.setdefault(incident.id, {})
        for name in peaks.keys() - limits.keys():  # a creep's own hours must not raise its limit
            limits[name] = UNPRECEDENTED * self._precedents.get(name, 0.0)
        return any(abs(peaks[name]) >= limits[name] for name in peaks)

    def _is_taken(self, incident: Incident) -> bool:
        """Whether the other scale has faults on all its sensors. Silence is a fault of its own."""
        faults = [
            other for other in self.logged.values() if other.kind is Kind.SDA and other.fault is not Fault.DROPOUT
        ]
        taken = {name for other in faults if is_slow(other) != is_slow(incident) for name in other.sensors}
        return incident.fault is not Fault.DROPOUT and taken.issuperset(incident.sensors)
