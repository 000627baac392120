"""The columns that complete a date: the time of day, AM or PM, milliseconds, the zone."""

import math
import re
from functools import partial

import numpy as np

from iotcad.errors import UsageError
from iotcad.ingest.files import words
from iotcad.ingest.files.report import quoted
from iotcad.ingest.files.table import Column
from iotcad.ingest.files.times import counts, stamps, zones
from iotcad.ingest.files.times.clock import Part, counted, each
from iotcad.ingest.files.times.stamps import DAY


def time_of_day(date: Part, filled: list[Column]) -> list[Part]:
    """The column with the time of day, if this one has only dates."""
    main = date.columns[0]
    if np.nansum(date.parse(list(main.sample))[0] % DAY):
        return []
    for column in sorted(filled, key=lambda other: abs(other.index - main.index - 0.5)):
        named = column.word in words.CLOCK_NAMES or column.tells_time
        if column in date.columns or not (named or column.mostly(stamps.is_clock)):
            continue
        if column.numeric and not column.integers and max(column.values) <= 1:
            return [Part((column,), counted(partial(counts.days, column=column)))]
        if column.integers and (top := max(column.values)) <= 240000 and column.word in words.CLOCK_NAMES:
            digits = 2 if top <= 24 else 4 if top <= 2400 else 6  # 930 is 09:30
            minutes = [c for c in filled if digits == 2 and c.word in words.CALENDAR_NAMES[4] and c.integers][:1]
            clock = each(lambda cell, n=digits: stamps.clock(cell.strip().zfill(n)))  # type: ignore[misc]
            return [Part((column,), clock), *(scaled(other, 60) for other in minutes)]
        if not column.numeric and column.mostly(lambda cell: stamps.clock(cell).seconds >= 0):
            return [Part((column, *trailing(column, filled)), each(stamps.clock))]
        if column.word in words.CLOCK_NAMES and column.mostly(stamps.is_stamp):  # a time on a dummy date
            return [Part((column,), each(lambda cell: stamps.clock((stamps.split(cell) or (0, ""))[1])))]
        if column.word in words.CLOCK_NAMES:
            raise UsageError(f"{column.name!r} holds times of day like {quoted(column.head[0])}, which cannot be read")
    return []


def trailing(column: Column, filled: list[Column]) -> list[Column]:
    """The columns after it that hold AM or PM, or each row's zone."""

    def belongs(other: Column) -> bool:
        cells = [cell.lower() for cell in other.sample]
        zone = other.word in words.ZONE_NAMES or other.word.startswith("tz") or not other.named
        known = all(offset is not None and math.isfinite(offset) for offset in map(zones.stated_offset, cells))
        return set(cells) <= {"am", "pm"} or (zone and known and not other.numeric)

    return [other for other in filled if 0 < other.index - column.index <= 2 and belongs(other)]


def one_zone(column: Column) -> set[str]:
    """The name of a zone, such as Europe/Berlin, if it follows every time."""
    endings = {cell.rpartition(" ")[2] for cell in column.sample}
    return endings if len(endings) == 1 and re.fullmatch(r"[A-Z]\w+(/[\w-]+)+", min(endings)) else set()


def zone_columns(filled: list[Column]) -> list[str]:
    return [
        f"zone {column.head[0]}" for column in filled if column.word in words.ZONE_NAMES and len(column.sample) == 1
    ]


def scaled(column: Column, seconds: float, offset: float = math.nan) -> Part:
    return Part((column,), counted(lambda cells: counts.values(cells, column).clip(-1e30, 1e30) * seconds, offset))


def milliseconds(parts: list[Part], filled: list[Column]) -> list[Part]:
    after = [column for column in filled if column.index == parts[-1].columns[-1].index + 1 and column.integers]
    return [scaled(c, 1e-3) for c in after if c.word in words.MILLISECOND_NAMES and max(c.values) < 1000]
