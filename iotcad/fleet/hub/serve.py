"""The hub's loop. One thread owns the log; the link and the trainer only hand things to it."""

import logging
import math
import queue
import sqlite3
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from iotcad.config.credentials import fingerprint
from iotcad.config.hub import HubConfig
from iotcad.config.web import WebConfig
from iotcad.errors import IotcadError, UsageError
from iotcad.fleet.hub import examples, incidents, wire
from iotcad.fleet.hub.alerts import HubAlerts
from iotcad.fleet.hub.link import Link, LinkState
from iotcad.fleet.hub.model import HubModel
from iotcad.fleet.hub.moments import MomentGrid
from iotcad.fleet.hub.schema import open_log
from iotcad.fleet.hub.tracker import FleetTracker
from iotcad.fleet.hub.trainer import HubTrainer
from iotcad.service.alerts.transports import check_secrets
from iotcad.service.daemon import lifecycle
from iotcad.service.daemon.signals import Signals
from iotcad.service.daemon.systemd import Notifier
from iotcad.store import generations
from iotcad.store.db import database, lock, opening
from iotcad.store.db.database import Db
from iotcad.store.queries import hub
from iotcad.store.records.node import set_note
from iotcad.store.writing import inbox

# All in seconds.
TICK = 0.1
HEARTBEAT_EVERY = 2.0
TIDY_EVERY = 3600.0
MAX_QUEUED = 20_000  # messages; what is dropped beyond them is asked for again

log = logging.getLogger(__name__)


def load(path: Path) -> HubConfig:
    """The hub's config, with its secrets and certificates checked."""
    config = HubConfig.load(path)
    with config.document.errors_at("broker"):
        config.broker.check()
    check_secrets(config)
    return config


def run(folder: Path, path: Path, signals: Signals, serve_web: Callable[[WebConfig], None]) -> None:
    """Runs with the config at `path` until a signal stops it. `serve_web` is called at the start and at each reload."""
    config = load(path)
    if (folder / database.NAME).exists():
        raise UsageError(f"{folder.resolve()} is a node's state; give the hub a folder of its own with --state")
    grid = MomentGrid(config.period, config.window)
    if config.labelled_file and not generations.numbers(folder):
        examples.from_file(config.labelled_file, grid)  # with nothing else to serve, a bad file is a bad config
    folder.mkdir(parents=True, exist_ok=True)
    with lock.acquire(folder, hub.ROLE):
        db, notifier = open_log(folder, grid), Notifier()
        try:
            serve_web(config.web)
            with closing(Hub(folder, config, db)) as service:
                notifier.ready()
                log.info("the hub is ready, with its log in %s", (folder / hub.NAME).resolve())
                lifecycle.run_until_stopped(signals, notifier, service.turn, lambda: service.reload(path, serve_web))
                notifier.stopping()
        finally:
            opening.close(db)
    log.info("stopped")


