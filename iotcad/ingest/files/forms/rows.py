"""Rows of cells, from text or from a sheet, into a Table."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sized
from itertools import chain
from typing import TypeVar

from iotcad.errors import closed_on_error
from iotcad.ingest.files import words
from iotcad.ingest.files.forms import header
from iotcad.ingest.files.forms.header import CellKind
from iotcad.ingest.files.options import Options, matches_any
from iotcad.ingest.files.report import quoted
from iotcad.ingest.files.table import CHUNK_CELLS, MAX_COLUMNS, Column, NoTableError, Table
from iotcad.ingest.units import parse as parse_unit

HEAD_ROWS = 500  # in which the data has to begin
HEAD_SIZE = 1 << 21  # characters or cells, which is reached before HEAD_ROWS in a very wide table
CHUNK_CHARACTERS = 1 << 24
WIDER_RUN = 3  # rows in a run with the same number of cells too many, which show that a column was added

_POINT = re.compile(r"(?:^|,)[-+]?\d+\.\d+(?:,|$)")
_DECIMAL_COMMA = re.compile(r"(?:^|,)[-+]?\d+,\d+(?:,|$)")
_THOUSANDS = re.compile(r"(?:^|,)[-+]?(?:[1-9],\d{3}|\d{1,3},0\d\d)(?:\.\d+)?(?:,|$)")

CellRow = tuple[int, list[str]]  # its line's number, and its cells
Content = TypeVar("Content", bound=Sized)


def first(items: Iterator[tuple[int, Content]]) -> Iterator[tuple[int, Content]]:
    size = 0
    for count, item in enumerate(items, 1):
        yield item
        size += len(item[1]) + (sum(map(len, item[1])) if isinstance(item[1], list) else 0)
        if count >= HEAD_ROWS or size >= HEAD_SIZE:
            return


def fill(table: Table, rows: Iterator[CellRow], options: Options) -> Table:
    with closed_on_error(table):
        head = list(first(row for row in rows if any(map(str.strip, row[1]))))
        if any(len(cells) > MAX_COLUMNS for _, cells in head):
            raise table.error(f"it has more than {MAX_COLUMNS:,} columns, which is the limit")
        start = header.data_start([cells for _, cells in head], options)
        if start is None:
            why = f"its first {HEAD_ROWS} lines hold" if len(head) >= HEAD_ROWS else "it holds"
            raise table.error(f"{why} no rows of readings" if head else "it is empty", NoTableError)
        above, data = [cells for _, cells in head[:start]], [cells for _, cells in head[start:]]
        if table.separator == " ":
            above = [cells[1:] if cells[0] == "#" and cells[1:] else cells for cells in above]
        found = header.read(above, data, options)
        table.above = [" ".join(cells).strip() for place, cells in enumerate(above) if place != found.row]
        if table.above:
            line = head[1 if found.row == 0 else 0][0]
            table.report.skip("lines of titles or units", len(table.above), table.place(line))
        columns = _columns(table, _aligned(found, data, table, options))
        names = [] if found.row is None else above[found.row]
        _append_rows(table, chain(head[start:], rows), columns, names, options)
    return table


def _aligned(found: header.Header, data: list[list[str]], table: Table, options: Options) -> header.Header:
    """Pads a header that is shorter than the rows, as when it has no name for the time or the index."""
    widths = Counter(map(_width, data))
    width, names, units = widths.most_common(1)[0][0], found.names, found.units
    if found.row is None:
        table.report.assume("no row names the columns, so they are numbered")
        width = width if table.separator == " " else max(widths)
        return header.Header(None, [""] * width, [])
    if width <= len(names):
        # The separator at the end of a header leaves an empty name, which hides that the time has none.
        named = _width(names)
        if width != named + 1 or not _lacks_time_name(names[:named], data, options):
            return found
        return _with_unnamed_time(found._replace(names=names[:named]), table)
    if table.separator is None:
        return found._replace(names=names + [""] * (max(widths) - len(names)))
    row = next(row for row in data if len(row) >= width)
    timed = [place for place, cell in enumerate(row) if header.kind(cell, options) is CellKind.TIME]
    counts = all(later[0].strip() == str(count) for count, later in enumerate(data, 1))
    times_named = sum(map(words.tells_time, names))
    if len(timed) > 1 and timed[1] == timed[0] + 1 and (table.separator == " " or times_named == 1):
        gap = timed[1]  # date and time under one name
    elif counts and len(data) > 1 and not _names_counter(names[0]):
        gap = 0  # as R writes the names of rows
    elif _lacks_time_name(names, data, options):
        return _with_unnamed_time(found, table) if width == len(names) + 1 else found
    else:
        gap = None
    if gap is not None and width == len(names) + 1:
        return header.Header(found.row, [*names[:gap], "", *names[gap:]], [*units[:gap], "", *units[gap:]])
    if gap is None and _ends_unnamed([row for row in data if _width(row) == width], len(names), table, options):
        return found._replace(names=names + [""] * (width - len(names)))
    return found


def _lacks_time_name(names: list[str], data: list[list[str]], options: Options) -> bool:
    """Whether the rows begin with a time, all are longer than the names, and no name suits a time."""
    if not names[0] or len(names) in map(_width, data) or header.kind(data[0][0], options) is not CellKind.TIME:
        return False
    if matches_any(names[0], (options.time_column or "",)):
        return False
    unit = words.unit_in(names[0])
    if unit and parse_unit(unit).quantity in ("temperature", "pressure", "power", "flow", "percentage"):
        return True
    return not (any(map(words.tells_time, names)) or words.MOMENT.search(" ".join(words.words(names[0]))))


def _with_unnamed_time(found: header.Header, table: Table) -> header.Header:
    table.report.assume(
        f"the times have no name in the header, so {quoted(found.names[0])} is a sensor (--time-column)"
    )
    return header.Header(found.row, ["", *found.names], ["", *found.units])


def _width(cells: list[str]) -> int:
    return max(place + 1 for place, cell in enumerate(cells) if cell.strip())


def _names_counter(name: str) -> bool:
    return name == "#" or (len(name) > 1 and words.whole(name) in words.COUNTER_NAMES)


def _ends_unnamed(wide: list[list[str]], named: int, table: Table, options: Options) -> bool:
    """Whether these rows have more columns at their end, rather than a separator inside a text or a number."""
    if table.separator == " " or any(header.kind(row[named - 1], options) is CellKind.TEXT for row in wide):
        return False
    if any(header.kind(cell, options) is CellKind.TIME for row in wide for cell in row[named:]):
        return False  # two rows that ran together
    if table.separator == ",":
        texts = [",".join(map(str.strip, row)) for row in wide]
        if not any(_POINT.search(text) for text in texts) and all(_DECIMAL_COMMA.search(text) for text in texts):
            return False
        if all(_THOUSANDS.search(text) for text in texts):
            return False
    table.report.assume(f"the header names only the first {named} columns, so the others are numbered")
    return True


def _columns(table: Table, found: header.Header, start: int = 0) -> list[Column]:
    columns, taken = [], Counter(found.names)
    for place, given in enumerate(found.names[start:], start):
        unit = found.units[place] if place < len(found.units) and found.units[place].strip("-") else None
        name = given or f"column {place + 1}"
        if taken[given] > 1 and given:
            name = f"{given} ({unit})" if unit and found.units.count(unit) == 1 else given
        while table.column(name) in columns:
            name = f"{name} (column {place + 1})"
        column = table.column(name)
        column.unit, column.named = unit or column.unit, bool(given)
        columns.append(column)
    return columns


def _append_rows(
    table: Table, rows: Iterable[CellRow], columns: list[Column], names: list[str], options: Options
) -> None:
    # A later row that holds the time column's name is a header again: files were joined, or a new table begins.
    marker = next((name for name in names if words.tells_time(name)), names[-1] if any(names[-1:]) else None)
    lines: list[int] = []
    block: list[str] = []  # row after row; a list for each would keep the garbage collector busy
    width, misfits = len(columns), 0

    def flush() -> None:
        if block:
            table.append(lines[:], {column: block[place::width] for place, column in enumerate(columns)})
        lines.clear()
        block.clear()

    def skip(odd: list[CellRow]) -> None:
        nonlocal misfits
        for line, cells in odd:
            misfits += 1
            where = f"{table.place(line)} has {len(cells)} for {width} names: {quoted(' '.join(cells))}"
            table.report.skip("rows whose cells do not match the header", 1, where)
        odd.clear()

    wider: list[CellRow] = []  # a run of rows with the same number of cells too many
    wider_after = 0  # the rows taken before it
    for line, cells in rows:
        if len(cells) != width or marker in cells or cells[0][:1] == "#":
            timed = any(header.kind(cell, options) is CellKind.TIME for cell in cells[: header.TESTED_COLUMNS])
            if not any(map(str.strip, cells)):
                continue
            if not timed and marker in cells:
                table.report.skip("repeated headers", 1, table.place(line))
                if cells != names:
                    flush()
                    skip(wider)
                    names = cells
                    columns = _columns(table, header.Header(0, [words.tidy(cell) for cell in cells], []))
                    width = len(columns)
                continue
            if not timed and cells[0].startswith(("#", "```")):
                table.report.skip("comments", 1, table.place(line))
                continue
            if len(cells) < width and table.separator == " ":
                skip([(line, cells)])
                continue
            if any(map(str.strip, cells[width:])):
                taken = table.report.rows + len(lines)
                if wider and (taken != wider_after or len(cells) != len(wider[0][1])):
                    skip(wider)
                wider.append((line, cells))
                wider_after, run = taken, [each for _, each in wider]
                if len(run) < WIDER_RUN:
                    continue
                if not (taken and len(cells) <= MAX_COLUMNS and _ends_unnamed(run, width, table, options)):
                    skip(wider)
                    continue
                flush()
                columns += _columns(table, header.Header(0, [""] * max(map(_width, run)), []), width)
                width = len(columns)
                lines += [number for number, _ in wider[:-1]]
                block += chain.from_iterable(each[:width] for each in run[:-1])
                wider.clear()
            if len(cells) < width and timed and table.separator:
                table.report.assume("rows with fewer cells than the header lack their last ones")
            cells = cells[:width] + [""] * (width - len(cells))
        lines.append(line)
        block += cells
        if len(block) >= CHUNK_CELLS or (len(lines) % 64 == 0 and sum(map(len, cells)) * len(lines) > CHUNK_CHARACTERS):
            flush()
    flush()
    skip(wider)
    if misfits > table.report.rows:
        where = table.report.skipped["rows whose cells do not match the header"].first
        raise table.error(
            f"most rows do not have one cell for each name; {where}. "
            "Quote numbers that have a decimal comma, or give the right --separator"
        )
