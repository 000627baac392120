"""The wall clock, which on a laptop sleeps, and on a mini-PC without a battery starts in 1970."""

import time

from iotcad.store.records.node import Gap

JUMP_SECONDS = 5.0  # NTP's corrections stay under this, and the grid accepts readings that are so late
STALL_SECONDS = 30.0  # between two turns of the loop
FORWARD, BACK = "clock stepped forward", "clock stepped back"


def _uptime() -> float:
    """Unlike the monotonic clock, it goes on during sleep."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class Clock:
    def __init__(self) -> None:
        self._last = (time.time(), time.monotonic(), _uptime())

    def read(self) -> tuple[float, Gap | None]:
        """The time, and the jump that it has made since the last call, if any."""
        before, self._last = self._last, (time.time(), time.monotonic(), _uptime())
        wall, awake, up = (new - old for new, old in zip(self._last, before, strict=True))
        if up - awake > JUMP_SECONDS:
            cause = "sleep"
        elif abs(wall - awake) > JUMP_SECONDS:
            cause = FORWARD if wall > awake else BACK
        else:
            cause = "paused" if awake > STALL_SECONDS else ""
        return self._last[0], Gap(before[0], self._last[0], cause) if cause else None
