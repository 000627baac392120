"""LabVIEW measurement files (.lvm): segments of rows, each under a header that gives its channels' start and unit.

A reading's time is its channel's Date and Time plus its X_Value, or plus X0 + row × Delta_X where there is none.
"""

import math
import re
from collections.abc import Iterator
from datetime import timedelta
from typing import NamedTuple

from iotcad.ingest.files import words
from iotcad.ingest.files.forms import delimited, series
from iotcad.ingest.files.forms.rows import CellRow
from iotcad.ingest.files.forms.text import Text
from iotcad.ingest.files.options import Options
from iotcad.ingest.files.report import quoted
from iotcad.ingest.files.table import Table
from iotcad.ingest.files.times.clock import LATEST, wall_time
from iotcad.ingest.files.times.zones import EPOCH

SUFFIXES = (".lvm",)
SECONDS_1904_TO_1970 = 2_082_844_800  # LabVIEW counts absolute times from 1904, in UTC

_TAGS = ("Date", "Time", "X0", "Delta_X", "X_Dimension", "Y_Unit_Label")


class _Channel(NamedTuple):
    name: str
    unit: str
    column: int
    x_column: int
    start: float  # a wall time
    x0: float
    step: float


def matches(head: str) -> bool:
    return re.search(r'^"?LabVIEW Measurement\W+Writer_Version', head, re.MULTILINE) is not None


def table(text: Text, name: str, options: Options) -> Table:
    declared = re.search(r'^"?(?:Writer_Version|Separator|Date)"?(\W)', text.head, re.MULTILINE)
    separator = options.separator or (declared[1] if declared else "\t")
    result = Table(name, "LabVIEW measurement")
    rows = delimited.split(delimited.read_lines(text.stream, name), separator)
    return series.fill(result, _readings(rows, result, options))


def _readings(rows: Iterator[CellRow], table: Table, options: Options) -> Iterator[series.ReadingRow]:
    tags: dict[str, list[str]] = {}
    channels: list[_Channel] = []
    count, special = 0, False
    for line, padded in rows:
        cells = [cell.strip() for cell in padded]
        first = cells[0] if cells else ""
        if special or first == "***Start_Special***":
            special = first != "***End_Special***"
        elif first in _TAGS:
            tags[first] = cells
        elif first == "X_Value":
            channels, count = _channels(cells, tags, table, line, options), 0
        elif first[:1].isalpha() or first.startswith("*") or not any(cells):
            continue
        elif not channels:
            table.report.skip("rows before the names of the channels", 1, table.place(line))
        else:
            for channel in channels:
                if value := _cell(cells, channel.column):
                    x = _cell(cells, channel.x_column)
                    seconds = _number(x) if x else channel.x0 + count * channel.step
                    yield line, _time(channel.start, seconds), channel.name, value.replace(",", "."), channel.unit
            count += 1


def _channels(
    names: list[str], tags: dict[str, list[str]], table: Table, line: int, options: Options
) -> list[_Channel]:
    def tag(key: str, column: int) -> str:
        """The channel's own cell, or the one that the file's header has for all."""
        cells = tags.get(key, [])
        return _cell(cells, column) or (_cell(cells, 1) if key != "Y_Unit_Label" else "")

    channels, x_column = [], 0
    for column, name in enumerate(names):
        if name == "X_Value":
            x_column = column
        elif name and name != "Comment":
            if (dimension := tag("X_Dimension", column) or "Time") != "Time":
                raise table.error(f"the rows after line {line} are steps of {quoted(dimension)}, not of time")
            stated = options.start or f"{tag('Date', column)} {tag('Time', column).replace(',', '.')}"
            start = wall_time(stated, options, f"{table.name}, the Date and Time before line {line}").seconds
            name = words.tidy(name) + (f" (column {column + 1})" if name in names[:column] else "")
            x0, step = _number(tag("X0", column) or "0"), _number(tag("Delta_X", column))
            channels.append(_Channel(name, tag("Y_Unit_Label", column), column, x_column, start, x0, step))
    return channels


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def _time(start: float, seconds: float) -> str:
    absolute = seconds > SECONDS_1904_TO_1970
    moment = seconds - SECONDS_1904_TO_1970 if absolute else start + seconds
    if not 0 <= moment < LATEST:
        return "no X_Value"
    return (EPOCH + timedelta(seconds=moment)).isoformat(timespec="microseconds") + "Z" * absolute
