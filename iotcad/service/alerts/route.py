"""A route: its queue, the attempt under way, and the pause after a failure."""

import logging
import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count, islice
from typing import Any

from iotcad.config.alerts import AlertsConfig
from iotcad.config.credentials import fingerprint
from iotcad.service.alerts.pacing import Pacing, is_alarm
from iotcad.service.alerts.resending import Resending
from iotcad.service.alerts.sender import POLL, Undelivered
from iotcad.service.alerts.transports import open_sender
from iotcad.store.db.database import Db
from iotcad.store.records import outbox
from iotcad.store.records.outbox import Alert, Change, RouteQueue

MAX_WAITING = 2000  # alerts: 1,000 sensors that all fail and all recover during one outage
FIRST_PAUSE = 1.0  # seconds after a failure; it doubles up to the sender's longest
STOP_SECONDS = 2.0  # seconds that a stop waits for messages under way, so that they are not sent twice
MQTT_BATCH = 200  # alerts in one attempt, each a message of its own

log = logging.getLogger(__name__)


@dataclass
class Backoff:
    longest: float
    pause: float = 0.0
    until: float = -math.inf

    def failed(self, now: float) -> None:
        self.pause = min(max(2 * self.pause, FIRST_PAUSE), self.longest)
        self.until = now + self.pause

    def reset(self) -> None:
        self.pause, self.until = 0.0, -math.inf


class Route:
    def __init__(self, alerts: AlertsConfig, name: str, queue: RouteQueue) -> None:
        self.name, self.config, self.queue = name, alerts.routes[name], queue
        self.sender = open_sender(alerts, name)
        self.problem: str | None = None
        self.delivered = self.dropped = 0
        self.sending: Sequence[Alert] | None = None
        self._login = self._current_login()
        self._pacing = Pacing(self.config.burst, self.config.digest_every)
        self._retry, self._resend = Backoff(self.sender.longest_pause), Backoff(self.sender.longest_pause)
        self._resending = Resending()
        self._is_resend = False  # the attempt under way is for the first of `_resending`
        self._began = -math.inf

    @property
    def login_has_changed(self) -> bool:
        return self._login != self._current_login()

    def _current_login(self) -> bytes | None:
        """Only an MQTT connection holds a login; a URL is read anew for each message."""
        return fingerprint(self.config.mqtt) if self.config.mqtt else None

    def enqueue(self, alert: Alert) -> None:
        waiting = self.queue.waiting
        waiting[alert.id] = alert
        if len(waiting) > MAX_WAITING:
            if not self.dropped:
                log.error("the route %s has %d alerts waiting, and now drops the oldest", self.name, MAX_WAITING)
            del waiting[next((it.id for it in waiting.values() if not is_alarm(it)), next(iter(waiting)))]
            self.dropped += 1

    def collect(self, now: float) -> bool:
        """Takes the outcome of the attempt, if it has one. True if alerts have left the queue."""
        if (batch := self.sending) is None:
            return False
        failure = None
        try:
            if not self.sender.done():
                return False
        except Undelivered as error:
            failure = error
        self.sending = None
        if failure and not (failure.reached or self._is_resend):
            if self.problem is None:
                log.warning("the route %s fails: %s; its alerts wait", self.name, failure)
            self.problem = str(failure)
            self._retry.failed(now)
            return False
        self._track_targets(batch, failure, now)
        return not self._is_resend and self._taken(batch, now)

    def _track_targets(self, batch: Sequence[Alert], failure: Undelivered | None, now: float) -> None:
        resending, was_behind = self._resending, bool(self._resending.messages)
        if not self._is_resend:
            resending.supersede(batch)
        elif failure:
            failure.reached |= resending.messages.popleft().failure.reached
        else:
            resending.messages.popleft()
        if failure:
            resending.add(batch, failure)
            self._resend.failed(now)
        else:
            self._resend.reset()
        if failure and not was_behind:
            log.warning("the route %s fails for some of its targets: %s; the others are served", self.name, failure)
        elif was_behind and not resending.messages:
            log.warning("the route %s reaches all its targets again", self.name)

    def _taken(self, batch: Sequence[Alert], now: float) -> bool:
        if self.problem:
            log.warning("the route %s works again", self.name)
        self.problem = None
        self._retry.reset()
        for alert in batch:
            self.queue.waiting.pop(alert.id, None)
        self.delivered += len(batch)
        self._pacing.sent(batch, now)
        return bool(batch)

    def begin(self, now: float) -> None:
        """Starts an attempt if one is due. New alerts go first."""
        if self.sending is not None or now < self._retry.until:
            return
        waiting = self.queue.waiting.values()
        batch = list(islice(waiting, MQTT_BATCH)) if self.config.mqtt else self._pacing.choose(waiting, now)
        self._is_resend = not batch and bool(self._resending.messages) and now >= self._resend.until
        if self._is_resend:
            self.sending, failure = self._resending.messages[0]
            self.sender.send(self.sending, failure.reached)
        elif batch or (not self.sender.ready and now - self._began >= FIRST_PAUSE):
            self.sending, self._began = batch, now
            self.sender.send(batch)

    def warning(self) -> str | None:
        facts = [f"fails ({self.problem}), with {len(self.queue.waiting):,} waiting"] if self.problem else []
        if behind := self._resending.messages:
            facts.append(f"fails for some of its targets ({behind[-1].failure}), with {len(behind)} waiting for them")
        if dropped := self.dropped + self._resending.dropped:
            facts.append(f"has dropped {dropped:,} for lack of room")
        return f"the alert route {self.name} {' and '.join(facts)}" if facts else self.sender.warning


class Routes(dict[str, Route]):
    """The routes of a node or a hub, by name. `queues` holds their queues, which the owner stores."""

    def __init__(self, db: Db) -> None:
        self.queues = outbox.load(db)
        self.config: AlertsConfig | None = None
        self._ids = count(1 + max((key for queue in self.queues.values() for key in queue.waiting), default=0))

    def configure(self, config: AlertsConfig) -> None:
        """An unchanged route carries on, and a changed one keeps its queue."""
        before, self.config = self.config, config
        same_node = before and (before.name, before.dashboard) == (config.name, config.dashboard)
        for name, route in list(self.items()):
            if not same_node or route.config != config.routes.get(name) or route.login_has_changed:
                route.collect(time.monotonic())
                self.pop(name).sender.close()
        for name in self.queues.keys() - config.routes.keys():
            if lost := len(self.queues.pop(name).waiting):
                log.warning("the route %s has left the config; alerts that still waited for it: %d", name, lost)
        for name in config.routes.keys() - self.keys():
            self[name] = Route(config, name, self.queues.setdefault(name, RouteQueue()))

    def alert(self, change: Change, verdict: dict[str, Any]) -> Alert:
        return Alert(next(self._ids), change, verdict)

    def announce(self, change: Change, text: str) -> None:
        """Queues news that is no verdict on every route, whatever its kinds."""
        for route in self.values():
            route.enqueue(self.alert(change, {"id": None, "kind": None, "explanation": text}))

    def warnings(self) -> list[str]:
        return [warning for route in self.values() if (warning := route.warning())]


def close_routes(routes: Iterable[Route]) -> bool:
    """Waits briefly for the attempts under way. True if alerts have left a queue."""
    deadline, changed = time.monotonic() + STOP_SECONDS, False
    for route in routes:
        while route.sending and (now := time.monotonic()) < deadline:
            changed |= route.collect(now)
            time.sleep(POLL)
        route.sender.close()
    return changed
