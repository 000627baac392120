"""Takes the readings out of a table whose columns are understood."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from iotcad.ingest.files import keys, validity, words
from iotcad.ingest.files.catalog import Catalog
from iotcad.ingest.files.columns import DROPPED, Roles
from iotcad.ingest.files.numbers import are_words, numbers
from iotcad.ingest.files.options import Options, matches_any
from iotcad.ingest.files.report import quoted
from iotcad.ingest.files.table import Chunk, Column, Table
from iotcad.ingest.files.times.choose import Timing
from iotcad.ingest.files.times.clock import TimeFormat
from iotcad.ingest.grid import ReadingArrays

FOOTER_ROWS = 10  # of totals and the like, which may outnumber the rows of a short file
UNTIMED = "rows without a readable time"

_SYSTEM_ROW = re.compile(r"\$RT_\w+\$")  # in the place of a tag's name, where a WinCC panel stopped or lost its link


def batches(table: Table, timing: Timing, roles: Roles, catalog: Catalog, options: Options) -> Iterator[ReadingArrays]:
    """One batch for each chunk of the table."""
    series: dict[tuple[str, ...], int] = {}
    timed = 0
    for chunk in table.chunks():
        codes, cells = keys.codes([chunk[column] for column in roles.keys], len(chunk.lines))
        labels = [tuple(filter(None, map(keys.label, row))) for row in cells]
        owners = np.array([series.setdefault(row, len(series) % (1 << 16)) for row in labels])[codes]
        if len(series) > 1 << 16:
            series.clear()
        named = [bool(row) and not _SYSTEM_ROW.fullmatch(row[-1]) for row in labels]
        usable, invalid = _usable(table, chunk, roles, np.array(named)[codes]), _invalid_rows(table, chunk, roles)
        parts = []
        for clock in timing.clocks:
            times = clock.times(chunk, owners)
            timed += int(np.isfinite(times).sum())
            own = [column for column in roles.sensors if _clock_of(column, timing) is clock]
            _count_untimed(table, chunk, clock, times, own)
            for column in own:
                valid = usable & ~np.isnan(times)
                valid[invalid.get(column, [])] = False
                values, units = _values(table, chunk, column, roles, valid, options)
                rows = np.flatnonzero(~np.isnan(values))
                unit_codes, unit_names = keys.codes([units] if units else [], len(values))
                pairs, which = np.unique(codes[rows] * len(unit_names) + unit_codes[rows], return_inverse=True)
                found = np.full((len(pairs), 2), -1.0)
                for place, pair in enumerate(pairs.tolist()):
                    key, unit = labels[pair // len(unit_names)], "".join(unit_names[pair % len(unit_names)])
                    name = ".".join(key if key and column is roles.value else (*key, column.name))
                    if roles.point and column is roles.value:
                        name = roles.point
                    if matches_any(name, options.drop) or matches_any(options.prefix + name, options.drop):
                        table.report.skipped_columns[name] = DROPPED
                    else:
                        found[place] = catalog.find(
                            options.prefix + name, words.tidy(unit) or column.unit, table.report.name
                        )
                sensors, factors = found[which].T
                with np.errstate(over="ignore"):
                    scaled = values[rows] * factors
                wanted = (sensors >= 0) & np.isfinite(scaled)
                catalog.note_cells(sensors[wanted].astype(int), are_words(chunk[column], values)[rows][wanted])
                parts.append((times[rows][wanted], sensors[wanted].astype(int), scaled[wanted]))
        batch = ReadingArrays(*map(np.concatenate, zip(*parts, strict=True)))
        table.report.readings += len(batch.times)
        yield batch
    untimed = table.report.skipped.get(UNTIMED)
    if untimed and untimed.count > max(timed, FOOTER_ROWS if timed else 0):
        raise table.error(
            f"most rows have no readable time, as in {untimed.first}; give --time-column or --time-format"
        )


def _clock_of(column: Column, timing: Timing) -> TimeFormat:
    return next((c for c in timing.clocks[:0:-1] if c.columns[0].index < column.index), timing.clocks[0])


def _usable(table: Table, chunk: Chunk, roles: Roles, named: np.ndarray) -> np.ndarray:
    usable = np.ones(len(chunk.lines), bool)
    if roles.keys and roles.value:
        cells = chunk[roles.value]
        nameless = [row for row in np.flatnonzero(~named) if cells[row].strip()]
        if nameless:
            table.report.skip("rows that name no sensor", len(nameless), table.place(chunk.lines[nameless[0]]))
        usable &= named
    return usable


def _invalid_rows(table: Table, chunk: Chunk, roles: Roles) -> dict[Column, list[int]]:
    """For each sensor column, the rows that are marked as not valid."""
    invalid: dict[Column, list[int]] = defaultdict(list)
    for flags, flag in roles.flags.items():
        cells = chunk[flags]
        if state := validity.machine_state(flags, flag):
            table.report.assume(
                f"{quoted(state)} in {flags.name!r} is a machine's state, so the readings beside it count"
            )
        if bad := validity.bad(flags, flag, cells):
            rows = [row for row, cell in enumerate(cells) if cell in bad]
            where = f"{table.place(chunk.lines[rows[0]])}: {quoted(cells[rows[0]])}"
            table.report.skip("rows of bad quality", len(rows), where)
            for column in flag.sensors:
                invalid[column] += rows
    return invalid


def _count_untimed(table: Table, chunk: Chunk, clock: TimeFormat, times: np.ndarray, sensors: list[Column]) -> None:
    rows = np.flatnonzero(np.isnan(times)).tolist()
    if rows:
        filled: set[int] = set()
        for cells in map(chunk.__getitem__, clock.columns + sensors):
            filled.update(row for row in rows if cells[row].strip())
        if filled:
            text = " ".join(part.cells(chunk)[min(filled)] for part in clock.parts)
            table.report.skip(UNTIMED, len(filled), f"{table.place(chunk.lines[min(filled)])}: {quoted(text)}")


def _values(
    table: Table, chunk: Chunk, column: Column, roles: Roles, usable: np.ndarray, options: Options
) -> tuple[np.ndarray, list[str] | None]:
    """The column's readings, NaN where there is none; and each row's unit, if rows have their own."""
    cells = chunk[column]
    values, unreadable, units = numbers(cells, roles.sensors[column])
    if unreadable := [row for row in unreadable if usable[row]]:
        where = f"{table.place(chunk.lines[unreadable[0]])}, {column.name}: {quoted(cells[unreadable[0]])}"
        table.report.skip("cells that are not numbers", len(unreadable), where)
    if len(missing := np.flatnonzero(np.isin(values, options.missing) & usable)):
        where = f"{table.place(chunk.lines[missing[0]])}, {column.name}"
        table.report.skip("values given by --missing", len(missing), where)
        values[missing] = np.nan
    values[~usable] = np.nan
    if column in roles.signs:
        values[[cell.strip() == "-" for cell in chunk[roles.signs[column]]]] *= -1
    if column in roles.units:
        return values, chunk[roles.units[column]]
    return values, [unit or "" for unit in units] if units else None
