"""The daemon's loop. One thread owns the engine and the database; drivers and the trainer only hand things to it."""

import logging
import math
import sqlite3
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from iotcad.config import Config, load
from iotcad.detect.records import Sensor
from iotcad.errors import IotcadError, UsageError
from iotcad.ingest import plugins
from iotcad.ingest.grid import row_time
from iotcad.ingest.intake import MAX_WAITING
from iotcad.ingest.records import Arrivals, Reading
from iotcad.ingest.supervisor import Supervisor
from iotcad.service import status
from iotcad.service.alerts.dispatch import Dispatcher
from iotcad.service.alerts.transports import check_secrets
from iotcad.service.daemon import allocator, journal, lifecycle, removed, renamed
from iotcad.service.daemon.clock import BACK, FORWARD, Clock
from iotcad.service.daemon.rows import Rows
from iotcad.service.daemon.scheduler import Scheduler
from iotcad.service.daemon.signals import Signals
from iotcad.service.daemon.slow_clocks import SlowClocks
from iotcad.service.daemon.systemd import Notifier
from iotcad.service.node import Listener, Node
from iotcad.service.slow import assessing
from iotcad.service.training.retraining import Retraining
from iotcad.service.training.schedule import Policy
from iotcad.service.training.trainer import Trainer
from iotcad.store import generations
from iotcad.store.records import acceptance
from iotcad.store.records import node as notes
from iotcad.store.times import duration, iso
from iotcad.store.timeseries import history, readings
from iotcad.store.timeseries.readings import Batch
from iotcad.store.writing import edits, inbox
from iotcad.store.writing.writer import Writer

# All in seconds.
TURN = 0.25
BUSY_TURN = 0.05  # while a source has a backlog, which it hands over a turn at a time, or a tap waits for readings
COMMIT_EVERY = 0.45  # every second turn, so that a kill loses under a second
HEARTBEAT_EVERY = 5.0  # its commit is synced, so this bounds what a power cut loses
HEARTBEAT_IN_TRAINING = 1.0  # `iotcad retrain` draws its progress from it
IMPORT_SETTLES = 3.0  # an import comes in parts, and training waits for the last

# The scheduler's jobs. Each looks whether its work is called for, so it may run more often than needed.
TRAINING = "training"
HEALTH = "health"

# Gives the config to the services beside the loop, such as the dashboard: at the start and after each reload.
ApplyConfig = Callable[[Config], None]
# Receives each turn's live readings, and returns whether it uses them. It must return at once.
Tap = Callable[[Sequence[Reading]], bool]

log = logging.getLogger(__name__)


def load_for_daemon(path: Path | None) -> Config:
    """The config, with its drivers and secrets checked before anything is changed."""
    config = load(path)
    if not config.sources:  # as after a failed save; applying it would end every open verdict
        raise UsageError(f"{path}: it has no sources, so there is nothing to watch")
    plugins.build_all(config)
    check_secrets(config)
    config.check_uplink()
    return config


def run(store: Writer, config: Config, signals: Signals, apply_config: ApplyConfig, tap: Tap) -> None:
    """Returns when a signal asks it to."""
    allocator.use_one_arena()
    daemon = Daemon(store, config, apply_config, tap)

    def paced_turn() -> None:
        began = time.monotonic()
        daemon.turn()
        pause = BUSY_TURN if daemon.supervisor.catching_up or daemon.tapped else TURN
        time.sleep(max(began + pause - time.monotonic(), 0))

    try:
        daemon.start()
        lifecycle.run_until_stopped(signals, daemon.notifier, paced_turn, daemon.reload)
    finally:
        daemon.stop()


