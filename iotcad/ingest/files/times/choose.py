"""Finds the columns that tell the time, and how to read them."""

import math
import re
from dataclasses import dataclass
from functools import partial

import numpy as np

from iotcad.errors import UsageError
from iotcad.ingest.files import words
from iotcad.ingest.files.options import Options, matches_any
from iotcad.ingest.files.report import quoted
from iotcad.ingest.files.table import Column, NoTableError, Table
from iotcad.ingest.files.times import counts, stamps, zones
from iotcad.ingest.files.times.clock import Part, TimeFormat, counted, dated, each, parse_time, wall_time
from iotcad.ingest.files.times.extra_columns import milliseconds, one_zone, scaled, time_of_day, trailing, zone_columns
from iotcad.ingest.files.times.order import ORDER_NAMES, Dates, settle
from iotcad.ingest.files.times.stamps import DAY

_ONLY_TIMES = {name for name in words.TIME_NAMES if "time" in name} | (words.ZONE_NAMES - {"zone"})


@dataclass(frozen=True)
class Timing:
    clocks: list[TimeFormat]  # several where each sensor has its own time column, which stands before it
    others: list[Column]  # times that are not used


class NoTimeError(UsageError, NoTableError):
    pass


def choose(table: Table, options: Options, dates: Dates) -> Timing:
    """`dates` holds the dates of other files with the same columns. This table's are added to it."""
    filled = [column for column in table.columns if column.sample]
    timed = [column for column in filled if _is_stamp(column, options) or _is_count(column)]
    if (options.time_column or "").lower() == "none":
        start = parse_time(options.start or "2000-01-01", options, "--start")
        return Timing([TimeFormat([], "a row a second", table.report, start=start)], timed)
    if options.time_column:
        mains = [column for column in table.columns if matches_any(column.name, (options.time_column,))][:1]
        if not mains or not mains[0].sample:
            raise table.error(
                f"--time-column: it has no filled column {options.time_column!r}; {_describe_columns(table)}",
                NoTimeError,
            )
    else:
        free = [column for column in timed if not matches_any(column.name, options.keep + options.drop)]
        free = [column for column in free if not _is_dotted_clock(column)] or free
        mains = _paired(free, filled) or sorted(free, key=partial(_rank, table=table))[:1]
    clocks = [_dated(main, filled, table, options, dates) for main in mains] or [_undated(filled, table, options)]
    for clock in clocks:
        labels = [text for column in clock.columns for text in (column.name, column.unit or "")]
        labels += [cell for column in clock.columns for cell in one_zone(column)]
        clock.stated = zones.stated(labels, [*table.above, *zone_columns(filled)])
        clock.given = zones.named(options.timezone) if options.timezone else None
        walls = sum(part.parse(part.cells(next(table.chunks()))[:2000])[0] for part in clock.parts)
        walls = np.asarray(walls)[np.isfinite(walls)]
        clock.hourly, clock.backwards = not (walls % 3600).any(), bool(np.sign(np.diff(walls)).sum() < 0)
    used = [column for clock in clocks for column in clock.columns]
    return Timing(clocks, [c for c in filled if c not in used and (c in timed or _restates_time(c))])


def _is_stamp(column: Column, options: Options) -> bool:
    if column.numeric and column.index and not column.tells_time:  # a meter could show 20240131 too
        return False
    pattern = options.time_format or ""
    if "%" in pattern and column.mostly(lambda cell: stamps.formatted(cell, pattern).seconds >= 0):
        return True
    return column.mostly(stamps.is_stamp, 0.95 if column.numeric else 0.2 if column.tells_time else 0.5)


def _is_dotted_clock(column: Column) -> bool:
    """15.09.00 could be a date too."""
    return column.word in words.CLOCK_NAMES and all(re.fullmatch(r"\d\d?\.\d\d\.\d\d", cell) for cell in column.sample)


def _is_count(column: Column) -> bool:
    """A large number is a time only under such a name or in the first column: a meter can show one too."""
    if column.tells_time:
        plainly = column.word in words.TIME_NAMES or not column.index  # 40000.5 under `Run time` is hours
        return bool(counts.epoch_unit(column)) or (plainly and counts.is_serial(column))
    return not column.index and bool(counts.epoch_unit(column)) and len(column.sample) > 1


def _restates_time(column: Column) -> bool:
    if column.word in words.ELAPSED_NAMES or column.mostly(stamps.is_clock):
        return True
    calendar = column.word in ("year", "month", "day", "hour", "minute", "weekday", "dayofweek", "doy", "dayofyear")
    return (calendar and column.integers) or column.word in _ONLY_TIMES


def _rank(column: Column, table: Table) -> tuple[object, ...]:
    """Lower is better: it varies, most rows have it, it needs no zone to be assumed, and its name is a usual one."""
    first = next(iter(column.sample))
    zoned = counts.epoch_unit(column) or zones.stated([column.name], []) or stamps.stamp(first).offset < math.inf
    rounded = column.numeric and "e+" in first.lower()
    usual = words.TIME_NAMES.index(column.word) if column.word in words.TIME_NAMES else len(words.TIME_NAMES)
    sparse, secondary = 2 * column.filled < table.report.rows, column.index > 0 and not column.tells_time
    return len(column.sample) == 1 and secondary, sparse, secondary, rounded, not zoned, usual, column.index


