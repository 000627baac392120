"""One training, as the trainer process does it: read the history, train, and write a generation aside."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Self

from iotcad.detect.model import Model
from iotcad.detect.records import History, Sensor
from iotcad.errors import IotcadError
from iotcad.service.training.schedule import Lineage
from iotcad.store import generations
from iotcad.store.db import database
from iotcad.store.db.database import Db
from iotcad.store.timeseries import history
from iotcad.train.settings import MIN_ROWS, Spread
from iotcad.train.shared import Shared


@dataclass(frozen=True)
class Job:
    state: str
    sensors: tuple[Sensor, ...]
    start: float
    end: float
    partial: bool
    previous: int | None  # the generation that serves
    lineage: Lineage  # of the new generation; a full training fills in which sensors are ripe

    @classmethod
    def from_json(cls, text: str) -> Self:
        given = json.loads(text)
        sensors = tuple(
            Sensor(**each | {"range": each["range"] and tuple(each["range"]), "peers": tuple(each["peers"])})
            for each in given["sensors"]
        )
        return cls(**given | {"sensors": sensors, "lineage": Lineage.from_json(given["lineage"])})


def run_job(text: str, progress: Callable[[float, str], None]) -> Path:
    """For the trainer process."""
    return carry_out(Job.from_json(text), progress)


def carry_out(job: Job, progress: Callable[[float, str], None], spread: Spread = map) -> Path:
    state, lineage = Path(job.state), job.lineage
    progress(0.0, "reading the history")
    with database.read(state) as db:
        rows = _history(db, job)
        if not job.partial:
            ripe = (
                name
                for name in rows.sensors
                if history.covered(db, [name], job.start, job.end, lineage.settings.period) >= MIN_ROWS
            )
            lineage = replace(lineage, ripe=tuple(ripe))
    previous = job.previous and generations.load(state, Model.from_files, job.previous)
    progress(0.0, "loading TensorFlow")
    from iotcad.service.training.labels import learn_labels
    from iotcad.train.pipeline import train

    # If the serving generation has been damaged on disk, there is nothing to go on from.
    partial = job.partial and bool(previous)
    before = previous.model if previous else None
    model = train(rows, job.sensors, lineage.settings, before, partial, progress, spread, Shared.of(state))
    files = (learn_labels(model, state, job.sensors, lineage.settings) if lineage.settings.judge else model).to_files()
    try:
        Model.from_files(files)
    except IotcadError as error:
        raise IotcadError(f"the new model is unsound: {error}") from error
    return generations.prepare(state, files, {"lineage": asdict(lineage)})


def _history(db: Db, job: Job) -> History:
    ranges = {sensor.name: sensor.range for sensor in job.sensors}
    return history.for_training(db, list(ranges), job.start, job.end, job.lineage.settings.period, ranges)
