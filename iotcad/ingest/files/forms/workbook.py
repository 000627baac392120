"""Excel workbooks: a table for each visible sheet."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from itertools import chain
from typing import IO, Any

from iotcad.errors import IotcadError, UsageError
from iotcad.ingest.files.forms import delimited, rows
from iotcad.ingest.files.options import Options
from iotcad.ingest.files.table import NoTableError, Table

MAX_PART = 1 << 27  # bytes, unpacked, of a part that is not a sheet: openpyxl holds those in memory
MAX_ROWS = 1 << 20  # Excel's own limit


def tables(stream: IO[bytes], archive: zipfile.ZipFile, name: str, options: Options) -> Iterator[Table]:
    import openpyxl

    if any(part.file_size > MAX_PART and "worksheets/" not in part.filename for part in archive.infolist()):
        raise IotcadError(f"{name}: its texts are over the limit of {MAX_PART >> 20} MB; save it as CSV")
    with _errors_explained(name), warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
    if options.sheet is None:
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    elif not (sheets := [sheet for sheet in book.worksheets if sheet.title.casefold() == options.sheet.casefold()]):
        raise UsageError(f"--sheet: {name} has no sheet {options.sheet!r}, only {', '.join(book.sheetnames)}")
    for sheet in sheets:
        table = Table(name, "workbook", sheet.title)
        try:
            with warnings.catch_warnings(action="ignore"):
                _fill(table, _rows(sheet, name), options)
        except NoTableError:
            table = Table(name, "workbook", sheet.title)
        yield table


def _fill(table: Table, found: Iterator[rows.CellRow], options: Options) -> None:
    head = list(rows.first(found))
    body = [cells for _, cells in head[len(head) // 2 :]]
    if body and all(not any(cells[1:]) and re.search(r"\d.*[,;\t]", cells[0]) for cells in body):
        delimited.fill(table, ((line, cells[0]) for line, cells in chain(head, found) if cells[0]), options)
    else:
        rows.fill(table, chain(head, found), options)


def _rows(sheet: Any, name: str) -> Iterator[rows.CellRow]:
    with _errors_explained(name):
        sheet.reset_dimensions()  # many programs write wrong ones
        for line, cells in zip(range(1, MAX_ROWS + 1), sheet.iter_rows(values_only=True), strict=False):
            if cells:
                yield line, [_text(cell) for cell in cells]


def _text(cell: object) -> str:
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if cell is None else str(cell)


@contextmanager
def _errors_explained(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # openpyxl lets through whatever its XML and ZIP parsers raise
        raise IotcadError(f"{name}: the workbook cannot be read ({type(error).__name__}); save it as CSV") from None
