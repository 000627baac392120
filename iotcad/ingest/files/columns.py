"""Decides what each column is: a sensor, a part of the sensors' names, or neither."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from iotcad.errors import UsageError
from iotcad.ingest.files import keys, validity, words
from iotcad.ingest.files.numbers import number
from iotcad.ingest.files.options import Options, matches_any
from iotcad.ingest.files.report import quoted
from iotcad.ingest.files.table import Column, NoTableError, Table
from iotcad.ingest.files.times.choose import Timing
from iotcad.ingest.payloads import unit_fields
from iotcad.ingest.payloads.times import is_time, may_be_clock

COUNTING = 0.8  # the share of a record counter's steps that are 1; it restarts and skips now and then
DROPPED = "left out by --drop"


@dataclass(frozen=True)
class Roles:
    sensors: dict[Column, str]  # each with its decimal mark
    keys: list[Column]  # whose cells begin the sensors' names
    value: Column | None  # the sensor column that the keys alone name
    units: dict[Column, Column]  # sensors whose unit stands in a column of its own
    flags: dict[Column, validity.Flag]  # the columns of quality flags
    signs: dict[Column, Column]  # sensors whose sign stands in a column of its own
    point: str | None = None  # the name of `value` in a trend export, which has no keys


def assign(table: Table, timing: Timing, options: Options) -> Roles:
    times = {column for clock in timing.clocks for column in clock.columns}
    rest = [column for column in table.columns if column not in times]
    kept = [column for column in rest if matches_any(column.name, options.keep) and column.values]
    why = {column: None if column in kept else _reason_to_skip(column, table, timing, options) for column in rest}
    free = [
        column for column in rest if column.sample and column not in kept + timing.others and why[column] != DROPPED
    ]
    measured = [column for column in rest if why[column] is None]
    value = next((c for c in sorted(free, key=lambda c: c.word != "value") if _holds_values(c, measured)), None)
    unit = next((column for column in free if value and column.word in words.UNIT_NAMES and not column.numeric), None)
    quality = next((column for column in free if value and column.word in words.QUALITY_NAMES), None)
    unclaimed = [column for column in free if column not in (value, unit)]
    free = [column for column in unclaimed if column is not quality and not _is_sign(column)]
    marking = validity.find(unclaimed, [*dict.fromkeys([*measured, *filter(None, [value])])])
    free = [column for column in free if column not in marking]
    measured = [column for column in measured if column not in marking]
    naming = keys.find(table, timing, free, measured, value, options) if len(timing.clocks) == 1 else []
    if value:
        why[value] = None
        remarks = [c for c in rest if naming and c.word in words.REMARK_NAMES | words.QUALITY_NAMES and c not in kept]
        why |= dict.fromkeys(remarks, "a remark on the value")
    candidates = [column for column in rest if why[column] is None and column not in naming]
    flags = (
        {}
        if validity.is_exported(table.columns)
        else validity.find([c for c in unclaimed if c not in naming], candidates)
    )
    if quality and naming:
        flags[quality] = validity.Flag(candidates, quality.word, of_values=True)
    why |= {column: "a quality flag" for column in flags if why[column] is None}
    sensors = [column for column in candidates if why[column] is None]
    units = _unit_columns([column for column in free if column not in naming], sensors)
    if value and unit:
        units[value] = unit
    for column, reason in why.items():
        if reason and column not in (*naming, *units.values()) and (column.named or column.sample):
            table.report.skipped_columns[column.name] = reason
    if not sensors:
        listed = ", ".join(
            f"{quoted(name)}: {reason}" for name, reason in list(table.report.skipped_columns.items())[:8]
        )
        advice = "; --keep takes one anyway" if any(column.values for column in rest) else ""
        raise table.error("no column holds readings" + (f" ({listed}){advice}" if listed else ""), NoTableError)
    marks = {column: _decimal_mark(column, sensors, table, options) for column in sensors}
    signs = {b: a for a, b in pairwise(table.columns) if b in marks and _is_sign(a)}
    return Roles(marks, naming, value, units, flags, signs)


def _unit_columns(columns: list[Column], sensors: list[Column]) -> dict[Column, Column]:
    """For each sensor of a wide table that has one, the column with its unit in each row, such as `flow_unit`."""
    found: dict[Column, Column] = {}
    by_name = {sensor.name: sensor for sensor in sensors}
    before = {later: earlier for earlier, later in pairwise(sorted([*columns, *sensors], key=lambda c: c.index))}
    bare = [column for column in columns if not column.numeric and re.match(r"units?\b", column.name, re.IGNORECASE)]
    for column in columns:
        if column.numeric or not all(map(unit_fields.is_known, column.sample)):
            continue
        if len(bare) > 1 and column in bare:
            found |= {before[column]: column} if before.get(column) in sensors else {}
            continue
        text = next(iter(column.sample))
        covered = unit_fields.covered(column.name, text, by_name)
        found |= {by_name[name]: column for name, unit in covered if unit == text}
    return found


def _is_sign(column: Column) -> bool:
    """A column of nothing but - holds gaps, unless it is called a sign."""
    return bool(column.seen) and set(column.seen) <= {"+", "-"} and ("+" in column.seen or column.word == "sign")


def _holds_values(column: Column, measured: list[Column]) -> bool:
    """Beside other sensors, a `state` or `mean` is just one more of them."""
    others = [c for c in measured if c is not column and c.word not in (*words.KEY_NAMES, *words.QUALITY_NAMES)]
    vague = column.word in words.VAGUE_VALUE_NAMES and not others and (column.numeric or column.word == "state")
    return bool(column.values) and (column.word in words.VALUE_NAMES or vague)


def _reason_to_skip(column: Column, table: Table, timing: Timing, options: Options) -> str | None:
    """Why the column is not a sensor, or None. Its name alone never decides if a sensor could have that name."""
    said = words.words(column.leaf or column.name)
    if matches_any(column.name, options.drop):
        return DROPPED
    if not column.sample:
        return "empty"
    if column in timing.others or _counts_since_1970(column):
        return "another time"
    if not column.numeric:
        return "text"
    if _counts_records(column, timing):
        return "a record counter"
    if column.word in words.LABEL_NAMES and column.integers:
        return "a label"
    identifies = not words.ID_WORDS.isdisjoint(said[-1:]) or re.search(r"serial\W?(n|#)|\bs/n$", column.name.lower())
    if identifies and (column.integers or len(column.sample) == 1):
        return "an id"
    if column.integers and column.word in words.PLACE_NAMES and (column.variety < 0.5 or len(column.sample) == 1):
        return "an id"
    if column.word == "table" and any(other.name == "_value" for other in table.columns):
        return "an id"
    return "a coordinate" if _is_coordinate(column, table) else None


def _counts_since_1970(column: Column) -> bool:
    """Whether it holds times as numbers, under a name such as `last_seen`."""
    return bool(column.values) and may_be_clock(column.name) and all(map(is_time, column.values))


def _counts_records(column: Column, timing: Timing) -> bool:
    """A record counter has a counter's name, or precedes the time and rises by 1. An energy meter only rises."""
    if not column.integers:
        return False
    steps = np.diff([found.value for cell in column.head if (found := number(cell))])
    if column.word in words.COUNTER_NAMES or not column.word:
        alone = len(column.word) > 1 or column.name == "#"  # `I` is also a current
        ordered = len(steps) and column.variety > COUNTING and alone and (steps > 0).mean() > COUNTING
        shuffled = column.variety > COUNTING and column.word in ("record", "entryid", "rowid", "id", "")
        return bool(not len(steps) or (np.abs(steps) == 1).mean() > COUNTING or ordered or (shuffled and alone))
    before = any(column.index < other.index for other in timing.clocks[0].columns)
    metered = column.unit or words.is_unit(column.name) or not words.METER_WORDS.isdisjoint(words.words(column.name))
    counts = len(steps) > (column.values[0] > 1) and column.values[0] >= 0 and (steps == 1).all()
    return bool(before and counts and not (column.leaf or metered))


