"""The engine and the store, joined. The live loop and a replay both drive one Node, a row at a time."""

import logging
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from iotcad.config import Config
from iotcad.detect.coverage import coverage
from iotcad.detect.engine import WARMUP_ROWS, Engine
from iotcad.detect.model import Model
from iotcad.detect.records import Incident, Sensor, Settings, Step
from iotcad.errors import IotcadError
from iotcad.service.training.schedule import Lineage
from iotcad.store import generations
from iotcad.store.records import verdicts
from iotcad.store.times import duration
from iotcad.store.timeseries import history
from iotcad.store.writing.writer import Writer
from iotcad.train.settings import MIN_ROWS, TrainingSettings

STEPS_TIMED = 1000
MOST_UNJUDGED_ROWS = 2000  # that came during the first training and are judged after it, which holds up the loop
INCIDENTS_RECALLED = 1000  # that have ended; the engine needs those whose new level the model has yet to learn

# Hears each change to an incident just after it is staged, so whatever it stages is in the same transaction.
Listener = Callable[[Incident], None]

log = logging.getLogger(__name__)


class Node:
    def __init__(self, store: Writer, period: float, listeners: Sequence[Listener] = ()) -> None:
        self.store, self.period, self.listeners = store, period, listeners
        self.sensors: tuple[Sensor, ...] = ()
        self.names: tuple[str, ...] = ()
        self.generation: int | None = None
        self.lineage: Lineage | None = None
        self.warnings: tuple[str, ...] = ()  # about the stored models
        self.last_row: float | None = None
        self.step_seconds: deque[float] = deque(maxlen=STEPS_TIMED)
        self._engine: Engine | None = None
        self._model: Model | None = None
        self._sensitivity = 1.0

    def configure(self, config: Config, sensors: Sequence[Sensor], sources: Mapping[str, str] | None = None) -> None:
        """The first call takes up the incidents that were open when the node last stopped."""
        settings = Settings(self.period, config.sensitivity, config.new_normal_after)
        self.sensors, self.names = tuple(sensors), tuple(sensor.name for sensor in sensors)
        if self._engine is None:
            db = self.store.db
            latest = [verdict.incident for verdict in reversed(verdicts.find(db, limit=INCIDENTS_RECALLED))]
            incidents = [it for it in latest if it.ended_at is not None] + verdicts.open_incidents(db)
            self._engine = Engine(settings, self.sensors, incidents, verdicts.next_id(db))
            self.read_labels()
        else:
            self._engine.configure(settings, self.sensors)
        self.store.set_sensors(self.sensors, sources)
        if self._model and config.sensitivity != self._sensitivity:
            self.store.set_coverage(coverage(self._model, config.sensitivity))
        self._sensitivity = config.sensitivity

    def read_labels(self) -> None:
        """Tells the engine which verdicts are false alarms."""
        assert self._engine
        labelled = verdicts.find(self.store.db, only_labelled=True, limit=INCIDENTS_RECALLED)
        self._engine.set_false_alarms(it.incident for it in labelled if it.label is verdicts.Label.FALSE_ALARM)

    def step(self, row_time: float, values: np.ndarray) -> None:
        """Judges one row, of shape (sensors,)."""
        assert self._engine
        began = time.perf_counter()
        step = self._engine.step(row_time, values)
        self.step_seconds.append(time.perf_counter() - began)
        self.last_row = row_time
        self._record(step)

    def accept(self, incident_id: int, now: float) -> None:
        assert self._engine
        if verdicts.require(self.store.db, incident_id).incident.ended_at is not None:
            raise IotcadError(f"verdict {incident_id} has already ended")
        self._record(Step(self._engine.accept(incident_id, now), []))

    def adopt(self, now: float, number: int | None = None) -> Model | None:
        """Serves that generation, or else the newest sound one. None, with `warnings` saying why, if it cannot."""
        assert self._engine
        loaded = generations.load(self.store.folder, Model.from_files, number)
        if loaded is None:
            stored = generations.numbers(self.store.folder)
            self.warnings = (f"model {number or stored[0]} is damaged, or from a newer iotcad",) if stored else ()
            return None
        self.warnings = loaded.skipped
        if loaded.model.period != self.period:
            self.warnings = (f"model {loaded.number} is for a period of {duration(loaded.model.period)}",)
            log.warning("%s, so the node learns again", *self.warnings)
            return None
        self.store.commit()
        end = now if self.last_row is None else self.last_row
        unjudged = max(self._engine.unjudged_from, loaded.model.until, end - MOST_UNJUDGED_ROWS * self.period)
        start = min(unjudged, end) - (WARMUP_ROWS - 1) * self.period
        recent = history.raw(self.store.db, self.names, start, end, self.period)
        self._engine.adopt(loaded.model, loaded.number, recent)
        self.generation, self.lineage = loaded.number, _lineage(loaded, now)
        self.store.set_layout(loaded.model.layout, loaded.number)
        self._model = loaded.model
        self.store.set_coverage(coverage(loaded.model, self._sensitivity))
        return loaded.model

    def _record(self, step: Step) -> None:
        self.store.add_step(step)
        for incident in step.incidents:
            for listener in self.listeners:
                listener(incident)


def _lineage(loaded: generations.Loaded[Model], now: float) -> Lineage:
    """A model that was trained elsewhere has no lineage, and counts as trained now."""
    try:
        return Lineage.from_json(loaded.info["lineage"])
    except (KeyError, TypeError, ValueError):
        model = loaded.model
        rows = max(int(model.report.get("rows", 0)), MIN_ROWS)
        return Lineage(TrainingSettings(model.period, model.forecaster), now, now, rows, model.sensors, model.sensors)
