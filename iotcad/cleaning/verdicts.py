"""Writes what hindsight has found as the verdicts of a log.

Such a verdict has ended on the row after its last one. Its memo has two keys of its own:

| key | holds |
| --- | --- |
| placed | the times of the first and the last row of each stretch that it flags |
| drift | for a drift between two calibrations: the offset at its end, and the uncertainty of that |
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from iotcad.cleaning.calibrations import Drift
from iotcad.cleaning.cross_fitting import Scores
from iotcad.cleaning.search import Found
from iotcad.cleaning.slow_drift import SlowDrift
from iotcad.cleaning.stretches import runs, stretches
from iotcad.detect.features.signals import STRIDE
from iotcad.detect.findings.consensus import LEAST_VOTE
from iotcad.detect.findings.finder import VOTE_STRIDES, Finding
from iotcad.detect.findings.relations import devices
from iotcad.detect.incidents.departure import Cause, Departure
from iotcad.detect.incidents.explain import NAMED, conclude, explain
from iotcad.detect.incidents.tracker import RULE_CONFIDENCE, TOGETHER_ROWS
from iotcad.detect.records import Ending, Fault, History, Incident, Kind, Role, Sensor
from iotcad.detect.rules import silence
from iotcad.text import figure
from iotcad.train.describe import gaps

EVENT_ROWS = 32  # between two findings of the consensus that are one event


class Drafts:
    """Collects verdicts on one record. Their ids are left at 0."""

    def __init__(self, record: History, sensors: Sequence[Sensor], roles: Mapping[str, Role], period: float) -> None:
        self._record, self._roles, self._period = record, roles, period
        self._sensors, self._devices = {sensor.name: sensor for sensor in sensors}, devices(sensors)
        self._drafts: list[tuple[Incident, Departure]] = []

    def add(
        self,
        kind: Kind,
        columns: Sequence[int],
        rows: np.ndarray,
        lead: Departure,
        score: float = 1.0,
        confidence: float | None = None,
        votes: Mapping[str, float] | None = None,
    ) -> None:
        """A fault joins that of another channel of its device on the very same rows."""
        times, names = self._record.times, tuple(self._record.sensors[column] for column in columns)
        skipped = np.setdiff1d(np.arange(rows[0], rows[-1]), rows)
        silent = skipped[np.isnan(self._record.values[skipped, columns[0]])]  # a row without a reading is no break
        placed = times[np.array(stretches(np.union1d(rows, silent))) - [0, 1]].tolist()
        memo, fault = {"placed": placed, "cause": str(lead.cause)}, lead.fault if kind is Kind.SDA else None
        for place, (other, other_lead) in enumerate(self._drafts if fault else ()):
            if (other.fault, other.memo) == (fault, memo) and self._devices[other.sensors[0]] == self._devices[
                names[0]
            ]:
                self._drafts[place] = replace(other, sensors=other.sensors + names), other_lead
                return
        start, last = placed[0][0], placed[-1][1]
        incident = Incident(0, kind, names, None, fault, start, start, max(score, 1.0), "", None)
        incident = replace(incident, votes=dict(votes or {}), memo=memo, confidence=confidence)
        if rows[-1] + 1 < len(times):
            incident = replace(incident, ended_at=last + self._period, ending=Ending.RECOVERED)
        self._drafts.append((incident, lead))

    def add_screened(self, kind: Kind, column: int, cause: Cause, rows: np.ndarray) -> None:
        lead = replace(self._departure(cause, column, rows, self._before(column, rows[0])), brief=cause is Cause.JUMP)
        self.add(kind, [column], rows, lead, confidence=RULE_CONFIDENCE if kind is Kind.SDA else None)

    def add_found(self, found: Found) -> None:
        values, placement, peers = self._record.values, found.placement, found.peers[:NAMED]
        lead = self._departure(placement.cause, found.column, found.rows, found.virtual)
        peak = found.rows[np.abs(values[found.rows, found.column] - found.virtual).argmax()]
        seen = {self._record.sensors[peer]: (self._before(peer, found.rows[0]), values[peak, peer]) for peer in peers}
        seen = {name: pair for name, pair in seen.items() if found.skill >= 0.5 and np.isfinite(pair).all()}
        lead = replace(lead, brief=placement.brief, skill=found.skill, peer_readings=seen)
        if found.is_sure:
            self.add(Kind.SDA, [found.column], found.rows, lead, placement.size, min(found.confidence, RULE_CONFIDENCE))
        else:
            self.add(Kind.UNDETERMINED, [found.column], found.rows, lead, placement.size)

    def add_drift(self, drift: Drift) -> None:
        name = self._record.sensors[drift.column]
        start, end = self._record.times[[drift.start, drift.stop - 1]].tolist()
        amount = self._amount(name, drift.offset)
        sentence = f"{name} drifted: its next calibration {'lowered' if drift.offset > 0 else 'raised'} it by {amount}."
        memo = {"placed": [[start, end]], "drift": [drift.offset, drift.uncertainty]}
        score = abs(drift.offset) / max(2 * drift.uncertainty, abs(drift.offset) / 100)
        incident = Incident(0, Kind.SDA, (name,), None, Fault.DRIFT, start, start, score, sentence, None, memo=memo)
        incident = replace(incident, ended_at=end + self._period, ending=Ending.MAINTENANCE, confidence=RULE_CONFIDENCE)
        self._drafts.append((incident, Departure(Cause.BIAS, start, start)))

    def add_slow_drift(self, drift: SlowDrift) -> None:
        name, (start, end) = self._record.sensors[drift.column], self._record.times[[drift.start, -1]].tolist()
        sentence = (
            f"{name} slowly parted from its peers. At the end it read {self._amount(name, drift.bias)} "
            f"{'above' if drift.bias > 0 else 'below'} them, give or take {self._amount(name, drift.margin)}."
        )
        score, memo = abs(drift.bias) / drift.margin, {"placed": [[start, end]], "cause": str(Cause.BIAS)}
        incident = Incident(0, Kind.UNDETERMINED, (name,), None, None, start, start, score, sentence, None, memo=memo)
        self._drafts.append((incident, Departure(Cause.BIAS, start, start)))

    def add_events(self, scores: Scores, faulty: np.ndarray) -> np.ndarray:
        """The consensus's findings, joined. A sensor that was `faulty` about then is no witness.

        Returns (rows, sensors), bool: where a sensor, faulty or not, moved with an event that others have witnessed.
        """
        moved = np.zeros(faulty.shape, bool)
        column = {name: place for place, name in enumerate(self._record.sensors)}
        for first, last, finding in _joined(scores.events):
            start = max(first - VOTE_STRIDES * STRIDE, 0)
            near = slice(max(start - EVENT_ROWS, 0), last + 1)
            columns = [column[name] for name in finding.causes if not faulty[near, column[name]].any()]
            if len(columns) >= max(2, len(finding.causes) / 2):
                calm = scores.votes[last:, columns][: 100 * EVENT_ROWS].max(1) < LEAST_VOTE
                rows = np.arange(start, last + max(int(calm.argmax()), 1))
                lead = self._departure(Cause.NEW_LEVEL, columns[0], rows, self._before(columns[0], start))
                self.add(Kind.EA, columns, rows, lead, finding.score, votes=finding.votes)
                moved[start : rows[-1] + 1, [column[name] for name in finding.causes]] = True
        return moved

    def add_dropouts(self, present: np.ndarray) -> None:
        """`present` is (rows, sensors), bool: it had a reading, or its silence is excused."""
        longest = gaps(np.where(present, 0.0, np.nan))[1]
        least = np.maximum(silence.MARGIN * longest, max(silence.LEAST_ROWS, silence.LEAST_SECONDS / self._period))
        together: dict[tuple[int, int], list[int]] = {}
        for column in np.flatnonzero(present.sum(0) >= silence.KNOWN_AFTER).tolist():
            for start, stop in (run for run in runs(~present[:, column]) if run[0] and np.ptp(run) > least[column]):
                alike = (key for key in together if np.abs(np.subtract(key, (start, stop))).max() <= TOGETHER_ROWS)
                together.setdefault(next(alike, (start, stop)), []).append(column)
        for (start, stop), columns in together.items():
            lead, score = Departure(Cause.SILENCE, 0.0, 0.0), (stop - start) / float(least[columns[0]])
            self.add(Kind.SDA, columns, np.arange(start, stop), lead, score, RULE_CONFIDENCE)

    def incidents(self) -> list[Incident]:
        """With their sentences."""
        found = []
        for incident, lead in self._drafts:
            role = self._roles.get(incident.sensors[0], Role.MEASUREMENT)
            sentence = incident.explanation or explain(incident, lead, self._sensors, role)
            found.append(replace(incident, explanation=conclude(sentence, incident.ending or Ending.RECOVERED)))
        return found

    def _amount(self, name: str, size: float) -> str:
        return f"{figure(abs(size), 3)} {self._sensors[name].unit or ''}".strip()

    def _before(self, column: int, row: int) -> float:
        """The last reading before a row, or else the first one."""
        values = self._record.values[max(row - 100 * EVENT_ROWS, 0) :, column]
        known = np.flatnonzero(np.isfinite(values[: 200 * EVENT_ROWS]))
        place = max(int(np.searchsorted(known, min(row, 100 * EVENT_ROWS))) - 1, 0)
        return float(values[known[place]]) if len(known) else np.nan

    def _departure(self, cause: Cause, column: int, rows: np.ndarray, expected: np.ndarray | float) -> Departure:
        readings, start = self._record.values[rows, column], float(self._record.times[rows[0]])
        errors = readings - expected
        if not np.isfinite(errors).any():
            return Departure(cause, start, start)
        peak = int(np.nanargmax(np.abs(errors)))
        reading, error = float(readings[peak]), float(errors[peak])
        return Departure(cause, start, start, baseline=reading - error, peak=error, peak_reading=reading)


def _joined(findings: Iterable[tuple[int, Finding]]) -> Iterator[tuple[int, int, Finding]]:
    """The first row, the last row and the sum of each run of findings that share sensors."""
    going: list[tuple[int, int, Finding]] = []
    for row, finding in findings:
        yield from (event for event in going if row - event[1] > EVENT_ROWS)
        going, first = [event for event in going if row - event[1] <= EVENT_ROWS], row
        for event in [event for event in going if not event[2].causes.keys().isdisjoint(finding.causes)]:
            going.remove(event)
            weaker, stronger = sorted((finding, event[2]), key=lambda either: either.score)
            first = min(first, event[0])
            finding = replace(stronger, causes=stronger.causes | weaker.causes, votes=weaker.votes | stronger.votes)
        going.append((first, row, finding))
    yield from going
