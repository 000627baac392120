"""Applies the rules to each row, with or without a model."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from iotcad.detect.findings.finder import Finding
from iotcad.detect.incidents.departure import AUDITED, RULES, Cause, Departure
from iotcad.detect.incidents.shape import BACK
from iotcad.detect.incidents.tracker import OpenIncident, Tracker
from iotcad.detect.models.model import Model
from iotcad.detect.records import LARGEST_READING, Ending, History, Kind, Role, Sensor
from iotcad.detect.rules.bounds import Bounds
from iotcad.detect.rules.silence import Silence

WITHIN_ROWS = 6  # for which a sensor must have kept to its bounds to recover


class RuleChecker:
    def __init__(self, period: float, tracker: Tracker) -> None:
        self._period, self._tracker = period, tracker
        self._silence, self._bounds = Silence(period), Bounds([])
        self._names: list[str] = []
        self._column: dict[str, int] = {}
        self._roles: Mapping[str, Role] = {}

    def configure(self, sensors: Sequence[Sensor]) -> None:
        self._names = [sensor.name for sensor in sensors]
        self._column = {name: column for column, name in enumerate(self._names)}
        self._bounds = Bounds(sensors, self._bounds)
        self._silence.align(self._names)
        self._roles = {sensor.name: role for sensor in sensors if (role := sensor.role or sensor.declared_role)}

    def expect(self, model: Model) -> None:
        """Takes the model's word for the rhythm of the sensors that have not shown their own yet."""
        gaps = dict(zip(model.sensors, model.statistics.longest_gap, strict=True))
        self._silence.expect(np.array([gaps.get(name, np.nan) for name in self._names]))
        self._roles = {**model.roles, **self._roles}

    def report_broken(self, model: Model) -> None:
        """Opens a fault for each sensor that the model's audit found, unless it has had one."""
        incidents = [*self._tracker.ended, *(current.incident for current in self._tracker.open)]
        reported = {name for known in incidents if known.memo.get("cause") in AUDITED for name in known.sensors}
        for name, broken in model.broken.items():
            if name in self._column and name not in reported:
                cause, peak = Cause.ABSURD if broken.absurd else Cause.NEVER_MOVED, broken.reading - broken.usual
                found = Departure(cause, broken.since, model.until, broken.usual, 0.0, peak, broken.reading)
                self._tracker.add(Finding(Kind.SDA, {name: cause}, 1.0), {name: found}, model.until)

    def recall(self, recent: History) -> None:
        """Takes in the rows before a restart. Where no sensor reported, the node may have been stopped."""
        values = recent.values.clip(-LARGEST_READING, LARGEST_READING)
        for row in np.flatnonzero(~np.isnan(values).all(1)).tolist():
            self._bounds.update(recent.times[row], values[row])
            self._silence.count(~np.isnan(values[row]))

    def excuse(self, working: np.ndarray) -> None:
        """`working` is (sensors,), bool: in maintenance on the next row, and so not missed."""
        self._silence.excuse(working)

    def within_bounds(self, time: float) -> dict[str, bool]:
        """Of each sensor in an open incident, whether it has kept to its bounds for WITHIN_ROWS."""
        names = [name for current in self._tracker.open for name in current.departures if name in self._column]
        if not names:
            return {}
        within = ~self._bounds.outside & (np.abs(time - self._bounds.broken_at) > (WITHIN_ROWS - 0.5) * self._period)
        return {name: bool(within[self._column[name]]) for name in names}

    def check(self, time: float, values: np.ndarray, modelled: Collection[str] | None, report: bool) -> None:
        """Takes a row of (sensors,). `modelled` is None while no model serves.

        Whether a modelled sensor's reading outside its range is a fault or an event is left to the model.
        """
        outside, too_fast = self._bounds.update(time, values)
        self._silence.count(~np.isnan(values))
        for current in [current for current in self._tracker.open if current.kind is Kind.SDA]:
            self._follow(current, time, values, modelled)
        if not report:
            return
        faulty = {name for current in self._tracker.open if current.kind is Kind.SDA for name in current.departures}
        for column in np.flatnonzero(outside | too_fast).tolist():
            name, cause = self._names[column], Cause.RANGE if outside[column] else Cause.RATE
            if name not in faulty and (too_fast[column] or not self._is_left_to_model(name, modelled)):
                found = {name: Departure(cause, time, time, peak_reading=float(values[column]))}
                self._tracker.add(Finding(Kind.SDA, {name: cause}, 1.0), found, time)
                faulty.add(name)
        excused = faulty | {name for name, role in self._roles.items() if role.is_input}  # they may be logged on change
        silent, score = self._silence.overdue([self._column[name] for name in excused if name in self._column])
        if len(silent):
            starts = (time - (self._silence.rows[silent] - 1) * self._period).tolist()
            found = {
                self._names[at]: Departure(Cause.SILENCE, start, time) for at, start in zip(silent, starts, strict=True)
            }
            self._tracker.add(Finding(Kind.SDA, dict.fromkeys(found, Cause.SILENCE), score), found, time)

    def _is_left_to_model(self, name: str, modelled: Collection[str] | None) -> bool:
        """Whether a model judges the sensor's readings as they are."""
        return name in (modelled or ()) and self._roles.get(name, Role.MEASUREMENT).is_level

    def _follow(self, current: OpenIncident, time: float, values: np.ndarray, modelled: Collection[str] | None) -> None:
        """Each silent sensor is watched again as it returns. Other faults end here unless a model follows them."""
        recovered = []
        for name, departure in current.departures.items():
            reading = values[self._column[name]] if name in self._column else np.nan
            by_model = self._is_left_to_model(name, modelled) if departure.cause in RULES else name in (modelled or ())
            if np.isnan(reading) or (departure.cause is not Cause.SILENCE and by_model):
                continue
            if departure.cause in RULES:
                back = True
            elif departure.cause is Cause.NEVER_MOVED:
                back = not np.isclose(reading, departure.peak_reading or 0.0)
            else:  # a model found it, and the one that serves now does not know the sensor
                back = modelled is not None and abs(reading - (departure.baseline or 0)) <= BACK * abs(departure.peak)
            if departure.cause is Cause.SILENCE or (back and self.within_bounds(time)[name]):
                recovered.append(name)
        if recovered:
            self._tracker.release(current, recovered, time, Ending.RECOVERED)
