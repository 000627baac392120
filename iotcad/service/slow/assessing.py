"""A daemon's assessment of health. It runs in a process of its own, which hands its results to the inbox."""

import json
import logging
import math
from dataclasses import dataclass
from pathlib import Path

from iotcad.detect.health.records import HOUR
from iotcad.service.training.job import Progress
from iotcad.service.training.trainer import Trainer
from iotcad.store.db import database
from iotcad.store.records import health
from iotcad.store.timeseries import drift
from iotcad.store.writing import inbox
from iotcad.store.writing.writer import Writer

EVERY = 12 * HOUR
DEADLINE = HOUR
SENSORS_PER_REQUEST = 100

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    state: str
    now: float


def run_job(text: str, progress: Progress) -> Path:
    """For the worker process. Readings from the future, as from a wrong clock, are left out."""
    job = Job(**json.loads(text))
    with database.read(Path(job.state)) as db:
        end = min(drift.last_hour(db), math.ceil(job.now / HOUR) * HOUR)
        lines = [health.to_json(found).encode() for found in drift.of_log(db, end)]
    for first in range(0, len(lines), SENSORS_PER_REQUEST):
        inbox.post(Path(job.state), "health", {"time": end}, b"\n".join(lines[first : first + SENSORS_PER_REQUEST]))
    return Path(job.state)


class Assessor:
    def __init__(self, store: Writer) -> None:
        self._store, self._worker = store, Trainer(module=__name__)
        self.running = False

    def start(self, now: float) -> None:
        """Does nothing while the log has too little to assess."""
        if drift.is_due(self._store.db) and self._store.commit():
            self.running = True
            self._worker.start(Job(str(self._store.folder), now), DEADLINE)

    def poll(self) -> None:
        if self.running and (outcome := self._worker.poll()):
            self.running = False
            if outcome.error:
                log.warning("the sensors' health could not be assessed: %s", outcome.error)

    def stop(self) -> None:
        self._worker.stop()
        self.running = False