class Daemon:
    def __init__(self, store: Writer, config: Config, apply_config: ApplyConfig, tap: Tap | None = None) -> None:
        self.store, self.config, self.apply_config, self.tap = store, config, apply_config, tap
        self.tapped = False
        self.notifier = Notifier()
        self.supervisor = Supervisor(config, notes.cursors(store.db), renamed.logged_sensors(store.db))
        self.clock = Clock()
        self.now = self.started_at = time.time()
        self.warnings: dict[str, str] = {}
        self.alerts = Dispatcher(store)
        self.assessor = assessing.Assessor(store)
        self._listeners: list[Listener] = [journal.IncidentLogger(), self.alerts]
        self._committed = self._last_heartbeat = -math.inf  # on the monotonic clock
        self.scheduler = Scheduler()
        if before := notes.last_status(store.db):
            store.add_gap(before.time, self.now, "stopped")
        self._set_up()

    def _set_up(self) -> None:
        """Takes up where the stored state left off."""
        period = self.config.period
        self.renamed = renamed.Renamed(self.store)
        self.node = Node(self.store, period, self._listeners, gradual=True)
        self.rows = Rows(period, (), self.now)
        self.slow_clocks = SlowClocks(self.rows.tolerance)
        self.retraining = Retraining(self.node, Policy.of(self.config, period), Trainer())
        try:
            self._resume()
        except sqlite3.DatabaseError as error:
            self.store.failed(error)
            self._resume()

    def _start_over(self) -> None:
        self.retraining.stop()
        self.store.commit()
        self._set_up()

    def _resume(self) -> None:
        period = self.config.period
        self._release_removed()
        self._configure()
        self.node.adopt(self.now)
        generations.prune(self.store.folder, serving=self.node.generation)
        # With a long period, the open row can hold readings from before the restart.
        label = row_time(self.now, period)
        if (readings.last_time(self.store.db) or -math.inf) > label - period:
            so_far = history.raw(self.store.db, self.node.names, label, label, period).values[0]
            self.rows.add([(label, *pair) for pair in zip(self.node.names, so_far, strict=True)], label)
        self.retraining.plan(self.now)

    def _release_removed(self) -> None:
        """Ends the incidents of the sensors that left the config while no engine ran."""
        watched = self._sensors()
        gone = removed.sensors(self.store.db, self.config, watched)
        if not gone:
            return
        self._configure_alerts(watched)
        for incident in removed.ended_incidents(self.store.db, gone, self.now):
            self.store.add_incidents([incident])
            for listener in self._listeners:
                listener(incident)
        self.store.commit()
        # An incident may have other sensors too. The engine releases from it only those that it sees leave.
        self.node.configure(self.config, [*watched, *map(Sensor, sorted(gone))])

    def start(self) -> None:
        self.supervisor.start()
        self.turn()
        self.notifier.ready()
        log.info("ready, with its log in %s: %s", self.store.path.resolve(), self._heartbeat())
        self._apply_to_services()

    def turn(self) -> None:
        try:
            self._turn()
        except (sqlite3.DatabaseError, OSError) as error:  # from a read; the writer deals with it as after a write
            self.store.failed(error)

    def _turn(self) -> None:
        self._read_clock()
        self._ingest()
        served = self.store.serve_requests({"accept": self._accept, "retrain": self._retrain})
        if inbox.waiting(self.store.folder, edits.NAMES):
            served += self.store.serve_requests({}, edits.actions(self.store.folder))
        if any(request.action in edits.NAMES for request in served):
            self.alerts.read_incidents(self.now)
            self._start_over()
        if any(request.action == "readings" for request in served):
            self.scheduler.hold(self.now + IMPORT_SETTLES)
            self._run_soon(TRAINING, HEALTH)
        if any(request.action == "label" for request in served):
            self.node.read_labels()
        self._assess_health({request.action for request in served})
        self.alerts.turn()
        self._train()
        self.store.tidy(self.now, self.retraining.policy.retention)
        interval = HEARTBEAT_IN_TRAINING if self.retraining.running else HEARTBEAT_EVERY
        if time.monotonic() - self._last_heartbeat >= interval:
            self._heartbeat()

    def reload(self) -> None:
        try:
            config = load_for_daemon(self.config.document.path)
            self.supervisor.apply(config)
        except IotcadError as error:
            self.warnings["config"] = lifecycle.refuse_edit(error)
        else:
            self.warnings.pop("config", None)
            before, self.config = self.config, config
            if config.period == before.period:
                self.retraining.policy = Policy.of(config, config.period)
                self._configure()
            else:
                self._start_over()
            log.info("the config is reloaded: %d sources, %d sensors", len(config.sources), len(self.node.names))
            self._apply_to_services()
        self._heartbeat()

    def stop(self) -> None:
        self.notifier.stopping()
        self.retraining.stop()
        self.assessor.stop()
        self.scheduler.stop()
        self.supervisor.stop()
        self.alerts.stop()
        self._read_clock()
        batch = self._drain()
        self._stage(batch)
        self._heartbeat()
        batch.acknowledge(self.store.commit())
        log.info("stopped")

    def _read_clock(self) -> None:
        self.now, gap = self.clock.read()
        if gap is None:
            return
        start, end, cause = gap
        log.warning("%s: from %s to %s (%s)", cause, iso(round(start)), iso(round(end)), duration(abs(end - start)))
        self.store.add_gap(start, end, cause)
        if cause in (FORWARD, BACK):
            self.started_at += end - start
        if cause == BACK:
            self.rows.restart(end)
            self.retraining.clock_went_back(start - end)
        self.scheduler.clock_jumped(end)
        self._run_soon(TRAINING)

    def _ingest(self) -> None:
        self.store.spare(map(self.renamed.present, self.supervisor.hold_back(self.store.congested)))
        batch = self._drain()
        self.tapped = bool(self.tap and self.tap(batch.readings))
        if self._sensors() != self.node.sensors:
            self._configure()
        self._stage(batch)
        if batch.history:
            self._run_soon(TRAINING)
        for row in self.rows.close(self.now):
            self.node.step(*row)
        if batch.waiting or batch.history or time.monotonic() - self._committed >= COMMIT_EVERY:
            self._committed = time.monotonic()
            batch.acknowledge(self.store.commit(sync=bool(batch.waiting)))
        if len(batch.readings) < MAX_WAITING:  # a section's warm-up takes a second, so held-up sources go first
            self.node.warm_up(self.now)

    def _drain(self) -> Arrivals:
        batch = self.supervisor.drain(detecting=self.node.generation is not None)
        batch.readings = self.slow_clocks.correct(self.renamed.readings(batch.readings), self.now)
        batch.history = self.renamed.readings(batch.history)
        return batch

    def _sensors(self) -> tuple[Sensor, ...]:
        return self.renamed.sensors(self.supervisor.sensors(), self.config)

    def _stage(self, batch: Arrivals) -> None:
        """Puts the live readings into their rows, and stages all readings for the log."""
        late = self.rows.add(batch.readings, self.now)
        too_late = set(late)
        timely = [reading for reading in batch.readings if reading not in too_late] if late else batch.readings
        self.store.add_readings(Batch.of(batch.history + late), scored=False)
        self.store.add_readings(Batch.of(timely), batch.cursors)

    def _configure(self) -> None:
        sensors = self._sensors()
        self.node.configure(self.config, sensors, self.renamed.sources(self.supervisor.sensors(), self.config))
        self.store.set_note("sensitivity", self.config.sensitivity)
        self.warnings.pop("peers", None)
        if stray := status.stray_peers(sensors):
            self.warnings["peers"] = stray
        self.warnings.pop("hints", None)
        if unmatched := self.config.unmatched_hints([sensor.name for sensor in (*sensors, *self.supervisor.sensors())]):
            self.warnings["hints"] = unmatched
        self.rows.rearrange(self.node.names)
        self._configure_alerts(sensors)
        self._run_soon(TRAINING, HEALTH)

    def _configure_alerts(self, sensors: Sequence[Sensor]) -> None:
        locations = {sensor.name: sensor.location for sensor in sensors}
        self.alerts.configure(self.config.alerts, list(locations), locations)

    def _assess_health(self, served: set[str]) -> None:
        """`served` has the actions of the requests of this turn."""
        if "health" in served and not inbox.waiting(self.store.folder, ["health"]):
            self.node.read_biases()
            self.alerts.send_digests(self.now)
        self.assessor.poll()
        if not self.assessor.running and self._is_due(HEALTH):
            self.assessor.start(self.now)
        self.scheduler.run_by(HEALTH, self.now + assessing.EVERY)

    def _train(self) -> None:
        retraining, was = self.retraining, self.retraining.running
        retraining.poll(self.now)
        if not retraining.running and self._is_due(TRAINING):
            retraining.start_if_due(self.now)
        if retraining.next and not retraining.running:
            self.scheduler.run_by(TRAINING, retraining.next.time)
        if retraining.running is not was:
            self._heartbeat()

    def _run_soon(self, *jobs: str) -> None:
        for job in jobs:
            self.scheduler.run_by(job, self.now)

    def _is_due(self, job: str) -> bool:
        """A job waits until the sources have handed over their backlogs."""
        return not self.supervisor.catching_up and self.scheduler.take(job)

    def _accept(self, arguments: dict[str, Any]) -> str:
        acceptance.require_acceptable(self.store.db, int(arguments["id"]))
        self.node.accept(int(arguments["id"]), self.now)
        if self.node.generation:  # the engine takes a new level at once, but new noise has to be learned
            with suppress(IotcadError):
                self.retraining.request(self.now, full=False, trigger="accept")
                self._run_soon(TRAINING)
        return f"Verdict {arguments['id']} has ended, and what its sensors read now is normal."

    def _retrain(self, arguments: dict[str, Any]) -> str:
        kind = self.retraining.request(self.now, bool(arguments.get("full")))
        self._run_soon(TRAINING)
        return f"A {kind} training starts " + ("after the one that is running." if self.retraining.running else "now.")

    def _apply_to_services(self) -> None:
        self.warnings.pop("services", None)
        try:
            self.apply_config(self.config)
        except IotcadError as error:
            self.warnings["services"] = str(error)
            log.error("%s; detection goes on", error)

    def _warn_of_slow_clocks(self) -> None:
        lags = self.slow_clocks.lags()
        warning = status.slow_clocks({name: lags[name] for name in self.node.names if name in lags})
        if warning is None:
            self.warnings.pop("clocks", None)
            return
        if "clocks" not in self.warnings:
            log.warning("%s", warning)
        self.warnings["clocks"] = warning

    def _heartbeat(self) -> str:
        self._last_heartbeat = time.monotonic()
        if self.retraining.learning and not self.retraining.running:
            self.retraining.plan(self.now)
        self._warn_of_slow_clocks()
        current = status.of(self.retraining, self.now, self.started_at)
        healths = self.supervisor.health()
        troubles = [f"The source {it.source} {text}" for it in healths for text in (it.unstored, it.warning) if text]
        current = replace(
            current,
            sources=status.sources(healths),
            counters=current.counters | {"late": self.rows.late} | self.alerts.counters(),
            warnings=(*self.warnings.values(), *troubles, *current.warnings, *self.alerts.warnings()),
            simulated=any(source.driver == "simulator" for source in self.config.sources.values()),
        )
        self.store.set_status(current)
        sentence = status.sentence(current, len(self.node.names))
        self.notifier.status(sentence)
        return sentence
