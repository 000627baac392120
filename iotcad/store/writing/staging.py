"""What waits in memory for the next commit."""

import math
import time
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from iotcad.detect.records import Estimate
from iotcad.store.db.database import Db
from iotcad.store.records import node, verdicts
from iotcad.store.timeseries import readings, unscored
from iotcad.store.timeseries.readings import Batch

MAX_READINGS = 250_000  # 6 MB: over an hour of 62 sensors at 1 Hz
MAX_ESTIMATES = 50_000
MAX_BATCHES = 256  # then they are joined, since each has its own overhead
# A commit rewrites a page for each sensor with an estimate. So those of more than a few sensors are written seldom.
FEW_ESTIMATED, ESTIMATES_EVERY = 300, 5.0  # sensors; seconds


class Staging:
    def __init__(self) -> None:
        self.records: dict[Hashable, Callable[[Db], object]] = {}  # a later write replaces one with its key
        self.batches: list[Batch] = []
        self.unscored: list[Batch] = []  # those of the readings in `batches` that no model will score
        self.cursors: dict[str, Any] = {}
        self.spared: set[str] = set()  # sensors whose readings `trim` never drops
        self.estimates: deque[Estimate] = deque()
        self.estimates_due = False  # whether the next commit writes them
        self._hold_estimates_until = -math.inf

    def __bool__(self) -> bool:
        return bool(self.records or self.batches or self.cursors or (self.estimates and self.estimates_due))

    def readings(self) -> int:
        return sum(map(len, self.batches))

    def add_estimates(self, estimates: Sequence[Estimate]) -> None:
        self.estimates += estimates
        now = time.monotonic()
        if len({it.sensor for it in estimates}) <= FEW_ESTIMATED or now >= self._hold_estimates_until:
            self.estimates_due, self._hold_estimates_until = True, now + ESTIMATES_EVERY

    def write_records(self, db: Db) -> None:
        """Verdicts, the heartbeat and the like: small, and never dropped."""
        for write in self.records.values():
            write(db)

    def write_all(self, db: Db) -> int:
        """Returns how many readings were new."""
        self.write_records(db)
        node.set_cursors(db, self.cursors)
        if self.estimates_due:
            verdicts.save_estimates(db, self.estimates)
        return self.write_readings(db)

    def write_readings(self, db: Db) -> int:
        """Returns how many were new."""
        if self.unscored:
            unscored.mark(db, Batch.joined(self.unscored))
        return readings.insert(db, Batch.joined(self.batches)) if self.batches else 0

    def clear_written(self) -> None:
        """Forget what `write_all` wrote, once it is committed."""
        self.records, self.batches, self.cursors = {}, [], {}
        self.spared.clear()
        self.unscored = []
        if self.estimates_due:
            self.estimates, self.estimates_due = deque(), False

    def trim(self) -> int:
        """Keep memory bounded while commits fail. Returns how many readings that cost."""
        while len(self.estimates) > MAX_ESTIMATES:
            self.estimates.popleft()
        if len(self.unscored) > MAX_BATCHES or sum(map(len, self.unscored)) > MAX_READINGS:
            self.unscored = [Batch.joined(self.unscored).part(slice(-MAX_READINGS, None))]
        excess = max(self.readings() - MAX_READINGS, 0)
        if not excess and len(self.batches) <= MAX_BATCHES:
            return 0
        batch = Batch.joined(self.batches)
        droppable = np.array([name not in self.spared for name in batch.sensors])[batch.index]
        dropped = droppable & (np.cumsum(droppable) <= excess)
        self.batches = [batch.part(~dropped)]
        return int(dropped.sum())
