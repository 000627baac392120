"""Keeps the repeats of a false alarm out of the log.

An incident that looks like one that the operator has labelled a false alarm is followed like any other, but not
reported. It is reported from the row on which it grows larger, lasts longer or spreads further than that one did.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from iotcad.detect.checks.check import Cause
from iotcad.detect.records import Incident, Kind, Step
from iotcad.detect.tracker import OpenIncident

LARGER = 1.25  # a repeat's departures, or an event's score, may be this many times those of the false alarm
FURTHER = 2.0  # in an event that is a repeat by its score, the first sensor may move this many times as far
LONGER = 2.0  # times the false alarm's length, that a repeat may last
SHARED = 0.5  # the share of an event's sensors that must have been in the false alarm
_ALWAYS_REPORTED = (Cause.RANGE, Cause.RATE, Cause.SILENCE, Cause.FLAT_LINE)


def is_repeat(one: OpenIncident, false_alarm: Incident, lasted: float) -> bool:
    """`lasted` is the seconds since its first sensor was last normal. A fault repeats only the same fault."""
    if false_alarm.ended_at is None or lasted > LONGER * (false_alarm.ended_at - false_alarm.started_at):
        return False
    if any(it.outside or it.cause in _ALWAYS_REPORTED for it in one.departures.values()):
        return False
    peaks = false_alarm.memo.get("peaks", {})
    ratios = {name: it.peak / peaks[name] for name, it in one.departures.items() if peaks.get(name)}
    first = ratios.get(next(iter(one.departures)))
    no_larger = first is not None and first > 0 and max(map(abs, ratios.values())) <= LARGER
    if Kind.SDA in (one.incident.kind, false_alarm.kind):
        same = (one.incident.kind, one.lead.cause) == (false_alarm.kind, false_alarm.memo.get("cause"))
        return same and len(ratios) == len(one.departures) and no_larger
    no_stronger = one.incident.score <= LARGER * false_alarm.score and (first is None or 0 < first <= FURTHER)
    return len(ratios) >= SHARED * len(one.departures) and (no_larger or no_stronger)


class RepeatFilter:
    def __init__(self, reported: Iterable[int]) -> None:
        """`reported` has the ids of the open incidents that are in the log."""
        self.false_alarms: dict[int, Incident] = {}
        self._reported = set(reported)
        self._held: dict[int, tuple[int, float]] = {}  # by id: its first sensor's `rows_back`, and when that last grew

    def apply(self, step: Step, open_now: Sequence[OpenIncident], time: float) -> Step:
        """The step without the repeats, and with those that have ceased to be one."""
        changed = {it.id: it for it in step.incidents}
        self.false_alarms |= {number: changed[number] for number in changed.keys() & self.false_alarms.keys()}
        for one in open_now:
            if (number := one.incident.id) in self._reported:
                continue
            rows_back, normal_at = self._held.get(number, (0, one.incident.started_at))
            normal_at = time if one.lead.rows_back > rows_back else normal_at
            if any(is_repeat(one, it, time - normal_at) for it in self.false_alarms.values()):
                self._held[number] = one.lead.rows_back, normal_at
            elif self._held.pop(number, None):
                changed[number] = one.incident = replace(one.incident, detected_at=time)
        if self._held:
            incidents = [it for it in changed.values() if it.id not in self._held]
            shown = {name for one in open_now if one.incident.id not in self._held for name in one.departures}
            step = Step(incidents, [it for it in step.estimates if it.sensor in shown])
        else:
            step = Step(list(changed.values()), step.estimates)
        still_open = {one.incident.id for one in open_now}
        self._held = {number: it for number, it in self._held.items() if number in still_open}
        self._reported = still_open - self._held.keys()
        return step