class Hub:
    def __init__(self, folder: Path, config: HubConfig, db: Db) -> None:
        self.folder, self.config, self.db = folder, config, db
        self._events: queue.Queue[tuple[str, Any]] = queue.Queue(MAX_QUEUED)
        self._outbox: list[tuple[str, wire.HubMessage]] = []
        self._reported = self._tidied = -math.inf
        self._trouble: str | None = None  # with writing the log
        self._reload_failure: str | None = None
        self._offline: list[str] = []
        self.tracker = FleetTracker(db, config, lambda node, message: self._outbox.append((node, message)))
        self._adopt()
        self.trainer = HubTrainer(folder, self.tracker.serving.info["mark"] if self.tracker.serving else None)
        self.alerts = HubAlerts(db, config)
        self.link, self._login = Link(config.broker, None, self._deliver), fingerprint(config.broker)

    def reload(self, path: Path, serve_web: Callable[[WebConfig], None]) -> None:
        try:
            config = load(path)
            config.document.require_content()
            if (config.period, config.window) != (self.config.period, self.config.window):
                raise UsageError("another period or window needs a restart with a new state folder")
        except IotcadError as error:
            self._reload_failure = lifecycle.refuse_edit(error)
            return
        if (config.broker, login := fingerprint(config.broker)) != (self.config.broker, self._login):
            self.link.close()
            self._deliver("", LinkState.LOST)
            self.link, self._login = Link(config.broker, None, self._deliver), login
        self.config = self.tracker.config = config
        self.alerts.configure(config)
        self._reload_failure, self._reported = None, -math.inf
        try:
            serve_web(config.web)
        except IotcadError as error:
            self._reload_failure = str(error)
            log.error("%s", error)
        log.info("the config is reloaded")

    def turn(self) -> None:
        event = None
        with suppress(queue.Empty):
            event = self._events.get(timeout=TICK)
        try:
            with self.db:
                self._work(event)
        except (sqlite3.DatabaseError, IotcadError, OSError) as error:
            trouble = hub.explain(error, self.folder / hub.NAME) if isinstance(error, sqlite3.Error) else error
            if isinstance(trouble, database.Damaged):
                raise trouble from error
            if str(trouble) != self._trouble:
                log.error("%s; the nodes will be asked again for what is lost", trouble)
            self._trouble = str(trouble)
        else:  # only now, so that no node is told that something is stored which is not
            for node, message in self._outbox:
                self.link.send(node, message)
        self._outbox.clear()
        self.alerts.turn([*self._problems(), *self._offline])

    def _problems(self) -> list[str]:
        found = self.link.clash.warning or self.link.problem, self._trouble, self.trainer.failure, self._reload_failure
        return [problem for problem in found if problem]

    def close(self) -> None:
        self.trainer.stop()
        self.link.close()
        self.alerts.close()
        with suppress(sqlite3.DatabaseError), self.db:
            self.db.execute("update _nodes set online = 0")

    def _deliver(self, node: str, event: object) -> None:
        with suppress(queue.Full):
            self._events.put_nowait((node, event))

    def _work(self, event: tuple[str, Any] | None) -> None:
        began = time.monotonic()
        while event:
            self._take(*event)
            event = self._events.get() if self._events.qsize() and time.monotonic() - began < TICK else None
        if self.trainer.poll():
            self._adopt()
        self.tracker.turn()
        for request in inbox.waiting(self.folder, ["label"]):
            inbox.serve(request, self._label)
        if began - self._tidied >= TIDY_EVERY:
            self._tidied = began
            self.tracker.tidy()
            inbox.sweep(self.folder)
        if began - self._reported >= HEARTBEAT_EVERY:
            self._reported = began
            self._write_status()

    def _take(self, node: str, event: Any) -> None:
        if event is LinkState.CONNECTED:
            self.tracker.request_health()
        elif event is LinkState.LOST:
            for name in list(self.tracker.peers):
                self.tracker.mark_offline(name)
        else:
            self.tracker.hear(node, event)

    def _adopt(self) -> None:
        loaded = generations.load(self.folder, HubModel.from_files)
        if loaded and loaded.info.get("frame") == [self.config.period, self.config.window]:
            self.tracker.adopt(loaded)
            model, self._reported = loaded.model, -math.inf
            log.info(
                "model %d serves: %d classes from %d sensors, e = %d, %.0f%% right on held-out moments",
                *(loaded.number, len(model.classes), len(model.gates), self.tracker.tolerance),
                100 * model.report["accuracy"],
            )
        generations.prune(self.folder)

    def _label(self, request: inbox.Request) -> inbox.RequestOutcome:
        message = incidents.label(self.db, request.arguments["id"], request.arguments["category"])
        self.db.commit()
        return inbox.RequestOutcome(True, message)

    def _write_status(self) -> None:
        self.trainer.consider(self.db, self.config)
        serving, report = self.tracker.serving, None
        warnings = [it for it in self._problems() if it != self._trouble] + self.alerts.warnings()
        offline = "select name || ' is offline' from _nodes where not online"
        self._offline = [] if self.link.problem else [text for (text,) in self.db.execute(offline)]
        if serving:
            model = serving.model
            report = model.report | {"classes": model.classes, "tolerance": self.tracker.tolerance}
            report |= {"gates": {node: len(gates) for node, gates in model.node_gates.items()}}
            known = {name for (name,) in self.db.execute("select name from _nodes")}
            if absent := sorted(model.node_gates.keys() - known):
                warnings.append(f"the model has sensors of nodes that have never reported: {', '.join(absent)}")
            if too_few := model.report["too_few"]:
                warnings.append(f"there are too few labelled moments to learn {', '.join(too_few)}")
        status = {"time": time.time(), "model": serving and serving.number, "report": report}
        set_note(self.db, "status", status | {"training": self.trainer.running, "warnings": warnings})
        if self._trouble:
            self.db.commit()
            self._trouble = None
            self.tracker.resume()
            log.info("the hub can write again")