def _paired(timed: list[Column], filled: list[Column]) -> list[Column]:
    """The time columns, if each has as many sensors after it as the others: `A time, A value, B time, B value`."""
    if len(timed) < 2 or any(column.leaf or (column.named and not column.tells_time) for column in timed):
        return []
    if any(other.numeric != timed[0].numeric or other.variety < timed[0].variety / 2 for other in timed):
        return []
    values = [column.index for column in filled if column.numeric and column not in timed]
    shares = np.bincount(np.searchsorted([column.index for column in timed], values), minlength=len(timed) + 1)
    return timed if not shares[0] and shares[1:].all() and len(set(shares[1:])) == 1 else []


def _dated(main: Column, filled: list[Column], table: Table, options: Options, dates: Dates) -> TimeFormat:
    pattern, unit = options.time_format or "", counts.epoch_unit(main)
    if "%" in pattern:
        part = Part((main,), each(partial(stamps.formatted, pattern=pattern)))
        return TimeFormat([part, *time_of_day(part, filled)], pattern, table.report)
    if (not pattern and _is_stamp(main, options)) or (options.time_column and main.mostly(stamps.is_stamp, 0.95)):
        if any(len(found[0].orders) > 1 for cell in main.sample if (found := stamps.split(cell))):
            for chunk in table.chunks():
                dates.add(chunk[main])
        order = settle(dates, " ".join([main.name, *table.above]), options, table.report)
        timed = any((stamps.split(cell) or (None, ""))[1] for cell in main.sample)
        part = Part((main, *(trailing(main, filled) if timed else ())), dated(order))
        how = ORDER_NAMES.get(order or "", "")
    elif pattern == "excel" or (not pattern and counts.is_serial(main)):
        part = Part((main,), counted(lambda cells: counts.days(cells, main) - counts.SERIAL_1970 * DAY))
        how = "spreadsheet days"
    elif not main.numeric and _is_stamp(main, options):
        raise table.error(f"--time-format {pattern} is for numbers, but {main.name!r} holds dates", UsageError)
    elif unit and pattern in ("", unit):
        if main.mostly(lambda cell: "e+" in cell.lower() and len(cell) < 12):
            raise table.error(f"a spreadsheet has rounded its times to {quoted(main.head[0])}; export it afresh")
        part = Part((main,), counted(lambda cells: counts.epochs(cells, main), 0))
        how = f"{counts.EPOCH_UNITS[unit]} since 1970"
    else:
        return _relative(main, table, options)
    parts = [part, *time_of_day(part, filled)]
    return TimeFormat(parts + milliseconds(parts, filled), how, table.report)


def _undated(filled: list[Column], table: Table, options: Options) -> TimeFormat:
    calendar: list[Column] = []
    for names in words.CALENDAR_NAMES:
        found = [column for column in filled if column.word in names and column not in calendar]
        if not found:
            break
        calendar += found[:1]
    if len(calendar) >= 3:
        date = Part(tuple(calendar[:3]), each(partial(stamps.stamp, order="ymd")), "-")
        rest = [scaled(column, seconds) for column, seconds in zip(calendar[3:], (3600, 60, 1), strict=False)]
        return TimeFormat([date, *(rest or time_of_day(date, filled))], "", table.report)
    for column in filled:
        if column.tells_time or column.word in words.ELAPSED_NAMES or column.mostly(stamps.is_clock):
            return _relative(column, table, options)
    raise table.error(
        f"no column tells the time; {_describe_columns(table)}. Give --time-column and --time-format, "
        "or --time-column none to take the rows as a second apart",
        NoTimeError,
    )


def _relative(column: Column, table: Table, options: Options) -> TimeFormat:
    """For a column that holds no dates."""
    found = f"{column.name!r} holds times like {quoted(column.head[0])}"
    if column.mostly(re.compile(r"\d\d:\d\d[.,]\d").fullmatch):
        raise table.error(f"{found}: a spreadsheet has cut off their dates and hours; export it afresh", NoTimeError)
    if not column.numeric and column.mostly(stamps.is_clock):
        if not options.start:
            raise table.error(f"{found}, without a date; give the first day with --start", NoTimeError)
        start = wall_time(options.start, options, "--start").seconds // DAY * DAY
        return TimeFormat([Part((column,), each(stamps.clock))], "from --start", table.report, start=start, wraps=True)
    if not column.numeric:
        example = "--time-format, such as '%d.%m.%Y %H:%M'"
        raise table.error(f"{found}, which cannot be read; describe them with {example}", NoTimeError)
    unit = options.time_format or counts.named_unit(column)
    if unit and unit not in counts.UNITS:
        raise UsageError(f"--time-format: expected a pattern with %, excel or one of {', '.join(counts.UNITS)}")
    if not options.start and not options.time_format:
        raise table.error(
            f"{found}, which are not dates; if they count from the start, say when that was with --start "
            "(and their unit with --time-format)",
            NoTimeError,
        )
    if not unit:
        table.report.assume(f"{column.name!r} counts seconds (--time-format)")
    start = parse_time(options.start, options, "--start") if options.start else 0
    how = f"{unit or 's'} since {options.start or 1970}"
    return TimeFormat([scaled(column, counts.UNITS[unit or "s"], 0)], how, table.report, start=start)


def _describe_columns(table: Table) -> str:
    shown = [
        quoted(column.name) + (f" ({quoted(column.head[0])})" if column.head else "") for column in table.columns[:6]
    ]
    return "its columns are " + ", ".join(shown) + (", ..." if len(table.columns) > 6 else "")
