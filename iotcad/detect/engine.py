"""Rows in, verdicts out. Live and replayed readings both come through here, a row at a time."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from iotcad.detect.consensus import LONG_WAIT, SHAPE_ROWS, Cause, Consensus, Finding, Standing
from iotcad.detect.docket import Docket
from iotcad.detect.evidence import DEPTH
from iotcad.detect.judges.judge import Errors, Hearing, errors_of
from iotcad.detect.model import Model
from iotcad.detect.records import Ending, History, Incident, Kind, Sensor, Settings, Step
from iotcad.detect.silence import Silence
from iotcad.detect.watch import Signs, Watch

WARMUP_ROWS = DEPTH
LARGEST = 1e30  # a reading is cut off here, so that its square is still a number
_NOT_ERRORS = (Cause.RANGE, Cause.SILENCE, Cause.TEXTURE)  # no judge has a say in these


class Engine:
    """Without a model it reports dropouts and values outside a configured range."""

    def __init__(
        self, settings: Settings, sensors: Sequence[Sensor], incidents: Iterable[Incident] = (), next_id: int = 1
    ) -> None:
        """`incidents` are those that are open, and any that ended since the serving model was trained."""
        incidents = list(incidents)
        self._docket = Docket(settings, [one for one in incidents if one.ended_at is None], next_id)
        self._ended = [one for one in incidents if one.ended_at is not None]
        # What opened each incident. It is kept in the memo, for a judge to learn from once the verdict has a label.
        self._errors: dict[int, Errors | None] = {
            case.incident.id: case.incident.memo.get("errors") for case in self._docket.cases
        }
        self._silence = Silence(settings.period)
        self._watch: Watch | None = None
        self._time: float | None = None
        self._configured: tuple[Settings, tuple[Sensor, ...]] | None = None
        self.configure(settings, sensors)

    def configure(self, settings: Settings, sensors: Sequence[Sensor]) -> None:
        """The period must stay the same. Sensors that the model knows stay watched."""
        if (settings, tuple(sensors)) == self._configured:
            return
        self._configured = settings, tuple(sensors)
        self._settings = self._docket.settings = settings
        self._sensors, self._names = tuple(sensors), [sensor.name for sensor in sensors]
        self._ranges = np.array([sensor.range or (-np.inf, np.inf) for sensor in sensors], float).reshape(-1, 2).T
        self._past: deque[np.ndarray] = deque(maxlen=SHAPE_ROWS)
        self._scores: deque[np.ndarray] = deque(maxlen=LONG_WAIT)
        self._silence.align(self._names)
        self._docket.align(sensors, self._time)
        if self._watch:
            self._watch.align(self._names, settings.sensitivity)
        self._seat()

    def adopt(self, model: Model, generation: int, recent: History) -> None:
        """Serve with `model` from the next row on. `recent` is up to WARMUP_ROWS rows, to the last one stepped."""
        watch = Watch(model, generation, self._names, self._settings.sensitivity)
        doubted_until = dict.fromkeys(self._names, -np.inf)
        for incident in (*self._ended, *(case.incident for case in self._docket.cases)):
            until = np.inf if incident.ended_at is None else incident.ended_at
            doubted_until |= {
                name: max(until, doubted_until[name]) for name in incident.sensors if name in doubted_until
            }
            if model.until < until < np.inf:
                watch.shift(incident.memo.get("shift", {}))
        watch.warm(recent, np.array(list(doubted_until.values())))
        self._watch = self._docket.watch = watch
        horizon = model.until - WARMUP_ROWS * model.period
        self._ended = [one for one in self._ended if one.ended_at is not None and one.ended_at > horizon]
        self._seat()

    def step(self, time: float, values: np.ndarray) -> Step:
        """`values` is (sensors,), NaN where no reading came. Rows that the node missed blame no sensor."""
        missed = 0 if self._time is None else round((time - self._time) / self._settings.period) - 1
        self._time = time
        if missed and self._watch:
            self._watch.skip(missed if missed > 0 else DEPTH)
        if self._names:
            self._judge(time, np.minimum(np.maximum(values, -LARGEST), LARGEST, dtype=float))
        return self._report()

    def accept(self, incident_id: int, time: float) -> list[Incident]:
        """End an open incident, and take its sensors' present levels as normal."""
        for case in self._docket.cases:
            if case.incident.id == incident_id:
                self._docket.end(case, time, Ending.ACCEPTED)
                return self._report().incidents
        return []

    def _judge(self, time: float, values: np.ndarray) -> None:
        docket = self._docket
        outside = (values < self._ranges[0]) | (values > self._ranges[1])
        standing = docket.standing(time)
        if self._watch:
            signs = self._watch.see(time, values, outside, standing.faulty | standing.in_event)
        else:
            signs = Signs.blank(time, values, outside)
        self._past.appendleft(values)
        self._scores.appendleft(signs.scores)
        docket.follow(signs)
        ready = self._consensus.poll(signs, standing)
        votes = self._consensus.votes
        findings = self._consensus.decide(self._shapes(), standing) if ready else []
        findings = findings or self._consensus.second_witness(signs, standing)
        silent, score = self._silence.hear(np.isfinite(values), standing.faulty | standing.silent)
        if len(silent):
            findings.append(Finding(Kind.SDA, silent, Cause.SILENCE, score, int(self._silence.rows[silent].min())))
        for finding in findings:
            errors = None if finding.cause in _NOT_ERRORS else errors_of(self._scores, finding.sensors)
            if errors is None or self._stands(finding, errors, signs, standing):
                docket.file(finding, signs, votes)
                self._errors = {case.incident.id: errors for case in docket.cases} | self._errors

    def _stands(self, finding: Finding, errors: Errors, signs: Signs, standing: Standing) -> bool:
        """No judge may hold back a reading outside its range, or more witnesses of an open event."""
        plain = signs.outside[finding.sensors].any() or (finding.kind is Kind.EA and standing.in_event.any())
        return not self._hearing or bool(plain) or self._hearing.upholds(errors, finding.sensors, signs.time)

    def _shapes(self) -> np.ndarray:
        return self._watch.past(SHAPE_ROWS) if self._watch else np.array([*self._past, self._past[-1]])

    def _seat(self) -> None:
        cluster = self._watch.cluster if self._watch else np.zeros(len(self._names), int)
        self._consensus = Consensus(self._sensors, cluster, self._settings.period)
        judge = self._watch.model.judge if self._watch else None
        self._hearing = Hearing(judge, len(self._names), self._settings.period) if judge else None
        if self._watch:
            self._silence.expect(self._watch.longest_gap)

    def _report(self) -> Step:
        step = self._docket.report()
        for place, one in enumerate(step.incidents):
            if errors := self._errors.get(one.id) if one.ended_at is None else self._errors.pop(one.id, None):
                step.incidents[place] = replace(one, memo=one.memo | {"errors": errors})
        self._ended = self._ended[-1000:] + [one for one in step.incidents if one.ended_at is not None]
        return step
