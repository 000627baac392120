"""A temporary state folder, and the replay that goes on in it."""

from __future__ import annotations

import math
import tempfile
from contextlib import ExitStack, closing
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from iotcad.config import Config
from iotcad.config.document import Document
from iotcad.config.validation import validate
from iotcad.detect.models.model import Model
from iotcad.detect.records import Incident, Sensor
from iotcad.detector.forking import fork
from iotcad.errors import IotcadError, UsageError, closed_on_error
from iotcad.ingest import grid
from iotcad.ingest.files.recording import Recording
from iotcad.ingest.files.spool import Sorter
from iotcad.service.replay import Replay, period_of
from iotcad.service.training.cutoff import last_whole_row
from iotcad.service.training.job import Job
from iotcad.service.training.trainer import Trainer, TrainingOutcome
from iotcad.store import backup, generations
from iotcad.store.db import database
from iotcad.store.records import node, verdicts
from iotcad.store.times import duration, iso
from iotcad.store.timeseries import readings
from iotcad.store.timeseries.readings import Batch
from iotcad.store.writing.writer import Writer
from iotcad.train.settings import MIN_ROWS

NOTE = "detector"
STORED_HINTS = ("unit", "range", "location", "device")  # all that the log of a replay or a daemon has of its config


def configured(settings: dict[str, Any]) -> Config:
    return validate(Config, settings, Document())


