"""What a route sends next. Alerts go one by one until they become a storm; then as one digest an interval."""

import math
from collections import deque
from collections.abc import Collection, Sequence

from iotcad.detect.records import Kind
from iotcad.store.records.outbox import Alert, Change


def is_alarm(alert: Alert) -> bool:
    return alert.change is not Change.ENDED and alert.verdict["kind"] == Kind.EA


class Pacing:
    """Times are on the monotonic clock. An infinite `interval` means no digests."""

    def __init__(self, burst: int, interval: float) -> None:
        self._burst, self._interval = burst, interval
        self._sent: deque[float] = deque(maxlen=burst)
        self._alarms: deque[float] = deque(maxlen=burst)  # a separate limit, so that many faults delay no event
        self._quiet_until = -math.inf

    def choose(self, waiting: Collection[Alert], now: float) -> list[Alert]:
        """The alerts for the next message. Those of one incident stay in order."""
        if self._interval == math.inf or not waiting:
            return list(waiting)[:1]
        over = {alert.verdict["id"] for alert in waiting if alert.change is Change.ENDED}
        alarms = {alert.verdict["id"] for alert in waiting if is_alarm(alert)} - over
        if alarms and (room := self._room(self._alarms, now)):
            chosen = alarms if len(alarms) > room else {min(alarms)}
            return [alert for alert in waiting if alert.verdict["id"] in chosen]
        if now < self._quiet_until:
            return []
        return list(waiting) if len(waiting) > self._room(self._sent, now) else [next(iter(waiting))]

    def sent(self, batch: Sequence[Alert], now: float) -> None:
        if self._interval == math.inf or not batch:
            return
        latest = {alert.verdict["id"]: alert for alert in batch}
        if all(map(is_alarm, latest.values())) and self._room(self._alarms, now):
            self._alarms.append(now)
            return
        self._sent.append(now)
        if len(latest) > 1 or not self._room(self._sent, now):
            self._quiet_until = now + self._interval

    def _room(self, sent: deque[float], now: float) -> int:
        return self._burst - sum(now - moment < self._interval for moment in sent)
