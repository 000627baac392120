"""A model at work: on each scored row it follows the open incidents, and hands the tracker new findings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from iotcad.detect.classifier.faults import FaultClassifier, Thresholds
from iotcad.detect.features.peaks import BLOCK_ROWS, BLOCKS
from iotcad.detect.features.signals import STRIDE, WINDOW_ROWS
from iotcad.detect.features.spans import Mark, Span
from iotcad.detect.findings.finder import Finder, Finding, Scores, Taken
from iotcad.detect.iforest import per_sensor
from iotcad.detect.incidents import recovery
from iotcad.detect.incidents.departure import RULES, Cause, Departure
from iotcad.detect.incidents.finding_filter import FindingFilter
from iotcad.detect.incidents.marks import spans_of
from iotcad.detect.incidents.observation import SETTLING_ROWS, Observation
from iotcad.detect.incidents.tracker import OpenIncident, Tracker
from iotcad.detect.models.coverage import band
from iotcad.detect.models.model import Model
from iotcad.detect.papers.errors import scaled_errors
from iotcad.detect.records import Ending, Estimate, History, Kind, Sensor, Settings
from iotcad.detect.rules.bounds import possible
from iotcad.detect.scorer import Assessment, Scorer

AFTERMATH_ROWS = 32  # after an event, in which a weaker one of its sensors is only its end
_NO_SHIFT = (Cause.SILENCE, Cause.FLAT_LINE, Cause.ISOLATION_FOREST)


class Watch:
    def __init__(
        self, model: Model, classifier: FaultClassifier, tracker: Tracker, settings: Settings, sensors: Sequence[Sensor]
    ) -> None:
        self.model, self.scorer, self._tracker = model, Scorer(model, sensors, classifier), tracker
        self._forest = model.sensor_forest and per_sensor.IsolationForestCheck(model.sensor_forest)
        self._filter = model.finding_classifier and FindingFilter(
            model.finding_classifier, len(model.sensors), model.period
        )
        self._spans: tuple[int, tuple[Span, ...]] = -1, ()
        self.estimates: list[Estimate] = []  # that have yet to be reported
        self._errors: tuple[tuple[Span, ...], np.ndarray] | None = None
        self._revised_on = 0  # the last row on which earlier ones were scored again, and so need new estimates
        self.back: set[str] = set()  # the sensors of open incidents that read normally on the last scored row
        self.configure(settings, sensors)

    def configure(self, settings: Settings, sensors: Sequence[Sensor]) -> None:
        self._settings, self._sensors = settings, {sensor.name: sensor for sensor in sensors}
        self._finder = Finder(self.model, sensors, settings.sensitivity, Thresholds())
        self._band = band(self.model, self._finder.sensitivity)
        self._latest: tuple[int, tuple[Span, ...], Scores] | None = None
        self.scorer.align(sensors)

    @property
    def spans(self) -> tuple[Span, ...]:
        tracker = self._tracker
        if self._spans[0] != tracker.version:
            incidents = [*tracker.ended, *(current.incident for current in tracker.open)]
            self._spans = tracker.version, spans_of(incidents, self.model)
        return self._spans[1]

    def warm_up(self, recent: History) -> None:
        self.scorer.warm_up(recent, self.spans)
        end = self.scorer.buffer.end
        for number in range(end - 2 * per_sensor.SPAN, end):
            self._see_patterns(number)

    def taken(self, scores: Scores | None = None) -> Taken:
        """Given `scores`, a young fault whose sensor is still away keeps its vote, as it may yet prove an event."""
        masks = np.zeros((len(Taken._fields), len(self.model.sensors)), bool)
        for current in self._tracker.open:
            faulty, event = current.kind is Kind.SDA, current.kind is Kind.EA
            young = scores is not None and self._tracker.is_young(current, scores.assessment.number * self.model.period)
            for name, departure in self._modelled(current).items():
                undecided = young and departure.cause not in RULES and name not in self.back
                masks[:-1, self.scorer.column[name]] = faulty, faulty and not undecided, event, event and young, True
        recent = (self._latest[0] if self._latest else 0) - BLOCKS * BLOCK_ROWS
        masks[-1, [span.column for span in self.spans if span.mark is Mark.BLANK and span.last > recent]] = True
        return Taken(*masks)

    def step(self, number: int, within_bounds: Mapping[str, bool]) -> None:
        """Judges a scored row of the scorer's last block.

        `within_bounds` says of the sensors of open incidents whether they have lately kept to their bounds.
        """
        self._see_patterns(number)
        self._latest = None
        scores, self.back = self._scores(number), set()
        for current in list(self._tracker.open):
            if current.found_at < (number - 0.5) * self.model.period:
                self._follow(current, scores, within_bounds)
        if self.model.paper_test:
            return
        scores = self._scores(number)
        for finding in self._finder.faults(scores, self.taken()):
            self._add(finding, scores)
        scores = self._scores(number)
        if (event := self._finder.event(scores, self.taken(scores))) and not self._is_aftermath(event, number):
            self._add(event, scores)
        if (change := self._finder.unsettled(scores, self.taken(scores))) and not self._is_aftermath(change, number):
            self._add(change, scores)

    def extend(self, times: np.ndarray, values: np.ndarray) -> None:
        """Takes a block of consecutive rows."""
        self.scorer.extend(self.scorer.number(times[0]), values)
        self._errors = None

    def release(self) -> None:
        """Frees what only the last block needed."""
        self._latest = None
        self.scorer.release()

    def errors(self, number: int) -> np.ndarray:
        """(errors, sensors) of a row of the last block, for the papers' tests."""
        buffer = self.scorer.buffer
        if not self._errors or self._errors[0] != self.spans:
            self._errors = (
                self.spans,
                scaled_errors(self.scorer.extractor, buffer.rows, number, buffer.end - 1, self.spans),
            )
        return np.asarray(self._errors[1][number - buffer.end])

    def accept(self, current: OpenIncident) -> dict[str, float]:
        """The offsets that make the sensors' present readings normal."""
        last = self.scorer.buffer.end - 1
        assessment, shifts = self.scorer.assess(last - last % STRIDE, self.spans), {}
        for name, departure in self._modelled(current).items():
            error = self._observe(assessment, name).present_error(departure, current.kind is Kind.SDA)
            shifts[name] = 0.0 if error is None or departure.cause in _NO_SHIFT else error
            if self._forest:
                self._forest.accepted[self.scorer.column[name]] = True
        return shifts

    def _scores(self, number: int) -> Scores:
        """Of this row. It is scored again if the spans have changed, so that a new fault misleads no later step."""
        if not self._latest or self._latest[:2] != (number, self.spans):
            assessment = self.scorer.assess(number, self.spans)
            self._latest = number, self.spans, self._finder.scores(assessment, self._patterns())
            self._revised_on = number if assessment.revised else self._revised_on
        return self._latest[2]

    def _follow(self, current: OpenIncident, scores: Scores, within_bounds: Mapping[str, bool]) -> None:
        assessment, faulty = scores.assessment, current.kind is Kind.SDA
        revised = assessment.number - self._revised_on <= STRIDE
        seen = {name: self._observe(assessment, name) for name in self._modelled(current)}
        for name, observation in seen.items():
            self._estimate(observation, current.departures[name], faulty, 2 * SETTLING_ROWS if revised else STRIDE)
        if not seen or current.lead.cause is Cause.SILENCE:
            return
        departures = current.departures | {name: seen[name].follow(current.departures[name], faulty) for name in seen}
        self.back |= {name for name in seen if seen[name].is_back(departures[name], faulty)}
        time, columns = assessment.number * self.model.period, [observation.column for observation in seen.values()]
        if faulty:
            strength = float(self._finder.thresholds.strength(scores.log_odds)[columns].max())
            self._tracker.update(
                current, departures, strength=strength if "strength" in current.incident.memo else None
            )
            over = recovery.recovered_from_fault(departures, seen, scores, self._finder, self.taken().recovered)
            self._tracker.release(
                current, [name for name in over if within_bounds.get(name, True)], time, Ending.RECOVERED
            )
            return
        votes = np.sort(scores.recent_votes()[columns])
        self._tracker.update(current, departures, float(votes[-2:][0]), memo=recovery.growth(current, departures, time))
        if recovery.event_is_over(departures, seen, scores, self._finder):
            self._tracker.end(current, time, Ending.RECOVERED)
        elif recovery.has_become_normal(current, time, self._settings) and all(map(within_bounds.get, departures)):
            self._tracker.end(current, time, Ending.NEW_NORMAL)

    def _add(self, finding: Finding, scores: Scores) -> None:
        assessment, faulty = scores.assessment, finding.kind is Kind.SDA
        time = assessment.number * self.model.period
        columns = np.array([self.scorer.column[name] for name in finding.causes])
        filtered = self._filter and finding.errors and not self.taken().any[columns].any()
        if self._filter and filtered and not self._filter.passes(finding.errors or {}, columns, time):
            return
        reasons: tuple[str, ...] = ()
        if finding.strength is not None:
            reasons = tuple(self.scorer.classifier.reasons(assessment.features[columns[0]]))
        found = {}
        for name, cause in finding.causes.items():
            observation = self._observe(assessment, name)
            found[name] = replace(observation.trace(cause, faulty), reasons=reasons)
            self._estimate(observation, found[name], faulty, WINDOW_ROWS)
        self._tracker.add(finding, found, time, int(self._finder.relations.cluster[columns[0]]))

    def _is_aftermath(self, finding: Finding, number: int) -> bool:
        """Whether a stronger event of some of these sensors has only just ended."""
        since = (number - AFTERMATH_ROWS) * self.model.period
        return any(
            ended.kind is not Kind.SDA
            and (ended.ended_at or 0) >= since
            and ended.score >= finding.score
            and not finding.causes.keys().isdisjoint(ended.sensors)
            for ended in self._tracker.ended
        )

    def _modelled(self, current: OpenIncident) -> dict[str, Departure]:
        return {name: departure for name, departure in current.departures.items() if name in self.scorer.column}

    def _observe(self, assessment: Assessment, name: str) -> Observation:
        column = self.scorer.column[name]
        shift = sum(span.shift for span in self.spans if span.column == column)
        return Observation(assessment, self.model, column, shift)

    def _estimate(self, observation: Observation, departure: Departure, faulty: bool, rows: int) -> None:
        column, number = observation.column, observation.assessment.number
        name, width = self.model.sensors[column], float(self._band[column])
        if not self.model.role(name).is_level:
            return
        low, high = possible(self._sensors.get(name, Sensor(name)), float(self.model.statistics.lowest[column]))
        values = observation.estimates(departure, faulty, rows)
        bands = (values[:, None] + [0, -width, width]).clip(low, high).tolist()
        for row, estimate in enumerate(bands, number + 1 - len(values)):
            self.estimates.append(Estimate(row * self.model.period, name, *estimate))

    def _see_patterns(self, number: int) -> None:
        if self._forest and number % per_sensor.STRIDE == 0:
            window = self.scorer.buffer.rows.between(number - per_sensor.WINDOW + 1, number).values
            self._forest.see(window, self.taken().any)

    def _patterns(self) -> np.ndarray | float:
        """The scores of the isolation forest check. A sensor in an incident keeps its score until it is calm."""
        if not self._forest:
            return 0.0
        lately = np.nan_to_num(self._forest.lately)
        return np.where(self.taken().any, lately * (lately >= 1), self._forest.lasting)
