"""Reads one sensor's departure from an assessment. Nothing here has a memory of its own."""

import math
import statistics
from dataclasses import dataclass, replace

import numpy as np

from iotcad.detect.features.extractor import ONSET_ROWS
from iotcad.detect.features.signals import WINDOW_ROWS
from iotcad.detect.incidents import shape
from iotcad.detect.incidents.departure import Cause, Departure
from iotcad.detect.models.model import Model
from iotcad.detect.models.virtual import SKILLED
from iotcad.detect.records import Role
from iotcad.detect.scorer import Assessment

YOUNG_ROWS = 48  # after a sensor is found, in which its verdict may still be corrected
SETTLING_ROWS = 16  # until another sensor's fault has been marked, and so no longer bends an estimate
EVENT_ONSET_ROWS = 48  # how far back the start of an event is sought
LEVEL_ROWS = 8  # over which the present error is a median
NAMED_PEERS = 3
_SHAPED = (Cause.JUMP, Cause.NOISE, Cause.FLAT_LINE, Cause.LEVEL, Cause.BIAS)


@dataclass(frozen=True)
class Observation:
    assessment: Assessment
    model: Model
    column: int
    shift: float  # accepted offsets, which the signals have had taken off

    @property
    def time(self) -> float:
        return self.assessment.number * self.model.period

    def readings(self, rows: int) -> np.ndarray:
        return self.assessment.latest(self.assessment.context.signals.rows.values, rows)[:, self.column] + self.shift

    def virtual(self, rows: int) -> np.ndarray:
        """Its virtual sensor's last values. Predictors without skill add nothing to the mean."""
        level = self.assessment.latest(self.assessment.context.signals.expected_level, rows)[:, self.column]
        spread, mean = self.model.statistics.spread[self.column], self.model.virtual.mean[self.column]
        return np.asarray(mean + self.shift + spread * level * self.is_skilled)

    @property
    def is_skilled(self) -> bool:
        return bool(self.model.virtual.level_skill[self.column] >= SKILLED)

    def has_reported(self, rows: int) -> bool:
        """Whether it is known now, and was on most of the last rows."""
        known = np.isfinite(self.readings(rows))
        return bool(known[-1] and known.mean() > 0.5)

    def age(self, time: float) -> int:
        """The rows since that time."""
        return round((self.time - time) / self.model.period)

    def trace(self, cause: Cause, faulty: bool) -> Departure:
        """Finds where a departure began, and what the sensor and its peers read before it."""
        readings, virtual = self.readings(WINDOW_ROWS), self.virtual(WINDOW_ROWS)
        rows = shape.onset((readings - virtual)[-ONSET_ROWS + 1 :] if faulty else readings[-EVENT_ONSET_ROWS:])
        if faulty and self._is_flat():
            rows = min(shape.flat_rows(readings), WINDOW_ROWS - 1)
        departure = Departure(cause, self.time - (rows - 1) * self.model.period, self.time)
        good = np.flatnonzero(np.isfinite(readings[:-rows]))
        if len(good):
            before = int(good[-1])
            departure = replace(
                departure,
                baseline=float(readings[before]),
                anchor=float(readings[before] - virtual[before]),
                peer_readings=self._peer_readings(WINDOW_ROWS - before),
            )
        return self.follow(replace(departure, skill=float(self.model.virtual.level_skill[self.column])), faulty)

    def estimates(self, departure: Departure, faulty: bool, rows: int) -> np.ndarray:
        """What it should have read on the last `rows`, or on as many of them as the departure has lasted."""
        age = self.age(departure.since)
        rows = max(min(rows, age + 1, WINDOW_ROWS), 1)
        return departure.estimates(self.virtual(rows), np.arange(age + 1 - rows, age + 1), faulty)

    def errors(self, departure: Departure, faulty: bool, rows: int) -> np.ndarray:
        estimates = self.estimates(departure, faulty, rows)
        return np.asarray(self.readings(len(estimates)) - estimates)

    def present_error(self, departure: Departure, faulty: bool) -> float | None:
        """None if it has had no reading lately."""
        known = [error for error in self.errors(departure, faulty, LEVEL_ROWS).tolist() if math.isfinite(error)]
        return statistics.median(known) if known else None

    def is_back(self, departure: Departure, faulty: bool) -> bool:
        error = self.present_error(departure, faulty)
        return error is not None and bool(error * np.sign(departure.peak) <= shape.BACK * abs(departure.peak))

    def is_displaced(self, departure: Departure) -> bool:
        """Whether a sensor that jumped has not come back, and lies outside its known range or far from its peers."""
        if departure.cause is not Cause.JUMP or departure.returned:
            return False
        context, index = self.assessment.context, self.assessment.index
        beyond = context.measures["above 16" if departure.peak > 0 else "below 16"][index, self.column] > 0
        return bool(beyond or (self.is_skilled and context.score("level 16")[index, self.column] > 1))

    def follow(self, departure: Departure, faulty: bool) -> Departure:
        """Updates its peak. While it is young, its peak and its kind of fault are worked out anew from its onset."""
        young = self.age(departure.found_at) <= YOUNG_ROWS
        errors = self.errors(departure, faulty, WINDOW_ROWS if young else 2 * SETTLING_ROWS)
        settled = errors[:-SETTLING_ROWS] if faulty and self.age(departure.found_at) > 2 * SETTLING_ROWS else errors
        sizes = np.fmax(np.abs(settled), -1)
        if sizes.max(initial=-1) >= (0 if young else abs(departure.peak) * (1 + 1e-6)):
            place = int(sizes.round(9).argmax())
            reading = float(self.readings(len(errors))[place])
            departure = replace(departure, peak=float(f"{errors[place]:.9g}"), peak_reading=reading)
        if young and faulty and departure.cause in _SHAPED:
            cause, brief = shape.cause_of(settled, self._is_flat() or departure.cause is Cause.FLAT_LINE)
            departure = replace(departure, cause=cause, brief=brief)
        if departure.cause is Cause.FLAT_LINE and departure.flat_reading is None and self._is_flat():
            departure = replace(departure, flat_reading=float(self.readings(1)[0]))
        if faulty and not departure.returned and departure.found_at < self.time and self.is_back(departure, faulty):
            departure = replace(departure, returned=True)
        return departure

    def _is_flat(self) -> bool:
        rows = shape.flat_rows(self.readings(WINDOW_ROWS))
        return bool(rows >= shape.FLAT_ROWS and rows > self.model.statistics.longest_run[self.column])

    def _peer_readings(self, rows: int) -> dict[str, tuple[float, float]]:
        """Of its most useful trusted peers: the reading `rows` ago, this row included, and now."""
        signals = self.assessment.context.signals
        values, trusted = (
            self.assessment.latest(series, rows)[[0, -1]] for series in (signals.rows.values, signals.trusted)
        )
        peers = [peer for peer in self.model.virtual.useful(self.column) if self.is_skilled and trusted[:, peer].all()]
        peers = [peer for peer in peers if self.model.role(self.model.sensors[peer]) not in (Role.COUNTER, Role.ANGLE)]
        return {
            self.model.sensors[peer]: (float(values[0, peer]), float(values[1, peer])) for peer in peers[:NAMED_PEERS]
        }
