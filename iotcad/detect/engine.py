"""Rows in, verdicts out. Live and replayed readings both come through here, a row at a time."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import count

import numpy as np

from iotcad.detect.checks.bounds import Bounds
from iotcad.detect.checks.check import DEPTH, ROW, Cause
from iotcad.detect.checks.silence import Silence
from iotcad.detect.consensus import Consensus, Finding
from iotcad.detect.departure import Departure
from iotcad.detect.false_alarms import RepeatFilter
from iotcad.detect.finding_filter import FindingFilter, errors_of
from iotcad.detect.model import Model
from iotcad.detect.papers.detector import MEMO, ClusterDetector
from iotcad.detect.records import LARGEST_READING, Ending, History, Incident, Kind, Sensor, Settings, Step
from iotcad.detect.scorer import Scorer
from iotcad.detect.tracker import IncidentTracker

WARMUP_ROWS = DEPTH
MOST_ENDED = 1000  # incidents that are kept until a model has learned from their rows


class Engine:
    """Without a model it reports dropouts, and readings outside their bounds."""

    def __init__(
        self,
        settings: Settings,
        sensors: Sequence[Sensor],
        incidents: Iterable[Incident] = (),
        ids: Iterator[int] | None = None,
    ) -> None:
        """`incidents` are those that are open, and any that ended since the serving model was trained.

        Engines that write to one log share their `ids`, which by default count from 1.
        """
        incidents = list(incidents)
        unended = [one for one in incidents if one.ended_at is None]
        self._tracker = IncidentTracker(settings, [one for one in unended if one.memo != MEMO], ids or count(1))
        self._clusters = ClusterDetector([one for one in unended if one.memo == MEMO], self._tracker.new_id)
        self._repeats = RepeatFilter(one.id for one in unended)
        self._ended = [one for one in incidents if one.ended_at is not None]
        self._silence = Silence(settings.period)
        self._scorer: Scorer | None = None
        self._time: float | None = None
        self.unscored_from = np.inf  # the first of the latest rows that were stepped without a model
        self._configured: tuple[Settings, tuple[Sensor, ...]] | None = None
        self.configure(settings, sensors)

    def configure(self, settings: Settings, sensors: Sequence[Sensor]) -> None:
        """The period must stay the same. Sensors that the model knows stay watched."""
        if (settings, tuple(sensors)) == self._configured:
            return
        if self._configured:
            gone = {it.name for it in self._configured[1]} - {it.name for it in sensors}
            self._clusters.remove(gone, self._time or 0.0)
        self._configured = self._settings, self._sensors = settings, tuple(sensors)
        self._names = [sensor.name for sensor in sensors]
        self._column = {name: column for column, name in enumerate(self._names)}
        self._bounds = Bounds(sensors)
        self._silence.align(self._names)
        self._tracker.configure(settings, sensors, self._time)
        self._align()

    def set_false_alarms(self, incidents: Iterable[Incident]) -> None:
        """All that the operator has labelled so. From now on, their repeats are not reported."""
        self._repeats.false_alarms = {one.id: one for one in incidents}

    def adopt(self, model: Model, generation: int, recent: History) -> None:
        """Serves with `model`. `recent` ends with the last row stepped.

        Those of its rows that came after the model's history, and that no model has scored, are scored now. The
        WARMUP_ROWS before them fill the checks' memory.
        """
        tracker, before = self._tracker, self._scorer
        scorer = self._scorer = tracker.scorer = Scorer(model, self._settings.sensitivity)
        tracker.generation = generation
        self._clusters.use(scorer, generation)
        self._align()
        order = [recent.sensors.index(name) if name in recent.sensors else -1 for name in model.sensors]
        values = np.pad(recent.values.astype(float), ((0, 0), (0, 1)), constant_values=np.nan)[:, order]
        values = values.clip(-LARGEST_READING, LARGEST_READING)
        for incident in self._ended:
            assert incident.ended_at is not None
            values[np.ix_(recent.times < incident.ended_at, scorer.mask(incident.sensors))] = np.nan
            if model.until < incident.ended_at:
                scorer.accept(incident.memo.get("shift", {}))
        first = int(np.count_nonzero((recent.times <= model.until) | (recent.times < self.unscored_from)))
        involved = tracker.involved(0.0)
        for row in range(max(first - WARMUP_ROWS, 0), first):
            scorer.score(recent.times[row], values[row], involved)
        scorer.carry_on(before, involved)
        earlier, tracker.open, self.unscored_from = tracker.open, [], np.inf
        values[:, involved.any] = np.nan
        for time, row_values in zip(recent.times[first:].tolist(), values[first:], strict=True):
            self._compare(time, row_values, {}, {})
        tracker.open = earlier + tracker.open
        horizon = model.until - WARMUP_ROWS * model.period
        self._ended = [one for one in self._ended if one.ended_at is not None and one.ended_at > horizon]

    def step(self, time: float, values: np.ndarray) -> Step:
        """`values` is (sensors,), NaN where no reading came. Rows that the node missed blame no sensor."""
        missed = 0 if self._time is None else round((time - self._time) / self._settings.period) - 1
        self._time = self._tracker.now = time
        if not self._scorer:
            self.unscored_from = min(self.unscored_from, time)
        elif missed:
            self._scorer.skip(missed if missed > 0 else DEPTH)
        if self._names:
            self._check(time, np.minimum(np.maximum(values, -LARGEST_READING), LARGEST_READING, dtype=float))
        return self._report()

    def accept(self, incident_id: int, time: float) -> list[Incident]:
        """Ends an open incident, and takes its sensors' present levels as normal."""
        for one in self._tracker.open:
            if one.incident.id == incident_id:
                self._tracker.end(one, time, Ending.ACCEPTED)
                break
        self._clusters.end(incident_id, time, Ending.ACCEPTED)
        return self._report().incidents

    def _check(self, time: float, values: np.ndarray) -> None:
        tracker, scorer = self._tracker, self._scorer
        followed = [name for one in tracker.open for name in one.departures if name in self._column]
        readings = {name: float(value) for name in followed if not np.isnan(value := values[self._column[name]])}
        outside, too_fast = self._bounds.outside(values), self._bounds.too_fast(time, values)
        beyond = {self._names[it]: float(values[it]) for it in (outside | too_fast).nonzero()[0]}
        if scorer:
            self._compare(time, np.append(values, np.nan)[self._order], readings, beyond)
        else:
            tracker.follow(time, readings, beyond, None)
        if scorer and scorer.model.paper_test:
            return
        faulty = {name for one in tracker.open if one.incident.kind is Kind.SDA for name in one.departures}
        for name in sorted(beyond.keys() - faulty):
            cause = Cause.RANGE if outside[self._column[name]] else Cause.RATE
            if too_fast[self._column[name]] or not (scorer and name in scorer.column):
                departure = Departure(cause, peak_reading=beyond[name], outside=True)
                tracker.add(Finding(Kind.SDA, {name: cause}, 1.0), {name: departure}, time, None)
        silent, score = self._silence.update(np.isfinite(values), [self._column.get(name) for name in faulty])
        if len(silent):
            found = {self._names[it]: Departure(Cause.SILENCE, rows=int(self._silence.rows[it])) for it in silent}
            tracker.add(Finding(Kind.SDA, dict.fromkeys(found, Cause.SILENCE), score), found, time, None)

    def _compare(self, time: float, values: np.ndarray, readings: dict[str, float], beyond: dict[str, float]) -> None:
        """All that takes a model. `values` is in its order, and `beyond` has the readings outside their bounds."""
        tracker, scorer = self._tracker, self._scorer
        assert scorer
        involved = tracker.involved(time)
        scores = scorer.score(time, values, involved)
        if beyond:  # the world can leave a configured range too, so the consensus decides
            outside = scorer.mask(beyond) & ~involved.in_event
            scores.by_cause[ROW[Cause.RANGE]] += outside
            scorer.outlier[outside] = values[outside]
        if tracker.open:
            tracker.follow(time, readings, beyond, scores)
            before, involved = involved, tracker.involved(time)
            if (ended := before.any & ~involved.any).any():
                self._consensus.forget(ended)
                scores.by_cause[:, ended] = 0
        if not scorer.model.paper_test and (finding := self._consensus.poll(scores.by_cause, involved)):
            columns = np.flatnonzero(scorer.mask(finding.causes))
            errors = errors_of(self._consensus.peaks[:, columns])
            plain = finding.cause in (Cause.RANGE, Cause.ISOLATION_FOREST) or involved.any[columns].any()
            if plain or not self._filter or self._filter.passes(errors, columns, time):
                tracker.add(finding, tracker.trace(finding, time, involved, scores), time, None if plain else errors)
                involved = tracker.involved(time)
        self._clusters.step(time, tracker.now, scores, involved.any, self._settings.sensitivity)

    def _align(self) -> None:
        if scorer := self._scorer:
            model = scorer.model
            scorer.set_sensitivity(self._settings.sensitivity)
            self._order = np.array([self._column.get(name, -1) for name in model.sensors], int)
            scorer.drop(self._order < 0)
            self._consensus = Consensus(scorer, self._sensors)
            classifier = model.finding_classifier
            self._filter = classifier and FindingFilter(classifier, len(model.sensors), model.period)
            gaps = dict(zip(model.sensors, model.statistics.longest_gap, strict=True))
            self._silence.expect(np.array([gaps.get(name, np.nan) for name in self._names]))

    def _report(self) -> Step:
        step = self._repeats.apply(self._tracker.report(), self._tracker.open, self._tracker.now)
        step.incidents.extend(self._clusters.report())
        if step.incidents:
            self._ended = self._ended[-MOST_ENDED:] + [one for one in step.incidents if one.ended_at is not None]
        return step
