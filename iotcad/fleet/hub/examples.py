"""Labelled moments to learn from: those of a file, and those that operators' labels made the nodes upload."""

import csv
import gzip
import json
import math
import re
import zlib
from collections.abc import Iterator, Sequence
from datetime import UTC
from pathlib import Path
from typing import NamedTuple

import numpy as np

from iotcad.config.hub import NODE_NAME
from iotcad.errors import UsageError
from iotcad.fleet.hub import wire
from iotcad.fleet.hub.incidents import class_of
from iotcad.fleet.hub.moments import MomentGrid, Rows
from iotcad.ingest.payloads import times
from iotcad.ingest.payloads.values import Rejected
from iotcad.store.db.database import Db
from iotcad.store.records.verdicts import MAX_CATEGORY

MAX_CELLS = 20_000_000  # of a file's moments; a training then takes about 2 GB

# A moment that is only assumed normal is left out if a label, incident or event covers it. So is one with two labels.
_LABELLED = """
    select moment, min(class), (select count(rows) from _uploads u where u.moment = e.moment) as uploads
    from _examples e, _frame
    where not (assumed and (
        exists (select 1 from _examples o where o.moment = e.moment and not o.assumed)
        or exists (select 1 from _moments m where m.moment = e.moment and incident is not null)
        or exists (select 1 from _verdicts v where kind = 'EA' and coalesce(label, '') != 'false alarm'
                   and started_at < moment * length and coalesce(ended_at, 1e99) > (moment - 1) * length)))
    group by moment having count(distinct class) = 1 and uploads"""


class Example(NamedTuple):
    moment: int
    name: str  # of its class
    rows: Rows  # by NODE/SENSOR


def uploaded(db: Db, moment: int) -> Rows:
    found = db.execute("select node, rows from _uploads where moment = ? and rows is not null", (moment,))
    return {f"{node}/{name}": np.array(it, float) for node, rows in found for name, it in json.loads(rows).items()}


def labelled(db: Db) -> list[tuple[int, str, int]]:
    """Each moment with its class, and how many nodes have answered for it."""
    return db.execute(_LABELLED).fetchall()


def from_log(db: Db) -> list[Example]:
    return [Example(moment, name, rows) for moment, name, _ in labelled(db) if (rows := uploaded(db, moment))]


def from_file(path: Path, grid: MomentGrid) -> list[Example]:
    """A CSV with the columns time, label and NODE/SENSOR. A moment with two labels is left out."""
    lines = _lines(path)
    _, header = next(lines, ("", []))
    at_time, at_label, columns = _columns(path, header)
    totals: dict[int, np.ndarray] = {}
    classes: dict[int, set[str]] = {}
    for place, cells in lines:
        if len(cells) != len(header):
            raise UsageError(f"{place}: it has {len(cells)} cells, and the header {len(header)}")
        if len(cells[at_label]) > MAX_CATEGORY:
            raise UsageError(f"{place}: a label may have {MAX_CATEGORY} characters")
        try:
            moment, row = grid.place(times.parse(cells[at_time], zone=UTC))
        except Rejected:
            raise UsageError(f"{place}: {cells[at_time][:40]!r} is not a time like 2026-03-01T14:30:00Z") from None
        if moment not in totals:
            if len(totals) * grid.window * len(columns) > MAX_CELLS:
                raise UsageError(f"{place}: the moments so far have over {MAX_CELLS:,} values; label a shorter time")
            totals[moment] = np.zeros((2, len(columns), grid.window))
        values = np.array([_number(place, name, cells[at]) for name, at in columns.items()])
        known = np.isfinite(values)
        totals[moment][0, :, row] += np.where(known, values, 0)
        totals[moment][1, :, row] += known
        classes.setdefault(moment, set()).add(class_of(cells[at_label]))
    if not totals:
        raise UsageError(f"{path}: it has no rows")
    with np.errstate(invalid="ignore"):
        return [
            Example(moment, min(classes[moment]), dict(zip(columns, sums / counts, strict=True)))
            for moment, (sums, counts) in sorted(totals.items())
            if len(classes[moment]) == 1 and counts.any()
        ]


def _lines(path: Path) -> Iterator[tuple[str, list[str]]]:
    try:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8-sig", newline="") as file:
            reader = csv.reader(file)
            for cells in filter(any, reader):
                yield f"{path}, line {reader.line_num}", cells
    except UnicodeError:
        raise UsageError(f"{path}: it is not UTF-8 text") from None
    except (OSError, EOFError, csv.Error, zlib.error) as error:
        raise UsageError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


def _columns(path: Path, header: Sequence[str]) -> tuple[int, int, dict[str, int]]:
    names = [name.lower() if name.lower() in ("time", "label") else name for name in map(str.strip, header)]
    columns = {name: at for at, name in enumerate(names)}
    if len(columns) < len(names):
        raise UsageError(f"{path}: it has two columns {next(it for it in names if names.count(it) > 1)[:80]!r}")
    if not {"time", "label"} < columns.keys():
        raise UsageError(f"{path}: it needs the columns time, label and NODE/SENSOR for each sensor, between commas")
    at_time, at_label = columns.pop("time"), columns.pop("label")
    if len(columns) > wire.MAX_SENSORS:
        raise UsageError(f"{path}: it has {len(columns)} sensors; the limit is {wire.MAX_SENSORS}")
    for name in columns:
        if not re.fullmatch(f"{NODE_NAME}/.{{1,{wire.MAX_TEXT}}}", name):
            raise UsageError(f"{path}: the column {name[:80]!r} does not name its node; write it as NODE/SENSOR")
    return at_time, at_label, columns


def _number(place: str, column: str, cell: str) -> float:
    try:
        return float(cell) if cell.strip() else math.nan
    except ValueError:
        raise UsageError(f"{place}: {column} has {cell[:40]!r}; expected a number, or nothing") from None
