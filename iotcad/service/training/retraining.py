"""Plans a node's trainings, hands them to the trainer, and records how they went."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from iotcad.errors import IotcadError
from iotcad.service.node import Node
from iotcad.service.training import new_sensors, schedule, window
from iotcad.service.training.job import Job
from iotcad.service.training.schedule import FULL, NEW_SENSOR_ROWS, PARTIAL, HistorySize, Lineage, Policy
from iotcad.service.training.trainer import Trainer, TrainingOutcome
from iotcad.store import generations
from iotcad.store.records.node import LearningProgress, PlannedTraining, TrainingProgress
from iotcad.store.records.trainings import Training
from iotcad.store.times import duration
from iotcad.store.timeseries import history
from iotcad.train.settings import MIN_ROWS

PACE_ROWS = 60  # over which the pace of new rows is taken, to say how much longer learning lasts
MOST_COUNTED = 100  # new sensors whose rows each heartbeat counts; more would hold up the loop

log = logging.getLogger(__name__)


class Retraining:
    def __init__(self, node: Node, policy: Policy, trainer: Trainer) -> None:
        self.node, self.policy, self.trainer = node, policy, trainer
        self.next: PlannedTraining | None = None
        self.learning: LearningProgress | None = None
        self.running: Training | None = None
        self.failure: str | None = None  # why the last training failed
        self._requested: PlannedTraining | None = None
        self._serves_request: PlannedTraining | None = None
        self._new_sensors: list[new_sensors.NewSensor] = []
        self._size = HistorySize(0.0, 0, (), None)
        self._failures = 0
        self._retry_at = -float("inf")

    @property
    def progress(self) -> TrainingProgress | None:
        return TrainingProgress(self.running.kind, *self.trainer.progress) if self.running else None

    def request(self, now: float, full: bool, trigger: str = "request") -> str:
        """Asks for a training at once, or after the one that runs. Returns the kind that it will be."""
        rows = self._window(now, MIN_ROWS).rows
        if rows < MIN_ROWS:
            raise IotcadError(
                f"there are {rows} rows of history, and training needs {MIN_ROWS} "
                f"({duration(MIN_ROWS * self.policy.period)}); wait, or add some with `iotcad import`"
            )
        lineage = self.node.lineage
        full = full or lineage is None or lineage.settings != self.policy.settings
        full = full or (self._requested is not None and self._requested.kind == FULL)
        self._requested, self._retry_at = PlannedTraining(now, FULL if full else PARTIAL, trigger), -float("inf")
        return self._requested.kind

    def clock_went_back(self, seconds: float) -> None:
        self._retry_at -= seconds

    def plan(self, now: float) -> None:
        """Works out `next` and `learning` from what is committed."""
        node, policy, db = self.node, self.policy, self.node.store.db
        node.lineage = lineage = node.lineage and node.lineage.not_after(now)
        found = window.latest(db, node.names, now, policy) if lineage else self._window(now, policy.learn_rows)
        self._new_sensors = new_sensors.find(db, node.names, lineage, found.start, now) if lineage else []
        self._size = HistorySize(now, found.rows, node.names, None)
        lacking = [sensor.needed - sensor.rows(db, now, policy.period) for sensor in self._new_sensors]
        self.next = self._earliest(now, min(lacking, default=None))
        self.learning = None if lineage else self._learning(now, found.rows)

    def new_sensor_progress(self, now: float) -> dict[str, LearningProgress]:
        """The rows of the sensors that the model has yet to learn. A silent one has no `seconds_left`."""
        db, period, found = self.node.store.db, self.policy.period, {}
        for sensor in self._new_sensors[:MOST_COUNTED]:
            rows = min(sensor.rows(db, now, period), sensor.needed)
            left = (sensor.needed - rows) * period if sensor.is_reporting(db, now, period) else None
            found[sensor.name] = LearningProgress(rows, sensor.needed, left)
        return found

    def expected(self, now: float, new: Mapping[str, LearningProgress]) -> PlannedTraining | None:
        """The training to announce. Unlike `next`, it does not count on rows from new sensors that are silent."""
        if not self.next or self.next.trigger != "sensors added" or self.next.time <= now:
            return self.next
        lacking = [progress.needed - progress.rows for progress in new.values() if progress.seconds_left is not None]
        return self._earliest(now, min(lacking, default=None))

    def _earliest(self, now: float, lacking: int | None) -> PlannedTraining | None:
        """`lacking` is the fewest rows that a new sensor still needs. The history is that of the last `plan`."""
        elapsed = round((now - self._size.now) / self.policy.period)
        new_rows = None if lacking is None else NEW_SENSOR_ROWS - lacking
        size = replace(self._size, now=now, rows=self._size.rows + elapsed, new_sensor_rows=new_rows)
        due = schedule.plan(self.policy, self.node.lineage, size)
        due = replace(self._requested, time=now) if self._requested else due
        return due and replace(due, time=max(due.time, self._retry_at))

    def start_if_due(self, now: float) -> None:
        if self.running:
            return
        stored = self.node.store.commit()
        self.plan(now)
        if self.next and self.next.time <= now:
            if stored:
                self._start(now, self.next)
            else:  # the trainer would not see the open incidents, and could learn a fault
                self.next = replace(self.next, time=now + self.policy.back_off(1, refused=False))

    def poll(self, now: float, wait: float = 0.0) -> Training | None:
        """If the training has ended, puts its model to work and returns its record."""
        if not self.running or (outcome := self.trainer.poll(wait)) is None:
            return None
        training, self.running = replace(self.running, seconds=outcome.seconds), None
        try:
            ended = self._succeed(training, outcome, now) if outcome.folder else self._fail(training, outcome, now)
        except IotcadError as error:
            ended = self._fail(training, replace(outcome, error=str(error)), now)
        store = self.node.store
        store.save_training(ended)
        store.commit()
        generations.prune(store.folder, serving=self.node.generation)
        self.plan(now)
        return ended

    def stop(self) -> None:
        self.trainer.stop()
        if self.running:
            self.node.store.save_training(replace(self.running, outcome="interrupted", seconds=self.trainer.seconds))
            self.running = None

    def _window(self, now: float, needed: int) -> window.Window:
        return window.usable(self.node.store.db, self.node.names, now, self.policy, needed)

    def _learning(self, now: float, rows: int) -> LearningProgress:
        period, needed = self.policy.period, self.policy.learn_rows
        lately = min(max(rows, 1), PACE_ROWS)
        arrived = history.covered(self.node.store.db, self.node.names, now - lately * period, now, period)
        left = max(needed - rows, 0) * period * max(lately / arrived, 1) if arrived else None
        return LearningProgress(min(rows, needed), needed, 0.0 if rows >= needed else left)

    def _start(self, now: float, due: PlannedTraining) -> None:
        node, before = self.node, self.node.lineage
        self._serves_request, self._requested = self._requested, None
        found = self._window(now, MIN_ROWS if before or self._serves_request else self.policy.learn_rows)
        partial = due.kind == PARTIAL and before is not None
        lineage = Lineage(self.policy.settings, now, now, found.rows, node.names, ())
        if partial and before:
            lineage = replace(before, trained_at=now)
        job = Job(str(node.store.folder), node.sensors, found.start, found.end, partial, node.generation, lineage)
        self.running = node.store.start_training(now, PARTIAL if partial else FULL, due.trigger)
        node.store.commit()
        log.info(
            "%s training (%s) starts on %d rows of %d sensors",
            *(self.running.kind, due.trigger, found.rows, len(node.names)),
        )
        self.trainer.start(job, self.policy.keys.deadline)

    def _succeed(self, training: Training, outcome: TrainingOutcome, now: float) -> Training:
        assert outcome.folder
        number = generations.publish(self.node.store.folder, Path(outcome.folder))
        model = self.node.adopt(now, number)
        if model is None:
            raise IotcadError(self.node.warnings[-1])
        self._failures, self.failure = 0, None
        together = [cluster for layout in model.layouts for cluster in layout.clusters if not cluster.alone]
        log.info(
            "%s training took %s; model %d serves: %d sensors, %d clusters",
            *(training.kind, duration(outcome.seconds), number, len(model.coverage), len(together)),
        )
        for it in model.coverage if training.kind == FULL else ():
            if not (it.peers or it.role.is_input):
                log.warning("%s stands alone: with no peers, most of its anomalies are UNDETERMINED", it.sensor)
        if model.note:
            log.info("%s", model.note)
        return replace(training, outcome="ok", model=number, detail=model.note, report=model.report)

    def _fail(self, training: Training, outcome: TrainingOutcome, now: float) -> Training:
        self._failures += 1
        wait = self.policy.back_off(self._failures, outcome.refused)
        if self._requested is None:  # one that came meanwhile goes ahead at once
            self._retry_at = now + wait
            self._requested = None if outcome.refused else self._serves_request
        self.failure = f"the last training failed: {outcome.error}"
        serving = f"model {self.node.generation} goes on serving" if self.node.generation else "there is no model yet"
        log.warning(
            "%s training failed: %s; %s; no retry for %s", training.kind, outcome.error, serving, duration(wait)
        )
        return replace(training, outcome="failed", detail=outcome.error or "")
