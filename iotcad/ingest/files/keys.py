"""Finds the columns of a long table that say whose reading a row is."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from iotcad.errors import UsageError
from iotcad.ingest.files import words
from iotcad.ingest.files.numbers import numbers
from iotcad.ingest.files.options import Options, matches_any
from iotcad.ingest.files.table import SAMPLE, Column, Table
from iotcad.ingest.files.times.choose import Timing

SAMPLE_ROWS = 2000  # the time span of the first so many rows is sampled, from the whole file
MAX_CANDIDATES = 12
ALTERNATING = 0.3  # a sensor's name changes on this share of rows at least; a status less often
SMOOTHER = 0.6  # splitting by a column must shrink the steps between readings to this share


def find(
    table: Table, timing: Timing, free: list[Column], measured: list[Column], value: Column | None, options: Options
) -> list[Column]:
    """Usual names count even where they never change, so that a sensor is called the same in every file."""
    if options.sensor_column:
        return _given(table, options.sensor_column)
    named = [column for column in free if _by_name(column, table, value) and _names_all(column, measured)]
    if any(column.word == "field" for column in named) and value:  # InfluxDB: every other text is a tag
        named += [c for c in free if not c.numeric and c not in named and c.word not in words.REMARK_NAMES]
    if not any(2 * column.filled > table.report.rows for column in named):
        named = []
    if not named:
        texts = [
            c for c in free if not c.numeric and 2 * c.filled > table.report.rows and c.word not in words.REMARK_NAMES
        ]
        alone = value and all(column is value for column in measured)
        named = [column for column in texts if column.word in words.WEAK_KEY_NAMES] or (texts[:1] if alone else [])
    sensors = [column for column in measured if column not in named]
    if not sensors and not value:
        return [column for column in named if not column.numeric]
    candidates = [c for c in free if c not in named and 1 < len(c.sample) < SAMPLE and (c.integers or not c.numeric)]
    candidates.sort(key=lambda column: (column.numeric, column.word not in words.KEY_NAMES))
    candidates = [c for c in candidates[:MAX_CANDIDATES] if c.word not in words.REMARK_NAMES and not _is_compass(c)]
    measured = [value] if value else sensors[:MAX_CANDIDATES]
    found = _by_evidence(table, timing, named, candidates, measured) if candidates else []
    return sorted(named + found, key=_rank)


@lru_cache(1 << 12)
def label(cell: str) -> str:
    """A key's cell as a part of a name."""
    return re.sub(r"^(\d+)\.0+$", r"\1", words.tidy(cell))


def codes(columns: Sequence[Sequence[str]], size: int) -> tuple[np.ndarray, list[tuple[str, ...]]]:
    """A number for each row's cells, and the cells for each number."""
    if not columns:
        return np.zeros(size, int), [()]
    known: dict[tuple[str, ...], int] = {}
    found = [known.setdefault(row, len(known)) for row in zip(*columns, strict=True)]
    return np.array(found, int), list(known)


def _given(table: Table, patterns: tuple[str, ...]) -> list[Column]:
    found = []
    for pattern in patterns:
        matching = [column for column in table.columns if matches_any(column.name, (pattern,))]
        if not matching and pattern.lower() != "none":
            raise table.error(f"--sensor-column: it has no column {pattern!r}", UsageError)
        found += matching
    return list(dict.fromkeys(found))


def _by_name(column: Column, table: Table, value: Column | None) -> bool:
    tag = column.name.startswith("tags.") and bool(column.leaf)
    if not (column.word in words.KEY_NAMES or tag) or (column.filled == 1 and table.report.rows > 1):
        return False
    unique = column.variety > 0.8 and table.report.rows > 1
    if column.word == "id" and unique:
        return table.report.rows < 10 and not column.numeric and column.variety < 1
    if not column.numeric or tag:
        return True
    # Under `sensor` or `channel`, numbers may well be readings.
    beside_value_or_id = value or any(other.word in ("model", "id") and other is not column for other in table.columns)
    identifies = column.word.endswith(("id", "serial", "number", "model", "node", "mote", "device", "station"))
    if column.word.endswith("id") and column.variety < 0.5:
        return True
    return column.integers and bool(
        identifies or beside_value_or_id or (column.word == "channel" and len(column.sample) == 1)
    )


