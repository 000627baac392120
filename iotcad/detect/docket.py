"""The open incidents: turns findings into cases, follows them row by row, and ends them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from iotcad.detect import checks as c
from iotcad.detect.case import Case
from iotcad.detect.consensus import LONG_WAIT, SUPPORT, Cause, Finding, Standing
from iotcad.detect.explain import conclude, explain
from iotcad.detect.onset import trace
from iotcad.detect.records import Ending, Estimate, Fault, Incident, Kind, Sensor, Settings, Step
from iotcad.detect.suspect import Suspect
from iotcad.detect.watch import Signs, Watch

SPREADING_ROWS = 24  # after its verdict, in which an event may still reach more sensors, or a fault prove an event
RELATED_ROWS = 100  # in which it may reach more of the same clusters or locations
ECHO_ROWS = 48  # after its end, in which weaker swings of related sensors are its aftermath
SAVE_ROWS = 60  # between two writes of an incident that has not changed, to keep its memo fresh
GROWN = 1.5  # times its score: an incident that has grown by this much is written anew
OVERSHADOWS = 3.0  # times an open event's score: a finding that strong is news of its own
AT_ODDS = 2.0  # the level score at which a sensor that awaits its verdict would mislead the estimates of its peers
NEW_NORMAL_SECONDS, NEW_NORMAL_ROWS = 86_400.0, 144  # by default, whichever is longer


class Docket:
    def __init__(self, settings: Settings, incidents: Iterable[Incident], next_id: int) -> None:
        self.settings, self._next_id = settings, next_id
        self.cases = [Case.resume(incident) for incident in incidents]
        self.watch: Watch | None = None
        self._sensors: dict[str, Sensor] = {}
        self._names: list[str] = []
        self._column: dict[str, int] = {}
        self._changed: dict[int, Incident] = {}
        self._outside: dict[str, float] = {}  # each sensor's latest reading beyond its range
        self._last_event: Incident | None = None
        self._estimates: list[Estimate] = []

    def align(self, sensors: Sequence[Sensor], time: float | None) -> None:
        """`time` is None at the start, when sensors that are discovered may simply not have spoken yet."""
        gone = self._sensors.keys() - {sensor.name for sensor in sensors}
        self._sensors = {sensor.name: sensor for sensor in sensors}
        self._names = list(self._sensors)
        self._column = {name: index for index, name in enumerate(self._names)}
        for case in list(self.cases):
            if gone >= case.suspects.keys():
                self.end(case, time or case.incident.detected_at, Ending.REMOVED)
            else:
                case.suspects = {name: suspect for name, suspect in case.suspects.items() if name not in gone}

    def report(self) -> Step:
        """All that has changed since the last call."""
        step = Step(list(self._changed.values()), self._estimates)
        self._changed, self._estimates = {}, []
        return step

    def standing(self, time: float) -> Standing:
        faulty, silent, in_event, lately = np.zeros((4, len(self._names)), bool)
        for case in self.cases:
            columns = [column for column, _ in self._members(case)]
            role = in_event if case.incident.kind is Kind.EA else silent if case.cause == Cause.SILENCE else faulty
            role[columns] = True
            lately[columns] = self._may_prove_event(case, time)
        return Standing(faulty, silent, in_event & ~faulty, lately)

    def follow(self, signs: Signs) -> None:
        self._outside |= {self._names[column]: signs.values[column] for column in np.flatnonzero(signs.outside)}
        signs = self._without_disputes(signs) if self.cases else signs
        for case in list(self.cases):
            incident, score = case.incident, case.incident.score
            settles = incident.kind is not Kind.SDA or (case.cause == Cause.SWING and incident.fault != Fault.DRIFT)
            for column, suspect in self._members(case):
                # An event takes the peers along, so what they said of the sensor before is all there is to go by.
                memory = float(self.watch.memory[column]) if self.watch and incident.kind is not Kind.EA else math.inf
                suspect.follow(signs, column, memory, settles)
                self._estimate(signs.time, column, suspect.estimate, signs)
                if (reach := abs(suspect.peak) / signs.band[int(suspect.peak > 0), column]) > GROWN * score:
                    score = float(reach)
                    case.lead_with(self._names[column])
            if case.over:
                self._rewrite(case, signs.time)
                self.end(case, signs.time, Ending.RECOVERED)
            elif self._lasting(case, signs):
                # What only one sensor still shows is no change of the world: from here on it is judged on its own.
                shared = sum(not suspect.recovered for suspect in case.suspects.values()) > 1
                self.end(case, signs.time, Ending.NEW_NORMAL if shared else Ending.RECOVERED)
            elif score > incident.score or case.fault != incident.fault:
                case.write(signs.time, score=score)
                self._rewrite(case, signs.time)
            elif abs(signs.time - case.written_at) >= SAVE_ROWS * self.settings.period:
                self._rewrite(case, signs.time)

    def file(self, finding: Finding, signs: Signs, votes: np.ndarray) -> None:
        """Open a case for a finding, or add it to the event that it belongs to."""
        order = finding.sensors[np.argsort(-votes[finding.sensors], kind="stable")].tolist()
        names, time, period = [self._names[column] for column in order], signs.time, self.settings.period
        if self._is_echo(finding, names, time):
            return
        if finding.kind is not Kind.EA:
            self._release(names, time)
        taken = {name for case in self.cases for name in case.suspects}
        stories = trace(finding, [column for column in order if self._names[column] not in taken], signs, self.watch)
        suspects = {self._names[column]: story.suspect for column, story in stories.items()}
        for name in suspects.keys() & self._outside.keys() if finding.cause is Cause.RANGE else ():
            suspects[name].worst = self._outside[name], suspects[name].estimate
        ago = max(finding.waited, next((story.ago for story in stories.values()), 0))
        started = time - max(ago - 1, 0) * period
        if host := self._host(finding, names, started, time):
            host.suspects |= suspects
            sensors = tuple(dict.fromkeys([*host.incident.sensors, *suspects]))
            host.write(time, kind=Kind.EA, sensors=sensors, score=max(host.incident.score, finding.score))
        elif suspects:
            cluster, model = (int(self.watch.cluster[order[0]]), self.watch.generation) if self.watch else (0, None)
            facts = finding.kind, tuple(suspects), cluster or None, None, started, time, finding.score, "", model
            self.cases.append(host := Case(Incident(self._next_id, *facts), suspects))
            self._next_id += 1
        else:
            return
        for column, story in stories.items():
            for row, value in reversed(list(enumerate(story.estimates))):
                self._estimate(time - row * period, column, value, signs)
        # Scaled so that 1 is a vote; a sensor that is named has at least the score that named it.
        ballot = votes / SUPPORT
        ballot[order] = np.maximum(ballot[order], 1.0 if finding.kind is Kind.EA else finding.score)
        asked = {self._names[i]: round(float(ballot[i]), 2) for i in (*np.flatnonzero(self._peers(order[0])), *order)}
        host.write(time, votes=asked | host.incident.votes | {name: asked[name] for name in suspects})
        self._rewrite(host, time)

    def end(self, case: Case, time: float, ending: Ending) -> Incident:
        self.cases.remove(case)
        incident = case.end(time, ending, conclude(case.incident.explanation, ending))
        if self.watch:
            self.watch.shift(incident.memo["shift"])
        self._changed[incident.id] = incident
        if incident.kind is Kind.EA:
            self._last_event = incident
        return incident

    def _without_disputes(self, signs: Signs) -> Signs:
        """Peers that are at odds with each other suggest no level."""
        at_odds = signs.scores[c.LEVEL] >= AT_ODDS
        if not self.watch or not at_odds.any():
            return signs
        disputed = np.isin(self.watch.cluster, self.watch.cluster[at_odds])
        return replace(signs, expected=np.where(disputed, np.nan, signs.expected))

    def _is_echo(self, finding: Finding, names: list[str], time: float) -> bool:
        """Sensors that an event barely reached are surprised again as it dies away."""
        event = self._last_event
        if not event or finding.cause is not Cause.SWING or finding.score >= event.score:
            return False
        lately = abs(time - (event.ended_at or time)) <= ECHO_ROWS * self.settings.period
        return lately and self._related(names, event.sensors)

    def _host(self, finding: Finding, names: list[str], started: float, time: float) -> Case | None:
        """The open case that this finding is more of, if any."""
        if finding.cause not in (Cause.SWING, Cause.LEVEL):
            return None
        early = (case for case in self.cases if self._may_prove_event(case, time) and case.suspects.keys() & names)
        for case in self.cases:
            age, event = self._age(case, time), case.incident
            if event.kind is not Kind.EA or (age > LONG_WAIT and finding.score > OVERSHADOWS * event.score):
                continue
            related = age <= RELATED_ROWS and self._related(names, case.suspects)
            if finding.cause is Cause.LEVEL:  # unless it was on its way before the event began
                if related and started >= event.started_at - SPREADING_ROWS * self.settings.period:
                    return case
            elif age <= SPREADING_ROWS or (related and len(names) <= len(event.sensors)):
                return case
        return next(early, None) if finding.kind is Kind.EA else None

    def _release(self, names: list[str], time: float) -> None:
        """A sensor that fails during an event leaves the event."""
        for case in [case for case in self.cases if case.incident.kind is Kind.EA]:
            if rest := {name: suspect for name, suspect in case.suspects.items() if name not in names}:
                case.suspects = rest
            else:
                self.end(case, time, Ending.RECOVERED)

    def _rewrite(self, case: Case, time: float) -> None:
        name = case.lead[0]
        if case.suspects.keys() <= self._sensors.keys():
            standing = self.standing(time)
            away = standing.faulty | standing.silent | standing.in_event
            peers = np.count_nonzero(self._peers(self._column[name]) & ~away)
            sentence = explain(case, self._sensors, int(peers))
            self._changed[case.incident.id] = case.write(time, fault=case.fault, explanation=sentence)

    def _lasting(self, case: Case, signs: Signs) -> bool:
        """Whether a change of the world has gone on for long enough to be normal. One outside a range never has."""
        after = self.settings.new_normal_after or max(NEW_NORMAL_SECONDS, NEW_NORMAL_ROWS * self.settings.period)
        if case.incident.kind is not Kind.EA or signs.time - case.incident.started_at < after:
            return False
        ranges = [(self._sensors[self._names[column]].range, one.reading) for column, one in self._members(case)]
        return all(not span or reading is None or span[0] <= reading <= span[1] for span, reading in ranges)

    def _estimate(self, time: float, column: int, value: float | None, signs: Signs) -> None:
        below, above = signs.band[:, column].tolist()
        if value is not None and math.isfinite(value + below):
            self._estimates.append(Estimate(time, self._names[column], value, value - below, value + above))

    def _members(self, case: Case) -> list[tuple[int, Suspect]]:
        return [(self._column[name], suspect) for name, suspect in case.suspects.items() if name in self._column]

    def _peers(self, column: int) -> np.ndarray:
        cluster = self.watch.cluster if self.watch else np.zeros(len(self._names), int)
        return np.asarray((cluster == cluster[column]) & (cluster > 0))

    def _related(self, names: Iterable[str], others: Iterable[str]) -> bool:
        def ties(some: Iterable[str]) -> set[int | str | None]:
            known = [name for name in some if name in self._column]
            clusters = {int(self.watch.cluster[self._column[name]]) for name in known} if self.watch else set()
            return {*clusters, *(self._sensors[name].location for name in known)} - {0, None}

        return bool(ties(names) & ties(others))

    def _age(self, case: Case, time: float) -> float:
        return abs(time - case.incident.detected_at) / self.settings.period

    def _may_prove_event(self, case: Case, time: float) -> bool:
        smooth = case.incident.kind is not Kind.EA and case.cause == Cause.SWING
        return smooth and self._age(case, time) <= SPREADING_ROWS
