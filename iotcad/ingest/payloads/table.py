"""CSV, a line at a time."""

import csv
import math
import re
from collections.abc import Sequence
from itertools import islice, pairwise

from iotcad.ingest.payloads import times
from iotcad.ingest.payloads.values import MAX_FIELDS, Record, Rejected, Stated, number, with_point

_NEW_WIDTH_AFTER = 3  # rows in a run of another width, after which a table with no header takes that width
# A subset of `values.UNIT`, since pH, RH, min and the like are also the names of columns.
_UNIT_CELL = re.compile(
    r"(?=..)(?:[º*]\s?[CF]?|deg[CF]?|[hkM]?Pa|m?bar|psi|pp[mb]|lu?x|[mk]?(?:V|A|Wh?)|Hz|dB[Am]?|[cmk]m|rpm)"
)
_SIGN_NAMES = ("sign", "+/-", "±", "polarity", "vorzeichen")
_UNIT_AFTER = re.compile(rf"{_UNIT_CELL.pattern}|°[CF]|[mk]?g|lbs?|oz")
_TIME_NAME = re.compile(r"time|stamp|dat[eu]|zeit|utc|\b(?:ts|t)\b|(?:ed|\b|_)at$|ed$", re.IGNORECASE)
_WEIGHT = re.compile(r"[\d.]+ *(?:[mk]?g|lbs?|oz|t|k?N)\b", re.IGNORECASE)


