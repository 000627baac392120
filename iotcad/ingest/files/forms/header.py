"""Finds where the data begins, and makes names and units of the rows above it."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

from iotcad.ingest.files import words
from iotcad.ingest.files.numbers import number
from iotcad.ingest.files.options import Options
from iotcad.ingest.files.times.stamps import is_time

NEAR = 3  # rows from the names, within which a row may add to them or give their units
SUMMARY_ROWS = 5  # up to so many data-like rows above the header are a summary; more are data
TESTED_COLUMNS = 200  # columns that are enough to tell data from titles


class CellKind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    TIME = auto()
    TEXT = auto()


TYPED = (CellKind.NUMBER, CellKind.TIME)


class Header(NamedTuple):
    row: int | None  # the one with the names
    names: list[str]  # empty where there is none
    units: list[str]


def kind(cell: str, options: Options) -> CellKind:
    if found := number(cell):
        return CellKind.EMPTY if math.isnan(found.value) else CellKind.NUMBER
    return CellKind.TIME if is_time(cell, options.time_format) else CellKind.TEXT


def data_start(rows: Sequence[list[str]], options: Options) -> int | None:
    """The first row that looks like the bulk of the later ones."""
    kinds = [dict(enumerate(kind(cell, options) for cell in row[:TESTED_COLUMNS])) for row in rows]
    kinds = kinds[: _second_table(rows, kinds)]
    typed = [row for row in kinds if any(each in TYPED for each in row.values())]
    timed = [row for row in typed if CellKind.TIME in row.values() and len(row) > 1]
    bulk = timed if 4 * len(timed) > len(typed) else typed
    votes = Counter((place, each) for row in bulk[len(bulk) // 2 :] for place, each in row.items())
    usual = {place: each for (place, each), _ in reversed(votes.most_common()) if each is not CellKind.EMPTY}
    usual = {place: each for place, each in usual.items() if each in TYPED}
    if not usual:
        return None
    lead = max(usual, key=lambda place: (usual[place] is CellKind.TIME, votes[place, usual[place]], -place))

    def fits(row: dict[int, CellKind]) -> bool:
        same = sum(row.get(place) is each for place, each in usual.items())
        text = sum(row.get(place) is CellKind.TEXT for place in usual)
        named = text and usual[lead] is CellKind.NUMBER  # `time,101,102` is a header
        return row.get(lead) is usual[lead] and same >= min(len(usual), 2) and same > text and not named

    def led(row: dict[int, CellKind]) -> bool:
        return row.get(lead) is usual[lead]

    start = next((place for test in (fits, led) for place, row in enumerate(kinds) if test(row)), 0)
    # A summary above the header can look like data, but no row above it names the time.
    names = next((place for place, row in enumerate(rows[: len(kinds)]) if _names_time(row[lead : lead + 1])), 0)
    if 0 < sum(map(fits, kinds[:names])) <= SUMMARY_ROWS:
        start = next((place for place in range(names + 1, len(kinds)) if fits(kinds[place])), start)
    while start and usual[lead] is CellKind.TIME and led(kinds[start - 1]):
        start -= 1
    return start


def _names_time(cells: list[str]) -> bool:
    return any(words.tells_time(cell) and not re.search(r"\d\d:\d\d", cell) for cell in cells)


def _second_table(rows: Sequence[list[str]], kinds: list[dict[int, CellKind]]) -> int | None:
    """The row where a second table begins: the time column's name comes again after some data."""
    earlier: set[str] = set()
    latest: set[str] = set()
    for place, (row, own) in enumerate(zip(rows, kinds, strict=True)):
        if CellKind.TIME not in own.values():
            names = {cell for cell in row[:TESTED_COLUMNS] if words.whole(cell) in words.TIME_NAMES}
            if names & earlier:
                return place
            latest = names or latest
        elif CellKind.NUMBER in own.values():
            earlier |= latest
    return None