def _is_coordinate(column: Column, table: Table) -> bool:
    """Only in pairs: LAT alone is an air handler's leaving air temperature, and altitude alone a barometer's."""

    def is_in(other: Column, names: frozenset[str]) -> bool:
        return not names.isdisjoint(words.words(other.name)[-2:])

    if not is_in(column, words.LATITUDE_NAMES | words.LONGITUDE_NAMES | words.HEIGHT_NAMES):
        return False
    return all(any(is_in(c, names) for c in table.columns) for names in (words.LATITUDE_NAMES, words.LONGITUDE_NAMES))


def _decimal_mark(column: Column, sensors: list[Column], table: Table, options: Options) -> str:
    """The column's own cells decide; if all are like 1,234, the other columns; else it is assumed or asked."""
    if options.decimal and table.separator:
        return options.decimal
    if len(column.proven) == 1 or not column.marks:
        return min(column.proven, default=".")
    if table.separator is None and "," not in column.marks:
        return "."
    votes = {mark: sum(other.proven == {mark} for other in sensors) for mark in ".,"}
    mark = max(column.marks)
    shown = next((cell for cell in column.sample if mark in cell), f"1{mark}234")
    whole = [cell.lstrip("-") for cell in column.sample if cell.lstrip("-").isdecimal()]
    if options.decimal or column.proven or (votes["."] != votes[","] and min(votes.values()) == 0):
        chosen = options.decimal or max(votes, key=votes.__getitem__)
        if chosen != mark and not column.proven:
            table.report.assume(f"{quoted(shown)} in {column.name!r} has its thousands grouped (--decimal)")
        return chosen
    if mark == "." and table.separator != ";":
        return "."
    if any(len(cell) == 3 for cell in whole) or (mark == "," and table.separator != ";"):
        raise table.error(
            f"{quoted(shown)} in {column.name!r} may be a fraction or over a thousand; give --decimal . or --decimal ,",
            UsageError,
        )
    table.report.assume(f"the decimal mark is {mark!r}, as in {quoted(shown)} (--decimal)")
    return mark
