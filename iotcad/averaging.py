"""How several readings of a sensor become one value, which depends on its role.

| role | the value |
| --- | --- |
| angle | the circular mean: the direction of the sum of the readings' unit vectors, so 355° and 5° give 0° |
| setpoint, command, state, counter | the last reading, as a mean would be a value that the point never had |
| any other | the arithmetic mean |
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from iotcad.detect.records import Role

LEAST_RESULTANT = 1e-9  # unit vectors with a shorter mean have cancelled out, and have no direction
ANGLE_DECIMALS = 9


def is_plain(role: Role | None) -> bool:
    """Whether readings in this role have an arithmetic mean."""
    return role is None or role.is_level


class Sums(NamedTuple):
    """All that any role needs to know of the readings in cells of a table. Every array is (entries,)."""

    rows: np.ndarray
    columns: np.ndarray
    counts: np.ndarray
    totals: np.ndarray
    lowest: np.ndarray
    last_times: np.ndarray
    last_values: np.ndarray
    vectors: np.ndarray  # complex: the sum of the unit vectors that the readings would be as angles in degrees

    @classmethod
    def of(cls, rows: np.ndarray, columns: np.ndarray, times: np.ndarray, values: np.ndarray) -> Self:
        """An entry for each reading."""
        return cls(rows, columns, np.ones(len(rows)), values, values, times, values, np.exp(1j * np.radians(values)))

    @classmethod
    def joined(cls, parts: Iterable["Sums"]) -> Self:
        return cls(*map(np.concatenate, zip(NOTHING, *parts, strict=True)))

    def take(self, which: np.ndarray | slice) -> "Sums":
        return Sums(*(part[which] for part in self))

    def summed(self) -> "Sums":
        """One entry for each cell, in order. Readings add up in order of arrival, so batching changes no bit."""
        sums = self.take(np.lexsort((self.columns, self.rows)))
        is_first = np.r_[True, (np.diff(sums.rows) != 0) | (np.diff(sums.columns) != 0)]
        if is_first.all():
            return sums
        cells, starts = np.cumsum(is_first) - 1, np.flatnonzero(is_first)
        last_times = np.maximum.reduceat(sums.last_times, starts)
        latest = np.maximum.reduceat(np.arange(len(cells)) * (sums.last_times == last_times[cells]), starts)
        return Sums(
            sums.rows[starts],
            sums.columns[starts],
            np.bincount(cells, sums.counts),
            np.bincount(cells, sums.totals),
            np.minimum.reduceat(sums.lowest, starts),
            last_times,
            sums.last_values[latest],
            np.bincount(cells, sums.vectors.real) + 1j * np.bincount(cells, sums.vectors.imag),
        )

    def values(self, roles: Sequence[Role | None] = ()) -> np.ndarray:
        """(entries,): the value of each. `roles` has that of each column, or is empty if all are measurements."""
        values = np.where(np.isfinite(self.totals), self.totals / self.counts, np.nan)
        several = self.counts > 1
        if roles and several.any():
            special = several & np.array([not is_plain(role) for role in roles])[self.columns]
            angles = special & np.array([role is Role.ANGLE for role in roles])[self.columns]
            values[special] = self.last_values[special]
            values[angles] = self.take(angles)._directions()
        return values

    def _directions(self) -> np.ndarray:
        """From 0 to 360, or from -180 to 180 where a reading is negative."""
        signed = np.degrees(np.angle(self.vectors)).round(ANGLE_DECIMALS)
        directions = np.where(self.lowest < 0, signed, signed % 360)
        return np.where(np.abs(self.vectors) > LEAST_RESULTANT * self.counts, directions, self.last_values)


NOTHING = Sums.of(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0))


def by_row(rows: np.ndarray, times: np.ndarray, values: np.ndarray) -> Sums:
    """The sums of one sensor's readings in each of their rows. All three arrays are (readings,)."""
    return Sums.of(rows, np.zeros(len(rows), np.int64), times, values).summed()
