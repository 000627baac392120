"""Sorts any number of readings by time in constant memory, through temporary files."""

import tempfile
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from iotcad.ingest.grid import ReadingArrays

RECORD = np.dtype([("time", "f8"), ("sensor", "i4"), ("value", "f8")])
RUN = 1 << 17  # readings sorted in memory at a time
STRIDE = 256  # a run's index holds the time of one reading in so many
IN_MEMORY = 1 << 22  # bytes; smaller recordings never touch the disk


class SpillFile:
    """Records appended to a temporary file, which vanishes with the process."""

    def __init__(self) -> None:
        self._file: IO[bytes] = tempfile.SpooledTemporaryFile(IN_MEMORY)  # noqa: SIM115
        self.size = 0

    def append(self, records: np.ndarray) -> None:
        self._file.seek(self.size * RECORD.itemsize)
        self._file.write(records.tobytes())
        self.size += len(records)

    def read(self, start: int, stop: int) -> np.ndarray:
        self._file.seek(start * RECORD.itemsize)
        return np.frombuffer(self._file.read((min(stop, self.size) - start) * RECORD.itemsize), RECORD)

    def close(self) -> None:
        self._file.close()


class _Run(NamedTuple):
    start: int
    stop: int
    sparse_times: np.ndarray  # of every STRIDE-th reading


class Sorter:
    def __init__(self) -> None:
        self.repeated = self.averaged = 0
        self._spill = SpillFile()
        self._runs: list[_Run] = []
        self._pending: list[np.ndarray] = []
        self._pending_size = 0

    def add(self, batch: ReadingArrays) -> None:
        records = np.empty(len(batch.times), RECORD)
        records["time"], records["sensor"], records["value"] = batch
        self._pending.append(records)
        self._pending_size += len(records)
        if self._pending_size >= RUN:
            self._write_run()

    def merged(self) -> Iterator[np.ndarray]:
        """The records by time and then sensor, one for each pair."""
        self._write_run()
        times = np.sort(np.concatenate([run.sparse_times for run in self._runs] or [np.empty(0)]))
        done = [run.start for run in self._runs]
        for until in [*np.unique(times[RUN // STRIDE :: RUN // STRIDE]), np.inf]:
            parts = []
            for number, run in enumerate(self._runs):
                stop = min(run.start + STRIDE * int(np.searchsorted(run.sparse_times, until, "right")), run.stop)
                if stop > done[number]:
                    part = self._spill.read(done[number], stop)
                    parts.append(part[part["time"] <= until])
                    done[number] += len(parts[-1])
            if sum(map(len, parts)):
                yield self._distinct(np.concatenate(parts))

    def close(self) -> None:
        self._spill.close()

    def _write_run(self) -> None:
        if self._pending_size:
            records = np.concatenate(self._pending)
            records = records.take(np.argsort(records["time"], kind="stable"))
            start = self._spill.size
            self._spill.append(records)
            self._runs.append(_Run(start, self._spill.size, records["time"][::STRIDE].copy()))
        self._pending, self._pending_size = [], 0

    def _distinct(self, records: np.ndarray) -> np.ndarray:
        records = records.take(np.lexsort((records["sensor"], records["time"])))
        first = np.r_[True, (np.diff(records["time"]) != 0) | (np.diff(records["sensor"]) != 0)]
        if first.all():
            return records
        group, values, kept = np.cumsum(first) - 1, records["value"], records[first]
        differs = values != kept["value"][group]
        self.averaged += int(differs.sum())
        self.repeated += int((~first & ~differs).sum())
        means = np.bincount(group, values / np.bincount(group)[group])
        kept["value"] = np.where(np.bincount(group, differs) > 0, means, kept["value"])
        return kept
