"""The one time grid, for live and replayed readings alike.

The row labelled t, a multiple of the period since 1970, averages the readings in (t - period, t]. It is NaN where
there were none: a held value would pass for a fresh one. Rows are numbered in whole microseconds, because in floating
point a reading at 0.3 s falls outside the row (0.2, 0.3]. `iotcad.averaging` has the average that suits each role.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from iotcad.averaging import Sums, is_plain
from iotcad.detect.records import History, Role
from iotcad.errors import IotcadError

LONGEST_GAP = 10  # rows; a longer silence of every sensor is an outage, and is jumped rather than stepped through
MAX_CELLS = 100_000_000  # in one History: 800 MB
_BLOCK_CELLS = 1 << 20  # averaged at a time, which bounds memory however wide the grid is
_MAX_PENDING = 1 << 18  # readings held one by one before they are summed per row and sensor

# Gives the role of each column, or none at all. It is asked for each row, because a training may infer a role.
ColumnRoles = Callable[[], Sequence[Role | None]]


class ReadingArrays(NamedTuple):
    """Readings as three arrays of shape (readings,)."""

    times: np.ndarray  # float64, seconds since 1970
    sensors: np.ndarray  # integers: each reading's column
    values: np.ndarray  # float64


class Row(NamedTuple):
    time: float
    values: np.ndarray  # (sensors,)


def row_time(time: float, period: float) -> float:
    """The label of the row that a reading at `time` belongs to."""
    return float(_labels(_numbers(time, period), period))


class Grid:
    """Collects readings in any order, and hands out each row once, when it is closed."""

    def __init__(
        self,
        period: float,
        sensors: int,
        after: float | None = None,
        longest_gap: int = LONGEST_GAP,
        roles: ColumnRoles = tuple,
    ):
        """Rows up to the time `after` count as closed already. Without it the grid starts at its first reading."""
        self.period = period
        self.sensors = sensors
        self._longest_gap = longest_gap
        self._roles = roles
        self._closed = None if after is None else self._ended_by(after)
        self._pending: list[Sums] = []
        self._unsummed = 0

    @property
    def closed_until(self) -> float | None:
        return None if self._closed is None else float(_labels(self._closed, self.period))

    def add(self, times: ArrayLike, sensors: ArrayLike, values: ArrayLike) -> None:
        """Takes readings, as three arrays of one length. Ignores those that are not finite or in a closed row."""
        sums = Sums.of(*_finite(times, sensors, values, self.period))
        if self._closed is not None:
            sums = sums.take(sums.rows > self._closed)
        self._pending.append(sums)
        self._unsummed += len(sums.rows)
        if self._unsummed > _MAX_PENDING or len(self._pending) > 1024:
            self._pending, self._unsummed = [self._gather().summed()], 0

    def rearrange(self, former: Sequence[int | None]) -> None:
        """Adds, removes or reorders sensors. `former` gives each new column's old number, or None for a new sensor."""
        moves = np.full(self.sensors, -1)
        for new, old in enumerate(former):
            if old is not None:
                moves[old] = new
        sums = self._gather()
        sums = sums._replace(columns=moves[sums.columns])
        self._pending, self.sensors = [sums.take(sums.columns >= 0)], len(former)

    def close(self, until: float) -> Iterator[Row]:
        """Closes the rows labelled up to `until`, at once, and returns them in order.

        Rows without a reading come too, unless there are more than `longest_gap` of them in a run.
        """
        last, before = self._ended_by(until), self._closed
        if before is not None and last <= before:
            return iter(())
        sums = self._gather()
        due = sums.rows <= last
        self._pending, self._closed, self._unsummed = [sums.take(~due)], last, 0
        return self._rows(sums.take(due).summed(), before, last, self.sensors)

    def _rows(self, sums: Sums, before: int | None, last: int, width: int) -> Iterator[Row]:
        while len(sums.rows):
            roles = self._roles()
            for number, values in _values(sums, width, roles):
                yield from self._empty(before, number, width)
                yield Row(float(_labels(number, self.period)), values)
                before = number
                if self._roles() != roles:
                    break
            sums = sums.take(sums.rows > number)
        yield from self._empty(before, last + 1, width)

    def _empty(self, before: int | None, after: int, width: int) -> Iterator[Row]:
        if before is not None and after - before - 1 <= self._longest_gap:
            for number in range(before + 1, after):
                yield Row(float(_labels(number, self.period)), np.full(width, np.nan))

    def _ended_by(self, time: float) -> int:
        return round(time * 1e6) // _microseconds(self.period)

    def _gather(self) -> Sums:
        return Sums.joined(self._pending)


