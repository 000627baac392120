"""Times that are numbers: counted from 1970, from a spreadsheet's first day, or from the start of the file."""

import re
from collections.abc import Sequence

import numpy as np

from iotcad.ingest.files import words
from iotcad.ingest.files.numbers import numbers
from iotcad.ingest.files.table import Column
from iotcad.ingest.files.times.stamps import DAY

UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}  # in seconds
EPOCH_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
EPOCH_RANGE = (6.3e8, 4.2e9)  # seconds: 1990 to 2103. Narrow, so that the size of a number tells its unit
SERIAL_RANGE = (32874, 73051)  # spreadsheet days: 1990 to 2100
SERIAL_1970 = 25569
_UNIT_WORDS = {
    "ms": "ms msec millis milliseconds",
    "us": "us µs μs micros microseconds",
    "s": "s sec secs second seconds",
    "min": "min mins minutes",
    "h": "h hr hrs hours",
    "d": "days",
}


def epoch_unit(column: Column) -> str | None:
    if not column.numeric:
        return None
    middle = float(np.median(column.values))
    return next((unit for unit in EPOCH_UNITS if EPOCH_RANGE[0] <= middle * UNITS[unit] < EPOCH_RANGE[1]), None)


def is_serial(column: Column) -> bool:
    """Seconds since the start can be as large, so whole numbers count only under the name of a date."""
    inside = [SERIAL_RANGE[0] <= value < SERIAL_RANGE[1] for value in values(list(column.sample), column)]
    dated = not column.integers or re.search("dat|fecha|day", column.word)
    return column.numeric and np.mean(inside) > 0.9 and bool(dated) and not named_unit(column)


def named_unit(column: Column) -> str | None:
    said = {*words.words(re.sub(r"[()\[\]]", " ", column.name)), (column.unit or "").lower()}
    return next((unit for unit, names in _UNIT_WORDS.items() if not said.isdisjoint(names.split())), None)


def values(cells: Sequence[str], column: Column) -> np.ndarray:
    return numbers(cells, "," if "," in column.proven else ".").values


def epochs(cells: Sequence[str], column: Column) -> np.ndarray:
    """Each number by its own size, since a logger's update can change the unit. A clock that was unset gives NaN."""
    counts, seconds = values(cells, column), np.full(len(cells), np.nan)
    for unit in EPOCH_UNITS:
        scaled = counts * UNITS[unit]
        seconds = np.where((scaled >= EPOCH_RANGE[0]) & (scaled < EPOCH_RANGE[1]), scaled, seconds)
    return seconds


def days(cells: Sequence[str], column: Column) -> np.ndarray:
    """Days as seconds. With few decimals, ten past midnight is written 0.00694, and must not become 00:09:59.6."""
    decimals = max((len(digits) for digits in re.findall(r"[.,](\d+)", " ".join(column.sample))), default=0)
    blur = 0.51 * DAY / 10**decimals + 1e-3
    exact = seconds = values(cells, column).clip(-1e9, 1e9) * DAY
    for unit in (1, 60):
        near = np.round(exact / unit) * unit
        seconds = np.where(np.abs(near - exact) <= blur, near, seconds)
    return seconds
