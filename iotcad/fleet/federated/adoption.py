"""From the fleet's model to a serving one, by way of the node's usual full training and its check."""

from pathlib import Path

from iotcad.service.training import on_request
from iotcad.store.db import database, disk, lock
from iotcad.store.records.trainings import Training
from iotcad.train.shared import IN_STATE, Shared


def offer(shared: Shared, state: Path) -> Path:
    """Stores the model as the start of the node's later full trainings. It does not serve by itself."""
    with database.read(state):  # a mistyped folder gets an error
        path = state / IN_STATE
    path.parent.mkdir(exist_ok=True)
    disk.write_whole(path, shared.to_bytes())
    return path


def retrain(state: Path, config: Path | None, report: on_request.Report) -> Training:
    if lock.daemon_runs(state):
        return on_request.follow_daemon(state, on_request.ask_daemon(state, full=True)[1], report)
    return on_request.train_here(state, config, True, report)
