"""One route at work: its queue, the attempt under way, and the pause after a failure."""

import logging
import math
from itertools import islice

from iotcad.config.alerts import AlertsConfig
from iotcad.service.alerts.pacing import Pacing, is_alarm
from iotcad.service.alerts.sender import Undelivered, open_sender
from iotcad.store.outbox import Alert, Box

MAX_WAITING = 2000  # alerts: 1,000 sensors that all fail and all recover during one outage
FIRST_PAUSE = 1.0  # seconds after a failure; it doubles up to the sender's longest
MQTT_BATCH = 200  # alerts in one attempt, each a message of its own

log = logging.getLogger(__name__)


class Route:
    def __init__(self, alerts: AlertsConfig, name: str, box: Box) -> None:
        self.name, self.config, self.box = name, alerts.routes[name], box
        self.sender = open_sender(alerts, name)
        self.problem: str | None = None
        self.delivered = self.dropped = 0
        self.sending: list[Alert] | None = None
        self._pacing = Pacing(self.config.burst, self.config.digest_every)
        self._pause, self._retry_at, self._began = 0.0, -math.inf, -math.inf

    def queue(self, alert: Alert) -> None:
        waiting = self.box.waiting
        waiting[alert.id] = alert
        if len(waiting) > MAX_WAITING:
            if not self.dropped:
                log.error("the route %s has %d alerts waiting, and now drops the oldest", self.name, MAX_WAITING)
            del waiting[next((it.id for it in waiting.values() if not is_alarm(it)), next(iter(waiting)))]
            self.dropped += 1

    def collect(self, now: float) -> bool:
        """Takes the outcome of the attempt, if it has one. True if alerts have left the queue."""
        try:
            if self.sending is None or not self.sender.done():
                return False
        except Undelivered as error:
            if self.problem is None:
                log.warning("the route %s fails: %s; its alerts wait", self.name, error)
            self.problem, self.sending = str(error), None
            self._pause = min(max(2 * self._pause, FIRST_PAUSE), self.sender.longest_pause)
            self._retry_at = now + self._pause
            return False
        if self.problem:
            log.warning("the route %s works again", self.name)
        batch, self.sending, self.problem, self._pause = self.sending, None, None, 0.0
        for alert in batch:
            self.box.waiting.pop(alert.id, None)
        self.delivered += len(batch)
        self._pacing.sent(batch, now)
        return bool(batch)

    def begin(self, now: float) -> None:
        """Starts an attempt if one is due."""
        if self.sending is not None or now < self._retry_at:
            return
        waiting = self.box.waiting.values()
        batch = list(islice(waiting, MQTT_BATCH)) if self.config.mqtt else self._pacing.choose(waiting, now)
        if batch or (not self.sender.ready and now - self._began >= FIRST_PAUSE):
            self.sending, self._began = batch, now
            self.sender.send(batch)

    def warning(self) -> str | None:
        facts = [f"fails ({self.problem}), with {len(self.box.waiting):,} waiting"] if self.problem else []
        facts += [f"has dropped {self.dropped:,} for lack of room"] if self.dropped else []
        return f"the alert route {self.name} {' and '.join(facts)}" if facts else None
