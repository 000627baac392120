"""The rows that `export` writes, and the writing of them. Memory stays flat however many there are."""

import csv
import gzip
import io
import json
import math
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

import numpy as np

from iotcad.cli.output import literal
from iotcad.detect.records import Incident, Kind, Sensor
from iotcad.errors import IotcadError
from iotcad.ingest import grid
from iotcad.ingest.files.options import matches
from iotcad.ingest.files.spool import Sorter
from iotcad.store import node, readings, verdicts
from iotcad.store.database import Db
from iotcad.store.times import iso

Rows = Iterator[Sequence[Any]]  # the first holds the names of the columns

# Where the list separator is a semicolon, a spreadsheet begins a new cell after each one.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[=+@\-＝＋＠－])""")


class _Time(str):
    """ISO 8601 in UTC."""


def choose(db: Db, patterns: Sequence[str], strict: bool) -> list[Sensor]:
    known = node.sensors(db, everyone=True)
    chosen: set[Sensor] = set()
    for pattern in patterns:
        found = [it for it in known if it.name == pattern] or [it for it in known if matches(it.name, (pattern,))]
        chosen.update(found or ([node.require_sensor(db, pattern)] if strict else []))
    return [sensor for sensor in known if sensor in chosen]


def verdict_rows(db: Db, sensors: list[Sensor] | None, start: float | None, end: float | None) -> Rows:
    yield list(verdicts.Verdict(Incident(0, Kind.EA, (), None, None, 0, 0, 0, "", None)).public())
    for verdict in reversed(verdicts.find(db, since=start, until=end)):
        if sensors is None or any(sensor.name in verdict.incident.sensors for sensor in sensors):
            yield [_Time(cell) if cell and name.endswith("_at") else cell for name, cell in verdict.public().items()]


def reading_rows(db: Db, sensors: list[Sensor], start: float | None, end: float | None, period: float | None) -> Rows:
    """In time order: a row for each reading, or with `period` the rows of the time grid that hold any."""
    with closing(Sorter()) as sorter:
        for place, sensor in enumerate(sensors):
            for times, values in readings.scan(db, sensor.name, start, end):
                sorter.add(grid.Batch(times, np.full(len(times), place), values))
        batches = (grid.Batch(part["time"], part["sensor"], part["value"]) for part in sorter.merged())
        stamp = lru_cache(1)(lambda time: _Time(iso(time)))
        if period:
            yield ["time", *(f"{it.name} (sensor)" if it.name == "time" else it.name for it in sensors)]
            for time, row in grid.rows(batches, period, len(sensors), longest_gap=0):
                yield [stamp(time), *(None if math.isnan(mean) else float(f"{mean:.15g}") for mean in row.tolist())]
            return
        yield ["time", "sensor", "value", "unit"]
        for batch in batches:
            for time, place, value in zip(*(part.tolist() for part in batch), strict=True):
                yield stamp(time), sensors[place].name, value, sensors[place].unit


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


@contextmanager
def destination(path: Path | None) -> Iterator[IO[str]]:
    """A file appears whole or not at all."""
    if path is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        yield sys.stdout
        return
    direct = path.exists() and not path.is_file()  # a pipe or a device, which must not be replaced
    target = path if direct else path.resolve()
    partial = target if direct else target.with_name(f".{os.getpid()}.part")
    try:
        opener: Any = gzip.open if path.suffix.lower() == ".gz" else open
        with opener(partial, "wt", encoding="utf-8", newline="") as stream:
            yield stream
        if not direct:
            partial.replace(target)
    except OSError as error:
        raise IotcadError(f"{path}: {error.strerror or error}") from None
    finally:
        if not direct and partial.exists():
            partial.unlink()
