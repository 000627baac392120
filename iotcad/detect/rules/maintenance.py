"""What maintenance does to an engine.

During a visit the sensor has no readings, and is not missed. After a calibration its next rows are not judged either:
they give its new level, which is taken as normal like an accepted offset. A sensor with a known bias that jumps by the
opposite amount has been repaired, and is treated as calibrated.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from iotcad.detect.health.records import DAY, Visit
from iotcad.detect.incidents.departure import RULES, Departure
from iotcad.detect.incidents.tracker import Tracker
from iotcad.detect.records import Ending, Incident, Kind, Sensor
from iotcad.detect.scorer import WARMUP_ROWS

SETTLING_ROWS = 16  # after a calibration, from which the new level is measured
RECENT = 7 * DAY  # the present level says nothing of a calibration that is older than this and than the warm-up
REPAIR_RATIO = 2.0  # a repair's jump is within this factor of the bias
UNSETTLED = 1e10  # seconds; the length of a span whose end is not known yet
MARK_ID = 0  # of the incidents that stand for visits; a verdict's id is positive


def ends(visit: Visit, started_at: float, detected_at: float, is_fault: bool, period: float) -> bool:
    """Whether an incident of the visit's sensor belongs to the visit. A calibration also ends an earlier fault."""
    last = visit.end + period * (SETTLING_ROWS if visit.calibrated else 0)
    within = visit.start <= started_at <= last or visit.start <= detected_at <= last
    return within or (visit.calibrated and is_fault and started_at <= last)


def as_incident(visit: Visit, period: float = 0.0) -> Incident:
    """An ended fault that makes the stages and a training ignore the visit's rows, and take off its shift."""
    end = max(visit.end + period * 0.999, visit.settled_at or -math.inf)
    ending, memo = Ending.ACCEPTED if visit.shift else Ending.MAINTENANCE, {"shift": {visit.sensor: visit.shift}}
    facts = MARK_ID, Kind.SDA, (visit.sensor,), None, None, visit.start, visit.start, 1.0, "", None
    return Incident(*facts, ended_at=end, ending=ending, memo=memo if visit.shift else {})


class Maintenance:
    def __init__(self, period: float, tracker: Tracker) -> None:
        self.biases: dict[str, float] = {}  # of the sensors that are known to have drifted
        self.settled: list[Visit] = []  # since the list was last emptied
        self._period, self._tracker = period, tracker
        self._column: Mapping[str, int] = {}
        self._visits: list[Visit] = []
        self._spans = np.empty((2, 0))
        self._horizon = -math.inf
        self._valid = math.inf, -math.inf  # the times between which no visit starts
        self._unsettled: list[Visit] = []

    def configure(self, sensors: Sequence[Sensor]) -> None:
        self._column = {sensor.name: column for column, sensor in enumerate(sensors)}
        self.set_visits(self._visits)

    def set_visits(self, visits: Iterable[Visit]) -> None:
        self._visits = list(visits)
        self._spans = np.array([(visit.start, visit.end) for visit in self._visits]).reshape(-1, 2).T
        self._valid = math.inf, -math.inf

    def working(self, times: np.ndarray) -> np.ndarray:
        """(rows, sensors), bool: the row has a part in a visit. `times` must be in order."""
        found = np.zeros((len(times), len(self._column)), bool)
        starts, stops = self._spans[0], self._spans[1] + self._period
        for place in np.flatnonzero((starts <= times[-1]) & (stops > times[0])).tolist() if len(times) else ():
            if (column := self._column.get(self._visits[place].sensor)) is not None:
                found[(times >= starts[place]) & (times < stops[place]), column] = True
        return found

    def mark(self, time: float, horizon: float | None = None) -> None:
        """Marks the rows of the visits that have started by `time`. Those that ended by the `horizon` need none."""
        self._horizon = self._horizon if horizon is None else horizon
        started, tracker = self._started(time), self._tracker
        self._unsettled = [visit for visit in started if visit.calibrated and visit.settled_at is None]
        waiting = [
            visit._replace(settled_at=visit.end + UNSETTLED) for visit in self._unsettled if self._is_recent(visit)
        ]
        marks = [as_incident(visit, self._period) for visit in (*started, *waiting)]
        marks = [mark for mark in marks if (mark.ended_at or 0) > self._horizon]
        if marks != [incident for incident in tracker.ended if incident.id == MARK_ID]:
            tracker.ended = [incident for incident in tracker.ended if incident.id != MARK_ID] + marks
            tracker.version += 1

    def check(self, time: float) -> None:
        """Takes the sensors of the visits that have started out of their incidents."""
        if self._valid[0] <= time < self._valid[1]:
            return
        self._valid = time, float(self._spans[0][self._spans[0] > time].min(initial=math.inf))
        for visit in self._started(time):
            for current in [current for current in self._tracker.open if visit.sensor in current.departures]:
                departure = current.departures[visit.sensor]
                if ends(visit, departure.since, departure.found_at, current.kind is Kind.SDA, self._period):
                    self._tracker.release(current, [visit.sensor], time, Ending.MAINTENANCE)
        self.mark(time)

    def settle(self, time: float, offset: Callable[[str], float | None]) -> None:
        """`offset` gives a sensor's present distance from what the model expects, or None if it has no readings."""
        for visit in self._unsettled:
            if time < (ready := visit.end + SETTLING_ROWS * self._period):
                continue
            taken = any(visit.sensor in current.departures for current in self._tracker.open)
            superseded = any(other.sensor == visit.sensor and other.start > visit.end for other in self._unsettled)
            shift = offset(visit.sensor) if self._is_recent(visit) and not (taken or superseded) else 0.0
            if shift is not None:
                self.settled.append(visit._replace(settled_at=time if shift else ready, shift=shift))
                self._visits[self._visits.index(visit)] = self.settled[-1]
                self.mark(time)

    def take_repairs(self) -> list[Incident]:
        """Ends the incidents that have just opened for a repair, and returns them. They must not be reported."""
        tracker, repairs = self._tracker, []
        for current in [current for current in tracker.open if current.incident.detected_at == tracker.now]:
            repaired = {name: found for name, found in current.departures.items() if self._is_repair(name, found)}
            if current.incident.sensors[0] in repaired:
                tracker.end(current, tracker.now, Ending.MAINTENANCE)
                repairs.append(tracker.ended.pop())
                visits = [Visit(name, found.since, tracker.now, True) for name, found in repaired.items()]
                self.biases = {name: bias for name, bias in self.biases.items() if name not in repaired}
                self.set_visits([*self._visits, *visits])
        return repairs

    def _is_repair(self, name: str, departure: Departure) -> bool:
        bias = self.biases.get(name)
        return bool(
            bias and departure.cause not in RULES and 1 / REPAIR_RATIO <= -departure.peak / bias <= REPAIR_RATIO
        )

    def _is_recent(self, visit: Visit) -> bool:
        return self._tracker.now - visit.end <= max(RECENT, WARMUP_ROWS * self._period)

    def _started(self, time: float) -> list[Visit]:
        return [visit for visit in self._visits if visit.start <= time and visit.sensor in self._column]
