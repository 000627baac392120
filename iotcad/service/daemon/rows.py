"""Live readings onto the time grid, for sensors that come and go."""

from collections.abc import Iterator, Sequence

import numpy as np

from iotcad.ingest.grid import LONGEST_GAP, Grid, Row
from iotcad.ingest.records import Reading

GRACE_SECONDS = 2.0  # a row stays open this much longer, or one period if that is less, for readings on their way
LATE_SECONDS, LATE_ROWS = 30.0, 3  # some senders stamp and then batch; within the longer of these, it still counts


class Rows:
    def __init__(self, period: float, names: Sequence[str], now: float) -> None:
        self.late = 0  # readings that were stored, but came too late to be scored
        self.tolerance = max(LATE_SECONDS, LATE_ROWS * period)  # seconds by which a reading may be late
        self._period = period
        self._columns = {name: column for column, name in enumerate(names)}
        self.restart(now)

    def restart(self, now: float) -> None:
        """Forgets the open rows, and goes on from `now`, which may lie in the past."""
        self._grid = Grid(self._period, len(self._columns), now, max(LONGEST_GAP, round(1 / self._period)))

    def rearrange(self, names: Sequence[str]) -> None:
        self._grid.rearrange([self._columns.get(name) for name in names])
        self._columns = {name: column for column, name in enumerate(names)}

    def add(self, readings: Sequence[Reading], now: float) -> list[Reading]:
        """Returns the readings of its sensors that came too late to be scored."""
        known = [reading for reading in readings if reading[1] in self._columns]
        if not known:
            return []
        times, columns, values = np.array([(time, self._columns[name], value) for time, name, value in known]).T
        closed = self._grid.closed_until
        assert closed is not None
        # A reading from ahead was stamped just before the clock stepped back.
        fresh = (times > closed - self.tolerance) & (times < now + LATE_SECONDS)
        self.late += len(known) - int(fresh.sum())
        times = np.maximum(times[fresh], closed + self._period / 1000)
        self._grid.add(times, columns[fresh], values[fresh])
        return [known[place] for place in np.flatnonzero(~fresh).tolist()]

    def close(self, now: float) -> Iterator[Row]:
        return self._grid.close(now - min(self._period, GRACE_SECONDS))
