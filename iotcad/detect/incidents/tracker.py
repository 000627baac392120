"""The state machine of sensors and their incidents.

A sensor is in at most one open incident, and a finding can only move it to the right:

    watched -> undetermined -> in an event -> faulty or silent

The one way back is the correction of a young fault that other witnesses then confirm as an event. A sensor is watched
again when it recovers, when its change becomes normal or is accepted, or when its incident ends. All state is in the
incidents and their memos, and each change is reported, so a tracker that is rebuilt from the log goes on as before.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from iotcad.detect.features.extractor import ONSET_ROWS
from iotcad.detect.findings.finder import Finding
from iotcad.detect.findings.relations import devices
from iotcad.detect.incidents import stored
from iotcad.detect.incidents.departure import Cause, Departure
from iotcad.detect.incidents.ending import ended_as
from iotcad.detect.incidents.explain import explain
from iotcad.detect.incidents.observation import YOUNG_ROWS
from iotcad.detect.records import Ending, Incident, Kind, Role, Sensor

SEPARATE = 3.0  # times the score of an older event, from which a finding is an event of its own
SAME_EVENT = 1 / 3  # of a finding's sensors, that must be in an older event for the others to join it
TOGETHER_ROWS = 2  # between the starts of faults that one failed source explains
RULE_CONFIDENCE = 0.99  # of a fault that a rule found; a configured bound may itself be wrong
MOST_ENDED = 1000  # incidents that are kept until a model has learned from their rows

_RANK = {Kind.UNDETERMINED: 0, Kind.EA: 1, Kind.SDA: 2}


@dataclass(eq=False)
class OpenIncident:
    incident: Incident
    departures: dict[str, Departure]  # of the sensors that are still in it; the explanation speaks of the first

    @property
    def lead(self) -> Departure:
        return next(iter(self.departures.values()))

    @property
    def kind(self) -> Kind:
        return self.incident.kind

    @property
    def found_at(self) -> float:
        return min(departure.found_at for departure in self.departures.values())


class Tracker:
    def __init__(
        self, period: float, incidents: Iterable[Incident], ids: Iterator[int], confidence: Callable[[float], float]
    ) -> None:
        """`confidence` turns the classifier's log-odds into the share of such verdicts that are right."""
        incidents = list(incidents)
        self.open = [OpenIncident(known, stored.departures(known)) for known in incidents if known.ended_at is None]
        self.ended = [known for known in incidents if known.ended_at is not None]
        self.generation: int | None = None
        self.roles: Mapping[str, Role] = {}  # those of the serving model
        self.now = 0.0  # the latest row's time; an earlier row may be scored late
        self.version = 0  # counts the changes
        self._period, self._ids, self._confidence = period, ids, confidence
        self._sensors: dict[str, Sensor] = {}
        self._devices: dict[str, str] = {}
        self._changed: dict[int, Incident] = {}

    def configure(self, sensors: Sequence[Sensor], time: float | None) -> None:
        """`time` is None at the start, when sensors that are discovered may simply not have reported yet."""
        gone = self._sensors.keys() - {sensor.name for sensor in sensors}
        self._sensors, self._devices = {sensor.name: sensor for sensor in sensors}, devices(sensors)
        for current in list(self.open):
            self.release(current, gone, time or current.incident.detected_at, Ending.REMOVED)

    def new_id(self) -> int:
        return next(self._ids)

    def report(self) -> list[Incident]:
        """All that has changed since the last call."""
        changed, self._changed = list(self._changed.values()), {}
        return changed

    def is_young(self, current: OpenIncident, time: float) -> bool:
        return abs(time - current.found_at) <= (YOUNG_ROWS + 0.5) * self._period

    def add(self, finding: Finding, found: Mapping[str, Departure], time: float, cluster: int | None = None) -> None:
        """Opens an incident, corrects a young one, or adds the sensors to the one that they belong to."""
        host = self._host(finding, found, time)
        for other in [current for current in self.open if current is not host]:
            superseded = _RANK[other.kind] < _RANK[finding.kind] or (other.kind is Kind.EA is finding.kind and not host)
            if superseded:
                self.release(other, found, time, Ending.SUPERSEDED, unname=self.is_young(other, time))
            else:
                found = {name: departure for name, departure in found.items() if name not in other.departures}
        if not found:
            return
        if host is None:
            since = min(departure.since for departure in found.values())
            facts = finding.kind, (), cluster, None, since, self.now, finding.score, "", self.generation
            self.open.append(host := OpenIncident(Incident(self.new_id(), *facts), {}))
        if host.kind is not finding.kind or not host.departures:
            memo = {"errors": finding.errors} if finding.errors else {}
            host.incident = replace(host.incident, kind=finding.kind, sensors=(), score=0.0, votes={}, memo=memo)
            host.departures = {}
        was, new = host.incident, {name: found[name] for name in found if name not in host.departures}
        votes = finding.votes | was.votes | {name: finding.votes[name] for name in new if name in finding.votes}
        marked = {name: [max(new[name].since, time - ONSET_ROWS * self._period), None] for name in new}
        host.incident = replace(was, sensors=tuple(dict.fromkeys([*was.sensors, *new])), votes=votes)
        memo = {"spans": was.memo.get("spans", {}) | marked}
        self.update(host, host.departures | new, finding.score, finding.strength, memo)

    def update(
        self,
        current: OpenIncident,
        departures: dict[str, Departure],
        score: float = 0.0,
        strength: float | None = None,
        memo: Mapping[str, Any] | None = None,
    ) -> None:
        """Reports the incident if anything about it has changed. Its score and its strength can only rise."""
        was = current.incident
        stronger = strength is not None and strength > was.memo.get("strength", -1e9)
        if departures == current.departures and score <= was.score and not stronger and not memo:
            return
        current.departures, faulty = departures, was.kind is Kind.SDA
        now = replace(was, score=max(score, was.score), fault=current.lead.fault if faulty else None)
        now = replace(now, memo=stored.opened(now, departures) | dict(memo or {}))
        if stronger:
            now = replace(now, memo=now.memo | {"strength": strength})
        now = replace(now, confidence=self._confidence_of(now, current.lead) if faulty else None)
        if now.sensors[0] in departures and self._sensors.keys() >= set(now.sensors):
            role = self.roles.get(now.sensors[0], Role.MEASUREMENT)
            now = replace(now, explanation=explain(now, departures[now.sensors[0]], self._sensors, role))
        self._publish(current, now)

    def release(
        self, current: OpenIncident, names: Collection[str], time: float, ending: Ending, unname: bool = False
    ) -> None:
        """Takes these sensors out of an incident, which ends with its last. With `unname`, they never belonged."""
        rest = {name: departure for name, departure in current.departures.items() if name not in names}
        if not rest:
            self.end(current, time, ending)
        elif len(rest) < len(current.departures):
            left = current.departures.keys() - rest.keys()
            spans = {
                name: [first, time if name in left else last]
                for name, (first, last) in stored.spans(current.incident).items()
            }
            if unname:
                named = tuple(name for name in current.incident.sensors if name not in left)
                confirmed = len({self._devices.get(name, name) for name in named}) > 1  # one device makes no event
                kind = current.kind if confirmed else Kind.UNDETERMINED
                current.incident = replace(current.incident, kind=kind, sensors=named)
            self.update(current, rest, memo={"spans": spans})

    def end(
        self, current: OpenIncident, time: float, ending: Ending, shifts: Mapping[str, float] | None = None
    ) -> None:
        """`shifts` are the offsets that the operator has accepted."""
        self.open.remove(current)
        was = current.incident
        ended = replace(ended_as(was, ending, time), memo=stored.ended(was, shifts or {}))
        if ending is not Ending.ACCEPTED:  # a row that is scored late ends its spans at its own time
            spans = {name: [first, time if last is None else last] for name, (first, last) in stored.spans(was).items()}
            ended = replace(ended, memo=ended.memo | {"spans": spans})
        self.ended = [*self.ended[-MOST_ENDED + 1 :], ended]
        self._publish(current, ended)

    def _host(self, finding: Finding, found: Mapping[str, Departure], time: float) -> OpenIncident | None:
        """The open incident to merge this finding into. One of its own kind comes before one that it would correct."""
        for current in sorted(self.open, key=lambda current: current.kind is not finding.kind):
            young, shared = self.is_young(current, time), found.keys() & current.departures.keys()
            if current.kind is not finding.kind:
                others = len(current.departures) - len(shared)
                joins = young and bool(shared) and others < (2 if current.kind is Kind.EA else 1 + len(shared))
            elif finding.kind is not Kind.SDA:
                related = bool(shared or current.departures.keys() & finding.votes.keys())
                continued = len(shared) > SAME_EVENT * len(found) and finding.score <= SEPARATE * current.incident.score
                joins = related and (young or (finding.kind is Kind.EA and continued))
            else:
                joins = self._failed_together(current, found, young)
            if joins:
                return current
        return None

    def _failed_together(self, current: OpenIncident, found: Mapping[str, Departure], young: bool) -> bool:
        """True of a device's channels at about one time, and of sensors that froze or went to one value at once."""
        lead, new = current.lead, next(iter(found.values()))
        if (lead.cause is Cause.SILENCE) != (new.cause is Cause.SILENCE):
            return False
        apart = abs(lead.since - new.since) / self._period
        device = {self._devices.get(name) for name in found} & {self._devices.get(name) for name in current.departures}
        alike = lead.cause is Cause.FLAT_LINE is new.cause or (lead.peak_reading == new.peak_reading is not None)
        return (alike and apart <= TOGETHER_ROWS) or (bool(device) and (young or apart <= YOUNG_ROWS))

    def _confidence_of(self, incident: Incident, lead: Departure) -> float | None:
        if lead.cause in (Cause.RANGE, Cause.RATE, Cause.SILENCE):
            return RULE_CONFIDENCE
        strength = incident.memo.get("strength")
        return None if strength is None else round(min(self._confidence(strength), RULE_CONFIDENCE), 2)

    def _publish(self, current: OpenIncident, incident: Incident) -> None:
        current.incident = self._changed[incident.id] = incident
        self.version += 1
