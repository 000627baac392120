"""Turns the cells that tell the time into seconds since 1970 in UTC."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from functools import partial

import numpy as np

from iotcad.errors import UsageError
from iotcad.ingest.files.options import Options
from iotcad.ingest.files.report import FileReport, quoted
from iotcad.ingest.files.table import Chunk, Column
from iotcad.ingest.files.times import stamps, zones
from iotcad.ingest.files.times.order import Dates, settle
from iotcad.ingest.files.times.stamps import DAY, Time

LATEST = 7_258_118_400  # 2200; a later time is a mistyped one

Parser = Callable[[Sequence[str]], np.ndarray]  # cells to (2, cells): seconds, and offsets as in `Time`


@dataclass(frozen=True)
class Part:
    """Columns whose cells, joined, give some of the time. A clock's parts add up."""

    columns: tuple[Column, ...]
    parse: Parser
    joint: str = " "

    def cells(self, chunk: Chunk) -> list[str]:
        if len(self.columns) == 1:
            return chunk[self.columns[0]]
        return [self.joint.join(map(str.strip, row)) for row in zip(*(chunk[c] for c in self.columns), strict=True)]


def each(parse: Callable[[str], Time]) -> Parser:
    """A parser that looks at each different cell once."""

    def parser(cells: Sequence[str]) -> np.ndarray:
        places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
        found = np.array([number for cell in places for number in parse(cell)]).reshape(-1, 2)
        return found[np.fromiter(map(places.__getitem__, cells), int, len(cells))].T

    return parser


def dated(order: str | None) -> Parser:
    """A parser of dates. Cells that are ISO 8601 in the very shape of the first go through NumPy all at once."""
    one_by_one = each(partial(stamps.stamp, order=order))

    def parser(cells: Sequence[str]) -> np.ndarray:
        first = stamps.ISO.fullmatch(cells[0]) if cells else None
        if not first:
            return one_by_one(cells)
        size, wall = len(cells[0]), first.end(1)
        letters = np.array(cells, f"U{size + 1}").view(np.uint32).reshape(len(cells), -1)
        digits = (letters >= ord("0")) & (letters <= ord("9")) & (np.arange(size + 1) < wall)
        alike = ((letters == letters[0]) | (digits & digits[0])).all(axis=1)
        try:
            moments = letters[alike, :wall].astype(np.uint8, order="C").view(f"S{wall}").astype("U").astype("M8[us]")
        except ValueError:
            return one_by_one(cells)
        model = stamps.stamp(cells[0])
        if np.isnan(model.seconds):
            return one_by_one(cells)
        found = np.full((2, len(cells)), model.offset)
        found[0, alike] = moments.ravel().astype(np.int64) / 1e6
        found[:, ~alike] = one_by_one([cells[row] for row in np.flatnonzero(~alike).tolist()])
        return found

    return parser


def counted(parse: Callable[[Sequence[str]], np.ndarray], offset: float = np.nan) -> Parser:
    return lambda cells: np.stack([parse(cells), np.full(len(cells), offset)])


@dataclass
class TimeFormat:
    parts: list[Part]
    how: str
    report: FileReport
    given: tzinfo | None = None  # by --timezone
    stated: tzinfo | None = None  # above the data
    start: float | None = None  # what the parts are counted from; None: 1970
    wraps: bool = False  # a time of day alone, which begins again at midnight
    hourly: bool = False  # all times are whole hours
    backwards: bool = False  # the newest row comes first
    _rows: int = 0
    _last: float = np.nan
    _folds: dict[tuple[int, float], tuple[float, bool]] = field(default_factory=dict)

    @property
    def columns(self) -> list[Column]:
        return [column for part in self.parts for column in part.columns]

    def rewind(self) -> None:
        self._rows, self._last, self._folds = 0, np.nan, {}

    def times(self, chunk: Chunk, keys: np.ndarray | None = None) -> np.ndarray:
        """Shape (rows,), NaN where unreadable, for one chunk after another. `keys` tells whose each row is."""
        size = len(chunk.lines)
        walls, offsets = np.zeros(size), np.full(size, np.nan)
        for part in self.parts:
            seconds, stated = part.parse(part.cells(chunk))
            walls, offsets = walls + seconds, np.fmax(offsets, stated)
        if not self.parts:
            walls, offsets, self._rows = walls + np.arange(size) + self._rows, np.zeros(size), self._rows + size
        if self.wraps:
            walls = self._unwrapped(walls)
        walls = walls + (self.start or 0)
        walls[~((walls >= 0) & (walls < LATEST))] = np.nan
        local = ~np.isfinite(offsets) & ~np.isnan(walls)
        if local.any():
            unknown = np.flatnonzero(local & np.isinf(offsets))
            if len(unknown) and not (self.stated or self.given):
                cell = " ".join(part.cells(chunk)[unknown[0]] for part in self.parts)
                raise UsageError(
                    f"{self.report.name}: the zone in {quoted(cell)} is unknown or stands for several; "
                    "give --timezone, such as America/Chicago"
                )
            offsets[local] = self._offsets(walls[local], np.zeros(local.sum(), int) if keys is None else keys[local])
        return np.round(walls - offsets, 3)

    def _offsets(self, walls: np.ndarray, keys: np.ndarray) -> np.ndarray:
        zone = self.stated or self.given or UTC
        if self.stated:
            self.report.zone = f"{zone}, as the file states" + (", in spite of --timezone" if self.given else "")
        else:
            self.report.zone = str(zone)
        if not (self.stated or self.given):
            self.report.assume("times without a zone are UTC (--timezone)")
        first, second = zones.offsets(zone, walls)
        if (first < second).any():
            self.report.assume(f"some times do not exist in {zone}; if the logger ignores summer time, give an offset")
        # The hour that comes twice: each series is in its second pass once its clock has stepped back.
        for row in np.flatnonzero(first > second):
            key, wall = (int(keys[row]), walls[row] // (30 * DAY)), walls[row] * (-1 if self.backwards else 1)
            last, again = self._folds.get(key, (-np.inf, False))
            again = again or wall < last or (wall == last and self.hourly)
            self._folds[key] = wall, again
            first[row] = second[row] if again != self.backwards else first[row]
        return first

    def _unwrapped(self, walls: np.ndarray) -> np.ndarray:
        known = ~np.isnan(walls)
        if known.any():
            before = walls[known][0] if np.isnan(self._last) else self._last
            steps = np.diff(walls[known], prepend=before % DAY)
            walls[known] += DAY * (before // DAY + np.cumsum(steps < -DAY / 2))
            self._last = walls[known][-1]
        return walls


def wall_time(text: str, options: Options, flag: str) -> Time:
    """A time that the user typed."""
    dates = Dates()
    dates.add([text])
    found = stamps.stamp(text.strip(), settle(dates, "", options, FileReport(flag)))
    if not 0 <= found.seconds < LATEST or np.isinf(found.offset):
        raise UsageError(f"{flag}: {text!r} is not a time; write it like 2026-03-01 14:30 or 2026-03-01T14:30Z")
    return found


def parse_time(text: str, options: Options, flag: str = "the time") -> float:
    """Seconds since 1970. Without a zone of its own, the text is in that of --timezone, or else in UTC."""
    if text.strip().replace(".", "", 1).isdecimal() and 6e8 < float(text) < LATEST and not stamps.is_stamp(text):
        return float(text)
    seconds, offset = wall_time(text, options, flag)
    if np.isnan(offset):
        offset = zones.offsets(zones.named(options.timezone or "UTC"), np.array([seconds]))[0, 0]
    return float(seconds - offset)
