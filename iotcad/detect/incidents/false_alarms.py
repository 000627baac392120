"""Keeps the repeats of a false alarm out of the log.

An incident that looks like one that the operator has labelled a false alarm is followed like any other, but not
reported. It is reported from the row on which it grows larger, lasts longer or spreads further than that one did.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from iotcad.detect.incidents.departure import RULES, Cause
from iotcad.detect.incidents.tracker import OpenIncident
from iotcad.detect.records import Incident, Kind, Step

LARGER = 1.25  # a repeat's departures, or an event's score, may be this many times those of the false alarm
FURTHER = 2.0  # in an event that is a repeat by its score, the first sensor may move this many times as far
LONGER = 2.0  # times the false alarm's length, that a repeat may last
SHARED = 0.5  # the share of an event's sensors that must have been in the false alarm
_ALWAYS_REPORTED = (*RULES, Cause.FLAT_LINE)


def is_repeat(current: OpenIncident, false_alarm: Incident, lasted: float) -> bool:
    """`lasted` is the seconds since its first sensor was last normal. A fault repeats only the same fault."""
    if false_alarm.ended_at is None or lasted > LONGER * (false_alarm.ended_at - false_alarm.started_at):
        return False
    departures, peaks = current.departures, false_alarm.memo.get("peaks", {})
    if any(departure.cause in _ALWAYS_REPORTED for departure in departures.values()):
        return False
    ratios = {name: departure.peak / peaks[name] for name, departure in departures.items() if peaks.get(name)}
    first = ratios.get(next(iter(departures)))
    no_larger = first is not None and first > 0 and max(map(abs, ratios.values())) <= LARGER
    if Kind.SDA in (current.kind, false_alarm.kind):
        same = (current.kind, current.lead.cause) == (false_alarm.kind, false_alarm.memo.get("cause"))
        return same and len(ratios) == len(departures) and no_larger
    no_stronger = current.incident.score <= LARGER * false_alarm.score and (first is None or 0 < first <= FURTHER)
    return len(ratios) >= SHARED * len(departures) and (no_larger or no_stronger)


class RepeatFilter:
    def __init__(self, reported: Iterable[int]) -> None:
        """`reported` has the ids of the open incidents that are in the log."""
        self.false_alarms: dict[int, Incident] = {}
        self._reported = set(reported)
        self._held: dict[int, float] = {}  # by id: when its first sensor was last normal

    def apply(
        self, step: Step, open_now: Sequence[OpenIncident], back: Collection[str], outside: Collection[str], time: float
    ) -> Step:
        """The step without the repeats, and with those that have ceased to be one.

        `back` has the sensors that read normally again, and `outside` those that are outside their bounds.
        """
        changed = {incident.id: incident for incident in step.incidents}
        self.false_alarms |= {number: changed[number] for number in changed.keys() & self.false_alarms.keys()}
        for current in open_now:
            number, lead = current.incident.id, next(iter(current.departures))
            if number in self._reported:
                continue
            normal_at = time if lead in back else self._held.get(number, current.incident.started_at)
            repeats = any(is_repeat(current, labelled, time - normal_at) for labelled in self.false_alarms.values())
            if repeats and current.departures.keys().isdisjoint(outside):
                self._held[number] = normal_at
            elif self._held.pop(number, None) is not None:
                changed[number] = current.incident = replace(current.incident, detected_at=time)
        incidents, estimates = (
            [incident for incident in changed.values() if incident.id not in self._held],
            step.estimates,
        )
        if self._held:
            shown = {
                name for current in open_now if current.incident.id not in self._held for name in current.departures
            }
            estimates = [estimate for estimate in estimates if estimate.sensor in shown]
        still_open = {current.incident.id for current in open_now}
        self._held = {number: normal_at for number, normal_at in self._held.items() if number in still_open}
        self._reported = still_open - self._held.keys()
        return Step(incidents, estimates)
