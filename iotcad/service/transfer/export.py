"""The rows of an export, and the writing of them. Memory stays flat however many there are."""

import csv
import json
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import lru_cache
from typing import IO, Any

import numpy as np

from iotcad.detect.records import Incident, Kind, Sensor
from iotcad.ingest import grid
from iotcad.ingest.files.options import matches_any
from iotcad.ingest.files.spool import Sorter
from iotcad.store.db.database import Db
from iotcad.store.queries.quality import Quality
from iotcad.store.records import node, verdicts
from iotcad.store.times import iso
from iotcad.store.timeseries import readings
from iotcad.text import literal

Rows = Iterator[Sequence[Any]]  # the first holds the names of the columns

VERDICT_COLUMNS = tuple(verdicts.Verdict(Incident(0, Kind.EA, (), None, None, 0, 0, 0, "", None)).public())

# Where the list separator is a semicolon, a spreadsheet begins a new cell after each one.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[=+@\-＝＋＠－])""")


class _Time(str):
    """ISO 8601 in UTC."""


def choose(db: Db, patterns: Sequence[str]) -> list[Sensor]:
    """The sensors that the patterns match. With no patterns, all."""
    known = node.sensors(db, everyone=True)
    chosen: set[Sensor] = set()
    for pattern in patterns:
        found = [it for it in known if it.name == pattern] or [it for it in known if matches_any(it.name, (pattern,))]
        chosen.update(found or [node.require_sensor(db, pattern)])
    return [sensor for sensor in known if sensor in chosen or not patterns]


def verdict_rows(found: Sequence[verdicts.Verdict], sensors: list[Sensor] | None = None) -> Rows:
    """`found` has the newest first, and the rows have it last."""
    yield VERDICT_COLUMNS
    for verdict in reversed(found):
        if sensors is None or any(sensor.name in verdict.incident.sensors for sensor in sensors):
            yield [_Time(cell) if cell and name.endswith("_at") else cell for name, cell in verdict.public().items()]


def reading_rows(
    db: Db, sensors: list[Sensor], start: float | None, end: float | None, flags: bool = False, cleaned: bool = False
) -> Rows:
    """A row for each reading, in time order. `cleaned` brings the flags along, which mark what was replaced."""
    added = ["flag", "cleaned"] if cleaned else ["flag"] if flags else []
    yield ["time", "sensor", "value", "unit", *added]
    quality, stamp = Quality(db) if added else None, lru_cache(1)(lambda time: _Time(iso(time)))
    for times, places, values in _merged(db, sensors, start, end):
        marks, mended = np.zeros(len(times), int), values.copy()
        if quality:
            order = np.argsort(places, kind="stable")
            for own in np.split(order, np.flatnonzero(np.diff(places[order])) + 1):
                name = sensors[places[own[0]]].name
                marks[own] = quality.flags(name, times[own])
                if cleaned:
                    mended[own] = quality.cleaned(name, times[own], values[own], marks[own])
        more = [marks.tolist(), np.where(np.isnan(mended), np.array(None), mended).tolist()][: len(added)]
        for time, place, value, *rest in zip(times.tolist(), places.tolist(), values.tolist(), *more, strict=True):
            yield stamp(time), sensors[place].name, value, sensors[place].unit, *rest


def grid_rows(db: Db, sensors: list[Sensor], start: float | None, end: float | None, period: float) -> Rows:
    """The rows of the time grid that hold any reading, with a column for each sensor."""
    yield ["time", *(f"{it.name} (sensor)" if it.name == "time" else it.name for it in sensors)]
    for time, row in grid.rows(_merged(db, sensors, start, end), period, len(sensors), longest_gap=0):
        yield [_Time(iso(time)), *(None if math.isnan(mean) else float(f"{mean:.15g}") for mean in row.tolist())]


def _merged(db: Db, sensors: list[Sensor], start: float | None, end: float | None) -> Iterator[grid.ReadingArrays]:
    """The readings in time order. Each one's sensor is a place in `sensors`."""
    with closing(Sorter()) as sorter:
        for place, sensor in enumerate(sensors):
            for times, values in readings.scan(db, sensor.name, start, end):
                sorter.add(grid.ReadingArrays(times, np.full(len(times), place), values))
        yield from (grid.ReadingArrays(part["time"], part["sensor"], part["value"]) for part in sorter.merged())


def write(stream: IO[str], rows: Rows, form: str, excel: bool = False) -> int:
    """Returns the number of rows."""
    names, count = next(rows), 0
    if form == "csv":
        stream.write("\ufeff" if excel else "")
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(_inert, names))
        for row in rows:
            writer.writerow([_cell(cell, excel) for cell in row])
            count += 1
        return count
    for row in rows:
        before = "" if form == "jsonl" else ",\n" if count else "[\n"
        stream.write(before + json.dumps(dict(zip(names, row, strict=True))) + ("\n" if form == "jsonl" else ""))
        count += 1
    stream.write("" if form == "jsonl" else "\n]\n" if count else "[]\n")
    return count


def _cell(cell: Any, excel: bool) -> Any:
    if isinstance(cell, _Time):
        return cell.replace("T", " ").removesuffix("Z") if excel else cell
    if isinstance(cell, list | dict):
        cell = json.dumps(cell, ensure_ascii=False)
    return _inert(cell) if isinstance(cell, str) else cell


@lru_cache(1 << 13)
def _inert(text: str) -> str:
    """Text that a spreadsheet shows, and never runs as a formula."""
    return _FORMULA.sub(r"\1'", literal(text.replace("\n", " ")))
