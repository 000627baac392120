"""The engine and the store, joined. The live loop and a replay both drive one Node."""

import logging
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import count

import numpy as np

from iotcad.config import Config
from iotcad.detect.engine import WARMUP_ROWS
from iotcad.detect.health.records import HOUR
from iotcad.detect.models.coverage import coverage
from iotcad.detect.models.model import Model
from iotcad.detect.records import Fault, History, Incident, Kind, Sensor, Settings, Step
from iotcad.errors import IotcadError
from iotcad.service.engines import Engines
from iotcad.service.sections import Outline
from iotcad.service.slow.merging import Merger, is_slow
from iotcad.service.slow.scale import SlowScale
from iotcad.service.training.schedule import Lineage
from iotcad.store import generations
from iotcad.store.records import health, maintenance, verdicts
from iotcad.store.records import node as notes
from iotcad.store.times import duration
from iotcad.store.timeseries import history, series
from iotcad.store.writing.writer import Writer
from iotcad.train.settings import MIN_ROWS, TrainingSettings

STEPS_TIMED = 1000
MOST_UNSCORED_ROWS = 2000  # that came during the first training and are scored after it, which holds up the loop
READINGS_RECALLED = 1_000_000  # at a start, from which the rules learn who was reporting; more would delay it
INCIDENTS_RECALLED = 1000  # that have ended; the engine needs those whose new level the model has yet to learn

# Hears each change to an incident just after it is staged, so whatever it stages is in the same transaction.
Listener = Callable[[Incident], None]

log = logging.getLogger(__name__)