def _names_all(column: Column, measured: list[Column]) -> bool:
    """An id inside one nested object does not name the readings beside that object."""
    path = column.name.removesuffix(column.leaf) if column.leaf else ""
    return len({other.name.startswith(path) for other in measured if other is not column}) < 2


def _is_compass(column: Column) -> bool:
    return all(re.fullmatch("[NESWO]{1,3}", cell) for cell in column.sample)


def _rank(column: Column) -> tuple[float, str]:
    """From the place through the device to the quantity, whatever the order of the columns."""
    if column.word in words.KEY_NAMES:
        return words.KEY_NAMES.index(column.word), column.name
    return -1 if column.word in words.WEAK_KEY_NAMES else words.KEY_NAMES.index("metric") - 0.5, column.name


def _by_evidence(
    table: Table, timing: Timing, named: list[Column], candidates: list[Column], sensors: list[Column]
) -> list[Column]:
    """The candidates without which several series would be mixed up as one."""
    times, cells = _sample(table, timing, list(dict.fromkeys(named + candidates + sensors)))
    values = {column: numbers(cells[column], min(column.proven, default=".")).values for column in sensors}
    found: list[Column] = []

    def arranged(keys: list[Column]) -> tuple[np.ndarray, np.ndarray]:
        """The rows that follow one another in time within a series, as (earlier, later)."""
        series = codes([[label(cell) for cell in cells[key]] for key in keys], len(times))[0]
        order = np.lexsort((times, series))
        same = np.diff(series[order]) == 0
        return order[:-1][same], order[1:][same]

    def separates(column: Column) -> bool:
        before, after = arranged(named + found), arranged([*named, *found, column])
        own = np.array(cells[column], object)
        if len(after[0]) < max(len(before[0]) / 2, 2) or np.mean(own[before[0]] != own[before[1]]) < ALTERNATING:
            return False
        steps = [[np.abs(v[b] - v[a]) for a, b in (before, after)] for c, v in values.items() if c is not column]
        differ = np.any([step[0] > 0 for step in steps], axis=0)
        clashes = np.mean((times[before[0]] == times[before[1]]) & differ)
        if steps and clashes >= ALTERNATING and np.mean(times[after[0]] == times[after[1]]) <= clashes / 50:
            return True
        usual_name = column.word in (*words.KEY_NAMES, *words.WEAK_KEY_NAMES, *words.ALIAS_NAMES)
        fewer_clashes = clashes >= ALTERNATING and np.mean(times[after[0]] == times[after[1]]) < 0.9 * clashes
        ratios = [np.nansum(new) / np.nansum(old) for old, new in steps if np.nansum(old) > 0]
        smoother = bool(ratios and np.median(ratios) < SMOOTHER * len(after[0]) / len(before[0]))
        return (usual_name and smoother) if column.numeric else (usual_name or fewer_clashes or smoother)

    with np.errstate(all="ignore"):
        while column := next((each for each in candidates if each not in found and separates(each)), None):
            found.append(column)
    return found


def _sample(table: Table, timing: Timing, columns: list[Column]) -> tuple[np.ndarray, dict[Column, list[str]]]:
    clock, span = timing.clocks[0], None
    times: list[float] = []
    cells: dict[Column, list[str]] = {column: [] for column in columns}
    for chunk in table.chunks():
        own = clock.times(chunk)
        known = own[~np.isnan(own)][:SAMPLE_ROWS]
        span = span or ((known.min(), known.max()) if len(known) else None)
        rows = np.flatnonzero((own >= span[0]) & (own <= span[1])) if span else np.empty(0, int)
        rows = rows[np.argsort(own[rows], kind="stable")[: 2 * SAMPLE_ROWS]]
        times += own[rows].tolist()
        for column in columns if len(rows) else ():
            cells[column] += map(chunk[column].__getitem__, rows)
        if len(times) >= 10 * SAMPLE_ROWS:
            break
    clock.rewind()
    return np.array(times), cells
