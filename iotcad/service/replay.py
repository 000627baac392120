"""A recording, scored as the live node would have. The clock is the recording's, and it waits for each training."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from iotcad.config import Config
from iotcad.detect.records import Incident, Sensor
from iotcad.detect.scorer import MOST_ROWS
from iotcad.errors import IotcadError, UsageError
from iotcad.ingest.files.recording import Recording
from iotcad.ingest.grid import LONGEST_GAP, Grid, Row, row_time
from iotcad.service import status
from iotcad.service.daemon import removed
from iotcad.service.node import Node
from iotcad.service.training.retraining import Retraining
from iotcad.service.training.schedule import Policy
from iotcad.service.training.trainer import Trainer
from iotcad.store.records import coverage
from iotcad.store.records import node as notes
from iotcad.store.records.trainings import Training
from iotcad.store.records.verdicts import Verdict, open_incidents
from iotcad.store.times import duration, iso, iso_or_none
from iotcad.store.timeseries import drift
from iotcad.store.timeseries.readings import Batch
from iotcad.store.writing.writer import Writer
from iotcad.train.settings import MIN_ROWS

ROWS_PER_COMMIT = 2000
ROWS_PER_REPORT = 100
ASSESSED_EVERY = 14 * 86400.0  # seconds between two assessments of health, at the least
MOST_EMPTY_ROWS = 2000  # of an outage that are stepped through, so that its dropout is found; the rest is jumped

Report = Callable[[float, str], None]


@dataclass(frozen=True)
class Summary:
    period: float
    rows: int
    skipped_rows: int  # that this state had scored before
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
    """With `train_until`, the first training is a full one at that time. A state that has scored before goes on."""
    period = period_of(recording, config)
    if train_until is not None and train_until < recording.start + (MIN_ROWS - 1) * period:
        raise UsageError(
            f"--train-until: training needs {MIN_ROWS} rows of {duration(period)}, and the recording starts at "
            f"{iso(recording.start)}; choose {iso(recording.start + MIN_ROWS * period)} or later"
        )
    with Writer(state, role="replay") as store, closing(Replay(store, config, period, report, trainer)) as run:
        if row_time(recording.end, period) <= run.scored_until:
            raise UsageError(
                f"{store.folder} has already scored everything up to {iso(run.scored_until)}; "
                "give --state a new folder to replay this again"
            )
        incidents = run.play(recording, train_until)
        sensors, inputs = len(run.node.names), {name for name, role in notes.roles(store.db).items() if role.is_input}
        alone = [name for name, own in coverage.peers(store.db).items() if not own and name not in inputs]
        return Summary(period, run.rows, run.skipped, sensors, alone, run.watched_from, incidents, run.trainings)


def period_of(recording: Recording, config: Config) -> float:
    return config.period if "period" in config.model_fields_set else recording.period()


class Replay:
    """Plays recordings one after another. How the rows are cut into recordings changes no verdict."""

    def __init__(
        self,
        store: Writer,
        config: Config,
        period: float,
        report: Report = lambda fraction, stage: None,
        trainer: Trainer | None = None,
    ) -> None:
        self.store, self.config, self.period, self.report = store, config, period, report
        self._changed: dict[int, Incident] = {}
        self.node = Node(store, period, [self._note_change])
        self.retraining = Retraining(self.node, Policy.of(config, period), trainer or Trainer(keep=True, nice=False))
        store.set_note("sensitivity", config.sensitivity)
        before = notes.last_status(store.db)
        self.scored_until = before.time if before else -math.inf
        self.rows = self.skipped = 0
        self.trainings: list[Training] = []
        self.watched_from: float | None = None
        self._known = {sensor.name for sensor in notes.sensors(store.db)}
        self._block: list[Row] = []  # the rows that wait to be scored together
        self._started_at = self.next_arrival = math.inf
        self._assessed_at = -math.inf

    def play(self, recording: Recording, train_until: float | None = None) -> list[Incident]:
        """Returns the incidents that opened, changed or ended, as they now stand."""
        self._begin(recording)
        for now, values in self._rows():
            if now <= self.scored_until:
                self.skipped += 1
                continue
            if train_until is not None and self.rows and now > train_until:
                self._train_now(self.scored_until)
                train_until = None
            if arrived := now >= self.next_arrival:
                self._discover(now)
            self._block += [*self._outage_before(now), Row(now, values[self.columns])]
            self.scored_until, self.rows = now, self.rows + 1
            if len(self._block) >= MOST_ROWS:
                self._score_block()
            due = self.retraining.next
            if train_until is None and (arrived or (due and due.time <= now)):
                self._train_if_due(now)
            if self.rows % ROWS_PER_COMMIT == 0:
                self._commit(now)
            if self.rows % ROWS_PER_REPORT == 0:
                self.report(self._fraction(now), "Replaying")
        if train_until is not None:
            self._train_now(self.scored_until)
        self._score_block()
        self._stage_readings(self.scored_until)
        return [self._changed.pop(number) for number in sorted(self._changed)]

    def close(self) -> None:
        """Stops the trainer, and commits. After Ctrl-C too, so that a later replay doubles no verdict."""
        self.retraining.stop()
        self._score_block()
        if self.node.last_row is not None:
            self._commit(self.node.last_row)
            self.store.stage("health", drift.refresh)
            self._commit(self.node.last_row)  # so that the status counts the readings of that commit too

    def _note_change(self, incident: Incident) -> None:
        self._changed[incident.id] = incident

    def _begin(self, recording: Recording) -> None:
        """A sensor is discovered by its first reading, as it would be live; one that is known is there at once."""
        self.recording, self._started_at = recording, min(self._started_at, recording.start)
        self.batches = (Batch(recording.names, index, times, values) for times, index, values in recording.batches())
        self.unstored = Batch.of([])
        known, found = self._known.union(self.node.names), recording.report.sensors
        firsts = {it.name: row_time(it.first, self.period) for it in found if it.readings and it.name not in known}
        self.arrivals = np.array([-math.inf if it.name in known else firsts.get(it.name, math.inf) for it in found])
        self._select(-math.inf)
        if not self.rows or tuple(recording.names[place] for place in self.columns) != self.node.names:
            self.next_arrival = -math.inf

    def _rows(self) -> Iterator[Row]:
        """With the empty rows since the last recording."""
        if self.node.last_row is not None:
            since_last = Grid(self.period, len(self.recording.sensors), after=self.node.last_row)
            yield from since_last.close(row_time(self.recording.start, self.period) - self.period / 2)
        yield from self.recording.rows(self.period)

    def _outage_before(self, now: float) -> list[Row]:
        """The empty rows that the grid has jumped, which a live node would have stepped through."""
        missed = round((now - self.scored_until) / self.period) - 1 if self.rows else 0
        times = (self.scored_until + self.period * np.arange(1, min(missed, MOST_EMPTY_ROWS) + 1)).tolist()
        return [
            Row(row_time(time - self.period / 2, self.period), np.full(len(self.columns), np.nan)) for time in times
        ]

    def _score_block(self) -> None:
        block, self._block = self._block, []
        if block:
            self.node.run(np.array([row.time for row in block]), np.array([row.values for row in block]))

    def _select(self, now: float) -> None:
        self.columns = np.flatnonzero(self.arrivals <= now)
        self.next_arrival = self.arrivals[self.arrivals > now].min(initial=math.inf)

    def _discover(self, now: float) -> None:
        self._score_block()
        self._select(now)
        sensors = [self.config.recorded(self.recording.sensors[place]) for place in self.columns]
        if not self.rows:
            self._release_removed(sensors, now)
        self.node.configure(self.config, sensors)
        if not self.rows:
            self._resume(now)

    def _release_removed(self, sensors: list[Sensor], now: float) -> None:
        """Ends the open incidents of the sensors that an earlier recording had, and this one lacks."""
        named = {name for incident in open_incidents(self.store.db) for name in incident.sensors}
        if gone := named - set(self.recording.names):
            ended = removed.ended_incidents(self.store.db, gone, now)
            self.store.add_incidents(ended)
            self._changed |= {incident.id: incident for incident in ended}
            self.store.commit()
            # An incident may have other sensors too. The engine releases from it only those that it sees leave.
            self.node.configure(self.config, [*sensors, *map(Sensor, sorted(gone))])

    def _resume(self, now: float) -> None:
        before = max(self.scored_until, now - self.period)
        if math.isfinite(self.scored_until) and before - self.scored_until > LONGEST_GAP * self.period:
            self.store.add_gap(self.scored_until, before, "stopped")
        if self.node.adopt(before):
            self.watched_from = now
            self._commit(before)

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
                self._assess_health(now)
        if self.watched_from is None and self.node.generation:
            self.watched_from = now

    def _assess_health(self, now: float) -> None:
        """A model may just have learned a drift, whose repair must then be known for what it is."""
        if now - max(self._assessed_at, self._started_at) >= ASSESSED_EVERY:
            self._assessed_at = now
            self.store.stage("health", drift.refresh)
        self._commit(now)
        self.node.read_biases()

    def _stage_readings(self, now: float) -> None:
        """Up to `now` and no further, so that no training can look ahead."""
        while True:
            count = int(np.searchsorted(self.unstored.times, now + 1e-6, side="right"))
            self.store.add_readings(self.unstored.part(slice(count)))
            self.unstored = self.unstored.part(slice(count, None))
            if len(self.unstored) or (batch := next(self.batches, None)) is None:
                break
            self.unstored = batch

    def _commit(self, now: float) -> None:
        self._score_block()
        self._stage_readings(now)
        self.store.set_status(status.of(self.retraining, now, self._started_at))
        self.store.commit()
        if "retention" in self.config.model_fields_set:  # unasked, a replay keeps all that it read
            while self.store.tidy(now, self.retraining.policy.retention):
                pass

    def _fraction(self, now: float) -> float:
        return min((now - self.recording.start) / max(self.recording.end - self.recording.start, self.period), 1.0)
