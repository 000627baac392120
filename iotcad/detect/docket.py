"""The open incidents: turns findings into cases, follows them row by row, and ends them."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from iotcad.detect.case import Case
from iotcad.detect.consensus import Cause, Finding, Standing
from iotcad.detect.evidence import DEPTH
from iotcad.detect.explain import conclude, explain
from iotcad.detect.records import Ending, Estimate, Incident, Kind, Sensor, Settings, Step
from iotcad.detect.suspect import CALM_ROWS, Suspect, onset
from iotcad.detect.watch import Signs, Watch

SPREADING_ROWS = 24  # after its verdict, in which an event may still reach more sensors, or a fault prove an event
RELATED_ROWS = 100  # in which it may reach more of the same clusters or locations
SAVE_ROWS = 60  # between two writes of an incident that has not changed, to keep its memo fresh
LEAD_IN_ROWS = 24  # of estimates from before the trouble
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

    def carry_over(self, difference: np.ndarray) -> None:
        """A new model puts each sensor lower by `difference`; the estimates go on from where they were."""
        for case in self.cases:
            for column, suspect in self._members(case):
                suspect.offset += float(np.nan_to_num(difference[column]))

    def report(self) -> Step:
        """All that has changed since the last call."""
        step = Step(list(self._changed.values()), self._estimates)
        self._changed, self._estimates = {}, []
        return step

    def standing(self, time: float) -> Standing:
        faulty, in_event, lately = np.zeros((3, len(self._names)), bool)
        for case in self.cases:
            columns = [column for column, _ in self._members(case)]
            (in_event if case.incident.kind is Kind.EA else faulty)[columns] = True
            lately[columns] = self._may_prove_event(case, time)
        return Standing(faulty, in_event & ~faulty, lately)

    def follow(self, signs: Signs) -> None:
        for case in list(self.cases):
            settles = case.incident.kind is not Kind.SDA or case.cause == Cause.SWING
            for column, suspect in self._members(case):
                suspect.follow(signs, column, self._memory(case, column), settles)
                self._estimate(signs.time, column, suspect.estimate, signs)
            if case.over:
                self.end(case, signs.time, Ending.RECOVERED)
            elif self._lasting(case, signs):
                self.end(case, signs.time, Ending.NEW_NORMAL)
            elif case.fault != case.incident.fault and case.lead[1].calm in (0, CALM_ROWS // 2):
                self._rewrite(case, signs.time)
            elif abs(signs.time - case.written_at) >= SAVE_ROWS * self.settings.period:
                self._changed[case.incident.id] = case.write(signs.time)

    def file(self, finding: Finding, signs: Signs, votes: np.ndarray) -> None:
        """Open a case for a finding, or add it to the event that it belongs to."""
        order = finding.sensors[np.argsort(-votes[finding.sensors], kind="stable")]
        names = [self._names[column] for column in order]
        host = self._host(finding, names, signs.time)
        for case in [case for case in self.cases if case is not host and case.suspects.keys() & names]:
            self._hand_over(case, names, finding.kind, signs.time)
        taken = {name for case in self.cases for name in case.suspects}
        suspects, ago = self._suspects(finding, [self._column[name] for name in names if name not in taken], signs)
        if host:
            host.suspects |= suspects
            sensors = tuple(dict.fromkeys([*host.incident.sensors, *suspects]))
            host.write(signs.time, kind=Kind.EA, sensors=sensors, score=max(host.incident.score, finding.score))
        elif suspects:
            cluster = int(self.watch.cluster[order[0]]) if self.watch else 0
            started = signs.time - max(ago - 1, 0) * self.settings.period
            model = self.watch.generation if self.watch else None
            incident = Incident(
                self._next_id,
                finding.kind,
                tuple(suspects),
                cluster or None,
                None,
                started,
                signs.time,
                finding.score,
                "",
                model,
            )
            self._next_id += 1
            self.cases.append(host := Case(incident, suspects))
        else:
            return
        asked = self._peers(order[0]) | np.isin(np.arange(len(votes)), order)
        ballot = {self._names[column]: round(float(votes[column]), 2) for column in np.flatnonzero(asked)}
        host.write(signs.time, votes=ballot | host.incident.votes | {name: ballot[name] for name in suspects})
        self._rewrite(host, signs.time)

    def end(self, case: Case, time: float, ending: Ending) -> Incident:
        self.cases.remove(case)
        incident = case.end(time, ending, conclude(case.incident.explanation, ending))
        if self.watch:
            self.watch.shift(incident.memo["shift"])
        self._changed[incident.id] = incident
        return incident

    def _host(self, finding: Finding, names: list[str], time: float) -> Case | None:
        """The open case that this finding is more of, if any."""
        if finding.cause is not Cause.SWING:
            return None
        for case in self.cases:
            if case.incident.kind is Kind.EA:
                age, members = self._age(case, time), case.suspects.keys()
                fewer = len(names) <= len(members)
                if age <= SPREADING_ROWS or (age <= RELATED_ROWS and fewer and self._related(names, members)):
                    return case
        early = (case for case in self.cases if self._may_prove_event(case, time) and case.suspects.keys() & names)
        return next(early, None) if finding.kind is Kind.EA else None

    def _hand_over(self, case: Case, names: list[str], kind: Kind, time: float) -> None:
        """A sensor that fails during an event leaves the event, unless it is the last."""
        if case.incident.kind is Kind.EA and kind is not Kind.EA:
            rest = {name: suspect for name, suspect in case.suspects.items() if name not in names}
            if rest:
                case.suspects = rest
            else:
                self.end(case, time, Ending.RECOVERED)

    def _suspects(self, finding: Finding, columns: list[int], signs: Signs) -> tuple[dict[str, Suspect], int]:
        """Start following sensors from where they were last themselves; also how many rows ago the first was."""
        readings, expected = signs.values[None], signs.expected[None]
        if self.watch:
            self.watch.distrust(np.array(columns, int))
            readings, expected = self.watch.past(DEPTH), self.watch.past_expected(DEPTH)
        suspects, agos = {}, [finding.waited]
        for column in columns:
            own, theirs = readings[:, column], expected[:, column]
            ago = onset(finding.cause, finding.waited, own, theirs)
            before = (own - theirs)[ago : ago + (16 if finding.cause is Cause.LEVEL else 3)]
            offset = float(np.nanmedian(before)) if np.isfinite(before).any() else 0.0
            if finding.cause is Cause.LEVEL:  # it may have been astray for longer than the rows that are kept
                offset = float(np.clip(offset, *(signs.band[:, column] * [-0.3, 0.3])))
            suspect = suspects[self._names[column]] = Suspect(finding.cause, offset)
            for row in range(min(ago + LEAD_IN_ROWS, len(own) - 1), -1, -1):
                if row < max(ago, 1):
                    suspect.learn(float(own[row]), float(theirs[row]), self._memory(None, column))
                value = suspect.estimate if row < ago else theirs[row] + offset
                self._estimate(signs.time - row * self.settings.period, column, value, signs)
            agos.append(ago)
        return suspects, max(agos[:2])

    def _rewrite(self, case: Case, time: float) -> None:
        name = case.lead[0]
        if case.suspects.keys() <= self._sensors.keys():
            peers = np.count_nonzero(self._peers(self._column[name]) & ~np.logical_or(*self._doubted(time)))
            sentence = explain(case, self._sensors, int(peers))
            self._changed[case.incident.id] = case.write(time, fault=case.fault, explanation=sentence)

    def _doubted(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        standing = self.standing(time)
        return standing.faulty, standing.in_event

    def _lasting(self, case: Case, signs: Signs) -> bool:
        """Whether a change of the world has gone on for long enough to be normal. One outside a range never has."""
        after = self.settings.new_normal_after or max(NEW_NORMAL_SECONDS, NEW_NORMAL_ROWS * self.settings.period)
        if case.incident.kind is not Kind.EA or signs.time - case.incident.started_at < after:
            return False
        ranges = [(self._sensors[self._names[column]].range, one.reading) for column, one in self._members(case)]
        return all(not span or reading is None or span[0] <= reading <= span[1] for span, reading in ranges)

    def _estimate(self, time: float, column: int, value: float | None, signs: Signs) -> None:
        below, above = signs.band[:, column]
        if value is not None and math.isfinite(value + below):
            self._estimates.append(Estimate(time, self._names[column], float(value), value - below, value + above))

    def _members(self, case: Case) -> list[tuple[int, Suspect]]:
        return [(self._column[name], suspect) for name, suspect in case.suspects.items() if name in self._column]

    def _memory(self, case: Case | None, column: int) -> float:
        """An event takes the peers along, so what they said of the sensor before it is all there is to go by."""
        lasting = not self.watch or (case and case.incident.kind is Kind.EA)
        return math.inf if lasting or not self.watch else float(self.watch.memory[column])

    def _peers(self, column: int) -> np.ndarray:
        cluster = self.watch.cluster if self.watch else np.zeros(len(self._names), int)
        return np.asarray((cluster == cluster[column]) & (cluster > 0))

    def _related(self, names: Iterable[str], others: Iterable[str]) -> bool:
        def ties(some: Iterable[str]) -> set[object]:
            known = [name for name in some if name in self._column]
            clusters = {int(self.watch.cluster[self._column[name]]) for name in known} if self.watch else set()
            return {*clusters, *(self._sensors[name].location for name in known)} - {0, None}

        return bool(ties(names) & ties(others))

    def _age(self, case: Case, time: float) -> float:
        return abs(time - case.incident.detected_at) / self.settings.period

    def _may_prove_event(self, case: Case, time: float) -> bool:
        smooth = case.incident.kind is not Kind.EA and case.cause == Cause.SWING
        return smooth and self._age(case, time) <= SPREADING_ROWS
