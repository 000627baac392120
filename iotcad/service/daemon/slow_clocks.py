"""Finds the sensors whose device's clock is slow, and moves their readings to the node's time so that they are judged.

A reading's lag is the time from its stamp to its arrival. A slow clock gives a large lag that stays the same. A backlog
gives a lag that shrinks, and a stray old reading gives it only once; both keep their stamps.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from iotcad.ingest.records import Reading

CONFIRMING_SECONDS = 5.0  # for which a lag must hold
LAG_JITTER = 2.0  # seconds by which it may vary meanwhile
LAG_JITTER_SHARE = 0.05  # of the time that has passed, by which it may vary besides


@dataclass
class _Lag:
    seconds: float
    seen_at: float  # on the node's clock, when the lag was first seen
    last_stamp: float
    confirmed: bool = False


class SlowClocks:
    def __init__(self, tolerance: float) -> None:
        """A lag of up to `tolerance` seconds needs no correction, because such a reading still joins the open row."""
        self._tolerance = tolerance
        self._lags: dict[str, _Lag] = {}

    def lags(self) -> dict[str, float]:
        """How many seconds slow each sensor's clock is, for those that are being corrected."""
        return {name: lag.seconds for name, lag in self._lags.items() if lag.confirmed}

    def correct(self, readings: list[Reading], now: float) -> list[Reading]:
        """Takes the readings that have just arrived, and returns them with the lag added to the times of slow clocks.

        A slow device that repeats a stamp repeats a reading, which is left out as the log would have left it out.
        """
        oldest = now - self._tolerance
        if not self._lags and all(time >= oldest for time, _, _ in readings):
            return readings
        before = {name: lag.last_stamp for name, lag in self._lags.items()}
        for name, stamp in _newest_stamps(readings).items():
            if stamp >= oldest:
                self._lags.pop(name, None)
            elif stamp != before.get(name):
                self._lags[name] = self._followed(self._lags.get(name), stamp, now)
        lags = self.lags()
        return [
            (min(time + lags[name], now), name, value) if name in lags else (time, name, value)
            for time, name, value in readings
            if name not in lags or time != before.get(name)
        ]

    def _followed(self, lag: _Lag | None, stamp: float, now: float) -> _Lag:
        """The lag that was known, if this stamp fits it, or else a new one that has yet to be confirmed."""
        if lag:
            elapsed = now - lag.seen_at
            allowed = LAG_JITTER + LAG_JITTER_SHARE * elapsed
            allowed = self._tolerance if lag.confirmed else min(allowed, self._tolerance)
            if abs(now - stamp - lag.seconds) <= allowed:
                confirmed = lag.confirmed or elapsed >= CONFIRMING_SECONDS
                return _Lag(min(lag.seconds, now - stamp) if confirmed else lag.seconds, lag.seen_at, stamp, confirmed)
        return _Lag(now - stamp, now, stamp)


def _newest_stamps(readings: Sequence[Reading]) -> dict[str, float]:
    newest: dict[str, float] = {}
    for time, name, _ in readings:
        newest[name] = max(time, newest.get(name, time))
    return newest
