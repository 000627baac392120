"""Checks on a whole recording, for mistakes that no single row shows."""

import time
from dataclasses import dataclass, field

import numpy as np

from iotcad.errors import UsageError
from iotcad.ingest.files.report import Report
from iotcad.ingest.files.times.stamps import DAY
from iotcad.ingest.grid import ReadingArrays

IN_THE_FUTURE = "some readings are dated in the future"
SENTINELS = (-127.0, -200.0, -999.0, -999.9, -7999.0, -9999.0, -99999.0, -32768.0, 9999.0, 32767.0, 65535.0)


@dataclass
class Spans:
    """For each sensor in one table: its first and last time, and how many readings."""

    name: str
    sensors: dict[int, tuple[float, float, int]] = field(default_factory=dict)

    def add(self, batch: ReadingArrays) -> None:
        counts = np.bincount(batch.sensors)
        first, last = np.full(len(counts), np.inf), np.full(len(counts), -np.inf)
        np.minimum.at(first, batch.sensors, batch.times)
        np.maximum.at(last, batch.sensors, batch.times)
        for sensor in np.flatnonzero(counts).tolist():
            start, end, count = self.sensors.get(sensor, (np.inf, -np.inf, 0))
            self.sensors[sensor] = min(start, first[sensor]), max(end, last[sensor]), count + int(counts[sensor])


def warnings_for(report: Report, spans: list[Spans]) -> list[str]:
    notes = _overlaps(report, spans)
    if report.averaged:
        notes.append(
            f"{report.averaged:,} readings differ from another of the same sensor and time, and are averaged with it; "
            "if a column tells them apart give --sensor-column, and if the clocks went back give --timezone"
        )
    spellings: dict[str, str] = {}
    for sensor in report.sensors:
        if (other := spellings.setdefault(sensor.name.casefold(), sensor.name)) != sensor.name:
            notes.append(f"{other!r} and {sensor.name!r} differ only in letter case, and are taken as two sensors")
    for value in SENTINELS:
        if names := [sensor.name for sensor in report.sensors if value in (sensor.low, sensor.high)]:
            notes.append(f'{names[0]!r} holds {value:g}; if that means "no reading", give --missing={value:g}')
    if max(sensor.last for sensor in report.sensors) > time.time() + DAY:
        notes.append(IN_THE_FUTURE)
    return notes


def _overlaps(report: Report, spans: list[Spans]) -> list[str]:
    """Two loggers of one make write the same header. Their files cover the same time, and do not agree."""
    shared, example = 0.0, ""
    for number, sensor in enumerate(report.sensors):
        own = sorted((*table.sensors[number], table.name) for table in spans if number in table.sensors)
        reach, holder = -np.inf, ""
        for start, end, count, name in own:
            if (overlap := min(reach, end) - start) > (end - start) / 2:
                shared += count * overlap / (end - start)
                example = example or f"{holder} and {name} both hold {sensor.name!r} for the same time"
            reach, holder = max((reach, holder), (end, name))
    remedy = "if they are different sensors, give --prefix '{file}.' (or '{sheet}.')"
    if shared and report.averaged > max(shared / 2, report.repeated):
        raise UsageError(f"{example}, with other values; {remedy}, and else leave one out")
    return [f"{example}; {remedy}"] if shared and report.repeated < shared / 2 else []
