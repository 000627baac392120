"""Trains the hub's model in the trainer process, whenever the labels or the settings have changed."""

import hashlib
import json
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from iotcad.config.hub import HubConfig
from iotcad.fleet.hub import examples, learning
from iotcad.fleet.hub.moments import MomentGrid
from iotcad.service.training.trainer import Trainer
from iotcad.store import generations
from iotcad.store.db.database import Db
from iotcad.store.queries import hub

DEADLINE = 3600.0  # seconds

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class HubJob:
    folder: str
    period: float
    window: int
    correlation: float
    labelled_file: str | None
    fingerprint: str


class HubTrainer:
    def __init__(self, folder: Path, trained_on: str | None) -> None:
        """`trained_on` is the fingerprint of the serving model's labels and settings."""
        self.failure: str | None = None
        self.running = False
        self._folder, self._tried, self._seen = folder, trained_on, ""
        self._process = Trainer(module=__name__)

    def consider(self, db: Db, config: HubConfig) -> None:
        """Starts a training if there is something new to learn, and it has not changed since the last call."""
        if self.running:
            return
        labelled, file = examples.labelled(db), config.labelled_file
        before, self._seen = self._seen or _fingerprint(config, []), _fingerprint(config, labelled)
        if not (labelled or file):
            self.failure = None
        elif self._seen == before != self._tried:
            self._tried, self.running = self._seen, True
            settings = config.period, config.window, config.correlation
            self._process.start(HubJob(str(self._folder), *settings, str(file) if file else None, self._seen), DEADLINE)
            log.info("training starts")

    def poll(self) -> int | None:
        """The new generation's number, once there is one."""
        if not self.running or (outcome := self._process.poll()) is None:
            return None
        self.running, self.failure = False, outcome.error and f"the last training failed: {outcome.error[:1000]}"
        if outcome.folder is None:
            log.warning("%s", self.failure)
            return None
        return generations.publish(self._folder, Path(outcome.folder))

    def stop(self) -> None:
        self._process.stop()


def _fingerprint(config: HubConfig, labelled: list[tuple[int, str, int]]) -> str:
    file = None
    with suppress(OSError):  # the training then says what is wrong with it
        file = config.labelled_file and (config.labelled_file.stat().st_size, config.labelled_file.stat().st_mtime)
    return hashlib.sha256(repr((config.period, config.window, config.correlation, file, labelled)).encode()).hexdigest()


def run_job(text: str, progress: Callable[[float, str], None]) -> Path:
    """For the trainer process."""
    job = HubJob(**json.loads(text))
    folder, grid = Path(job.folder), MomentGrid(job.period, job.window)
    found = examples.from_file(Path(job.labelled_file), grid) if job.labelled_file else []
    with hub.read(folder) as db:
        found += examples.from_log(db)
    model = learning.learn(learning.prepare(found, grid), job.correlation)
    return generations.prepare(folder, model.to_files(), {"mark": job.fingerprint, "frame": [job.period, job.window]})
