"""A recording, judged as the live node would have. The clock is the recording's, and it waits for each training."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from iotcad.config import Config
from iotcad.detect.records import Incident, Sensor
from iotcad.errors import IotcadError, UsageError
from iotcad.ingest.files.recording import Recording
from iotcad.ingest.grid import row_time
from iotcad.service import status
from iotcad.service.node import Node
from iotcad.service.retraining import Retraining
from iotcad.service.schedule import Policy
from iotcad.service.trainer import Trainer
from iotcad.store import node as notes
from iotcad.store.readings import Batch
from iotcad.store.times import duration, iso, iso_or_none
from iotcad.store.trainings import Training
from iotcad.store.verdicts import Verdict
from iotcad.store.writer import Writer
from iotcad.train.recipe import MIN_ROWS

ROWS_PER_COMMIT = 2000
ROWS_PER_REPORT = 100

Report = Callable[[float, str], None]


@dataclass(frozen=True)
class Summary:
    period: float
    rows: int
    skipped_rows: int  # that this state had judged before
    sensors: int
    alone: list[str]  # the sensors without peers, in the last model
    watched_from: float | None  # when a model first served
    incidents: list[Incident]
    trainings: list[Training]

    def public(self) -> dict[str, Any]:
        return {
            "period": self.period,
            "rows": self.rows,
            "skipped_rows": self.skipped_rows,
            "sensors": self.sensors,
            "alone": self.alone,
            "watched_from": iso_or_none(self.watched_from),
            "trainings": [training.public() for training in self.trainings],
            "verdicts": [Verdict(incident).public() for incident in self.incidents],
        }


def replay(
    recording: Recording,
    state: Path,
    config: Config,
    train_until: float | None = None,
    report: Report = lambda fraction, stage: None,
    trainer: Trainer | None = None,
) -> Summary:
    """With `train_until`, the first training is a full one at that time. A state that has judged before goes on."""
    period = config.period if "period" in config.model_fields_set else recording.period()
    if train_until is not None and train_until < recording.start + (MIN_ROWS - 1) * period:
        raise UsageError(
            f"--train-until: training needs {MIN_ROWS} rows of {duration(period)}, and the recording starts at "
            f"{iso(recording.start)}; choose {iso(recording.start + MIN_ROWS * period)} or later"
        )
    with Writer(state, role="replay") as store:
        run = _Replay(recording, store, config, period, report, trainer or Trainer(keep=True, nice=False))
        try:
            return run.through(train_until)
        finally:
            run.stop()


class _Replay:
    def __init__(
        self, recording: Recording, store: Writer, config: Config, period: float, report: Report, trainer: Trainer
    ) -> None:
        self.recording, self.store, self.config, self.period, self.report = recording, store, config, period, report
        self.incidents: dict[int, Incident] = {}
        self.trainings: list[Training] = []
        self.node = Node(store, period, [lambda incident: self.incidents.update({incident.id: incident})])
        self.retraining = Retraining(self.node, Policy.of(config, period), trainer)
        before = notes.last_status(store.db)
        self.judged_until = before.time if before else -math.inf
        if row_time(recording.end, period) <= self.judged_until:
            raise UsageError(
                f"{store.folder} has already judged everything up to {iso(self.judged_until)}; "
                "give --state a new folder to replay this again"
            )
        # A sensor is discovered by its first reading, as it would be live; one that the state knows is there at once.
        known = {sensor.name for sensor in notes.sensors(store.db)}
        firsts = [-math.inf if it.name in known else row_time(it.first, period) for it in recording.report.sensors]
        self.arrivals = np.array(firsts)
        self.next_arrival, self.columns = -math.inf, np.empty(0, int)
        self.batches, self.unstored = self._batches(), Batch.of([])
        self.watched_from: float | None = None

    def through(self, train_until: float | None) -> Summary:
        rows = skipped = 0
        now = -math.inf
        for row in self.recording.rows(self.period):
            if row.time <= self.judged_until:
                skipped += 1
                continue
            if train_until is not None and rows and row.time > train_until:
                self._train_now(now)
                train_until = None
            now, rows = row.time, rows + 1
            if arrived := now >= self.next_arrival:
                self._discover(now, resume=rows == 1)
            self.node.step(now, row.values[self.columns])
            due = self.retraining.next
            if train_until is None and (arrived or (due and due.time <= now)):
                self._train_if_due(now)
            if rows % ROWS_PER_COMMIT == 0:
                self._commit(now)
            if rows % ROWS_PER_REPORT == 0:
                self.report(self._fraction(now), "Replaying")
        if train_until is not None:
            self._train_now(now)
        incidents = [self.incidents[number] for number in sorted(self.incidents)]
        return Summary(
            self.period, rows, skipped, len(self.columns), self.node.alone, self.watched_from, incidents, self.trainings
        )

    def stop(self) -> None:
        """After Ctrl-C too, so that the state knows how far it has judged and a later replay doubles no verdict."""
        self.retraining.stop()
        if self.node.last_row is not None:
            self._commit(self.node.last_row)

    def _discover(self, now: float, resume: bool) -> None:
        self.columns = np.flatnonzero(self.arrivals <= now)
        self.next_arrival = self.arrivals[self.arrivals > now].min(initial=math.inf)
        self.node.configure(self.config, [self._hinted(self.recording.sensors[place]) for place in self.columns])
        if resume and self.node.adopt(max(self.judged_until, now - self.period)):
            self.watched_from = now

    def _hinted(self, sensor: Sensor) -> Sensor:
        hinted = self.config.sensor(sensor.name)
        return Sensor(sensor.name, hinted.unit or sensor.unit, hinted.range, hinted.location, hinted.device)

    def _train_now(self, now: float) -> None:
        self._commit(now)
        self.retraining.request(now, full=True, trigger="train-until")
        self._train_if_due(now)
        if self.trainings[-1].outcome != "ok":
            raise IotcadError(f"training up to {iso(now)} failed: {self.trainings[-1].detail}")

    def _train_if_due(self, now: float) -> None:
        self._commit(now)
        self.retraining.start_if_due(now)
        while running := self.retraining.progress:
            stage = f"{running.kind.capitalize()} training, {running.fraction:.0%}: {running.stage}"
            self.report(self._fraction(now), stage)
            if ended := self.retraining.poll(now, wait=0.5):
                self.trainings.append(ended)
        if self.watched_from is None and self.node.generation:
            self.watched_from = now

    def _commit(self, now: float) -> None:
        """Stores the readings up to `now` and no further, so that no training can look ahead."""
        while True:
            count = int(np.searchsorted(self.unstored.times, now + 1e-6, side="right"))
            self.store.add_readings(self.unstored.part(slice(count)))
            self.unstored = self.unstored.part(slice(count, None))
            if len(self.unstored) or (batch := next(self.batches, None)) is None:
                break
            self.unstored = batch
        self.store.set_status(status.of(self.retraining, now, self.recording.start))
        self.store.commit()
        if "retention" in self.config.model_fields_set:  # unasked, a replay keeps all that it read
            while self.store.tidy(now, self.retraining.policy.retention):
                pass

    def _batches(self) -> Iterator[Batch]:
        for times, index, values in self.recording.batches():
            yield Batch(self.recording.names, index, times, values)

    def _fraction(self, now: float) -> float:
        return min((now - self.recording.start) / max(self.recording.end - self.recording.start, self.period), 1.0)
