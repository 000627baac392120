"""Rows in, verdicts out. Live and replayed readings both come through here, in blocks of any size."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import count, pairwise

import numpy as np

from iotcad.detect.classifier import faults
from iotcad.detect.features.signals import STRIDE
from iotcad.detect.incidents.false_alarms import RepeatFilter
from iotcad.detect.incidents.observation import Observation
from iotcad.detect.incidents.tracker import MOST_ENDED, Tracker
from iotcad.detect.models.coverage import band
from iotcad.detect.models.model import Model
from iotcad.detect.papers.detector import MEMO, ClusterDetector
from iotcad.detect.records import LARGEST_READING, Ending, History, Incident, Sensor, Settings, Step
from iotcad.detect.rules.checker import RuleChecker
from iotcad.detect.rules.maintenance import SETTLING_ROWS, Maintenance
from iotcad.detect.scorer import MOST_ROWS, WARMUP_ROWS
from iotcad.detect.watch import Watch

__all__ = ["WARMUP_ROWS", "Engine"]


class Engine:
    """Without a model it reports dropouts, and readings outside their bounds."""

    def __init__(
        self,
        settings: Settings,
        sensors: Sequence[Sensor],
        incidents: Iterable[Incident] = (),
        ids: Iterator[int] | None = None,
        classifier: faults.FaultClassifier | None = None,
    ) -> None:
        """`incidents` are those that are open, and the latest that have ended.

        Engines that write to one log share their `ids`, which by default count from 1.
        """
        incidents = list(incidents)
        self._classifier, self._confidence_shift = classifier or faults.shipped(), 0.0
        own = [incident for incident in incidents if incident.memo != MEMO]
        self._tracker = Tracker(settings.period, own, ids or count(1), self._confidence)
        unended = [incident for incident in incidents if incident.ended_at is None]
        self._clusters = ClusterDetector([found for found in unended if found.memo == MEMO], self._tracker.new_id)
        self._repeats = RepeatFilter(incident.id for incident in unended)
        self._rules = RuleChecker(settings.period, self._tracker)
        self.maintenance = Maintenance(settings.period, self._tracker)
        self._watch: Watch | None = None
        self._time: float | None = None
        self._settings, self._sensors = settings, tuple[Sensor, ...]()
        self.unscored_from = np.inf  # the first of the latest rows that were stepped without a model
        self.configure(settings, sensors)

    def configure(self, settings: Settings, sensors: Sequence[Sensor]) -> None:
        """The period must stay the same. Sensors that the model knows stay watched."""
        if (settings, tuple(sensors)) == (self._settings, self._sensors):
            return
        gone = {sensor.name for sensor in self._sensors} - {sensor.name for sensor in sensors}
        self._settings, self._sensors = settings, tuple(sensors)
        self._clusters.remove(gone, self._time or 0.0)
        self._tracker.configure(sensors, self._time)
        self._rules.configure(sensors)
        self.maintenance.configure(sensors)
        if self._watch:
            self._watch.configure(settings, sensors)
            self._rules.expect(self._watch.model)

    def set_labels(self, false_alarms: Iterable[Incident], confirmed: Iterable[Incident] = ()) -> None:
        """Takes all that the operator has labelled. They adjust the confidence, and hide a false alarm's repeats."""
        self._repeats.false_alarms = {incident.id: incident for incident in false_alarms}
        labelled = [(incident, False) for incident in self._repeats.false_alarms.values()]
        labelled += [(incident, True) for incident in confirmed]
        strengths = [(incident.memo["strength"], right) for incident, right in labelled if "strength" in incident.memo]
        self._confidence_shift = self._classifier.site_shift(strengths)

    def recall(self, recent: History) -> None:
        """After a restart, takes in the rows before it, so that the rules know who has been reporting."""
        self._rules.recall(self._own_columns(recent))

    def adopt(self, model: Model, generation: int, recent: History) -> None:
        """Serves with `model`. `recent` ends with the last row stepped.

        Those of its rows that came after the model's history, and that no model has scored, are scored now. The
        WARMUP_ROWS before them are all that the verdicts depend on.
        """
        tracker, recent = self._tracker, self._own_columns(recent)
        horizon = model.until - WARMUP_ROWS * model.period
        tracker.ended = [incident for incident in tracker.ended if (incident.ended_at or 0) > horizon]
        tracker.generation = generation
        self.maintenance.mark(recent.times[-1] if len(recent.times) else model.until, horizon)
        recent.values[self.maintenance.working(recent.times)] = np.nan
        self._clusters.use(model, generation)
        self._rules.expect(model)
        tracker.roles, tracker.now = model.roles, max(tracker.now, model.until)
        self._rules.report_broken(model)
        self._watch = Watch(model, self._classifier, tracker, self._settings, self._sensors)
        first = int(np.count_nonzero((recent.times <= model.until) | (recent.times < self.unscored_from)))
        self._watch.warm_up(History(recent.times[:first], recent.sensors, recent.values[:first]))
        self.unscored_from = np.inf
        for times, values in self._blocks(recent.times[first:], recent.values[first:]):
            self._watch.extend(times, values)
            for time in times.tolist():
                self._judge(time)
        self._watch.release()

    def run(self, times: np.ndarray, values: np.ndarray) -> Step:
        """`values` is (rows, sensors), NaN where no reading came. Rows that the node missed blame no sensor."""
        incidents: dict[int, Incident] = {}
        estimates = []
        for block_times, block in self._blocks(
            times, np.asarray(values, float).clip(-LARGEST_READING, LARGEST_READING)
        ):
            working = self.maintenance.working(block_times)
            block, visited_rows = np.where(working, np.nan, block), set(np.nonzero(working)[0].tolist())
            if self._watch:
                self._watch.extend(block_times, block)
            for row, time in enumerate(block_times.tolist()):
                self._time = self._tracker.now = time
                self.maintenance.check(time)
                if row in visited_rows:
                    self._rules.excuse(working[row])
                watch = self._watch
                modelled = watch.scorer.column if watch else None
                self._rules.check(time, block[row], modelled, report=not (watch and watch.model.paper_test))
                if watch:
                    if watch.scorer.number(time) % STRIDE == 0:
                        self.maintenance.settle(time, self._offset)
                    self._judge(time)
                else:
                    self.unscored_from = min(self.unscored_from, time)
                step = self._report()
                incidents |= {incident.id: incident for incident in step.incidents}
                estimates += step.estimates
        if self._watch:
            self._watch.release()
        return Step(list(incidents.values()), estimates)

    def step(self, time: float, values: np.ndarray) -> Step:
        """Runs one row of (sensors,)."""
        return self.run(np.array([time]), values[None])

    def accept(self, incident_id: int, time: float) -> list[Incident]:
        """Ends an open incident, and takes its sensors' present levels as normal."""
        for current in [current for current in self._tracker.open if current.incident.id == incident_id]:
            self._tracker.end(current, time, Ending.ACCEPTED, self._watch.accept(current) if self._watch else None)
        self._clusters.end(incident_id, time, Ending.ACCEPTED)
        return self._report().incidents

    def learn_of(self, ended: Incident, twins: Collection[int]) -> None:
        """Takes a verdict that another time scale has ended. Its rows are ignored, and the `twins` end too."""
        tracker = self._tracker
        for current in [current for current in tracker.open if current.incident.id in twins]:
            tracker.end(current, tracker.now, Ending.RECOVERED)
        tracker.ended = [*tracker.ended[-MOST_ENDED + 1 :], ended]
        tracker.version += 1

    def _offset(self, name: str) -> float | None:
        """A sensor's present distance from its virtual sensor, or 0 if that is ordinary. None if it has no readings."""
        watch = self._watch
        assert watch
        if (column := watch.scorer.column.get(name)) is None:
            return 0.0
        assessment = watch.scorer.assess(watch.scorer.number(self._tracker.now), watch.spans)
        seen, rows = Observation(assessment, watch.model, column, 0.0), SETTLING_ROWS // 2
        if not seen.has_reported(rows):
            return None
        offset = float(np.nanmedian(seen.readings(rows) - seen.virtual(rows)))
        return offset if seen.is_skilled and abs(offset) > band(watch.model, 1.0)[column] else 0.0

    def _blocks(self, times: np.ndarray, values: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Cuts rows into runs of at most MOST_ROWS consecutive ones."""
        gaps = np.flatnonzero(np.rint(np.diff(times) / self._settings.period) != 1) + 1
        for start, stop in pairwise([0, *gaps.tolist(), len(times)]):
            for first in range(start, stop, MOST_ROWS):
                rows = slice(first, min(first + MOST_ROWS, stop))
                yield times[rows], values[rows]

    def _judge(self, time: float) -> None:
        """Runs the checks that need a model."""
        watch = self._watch
        assert watch
        number = watch.scorer.number(time)
        if number % STRIDE == 0 and (self._tracker.open or not watch.model.paper_test):
            watch.step(number, self._rules.within_bounds(time))
        if self._clusters.is_active:
            errors, reported = watch.errors(number), watch.taken().any
            self._clusters.step(time, self._tracker.now, errors, reported, self._settings.sensitivity)

    def _own_columns(self, recent: History) -> History:
        column, names = {name: at for at, name in enumerate(recent.sensors)}, [sensor.name for sensor in self._sensors]
        values = np.pad(recent.values.astype(float), ((0, 0), (0, 1)), constant_values=np.nan)
        return History(recent.times, tuple(names), values[:, [column.get(name, -1) for name in names]])

    def _confidence(self, strength: float) -> float:
        return self._classifier.confidence(strength, self._confidence_shift)

    def _report(self) -> Step:
        watch, tracker = self._watch, self._tracker
        repairs = self.maintenance.take_repairs()
        step = Step(tracker.report(), watch.estimates if watch else [])
        for repair in repairs:
            estimates = [estimate for estimate in step.estimates if estimate.sensor not in repair.sensors]
            step = Step([incident for incident in step.incidents if incident.id != repair.id], estimates)
        if watch:
            watch.estimates = []
        within = self._rules.within_bounds(tracker.now) if self._repeats.false_alarms else {}
        outside = [name for name in within if not within[name]]
        step = self._repeats.apply(step, tracker.open, watch.back if watch else (), outside, tracker.now)
        step.incidents.extend(self._clusters.report())
        return step
