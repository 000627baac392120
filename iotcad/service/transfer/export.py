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
from iotcad.service.transfer.cleaned import Cleaner, unchecked
from iotcad.store.db.database import Db
from iotcad.store.queries.quality import Flag
from iotcad.store.records import node, verdicts
from iotcad.store.times import iso
from iotcad.store.timeseries import readings
from iotcad.text import literal

Rows = Iterator[Sequence[Any]]  # the first holds the names of the columns

VERDICT_COLUMNS = tuple(verdicts.Verdict(Incident(0, Kind.EA, (), None, None, 0, 0, 0, "", None)).public())
CLEANED_COLUMNS = ("cleaned", "method", "uncertainty", "verdict")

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
    """A row for each reading, in time order. `cleaned` brings the flags along, and says how each value was changed."""
    yield ["time", "sensor", "value", "unit", *(["flag", *CLEANED_COLUMNS] if cleaned else ["flag"] * flags)]
    stamp = lru_cache(1)(lambda time: _Time(iso(time)))
    for (times, places, values), found in _checked(db, sensors, start, end, flags, cleaned):
        added = [found["flag"].tolist()] if flags or cleaned else []
        if cleaned:
            added += [_or_none(found["value"]), found["method"].tolist(), _or_none(found["uncertainty"])]
            added.append([number or None for number in found["verdict"].tolist()])
        for time, place, value, *rest in zip(times.tolist(), places.tolist(), values.tolist(), *added, strict=True):
            yield stamp(time), sensors[place].name, value, sensors[place].unit, *rest


def grid_rows(
    db: Db,
    sensors: list[Sensor],
    start: float | None,
    end: float | None,
    period: float,
    flags: bool = False,
    cleaned: bool = False,
) -> Rows:
    """The rows of the time grid that hold any reading, with a column for each sensor.

    With `cleaned`, they average the cleaned values. `flags` adds a column for each sensor, with its row's worst flag.
    """
    names, count = (
        [f"{sensor.name} (sensor)" if sensor.name == "time" else sensor.name for sensor in sensors],
        len(sensors),
    )
    yield ["time", *names, *(f"{name} (flag)" for name in names if flags)]

    def batches() -> Iterator[grid.ReadingArrays]:
        """A reading's flag is a further reading, in the sensor's column for that flag."""
        for (times, places, _), found in _checked(db, sensors, start, end, flags, cleaned):
            if flags:
                columns = np.column_stack([places, places + count * found["flag"]]).ravel()
                yield grid.ReadingArrays(
                    times.repeat(2), columns, np.column_stack([found["value"], found["flag"]]).ravel()
                )
            else:
                yield grid.ReadingArrays(times, places, found["value"])

    known, width = node.roles(db), count * (1 + len(Flag) * flags)
    roles = [known.get(sensor.name) for sensor in sensors] + [None] * (width - count)
    for time, row in grid.rows(batches(), period, width, longest_gap=0, roles=lambda: roles):
        worst = np.fmax.reduce(row[count:].reshape(-1, count)) if flags else row[:0]
        means = (None if math.isnan(mean) else float(f"{mean:.15g}") for mean in row[:count].tolist())
        yield [_Time(iso(time)), *means, *(None if math.isnan(flag) else int(flag) for flag in worst.tolist())]


def _checked(
    db: Db, sensors: list[Sensor], start: float | None, end: float | None, flags: bool, cleaned: bool
) -> Iterator[tuple[grid.ReadingArrays, np.ndarray]]:
    """The readings in time order, each with a record of the type CHECKED. Only what was asked for is filled in."""
    cleaner = Cleaner(db)
    for batch in _merged(db, sensors, start, end):
        found, order = unchecked(batch.values), np.argsort(batch.sensors, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(batch.sensors[order])) + 1) if flags or cleaned else ():
            found[own] = cleaner.check(
                sensors[batch.sensors[own[0]]].name, batch.times[own], batch.values[own], cleaned
            )
        yield batch, found


def _or_none(numbers: np.ndarray) -> list[float | None]:
    return list(np.where(np.isnan(numbers), np.array(None), numbers).tolist())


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
