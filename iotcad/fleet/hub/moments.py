"""Groups live readings into moments. Each closes as soon as it is complete, so that the hub classifies it early."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from iotcad.ingest.records import Reading

GRACE = 2.0  # seconds that a moment waits for missing readings, after its end and after the last that came
CLOCK_STEP = 60.0  # seconds; a closed moment that lies further ahead shows that the clock has stepped back

Rows = Mapping[str, np.ndarray]  # each sensor's (window,), NaN where it has no reading


@dataclass(frozen=True)
class MomentGrid:
    period: float
    window: int

    @property
    def length(self) -> float:
        return self.period * self.window

    def place(self, time: float) -> tuple[int, int]:
        """The moment that holds a time, and the row within it. In whole microseconds, like the node's own grid."""
        before, row = divmod((round(time * 1e6) - 1) // round(self.period * 1e6), self.window)
        return before + 1, row

    def moment(self, time: float) -> int:
        return self.place(time)[0]

    def stack(self, rows: Rows, sensors: Iterable[str]) -> np.ndarray:
        """(window, sensors)."""
        return np.column_stack([rows.get(name, np.full(self.window, np.nan)) for name in sensors])


@dataclass
class _Open:
    heard_at: float
    totals: dict[str, np.ndarray] = field(default_factory=dict)  # (2, window): sums and counts


class Collector:
    def __init__(self, grid: MomentGrid, awaited: Collection[str], now: float) -> None:
        self.grid, self.closed = grid, 0
        self.open: dict[int, _Open] = {}
        self._awaited = self._alive = set(awaited)
        self._partial = grid.moment(now)  # its first readings came before this collector; the log has them all

    def add(self, readings: Sequence[Reading], now: float) -> None:
        if (self.closed - 1) * self.grid.length > now + CLOCK_STEP:
            self.closed, self.open = 0, {}
        for time, sensor, value in readings:
            moment, row = self.grid.place(time)
            if moment > self.closed and moment != self._partial:
                it = self.open.get(moment) or self.open.setdefault(moment, _Open(now))
                it.heard_at = now
                if (total := it.totals.get(sensor)) is None:
                    total = it.totals[sensor] = np.zeros((2, self.grid.window))
                total[0, row] = float(total[0, row]) + value
                total[1, row] += 1

    def close(self, now: float) -> Iterator[tuple[int, Rows]]:
        """Each moment once, in order. When one is due, all earlier ones close too."""
        due = max((moment for moment, it in self.open.items() if self._is_due(moment, it, now)), default=0)
        for moment in sorted(number for number in self.open if number <= due):
            totals = self.open.pop(moment).totals
            self.closed, self._alive = moment, self._awaited & totals.keys()
            with np.errstate(invalid="ignore"):
                rows = {sensor: sums / counts for sensor, (sums, counts) in totals.items()}
            yield moment, rows

    def _is_due(self, moment: int, it: _Open, now: float) -> bool:
        if now > max(moment * self.grid.length, it.heard_at) + GRACE:
            return True
        totals = [it.totals.get(sensor) for sensor in self._alive | (self._awaited & it.totals.keys())]
        # Whole: each sensor that is alive has as many readings in the last row as it usually had in the others.
        return bool(totals) and all(
            total is not None and total[1, -1] >= max(round(total[1, :-1].mean()), 1) for total in totals
        )
