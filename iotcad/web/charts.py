"""The geometry of a time chart. Paths lie in a square of SIZE that the page stretches; all else is in per cent."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo

import numpy as np

from iotcad.store.times import moment
from iotcad.store.timeseries.series import Series

SIZE = 2000
HEADROOM = 0.08  # of the values' range, above and below
CONTEXT = 0.3  # of the readings' range: the most by which a band or a peer widens the axis, at each end
GAP = 6  # usual intervals without a reading, past which the line breaks
HUGE = 1e300  # values are clipped to it, so that their differences stay finite
TIME_TICKS = 7
TIME_STEPS: tuple[int, ...] = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)
TIME_STEPS += tuple(days * 86400 for days in (1, 2, 4, 7, 14))
MONTH = 2_629_800  # seconds


@dataclass(frozen=True)
class Frame:
    start: float
    end: float
    low: float = 0.0
    high: float = 1.0

    def x(self, time: float) -> float:
        return round(min(max((time - self.start) / (self.end - self.start), 0), 1) * 100, 2)

    def y(self, value: float) -> float:
        return round((self.high - value) / (self.high - self.low) * 100, 2)

    def _points(self, times: np.ndarray, values: np.ndarray) -> str:
        across = (times - self.start) / (self.end - self.start)
        room = self.high - self.low
        down = (self.high - np.clip(values, self.low - room, self.high + room)) / room
        return " ".join(map(str, np.rint(np.column_stack([across, down]) * SIZE).astype(int).ravel().tolist()))

    def line(self, series: Series) -> str:
        """`h0` makes a dot of a reading that has no neighbours."""
        runs = _runs(series, np.isfinite(series.values))
        return "".join(f"M{self._points(series.times[run], series.values[run])}h0" for run in runs)

    def band(self, series: Series) -> str:
        if series.low is series.high:
            return ""
        return "".join(
            f"M{self._points(series.times[run], series.high[run])} "
            f"{self._points(series.times[run][::-1], series.low[run][::-1])}Z"
            for run in _runs(series, np.isfinite(series.low) & np.isfinite(series.high))
        )

    def value_ticks(self) -> list[tuple[float, str]]:
        rough = (self.high - self.low) / 5
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough * 0.85)
        decimals = max(0, -math.floor(math.log10(step) + 1e-9))
        largest = max(-self.low, self.high)
        form = (
            f",.{decimals}f" if decimals <= 8 and largest < 1e10 else f".{math.ceil(math.log10(largest / step)) + 1}g"
        )
        ticks = [count * step for count in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]
        return [(self.y(tick), format(tick, form).replace("-", "−")) for tick in ticks]

    @property
    def label_width(self) -> int:
        """The characters of the longest label on the axis of values."""
        return max((len(text) for _, text in self.value_ticks()), default=0)

    def time_ticks(self, zone: tzinfo) -> list[tuple[float, str]]:
        found = ((self.x(when.timestamp()), text) for when, text in _round_times(self.start, self.end, zone))
        return [(x, text) for x, text in found if 2 < x < 98]


def levels(values: Sequence[float] | np.ndarray) -> Series:
    """Values without times, for a frame to take in."""
    array = np.array(values, float)
    return Series(np.zeros(len(array)), array, array, array)


def extent(shown: Sequence[Series]) -> tuple[float, float] | None:
    values = np.concatenate([[], *(array for series in shown for array in (series.values, series.low, series.high))])
    values = np.clip(values[np.isfinite(values)], -HUGE, HUGE)
    return (float(values.min()), float(values.max())) if len(values) else None


def frame_around(start: float, end: float, shown: Sequence[Series], least_range: float = 0.0) -> Frame:
    low, high = extent(shown) or (0.0, 1.0)
    middle, moved = (low + high) / 2, max(high - low, min(least_range, HUGE))
    if moved <= max(abs(middle) * 1e-9, 1 / HUGE):  # a constant
        moved = abs(middle) / 10 if abs(middle) > 1e-100 else 1.0
    half = moved * (0.5 + HEADROOM)
    return Frame(start, max(end, start + 1), middle - half, middle + half)


def frame_of_readings(start: float, end: float, readings: Series, expected: Series | None, *others: Series) -> Frame:
    """A frame that the readings set. The band and the other series may widen it a little, and are cut off beyond.

    It always reaches the band's edge beside a reading that lies outside, so that the distance between them shows.
    For the expected value, it widens by up to its own height at each end.
    """
    context = [*filter(None, [expected]), *others]
    own, everything = extent([readings]), extent([readings, *context])
    if own is None or everything is None or own[0] == own[1]:
        return frame_around(start, end, [readings, *context])
    low, high = own
    if expected:
        during = np.interp(expected.times, readings.times, readings.values)
        nearest = np.fmin(np.fmax(during, expected.low), expected.high)
        low, high = extent([readings, levels(nearest)]) or own
    moved = high - low
    ends = [max(everything[0], low - CONTEXT * moved), min(everything[1], high + CONTEXT * moved)]
    if expected:
        ends += np.clip(expected.values, low - moved, high + moved).tolist()
    return frame_around(start, end, [levels(ends)])


def _runs(series: Series, usable: np.ndarray) -> list[np.ndarray]:
    """The places of each unbroken stretch."""
    places = np.flatnonzero(usable)
    if len(places) < 3:
        return [places] if len(places) else []
    intervals = np.diff(series.times[places])
    usual = np.sort(intervals)[len(intervals) * 3 // 4]
    # Imported history may be slower than live readings, so a gap must also stand out from the intervals beside it.
    beside = np.maximum(np.r_[intervals[1:], 0], np.r_[0, intervals[:-1]])
    broken = intervals > GAP * np.maximum(usual, beside)
    if series.circular:  # a line across north would run through every direction that was not read
        broken |= np.abs(np.diff(series.values[places])) > 180
    return np.split(places, np.flatnonzero(broken) + 1)


def _round_times(start: float, end: float, zone: tzinfo) -> Iterator[tuple[datetime, str]]:
    rough = (end - start) / TIME_TICKS
    midnight = moment(start).astimezone(zone).replace(hour=0, minute=0, second=0, microsecond=0)
    step = next((step for step in TIME_STEPS if step >= rough), None)
    if step is None:
        months = next((n for n in (1, 2, 3, 6) if n * MONTH >= rough), 12 * math.ceil(rough / MONTH / 12))
        for month in range(0, 12 * (moment(end).year - midnight.year + 1), months):
            when = midnight.replace(year=midnight.year + month // 12, month=month % 12 + 1, day=1)
            yield when, f"{when:%Y}" if when.month == 1 else f"{when:%b}"
        return
    first = int((start - midnight.timestamp()) // step)
    for count in range(first, first + TIME_TICKS + 3):
        when = midnight + timedelta(seconds=count * step)
        at_midnight = (when.hour, when.minute, when.second) == (0, 0, 0)
        yield when, f"{when.day} {when:%b}" if at_midnight else f"{when:%H:%M:%S}" if step < 60 else f"{when:%H:%M}"
