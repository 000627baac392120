"""When an incident is over. Each test asks for more calm than it took to open the incident, which is the hysteresis."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from iotcad.detect.findings.finder import Finder, Scores
from iotcad.detect.incidents.departure import Cause, Departure
from iotcad.detect.incidents.observation import Observation
from iotcad.detect.incidents.tracker import OpenIncident
from iotcad.detect.records import Settings
from iotcad.detect.scorer import HISTORY_ROWS

HEALTHY_ROWS = 24  # for which a faulty sensor must have been healthy, at the least
HEALTHY_SHARE = 0.25  # or this share of its fault's length, up to HISTORY_ROWS; so a fault may come and go
QUIET_ROWS = 16  # without a vote, after which a sensor that is back has left an event
SETTLED_ROWS = 64  # the same, for one that is not back
EVENT_SHARE = 0.75  # of an event's sensors, that must have left it
GROWN = 1.1  # times its peak: an event that has grown by this much is still under way
NEW_NORMAL_SECONDS, NEW_NORMAL_ROWS = 86_400.0, 144  # by default, whichever is longer

Departures = Mapping[str, Departure]


def recovered_from_fault(
    departures: Departures, seen: Mapping[str, Observation], scores: Scores, finder: Finder, recurring: np.ndarray
) -> list[str]:
    """The sensors that have reported, and have been healthy for long enough, and are not left where they jumped to.

    `recurring` is (sensors,), bool. A fault that has come back must stay away for longest, unless it is a spike.
    """
    recovered = []
    for name, observation in seen.items():
        departure, column = departures[name], observation.column
        rows = int(min(max(HEALTHY_SHARE * observation.age(departure.since), HEALTHY_ROWS), HISTORY_ROWS))
        rows = HISTORY_ROWS if recurring[column] and not departure.brief else rows
        unfamiliar = departure.cause is Cause.ISOLATION_FOREST and scores.votes[-1, -1, column] >= 1
        healthy = observation.has_reported(rows) and finder.is_healthy(scores, column, rows) and not unfamiliar
        if healthy and not observation.is_displaced(departure):
            recovered.append(name)
    return recovered


def event_is_over(departures: Departures, seen: Mapping[str, Observation], scores: Scores, finder: Finder) -> bool:
    """A sensor has left an event when it is back and quiet, or has long been quiet wherever it is."""
    left = 0
    for name, observation in seen.items():
        rows = QUIET_ROWS if observation.is_back(departures[name], False) else SETTLED_ROWS
        left += finder.is_quiet(scores, observation.column, rows)
    return left >= EVENT_SHARE * len(seen)


def growth(current: OpenIncident, departures: Departures, time: float) -> dict[str, Any]:
    """What to add to the memo of an event that has grown. Empty if it has not."""
    _, peaks = current.incident.memo.get("grown", (0, {}))
    if all(abs(departure.peak) <= GROWN * peaks.get(name, 0) for name, departure in departures.items()):
        return {}
    return {"grown": [time, {name: abs(departure.peak) for name, departure in departures.items()}]}


def has_become_normal(current: OpenIncident, time: float, settings: Settings) -> bool:
    grown_at, _ = current.incident.memo.get("grown", (current.found_at, {}))
    after = settings.new_normal_after or max(NEW_NORMAL_SECONDS, NEW_NORMAL_ROWS * settings.period)
    return bool(time - grown_at >= after)
