"""Training in a child process, whenever the labels or the settings have changed. The hub goes on serving meanwhile."""

import hashlib
import json
import logging
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from iotcad.config.hub import HubConfig
from iotcad.errors import IotcadError
from iotcad.fleet.hub import examples, learning
from iotcad.fleet.hub.moments import MomentGrid
from iotcad.store import generations, hub
from iotcad.store.database import Db

NICENESS = 10
DEADLINE = 3600.0  # seconds

log = logging.getLogger(__name__)


class HubTrainer:
    def __init__(self, folder: Path, config: HubConfig, learned: str | None) -> None:
        """`learned` is the mark of what the serving model was trained on."""
        self.failure: str | None = None
        self._folder, self._config = folder, config
        self._tried, self._seen = learned, self._fingerprint([])
        self._process: subprocess.Popen[str] | None = None
        self._began = 0.0

    @property
    def running(self) -> bool:
        return self._process is not None

    def consider(self, db: Db) -> None:
        """Starts a training if there is something new to learn, and it has not changed since the last call."""
        if self._process:
            return
        labelled = examples.labelled(db)
        before, self._seen = self._seen, self._fingerprint(labelled)
        if not (labelled or self._config.labelled_file):
            self.failure = None
        elif self._seen == before != self._tried:
            self._tried, self._began = self._seen, time.monotonic()
            file = self._config.labelled_file
            job = self._config.model_dump(include={"period", "window", "correlation"})
            job |= {"folder": str(self._folder), "file": file and str(file), "mark": self._seen}
            command = [sys.executable, "-m", __name__, json.dumps(job)]
            pipe = subprocess.PIPE
            self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, start_new_session=True)
            log.info("training starts")

    def poll(self) -> int | None:
        """The new generation's number, once there is one."""
        if self._process is None or (self._process.poll() is None and time.monotonic() - self._began < DEADLINE):
            return None
        died = "it took over an hour" if self._process.poll() is None else f"it ended with {self._process.returncode}"
        last = self.stop().strip().rpartition("\n")[2]
        outcome = json.loads(last) if last.startswith("{") else {"error": died}
        self.failure = outcome.get("error") and f"the last training failed: {outcome['error']}"
        if self.failure:
            log.warning("%s", self.failure)
            return None
        return generations.publish(self._folder, Path(outcome["folder"]))

    def stop(self) -> str:
        """Gives what the process printed."""
        process, self._process = self._process, None
        if process is None:
            return ""
        process.kill()
        return process.communicate()[0]

    def _fingerprint(self, labelled: list[tuple[int, str, int]]) -> str:
        config, file = self._config, None
        with suppress(OSError):  # the training then says what is wrong with it
            file = config.labelled_file and (config.labelled_file.stat().st_size, config.labelled_file.stat().st_mtime)
        return hashlib.sha256(
            repr((config.period, config.window, config.correlation, file, labelled)).encode()
        ).hexdigest()


def _train(job: dict[str, Any]) -> Path:
    folder, grid = Path(job["folder"]), MomentGrid(job["period"], job["window"])
    found = examples.from_file(Path(job["file"]), grid) if job["file"] else []
    with hub.read(folder) as db:
        found += examples.from_log(db)
    model = learning.learn(learning.prepare(found, grid), job["correlation"])
    return generations.prepare(folder, model.to_files(), {"mark": job["mark"], "frame": [grid.period, grid.window]})


def _end_with_hub() -> None:
    os.read(0, 1)  # the hub never writes, and the pipe closes however it dies
    os._exit(1)


if __name__ == "__main__":
    os.nice(NICENESS)
    threading.Thread(target=_end_with_hub, daemon=True).start()
    try:
        print(json.dumps({"folder": str(_train(json.loads(sys.argv[1])))}))
    except (IotcadError, MemoryError) as error:
        print(json.dumps({"error": str(error)[:1000] or "memory ran out"}))