class DelimitedRows:
    """Names come from `columns`, else from the last line of text before the numbers, else they are col1, col2..."""

    def __init__(self, columns: Sequence[str] = (), separator: str | None = None, header: Sequence[str] = ()) -> None:
        self.header = list(header)
        self._columns = list(columns)
        self._separator = separator
        self._candidates: dict[int, list[str]] = {}  # by width: lines of text since the last row
        self._width = 0
        self._other_widths = 0
        self._signs: set[int] = set()  # columns that have held a +
        self._unsigned: list[float | None] = []  # the last row without a lone + or -

    @property
    def has_width(self) -> bool:
        """Rows have several columns, so a lone number is the end of a torn one."""
        return bool(self.header or self._width > 1 or self._candidates)

    @property
    def has_rows(self) -> bool:
        return self._width > 1

    def first_name(self, width: int) -> str:
        """The name that the first cell of a row of this width would get from a header."""
        names = self._candidates.get(width, self.header)
        return names[0] if len(names) == width else ""

    def parse(self, line: str) -> Record | None:
        """None for a line of names, or of separators alone."""
        cells = self._cells(line)
        if not any(cells):
            return None
        values = [number(cell) for cell in cells]
        if all(value is None or math.isnan(value) for value in values) and not self._is_empty_row(cells, values):
            self._read_names(cells)
            return None
        if self._candidates:
            widths = len(cells), len(cells) - (not cells[-1])  # rows often end in a separator
            self.header = next((self._candidates[each] for each in widths if each in self._candidates), self.header)
        names = self._columns or self.header or self._numbered(cells)
        if names is self.header and not names[-1] and _lacks_time_name(names, cells):
            names = ["timestamp", *names[:-1]]
        while len(cells) > len(names) and not cells[-1]:
            cells.pop()
        if len(cells) != len(names):
            raise Rejected("the wrong number of columns")
        if cells[0] == "OL":
            raise Rejected("a scale's overload")
        self._candidates.clear()
        self._width = len(cells)
        if "-" in cells or "+" in cells:
            self._join_signs(cells, values, names)
        else:
            self._unsigned = values
        fields: dict[str, object] = {
            name: cell for name, cell in zip(names, cells, strict=True) if name not in ("", "_")
        }
        if None in values and not (self._columns or self.header):
            for name, (cell, following) in zip(names, pairwise(cells), strict=False):
                if cell[-1:].isdigit() and _UNIT_AFTER.fullmatch(following):
                    fields[name] = Stated(cell, following)
        return Record(fields)

    def _join_signs(self, cells: list[str], values: list[float | None], names: list[str]) -> None:
        """Moves a lone sign to the number in the next cell. Elsewhere a lone - stands for no reading."""
        for place, (cell, following) in enumerate(pairwise(cells[:])):
            if cell == "+":
                self._signs.add(place)
            if cell in ("+", "-") and re.match(r"[\d.]", following) and self._is_sign(place, cells, values, names):
                cells[place : place + 2] = "sign", cell + following

    def _is_sign(self, place: int, cells: list[str], values: list[float | None], names: list[str]) -> bool:
        if place in self._signs or names[place].lower() in _SIGN_NAMES:
            return True
        if any(value is not None and not math.isnan(value) for value in self._unsigned[place : place + 1]):
            return False
        if self._columns or self.header:
            return names[place] in ("", "_") and _WEIGHT.search(" ".join(cells[place + 1 : place + 3])) is not None
        if _WEIGHT.match(" ".join(cells[place + 1 : place + 3])):
            return True
        if len(list(islice((value for value in values if value is not None and not math.isnan(value)), 2))) > 1:
            return False
        if any(cell.isalpha() and value is None for cell, value in zip(cells, values, strict=True)):
            return True
        raise Rejected("a - that may be a sign or a gap (set columns, and call a sign's column sign)")

    def _cells(self, line: str) -> list[str]:
        separator = self._separator or next((mark for mark in "\t;|," if mark in line), None)
        if separator is None:
            cells = line.split()
            cells = cells if all(number(cell) is not None for cell in cells) and number(line) is None else [line]
        elif '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=separator != " "))
            except (csv.Error, ValueError):
                raise Rejected("not a row of CSV") from None
        else:
            cells = line.split(separator)
        if len(cells) > MAX_FIELDS:
            raise Rejected(f"more than {MAX_FIELDS} fields")
        return [with_point(cell).strip() if "," in cell else cell.strip() for cell in cells]

    @staticmethod
    def _is_empty_row(cells: list[str], values: list[float | None]) -> bool:
        """Nothing but gaps, perhaps beside a time."""
        return all(value is not None or cell[:1].isdigit() for cell, value in zip(cells, values, strict=True))

    def _read_names(self, cells: list[str]) -> None:
        if cells == self.header:
            self._candidates.pop(len(cells), None)  # a banner before it
            return
        named = [cell for cell in cells if cell]
        # Among rows, a line of text is a message such as "error, retrying", unless it has a name of the header's.
        message = len(cells) == self._width and not {*map(str.lower, named)} & {*map(str.lower, self.header)}
        title = len(named) < 2 and bool(cells[0])
        replaces_header = self._candidates and self.header
        if title or (message and not replaces_header) or not all(map(str.isprintable, cells)):
            raise Rejected("no number in it")
        if len(set(named)) < len(named):
            if len(cells) in self._candidates:
                return  # a row of units under the names
            raise Rejected("a header with the same name twice")
        if len(self._candidates) > 8:
            self._candidates.clear()
        under_names = len(cells) in self._candidates and (not cells[0] or any(_is_unit(cell) for cell in cells))
        if not under_names:
            self._candidates[len(cells)] = [cells[0] or "timestamp", *cells[1:]]  # as pandas writes its index

    def _numbered(self, cells: list[str]) -> list[str]:
        """A torn line is short, and would move every value into the wrong column."""
        if re.search('["{}]', "".join(cells)):  # the end of a torn line of JSON
            raise Rejected("not a row of CSV")
        width = len(cells)
        self._other_widths = 0 if width == self._width else self._other_widths + 1
        if not (self._width or (width == 1 and self._candidates)) or self._other_widths >= _NEW_WIDTH_AFTER:
            self._width = width
        return ["value"] if self._width == 1 else [f"col{column}" for column in range(1, self._width + 1)]


def _lacks_time_name(names: list[str], cells: list[str]) -> bool:
    """Whether a header that ends in a separator has no name for the time with which this row begins."""
    filled = len(cells) >= len(names) and cells[len(names) - 1] != ""
    return filled and bool(times.DATED.match(cells[0])) and not _TIME_NAME.search(names[0])


def _is_unit(cell: str) -> bool:
    return cell[:1] in ("°", "%", "[", "(") or _UNIT_CELL.fullmatch(cell) is not None
