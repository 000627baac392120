"""Messages that some of a route's targets have taken and others have not. They wait apart, so the queue goes on."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from iotcad.service.alerts.sender import Undelivered
from iotcad.store.records.outbox import Alert

MAX_MESSAGES = 100


class Unfinished(NamedTuple):
    alerts: Sequence[Alert]
    failure: Undelivered  # the last one, with all the targets reached so far


class Resending:
    """Messages are retried in turn, so that a target which never works delays no other target."""

    def __init__(self) -> None:
        self.messages: deque[Unfinished] = deque()
        self.dropped = 0

    def add(self, alerts: Sequence[Alert], failure: Undelivered) -> None:
        self.messages.append(Unfinished(alerts, failure))
        if len(self.messages) > MAX_MESSAGES:
            self.dropped += len(self.messages.popleft().alerts)

    def supersede(self, newer: Sequence[Alert]) -> None:
        """Forgets the messages that these alerts outdate, or an incident's opening could come after its end."""
        incidents = _incidents(newer)
        self.messages = deque(each for each in self.messages if not _incidents(each.alerts) <= incidents)


def _incidents(alerts: Sequence[Alert]) -> set[int]:
    return {alert.verdict["id"] for alert in alerts}