def rows(
    batches: Iterable[ReadingArrays],
    period: float,
    sensors: int,
    longest_gap: int = LONGEST_GAP,
    roles: ColumnRoles = tuple,
) -> Iterator[Row]:
    """The rows of readings that come in time order. How they are cut into batches makes no difference."""
    grid, newest = Grid(period, sensors, longest_gap=longest_gap, roles=roles), None
    for batch in batches:
        if len(batch.times):
            grid.add(*batch)
            newest = row_time(batch.times[-1], period)
            yield from grid.close(newest - period / 2)
    if newest is not None:
        yield from grid.close(newest)


def history(
    batches: Iterable[ReadingArrays],
    sensors: Sequence[str],
    period: float,
    start: float,
    end: float,
    roles: Sequence[Role | None] = (),
) -> History:
    """Every row from the one that holds `start` to the one that holds `end`, from readings in any order."""
    first, last = int(_numbers(start, period)), int(_numbers(end, period))
    shape = (max(last - first + 1, 0), len(sensors))
    if shape[0] * max(shape[1], 1) > MAX_CELLS:
        raise IotcadError(
            f"{shape[0]:,} rows of {period:g} s for {shape[1]} sensors are over the limit of {MAX_CELLS:,} values; "
            "choose a longer period or a shorter stretch of time"
        )
    totals, counts = np.zeros(shape), np.zeros(shape, np.int32)
    is_special = np.array([not is_plain(role) for role in roles or [None] * len(sensors)], bool)
    special: list[Sums] = []
    for batch in batches:
        numbers, columns, times, values = _finite(*batch, period)
        inside = (numbers >= first) & (numbers <= last)
        cells = (numbers[inside] - first) * shape[1] + columns[inside]
        with np.errstate(over="ignore", invalid="ignore"):
            np.add.at(totals.reshape(-1), cells, values[inside])
        np.add.at(counts.reshape(-1), cells, np.int32(1))
        chosen = inside & is_special[columns]
        special.append(Sums.of(numbers[chosen], columns[chosen], times[chosen], values[chosen]).summed())
    with np.errstate(invalid="ignore"):
        totals /= counts
    totals[np.isinf(totals)] = np.nan
    sums = Sums.joined(special).summed()
    totals[sums.rows - first, sums.columns] = sums.values(roles)
    return History(_labels(np.arange(first, first + shape[0]), period), tuple(sensors), totals)


def _values(sums: Sums, width: int, roles: Sequence[Role | None]) -> Iterator[tuple[int, np.ndarray]]:
    """The number and the (width,) values of each row that has a reading."""
    numbers, positions = np.unique(sums.rows, return_inverse=True)
    values = sums.values(roles)
    height = max(_BLOCK_CELLS // max(width, 1), 1)
    for top in range(0, len(numbers), height):
        part = slice(*np.searchsorted(positions, [top, top + height]))
        block = np.full((min(height, len(numbers) - top), width), np.nan)
        block[positions[part] - top, sums.columns[part]] = values[part]
        yield from zip(numbers[top : top + height].tolist(), block, strict=True)


def _finite(times: ArrayLike, sensors: ArrayLike, values: ArrayLike, period: float) -> tuple[np.ndarray, ...]:
    """The row numbers, columns, times and values of the readings that can be used."""
    times, values = np.asarray(times, float), np.asarray(values, float)
    valid = (np.abs(times) < 1e12) & np.isfinite(values)  # later times overflow as microseconds
    return _numbers(times[valid], period), np.asarray(sensors, np.int64)[valid], times[valid], values[valid]


def _microseconds(period: float) -> int:
    return max(round(period * 1e6), 1)


def _numbers(times: float | np.ndarray, period: float) -> np.ndarray:
    return -(-np.rint(np.multiply(times, 1e6)).astype(np.int64) // _microseconds(period))


def _labels(numbers: int | np.ndarray, period: float) -> np.ndarray:
    return np.multiply(numbers, _microseconds(period)) / 1e6
