"""Tables as text: finds the separator, and splits the lines."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice
from typing import IO

from iotcad.errors import IotcadError
from iotcad.ingest.files.forms import header, rows
from iotcad.ingest.files.forms.text import Text
from iotcad.ingest.files.options import Options
from iotcad.ingest.files.table import Table

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".log")
MAX_LINE = 1 << 20  # characters
MAX_CELL_LINES = 20  # that one quoted cell may span; beyond that the quote is a stray one
_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}  # the earlier wins a tie

_PADDING = re.compile(r'(?<!\0)(?:\0++(?=[,;\t|"])|\0{1,7}(?=\n))')  # after a text of fixed width
_WRAPPED = re.compile(r'"(?=.*[,;\t])(?![\d.,]*"$)(?:[^"]|"")*+"')

NumberedLine = tuple[int, str]


def matches(head: str) -> bool:
    return True


def table(text: Text, name: str, options: Options) -> Table:
    return fill(Table(name, "text"), read_lines(text.stream, name), options)


def fill(table: Table, lines: Iterator[NumberedLine], options: Options) -> Table:
    head = list(rows.first(lines))
    declared = re.fullmatch(r'"?sep=(.)"?[,;\s]*', head[0][1], re.IGNORECASE) if head else None
    if declared:
        del head[0]
    if head and all(_WRAPPED.fullmatch(line) for _, line in head[len(head) // 2 :]):
        head, lines = list(_unwrapped(head)), _unwrapped(lines)
    table.separator = options.separator or (declared and declared[1].strip('"')) or _separator(head, options)
    table.report.form += f" separated by {_NAMES.get(table.separator, repr(table.separator))}"
    return rows.fill(table, split(chain(head, lines), table.separator), options)


def _unwrapped(lines: Iterable[NumberedLine]) -> Iterator[NumberedLine]:
    """A spreadsheet that took each line for one cell saves it in quotes."""
    for number, line in lines:
        yield number, line[1:-1].replace('""', '"') if _WRAPPED.fullmatch(line) else line


def read_lines(text: IO[str], name: str) -> Iterator[NumberedLine]:
    """Lines that are not blank. One that was never finished ends in a mark, so that half a number is no number."""
    for number, line in enumerate(iter(partial(text.readline, MAX_LINE), ""), 1):
        if len(line) >= MAX_LINE:
            raise IotcadError(f"{name}: line {number} is longer than the limit of {MAX_LINE:,} characters")
        if "\0" in line:  # a memory card that lost power holds zeros where the rest of a row should be
            *cut, line = re.split("\0+", _PADDING.sub("", line))
            yield from ((number, part + "\ufffd") for part in cut if part)
        if line := line.strip("\n\x1a\ufeff"):
            yield number, line


def _separator(head: list[NumberedLine], options: Options) -> str:
    """The one that leaves the most characters in cells that are numbers or times."""
    body = head[len(head) // 2 :]
    body = body[:: len(body) // 20 + 1]

    def score(mark: str) -> float:
        found = [cells[:50] for _, cells in split(body, mark) if len(cells) > 1]
        typed = sum(
            len(cell.strip()) for cells in found for cell in cells if header.kind(cell, options) in header.TYPED
        )
        return typed / 1.5 if mark == " " else typed  # spaces also occur inside cells

    best = max(_NAMES, key=score)
    if best == " ":  # these are seldom in every line by chance
        best = next((mark for mark in "\t;|" if all(mark in line for _, line in head[:1] + body) and score(mark)), best)
    return best if score(best) else max(";\t|,", key=lambda mark: sum(line.count(mark) for _, line in head))


def split(lines: Iterable[NumberedLine], separator: str) -> Iterator[rows.CellRow]:
    source, ahead = iter(lines), deque[NumberedLine]()
    plain = None if separator == " " else separator
    while item := ahead.popleft() if ahead else next(source, None):
        number, line = item
        if '"' not in line:
            yield number, line.split(plain)
            continue
        cells = _quoted(line, separator)
        if cells is None:
            ahead.extend(islice(source, MAX_CELL_LINES - len(ahead)))
            closing = next((count for count, (_, later) in enumerate(ahead, 1) if later.count('"') % 2), 0)
            rest = [later for _, later in islice(ahead, closing)]
            # Whole rows between two stray quotes are not the lines of one cell.
            if not any(later.count(separator) >= line.count(separator) > 0 for later in rest[:-1]):
                cells = _quoted(" ".join([line, *rest]), separator)
            for _ in rest if cells else ():
                ahead.popleft()
        yield number, cells or line.replace('"', "").split(plain)


def _quoted(line: str, separator: str) -> list[str] | None:
    """None if a quote is left open."""
    if separator == " ":
        line = line.strip()
    for strict in (True, False):
        try:
            return next(csv.reader((line,), delimiter=separator, skipinitialspace=True, strict=strict))
        except csv.Error as error:
            if "end of data" in str(error):
                break
    return None
