"""Files that have been read whole and checked."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager

import numpy as np

from iotcad.detect.records import History, Role, Sensor
from iotcad.errors import IotcadError
from iotcad.ingest import grid
from iotcad.ingest.files.report import FileReport, Report, SensorReport
from iotcad.ingest.files.spool import Sorter, SpillFile
from iotcad.ingest.period import infer_period

BATCH = 1 << 16  # readings


class Recording(AbstractContextManager["Recording"]):
    """Readings in time order, at most one per sensor and time, all finite. They wait in a temporary file.

    Use it in a `with` block. Its batches can be gone through any number of times.
    """

    def __init__(self, sorter: Sorter, sensors: Sequence[Sensor], files: list[FileReport], notes: list[str]):
        self._spill = SpillFile()
        counts = np.zeros(len(sensors), int)
        first, last, low, high = (np.full(len(sensors), start) for start in (np.inf, -np.inf, np.inf, -np.inf))
        for records in sorter.merged():
            self._spill.append(records)
            times, which, values = _batch(records)
            counts += np.bincount(which, minlength=len(sensors))
            np.minimum.at(first, which, times)
            np.maximum.at(last, which, times)
            np.minimum.at(low, which, values)
            np.maximum.at(high, which, values)
        facts = zip(*(each.tolist() for each in (counts, first, last, low, high)), strict=True)
        summaries = [SensorReport(each.name, each.unit, *own) for each, own in zip(sensors, facts, strict=True)]
        self.sensors = tuple(sensors)
        self.names = tuple(sensor.name for sensor in sensors)
        self.readings = self._spill.size
        self.start, self.end = float(first.min()), float(last.max())
        self.report = Report(files, summaries, sorter.repeated, sorter.averaged, notes)

    def batches(self) -> Iterator[grid.ReadingArrays]:
        """In time order. A batch's `sensors` are positions in `self.sensors`."""
        for start in range(0, self.readings, BATCH):
            yield _batch(self._spill.read(start, start + BATCH))

    def period(self) -> float:
        period = infer_period(self.batches())
        if period is None:
            raise IotcadError("no sensor has readings at two times, so the period cannot be told")
        return period

    def rows(self, period: float, roles: Callable[[], Mapping[str, Role]] = dict) -> Iterator[grid.Row]:
        """`roles` gives the roles that are known at each row. They count before those that the files declare."""
        return grid.rows(self.batches(), period, len(self.sensors), roles=lambda: self._roles(roles()))

    def history(self, period: float | None = None, roles: Mapping[str, Role] | None = None) -> History:
        """`roles` count before those that the files declare."""
        by_column = self._roles(roles or {})
        return grid.history(self.batches(), self.names, period or self.period(), self.start, self.end, by_column)

    def _roles(self, known: Mapping[str, Role]) -> list[Role | None]:
        return [known.get(sensor.name, sensor.declared_role) for sensor in self.sensors]

    def close(self) -> None:
        self._spill.close()

    def __exit__(self, *_: object) -> None:
        self.close()


def _batch(records: np.ndarray) -> grid.ReadingArrays:
    return grid.ReadingArrays(records["time"].copy(), records["sensor"].astype(np.int64), records["value"].copy())
