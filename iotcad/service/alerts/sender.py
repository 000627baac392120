"""The interface between a route and its transport, Apprise or MQTT. No call waits for a receiver."""

from collections.abc import Sequence
from typing import Protocol

from iotcad.errors import IotcadError
from iotcad.service.alerts.snapshot import Snapshot
from iotcad.store.records.outbox import Alert

POLL = 0.02  # seconds between polls, for a caller that waits


class Undelivered(IotcadError):
    """The message says why, and never holds a secret. `reached` are the targets that took it, if a URL has several."""

    def __init__(self, problem: str, reached: frozenset[str] = frozenset()) -> None:
        super().__init__(problem)
        self.reached = reached


class Sender(Protocol):
    longest_pause: float  # seconds between two attempts

    @property
    def ready(self) -> bool:
        """False until it has checked its settings or connected. `send` with no alerts does that."""

    @property
    def warning(self) -> str | None:
        """A problem that fails no attempt."""

    def show(self, snapshot: Snapshot) -> None:
        """For a receiver that keeps the present state."""

    def send(self, alerts: Sequence[Alert], reached: frozenset[str] = frozenset()) -> None:
        """Begin an attempt, for all targets but those `reached` by an earlier one."""

    def done(self) -> bool:
        """Whether the attempt has succeeded yet. Raises Undelivered if it has failed."""

    def close(self) -> None: ...
