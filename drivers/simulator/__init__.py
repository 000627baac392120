"""A simulated building, to try iotcad with no hardware."""

import itertools
import logging
import math
import time
from collections.abc import Iterator

from iotcad_drivers.simulator.building import points, simulate
from iotcad_drivers.simulator.staging import FIRST, stage
from pydantic import Field

from iotcad.ingest.driver import Driver, Sink

log = logging.getLogger("iotcad.simulator")

BLOCK = 300  # rows made at once: a single row costs nearly as much
BLOCK_VALUES = 600_000  # at the most, which bounds the memory of a large building
JUMP_SECONDS = 30.0  # further behind than this, the machine was asleep, and the rows in between are left out
LEAD_IN = 15  # rows from the first that is scored to the first incident


class Simulator(Driver):
    size: int = Field(60, ge=3, le=10_000)
    seed: int = Field(0, ge=0)
    history: int = Field(3600, ge=0, le=100_000)
    incidents: bool = True

    def run(self, sink: Sink) -> None:
        for point in points(self.size):
            sink.describe(point.name, unit=point.unit, location=point.place)
        log.info("%s is a simulated building: none of its %d sensors is real", sink.name, self.size)
        while sink.wait():  # again whenever the period changes or the clock jumps
            self._play(sink, sink.period)

    def _play(self, sink: Sink, period: float) -> None:
        row = present = _due(period) + 1
        # The cursor is the time that the history has reached, until that is complete.
        if sink.cursor != "live" and not sink.probing:
            row = max(row - self.history, min(row, round((sink.cursor or 0) / period)))
        rows, staging = self._rows(row, None), False
        with sink.catching_up():
            while row < present and sink.wait():
                sink.values(next(rows), time=(row + 0.5) * period, cursor=(row + 1) * period)
                row += 1
        while sink.period == period and abs(_due(period) - row) * period < JUMP_SECONDS + period and sink.wait():
            if self.incidents and sink.detecting and not staging:  # however long the first training took
                rows, staging = self._rows(row, row + LEAD_IN - FIRST), True
            if row <= _due(period):
                sink.values(next(rows), time=(row + 0.5) * period, cursor="live")
                row += 1
            else:
                sink.wait(min(1.0, (row + 0.5) * period - time.time()))

    def _rows(self, first: int, origin: int | None) -> Iterator[dict[str, float]]:
        names = [point.name for point in points(self.size)]
        rows = min(BLOCK, BLOCK_VALUES // self.size)
        for start in itertools.count(first, rows):
            if origin is None:
                block = simulate(rows, self.size, self.seed, start)
            else:
                block = stage(rows, self.size, self.seed, start, origin)
            for row in block:
                yield {name: value for name, value in zip(names, row.tolist(), strict=True) if not math.isnan(value)}


def _due(period: float) -> int:
    """The last row whose middle has passed."""
    return math.floor(time.time() / period - 0.5)
