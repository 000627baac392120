"""What the supervisor hands to the service."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum

log = logging.getLogger(__name__)

Reading = tuple[float, str, float]  # time in seconds since 1970, sensor, value


@dataclass
class Arrivals:
    """All that arrived since the last drain. Its readings, history and cursors belong in one commit."""

    readings: list[Reading] = field(default_factory=list)
    history: list[Reading] = field(default_factory=list)  # stored and trained on, but not scored
    cursors: dict[str, str] = field(default_factory=dict)  # those that changed; opaque text
    waiting: list[Callable[[bool], None]] = field(default_factory=list)

    def acknowledge(self, stored: bool = True) -> None:
        """Tell the senders, after the commit or after giving up on it."""
        waiting, self.waiting = self.waiting, []
        for callback in waiting:
            try:
                callback(stored)
            except Exception as error:  # a driver's code must not stop the loop; its sender will send again
                log.debug("a driver failed to acknowledge: %s", type(error).__name__)


class SourceState(StrEnum):
    STARTING = "starting"
    UP = "up"
    DOWN = "down"
    HUNG = "hung"


@dataclass(frozen=True)
class SourceHealth:
    """A source's state, and its counts since it was started."""

    source: str
    driver: str
    state: SourceState
    since: float  # when it entered the state
    error: str | None  # why it is down or hung
    last_reading: float | None  # when the last one arrived
    readings: int
    rejected: dict[str, int]  # by reason
    last_rejected: str | None  # the reason, and a sample that is safe to print
    restarts: int
    throttled: int  # times that it was made to wait for the database
    unstored: str | None = None  # why, while it receives data and stores none
    warning: str | None = None  # the driver's own
