"""A training that the operator asks for: through the daemon if one runs, or else in a node set up for the purpose."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from iotcad.config import Config, load
from iotcad.detect.records import Sensor
from iotcad.errors import IotcadError, UsageError
from iotcad.service.node import Node
from iotcad.service.training.retraining import Retraining
from iotcad.service.training.schedule import Policy
from iotcad.service.training.trainer import Trainer
from iotcad.store.db import database, lock
from iotcad.store.records import node as notes
from iotcad.store.records import trainings
from iotcad.store.records.trainings import Training
from iotcad.store.timeseries import readings
from iotcad.store.writing.requests import submit
from iotcad.store.writing.writer import Writer

POLL = 0.2  # seconds

Report = Callable[[float, str], None]


def ask_daemon(state: Path, full: bool) -> tuple[str, int]:
    """The daemon's answer, and the lowest id that the training can get."""
    with database.read(state) as db:
        first = trainings.next_id(db)
    outcome = submit(state, "retrain", {"full": full})
    if not outcome.done:
        raise IotcadError(f"{outcome.message} See `iotcad status`.")
    return outcome.message, first


def follow_daemon(state: Path, first: int, report: Report) -> Training:
    while True:
        alive = lock.daemon_runs(state)
        with database.read(state) as db:
            asked = [it for it in trainings.recent(db) if it.id >= first and it.trigger == "request"]
            status = notes.last_status(db)
        if asked and asked[-1].outcome not in (trainings.RUNNING, "interrupted"):
            return asked[-1]
        if not alive:
            raise IotcadError("the daemon stopped before the training ended")
        if status and status.training:
            report(status.training.fraction, f"{status.training.kind.capitalize()} training: {status.training.stage}")
        time.sleep(POLL)


def stored_node(state: Path, config_path: Path | None) -> tuple[Config, list[Sensor], float, float]:
    """For a training outside the daemon: the config, the sensors, the period, and the time at which history ends."""
    config = load(config_path)
    with database.read(state) as db:  # a mistyped folder gets an error, and no new log
        status, span = notes.last_status(db), readings.span(db)
        sensors = notes.sensors(db) or [config.sensor(name) for name in readings.names(db)]
    if span is None:
        raise IotcadError(f"{state.resolve()} has no readings yet; run the daemon, or add some with `iotcad import`")
    if status is None and config_path is None:
        raise UsageError("no daemon has run on this state, so its period is unknown; name a config with --config")
    period = status.period if status and "period" not in config.model_fields_set else config.period
    return config, sensors, period, min(span[1], time.time())


def train_here(
    state: Path, config_path: Path | None, full: bool, report: Report, trainer: Trainer | None = None
) -> Training:
    logging.getLogger("iotcad.service").setLevel(logging.ERROR)  # the caller reports the outcome
    config, sensors, period, now = stored_node(state, config_path)
    with Writer(state, role="retrain") as store:
        node = Node(store, period, gradual=True)  # it scores no row, and so needs no warm-up
        node.configure(config, sensors, notes.sources(store.db))
        node.adopt(now)
        policy = Policy.of(config, period)
        if node.lineage and config_path is None:
            policy = replace(policy, settings=node.lineage.settings)
        retraining = Retraining(node, policy, trainer or Trainer(nice=False))
        try:
            retraining.request(now, full)
            retraining.start_if_due(now)
            while (ended := retraining.poll(now, wait=POLL)) is None:
                report(*retraining.trainer.progress)
            return ended
        finally:
            retraining.stop()