class Session:
    def __init__(self, settings: dict[str, Any], sensors: list[str]) -> None:
        self.settings = settings
        self._sensors = {name: Sensor(name) for name in sensors}  # in the order of their first mention
        self._fitted_at: float | None = None
        self._last_reading = -math.inf
        self._unfinished_row = Batch.of([])  # the history's last readings, whose row later ones may complete
        self._cleanup = ExitStack()
        self._folder = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="iotcad-detector-")))

    @classmethod
    def fit(cls, history: Batch, settings: dict[str, Any], trainer: Trainer | None = None) -> Self:
        if not len(history):
            raise UsageError("the history holds no readings")
        with closed_on_error(session := cls(dict(settings), [])):
            with session._recording(history) as recording:
                period = session.settings["period"] = period_of(recording, configured(settings))
                end = last_whole_row(recording, period)
            rows = 0 if end is None else round((end - grid.row_time(recording.start, period)) / period) + 1
            if end is None or rows < MIN_ROWS:
                raise UsageError(f"the history spans {rows} rows of {duration(period)}, and training needs {MIN_ROWS}")
            run = session._replay
            usual, run.retraining.trainer = run.retraining.trainer, trainer or run.retraining.trainer
            with session._recording(history.part(history.times <= end)) as whole_rows:
                run.play(whole_rows, train_until=math.inf)
                run.close()
            run.retraining.trainer = usual
            session._fitted_at, session._last_reading = run.scored_until, recording.end
            session._unfinished_row = history.part(history.times > end)
            return session

    @classmethod
    def load(cls, folder: Path) -> Self:
        """A detector that was only fitted replays its history, with the stored model in place of a training.

        The detector then also remembers what no model holds, such as each sensor's last pause. Any other goes on as a
        daemon does after a restart.
        """
        with database.read(folder) as db:
            status, noted = node.last_status(db), node.note(db, NOTE) or {}
            if status is None or status.generation is None:
                raise IotcadError(f"{folder} holds no trained model")
            if generations.load(folder, Model.from_files) is None:
                raise IotcadError(f"the models in {folder} are missing, damaged, or from a newer iotcad")
            known = {sensor.name: sensor for sensor in node.sensors(db)}
            hints = {name: {key: getattr(it, key) for key in STORED_HINTS} for name, it in known.items()}
            settings = noted.get("settings", {"period": status.period, "sensors": hints})
            names = list(dict.fromkeys([*noted.get("sensors", []), *known]))
            if noted.get("fitted_at") == status.time:
                return cls.fit(_stored(db, names), settings, _Trained(folder, status.generation))
            last_reading = readings.last_time(db) or -math.inf
        with closed_on_error(session := cls(settings, names)):
            backup.make(folder, session._folder)
            session._last_reading = last_reading
            return session

    def copy(self) -> Self:
        self._commit()
        with closed_on_error(twin := type(self)(self.settings, [*self._sensors])):
            backup.make(self._folder, twin._folder)
            twin._replay = fork(self._replay, twin._cleanup.enter_context(Writer(twin._folder, role="replay")))
            twin._last_reading, twin._unfinished_row = self._last_reading, self._unfinished_row
            return twin

    def save(self, folder: Path) -> None:
        self._commit()
        try:
            backup.make(self._folder, folder)
        except OSError as error:
            raise IotcadError(f"{folder}: {error.strerror or error}") from error

    def open_incidents(self) -> list[Incident]:
        return verdicts.open_incidents(self._replay.store.db)

    def play(self, batch: Batch, whole_rows: bool = False) -> list[Incident]:
        """A reading in the last scored row is only stored, as a late one is live; with `whole_rows` it is refused."""
        if not len(batch):
            return []
        run, first = self._replay, float(batch.times.min())
        if first <= self._last_reading:
            raise UsageError(f"a reading at {iso(first)} is not after {iso(self._last_reading)}, the last one seen")
        if whole_rows and grid.row_time(first, run.period) <= run.scored_until:
            raise UsageError(
                f"{iso(first)} lies in the row that ends at {iso(run.scored_until)}, which has been scored; "
                f"give one row for each {duration(run.period)}"
            )
        batch, self._unfinished_row = Batch.joined([self._unfinished_row, batch]), Batch.of([])
        with self._recording(batch) as recording:
            try:
                return run.play(recording)
            except BaseException:
                run.close()  # while the recording is open, so that the rows scored so far are stored
                raise
            finally:
                run.retraining.stop()
                self._last_reading = min(recording.end, run.scored_until)

    def close(self) -> None:
        self._cleanup.close()

    @cached_property
    def _replay(self) -> Replay:
        config = configured(self.settings)
        store = self._cleanup.enter_context(Writer(self._folder, role="replay"))
        run = Replay(store, config, config.period)
        self._cleanup.callback(run.retraining.stop)
        return run

    def _commit(self) -> None:
        run = self._replay
        run.store.set_note(NOTE, {"settings": self.settings, "sensors": [*self._sensors], "fitted_at": self._fitted_at})
        run.store.add_readings(self._unfinished_row)
        run.close()
        run.store.commit()

    def _recording(self, batch: Batch) -> Recording:
        """It has every sensor so far, since one that is left out has fallen silent and has not been removed."""
        self._sensors |= {name: Sensor(name) for name in batch.sensors if name not in self._sensors}
        return recording_of(batch, [*self._sensors])


def recording_of(batch: Batch, names: list[str] | None = None) -> Recording:
    """Its sensors are `names`, or else those of the batch."""
    places = {name: place for place, name in enumerate(names or batch.sensors)}
    columns = np.array([places[name] for name in batch.sensors])[batch.index]
    with closing(Sorter()) as sorter:
        sorter.add(grid.ReadingArrays(batch.times, columns, batch.values))
        return Recording(sorter, [*map(Sensor, places)], [], [])


class _Trained(Trainer):
    """Answers a job with a generation that was trained on the same rows before."""

    def __init__(self, folder: Path, number: int) -> None:
        super().__init__()
        self._generation = generations.read(folder, number)

    def start(self, job: Job, deadline: float) -> None:
        self._outcome = TrainingOutcome(0.0, str(generations.prepare(Path(job.state), *self._generation)))

    def poll(self, wait: float = 0.0) -> TrainingOutcome:
        return self._outcome


def _stored(db: database.Db, names: list[str]) -> Batch:
    pieces = [(place, *piece) for place, name in enumerate(names) for piece in readings.scan(db, name)]
    arrays = zip(*((np.full(len(times), place), times, values) for place, times, values in pieces), strict=True)
    return Batch(tuple(names), *map(np.concatenate, arrays))
