"""Which route is told of which incident. All of it runs on the daemon's loop, and none of it waits for a receiver."""

import itertools
import math
import sqlite3
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from iotcad.config.alerts import AlertsConfig
from iotcad.detect.records import Ending, Estimate, Incident
from iotcad.service.alerts import digest, selection, snapshot
from iotcad.service.alerts.route import Route, Routes, close_routes
from iotcad.store.records import node, outbox, verdicts
from iotcad.store.records.outbox import Change
from iotcad.store.writing.writer import Writer

SUMMARY_EVERY = 2.0  # seconds between two reads of the sensors' states, while no incident changes
SUMMARY_SHARE = 0.01  # of the loop's time, at most, for those reads
COLUMNS = (
    *("id", "kind", "sensors", "fault", "started_at", "detected_at", "ended_at", "ending"),
    *("score", "explanation", "confidence"),
)


class Dispatcher:
    """A listener of the node, so an alert is stored in the same transaction as its verdict."""

    def __init__(self, store: Writer) -> None:
        self._store = store
        self._routes = Routes(store.db)
        self._open = {incident.id: incident for incident in verdicts.open_incidents(store.db)}
        self._muted = set(node.muted(store.db, time.time()))
        self._sensors: Sequence[str] = ()
        self._locations: Mapping[str, str | None] = {}
        self._idle: list[str] = []  # the routes that choose none of the sensors
        self._queued = self._changed = False  # since the last turn
        self._summary, self._summary_due = snapshot.SensorSummary(), -math.inf
        self._estimates: list[Estimate] = []
        self._outage_told = False

    def configure(
        self, config: AlertsConfig, sensors: Sequence[str], locations: Mapping[str, str | None] | None = None
    ) -> None:
        """A new route is told of the incidents that are open."""
        self._sensors, self._changed = sensors, True
        self._locations = locations or {}
        self._idle = [
            name
            for name, route in config.routes.items()
            if sensors and not selection.chosen_sensors(route, sensors, self._locations)
        ]
        if config is (before := self._routes.config):
            return
        self._routes.configure(config)
        if before is None:  # `iotcad accept` can end an incident while no daemon runs
            for number in sorted(
                {key for queue in self._routes.queues.values() for key in queue.told} - self._open.keys()
            ):
                self._ended_while_stopped(number)
        self._review()
        self._save()

    def __call__(self, incident: Incident) -> None:
        if incident.ended_at is None:
            self._open[incident.id] = incident
        else:
            self._open.pop(incident.id, None)
        self._changed = True
        for route in self._routes.values():
            self._tell(route, incident)

    def read_incidents(self, now: float) -> None:
        """Takes the open incidents from the log, after sensors were edited there. A deleted one is told as ended."""
        stored = {incident.id: incident for incident in verdicts.open_incidents(self._store.db)}
        for number in sorted(self._open.keys() - stored.keys()):
            closed = verdicts.get(self._store.db, number)
            self(closed.incident if closed else replace(self._open[number], ended_at=now, ending=Ending.REMOVED))
        self._open, self._changed = stored, True
        self._muted = set(node.muted(self._store.db, time.time()))

    def send_digests(self, now: float) -> None:
        """Queues the list of health on each route that wants it, and has not had it for a week."""
        sent = node.note(self._store.db, digest.SENT) or {}
        for name, route in self._routes.items():
            if route.config.weekly_health and abs(now - sent.get(name, -math.inf)) >= digest.WEEK:
                chosen = set(selection.chosen_sensors(route.config, self._sensors, self._locations))
                route.enqueue(self._routes.alert(Change.HEALTH, digest.content(self._store.db, chosen)))
                sent[name], self._queued = now, True
                self._store.set_note(digest.SENT, sent)
                self._save()

    def turn(self) -> None:
        if not self._routes:
            return
        with suppress(sqlite3.Error):  # the writer deals with a damaged log; the mutes stay as they were
            if (muted := set(node.muted(self._store.db, time.time()))) != self._muted:
                self._muted = muted
                self._review()
        if bool(self._store.outage) != self._outage_told:
            self._tell_of_outage()
        if self._queued:
            self._store.commit()  # a verdict is in the log before anyone hears of it, unless the log takes no writes
        if any(route.config.mqtt for route in self._routes.values()):
            try:
                self._read_states()
            except (sqlite3.Error, OSError):  # an estimate that can no longer be renewed is withdrawn
                self._estimates, self._changed = [], True
        for route in self._routes.values():
            if route.collect(time.monotonic()):
                self._save()
            if self._changed:
                told = [self._open[key] for key in route.queue.told]
                route.sender.show(snapshot.Snapshot(self._sensors, told, self._summary, self._estimates))
            route.begin(time.monotonic())
        self._queued = self._changed = False

    def stop(self) -> None:
        if close_routes(self._routes.values()):
            self._save()

    def warnings(self) -> list[str]:
        idle = [f"the alert route {name} matches no sensor; check its `sensors` and `locations`" for name in self._idle]
        return self._routes.warnings() + idle

    def counters(self) -> dict[str, int]:
        return {"alerts_delivered": sum(route.delivered for route in self._routes.values())} if self._routes else {}

    def _read_states(self) -> None:
        """Reads the sensors' states when they may have changed, and the estimates at each turn."""
        store, before = self._store, (self._summary, self._estimates)
        if self._changed or time.monotonic() >= self._summary_due:
            began = time.monotonic()
            self._summary = snapshot.summary(store.db, store.folder, list(self._open.values()))
            self._summary_due = began + max(SUMMARY_EVERY, (time.monotonic() - began) / SUMMARY_SHARE)
        self._estimates = snapshot.estimates(store.db, self._summary, time.time())
        self._changed |= (self._summary, self._estimates) != before

    def _review(self) -> None:
        for route, incident in itertools.product(self._routes.values(), self._open.values()):
            self._tell(route, incident)

    def _ended_while_stopped(self, number: int) -> None:
        verdict = verdicts.get(self._store.db, number)
        for route in self._routes.values():
            if verdict and number in route.queue.told:
                self._tell(route, verdict.incident)
            route.queue.told.pop(number, None)

    def _tell(self, route: Route, incident: Incident) -> None:
        """A route that was told of an incident gets its later changes too, whatever its filters and the mutes."""
        told = route.queue.told.get(incident.id)
        if told is None and not selection.wants(route.config, incident, self._locations, self._muted):
            return
        if incident.ended_at is not None:
            change = Change.ENDED
            route.queue.told.pop(incident.id, None)
        elif told != incident.kind:
            change = Change.CHANGED if told else Change.OPENED
            route.queue.told[incident.id] = incident.kind
        else:
            return
        verdict = verdicts.Verdict(incident).public()
        route.enqueue(self._routes.alert(change, {column: verdict[column] for column in COLUMNS}))
        self._queued = self._changed = True
        self._save()

    def _tell_of_outage(self) -> None:
        store, self._outage_told = self._store, not self._outage_told
        if store.outage:
            change, text = Change.NOT_STORING, f"{store.problem}. Detection and alerts go on, but nothing is stored."
        else:
            change, text = Change.STORING, f"{store.path} takes writes again; {store.dropped:,} readings were dropped."
        self._routes.announce(change, text)
        self._save()

    def _save(self) -> None:
        self._store.stage("outbox", partial(outbox.save, queues=self._routes.queues))