class Node:
    def __init__(self, store: Writer, period: float, listeners: Sequence[Listener] = (), gradual: bool = False) -> None:
        """With `gradual`, `adopt` warms up only the first section, and leaves the others to calls of `warm_up`."""
        self.store, self.period, self.listeners = store, period, listeners
        self.sensors: tuple[Sensor, ...] = ()
        self.names: tuple[str, ...] = ()
        self.generation: int | None = None
        self.lineage: Lineage | None = None
        self.warnings: tuple[str, ...] = ()  # about the stored models
        self.last_row: float | None = None
        self.step_seconds: deque[float] = deque(maxlen=STEPS_TIMED)
        self._engines: Engines | None = None
        self._slow: SlowScale | None = None
        self._merger = Merger((), {})
        self._gradual = gradual
        self._adopting: Outline | None = None
        self._models: list[Model] = []  # of the sections that have been warmed up
        self._sensitivity = self._covered_at = 1.0

    def configure(self, config: Config, sensors: Sequence[Sensor], sources: Mapping[str, str] | None = None) -> None:
        """The first call takes up the incidents that were open when the node last stopped."""
        settings = Settings(self.period, config.sensitivity, config.new_normal_after)
        self.sensors, self.names = tuple(sensors), tuple(sensor.name for sensor in sensors)
        if self._engines is None:
            db = self.store.db
            latest = [verdict.incident for verdict in reversed(verdicts.find(db, limit=INCIDENTS_RECALLED))]
            incidents = [it for it in latest if it.ended_at is not None] + verdicts.open_incidents(db)
            fast, ids = [incident for incident in incidents if not is_slow(incident)], count(verdicts.next_id(db))
            slow = [incident for incident in incidents if is_slow(incident) or _is_ended_fault(incident)]
            self._engines = Engines(settings, self.sensors, fast, ids)
            self._slow, windows = SlowScale(settings, self.sensors, slow, ids), maintenance.windows(db)
            self._engines.set_visits([window.visit(self.period) for window in windows])
            self._slow.engines.set_visits([window.visit(HOUR) for window in windows])
            self._merger = Merger(incidents, self._slow.precedents)
            self.read_labels()
            self.read_biases()
            self._engines.each[0].recall(self._rows_before_stop())
        else:
            assert self._slow
            self._engines.configure(settings, self.sensors)
            self._slow.configure(settings, self.sensors)
        self.store.set_sensors(self.sensors, sources)
        self._sensitivity = config.sensitivity
        self._update_coverage()

    def read_labels(self) -> None:
        """Tells the engine which verdicts are false alarms, and which are confirmed."""
        assert self._engines and self._slow
        labelled = verdicts.find(self.store.db, only_labelled=True, limit=INCIDENTS_RECALLED)
        false_alarms, confirmed = (
            [verdict.incident for verdict in labelled if verdict.label is label]
            for label in (verdicts.Label.FALSE_ALARM, verdicts.Label.CONFIRMED)
        )
        self._engines.set_labels(false_alarms, confirmed)
        self._slow.engines.set_labels(false_alarms, confirmed)

    def read_biases(self) -> None:
        """Tells the engine which sensors have drifted, so that it knows a repair when it sees one."""
        assert self._engines
        self._engines.set_biases(health.biases(self.store.db))

    def step(self, row_time: float, values: np.ndarray) -> None:
        """Scores one row, of shape (sensors,)."""
        self.run(np.array([row_time]), values[None])

    def run(self, times: np.ndarray, values: np.ndarray) -> None:
        """Scores a block of (rows, sensors)."""
        assert self._engines and self._slow
        began = time.perf_counter()
        for rows in self._slow.blocks(times):
            self._record(self._slow.run(times[rows], values[rows]), float(times[rows][0]), slow=True)
            self._record(self._engines.run(times[rows], values[rows]), float(times[rows][-1]))
        self.step_seconds.append((time.perf_counter() - began) / len(times))
        self.last_row = float(times[-1])
        for engines, period in ((self._engines, self.period), (self._slow.engines, HOUR)):
            for visit in engines.take_settled():
                self.store.stage(("settled", visit, period), partial(maintenance.settle, visit=visit, period=period))

    def accept(self, incident_id: int, now: float) -> None:
        assert self._engines and self._slow
        incident = verdicts.require_open(self.store.db, incident_id)
        slow = is_slow(incident)
        for twin in self._merger.twins(incident) if slow else ():
            self._record(Step(self._engines.accept(twin.id, now), []), now)
        engines = self._slow.engines if slow else self._engines
        self._record(Step(engines.accept(incident_id, now), []), now, slow)

    def adopt(self, now: float, number: int | None = None) -> Outline | None:
        """Serves that generation, or else the newest sound one. None, with `warnings` saying why, if it cannot."""
        assert self._engines and self._slow
        parse = partial(Outline.of, sensitivity=self._sensitivity)
        loaded = generations.load(self.store.folder, parse, number)
        if loaded is None:
            stored = generations.numbers(self.store.folder)
            self.warnings = (f"model {number or stored[0]} is damaged, or from a newer iotcad",) if stored else ()
            return None
        self.warnings, outline = loaded.skipped, loaded.model
        if outline.period != self.period:
            self.warnings = (f"model {loaded.number} is for a period of {duration(outline.period)}",)
            log.warning("%s, so the node learns again", *self.warnings)
            return None
        self._engines.arrange(outline.layouts)
        self.generation, self.lineage = loaded.number, _lineage(loaded, now)
        self.store.set_layout(outline.layouts, loaded.number)
        self.store.set_coverage(outline.coverage)
        self._covered_at, self._models, self._adopting = self._sensitivity, [], outline
        self._slow.adopt(outline.files, loaded.number)
        self.warm_up(now)
        while (self._adopting or self._slow.is_waiting) and not self._gradual:
            self.warm_up(now)
        return outline

    def warm_up(self, now: float) -> None:
        """If a section's new model is waiting, puts it to work on that section's latest rows."""
        if not (outline := self._adopting):
            if self._slow and self._slow.is_waiting:
                self.store.commit()
                self._slow.warm_up(self.store.db, now if self.last_row is None else self.last_row)
            return
        assert self._engines and self.generation
        section, sections = len(self._models), len(outline.layouts)
        try:
            engine, model = self._engines.each[section], outline.model(section)
        except IotcadError as error:
            self.warnings = (f"model {self.generation} serves only {section} of its {sections} sections: {error}",)
            log.warning("%s", *self.warnings)
            self._adopting = None
            return
        self.store.commit()
        end = now if self.last_row is None else self.last_row
        earliest = end - MOST_UNSCORED_ROWS // sections * self.period
        start = min(max(engine.unscored_from, model.until, earliest), end) - (WARMUP_ROWS - 1) * self.period
        sensors = self._engines.sensors_of(section)
        recent = history.raw(self.store.db, [sensor.name for sensor in sensors], start, end, self.period)
        held = {name for name, role in model.roles.items() if role.is_input} | {sensor.valid_when for sensor in sensors}
        engine.adopt(model, self.generation, series.carried_in(self.store.db, recent, held))
        self._models.append(model)
        if len(self._models) == sections:
            self._adopting = None
            self._update_coverage()

    def _rows_before_stop(self) -> History:
        stopped = notes.last_status(self.store.db)
        end, rows = stopped.time if stopped else 0.0, min(WARMUP_ROWS, READINGS_RECALLED // max(len(self.names), 1))
        return history.raw(self.store.db, self.names, end - rows * self.period, end, self.period)

    def _update_coverage(self) -> None:
        if self._models and not self._adopting and self._covered_at != self._sensitivity:
            self._covered_at = self._sensitivity
            self.store.set_coverage([it for model in self._models for it in coverage(model, self._sensitivity)])

    def _record(self, step: Step, now: float, slow: bool = False) -> None:
        assert self._slow
        step = self._merger.apply(step, slow, now)
        self.store.add_step(step)
        for incident in step.incidents:
            if not slow and _is_ended_fault(incident):
                self._slow.engines.learn_of(incident, [twin.id for twin in self._merger.twins(incident)])
            for listener in self.listeners:
                listener(incident)


def _is_ended_fault(incident: Incident) -> bool:
    return incident.ended_at is not None and incident.kind is Kind.SDA and incident.fault is not Fault.DROPOUT


def _lineage(loaded: generations.Loaded[Outline], now: float) -> Lineage:
    """A model that was trained elsewhere has no lineage, and counts as trained now."""
    try:
        return Lineage.from_json(loaded.info["lineage"])
    except (AttributeError, KeyError, TypeError, ValueError):
        model, names = loaded.model, tuple(name for each in loaded.model.layouts for name in each.sensors)
        rows = max(int(model.report.get("rows", 0)), MIN_ROWS)
        return Lineage(TrainingSettings(model.period, model.forecaster), now, now, rows, names, names)
