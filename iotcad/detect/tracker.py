"""The open incidents: opens one for each finding, follows it row by row, and ends it."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from iotcad.detect import stored
from iotcad.detect.checks.bounds import possible
from iotcad.detect.checks.check import Cause
from iotcad.detect.consensus import VOTING_ROWS, Finding
from iotcad.detect.departure import Departure, trace
from iotcad.detect.explain import conclude, explain
from iotcad.detect.normal import is_learned
from iotcad.detect.records import Ending, Estimate, Incident, Kind, Sensor, Settings, Step
from iotcad.detect.relations import devices
from iotcad.detect.scorer import Involved, Scorer, Scores

EVENT_BACK = 0.75  # the share of an event's sensors that must be back
SPREAD_ROWS = 48  # after a verdict, in which it may take in more sensors, or a smooth change may prove an event
SEPARATE = 3.0  # times the score of an older event, from which a finding is an event of its own
RECUR_ROWS = 100  # a sensor that fails again within this many must then be back for as many
SAVE_ROWS = 60  # between two writes of an incident that has not changed
GROWN = 1.1  # times its departure: an event that has grown by this much is still under way
NEW_NORMAL_SECONDS, NEW_NORMAL_ROWS = 86_400.0, 144  # by default, whichever is longer

_SMOOTH = (Cause.FORECAST_ERROR, Cause.NEW_LEVEL, Cause.PEER_ERROR, Cause.LEVEL)
_NO_SHIFT = (Cause.SILENCE, Cause.FLAT_LINE, Cause.ISOLATION_FOREST)


@dataclass
class OpenIncident:
    incident: Incident
    departures: dict[str, Departure]  # by sensor; the explanation speaks of the first
    grown_at: float
    written_at: float = 0.0
    peaks: dict[str, float] = field(default_factory=dict)  # the departures at `grown_at`

    @property
    def lead(self) -> Departure:
        return next(iter(self.departures.values()))


class IncidentTracker:
    def __init__(self, settings: Settings, incidents: Iterable[Incident], ids: Iterator[int]) -> None:
        self.settings, self._ids = settings, ids
        self.open = [OpenIncident(it, stored.departures(it), it.detected_at) for it in incidents]
        self.scorer: Scorer | None = None
        self.generation: int | None = None
        self.now = 0.0  # the latest row's time; an earlier row may be scored late
        self._sensors: dict[str, Sensor] = {}
        self._devices: dict[str, str] = {}
        self._ended_at: dict[str, float] = {}  # of each sensor's last fault
        self._changed: dict[int, Incident] = {}
        self._estimates: list[Estimate] = []

    def configure(self, settings: Settings, sensors: Sequence[Sensor], time: float | None) -> None:
        """`time` is None at the start, when sensors that are discovered may simply not have reported yet."""
        gone = self._sensors.keys() - {sensor.name for sensor in sensors}
        self.settings, self._sensors, self._devices = settings, {it.name: it for it in sensors}, devices(sensors)
        for one in list(self.open):
            self._release(one, gone, time or one.incident.detected_at, Ending.REMOVED)

    def new_id(self) -> int:
        return next(self._ids)

    def report(self) -> Step:
        """All that has changed since the last call."""
        step = Step(list(self._changed.values()), self._estimates)
        self._changed, self._estimates = {}, []
        return step

    def involved(self, time: float) -> Involved:
        assert self.scorer
        masks = np.zeros((len(Involved._fields), len(self.scorer.column)), bool)
        for one in self.open:
            blamed, event = one.incident.kind is Kind.SDA, one.incident.kind is Kind.EA
            flags = (
                blamed,
                not event,
                blamed and not self._may_prove_event(one, time),
                event,
                not is_learned(one.incident),
                True,
            )
            masks |= np.array(flags)[:, None] & self.scorer.mask(one.departures)
        return Involved(*masks)

    def follow(
        self, time: float, readings: Mapping[str, float], beyond: Collection[str], scores: Scores | None
    ) -> None:
        """`readings` has the open incidents' sensors that reported on this row, and `beyond` those out of bounds."""
        for one in list(self.open):
            for name, it in one.departures.items():
                healthy: bool | None = None
                if self.scorer and scores and name in self.scorer.column:
                    healthy = it.follow(one.incident.kind, self.scorer, scores, self.scorer.column[name])
                    self._estimate(time, name, it.estimate, scores)
                if name in readings:
                    it.outside = name in beyond
                    healthy = it.cause is Cause.SILENCE or (not it.outside and healthy is not False)
                it.rows += 1
                it.rows_back = it.rows_back if healthy is None else (it.rows_back + 1) * healthy
                if abs(it.peak) > GROWN * one.peaks.get(name, 0):
                    one.peaks[name], one.grown_at = abs(it.peak), time
            if self.scorer and scores and one.incident.kind is Kind.EA:
                votes = np.sort(scores.by_cause[VOTING_ROWS][:, self.scorer.mask(one.departures)].max(0))
                if len(votes) > 1 and votes[-2] > GROWN * one.incident.score:
                    one.incident = replace(one.incident, score=float(votes[-2]))
            self._update(one, time)

    def add(
        self, finding: Finding, departures: dict[str, Departure], time: float, errors: Mapping[str, float] | None
    ) -> None:
        """Opens an incident, or adds the sensors to the one that they belong to."""
        host = self._host(finding, time)
        for other in [it for it in self.open if it is not host]:
            if other.incident.kind is not Kind.SDA and (finding.kind is not Kind.EA or not host):
                self._release(other, departures, time, Ending.RECOVERED)  # a sensor is in one incident at a time
            else:
                departures = {name: it for name, it in departures.items() if name not in other.departures}
        if host:
            was, same = host.incident, host.incident.kind is finding.kind
            host.departures |= {name: it for name, it in departures.items() if name not in host.departures or not same}
            votes = (
                finding.votes | was.votes | {name: finding.votes[name] for name in departures & finding.votes.keys()}
            )
            sensors, score = tuple(dict.fromkeys([*was.sensors, *departures])), max(was.score * same, finding.score)
            host.incident = replace(was, kind=finding.kind, sensors=sensors, score=score, votes=votes)
        elif departures:
            name, lead = next(iter(departures.items()))
            column = self.scorer.column.get(name) if self.scorer else None
            cluster = int(self.scorer.groups.cluster[column]) if self.scorer and column is not None else None
            started = time - max(lead.rows - 1, 0) * self.settings.period
            facts = finding.kind, tuple(departures), cluster, None, started, self.now, finding.score, ""
            memo = {"errors": errors} if errors else {}
            incident = Incident(self.new_id(), *facts, self.generation, votes=finding.votes, memo=memo)
            self.open.append(host := OpenIncident(incident, departures, time))
        if host:
            self._write(host, time)

    def trace(self, finding: Finding, time: float, involved: Involved, scores: Scores) -> dict[str, Departure]:
        """Works out when each sensor of a finding began to depart, and what it should have read since."""
        scorer, found = self.scorer, {}
        assert scorer
        predicted = scorer.predict_without(involved.untrusted | scorer.mask(finding.causes))
        if finding.kind is not Kind.EA:
            scorer.predicted = predicted
        for name, cause in finding.causes.items():
            column = scorer.column[name]
            found[name], estimates = trace(cause, finding.kind, scorer, predicted, column)
            between = abs(time - self._ended_at.get(name, -np.inf)) / self.settings.period
            found[name].rows_needed = RECUR_ROWS if between <= RECUR_ROWS and finding.kind is not Kind.EA else 0
            if cause is Cause.BIAS:
                found[name].follow(finding.kind, scorer, scores, column)
            elif cause is Cause.RANGE:
                found[name].peak_reading = float(scorer.outlier[column])
            for ago, value in reversed(list(enumerate(estimates.tolist()))):
                self._estimate(time - ago * self.settings.period, name, value, scores)
        return found

    def end(self, one: OpenIncident, time: float, ending: Ending) -> None:
        self.open.remove(one)
        accepted = one.departures.items() if ending is Ending.ACCEPTED else ()
        shifts = {name: it.latest * (it.cause not in _NO_SHIFT) for name, it in accepted}
        self._changed[one.incident.id] = replace(
            one.incident,
            ended_at=max(time, one.incident.detected_at),  # the clock may have been set back
            ending=ending,
            explanation=conclude(one.incident.explanation, ending),
            memo=stored.ended(one.incident, shifts),
        )
        if scorer := self.scorer:
            scorer.accept(shifts)
            if ending is Ending.NEW_NORMAL:
                scorer.ranges.include(scorer.readings, scorer.mask(one.departures))
            scorer.forget(scorer.mask(one.departures))
        if one.incident.kind is not Kind.EA and one.lead.cause is not Cause.SILENCE:
            self._ended_at |= dict.fromkeys(one.departures, time)

    def _update(self, one: OpenIncident, time: float) -> None:
        """Ends the incident if it is over or has become normal. One outside its bounds never becomes normal."""
        kind, departures = one.incident.kind, one.departures
        share = EVENT_BACK if kind is Kind.EA or one.lead.cause is Cause.SILENCE else 1
        settled = [name for name, it in departures.items() if kind is Kind.EA and it.rows_back >= SPREAD_ROWS]
        over = sum(it.is_over for it in departures.values()) >= share * len(departures)
        after = self.settings.new_normal_after or max(NEW_NORMAL_SECONDS, NEW_NORMAL_ROWS * self.settings.period)
        if over or len(settled) >= max(len(departures) - 1, 1):
            self._write(one, time)
            self.end(one, time, Ending.RECOVERED)
        elif (
            kind is not Kind.SDA and time - one.grown_at >= after and not any(it.outside for it in departures.values())
        ):
            self.end(one, time, Ending.NEW_NORMAL)
        elif settled:
            self._release(one, settled, time, Ending.RECOVERED)
        elif abs(time - one.written_at) >= SAVE_ROWS * self.settings.period:
            self._write(one, time)

    def _host(self, finding: Finding, time: float) -> OpenIncident | None:
        """The open incident that a finding is more of, if any."""
        names = finding.causes.keys()
        for one in self.open:
            kind, shared, young = one.incident.kind, names & one.departures.keys(), self._is_young(one, time)
            if finding.kind is Kind.EA and kind is Kind.EA:
                overlaps = 2 * len(shared) > len(names) or (young and one.departures.keys() & finding.votes.keys())
                joins = overlaps and (young or finding.score <= SEPARATE * one.incident.score)
            elif finding.kind is not kind:
                joins = shared and (
                    kind is Kind.UNDETERMINED or (finding.kind is Kind.EA and self._may_prove_event(one, time))
                )
            else:
                device = {self._devices.get(it) for it in names} & {self._devices.get(it) for it in one.departures}
                joins = young and bool(device) and (finding.cause is Cause.SILENCE) == (one.lead.cause is Cause.SILENCE)
            if joins:
                return one
        return None

    def _release(self, one: OpenIncident, names: Collection[str], time: float, ending: Ending) -> None:
        if rest := {name: it for name, it in one.departures.items() if name not in names}:
            one.departures = rest
        else:
            self.end(one, time, ending)

    def _write(self, one: OpenIncident, time: float) -> None:
        was, one.written_at = one.incident, time
        fault = one.lead.fault if was.kind is Kind.SDA else None
        one.incident = replace(was, fault=fault, memo=stored.opened(was, one.departures))
        if one.departures.keys() >= set(was.sensors[:1]) and self._sensors.keys() >= set(was.sensors):
            name, lead = was.sensors[0], one.departures[was.sensors[0]]
            known = lead.estimate is not None and lead.peak_reading is not None and lead.cause is not Cause.RANGE
            expected = self._possible(name, (lead.peak_reading or 0) - lead.peak)[0] if known else None
            one.incident = replace(one.incident, explanation=explain(one.incident, lead, expected, self._sensors))
        self._changed[was.id] = one.incident

    def _estimate(self, time: float, name: str, value: float | None, scores: Scores) -> None:
        assert self.scorer
        if value is not None:
            band = float(scores.band[self.scorer.column[name]])
            self._estimates.append(Estimate(time, name, *self._possible(name, value, value - band, value + band)))

    def _possible(self, name: str, *values: float) -> list[float]:
        column = self.scorer.column.get(name) if self.scorer else None
        lowest = self.scorer.model.statistics.lowest[column] if self.scorer and column is not None else -np.inf
        low, high = possible(self._sensors.get(name, Sensor(name)), float(lowest))
        return [min(max(value, low), high) for value in values]

    def _is_young(self, one: OpenIncident, time: float) -> bool:
        return abs(time - one.incident.detected_at) <= SPREAD_ROWS * self.settings.period

    def _may_prove_event(self, one: OpenIncident, time: float) -> bool:
        return one.lead.cause in _SMOOTH and self._is_young(one, time)
