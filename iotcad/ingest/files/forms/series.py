"""A long table, for the forms that state each reading's time, sensor and unit themselves."""

from collections.abc import Iterator
from itertools import islice

from iotcad.errors import closed_on_error
from iotcad.ingest.files.table import CHUNK_CELLS, Table

ReadingRow = tuple[int, str, str, str, str]  # its line, time, sensor, value and unit


def fill(table: Table, rows: Iterator[ReadingRow]) -> Table:
    with closed_on_error(table):
        columns = [table.column(name) for name in ("time", "sensor", "value", "unit")]
        while block := list(islice(rows, CHUNK_CELLS // len(columns))):
            lines, *cells = zip(*block, strict=True)
            table.append(list(lines), dict(zip(columns, cells, strict=True)))
    return table