def read(above: Sequence[list[str]], data: Sequence[list[str]], options: Options) -> Header:
    used = sorted({place for row in data for place, cell in enumerate(row) if cell.strip()})
    width = max(len(row) for row in [*above, *data])
    cells = [[words.tidy(cell) for cell in row] + [""] * (width - len(row)) for row in above]
    scores = {place: _score_as_names([row[each] for each in used], options) for place, row in enumerate(cells)}
    chosen = max(reversed(scores), key=scores.__getitem__, default=None)
    if chosen is None or scores[chosen] <= 0:
        return Header(None, [], [])
    names, units = cells[chosen], [""] * width
    near = [*range(chosen + 1, len(cells))[:NEAR], *range(chosen)[::-1][:NEAR]]
    for place in near:
        row = cells[place]
        filled = [row[each] for each in used if row[each]]
        if any(kind(cell, options) is CellKind.TIME for cell in filled):
            continue
        if filled and sum(map(words.is_unit, filled)) >= len(filled) * (0.3 if place == chosen + 1 else 0.6):
            units = units if any(units) else [cell.strip("()[]") for cell in row]
        elif place == chosen - 1 and _is_upper_half(row, names, used):
            names = [".".join(filter(None, halves)) for halves in zip(row, names, strict=True)]
        elif _clashes(names, used):
            joined = _joined(row, names) if place < chosen else _joined(names, row)
            names = joined if _clashes(joined, used) < _clashes(names, used) else names
    names[0] = re.sub(r"^(#+|//)\s*(?=[^\W\d])", "", names[0])
    return Header(chosen, names[: max(len(above[chosen]), *(place + 1 for place in used if names[place]), 0)], units)


def _score_as_names(cells: list[str], options: Options) -> float:
    """How much a row looks like the names of the columns; 0 if it cannot be."""
    filled = [cell for cell in cells if cell]
    if not filled:
        return 0
    kinds = Counter(kind(cell, options) for cell in filled[:TESTED_COLUMNS])
    timed = any(map(words.tells_time, filled))
    sparse = 2 * len(filled) < len(cells) or (cells[0].startswith("#") and len(filled) < 2)
    if kinds[CellKind.TIME] or (sparse and not timed):
        return 0
    units, numeric = sum(map(words.is_unit, filled)) / len(filled), kinds[CellKind.NUMBER] / kinds.total()
    return (len(filled) + len(set(filled))) / len(cells) + 0.6 * timed - 0.9 * units - 0.9 * numeric


def _clashes(names: list[str], used: list[int]) -> int:
    """Names that are missing or come twice. The first may be missing: pandas leaves its index unnamed."""
    own = [names[place] for place in used if place or names[place]]
    return len(own) - len(set(own) - {""})


def _is_upper_half(row: list[str], names: list[str], used: list[int]) -> bool:
    """Whether each name is written over two rows, with a gap above a short one. A row of groups has gaps too, but
    names each group once, and a title begins above the time."""
    measured = [place for place in used if not words.tells_time(names[place])]
    upper = [row[place] for place in measured if row[place]]
    times = [place for place in used if words.whole(names[place]) in words.TIME_NAMES] or used[:1]
    if len(upper) in (0, len(measured)) or any(row[place] for place in times):
        return False
    if not all(row[place] or names[place] for place in measured):
        return False
    spanning = any(not row[place] and names.count(names[place]) > 1 for place in measured)
    whole = [(row[place], names[place]) for place in measured]
    repeated = len(set(upper)) < len(upper) or not set(upper).isdisjoint(names)
    return len(set(whole)) == len(whole) and (repeated or (not spanning and 4 * len(upper) >= 3 * len(measured)))


def _joined(groups: list[str], names: list[str]) -> list[str]:
    """A group's name stands once, over the first of its columns."""
    spread = groups[:1]
    for cell in groups[1:]:
        spread.append(cell or spread[-1])
    return [
        ".".join(filter(None, (group if name and not words.tells_time(group) else own, name)))
        for own, group, name in zip(groups, spread, names, strict=True)
    ]
